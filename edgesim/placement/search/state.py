"""The data of the search, as the arrays that its compiled code takes.

A parcel is some load units of one app and source that move together. A replica exists wherever its
app has a parcel. So a standby is a parcel without load, and needs no moves of its own.

A `Goal` says what is minimised, `Model` holds what never changes, and `State` what a move changes.
Parcels, replicas, apps and nodes are each one array of records. That keeps the arrays few, which
matters since compiled code copies the description of each array in every call.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgesim.analytic.queues.interface import QueueModel
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.route_index import RouteIndex
from edgesim.placement.common.link_limits import LinkLimits
from edgesim.placement.search.rings import Rings

Records = NDArray[Any]

PARCEL = np.dtype(
    [
        ("app", "i8"),
        ("source", "i8"),  # the node at which its requests enter
        ("steps", "i8"),  # its load units; 0 for a standby
        ("node", "i8"),  # the node that serves it
        ("route", "f8"),  # the network delay to that node, in ms
        ("home", "i8"),  # the node that served it when the search began
    ]
)
REPLICA = np.dtype(
    [
        ("parcels", "i8"),  # how many it serves; 0 if the replica does not exist
        ("steps", "i8"),  # their load units
        ("farthest", "f8"),  # the longest route of a parcel with load, if `depends_on_load`
        ("at_farthest", "i8"),  # how many have that route
        ("headroom", "f8"),  # all the CPU that it holds beyond its demand
        ("reserve", "f8"),  # the least CPU that it holds in all, for the sake of failures
        ("price", "f8"),  # of what it holds, and of its parcels' delays if they depend on load
        ("opening", "f8"),  # what it pays beside that for being there at all
    ]
)
APP = np.dtype(
    [
        ("deadline", "f8"),
        ("work", "f8"),
        ("availability", "f8"),
        ("sojourn", "f8"),  # the mean time at a replica; the least one if it depends on load
        ("binding_time", "f8"),  # the same for the mean or percentile that its deadline binds
        ("log_downtime", "f8"),  # the log of the chance that all its replicas are down at once
        ("replicas", "i8"),  # how many it has now
        ("max_replicas", "i8"),
        ("depends_on_load", "?"),  # whether a parcel changes the sojourn time at its replica
        ("pays_for_delays", "?"),  # whether its parcels' delays have any price
    ],
    align=True,
)
NODE = np.dtype(
    [
        ("availability", "f8"),
        ("idle_power", "f8"),
        ("cpu_power", "f8"),
        ("core_speed", "f8"),
        ("penalty", "f8"),  # per parcel that it holds too much; 0 where it never does
        ("parcels", "i8"),  # how many it serves, of all apps
    ]
)
MOVE = np.dtype(
    [
        ("transfers", "i8"),  # how many parcels the move has sent so far
        ("change", "f8"),  # what that has added to the sum of the prices
    ]
)

FORBIDDEN = 1e7
"""The price of what must not happen. Other prices are scaled so that a parcel's is about 1."""


class Prices(NamedTuple):
    """What the search pays for each unwanted thing in a plan. It minimises the sum."""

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
    """Per unit of the plan's cost."""
    energy: float = 0.0
    """Per watt."""
    unavailability: float = 0.0
    """Per unit of unavailability, summed over the apps."""
    full_link: float = FORBIDDEN / 1000
    """Per load unit too many on a link. It outweighs any objective, but not what is forbidden."""
    late_or_lost: float = 0.0
    """Per load unit whose requests are all late or lost under random failures."""
    opening: float = 0.0
    """Per replica that is not running yet."""
    moving: float = 0.0
    """Per parcel that has left its node."""
    route: float = 0.0
    """Per parcel and ms of its route."""


class Goal(NamedTuple):
    """What one run of the search minimises, and how long and how hot it runs."""

    prices: Prices
    temperatures: tuple[float, float]
    """The first and the last temperature, in units of price."""
    moves_per_parcel: int
    enough: float = -math.inf
    """The search stops once the sum of the prices is this low."""
    apps: IntArray | None = None
    """The apps whose parcels may begin a move; by default all. Others can still be pushed out."""
    survive: bool = False
    """Whether replicas hold reserves for the loss of any one edge node."""
    targets: FloatArray | None = None
    """By app: the share that must be on time under random failures, or NaN."""
    running: BoolArray | None = None
    """The replicas of a plan that is being replaced. The first plan need not fit then."""

    @property
    def is_relaxed(self) -> bool:
        """Whether it takes the relaxed rules."""
        knows_failures = self.survive or self.prices.late_or_lost > 0 or self.targets is not None
        return knows_failures or self.running is not None


class Model(NamedTuple):
    """All that stays fixed during one search: the problem as arrays, and the prices."""

    cloud: int
    load_step: float
    prices: Prices
    queues: QueueModel
    stand_ins: IntArray
    """By app and node: where a parcel goes that is drawn to a node on which it may not run."""
    capacity: FloatArray
    parcel_size: FloatArray
    """By resource: what a typical parcel takes."""
    stiffness: float
    """The weight of the square of a node's overfilling, in parcels."""
    demand: FloatArray
    fixed_cost: FloatArray
    resource_cost: FloatArray
    routes: RouteIndex
    links: LinkLimits
    near: IntArray
    """For each node, the nearest nodes in order."""
    first_parcel: IntArray
    """By app and source: the index of its first parcel. A last column has the app's end."""
    leaders: IntArray
    """The parcels that may begin a move."""


class State(NamedTuple):
    """The plan that the search is at, with the running totals that make a move quick to price."""

    parcels: Records
    replicas: Records
    """By app and node."""
    apps: Records
    nodes: Records
    used: FloatArray
    """By node and resource: what its replicas hold."""
    at_replica: Rings
    """The parcels of each replica, in the ring that `replica_ring` names."""
    at_node: Rings
    """The parcels of each node."""
    link_traffic: FloatArray
    """By direction of a link. It is empty if the links have no limit."""
    route: IntArray
    """Scratch space for the directions of one route."""
    moved: IntArray
    """The move under way: each parcel, and the node that it came from."""
    move: Records
    """The totals of the move under way, as an array of one record so that they can change."""
