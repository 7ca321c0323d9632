"""Work on the side and errands change no result, and a failure of theirs spoils no later run."""

import time

import numpy as np
import pytest

import edgesim
from edgesim.simulation.engines.interface import Pace
from edgesim.simulation.phases import workers as module
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from tests.support.problems import QUICK, THREE_NODE

pytestmark = pytest.mark.slow


def replicate(workers, replication):
    generators = NamedGenerators(np.random.default_rng(1)).replications("", 4)
    return list(workers.replicate("", replication, generators, Pace(1, releases_gil=False), 10))


def slowly(number, _):
    time.sleep(0.2)
    return number


def refusing(*_):
    raise edgesim.InputError("too large")


def test_the_own_load_is_the_same_on_the_side(monkeypatch):
    scenario = edgesim.load(THREE_NODE, QUICK | {"model.load_step": 2})
    alone = edgesim.run(scenario, jobs=1).findings
    monkeypatch.setattr(module, "_PROCESSES_FROM", 0.0)
    together = edgesim.run(scenario, jobs=2).findings
    assert alone.own_load is not None
    assert together.model_dump(exclude={"timing"}) == alone.model_dump(exclude={"timing"})


@pytest.mark.parametrize(("aside", "main"), [(refusing, slowly), (slowly, refusing)])
def test_bad_input_on_either_side_is_the_error_that_shows(aside, main):
    workers = Workers(2, has_processes=True)

    def both():
        with workers.on_the_side(lambda others: replicate(others, aside)) as result:
            replicate(workers, main)
            result()

    with pytest.raises(edgesim.InputError, match="too large"):
        both()
    assert replicate(workers, slowly) == [0, 1, 2, 3]


def test_an_error_does_not_wait_for_the_errands():
    workers = Workers(2)
    with pytest.raises(edgesim.InputError), workers.starting([lambda: time.sleep(3600)] * 2):
        refusing()
    assert replicate(workers, slowly) == [0, 1, 2, 3]
