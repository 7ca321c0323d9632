"""How large an input may be. Each is checked before the memory that it would take."""

from edgesim.errors import InputError

FILE_BYTES = 64_000_000
NESTING = 32
NODES = 5_000
LINKS = 100_000
APPS = 2_000
USERS = 20_000_000
ROUTES = 250_000_000
"""Apps × nodes × nodes: the table of network delays, at 8 bytes each."""
LINK_DELAYS = 20_000_000
"""Apps × links."""
CHROMOSOME = 2_000_000
GENES = 250_000_000
"""Population × chromosome length."""


def excess(count: float, limit: int, what: str) -> str | None:
    """A message if `count` is past `limit`."""
    return f"{count:,.0f} {what}, and the limit is {limit:,}" if count > limit else None


def require_within(count: float, limit: int, what: str, source: object) -> None:
    """Raise `InputError` if the file `source` holds too many of something."""
    if message := excess(count, limit, what):
        raise InputError(f"{source}: it has {message}.")
