"""Where the formula has each app's time go, service by service."""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.services.formula import solve_calls
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.call_loads import ends_of, spread_load
from edgesim.model.problem import call_graph


class Breakdown(NamedTuple):
    """By app and row: the ms of a mean request, added up over the first tries of all its calls."""

    at_the_service: FloatArray
    on_links: FloatArray


def break_down(problem: Problem, plan: Plan, load: FloatArray) -> Breakdown:
    """At the users' `load`, by app and node."""
    graph = call_graph(problem)
    solved = solve_calls(problem, plan, load)
    operations = graph.operation_table
    own_time = solved.stay[operations["row"]] + operations["delay"][:, np.newaxis]
    on_links = solved.entry_route + solved.entry_waiting
    row_of_entry, _ = ends_of(solved.split)
    found = Breakdown(*np.zeros((2, graph.apps, graph.rows)))
    for app in np.flatnonzero(load.any(axis=1)).tolist():
        alone = np.zeros(load.shape)
        alone[app] = load[app] / load[app].sum()
        visits, entries, _ = spread_load(problem, solved.split, alone)
        times = visits * np.where(visits > 0, own_time, 0.0)
        found.at_the_service[app] = graph.by_row(times.sum(axis=1))
        times = entries * np.where(entries > 0, on_links, 0.0)
        found.on_links[app] = np.bincount(row_of_entry, times, graph.rows)
    return found
