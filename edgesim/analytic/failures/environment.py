"""The load on one queue as parts fail and recover, as a small Markov chain: its *environment*.

A *stream* is load that reaches the queue while some conditions hold, such as "replica 3 is down".
The exact chain has a state for every combination of parts, which is too many. It is cut down twice:

1. The few parts that move the load most become *switches*, with two states each. All other parts
   together become one more, which has the variance, skew and speed of the load that they move.
2. The combinations of the switches are merged into a few *levels*, those of similar load first.

Where there are few enough parts, nothing is cut, and the chain is exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgesim.analytic.failures.parts import Parts, chance_of, part_and_state
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, not_inlined

Records = NDArray[Any]

STREAM = np.dtype(
    [
        ("rate", "f8"),  # its load while its conditions hold
        ("first", "i8"),  # where they begin in the array of all conditions
        ("end", "i8"),
        # `set_switches` fills in the rest.
        ("on", "i8"),  # as bits: the switches that must be on, which is to say down
        ("off", "i8"),  # and those that must be off
        ("rest", "f8"),  # the chance that its other conditions hold
        ("with_rest", "f8"),  # the chance that the last switch is on while they do
    ]
)
_PART = np.dtype([("effect", "f8"), ("switch", "i8")])
"""`effect` is how much more load there is while the part is down, on average."""
_SWITCH = np.dtype([("on", "f8"), ("rate", "f8")])
"""The share of time that it is on, and how often it goes on while it is off."""
_STATE = np.dtype([("chance", "f8"), ("load", "f8"), ("level", "i8")])
_LEVEL = np.dtype([("chance", "f8"), ("load", "f8"), ("place", "f8"), ("states", "i8")])
_SIZES = np.dtype([("parts", "i8"), ("switches", "i8"), ("levels", "i8"), ("has_rest", "i8")])

_UNSEEN = -2
_IN_THE_REST = -1
"""These two stand in place of a part's switch."""
_LEAST_CHANCE = 1e-14
"""A state that is rarer never gets a level of its own."""


class Detail(NamedTuple):
    """How large an environment may be. The work grows with 2^`switches` and with `levels`³."""

    switches: int
    levels: int
    tolerance: float
    """The relative precision of its eigenvectors."""


class Environment(NamedTuple):
    """The space in which one environment after another is built."""

    sizes: Records
    """One record, of how much of each array is in use."""
    parts: Records
    met: IntArray
    """The parts that the streams depend on."""
    switches: Records
    states: Records
    """By combination of the switches, as bits."""
    by_load: IntArray
    """The states in order."""
    levels: Records
    flux: FloatArray
    """By two levels: how often the chain goes from one to the other, per ms. It is symmetric."""


def empty_environment(parts: int, detail: Detail) -> Environment:
    """Space for the environments of a system with so many parts."""
    states = 2**detail.switches
    part_records = np.zeros(parts, _PART)
    part_records["switch"] = _UNSEEN
    return Environment(
        sizes=np.zeros(1, _SIZES),
        parts=part_records,
        met=np.zeros(parts, np.int64),
        switches=np.zeros(detail.switches, _SWITCH),
        states=np.zeros(states, _STATE),
        by_load=np.zeros(states, np.int64),
        levels=np.zeros(states, _LEVEL),
        flux=np.zeros((detail.levels, detail.levels)),
    )


@not_inlined
def set_switches(space: Environment, parts: Parts, streams: Records, conditions: IntArray) -> None:
    """Choose the switches, and work out the chance and the load of each combination."""
    _measure_effects(space, parts, streams, conditions)
    _choose_switches(space, parts)
    step = _add_switch_for_the_rest(space, parts)
    sizes = space.sizes[0]
    states = space.states
    states[0].chance = 1.0
    states[0].load = 0.0
    for k in range(sizes.switches):
        for state in range(1 << k):
            states[state + (1 << k)].chance = states[state].chance * space.switches[k].on
            states[state + (1 << k)].load = 0.0
            states[state].chance *= 1 - space.switches[k].on

    for k in range(len(streams)):
        stream = streams[k]
        _describe_stream(space, parts, stream, conditions, step)
        free = _free_switches(space, stream)
        chosen = free
        while True:  # through all subsets of the free switches
            state = stream.on | chosen
            states[state].load += stream.rate * stream.rest * _weight_in(space, stream, state)
            if chosen == 0:
                break
            chosen = (chosen - 1) & free
    for k in range(sizes.parts):
        space.parts[space.met[k]].switch = _UNSEEN


