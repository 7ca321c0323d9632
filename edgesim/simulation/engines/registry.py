"""The engines, from the slowest to the quickest."""

from functools import partial

from edgesim.simulation.engines import lindley, simpy_engine
from edgesim.simulation.engines.independent import simulate_apart
from edgesim.simulation.engines.interface import Engine

SIMPY = Engine(
    name="simpy",
    simulate=partial(simulate_apart, serve=simpy_engine.serve, crosses_links=True),
    parallel_from=2e5,
    logs_requests=True,
)
FAST = Engine(
    name="fast",
    simulate=partial(simulate_apart, serve=lindley.serve, crosses_links=False),
    parallel_from=4e7,
)
ENGINES = {engine.name: engine for engine in (SIMPY, FAST)}
