"""The distribution of each request's response time, where apps call services.

Each replica is an M/G/c queue for the mix of work that reaches it, and the times at different
replicas are taken to be independent. A visit's time is then its wait, its service, its delay and
its steps, added up on a lattice. Timeouts make retries, and retries make load, so the whole is
worked out again until the load settles.
"""

import math
from collections import OrderedDict
from functools import reduce
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.link_waiting import LinkWaiting, waiting_at
from edgesim.analytic.queues.law_tables import UTILISATIONS, WAIT_SHARES, corners_of, tabled_laws
from edgesim.analytic.queues.many_cores import wait_factor_and_shape
from edgesim.analytic.services import combining, lattice
from edgesim.analytic.services.end_to_end import EndToEnd
from edgesim.analytic.services.lattice import MIDPOINTS, NO_TIME, POINTS, Time, added, mixed
from edgesim.analytic.services.sketch import Sketch, fill, sketch_of, waiting_with
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.call_loads import Split, ends_of, spread_load
from edgesim.model.constraints import is_stable
from edgesim.model.links import Crossings, crossings_of, directions_of_flows, links_can_queue
from edgesim.model.problem import call_graph, network_delays, work_laws
from edgesim.model.work import WorkLaw

_DEVIATIONS = 16
"""A lattice reaches so many standard deviations beyond the mean."""
_BEYOND = 2e-4
"""If a larger share of an app's requests lies beyond it even so, it is made longer."""
_LONGER = 4
_MOST_ROUNDS = 30
_SETTLED = 1e-4
_STORM_TRIGGER = 1e-9
"""Where fewer tries than this time out, nothing sets a storm off."""
_FEW_FAIL = 0.01
"""Where more tries fail, timeouts cut the long waits, and calls are taken to be independent."""
_KEPT = 8
"""The solutions that are remembered. A report asks about one plan many times."""


class SolvedCalls(NamedTuple):
    """All that the formula finds for one plan under one load."""

    responses: EndToEnd
    load: FloatArray
    stay: FloatArray
    """These two are by row and node: the visits per ms, and their mean wait and service."""
    visits: FloatArray
    """By operation and node, per ms."""
    split: Split
    entry_route: FloatArray
    entry_waiting: FloatArray
    """These two are a call's mean time on links, by entry of the split."""
    links: LinkWaiting
    storms: BoolArray
    """By row and node: the replicas that retries overload for good, once they fall behind."""
    may_storm: BoolArray
    """The same, and those that only a failure would make fall behind."""
    surge: FloatArray
    """By row and node: the MI/ms that come while every caller uses all the tries it may."""

    def of_flows(self, by_entry: FloatArray, real: Plan) -> FloatArray:
        """Pick the values of some flows, each of which is an entry."""
        shape = (*self.load.shape, self.load.shape[1])
        keys = np.ravel_multi_index((*ends_of(self.split), self.split.target), shape)
        wanted = np.ravel_multi_index((real.flow_app, real.flow_source, real.flow_target), shape)
        order = np.argsort(keys)
        return np.asarray(by_entry[order[np.searchsorted(keys, wanted, sorter=order)]])


_solved: OrderedDict[Any, tuple[Problem, Plan, SolvedCalls]] = OrderedDict()
_lock = Lock()


def solve_calls(
    problem: Problem, plan: Plan, load: FloatArray | None = None, as_planned: bool = False
) -> SolvedCalls:
    """Apply the formula, at the planned load or at the users' `load` by app and node.

    `as_planned` leaves out the waiting on links and any overload by retries, as objectives do.
    """
    load = problem.planned_load if load is None else load
    calls = call_graph(problem).call_table
    as_planned &= links_can_queue(problem) or bool(calls["retries"].any())
    key = id(problem), id(plan), load.tobytes(), as_planned
    with _lock:
        if key not in _solved:
            # The two objects are kept with it, so that no other can get their ids.
            _solved[key] = problem, plan, _Formula(problem, plan, load, as_planned).solve()
            if len(_solved) > _KEPT:
                _solved.popitem(last=False)
        return _solved[key][2]


