"""The exit statuses, beside 0."""

FAILED = 1
BAD_INPUT = 2
DISAGREES = 3
