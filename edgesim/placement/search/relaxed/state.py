"""What the relaxed search holds beside the parcels, as the arrays that its compiled code takes."""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.failures.backlog import Backlog
from edgesim.analytic.failures.environment import Environment
from edgesim.analytic.queues.law_tables import LawTables
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.search.state import Records

APP = np.dtype(
    [
        ("work", "f8"),
        ("load", "f8"),  # all its requests per ms
        ("parcels", "f8"),
        ("depth", "i8"),  # how many replicas a request is followed to, its own included
        ("hosts", "i8"),  # how many replicas `Outlook.hosts` lists
        ("has_fixed_size", "?"),
        ("counts_failures", "?"),  # whether its share late or lost has a price or a target
        ("exposure_price", "f8"),  # per request and ms that a node's loss would make late
        ("allowed", "f8"),  # the share that its target lets be late or lost; or infinite
        ("penalty", "f8"),  # per unit of `shortfall`
        ("on_time", "f8"),  # its requests per ms, under random failures
    ],
    align=True,
)
_OUTCOME = [
    ("on_time", "f8"),  # the requests per ms that it serves in time, under random failures
    ("exposure", "f8"),  # the price of those that a node's loss would make late here
    ("load", "f8"),  # its own, when it was last sized
    ("surge", "f8"),  # what failover then typically added
]
REPLICA = np.dtype([*_OUTCOME, ("is_listed", "?"), ("is_touched", "?")], align=True)
TOUCHED = np.dtype([*_OUTCOME, ("reserve", "f8"), ("app", "i8"), ("node", "i8")])
"""A replica that the move under way concerns, with its values from before."""
BACKUP = np.dtype([("node", "i8"), ("rank", "f8")])
"""`rank` is the rounded delay of the route."""
DONOR = np.dtype([("load", "f8"), ("farthest", "f8")])
"""What a replica takes over from another: the load, and the longest route that can be on time."""
PROGRESS = np.dtype(
    [
        ("touched", "i8"),  # how many replicas the move under way concerns
        ("follows_load", "f8"),  # how far their sizes follow a change in their own load
        ("follows_surge", "f8"),  # and one in their surge
        ("rounding", "f8"),  # the part of a core that they may do without
        ("first_spare", "f8"),  # of a new replica, in requests per deadline
        ("moves", "i8"),
        ("total", "f8"),  # the sum of the prices and penalties
        ("best", "f8"),  # the least sum of a plan that fits
    ]
)
BEST = np.dtype([("node", "i8"), ("reserve", "f8")])


class Rules(NamedTuple):
    """The numbers that stay fixed during one search."""

    survive: bool
    fails_over: bool
    late_or_lost: float
    """The price per request and ms."""
    detection_delay: float
    legs: float
    """How often a route's delay counts in a response time."""
    link_wait: float
    """Divided by a link's room, it is the mean wait there at a utilisation of 1/2."""
    link_limit: float
    """The utilisation at which a link's room is used up."""
    least_penalty: float
    check_every: int
    adapt_every: int
    """These two are in moves."""


class Outlook(NamedTuple):
    """An outlook is what failover would do to the plan that the search is at."""

    rules: Rules
    progress: Records
    """One record."""
    apps: Records
    replicas: Records
    down: FloatArray
    failure_rate: FloatArray
    """These three are by app and node. A replica fails when its node or its software does."""
    hosts: IntArray
    """By app: the nodes of its replicas, in any order."""
    nearest: Records
    """By app and source: its nearest replicas in order, and `NO_NODE` once they run out."""
    touched: Records
    best: Records
    """By parcel: where it is in the best plan, and the reserve of that replica."""
    streams: Records
    conditions: IntArray
    sources: IntArray
    donors: Records
    """These four are scratch space for one replica. `sources` go by stream, `donors` by node."""


class Formula(NamedTuple):
    """What the formula for random failures needs. A search that has no use for it gets None."""

    tables: LawTables
    servers: Records
    """By app: a `SERVER` record, to be filled in for each replica."""
    environment: Environment
    backlog: Backlog
    slacks: FloatArray
    by_slack: FloatArray
    """The last few times that streams had, and by level the share done within each."""
