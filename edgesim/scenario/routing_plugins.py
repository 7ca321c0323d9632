"""Users' own routing. Whatever goes wrong in it is reported under its name."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from edgesim.core.options import KeyedError
from edgesim.errors import InputError, suggestion
from edgesim.placement.plugins.loading import Function, PluginError, blamed_on, file_of
from edgesim.placement.registry import Choice, find_plugin
from edgesim.scenario.scenario import Scenario
from edgesim.simulation.network.routing import LiveReplica, RoutedRequest, RoutingPlugin
from edgesim.simulation.options import RoutingName, check_routing

BUILT_IN: tuple[str, ...] = get_args(RoutingName)
ROUTING_GROUP = "edgesim.routing"


def routed_by(scenario: Scenario, choice: Choice | None) -> tuple[Scenario, RoutingPlugin | None]:
    """The scenario with a built-in routing for every app, or as it is beside a plug-in."""
    if choice is None:
        return scenario, None
    if isinstance(choice, str) and not (choice in BUILT_IN or file_of(choice)):
        hint = suggestion(choice, BUILT_IN)
        raise InputError(f"routing {choice!r} is neither a known name nor FILE.py:FUNCTION. {hint}")
    if choice in BUILT_IN:
        _check(scenario, None if choice == "planned" else f'routing = "{choice}"')
        options = scenario.simulation
        changes = {
            key: {
                name: table.model_copy(update={"routing": None}) for name, table in tables.items()
            }
            for key, tables in (("classes", options.classes), ("apps", options.apps))
        }
        simulation = options.model_copy(update={"routing": choice, **changes})
        return replace(scenario, simulation=simulation), None
    return scenario, as_plugin(scenario, *find_plugin(choice, BUILT_IN, ROUTING_GROUP))


def as_plugin(scenario: Scenario, name: str, function: Function) -> RoutingPlugin:
    """Make a routing plug-in of `function(request, replicas)`, which may also take an `rng`."""
    _check(scenario, "a routing plug-in")
    if scenario.simulation.engine == "fast":
        raise InputError(
            'simulation.engine = "fast": does not go with a routing plug-in, which only the '
            "SimPy engine can call. Use --engine simpy."
        )
    signature = inspect.signature(function)
    takes_rng = "rng" in signature.parameters
    try:
        signature.bind(None, None, **{"rng": None} if takes_rng else {})
    except TypeError as error:
        message = f"plug-in {name} is called as f(request, replicas), or with rng too: {error}."
        raise PluginError(message) from None

    def choose(
        request: RoutedRequest, replicas: Sequence[LiveReplica], rng: np.random.Generator
    ) -> int:
        with blamed_on(name):
            chosen = function(request, list(replicas), **{"rng": rng} if takes_rng else {})
        if not (isinstance(chosen, LiveReplica) and chosen in replicas):
            raise PluginError(f"plug-in {name} returned {chosen!r:.60}, not one of its `replicas`.")
        return replicas.index(chosen)

    problem = scenario.problem
    return RoutingPlugin(
        name, choose, problem.apps.names, problem.apps.classes, problem.nodes.names
    )


def _check(scenario: Scenario, routing: str | None) -> None:
    """Raise `InputError` if a routing does not go with the scenario's failures."""
    try:
        if routing:
            check_routing(routing, scenario.failures)
    except KeyedError as error:
        raise InputError(f"{'.'.join(map(str, error.location))}: {error}.") from None
