"""`kind = "grid"`: the paper's grid of base stations, with one core and the cloud."""

from functools import partial
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import PositiveCount
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.networks.topology import CELL_PITCH, CORE_TIER, Topology
from edgesim.scenario.schema import ExplicitNetwork, Link, NetworkOptions, Node


class GridNetwork(NetworkOptions):
    """A grid network is a `[network]` table that puts base stations in rows and columns."""

    kind: Literal["grid"] = "grid"
    rows: PositiveCount = 5
    columns: PositiveCount = 5
    neighbours: Literal[4, 6] = 6

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of its nodes and links, without laying it out."""
        stations = self.rows * self.columns
        in_rows = self.rows * (self.columns - 1)
        to_the_next_row = self.columns if self.neighbours == 4 else 2 * self.columns - 1
        return stations + 2, in_rows + (self.rows - 1) * to_the_next_row + stations + 1


def grid_topology(grid: GridNetwork) -> Topology:
    """Stations in rows, each linked to its neighbours and to the core."""
    centres = _cell_centres(grid)
    tree = KDTree(centres)
    stations = [
        Node(name=f"bs{k}", x=round(x, 4), y=round(y, 4))
        for k, (x, y) in enumerate(centres.tolist())
    ]
    pairs = sorted(tree.query_pairs(1.01 * CELL_PITCH))
    links = [Link(ends=[stations[one].name, stations[other].name]) for one, other in pairs]
    names = tuple(station.name for station in stations)
    links += [Link(ends=[name, "core"]) for name in names]
    links.append(Link(ends=["core", "cloud"]))
    nodes = [*stations, Node(name="core", tier=CORE_TIER), Node(name="cloud", tier=CLOUD_TIER)]
    return Topology(ExplicitNetwork(nodes=nodes, links=links), names, partial(_gaussian_blob, tree))


def _cell_centres(grid: GridNetwork) -> FloatArray:
    """x and y of each station, in cell radii. Hexagonal cells lie in offset rows."""
    row, column = np.divmod(np.arange(grid.rows * grid.columns), grid.columns)
    if grid.neighbours == 4:
        return np.column_stack([CELL_PITCH * column, CELL_PITCH * row])
    return np.column_stack([CELL_PITCH * (column + row % 2 / 2), 1.5 * row])


def _gaussian_blob(tree: KDTree, users: int, sigma: float, rng: np.random.Generator) -> IntArray:
    """Scatter users around a random centre, and count those nearest to each station."""
    centre = rng.uniform(tree.mins - CELL_PITCH / 2, tree.maxes + CELL_PITCH / 2)
    _, nearest = tree.query(rng.normal(centre, sigma, (users, 2)))
    return np.bincount(nearest, minlength=tree.n)
