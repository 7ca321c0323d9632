"""How large an input may be.

Each limit is checked before the memory or the time that it guards is spent, so that an input which
is too large gives a message instead of a crash.
"""

from edgesim.errors import InputError

FILE_BYTES = 64_000_000
"""For an input file, which is read whole."""
RECORDING_BYTES = 256_000_000
"""For load or positions over time, in one file or in many."""
RECORDING_FILES = 100_000
"""The files of one recording."""
TRACE_BYTES = 4_000_000_000
"""For all the JSON of an import, once unpacked. It is read piece by piece."""
SPANS = 5_000_000
"""In one import."""
TURNED_VALUES = 5_000_000
"""In a load file with a column for each time."""
RESULT_BYTES = 1_000_000_000
"""For the plans and results that edgesim writes itself."""
NESTING = 32
"""Tables and lists within one another, which are read by recursion."""
COLUMNS = 16_384
"""As in Excel."""
CELLS = 100_000_000
"""Rows × columns of a table."""
LINK_CELLS = 5_000_000
"""In a table of links, where every column is kept."""
NODES = 25_000
LINKS = 250_000
APPS = 2_000
USERS = 20_000_000
VISITS = 10_000
"""That one request brings, if every call is made as often as its count allows."""
CALL_DEPTH = 100
"""Calls within one another."""
SERVICE_CELLS = 1_000_000
"""Operations × nodes, in a scenario with services."""
ROUTES = 125_000_000
"""Entries in the index of routes, at 16 bytes each. A node has a few where there is a core, and
some hundreds in a large mesh, for each set of link delays that the apps have."""
DELAY_TABLE = 250_000_000
"""Apps × nodes × nodes, at 8 bytes each, if a plug-in reads `Problem.network_delay`."""
LINK_DELAYS = 20_000_000
"""Apps × links."""
CHROMOSOME = 10_000_000
"""The keys that stand for one plan."""
GENES = 250_000_000
"""Population × chromosome length."""
IN_TRANSIT = 2_000_000
"""Requests on their way to one replica at once."""
BURSTS_PER_REQUEST = 10_000
TIMELINE = 20_000_000
"""Failures and repairs in one replication."""
SLOTS = 100_000
SLOT_LOADS = 20_000_000
"""Slots × apps × nodes."""
APP_SLOTS = 200_000
"""Apps × slots. Beyond it a run keeps no app's own slots, which take 1 kB each in its results."""
STREAMS = 3_000_000
"""Spans in which a flow keeps one route, in one replication of a run over time."""
WALKS = 1_000_000_000
"""Users × their walks and slots, by random waypoint."""
COMMUTES = 200_000_000
"""Commuters × days."""
BURSTS = 1_000_000_000
"""Of one app, in a run over time."""
RUNS = 1_000_000
"""In one sweep."""
SMALLEST = 1e-15
LARGEST = 1e15
"""Any amount but 0 and infinity lies between these, so that no sum or ratio overflows."""


def require_within(count: float, limit: int, what: str, source: object) -> None:
    """Raise `InputError` if `source` holds too many of something."""
    if count > limit:
        raise InputError(f"{source}: it has {count:,.0f} {what}, and the limit is {limit:,}.")


def require_room(nodes: int, links: int, apps: int, users: int, source: object) -> None:
    """Raise `InputError` if a scenario has too many nodes, links, apps or users."""
    require_within(nodes, NODES, "nodes", source)
    require_within(links, LINKS, "links", source)
    require_within(apps, APPS, "apps", source)
    require_within(users, USERS, "users", source)
    require_within(apps * links, LINK_DELAYS, "link delays (apps × links)", source)


def require_short_chromosome(apps: int, nodes: int, load_steps: float, source: object) -> None:
    """Raise `InputError` for too many steps of load, in which every algorithm works."""
    what = "keys in a chromosome (a larger model.load_step makes them fewer)"
    require_within(apps * (1 + nodes) + load_steps, CHROMOSOME, what, source)


def require_small_population(population: int, chromosome: int, source: object) -> None:
    """Raise `InputError` if a genetic algorithm's population would not fit in memory."""
    require_within(population * chromosome, GENES, "keys in its placement.population", source)
