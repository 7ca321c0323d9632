"""Adding up one replication of a run over time, by app and slot."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.engines.interface import Engine, Ledger
from edgesim.simulation.phases.over_time.experiment import (
    ScheduleExperiment,
    shares_powered,
)
from edgesim.simulation.phases.usage import usage_per_ms
from edgesim.simulation.statistics.counters import OutcomeCounter, stream_table


class SlotTotals(NamedTuple):
    """The sums of one replication; or of all of them, with the replication as a first axis."""

    counts: IntArray
    """By app, slot of sending time and outcome."""
    response_sums: FloatArray
    has_turned_away: BoolArray
    is_cut_short: BoolArray
    """These two are by app, as a `Ledger` has them by run."""
    by_events: IntArray
    """How many queues needed events, and how many there were."""
    usage: FloatArray
    """Per ms of the whole run, by replica and field of `Usage`."""
    node_up: FloatArray
    """By node: the share of the run in which it is up and hosts a replica."""


def count_slots(
    experiment: ScheduleExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> SlotTotals:
    """Simulate one replication."""
    deployed = experiment.deployed
    apps = len(deployed.stages)
    slot_ends = deployed.schedule.edges[deployed.schedule.edges > 0]
    counter = OutcomeCounter(apps, slot_ends[-1] / slot_ends[0], experiment.horizon)
    has_turned_away = np.zeros(apps, np.bool_)
    is_cut_short = np.zeros(apps, np.bool_)
    by_events = np.zeros(2, np.int64)
    usages = []
    timeline = experiment.draw_timeline(rng)
    for part in experiment.parts(timeline, rng, apart=not engine.logs_requests):
        streams = stream_table(part)
        streams = streams._replace(row=streams.app)
        ledger = Ledger(part)
        for batch in engine.simulate(part, ledger, rng):
            counter.add(batch, streams)
        has_turned_away[part.app_of_run[ledger.has_turned_away]] = True
        is_cut_short[part.app_of_run[ledger.is_cut_short]] = True
        by_events += (int(part.needs_events.sum()), len(part.runs))
        usages.append(usage_per_ms(deployed.whole.plan, part, ledger))
    return SlotTotals(
        counts=counter.counts,
        response_sums=counter.response_sums,
        has_turned_away=has_turned_away,
        is_cut_short=is_cut_short,
        by_events=by_events,
        usage=np.sum(usages, axis=0),
        node_up=shares_powered(deployed.hosting_spans, timeline, float(slot_ends[-1])),
    )
