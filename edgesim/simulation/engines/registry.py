"""The engines, from the slowest to the quickest."""

from edgesim.simulation.engines.fast import engine as fast
from edgesim.simulation.engines.interface import Engine, Pace
from edgesim.simulation.engines.simpy import network
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import SimulationOptions

SIMPY = Engine(
    name="simpy",
    simulate=network.simulate,
    pace=Pace(per_second=8e4, releases_gil=False),
    logs_requests=True,
)
FAST = Engine(
    name="fast",
    simulate=fast.simulate,
    pace=Pace(per_second=4e7, releases_gil=True),
    event_effort=5.0,
)
ENGINES = {engine.name: engine for engine in (SIMPY, FAST)}


def engines_of(options: SimulationOptions, has_plugin: bool) -> list[Engine]:
    """Those that run, the quickest last. Only SimPy can call a routing plug-in."""
    return [SIMPY] if has_plugin else [ENGINES[name] for name in options.engines]


def warming_engine(plugin: RoutingPlugin | None) -> Engine:
    """The one that runs the warm-ups, and whose budget limits them."""
    return SIMPY if plugin else FAST