@inlined
def _measure_effects(
    space: Environment, parts: Parts, streams: Records, conditions: IntArray
) -> None:
    """List the parts that the streams depend on, each with its effect."""
    sizes = space.sizes[0]
    sizes.parts = 0
    for k in range(len(streams)):
        stream = streams[k]
        mean = stream.rate
        for c in range(stream.first, stream.end):
            mean *= chance_of(parts, conditions[c])
        for c in range(stream.first, stream.end):
            part, is_down = part_and_state(conditions[c])
            if parts.down[part] == 0:
                continue
            record = space.parts[part]
            if record.switch == _UNSEEN:
                record.switch = _IN_THE_REST
                record.effect = 0.0
                space.met[sizes.parts] = part
                sizes.parts += 1
            while_it_holds = mean / chance_of(parts, conditions[c])
            record.effect += while_it_holds if is_down else -while_it_holds


@inlined
def _variance_from(space: Environment, parts: Parts, part: int) -> Any:
    """What a part adds to the variance of the load."""
    return space.parts[part].effect ** 2 * parts.down[part] * (1 - parts.down[part])


@inlined
def _choose_switches(space: Environment, parts: Parts) -> None:
    """Give a switch to each of the parts that move the load most, and list those first."""
    sizes = space.sizes[0]
    met = space.met
    room = len(space.switches)
    sizes.switches = sizes.parts if sizes.parts <= room else room - 1
    for k in range(sizes.switches):
        for other in range(k + 1, sizes.parts):
            if _variance_from(space, parts, met[other]) > _variance_from(space, parts, met[k]):
                met[k], met[other] = met[other], met[k]
        space.parts[met[k]].switch = k
        space.switches[k].on = parts.down[met[k]]
        space.switches[k].rate = parts.failure_rate[met[k]]


@inlined
def _add_switch_for_the_rest(space: Environment, parts: Parts) -> float:
    """Return the load that this last switch adds, or 0 if there is no need for one."""
    sizes = space.sizes[0]
    variance = 0.0
    third_moment = 0.0
    speed = 0.0
    for k in range(sizes.switches, sizes.parts):
        part = space.met[k]
        its_variance = _variance_from(space, parts, part)
        variance += its_variance
        third_moment += its_variance * space.parts[part].effect * (1 - 2 * parts.down[part])
        speed += its_variance * parts.failure_rate[part] / parts.down[part]
    sizes.has_rest = variance > 0
    if not sizes.has_rest:
        return 0.0
    lean = third_moment / variance
    step = math.sqrt(lean**2 + 4 * variance)
    switch = space.switches[sizes.switches]
    switch.on = min(max((1 - lean / step) / 2, _LEAST_CHANCE), 1 - _LEAST_CHANCE)
    switch.rate = switch.on * speed / variance
    sizes.switches += 1
    return step


@inlined
def _describe_stream(
    space: Environment, parts: Parts, stream: Any, conditions: IntArray, step: float
) -> None:
    """Restate a stream's conditions in terms of the switches."""
    stream.on = 0
    stream.off = 0
    stream.rest = 1.0
    more_load = 0.0  # from the rest, while the stream flows
    for c in range(stream.first, stream.end):
        part, is_down = part_and_state(conditions[c])
        record = space.parts[part]
        if record.switch < 0:
            stream.rest *= chance_of(parts, conditions[c])
            if record.switch == _IN_THE_REST:
                more_load += record.effect * (int(is_down) - parts.down[part])
        elif is_down:
            stream.on |= 1 << record.switch
        else:
            stream.off |= 1 << record.switch
    if step:
        on = space.switches[space.sizes[0].switches - 1].on
        stream.with_rest = min(max(on + more_load / step, 0.0), 1.0)


