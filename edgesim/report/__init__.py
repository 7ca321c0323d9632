"""Results for people: the terminal, files and figures."""
