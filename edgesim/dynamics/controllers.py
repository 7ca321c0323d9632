"""Finding a controller: built in, installed, in a file, or passed in."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from edgesim.dynamics.call_lookahead import CallLookahead
from edgesim.dynamics.control import Controller, LoadTimeSeries, Situation
from edgesim.dynamics.lookahead import Lookahead
from edgesim.model import Plan, require_feasible
from edgesim.model.constraints import breaches_for_own_flows
from edgesim.model.schedule import with_load
from edgesim.placement import registry
from edgesim.placement.common.headroom import sized_unless_given
from edgesim.placement.interface import Task
from edgesim.placement.plugins.loading import Function, PluginError, blamed_on
from edgesim.placement.registry import Choice, find_plugin
from edgesim.placement.services.planner import completed

CONTROLLER_GROUP = "edgesim.controllers"
Place = Callable[[Task], Plan]
"""The scenario's placement algorithm."""


def static(task: Task, time_series: LoadTimeSeries, place: Place) -> Controller:
    """One plan, sized for each station's peak."""
    peak = with_load(task.problem, time_series.load.max(axis=0))
    plan = cache(lambda: place(replace(task, problem=peak)))
    return lambda situation: plan()


def reactive(task: Task, time_series: LoadTimeSeries, place: Place) -> Controller:
    """The placement algorithm, run afresh on the last slot's load."""
    return lambda situation: place(replace(task, problem=situation.problem, start=situation.plan))


def lookahead(task: Task, time_series: LoadTimeSeries, place: Place) -> Controller:
    """Forecasts, keeps a margin, and mends the current plan at a price for each migration."""
    if task.problem.has_calls:
        return CallLookahead(task, time_series.options)
    return Lookahead(task, time_series.options)


CONTROLLERS = {"static": static, "reactive": reactive, "lookahead": lookahead}
"""For each built-in controller, the function that makes it for one run."""
USE_THE_ALGORITHM = ("static", "reactive")
"""The controllers whose plans come from the scenario's placement algorithm."""


def check_name(name: str) -> None:
    """Raise `KeyedError` for a name in a scenario that stands for nothing, or for a path."""
    registry.check_name(
        name, CONTROLLERS, CONTROLLER_GROUP, ("dynamics", "controller"), "--controller"
    )


def find_controller(
    choice: Choice,
) -> tuple[str, Callable[[Task, LoadTimeSeries, Place], Controller]]:
    """The name that results give a controller, and the function that makes it for one run."""
    if isinstance(choice, str) and choice in CONTROLLERS:
        return choice, CONTROLLERS[choice]
    name, function = find_plugin(choice, CONTROLLERS, CONTROLLER_GROUP)
    try:
        inspect.signature(function).bind(None, None)
    except TypeError as error:
        raise PluginError(f"plug-in {name} is called as f(situation, rng): {error}.") from None
    return name, lambda task, time_series, place: _checked(name, function, task)


def _checked(name: str, function: Function, task: Task) -> Controller:
    """A plug-in as a controller, whose errors name it and whose plans are checked."""

    def controller(situation: Situation) -> Plan:
        with blamed_on(name):
            plan = function(situation, task.rng)
        if not isinstance(plan, Plan):
            raise PluginError(
                f"plug-in {name} returned {plan!r:.60}, not a Plan. "
                "Make one with edgesim.Plan.from_flows."
            )
        if task.problem.has_calls and plan is not situation.plan:
            plan = completed(situation.problem, plan)
        require_feasible(task.problem, plan, f"the plan of plug-in {name}", breaches_for_own_flows)
        return plan if plan is situation.plan else sized_unless_given(task.problem, plan)

    return controller
