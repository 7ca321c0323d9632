"""Users' own algorithms and objectives. Whatever goes wrong in one is reported under its name."""

import importlib.util
import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import cloudpickle

from edgesim.analytic.objectives import Objective
from edgesim.errors import InputError, suggestion, warn
from edgesim.model import Plan, Problem, require_feasible
from edgesim.placement.common.headroom import sized_unless_given
from edgesim.placement.interface import Algorithm, Solution, Task, front_of
from edgesim.placement.plugins.convergence import ConvergenceLog
from edgesim.placement.services.planner import completed

Function = Callable[..., Any]


class PluginError(InputError):
    """A plug-in could not be loaded, failed, or returned something wrong."""


def file_of(name: str) -> Path | None:
    """The file, if `name` has the form FILE.py:FUNCTION or is a Python file."""
    path = name if name.endswith(".py") else name.rpartition(":")[0]
    return Path(path) if path.endswith(".py") else None


def load_function(name: str, path: Path) -> Function:
    """Run the file and take the function from it."""
    if name.endswith(".py"):
        raise PluginError(f"plug-in {name}: name the function too, as in {name}:place.")
    if not path.is_file():
        raise PluginError(f"plug-in {name}: there is no file {path}.")
    spec = importlib.util.spec_from_file_location(f"edgesim_plugin_{path.stem}", path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    # No other process could import it by that name, so joblib and Dask must send its code along.
    cloudpickle.register_pickle_by_value(module)
    # As when Python runs a script, it may import the modules beside it.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    with blamed_on(name):
        # From the source, since cached bytecode can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if (wanted := name.rpartition(":")[2]) not in functions:
        defined_there = [
            key for key, value in functions.items() if getattr(value, "__module__", "") == spec.name
        ]
        raise PluginError(f"plug-in {name}: no such function. {suggestion(wanted, defined_there)}")
    function: Function = functions[wanted]
    return function


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Turn any failure into an error that names the plug-in, and the line in it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        ours = f"{Path(__file__).parents[2]}{os.sep}"  # the folder of the whole package
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
        in_plugin = [frame for frame in theirs if frame.filename == theirs[0].filename]
        where = ""
        if in_plugin:
            where = f" at {Path(in_plugin[-1].filename).name}, line {in_plugin[-1].lineno}"
        raise PluginError(
            f"plug-in {name} failed{where}: {type(error).__name__}: {error}"
        ) from error


def _asked_for(function: Function) -> list[str]:
    """Return which of `start`, `time_limit` and `report` it takes after `problem` and `rng`."""
    names = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        takes_keyword = parameter.kind == parameter.KEYWORD_ONLY or (
            parameter.kind == parameter.POSITIONAL_OR_KEYWORD and position >= 2
        )
        if takes_keyword and parameter.name in ("start", "time_limit", "report"):
            names.append(parameter.name)
    return names


def _arguments(function: Function, name: str, task: Task, log: ConvergenceLog) -> dict[str, Any]:
    """The keyword arguments of a call. `[placement.options]` goes before all others.

    A parameter with a default of its own may mean something else, as in `start=0.5`. It keeps
    that, unless the scenario sets a time limit or the default `report` is a function too.
    """
    offered = {"start": task.start, "time_limit": task.budget().seconds, "report": log}
    parameters = inspect.signature(function).parameters
    arguments = dict(task.options.options)
    for key in _asked_for(function):
        default = parameters[key].default
        if key in arguments:
            continue
        if default is None or default is inspect.Parameter.empty:
            arguments[key] = offered[key]
        elif (key == "time_limit" and task.options.sets_time_limit) or (
            key == "report" and callable(default)
        ):
            arguments[key] = offered[key]
            warn(
                f"plug-in {name}: edgesim's {key} replaces its own default. Make that None to ask "
                f"for edgesim's, or set placement.options.{key} to keep your own."
            )
    return arguments


def check_options(function: Function, name: str, options: Mapping[str, Any]) -> None:
    """Refuse `[placement.options]` that the function could not be called with."""
    signature = inspect.signature(function)
    try:
        signature.bind(None, None, **dict.fromkeys(_asked_for(function)) | dict(options))
    except TypeError as error:
        known = list(signature.parameters)[2:]
        hints = (suggestion(key, known) for key in options if key not in known)
        raise PluginError(
            f"plug-in {name} is called as f(problem, rng, **placement.options): {error}. "
            f"{next(hints, '')}".strip()
        ) from None


def as_algorithm(function: Function, name: str) -> Algorithm:
    """Wrap `function(problem, rng, **options)`, which returns a plan or a list of plans."""

    def algorithm(task: Task) -> Solution:
        check_options(function, name, task.options.options)
        task.progress("placing", 0, 1)
        log = ConvergenceLog(task)
        arguments = _arguments(function, name, task, log)
        with blamed_on(name):
            result = function(task.problem, task.rng, **arguments)
        plans = list(result) if isinstance(result, list | tuple) else [result]
        if not plans or not all(isinstance(plan, Plan) for plan in plans):
            raise PluginError(
                f"plug-in {name} returned {result!r:.60}, not a Plan or a list of plans. "
                "Make one with edgesim.Plan.from_flows."
            )
        if task.problem.has_calls:
            plans = [completed(task.problem, plan) for plan in plans]
        for plan in plans:
            require_feasible(task.problem, plan, f"the plan of plug-in {name}")
        sized = [sized_unless_given(task.problem, plan) for plan in plans]
        return replace(front_of(task, sized), history=tuple(log.history))

    return algorithm


def as_objective(function: Function, name: str) -> Objective:
    """Wrap `function(problem, plan)`, which returns a number."""

    def objective(problem: Problem, plan: Plan) -> float:
        with blamed_on(name):
            value = function(problem, plan)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise PluginError(f"plug-in {name} returned {value!r:.60}, not a finite number.")
        return float(value)

    return objective
