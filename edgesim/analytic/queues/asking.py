"""Finding a problem's queue model, and asking it about many replicas at once.

Each function takes arrays or numbers, which are broadcast together, and is the `QueueModel`'s
method of nearly the same name. The paper's formulas take arrays as they are. Those of real servers
run in a kernel's loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from edgesim.analytic.queues.interface import Queue, QueueModel
from edgesim.analytic.queues.paper_servers import PaperServers, paper_servers
from edgesim.analytic.queues.real_servers import RealServers, real_servers
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel
from edgesim.model import Plan, Problem
from edgesim.model.allocation import served_at_once
from edgesim.model.frozen import read_only
from edgesim.model.problem import work_laws

_FIELDS = len(Queue._fields)


def queue_model(problem: Problem) -> QueueModel:
    """The model of the problem's replicas."""
    return real_servers(problem) if problem.has_real_servers else paper_servers(problem)


def sized_only_for(model: QueueModel, apps: BoolArray) -> QueueModel:
    """The same model, in which no other apps' replicas are sized for their deadline."""
    assert isinstance(model, PaperServers | RealServers)
    return model._replace(is_sized=read_only(model.is_sized & apps))


def is_approximated(problem: Problem, plan: Plan) -> BoolArray:
    """By app: whether it has a queue with several cores and work that is not exponential."""
    is_exponential = np.array([law.is_exponential for law in work_laws(problem)])
    has_several_cores = (served_at_once(problem, plan) > 1) & (plan.load > 0)
    return np.asarray(has_several_cores.any(axis=1) & ~is_exponential)


def queues_at(model: QueueModel, app: Any, node: Any, load: Any, cpu: Any) -> Queue:
    """The queues of replicas, as one `Queue` of arrays."""
    if isinstance(model, RealServers):
        return Queue._make(_ask_each(_queues_at, model, (app, node, load, cpu), _FIELDS))
    with np.errstate(divide="ignore"):  # a replica may be overloaded
        return as_arrays(model.queue_at(app, node, load, cpu))


def best_queues(model: QueueModel, app: Any, mean: Any) -> Queue:
    """Queues that are as quick as any of the apps' can be, if none has a lower `mean` time."""
    if isinstance(model, RealServers):
        return as_arrays(Queue(model.apps["law"][app], mean, 0.0, 0.0, 0.0))
    return as_arrays(model.best_queue(app, mean))


def shares_slower(model: QueueModel, queues: Queue, time: Any, route: Any) -> FloatArray:
    """The share of each flow's requests whose response takes longer than `time`."""
    if isinstance(model, RealServers):
        return np.asarray(_ask_each(_shares_slower, model, (*queues, time, route))[0])
    return np.asarray(model.share_slower(queues, time, route))


def binding_times(model: QueueModel, app: Any, queues: Queue) -> FloatArray:
    """The time in each queue that its app's deadline binds."""
    if isinstance(model, RealServers):
        return np.asarray(_ask_each(_binding_times, model, (*queues, app))[0])
    return np.asarray(model.binding_time(app, queues))


def bare_times(model: QueueModel, app: Any, node: Any) -> FloatArray:
    """The binding time of each app's work alone, on a node."""
    if isinstance(model, RealServers):
        return np.asarray(model.apps["bare_work"][app] / model.core_speed[node])
    return np.zeros(np.broadcast(app, node).shape)


def quickest_bare_times(problem: Problem) -> FloatArray:
    """By app: the least of `bare_times` on the nodes where it may run."""
    apps = np.arange(len(problem.apps))
    return bare_times(queue_model(problem), apps, quickest_nodes(problem))


def quickest_nodes(problem: Problem) -> IntArray:
    """By app: a node with the quickest cores, of those where it may run."""
    speeds = np.where(problem.apps.may_run_on, problem.nodes.core_speed, 0.0)
    return np.asarray(speeds.argmax(axis=1))


def longest_routes_to(model: QueueModel, app: Any, node: Any) -> FloatArray:
    """The longest route to each replica over which headroom can meet the deadline."""
    if isinstance(model, RealServers):
        return np.asarray(_ask_each(_longest_routes_to, model, (app, node))[0])
    return np.asarray(model.longest_route(app, node))


def cpus_to_meet(
    model: QueueModel, app: Any, node: Any, load: Any, route: Any, threshold: Any
) -> FloatArray:
    """The least CPU that keeps each flow within `threshold`."""
    if isinstance(model, RealServers):
        return np.asarray(_ask_each(_cpus_to_meet, model, (app, node, load, route, threshold))[0])
    return np.asarray(model.cpu_to_meet(app, node, load, route, threshold))


def as_arrays(queues: Queue) -> Queue:
    """The queues with all their fields in one shape."""
    return Queue._make(np.broadcast_arrays(*queues))


def queues_among(queues: Queue, rows: Any) -> Queue:
    """Some of many queues."""
    return Queue._make(field[rows] for field in queues)


def _ask_each(
    loop: Callable[[RealServers, FloatArray, FloatArray], None],
    model: RealServers,
    arguments: tuple[Any, ...],
    answers: int = 1,
) -> FloatArray:
    """Run a kernel on a table with a column for each argument. The answers are the first axis."""
    columns = np.broadcast_arrays(*arguments)
    table = np.stack(columns, axis=-1).reshape(-1, len(columns)).astype(np.float64, order="C")
    out = np.empty((answers, len(table)))
    loop(model, table, out)
    return out.reshape(answers, *columns[0].shape)


@inlined
def _queue_in(row: FloatArray) -> Queue:
    """The queue whose fields a row begins with."""
    return Queue(int(row[0]), row[1], row[2], row[3], row[4])


@kernel
def _queues_at(model: RealServers, table: FloatArray, out: FloatArray) -> None:
    for k, (app, node, load, cpu) in enumerate(table):
        queue = model.queue_at(int(app), int(node), load, cpu)
        out[0, k], out[1, k], out[2, k], out[3, k], out[4, k] = queue


@kernel
def _shares_slower(model: RealServers, table: FloatArray, out: FloatArray) -> None:
    for k, row in enumerate(table):
        out[0, k] = model.share_slower(_queue_in(row), row[_FIELDS], row[_FIELDS + 1])


@kernel
def _binding_times(model: RealServers, table: FloatArray, out: FloatArray) -> None:
    for k, row in enumerate(table):
        out[0, k] = model.binding_time(int(row[_FIELDS]), _queue_in(row))


@kernel
def _longest_routes_to(model: RealServers, table: FloatArray, out: FloatArray) -> None:
    for k, (app, node) in enumerate(table):
        out[0, k] = model.longest_route(int(app), int(node))


@kernel
def _cpus_to_meet(model: RealServers, table: FloatArray, out: FloatArray) -> None:
    for k, (app, node, load, route, threshold) in enumerate(table):
        out[0, k] = model.cpu_to_meet(int(app), int(node), load, route, threshold)
