"""The model: what is to be placed, where it goes, and whether that is allowed.

Read these first:

- `problem`: the network, the apps and their users. `curves` has their demands and prices, and
  `work` the laws of their requests' work.
- `plan`: where the replicas run, and how the load is split among them.
- `allocation`: the resources that a plan gives each replica, and so its speed.
- `constraints`: whether a plan is feasible.

The rest serves them:

- `routes`, `route_index` and `nearest`: shortest routes, and the replicas nearest to a node.
- `links`: the links that a plan's messages cross, and how full they make them.
- `calls` and `call_loads`: apps of several services, and the load that their calls make.
- `schedule` and `migration`: a plan for each slot of time, and the change from one to the next.
- `shown_units`: the units in which people see rates and CPU.
- `frozen`: the base of the classes that never change.
"""

from edgesim.model.constraints import Breach, InfeasiblePlanError, breaches, require_feasible
from edgesim.model.curves import Curves
from edgesim.model.plan import Plan
from edgesim.model.problem import CPU, Apps, Nodes, Problem

__all__ = [
    "CPU",
    "Apps",
    "Breach",
    "Curves",
    "InfeasiblePlanError",
    "Nodes",
    "Plan",
    "Problem",
    "breaches",
    "require_feasible",
]
