"""A cluster's objectives by the sketch, and what it holds of the nodes and links."""

import math
from typing import Any

from edgesim.analytic.objectives import replica_cost
from edgesim.analytic.services.failures import ON_TIME, SERVED
from edgesim.analytic.services.sketch import Sketch, binding_time, places_of, share_on_time
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.curves import curve_at
from edgesim.model.problem import CPU
from edgesim.model.routes import opposite
from edgesim.placement.services import board as goals
from edgesim.placement.services.board import Board


@not_inlined
def score_cluster(sketch: Sketch, board: Board, members: IntArray, cluster: int) -> None:
    """Fill in its rows of `scores` and `usage`. Shares and times are sums over requests per ms."""
    scores = board.scores[cluster]
    scores[:] = 0.0
    board.usage[cluster, :] = 0.0
    for number in members:
        operation = sketch.operations[number]
        if operation.is_entry:
            _score_app(sketch, board, members, number, scores)
        if operation.opens_row:
            for node in places_of(sketch, number):
                _score_replica(sketch, board, operation.row, node, cluster)
        if len(board.leaving):
            _load_links(sketch, board, number, board.usage[cluster, first_link_column(board) :])


@inlined
def first_link_column(board: Board) -> int:
    """In `Board.usage`."""
    return int(board.capacity.size + len(board.nodes))


@inlined
def _score_replica(sketch: Sketch, board: Board, row: int, node: int, cluster: int) -> None:
    replica = sketch.replicas[row, node]
    scores = board.scores[cluster]
    resources = board.capacity.shape[1]
    for resource in range(resources):
        held = (
            replica.cpu if resource == CPU else curve_at(board.demand, row, resource, replica.rate)
        )
        board.usage[cluster, node * resources + resource] += held
    board.usage[cluster, board.capacity.size + node] += 1
    headroom = replica.cpu - curve_at(board.demand, row, CPU, replica.rate)
    scores[goals.COST] += replica_cost(
        board.replica_cost, board.resource_cost, board.demand, row, node, replica.rate, headroom
    )
    scores[goals.ENERGY] += board.nodes[node].cpu_power * replica.cpu
    if replica.offered * board.rows[row].surge > replica.cpu:  # retries could swamp it for good
        scores[goals.EXCESS] += board.rows[row].shortest_deadline


@not_inlined
def _score_app(
    sketch: Sketch, board: Board, members: IntArray, app: int, scores: FloatArray
) -> None:
    record = board.rows[app]
    alone_up, others_up = _availability(sketch, board, members, app)
    scores[goals.UNAVAILABILITY] += 1 - alone_up * others_up
    if board.odds.unnoticed == 1 or not board.odds.is_random:
        others_up = 1.0  # a second replica is then of no use, or of no need
    load = 0.0
    failing = 0.0
    worst = 0.0
    excess = 0.0
    for source in places_of(sketch, app):
        visit = sketch.visits[app, source]
        bias = board.origins[app, source].bias
        violation = max(bias * binding_time(visit, record.score) - record.deadline, 0.0)
        violation += max(1 - visit.flowing - record.may_time_out, 0.0) * record.deadline
        worst = max(worst, violation)
        excess += visit.load * violation
        load += visit.load
        on_time = share_on_time(visit, record.deadline / bias)
        scores[goals.RESPONSE] += visit.load * visit.mean
        scores[goals.MISSED] += visit.load * (1 - on_time)
        factors = board.factors[app, source]
        failing += visit.load * (1 - on_time * factors[SERVED] * factors[ON_TIME] * others_up)
    if load == 0:
        return
    scores[goals.LATE_OR_LOST] += failing
    scores[goals.VIOLATION] = max(scores[goals.VIOLATION], worst)
    scores[goals.EXCESS] += worst + excess / load
    if math.isnan(record.target):
        scores[goals.SHORTFALL] += (worst + excess / load) / record.deadline
    else:
        scores[goals.SHORTFALL] += max(failing / load - (1 - record.target), 0.0)


@inlined
def _availability(sketch: Sketch, board: Board, members: IntArray, app: int) -> Any:
    """That of the services with one replica; and of the others, where equal hosts count once."""
    alone_up = 1.0
    others_up = 1.0
    for place, number in enumerate(members):
        row = sketch.operations[number].row
        if not (sketch.operations[number].opens_row and board.needs[app, row]):
            continue
        down = 1.0
        nodes_down = 1.0
        for node in places_of(sketch, number):
            down *= 1 - board.nodes[node].up * board.rows[row].software_up
            nodes_down *= 1 - board.nodes[node].up
        up = 1 - down
        if nodes_down < 1 and _has_earlier_twin(sketch, board, members[:place], app, row):
            up /= 1 - nodes_down
        if sketch.place_count[row] == 1:
            alone_up *= up
        else:
            others_up *= up
    return alone_up, others_up


@not_inlined
def _has_earlier_twin(sketch: Sketch, board: Board, earlier: IntArray, app: int, row: int) -> bool:
    hosts = sketch.places[row, : sketch.place_count[row]]
    for number in earlier:
        other = sketch.operations[number].row
        is_needed = sketch.operations[number].opens_row and board.needs[app, other]
        if is_needed and sketch.place_count[other] == len(hosts):
            shared = 0
            for node in hosts:
                for its_node in places_of(sketch, number):
                    shared += 1 if node == its_node else 0
            if shared == len(hosts):
                return True
    return False


@not_inlined
def _load_links(sketch: Sketch, board: Board, number: int, utilisation: FloatArray) -> None:
    split = sketch.split
    operation = sketch.operations[number]
    for call in sketch.calls[operation.first_call : operation.end_call]:
        record = board.rows[call.row]
        response_size = record.response_size if call.returns else 0.0
        for source in places_of(sketch, number):
            for entry in range(split.first[call.row, source], split.end[call.row, source]):
                rate = sketch.visits[number, source].load * call.count * split.share[entry]
                node = source
                while node != split.target[entry]:
                    direction = board.leaving[
                        sketch.routes.group[call.row], split.target[entry], node
                    ]
                    per_size = rate / board.bandwidth[direction]
                    utilisation[direction] += per_size * record.request_size
                    utilisation[opposite(direction)] += per_size * response_size
                    node = board.reached[direction]


@not_inlined
def total_scores(board: Board, totals: FloatArray) -> None:
    """Add up the scores of all clusters, with those that only the whole has."""
    totals[:] = 0.0
    worst = 0.0
    for scores in board.scores:
        worst = max(worst, scores[goals.VIOLATION])
        for goal in range(len(totals)):
            totals[goal] += scores[goal]
    totals[goals.VIOLATION] = worst
    for node in range(len(board.nodes)):
        if board.total_usage[board.capacity.size + node] > 0.5:
            totals[goals.ENERGY] += board.nodes[node].idle_power
    for utilisation in board.total_usage[first_link_column(board) :]:
        totals[goals.LINK_EXCESS] += max(utilisation - board.link_limit, 0.0)
