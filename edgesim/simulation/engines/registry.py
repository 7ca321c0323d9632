"""The engines, from the slowest to the quickest."""

from functools import partial

from edgesim.simulation.engines import lindley, simpy_engine
from edgesim.simulation.engines.independent import simulate_apart
from edgesim.simulation.engines.interface import Engine, Pace

SIMPY = Engine(
    name="simpy",
    simulate=partial(simulate_apart, serve=simpy_engine.serve, crosses_links=True),
    pace=Pace(per_second=1.5e5, releases_gil=False),
    logs_requests=True,
)
FAST = Engine(
    name="fast",
    simulate=partial(simulate_apart, serve=lindley.serve, crosses_links=False),
    pace=Pace(per_second=4e7, releases_gil=True),
)
ENGINES = {engine.name: engine for engine in (SIMPY, FAST)}
