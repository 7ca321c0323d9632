"""What is to be placed (`Problem`), where it goes (`Plan`), and whether that is allowed."""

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
