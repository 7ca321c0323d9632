"""Each link's delay and bandwidth: its own, or else that of its kind, such as `bs-core`."""

import math
from collections.abc import Mapping

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.options import KeyedError, Location
from edgesim.errors import suggestion
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.scenario import defaults
from edgesim.scenario.schema import ANY, App, System


def link_delays(system: System, links: IntArray) -> FloatArray:
    """The delays in ms, by app and link."""
    given = np.array([link.delay for link in system.network.links], np.float64)
    delays = np.tile(given, (len(system.rows), 1))
    kinds = _by_kind(system, links, given)
    without_messages = []
    for a, (where, app) in enumerate(system.rows.items()):
        at = (*where, "link_delay")
        if isinstance(app, App) and app.calls and not app.link_delay:
            without_messages.append(a)
            continue
        _check_kinds(system, app.link_delay, at)
        for (one, other), members in kinds.items():
            if (delay := _between(app.link_delay, one, other, at)) is None:
                message = f"needs a delay for {one}-{other}, unless each such link has its own"
                raise KeyedError(at, message)
            delays[a, members] = delay
    delays[without_messages] = delays[-1]  # a service's, which adds no routes to the index
    return delays


def bandwidths(system: System, links: IntArray) -> FloatArray:
    """The bandwidths in MB/ms, by link; infinite where none is given."""
    table = system.network.bandwidth
    at = ("network", "bandwidth")
    _check_kinds(system, table, at)
    given = np.array([link.bandwidth for link in system.network.links], np.float64)
    for (one, other), members in _by_kind(system, links, given).items():
        given[members] = _between(table, one, other, at) or math.inf
    return given / MBPS_PER_MB_PER_MS


def _by_kind(
    system: System, links: IntArray, given: FloatArray
) -> dict[tuple[str, ...], list[int]]:
    """The links whose `given` value is NaN, by the tiers of their ends."""
    kinds: dict[tuple[str, ...], list[int]] = {}
    for k in np.flatnonzero(np.isnan(given)).tolist():
        tiers = sorted(system.network.nodes[end].tier for end in links[k])
        kinds.setdefault(tuple(tiers), []).append(k)
    return kinds


def _check_kinds(system: System, table: Mapping[str, float], at: Location) -> None:
    known = [ANY, *(f"{one}-{other}" for one in system.tiers for other in system.tiers)]
    for kind in table:
        if kind not in known:
            raise KeyedError((*at, kind), f"a kind of link is two tiers. {suggestion(kind, known)}")


def _between(table: Mapping[str, float], one: str, other: str, at: Location) -> float | None:
    """The table's value for links between two tiers, or None if it has none.

    A tier of the user's own counts as `bs`, where nothing else applies.
    """
    given = {table[kind] for kind in (f"{one}-{other}", f"{other}-{one}") if kind in table}
    if len(given) > 1:
        raise KeyedError(at, f"{one}-{other} and {other}-{one} are the same links; keep one")
    if given:
        return given.pop()
    if ANY in table:
        return table[ANY]
    usual = [tier if tier in defaults.TIERS else "bs" for tier in (one, other)]
    return None if usual == [one, other] else _between(table, usual[0], usual[1], at)
