"""The exit statuses, beside 0."""

FAILED = 1
"""A run failed or was interrupted."""
BAD_INPUT = 2
"""A flag, a key or a file is wrong."""
DISAGREES = 3
"""Under `--strict`: a measurement disagrees with its prediction."""
