"""The records that the loop works on. Requests and timers are both events, known by their slot."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray

NONE = 0
"""The slot that ends every list. Its time is infinite."""

# The kinds of stop.
FIFO_LINK = 0
LINDLEY_SERVER = 1
"""A replica that knows each outcome on arrival."""
PRIORITY_LINK = 2
SERVER = 3
WIRE = 4
"""A link that never queues."""
END = 5
WINDOWED_KINDS = 2
"""The kinds below this number can be taken by `windows`."""

# The routings.
PLANNED = 0
LEAST_DELAY = 1
TWO_CHOICES = 2

NO_JITTER = -1
"""The `jitter_column` of a stop whose delay is constant."""
BUCKETS_PER_ARRIVAL = 3
"""With this many in a window's rough sort, few arrivals share one and need sorting again."""


def _record(whole: str = "", real: str = "") -> np.dtype:
    """Return a type of record, given the names of its integers and of its floats."""
    fields = [(name, np.float64) for name in real.split()]
    return np.dtype(fields + [(name, np.int32) for name in whole.split()], align=True)


EVENT = _record("next stop stream weight", "time sent work arrived finished waiting")
"""One cache line. `time` is when it reaches its `stop`, or reached it. A free slot has no `weight`.
`next` follows it in the one list that it is in: a day, a waiting line or the free slots."""
ARRIVAL = _record("slot bucket", "time")
SERVICE = _record("left right", "due turn rate")
"""By slot, while a request is in service. It ends when its replica has `attained` what is `due`."""
STOP = _record("kind place line jitter_column", "transmission propagation")
"""`place` is a direction or a run."""
STREAM = _record("first_stop run reach routing first_lane end_lane", "stop route")
"""A flow that is routed live has a lane to each replica: the number of its stream of the moment."""
LINK = _record(
    "first_line end_line is_sending",
    "free_at longest_backlog busy messages waiting transmission transmission_squares",
)
LINE = _record("head tail length")
"""Those that wait for a replica, or at a link with one priority."""
REPLICA = _record(
    "first_cores cores real_cores shares_processor in_service epoch first_peer end_peer is_timed "
    "turned_away is_plain",
    "limit held active attained since pace cpu_factor rate rate_sum free_at next_failure "
    "turns next_change throttle service_rate cpu_share load_share busy work completed",
)
"""`in_service` is the root of a heap. `held` requests are there, and `active` of them are served,
each at `pace` times the speed of a core. Its peers share its CPU, the most urgent first. Its `rate`
is that of its `first_cores`, and routers see its `real_cores`."""
EPOCH = _record("cores real_cores", "time rate next_failure throttle service_rate load_share")
"""A span in which nothing about a replica changes. Its last is followed by one at infinity."""
CLOCK = _record(
    "free present departed scheduled first_speed_timer first_link_timer first_request cpu_priority",
    "origin days_per_ms day duration horizon",
)
"""The slots after `NONE` are each replica's end of service, then its change of speed, then each
link's end of transmission, and then the requests. Arrivals before `horizon` go to the windows."""


class Tables(NamedTuple):
    """The network of a replication. Each replica's line has the number of its run."""

    stops: Any
    streams: Any
    lanes: IntArray
    links: Any
    lines: Any
    replicas: Any
    peers: IntArray
    epochs: Any


class Windows(NamedTuple):
    """The arrivals that are sorted a window of time at once, and so are not in the calendar."""

    expected: Any
    counts: IntArray
    """These two are by kind of stop."""
    due: Any
    in_order: Any
    buckets: Any
    """These three are room for sorting."""


class Loop(NamedTuple):
    """The whole state of an event loop, as the one argument that its kernels pass around."""

    network: Tables
    clock: Any
    """One element."""
    days: Any
    """The first event of each day of the calendar's year."""
    windows: Windows
    events: Any
    services: Any
    jitter: FloatArray
    """These three are by slot."""
    departed: FloatArray
    departed_streams: IntArray
    """Those that have left: `sent`, `arrived`, `network`, `finished` and `waiting` as rows."""
