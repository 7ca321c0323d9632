"""The independent witness: it measures a plan, and never sees what the model predicts."""
