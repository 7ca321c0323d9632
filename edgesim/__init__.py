"""Plan service placement in edge networks, and check the plan by simulation.

The names here, and the functions of `edgesim.figures`, are the public interface. Every other module
may change between releases.
"""

from edgesim.errors import InputError, InputWarning
from edgesim.model import InfeasiblePlanError, Plan, Problem, breaches
from edgesim.pipeline import place, predict, run, simulate, validate
from edgesim.report.files import save
from edgesim.results.run import Results
from edgesim.results.stored import load_results, load_sweep
from edgesim.scenario.scenario import Scenario, load
from edgesim.version import VERSION as __version__  # noqa: N811

__all__ = [
    "InfeasiblePlanError",
    "InputError",
    "InputWarning",
    "Plan",
    "Problem",
    "Results",
    "Scenario",
    "__version__",
    "breaches",
    "load",
    "load_results",
    "load_sweep",
    "place",
    "predict",
    "run",
    "save",
    "simulate",
    "validate",
]