class _Wait(NamedTuple):
    """Some wait, and those that do take `mean` ms on average."""

    share: float
    mean: float
    quantiles: FloatArray | None = None
    """At `WAIT_SHARES`, over the mean. None for an exponential wait."""

    def on_lattice(self, step: float) -> Time:
        if not self.share:
            return NO_TIME
        if math.isinf(self.mean):
            return lattice.ENDLESS
        mean = self.mean / step
        if self.quantiles is None:
            above = lattice.by_law(None, mean).above
        else:
            above = np.interp(MIDPOINTS / mean, self.quantiles, WAIT_SHARES, right=0.0)
        return lattice.from_shares_above(self.share * above, self.share * mean)


class _Formula:
    """The network of queues under one plan, for one load."""

    def __init__(self, problem: Problem, plan: Plan, load: FloatArray, as_planned: bool) -> None:
        self.problem = problem
        self.graph = call_graph(problem)
        self.sketch: Sketch = sketch_of(problem, plan, load)
        self._plan = plan
        self._load = load
        self._as_planned = as_planned
        split = self.sketch.split
        self._rows, self._sources = ends_of(split)
        self.routes = network_delays(problem, self._rows, self._sources, split.target)
        self._storms = np.zeros(plan.replicas.shape, np.bool_)
        self.tries = np.ones(self.sketch.tries.shape)
        self.fails = np.zeros(self.sketch.tries.shape)
        """These two are by call and node, as the last round found them."""

    def solve(self) -> SolvedCalls:
        solved = self._solve_once()
        for _ in range(_MOST_ROUNDS):
            if np.allclose(self.tries, self.sketch.tries, _SETTLED, 0):
                break
            self.sketch.tries[:] = self.tries
            before, solved = solved, self._solve_once()
            if self._as_planned and np.isinf(solved.responses.means).any():
                return before
        if self._as_planned:
            return solved
        surge, may_storm, is_set_off = self._find_storms()
        self._storms = may_storm & is_set_off
        solved = self._solve_once() if self._storms.any() else solved
        return solved._replace(may_storm=may_storm, surge=surge)

    def _solve_once(self) -> SolvedCalls:
        sketch = self.sketch
        fill(sketch, np.arange(len(sketch.operations)))
        loads = spread_load(self.problem, sketch.split, self._load, sketch.tries)
        self.links = self._link_waiting(np.concatenate([loads.entries, loads.returning]))
        stay = np.zeros(self._storms.shape)
        for row, node in np.argwhere(self._plan.replicas).tolist():
            wait = self.wait_at(row, node)
            replica = sketch.replicas[row, node]
            work = self.problem.apps.work[row]
            behind = 0.0
            if replica["rate"]:
                work = replica["offered"] / replica["rate"]
                behind = replica["behind"] / replica["rate"]
            if work:
                service = (work * replica["servers"] + behind) / replica["cpu"]
                stay[row, node] = wait.share * wait.mean + service
        usual = self.graph.is_answered[self._rows].astype(np.float64)
        returning = np.divide(
            loads.returning, loads.entries, out=usual.copy(), where=loads.entries > 0
        )
        there, back = np.split(self.links.by_flow, 2)
        return SolvedCalls(
            responses=self._responses(),
            load=sketch.replicas["rate"].copy(),
            stay=stay,
            visits=loads.visits,
            split=sketch.split,
            entry_route=self.routes * (1 + returning) / (1 + usual),
            entry_waiting=there + returning * np.where(returning > 0, back, 0.0),
            links=self.links,
            storms=self._storms,
            may_storm=self._storms,
            surge=sketch.replicas["offered"].copy(),
        )

    def _link_waiting(self, rates: FloatArray) -> LinkWaiting:
        """With a flow of messages for each entry's calls, and then one for each's responses."""
        entries = len(self.routes)
        flow = direction = np.empty(0, np.int64)
        if links_can_queue(self.problem) and not self._as_planned:
            used = np.flatnonzero(rates[:entries])
            ends = self._rows[used], self._sources[used], self.sketch.split.target[used]
            calls = Plan(self._plan.replicas, *ends, rates[used], self._plan.headroom)
            flow, direction = directions_of_flows(self.problem, calls)
            flow = used[flow]
        crossed = crossings_of(self.problem, self._rows, flow, direction)
        crossed.flow[len(crossed.flow) // 2 :] += entries
        is_sent = rates[crossed.flow] > 0
        return waiting_at(self.problem, Crossings._make(each[is_sent] for each in crossed), rates)

    def wait_at(self, row: int, node: int, lanes: float = 1.0, rounds: float = 1.0) -> _Wait:
        """Of any visit; or of a call with more lanes than is usual there, in its later rounds."""
        replica = self.sketch.replicas[row, node : node + 1].copy().view(np.recarray)[0]
        more = max(2 * (lanes - 1) * replica.offered - replica.company, 0.0) * (1 - 1 / rounds) ** 2
        if more:
            replica.company += more
            replica.squares += more * replica.offered / replica.rate
        share, wait = waiting_with(replica, replica.cpu, replica.servers)
        if self._storms[row, node]:
            return _Wait(1.0, math.inf)
        law = work_laws(self.problem)[row]
        if law.is_exponential or not 0 < wait < math.inf:
            return _Wait(share, wait)
        _, tables = tabled_laws((law,))
        factor, shape = wait_factor_and_shape(
            tables, 0, replica.offered / replica.cpu, replica.servers
        )
        quantiles = [np.interp(shape, UTILISATIONS, column) for column in tables.waits[0].T]
        # With several cores, the law counts for less than the sketch supposes.
        on_one_core = wait_factor_and_shape(tables, 0, 0.5, 1)[0]
        return _Wait(share, wait * factor / on_one_core, np.array(quantiles))

    def _responses(self) -> EndToEnd:
        apps = self.problem.apps
        app, source = np.nonzero(self._load[: self.graph.apps])
        times: list[Time] = []
        steps = np.zeros(len(app))
        for one in np.unique(app).tolist():
            step, its_times = self._times_of_app(one, source[app == one])
            steps[app == one] = step
            times += its_times
        above = np.empty(len(times), object)
        for row, time in enumerate(times):
            above[row] = time.above
        means, on_routes, on_links, answered, longest = np.reshape(
            [t[1:] for t in times], (-1, 5)
        ).T
        return EndToEnd(
            app=app,
            rate=self._load[app, source],
            deadline=apps.deadline[app],
            level=apps.percentile[app],
            network=on_routes * steps,
            waiting=on_links * steps,
            source=source,
            means=means * steps,
            answered=answered,
            step=steps,
            longest=longest * steps,
            above=above,
        )

    def _times_of_app(self, app: int, sources: IntArray) -> tuple[float, list[Time]]:
        """The step of a lattice that holds its requests, and their times from each source."""
        rough = self.sketch.visits[app, sources]
        deadline = self.problem.apps.deadline[app]
        span = float((rough["mean"] + _DEVIATIONS * np.sqrt(rough["variance"])).max()) * 1.01
        if not span or rough["flowing"].min() == 0 or span < deadline < _LONGER * span:
            span = max(span, 1.01 * deadline)
        beyond = min(_BEYOND, np.nan_to_num((1 - self.problem.apps.percentile[app]) / 2, nan=1.0))
        for _ in range(_MOST_ROUNDS):
            walk = _Walk(self, span / POINTS)
            times = [walk.after_service(app, source) for source in sources.tolist()]
            if all(time.above[-1] <= beyond or math.isinf(time.mean) for time in times):
                break
            span *= _LONGER
        return walk.step, times

    def _find_storms(self) -> tuple[FloatArray, BoolArray, BoolArray]:
        """The surge, the replicas that it would swamp for good, and where chance can start it.

        A replica is swamped too if a link to it is. Only one whose slowness makes a call time out
        keeps a storm going.
        """
        graph = self.graph
        split = self.sketch.split
        work = graph.operation_table["work"][:, np.newaxis]
        calm = spread_load(self.problem, split, self._load)
        stormy = spread_load(self.problem, split, self._load, graph.most_tries[:, np.newaxis])
        surge = graph.by_row(stormy.visits * work)
        is_swamped = (surge > 0) & ~is_stable(surge, self.sketch.replicas["cpu"])
        if (graph.most_tries > 1).any():
            links = self._link_waiting(np.concatenate([stormy.entries, stormy.returning]))
            is_blocked = np.isinf(links.by_flow).reshape(2, -1).any(axis=0)
            is_swamped[self._rows[is_blocked], split.target[is_blocked]] = True
        is_raised = graph.by_row(stormy.visits) > graph.by_row(calm.visits)
        has_timeout = np.isfinite(graph.call_table["timeout"])
        times_out = has_timeout & (self.fails.max(axis=1) > _STORM_TRIGGER)
        return surge, is_swamped & is_raised & self._within(has_timeout), self._within(times_out)

    def _within(self, is_chosen: BoolArray) -> BoolArray:
        """By row, as a column: whether some calls wait for it."""
        graph = self.graph
        is_within = np.zeros(len(graph.operations))
        for call, chosen in zip(graph.call_table, is_chosen, strict=True):
            if chosen or (is_within[call["caller"]] and call["is_awaited"]):
                is_within[call["operation"]] = 1.0
        return graph.by_row(is_within)[:, np.newaxis] > 0


class _Walk:
    """A walk down the calls of one app, on one lattice. It notes the tries of each call."""

    def __init__(self, formula: _Formula, step: float) -> None:
        self._formula = formula
        self._sketch = formula.sketch
        self.step = step
        self._after: dict[tuple[int, int], Time] = {}

    def _by_law(self, law: WorkLaw, mean: float) -> Time:
        if mean and not law.variance:
            return lattice.constant(mean / self.step)
        return lattice.by_law(None if law.is_exponential else corners_of(law), mean / self.step)

    def after_service(self, number: int, node: int) -> Time:
        """The time of an operation's delay and calls."""
        if (number, node) in self._after:
            return self._after[number, node]
        operation = self._formula.graph.operations[number]
        time = self._by_law(operation.delay_law, operation.delay)
        first = self._sketch.operations[number]["first_call"]
        replica = self._sketch.replicas[operation.row, node]
        is_swamped = operation.work and replica["offered"] > replica["cpu"]
        served = replica["cpu"] / replica["offered"] if is_swamped else 1.0
        for step in operation.steps:
            calls = range(first, first + len(step))
            time = added(time, self._step(calls, node, served * time.answered))
            first += len(step)
        self._after[number, node] = time
        return time

    def _step(self, calls: range, node: int, reached: float) -> Time:
        """`reached` is the share of visits that have not failed before it."""
        times = []
        utilisations = []
        for k in calls:
            call = self._sketch.calls[k]
            self._formula.tries[k, node] = reached
            if not call["count"]:
                continue
            time = self._call(k, node)
            if call["is_awaited"]:
                times.append(time)
                utilisations.append(self._utilisation_by(call, node))
        return combining.slowest(times, float(np.mean(utilisations))) if times else NO_TIME

    def _entries(self, call: Any, node: int) -> range:
        split = self._sketch.split
        return range(split.first[call["row"], node], split.end[call["row"], node])

    def _utilisation_by(self, call: Any, node: int) -> float:
        """How busy the calls of this caller, from all its nodes, keep their replicas."""
        split = self._sketch.split
        work = self._sketch.operations[call["operation"]]["work"]
        if not work:
            return 0.0
        sent = self._sketch.visits["load"][call["caller"]].sum() * call["count"]
        received = self._sketch.visits["load"][call["operation"]]
        entries = self._entries(call, node)
        targets = split.target[entries]
        busy = received[targets] * work / self._sketch.replicas["cpu"][call["row"], targets]
        return min(float(split.share[entries] @ busy) * sent / (received.sum() or 1.0), 1.0)

    def _call(self, k: int, node: int) -> Time:
        """All its repeats."""
        call = self._sketch.calls[k]
        visits = [self._visit(k, entry) for entry in self._entries(call, node)]
        one_try = mixed([visit.whole for visit in visits], [visit.share for visit in visits])
        alike = combining.likeness_of_tries(call, visits, self.step)
        one, tries, self._formula.fails[k, node] = combining.with_retries(
            call, one_try, self.step, alike
        )
        whole, part = divmod(float(call["count"]), 1)
        if call["count"] > call["parallel"] and one.answered < 1:  # none is begun after a failure
            later = one.answered ** np.arange(1, int(whole) - call["parallel"] + 2)
            tries *= (call["parallel"] + later[:-1].sum() + part * later[-1]) / call["count"]
        self._formula.tries[k, node] *= tries
        if not call["is_awaited"]:
            return NO_TIME

        def repeats(count: int) -> Time:
            if count > call["parallel"] and self._formula.fails[k, node] < _FEW_FAIL:
                time = combining.in_rounds(visits, count, int(call["parallel"]))
                return time._replace(answered=one.answered**count)
            if call["parallel"] == 1 or count <= 1:
                return lattice.repeated(one, count)
            time = combining.all_at_once(visits, count)
            if math.isfinite(call["timeout"]) and count <= call["parallel"] and not call["retries"]:
                time = lattice.within(time, call["timeout"] / self.step)
            elif count > call["parallel"] or one is not one_try:
                in_lanes = combining.in_lanes(one, count, min(call["parallel"], count))
                time = max(in_lanes, time, key=lambda each: each.mean)
                time = time._replace(answered=one.answered**count)
            return time

        if not part:
            return repeats(int(whole))
        return mixed([repeats(int(whole)), repeats(int(whole) + 1)], [1 - part, part])

    def _visit(self, k: int, entry: int) -> combining.Visit:
        formula = self._formula
        call = self._sketch.calls[k]
        operation = formula.graph.operations[call["operation"]]
        target = int(self._sketch.split.target[entry])
        replica = self._sketch.replicas[operation.row, target]
        share = float(self._sketch.split.share[entry])
        wait = service = NO_TIME
        if operation.work:
            lanes = 1 + (call["parallel"] - 1) * share
            rounds = max(call["count"] / call["parallel"], 1.0)
            wait = formula.wait_at(operation.row, target, lanes, rounds).on_lattice(self.step)
            mean = operation.work * replica["servers"] / replica["cpu"]
            service = self._by_law(operation.work_law, mean)
        route = formula.routes[entry] * self._sketch.route_share[k] / self.step
        before = lattice.constant(route)._replace(on_routes=route)
        ways = [entry, entry + len(formula.routes)][: 1 + int(call["returns"])]
        before = reduce(added, map(self._waiting_on_links, ways), before)
        after = self.after_service(int(call["operation"]), target)
        memory = float(replica["memory"]) / self.step
        return combining.Visit(before, wait, service, after, int(replica["servers"]), share, memory)

    def _waiting_on_links(self, flow: int) -> Time:
        """Some wait for an exponential time, which gives the right mean and variance if it can."""
        mean = self._formula.links.by_flow[flow]
        if not mean:
            return NO_TIME
        share = 1.0
        if math.isfinite(mean):
            share = min(2 * mean**2 / self._formula.links.square_by_flow[flow], 1.0)
        time = _Wait(share, mean / share).on_lattice(self.step)
        return time._replace(on_links=time.mean)
