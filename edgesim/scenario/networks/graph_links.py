"""A graph file's delays and lengths, checked against each other and against its coordinates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.scenario.networks.geography import (
    FIBRE_SPEED,
    ROUNDING,
    Places,
    faster_than_light,
    km_in,
)
from edgesim.scenario.networks.graph_nodes import GraphNodes
from edgesim.scenario.readers.graphs.attributes import AttributeTable
from edgesim.scenario.readers.graphs.lines import ROUTE
from edgesim.scenario.readers.graphs.link_tables import LINK_COLUMNS
from edgesim.scenario.readers.graphs.raw import RawGraph

_DETOURS = (0.5, 20)
"""A link's length over the distance between its ends: the medians that are credible."""
_AS_METRES = (900, 3000)
"""A median in this range suggests lengths in metres: 1000 times a usual detour."""
_SLOW = 500
"""In ms. No network on Earth has a median link that slow."""
_LONG = 20_000
"""In km. No network on Earth has a median link that long."""


class LinkValues:
    """These are the delay, length and bandwidth that a file states for each of its links.

    They are in ms, km and Mb/s, and NaN where it gives none.
    """

    def __init__(self, raw: RawGraph, length_unit: str) -> None:
        def where(k: int) -> str:
            return f"{raw.file}, link from {raw.links[k].source!r} to {raw.links[k].target!r}"

        entries = [{k: v for k, v in link.attributes.items() if k != ROUTE} for link in raw.links]
        table = AttributeTable(raw, "link", entries, LINK_COLUMNS)
        self.table = table
        self.delay = table.amounts("delay", where)
        if np.isnan(self.delay).all():
            self.delay = table.amounts("rtt", where) / 2
        self.length = table.amounts("length", where, length_unit, ~np.isnan(self.delay))
        self.bandwidth = table.amounts("bandwidth", where)

    @property
    def needs_places(self) -> bool:
        """Whether any link has neither a delay nor a length."""
        return bool((np.isnan(self.delay) & np.isnan(self.length)).any())


class Spans(NamedTuple):
    """Spans are the lengths of links in km, as the coordinates of their ends give them."""

    known: FloatArray
    if_degrees: FloatArray
    """What they would be if x and y were longitude and latitude."""
    may_be_degrees: bool


def spans_of(raw: RawGraph, nodes: GraphNodes) -> Spans:
    """Measure each link between its ends, or along its line if it is drawn as one."""
    index = {key: k for k, key in enumerate(nodes.by_id)}
    pairs = [(index[link.source], index[link.target]) for link in raw.links]
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    globe = Places.of_nodes(list(nodes.by_id.values()), on_globe=True)
    plane = Places.of_nodes(list(nodes.by_id.values()), on_globe=False)
    scale = km_in(nodes.unit)
    is_flat = scale > 0 and not np.isnan(plane.pairs).all()
    known = plane.distances(*ends.T) * scale if is_flat else globe.distances(*ends.T)
    for k, link in enumerate(raw.links):
        if ROUTE in link.attributes and not np.isnan(known[k]):
            route = np.array(link.attributes[ROUTE])
            places = Places(route if is_flat else route[:, ::-1], not is_flat)
            steps = np.arange(len(route) - 1)
            known[k] = places.distances(steps, steps + 1).sum() * (scale if is_flat else 1)
    as_degrees = Places(plane.pairs[:, ::-1], on_globe=True)
    return Spans(known, as_degrees.distances(*ends.T), as_degrees.are_degrees)


def delays_by_distance(values: LinkValues, spans: Spans) -> FloatArray:
    """The time that light in a fibre takes over each link's stated length, or else its span."""
    return np.where(np.isnan(values.length), spans.known, values.length) / FIBRE_SPEED


def contradictions(raw: RawGraph, values: LinkValues, spans: Spans) -> Iterator[str]:
    """A sentence for each way in which the file's values are not credible, with the key to set."""
    yield from _doubts_of_lengths(raw, values, spans)
    is_drawn = np.array([ROUTE in link.attributes for link in raw.links], np.bool_)
    if (is_drawn & np.isnan(values.length) & np.isnan(values.delay) & np.isnan(spans.known)).any():
        yield f"the unit of its projection is unknown. Set {raw.file.key('coordinates')}."
    yield from _doubts_of_delays(raw, values, spans)


def _doubts_of_lengths(raw: RawGraph, values: LinkValues, spans: Spans) -> Iterator[str]:
    length = values.length
    detour = _median_ratio(length, spans.known)
    if_degrees = _median_ratio(length, spans.if_degrees)
    if np.isnan(detour) and spans.may_be_degrees and _suggests_metres(if_degrees):
        detour = if_degrees
    if detour < _DETOURS[0] or detour > _DETOURS[1]:
        advice = _remedy(raw, values, "length", "m" if _suggests_metres(detour) else "")
        yield f"its lengths are {detour:,.4g} times the distances between their ends. {advice}"
    elif not spans.may_be_degrees and abs(if_degrees - 1) < ROUNDING:
        yield (
            "its lengths were worked out as if its positions were degrees, and they are not. To go "
            f"by the positions, list the length in {raw.file.key('ignore')}, and set "
            f"{raw.file.key('coordinates')}."
        )
    elif (median := _median_ratio(length, np.ones(len(length)))) > _LONG:
        yield f"its median link is {median:,.0f} km long. {_remedy(raw, values, 'length', 'm')}"


def _doubts_of_delays(raw: RawGraph, values: LinkValues, spans: Spans) -> Iterator[str]:
    delay = values.delay
    advice = _remedy(raw, values, "delay" if "delay" in values.table.units else "rtt")
    above_zero = np.where(delay > 0, delay, np.nan)  # 0 is 0 in any unit
    if too_fast := faster_than_light(above_zero, np.fmin(values.length, spans.known)):
        yield f"{too_fast} {advice}"
    elif (median := _median_ratio(delay, np.ones(len(delay)))) >= _SLOW:
        yield f"its median link takes {median:,.0f} ms. {advice}"


def _suggests_metres(detour: float) -> bool:
    return _AS_METRES[0] < detour < _AS_METRES[1]


def _remedy(raw: RawGraph, values: LinkValues, name: str, likely_unit: str = "") -> str:
    """A sentence on where to mend the unit of a column."""
    if name not in values.table.assumed and not (raw.file.keys.units or {}).get(name):
        return f"Check the unit that the file gives its {name}."
    key = f"{raw.file.key('units')}.{name}"
    return f'Set {key} = "{likely_unit}".' if likely_unit else f"Set {key} to its unit."


def _median_ratio(values: FloatArray, to: FloatArray) -> float:
    both = (values > 0) & (to > 0)
    return float(np.median(values[both] / to[both])) if both.any() else np.nan
