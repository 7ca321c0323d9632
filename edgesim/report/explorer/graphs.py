"""Each app's graph of calls, laid out in columns, with the time at each service."""

from collections import defaultdict

import networkx as nx

from edgesim.model.problem import call_graph
from edgesim.report.explorer.packing import Data, column
from edgesim.report.services import visit_rows
from edgesim.results.run import Results

_USERS = -1
"""Stands for the app's entry. An app of one service has its own row for that service."""


def graphs(results: Results) -> list[Data]:
    """By app. An arrow's ends are places in the list of services, or -1 for the users."""
    return [_graph(results, app) for app in range(call_graph(results.scenario.problem).apps)]


def _graph(results: Results, app: int) -> Data:
    problem = results.scenario.problem
    graph = call_graph(problem)
    times = visit_rows(results).get(problem.apps.names[app], [])
    rows = [problem.apps.names.index(each["service"]) for each in times]
    counts: dict[tuple[int, int, bool], float] = defaultdict(float)
    for call in graph.call_table[graph.visits[app, graph.call_table["caller"]] > 0]:
        if call["count"]:
            caller = graph.operations[call["caller"]].row
            start = _USERS if call["caller"] == app else rows.index(caller)
            arrow = start, rows.index(call["row"]), bool(call["is_awaited"])
            counts[arrow] += graph.visits[app, call["caller"]] * call["count"]
    layers = nx.topological_generations(nx.DiGraph([arrow[:2] for arrow in counts]))
    keys = dict.fromkeys(key for each in times for key in each if key not in ("app", "service"))
    return {
        "rows": rows,
        "columns": list(layers),
        "arrows": [[*arrow, float(f"{count:.4g}")] for arrow, count in counts.items()],
        "times": {key: column([each.get(key) for each in times], 4) for key in keys},
    }
