"""Plan service placement in edge networks, and check the plan by simulation.

The names here, and those of `edgesim.figures` and `edgesim.env`, are the public interface. Every
other module may change between releases.

`pipeline` runs the stages in turn, and is the place to start reading. Each has a package:

- `scenario` reads a scenario into the `Problem` of `model`.
- `placement` finds a `Plan` for it, and `dynamics` one for each slot of a run over time.
- `analytic` predicts by formulas what the plan will do, and `simulation` measures it.
- `validation` compares the two, `results` holds what was found, and `report` shows it.

`sweep` makes many runs, `questions` asks further of one plan, and `importer` makes a scenario of a
running system's traces. `cli` has the commands, and `core` has what all of them need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edgesim.errors import InputError, InputWarning
from edgesim.version import VERSION as __version__  # noqa: N811

if TYPE_CHECKING:
    from edgesim.dynamics.control import Situation
    from edgesim.importer.importing import import_traces
    from edgesim.model.constraints import InfeasiblePlanError, breaches
    from edgesim.model.plan import Plan
    from edgesim.model.problem import Problem, network_delays
    from edgesim.pipeline import place, predict, run, simulate, validate
    from edgesim.placement.plugins.tools import Decoder, score
    from edgesim.questions.diff import diff
    from edgesim.questions.growth import growth
    from edgesim.questions.upgrade import upgrade
    from edgesim.report.files import save
    from edgesim.results.run import Results
    from edgesim.results.stored import load_results, load_sweep
    from edgesim.scenario.loading import load
    from edgesim.scenario.scenario import Scenario

__all__ = [
    "Decoder",
    "InfeasiblePlanError",
    "InputError",
    "InputWarning",
    "Plan",
    "Problem",
    "Results",
    "Scenario",
    "Situation",
    "__version__",
    "breaches",
    "diff",
    "growth",
    "import_traces",
    "load",
    "load_results",
    "load_sweep",
    "network_delays",
    "place",
    "predict",
    "run",
    "save",
    "score",
    "simulate",
    "upgrade",
    "validate",
]

# Imported on first use, so that `edgesim --help` need not wait for NumPy and Numba.
_NAMES_BY_MODULE = {
    "dynamics.control": ("Situation",),
    "importer.importing": ("import_traces",),
    "model": ("InfeasiblePlanError", "Plan", "Problem", "breaches"),
    "model.problem": ("network_delays",),
    "pipeline": ("place", "predict", "run", "simulate", "validate"),
    "placement.plugins.tools": ("Decoder", "score"),
    "questions.diff": ("diff",),
    "questions.growth": ("growth",),
    "questions.upgrade": ("upgrade",),
    "report.files": ("save",),
    "results.run": ("Results",),
    "results.stored": ("load_results", "load_sweep"),
    "scenario.loading": ("load",),
    "scenario.scenario": ("Scenario",),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(import_module(f"edgesim.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'edgesim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
