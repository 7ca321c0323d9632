"""The queue model of real servers: a request runs on one core, and a replica is an M/G/c queue.

More cores shorten the wait and never the work. So a deadline is *in reach* only if the route and
the work alone leave some of it over.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.queues.interface import EXPONENTIAL, Queue, mean_time
from edgesim.analytic.queues.inverses import MEAN, bare_binding_time, least_cores, percentile_of
from edgesim.analytic.queues.law_tables import LawTables, tabled_laws
from edgesim.analytic.queues.many_cores import queue_of, share_staying_longer
from edgesim.analytic.queues.memo import Memo, empty_memo, hash_of, recall, remember
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.compiled import not_inlined, with_formulas
from edgesim.model import Problem
from edgesim.model.allocation import cores_for, round_up_cores
from edgesim.model.frozen import read_only
from edgesim.model.problem import ROUNDING, work_laws
from edgesim.model.work import WorkLaw

OUT_OF_REACH = 1.05
"""Where the deadline is out of reach, a replica is sized for this many times the work alone.
Without such a floor it would buy cores that gain next to nothing."""
_MARGIN = 1 + 1e-7
"""Replicas are sized to be this much quicker than they must. Otherwise constant work could take
exactly the deadline, and rounding errors would decide whether it is late."""
_SHARE = 1.0
_PERCENTILE = 2.0
_CORES = 3.0
"""These three tell the kinds of question in the memo apart."""

_APP = np.dtype(
    [
        ("work", "f8"),
        ("deadline", "f8"),
        ("law", "i8"),
        ("late_share", "f8"),  # what its percentile allows, or `MEAN`
        ("bare_work", "f8"),  # the mean or that percentile of its work, in MI
        ("cores", "f8"),  # the size of all its replicas, or NaN
    ]
)


@with_formulas
class RealServers(NamedTuple):
    """The `QueueModel` of real servers. Its methods take single numbers, and run in kernels."""

    apps: Any
    """A record for each."""
    is_sized: BoolArray
    core_speed: FloatArray
    tables: LawTables
    memo: Memo

    def queue_at(self, app: Any, node: Any, load: Any, cpu: Any) -> Queue:
        speed = self.core_speed[node]
        core_time = self.apps[app].work / speed
        cores = round_up_cores(cpu / speed)
        return queue_of(self.tables, self.apps[app].law, load * core_time, cores, core_time)

    def best_queue(self, app: Any, mean: Any) -> Queue:
        return Queue(self.apps[app].law, mean, 0.0, 0.0, 0.0)

    def share_slower(self, queue: Queue, time: Any, route: Any) -> Any:
        if queue.law == EXPONENTIAL or queue.share_that_waits == 0:  # quicker than the memo
            return share_staying_longer(self.tables, queue, time - route)
        return _recall_share(self.tables, self.memo, queue, time - route)

    def binding_time(self, app: Any, queue: Queue) -> Any:
        late_share = self.apps[app].late_share
        if late_share == MEAN or not math.isfinite(queue.service):
            return mean_time(queue)
        return _recall_percentile(self.tables, self.memo, queue, late_share)

    def bare_time(self, app: Any, node: Any) -> Any:
        return self.apps[app].bare_work / self.core_speed[node]

    def longest_route(self, app: Any, node: Any) -> Any:
        return self.apps[app].deadline - self.bare_time(app, node)

    def can_meet(self, app: Any, node: Any, route: Any, threshold: Any) -> Any:
        spare = threshold - (OUT_OF_REACH * _MARGIN - 1) * self.bare_time(app, node)
        return route <= self.longest_route(app, node) + max(spare, 0.0)

    def cpu_to_meet(self, app: Any, node: Any, load: Any, route: Any, threshold: Any) -> Any:
        record = self.apps[app]
        speed = self.core_speed[node]
        bare_time = self.bare_time(app, node)
        slack = (record.deadline + threshold - route) / _MARGIN
        if route > self.longest_route(app, node):
            slack = max(slack, OUT_OF_REACH * bare_time)
        # At just the work's own time, only constant work is ever on time.
        slack = max(slack, bare_time * (1 + ROUNDING))
        core_time = record.work / speed
        offered = load * core_time
        return speed * _recall_cores(self.tables, self.memo, record, offered, slack / core_time)

    def beyond_demand(
        self, app: Any, node: Any, load: Any, demand: Any, route: Any, threshold: Any
    ) -> Any:
        if self.is_sized[app]:
            # A standby has no flows, and is sized for a lone request from its own node.
            return self.cpu_to_meet(app, node, load, max(route, 0.0), threshold) - demand
        speed = self.core_speed[node]
        return speed * cores_for(demand, speed, self.apps[app].cores) - demand


@not_inlined
def _recall_share(tables: LawTables, memo: Memo, queue: Queue, time: float) -> Any:
    """The queue's `share_staying_longer`, from the memo if it is there."""
    law, service, share_that_waits, wait, shape = queue
    key = hash_of((_SHARE, float(law), time, service, share_that_waits, wait, shape))
    share = recall(memo, key)
    if math.isnan(share):
        share = share_staying_longer(tables, queue, time)
        remember(memo, key, share)
    return share


@not_inlined
def _recall_percentile(tables: LawTables, memo: Memo, queue: Queue, late_share: float) -> Any:
    """`percentile_of` the queue, from the memo if it is there."""
    law, service, share_that_waits, wait, shape = queue
    key = hash_of((_PERCENTILE, float(law), late_share, service, share_that_waits, wait, shape))
    time = recall(memo, key)
    if math.isnan(time):
        time = percentile_of(tables, queue, late_share)
        remember(memo, key, time)
    return time


@not_inlined
def _recall_cores(tables: LawTables, memo: Memo, app: Any, offered: float, time: float) -> Any:
    """The app's `least_cores`, from the memo if they are there."""
    key = hash_of((_CORES, float(app.law), app.late_share, offered, time))
    cores = recall(memo, key)
    if math.isnan(cores):
        cores = least_cores(tables, app.law, app.late_share, offered, time)
        remember(memo, key, cores)
    return cores


def real_servers(problem: Problem) -> RealServers:
    """The model of a problem's replicas. Those of no fixed size are sized for their deadline."""
    apps = problem.apps
    late_shares = np.where(apps.has_percentile, 1 - apps.percentile, MEAN)
    records, tables, memo = _prepare_laws(work_laws(problem), tuple(late_shares.tolist()))
    records = records.copy()
    records["work"] = apps.work
    records["bare_work"] *= apps.work
    records["deadline"] = apps.deadline
    records["cores"] = apps.cores
    return RealServers(
        records, read_only(~apps.has_fixed_size), problem.nodes.core_speed, tables, memo
    )


@lru_cache(maxsize=4)
def _prepare_laws(
    laws: tuple[WorkLaw, ...], late_shares: tuple[float, ...]
) -> tuple[Any, LawTables, Memo]:
    """The part of the model that is slow to make, and that the slots of a run have in common."""
    rows, tables = tabled_laws(laws)
    records = np.zeros(len(laws), _APP)
    for record, row, late_share in zip(records, rows.tolist(), late_shares, strict=True):
        record["law"] = row
        record["late_share"] = late_share
        record["bare_work"] = bare_binding_time(tables, row, late_share)
    return records, tables, empty_memo()