@inlined
def _free_switches(space: Environment, stream: Any) -> Any:
    """As bits: the switches whose state does not stop the stream."""
    return ((1 << space.sizes[0].switches) - 1) & ~(stream.on | stream.off)


@inlined
def _weight_in(space: Environment, stream: Any, state: int) -> Any:
    """How much likelier than on average a stream's other conditions are to hold in a state."""
    sizes = space.sizes[0]
    if not sizes.has_rest:
        return 1.0
    last = sizes.switches - 1
    if state >> last:
        return stream.with_rest / space.switches[last].on
    return (1 - stream.with_rest) / (1 - space.switches[last].on)


@not_inlined
def set_levels(space: Environment, capacity: float, scale: float) -> None:
    """Merge the states into levels, by Ward's rule.

    Loads are told apart most finely within `scale` of the queue's `capacity`.
    """
    sizes = space.sizes[0]
    states = space.states
    levels = space.levels
    count = 1 << sizes.switches
    for state in range(count):
        k = state
        while k > 0 and states[space.by_load[k - 1]].load > states[state].load:
            space.by_load[k] = space.by_load[k - 1]
            k -= 1
        space.by_load[k] = state
    for k in range(count):
        state_record = states[space.by_load[k]]
        levels[k].chance = max(state_record.chance, _LEAST_CHANCE**2)
        levels[k].load = state_record.load
        levels[k].place = _place_of((state_record.load - capacity) / scale)
        levels[k].states = 1

    sizes.levels = count
    while sizes.levels > 1:
        k, harm = _most_alike(levels, sizes.levels)
        if sizes.levels <= len(space.flux) and harm >= 0:
            break
        _merge(levels, k, sizes.levels)
        sizes.levels -= 1

    rank = 0
    for level in range(sizes.levels):
        for _ in range(levels[level].states):
            states[space.by_load[rank]].level = level
            rank += 1
    _add_up_flux(space)


@inlined
def _place_of(excess: float) -> float:
    """A scale for loads that is even near the capacity, and ever coarser away from it."""
    return math.copysign(math.sqrt(1 + abs(excess)) - 1, excess)


@inlined
def _most_alike(levels: Records, count: int) -> tuple[int, float]:
    """The level whose merging with the next does least harm, and that harm.

    It is negative where one of the two is too rare to keep.
    """
    best = 0
    least = np.inf
    for k in range(count - 1):
        first = levels[k]
        second = levels[k + 1]
        if min(first.chance, second.chance) < _LEAST_CHANCE:
            return k, -1.0
        weight = first.chance * second.chance / (first.chance + second.chance)
        harm = weight * (second.place - first.place) ** 2
        if harm < least:
            best = k
            least = harm
    return best, least


@inlined
def _merge(levels: Records, k: int, count: int) -> None:
    """Join level `k` and the next, and close the gap."""
    first = levels[k]
    second = levels[k + 1]
    first.chance += second.chance
    share = second.chance / first.chance
    first.load += share * (second.load - first.load)
    first.place += share * (second.place - first.place)
    first.states += second.states
    for later in range(k + 1, count - 1):
        levels[later] = levels[later + 1]


@inlined
def _add_up_flux(space: Environment) -> None:
    sizes = space.sizes[0]
    for i in range(sizes.levels):
        for j in range(sizes.levels):
            space.flux[i, j] = 0.0
    for state in range(1 << sizes.switches):
        i = space.states[state].level
        for k in range(sizes.switches):
            j = space.states[state | 1 << k].level
            if i != j:
                space.flux[i, j] += space.states[state].chance * space.switches[k].rate
                space.flux[j, i] = space.flux[i, j]


@inlined
def mean_for(space: Environment, stream: Any, by_level: FloatArray) -> Any:
    """The mean over a stream's requests of a value that is given for each level."""
    total = 0.0
    chance = 0.0
    free = _free_switches(space, stream)
    chosen = free
    while True:
        state = stream.on | chosen
        weight = space.states[state].chance * _weight_in(space, stream, state)
        total += weight * by_level[space.states[state].level]
        chance += weight
        if chosen == 0:
            return total / chance if chance else 0.0
        chosen = (chosen - 1) & free
