"""The length of a queue whose load follows an environment, and which its own failures empty.

With exponential work, the queue's length n and the environment's level form a Markov chain. While
all cores are busy, its probabilities are a sum of geometric *modes* zⁿφ (Mitrani and Chakka). With
Λ the levels' loads, Q the environment's generator, μ the rate of all cores and θ that of failures,

    φ (Λ + z (Q - Λ - μ - θ) + z² μ) = 0.

The environment is reversible, so this is a symmetric eigenproblem for the *decay* 1 - z. The
lengths at which a core is free, and any limit to the length, then give each mode its weight.

Other work is taken as exponential work in larger or smaller pieces, so that backlogs grow at the
same speed and vary as much. `stays` corrects for the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.failures.environment import Detail, Environment
from edgesim.analytic.failures.matrices import diagonalise, factorise, solve
from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import inlined, not_inlined

NO_LIMIT = 0
"""In place of a server's `limit`."""
_RAREST_FAILURES = 1e-13
"""Per service. Even a server that never fails gets these, or an overload would have no end."""
_LEAST_RATIO = 1e-300
"""Stands in for a z of 0, which has no logarithm."""


class Server(NamedTuple):
    """What serves a queue: a replica, or one direction of a link. Times are in ms."""

    law: int
    """The row of its work's law in the tables, or `EXPONENTIAL`."""
    residual: float
    """What is left of a service when a request arrives, in mean services: 1 if exponential."""
    cores: int
    service: float
    """The mean time of one."""
    failure_rate: float
    limit: int
    """The most requests that it holds."""


class Backlog(NamedTuple):
    """The space in which one queue after another is solved. The first three are the answer."""

    decay: FloatArray
    """By mode: 1 - z. The modes that grow with the length come last, and need a limit."""
    weight: FloatArray
    """By mode and level: its part of the chance that just one core is free, given the level.

    A growing mode has its part at the limit instead, where it is largest.
    """
    modes: Any
    """One element: how many there are."""
    tolerance: float
    matrix: FloatArray
    vectors: FloatArray
    system: FloatArray
    leaving: FloatArray
    """By two levels. This and the next two are as `_climb` leaves them."""
    time: FloatArray
    reached: FloatArray


def empty_backlog(detail: Detail) -> Backlog:
    """Space for the queues in environments of this size."""
    levels = detail.levels
    modes = 2 * levels
    return Backlog(
        decay=np.zeros(modes),
        weight=np.zeros((modes, levels)),
        modes=np.zeros(1, np.int64),
        tolerance=detail.tolerance,
        matrix=np.zeros((modes, modes)),
        vectors=np.zeros((modes, levels)),
        system=np.zeros((modes, modes + 1)),
        leaving=np.zeros((levels, levels)),
        time=np.zeros(levels),
        reached=np.zeros((2, levels)),
    )


@inlined
def piece_rate(server: Server) -> float:
    """μ: the exponential pieces of work that all cores together finish per ms."""
    return server.cores / (server.service * server.residual)


@inlined
def places_of(server: Server) -> int:
    """How many pieces of work can wait, at a server with a limit."""
    places = server.limit - server.cores
    return max(round(places / server.residual), 1) if places else 0


@inlined
def log_ratio(decay: float) -> float:
    """The logarithm of a mode's z."""
    return math.log1p(-decay) if decay < 1 else math.log(_LEAST_RATIO)


@inlined
def log_scale(server: Server, decay: float) -> float:
    """The logarithm of what a mode's weight is multiplied by where one core is free."""
    if decay >= 0 or server.limit == NO_LIMIT:
        return 0.0
    return -(places_of(server) + 1) * log_ratio(decay)


@inlined
def geometric_sum(log_first: float, log_step: float, count: float) -> float:
    """The sum of `count` terms, from the logarithms of the first and of their ratio."""
    if log_step == 0:
        return count * math.exp(log_first)
    if log_step > 0:  # from the other end, lest it overflow
        log_first += (count - 1) * log_step
        log_step = -log_step
    return math.exp(log_first) * math.expm1(count * log_step) / math.expm1(log_step)


@inlined
def chance_all_busy(server: Server, decay: float) -> float:
    """The chance that no core is free, for a mode of weight 1."""
    if server.limit == NO_LIMIT:
        return (1 - decay) / decay
    step = log_ratio(decay)
    return geometric_sum(log_scale(server, decay) + step, step, places_of(server) + 1)


@not_inlined
def solve_backlog(space: Backlog, environment: Environment, server: Server) -> None:
    """Find the modes of the server's queue, and their weights.

    Time is counted in services of all cores from here on, so that μ is 1.
    """
    count = environment.sizes[0].levels
    _set_eigenproblem(space, environment, server)
    diagonalise(space.matrix, space.vectors, 2 * count, space.tolerance)
    _pick_modes(space, environment, count if server.limit == NO_LIMIT else 2 * count)
    _climb(space, environment, server)
    _weigh_modes(space, environment, server)


@inlined
def _load(environment: Environment, server: Server, level: int) -> Any:
    return environment.levels[level].load * server.service / server.cores


@inlined
def _failure_rate(server: Server) -> float:
    return max(server.failure_rate / piece_rate(server), _RAREST_FAILURES)


@inlined
def _switching(environment: Environment, server: Server, i: int, j: int) -> Any:
    """The rate from level `i` to another."""
    return environment.flux[i, j] / (environment.levels[i].chance * piece_rate(server))


