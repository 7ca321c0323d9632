"""From the choices on a board to a cluster's flows, sizes and scores."""

from edgesim.analytic.services.failures import weigh_failures
from edgesim.analytic.services.sketch import Sketch, places_of
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel
from edgesim.core.references import by_reference
from edgesim.placement.services.board import Board
from edgesim.placement.services.routing import route_cluster
from edgesim.placement.services.scoring import score_cluster, total_scores
from edgesim.placement.services.sizing import size_cluster

NOBODY = -1


@kernel
def settle(
    given_sketch: Sketch, given_board: Board, clusters: IntArray, reroutes: bool, effort: int
) -> int:
    """Settle some clusters in turn, each in the room that all others leave.

    Returns one that found no room, or `NOBODY`.
    """
    sketch = by_reference(given_sketch)
    board = by_reference(given_board)
    for cluster in clusters:
        members = board.members[board.first_member[cluster] : board.first_member[cluster + 1]]
        if reroutes:
            _find_room(board, cluster)
            if not route_cluster(sketch, board, members):
                return int(cluster)
        _find_room(board, cluster)
        size_cluster(sketch, board, members, effort)
        if board.weighs_failures:
            _note_targets(sketch, board, members)
            weigh_failures(given_sketch, members, board.odds, board.usual_targets, board.factors)
        count_usage(board, cluster, -1.0)
        score_cluster(sketch, board, members, cluster)
        count_usage(board, cluster, 1.0)
    return NOBODY


@kernel
def add_up(board: Board, totals: FloatArray) -> None:
    """`total_scores`, for Python."""
    total_scores(by_reference(board), totals)


@inlined
def count_usage(board: Board, cluster: int, sign: float) -> None:
    """Add a cluster's usage to the total, or take it off."""
    for column in range(len(board.total_usage)):
        board.total_usage[column] += sign * board.usage[cluster, column]


@inlined
def _find_room(board: Board, cluster: int) -> None:
    resources = board.room.shape[1]
    for node in range(len(board.room)):
        for resource in range(resources):
            column = node * resources + resource
            of_others = board.total_usage[column] - board.usage[cluster, column]
            room = board.capacity[node, resource] * (1 + 1e-11) - of_others
            board.room[node, resource] = max(room, 0.0)


@inlined
def _note_targets(sketch: Sketch, board: Board, members: IntArray) -> None:
    split = sketch.split
    for number in members:
        operation = sketch.operations[number]
        for call in sketch.calls[operation.first_call : operation.end_call]:
            for node in places_of(sketch, number):
                for entry in range(split.first[call.row, node], split.end[call.row, node]):
                    board.usual_targets[entry] = split.target[entry]
