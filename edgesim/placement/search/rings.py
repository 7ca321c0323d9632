"""Sets of parcels as circular linked lists, which take a constant time to join and to leave."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.core.compiled import inlined

EMPTY = -1


class Rings(NamedTuple):
    """Each parcel is in one ring at a time."""

    head: IntArray
    """By ring: any of its parcels, or `EMPTY`."""
    after: IntArray
    before: IntArray


def empty_rings(rings: int, parcels: int) -> Rings:
    head, after, before = (np.full(size, EMPTY) for size in (rings, parcels, parcels))
    return Rings(head, after, before)


@inlined
def join(rings: Rings, ring: int, parcel: int) -> None:
    """It comes last, counted from the head."""
    if rings.head[ring] == EMPTY:
        rings.head[ring] = rings.before[parcel] = parcel
    first = rings.head[ring]
    last = rings.before[first]
    rings.after[last] = parcel
    rings.before[parcel] = last
    rings.after[parcel] = first
    rings.before[first] = parcel


@inlined
def leave(rings: Rings, ring: int, parcel: int) -> None:
    after = rings.after[parcel]
    before = rings.before[parcel]
    rings.after[before] = after
    rings.before[after] = before
    if rings.head[ring] == parcel:
        rings.head[ring] = EMPTY if after == parcel else after


@inlined
def turn(rings: Rings, ring: int, places: int) -> int:
    """Move the head on, and return it. This is how a parcel is drawn from a ring."""
    for _ in range(places):
        rings.head[ring] = rings.after[rings.head[ring]]
    return int(rings.head[ring])