@inlined
def _set_eigenproblem(space: Backlog, environment: Environment, server: Server) -> None:
    """Fill in the `matrix` whose eigenvalues are the decays. Half of them are positive.

    With A = θ - Q made symmetric, and A = L Lᵀ, it is [[1 - Λ - A, L], [Lᵀ, 0]].
    """
    count = environment.sizes[0].levels
    levels = environment.levels
    matrix = space.matrix
    factor = space.leaving
    for i in range(count):
        factor[i, i] = _failure_rate(server)
        for j in range(count):
            if j != i:
                rate = _switching(environment, server, i, j)
                factor[i, i] += rate
                factor[i, j] = -rate * math.sqrt(levels[i].chance / levels[j].chance)
        for j in range(count):
            matrix[i, j] = -factor[i, j]
        matrix[i, i] += 1 - _load(environment, server, i)
    factorise(factor, count, _failure_rate(server))
    for i in range(count):
        for j in range(count):
            matrix[i, count + j] = matrix[count + j, i] = factor[i, j] if j <= i else 0.0
            matrix[count + i, count + j] = 0.0
            space.vectors[i, j] = 1.0 if i == j else 0.0
            space.vectors[count + i, j] = 0.0


@inlined
def _pick_modes(space: Backlog, environment: Environment, modes: int) -> None:
    """Put the largest eigenvalues in `decay`, and their φ in `weight`."""
    count = environment.sizes[0].levels
    levels = environment.levels
    matrix = space.matrix
    space.modes[0] = modes
    for mode in range(modes):
        largest = 0
        for k in range(2 * count):
            if matrix[k, k] > matrix[largest, largest]:
                largest = k
        space.decay[mode] = min(matrix[largest, largest], 1.0)
        matrix[largest, largest] = -np.inf
        for i in range(count):
            space.weight[mode, i] = space.vectors[largest, i] * math.sqrt(levels[i].chance)


@not_inlined
def _climb(space: Backlog, environment: Environment, server: Server) -> None:
    """Fold the shorter lengths, one by one, into that at which just one core is free.

    A failure starts the queue afresh, so only the chain up to the first failure matters. For the
    length reached, and by level:

    - `leaving` is minus the generator, with each visit to shorter lengths as one step;
    - `time` is the time that passes here and below, for each unit of time here;
    - `reached[0]` is the chance that an empty queue first gets here at that level.
    """
    count = environment.sizes[0].levels
    system = space.system
    for i in range(count):
        space.time[i] = 1.0
        space.reached[0, i] = environment.levels[i].chance
    for length in range(server.cores):
        falling = length / server.cores
        for i in range(count):
            # The diagonal is a sum of rates and no difference, so it stays precise.
            total = _load(environment, server, i) + _failure_rate(server) * space.time[i]
            for j in range(count):
                if j != i:
                    rate = _switching(environment, server, i, j)
                    if length:
                        rate += falling * system[i, count + j]
                    space.leaving[i, j] = -rate
                    total += rate
            space.leaving[i, i] = total
        if length < server.cores - 1:
            _grow_by_one(space, environment, server, length)


@inlined
def _grow_by_one(space: Backlog, environment: Environment, server: Server, length: int) -> None:
    """Work out at which level, and after what time, the queue first exceeds a length.

    The right half of `system` is left with the chances to go from each level to each.
    """
    count = environment.sizes[0].levels
    system = space.system
    for i in range(count):
        for j in range(count):
            system[i, j] = space.leaving[i, j]
            system[i, count + j] = _load(environment, server, i) if i == j else 0.0
        system[i, 2 * count] = space.time[i]
    solve(system, count, 2 * count + 1)
    for j in range(count):
        space.reached[1, j] = 0.0
        for i in range(count):
            space.reached[1, j] += space.reached[0, i] * system[i, count + j]
    for i in range(count):
        space.reached[0, i] = space.reached[1, i]
        space.time[i] = 1 + (length + 1) / server.cores * system[i, 2 * count]


@not_inlined
def _weigh_modes(space: Backlog, environment: Environment, server: Server) -> None:
    """Scale the modes so that the flows balance where one core is free, and at any limit.

    The first equation is the sum of all, which says that the chances add up to 1.
    """
    count = environment.sizes[0].levels
    modes = space.modes[0]
    system = space.system
    for mode in range(modes):
        _add_to_balances(space, environment, server, mode)
    for row in range(modes):
        system[row, modes] = 0.0
    for j in range(count):
        system[0, modes] += space.reached[0, j]
        if j:
            system[j, modes] = _failure_rate(server) * space.reached[0, j]
    solve(system, modes, modes + 1)
    for mode in range(modes):
        for i in range(count):
            space.weight[mode, i] *= system[mode, modes] / environment.levels[i].chance


@inlined
def _add_to_balances(space: Backlog, environment: Environment, server: Server, mode: int) -> None:
    """Fill in a mode's column of those equations."""
    count = environment.sizes[0].levels
    system = space.system
    phi = space.weight[mode]
    decay = space.decay[mode]
    first = math.exp(log_scale(server, decay))
    system[0, mode] = 0.0
    for j in range(count):
        system[0, mode] += phi[j] * (first * space.time[j] + chance_all_busy(server, decay))
    for j in range(1, count):
        outflow = -(1 - decay) * phi[j]
        for i in range(count):
            outflow += phi[i] * space.leaving[i, j]
        system[j, mode] = first * outflow
    if server.limit != NO_LIMIT:
        last = math.exp(log_scale(server, decay) + (places_of(server) + 1) * log_ratio(decay))
        for j in range(count):
            system[count + j, mode] = last * phi[j] * (_load(environment, server, j) - (1 - decay))
