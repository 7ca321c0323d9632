"""The figures, drawn with Matplotlib."""
