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
_SLOW = 500
_LONG = 20_000
"""In ms and km: no network on Earth has a median link like that."""


class LinkValues:
    """By link of the file, in ms, km and Mb/s. NaN where it gives none."""

    def __init__(self, raw: RawGraph, length_unit: str) -> None:
        def where(k: int) -> str:
            return f"{raw.file}, link from {raw.links[k].source!r} to {raw.links[k].target!r}"

        entries = [{k: v for k, v in link.attributes.items() if k != ROUTE} for link in raw.links]
        self.table = table = AttributeTable(raw, "link", entries, LINK_COLUMNS)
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
    """In km by link, from the coordinates of its ends."""

    known: FloatArray
    if_degrees: FloatArray
    """What they would be if x and y were longitude and latitude."""
    may_be_degrees: bool


def spans_of(raw: RawGraph, nodes: GraphNodes) -> Spans:
    """A link that is drawn as a line follows that."""
    index = {key: k for k, key in enumerate(nodes.by_id)}
    every = list(nodes.by_id.values())
    ends = np.array([[index[end] for end in link[:2]] for link in raw.links], np.int64).reshape(
        -1, 2
    )
    globe, plane = (Places.of_nodes(every, on_globe) for on_globe in (True, False))
    is_flat = km_in(nodes.unit) > 0
    scale = km_in(nodes.unit)
    is_flat &= not np.isnan(plane.pairs).all()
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
    """Over a link's own length, or else its span."""
    return np.where(np.isnan(values.length), spans.known, values.length) / FIBRE_SPEED


def contradictions(raw: RawGraph, values: LinkValues, spans: Spans) -> Iterator[str]:
    """A sentence for each, with the key to set."""

    def remedy(name: str, unit: str = "") -> str:
        if name not in values.table.assumed and not (raw.file.keys.units or {}).get(name):
            return f"Check the unit that the file gives its {name}."
        key = f"{raw.file.key('units')}.{name}"
        return f'Set {key} = "{unit}".' if unit else f"Set {key} to its unit."

    length = values.length
    delay = values.delay
    detour = _median_ratio(length, spans.known)
    if_degrees = _median_ratio(length, spans.if_degrees)
    if np.isnan(detour) and spans.may_be_degrees and _AS_METRES[0] < if_degrees < _AS_METRES[1]:
        detour = if_degrees
    if detour < _DETOURS[0] or detour > _DETOURS[1]:
        advice = remedy("length", "m" if _AS_METRES[0] < detour < _AS_METRES[1] else "")
        yield f"its lengths are {detour:,.4g} times the distances between their ends. {advice}"
    elif not spans.may_be_degrees and abs(if_degrees - 1) < ROUNDING:
        yield (
            "its lengths were worked out as if its positions were degrees, and they are not. To go "
            f"by the positions, list the length in {raw.file.key('ignore')}, and set "
            f"{raw.file.key('coordinates')}."
        )
    elif (median := _median_ratio(length, np.ones(len(length)))) > _LONG:
        yield f"its median link is {median:,.0f} km long. {remedy('length', 'm')}"
    is_drawn = np.array([ROUTE in link.attributes for link in raw.links], np.bool_)
    if (is_drawn & np.isnan(np.fmin(np.fmin(length, delay), spans.known))).any():
        yield f"the unit of its projection is unknown. Set {raw.file.key('coordinates')}."
    name = "delay" if "delay" in values.table.units else "rtt"
    above_zero = np.where(delay > 0, delay, np.nan)  # 0 is 0 in any unit
    if too_fast := faster_than_light(above_zero, np.fmin(length, spans.known)):
        yield f"{too_fast} {remedy(name)}"
    elif (median := _median_ratio(delay, np.ones(len(delay)))) >= _SLOW:
        yield f"its median link takes {median:,.0f} ms. {remedy(name)}"


def _median_ratio(values: FloatArray, to: FloatArray) -> float:
    both = (values > 0) & (to > 0)
    return float(np.median(values[both] / to[both])) if both.any() else np.nan
