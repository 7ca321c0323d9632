"""The annealer's constants. Check any change with `python -m benchmarks.placement`.

Temperatures and penalties are multiples of what one load unit costs on average, so that they suit
any scale of cost.
"""

# Cooling

FIRST_TEMPERATURE = 0.3
"""Hot enough to move a load unit to a dearer node now and then, but not to scramble the plan."""
LAST_TEMPERATURE = 0.005
"""So cold that the search only descends."""
CLOSING_PHASE = 0.85
"""From this share of the cooling on, penalties only rise, so that the search ends feasible."""
MOVES_PER_SECOND = 5e5
"""A cautious guess, used only to tell whether there is time to cool."""
FEWEST_MOVES_PER_UNIT = 100
"""With fewer moves for each load unit, heat spoils more than the cooling can mend."""

# Penalties

LEAST_VIOLATION_PENALTY = 0.2
"""Low enough that the hot search passes through infeasible plans."""
VIOLATION_PER_OPENING = 0.25
"""Of any price for opening a replica, on top. Or a short search would never pay to be feasible."""
LATE_PRICE = 20.0
"""For a late load unit, where that is tolerated: more than any replica that it could save."""
FIRST_PENALTY_FACTOR = 5
"""A violation starts out as dear as a load unit."""
HURRIED_PENALTY_FACTOR = 1000
"""A search without time to cool has none to mend violations either, so it must avoid them."""
LARGEST_PENALTY_FACTOR = 1e9
"""Beyond this, rounding would hide the cost beside the penalty."""
MOVES_PER_ADAPTATION = 400
"""Adapting visits every node, so it is done seldom enough to cost little."""
PENALTY_GROWTH = 1.05
PENALTY_DECAY = 0.99
"""For a violation that lasts, and for one that has gone. Growth is quicker, so that most of the
plans visited are feasible."""
ROUTE_PENALTY = 1e-3
"""For a route of average length. It only breaks ties, in favour of short routes."""
MOVING_PENALTY = 4.0
"""For leaving the first plan's node: more than the usual gap in cost between two nodes."""
FAILOVER_PENALTY = 8.0
"""For a load unit that a node's loss would make late: enough to pay for a standby nearby."""
SECOND_LOSS_WEIGHT = 25.0
"""Nothing is reserved for a second loss, and its backlog outlasts it, so it weighs far more than
its probability."""
LONGEST_FAILOVER_ROUTE = 0.85
"""As a share of what the work itself leaves of the deadline. A longer route takes too much CPU."""

# Moves. Each group of bounds splits one uniform draw into alternatives.

EXTRA_TURNS = 4
"""An app leads moves in proportion to its load units plus this, so that small ones get turns."""
CLOSE_BELOW = 0.1
OPEN_BELOW = 0.15
"""The kind of move: close a replica, open an idle one, or else shift load. Shifts do most work."""
SWAP_FROM = 0.6
"""A refused shift whose kind was drawn above this tries a swap, which takes three evaluations."""
TO_HOST_BELOW = 0.35
TO_CLOUD_BELOW = 0.45
TO_SOURCE_BELOW = 0.6
TO_NEIGHBOUR_BELOW = 0.8
"""The destination; above these it is any node. An existing host costs no new replica, so it is
the likeliest to be accepted."""
NEIGHBOURS = 8
"""The node itself, its six neighbours on the grid, and the core."""
ONE_UNIT_BELOW = 0.4
ALL_UNITS_FROM = 0.7
"""How much to shift; between them, a random part. One unit fills gaps, and all frees a replica."""
STANDBY_FROM = 0.95
"""An emptied replica stays as a standby above this. Most standbys do not pay for themselves."""
MEND_LATE_SHARE = 0.5
"""Of an app's moves while it is late. On a large network, chance seldom finds the late units."""
NEAR_NODES = 64
"""Those among which a late unit looks for a new one."""
NEARNESS_EXPONENT = 3
"""A late unit's new node is drawn by rank of distance; a cube puts half in the nearest eighth."""
TO_NEAREST_SHARE = 0.5
"""Of the closings: those whose load goes to the nearest hosts, rather than to random ones."""
