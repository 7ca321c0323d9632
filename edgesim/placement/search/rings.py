"""Sets of parcels as circular linked lists, which take a constant time to join and to leave."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.core.compiled import inlined

EMPTY = -1


class Rings(NamedTuple):
    """A family of circular, doubly linked lists of parcels. A parcel is in one at a time."""

    head: IntArray
    """By ring: any of its parcels, or `EMPTY`."""
    after: IntArray
    """By parcel: the next one in its ring."""
    before: IntArray
    """By parcel: the previous one in its ring."""


def empty_rings(rings: int, parcels: int) -> Rings:
    """Return so many empty rings, with room for so many parcels in all."""
    return Rings(
        head=np.full(rings, EMPTY), after=np.full(parcels, EMPTY), before=np.full(parcels, EMPTY)
    )


@inlined
def join(rings: Rings, ring: int, parcel: int) -> None:
    """Add a parcel to a ring, just before its head."""
    if rings.head[ring] == EMPTY:
        rings.head[ring] = parcel
        rings.before[parcel] = parcel
    first = rings.head[ring]
    last = rings.before[first]
    rings.after[last] = parcel
    rings.before[parcel] = last
    rings.after[parcel] = first
    rings.before[first] = parcel


@inlined
def leave(rings: Rings, ring: int, parcel: int) -> None:
    """Take a parcel out of its ring."""
    after = rings.after[parcel]
    before = rings.before[parcel]
    rings.after[before] = after
    rings.before[after] = before
    if rings.head[ring] == parcel:
        rings.head[ring] = EMPTY if after == parcel else after


@inlined
def turn(rings: Rings, ring: int, places: int) -> int:
    """Move a ring's head on by some places, and return it. This draws a parcel from the ring."""
    for _ in range(places):
        rings.head[ring] = rings.after[rings.head[ring]]
    return int(rings.head[ring])
