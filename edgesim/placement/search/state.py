"""What the search holds, as the arrays that its kernels take.

A parcel is some load units of one app and source that move together. A replica exists wherever its
app has a parcel. So a standby is a parcel without load, and needs no moves of its own.

Records keep the arrays few, since a kernel copies the description of each one in every call.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.route_index import RouteIndex
from edgesim.placement.common.link_limits import LinkLimits
from edgesim.placement.search.rings import Rings

Records = NDArray[Any]

PARCEL = np.dtype(
    [("app", "i8"), ("source", "i8"), ("steps", "i8"), ("node", "i8"), ("route", "f8")]
)
REPLICA = np.dtype(
    [
        ("parcels", "i8"),
        ("steps", "i8"),
        ("headroom", "f8"),
        ("price", "f8"),  # of what it holds, and of its parcels' delays if they are coupled
    ]
)
APP = np.dtype(
    [
        ("deadline", "f8"),
        ("tail_factor", "f8"),
        ("work", "f8"),
        ("availability", "f8"),
        ("stay", "f8"),  # the mean time at a replica; a hopeful guess if it is coupled
        ("log_downtime", "f8"),  # of all its replicas at once
        ("replicas", "i8"),
        ("max_replicas", "i8"),
        ("has_percentile", "?"),
        ("is_coupled", "?"),  # whether a parcel changes how long the others stay at its replica
    ],
    align=True,
)
NODE = np.dtype(
    [("availability", "f8"), ("idle_power", "f8"), ("cpu_power", "f8"), ("parcels", "i8")]
)

FORBIDDEN = 1e7
"""The price of what must not happen. Other prices are scaled so that a parcel's is about 1."""


class Prices(NamedTuple):
    """The search makes the sum of these small."""

    threshold: float = 0.0
    """The deadline violation, in ms, beyond which a parcel is late, and that headroom aims at."""
    late: float = 0.0
    """Per late parcel."""
    violation: float = 0.0
    """Per load unit and ms beyond the threshold."""
    miss: float = 0.0
    """Per load unit whose requests all miss their deadline."""
    response_time: float = 0.0
    """Per load unit and ms."""
    cost: float = 0.0
    energy: float = 0.0
    unavailability: float = 0.0
    """For the sum over the apps."""
    full_link: float = FORBIDDEN / 1000
    """Per load unit too many. By default it outweighs any objective, but not what is forbidden."""


class Model(NamedTuple):
    """What no move changes."""

    cloud: int
    load_step: float
    prices: Prices
    capacity: FloatArray
    demand: FloatArray
    fixed_cost: FloatArray
    resource_cost: FloatArray
    routes: RouteIndex
    links: LinkLimits
    near: IntArray
    """For each node, the nearest nodes in order."""
    first_parcel: IntArray
    """By app and source, and one more for the end. Parcels are in that order."""
    leaders: IntArray
    """The parcels that may begin a move."""


class State(NamedTuple):
    """The current plan."""

    parcels: Records
    replicas: Records
    """By app and node."""
    apps: Records
    nodes: Records
    used: FloatArray
    """By node and resource."""
    at_replica: Rings
    at_node: Rings
    link_traffic: FloatArray
    route: IntArray
    """Scratch space for the directions of one route."""
    moved: IntArray
    """The move under way: each parcel, and the node that it came from."""
    move: Records
    """One element."""


MOVE = np.dtype([("transfers", "i8"), ("change", "f8")])
