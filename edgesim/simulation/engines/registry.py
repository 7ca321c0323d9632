"""The engines, from the slowest to the quickest, and which of them runs the warm-ups."""

from collections.abc import Iterator

import numpy as np

from edgesim.simulation.engines.fast import engine as fast
from edgesim.simulation.engines.interface import Departures, Engine, Ledger, Pace, Replication
from edgesim.simulation.engines.simpy import engine as simpy
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import SimulationOptions


def _simulate_in_simpy(
    replication: Replication, ledger: Ledger, rng: np.random.Generator
) -> Iterator[Departures]:
    """Run the SimPy engine, after the fast engine's warm-up wherever that can be had."""
    if warming_engine(replication.sharing.plugin) is FAST:
        return simpy.simulate(replication, ledger, rng, warm_up=fast.warm_up)
    return simpy.simulate(replication, ledger, rng)


SIMPY = Engine(
    name="simpy",
    simulate=_simulate_in_simpy,
    pace=Pace(per_second=8e4, releases_gil=False),
    logs_requests=True,
)
FAST = Engine(
    name="fast",
    simulate=fast.simulate,
    pace=Pace(per_second=4e7, releases_gil=True),
    event_effort=5.0,
    keeps_order=True,
)
ENGINES = {engine.name: engine for engine in (SIMPY, FAST)}


def engines_of(options: SimulationOptions, has_plugin: bool) -> list[Engine]:
    """Return the engines that run, the quickest last. Only SimPy can call a routing plug-in."""
    return [SIMPY] if has_plugin else [ENGINES[name] for name in options.engines]


def warming_engine(plugin: RoutingPlugin | None) -> Engine:
    """Return the engine that runs the warm-ups, and whose budget limits them."""
    return SIMPY if plugin else FAST
