"""Loading a network or a trace from text, and looking at what came of it."""

import io
import warnings
from pathlib import Path

import numpy as np
import openpyxl

import edgesim
from edgesim.scenario.scenario import traces_of

FEW = {"apps": 3, "users": 30}


def written(folder, content, name="net"):
    path = Path(folder, name)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def with_warnings(source, overrides=None):
    """The scenario, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", edgesim.InputWarning)
        scenario = edgesim.load(source, overrides)
    return scenario, "\n".join(str(each.message) for each in caught)


def network(path, workload=FEW, **keys):
    return with_warnings({"network": {"path": str(path), **keys}, "workload": workload})


def delays(problem):
    names, pairs = problem.nodes.names, zip(problem.links, problem.apps.link_delay[0], strict=True)
    return {(names[u], names[v]): delay for (u, v), delay in pairs}


def edge_delays(scenario):
    """By the two names, in order and joined, without the link to the cloud."""
    found = delays(scenario.problem).items()
    return {"".join(sorted(ends)): delay for ends, delay in found if "cloud" not in ends}


def users(scenario):
    counts = zip(scenario.problem.nodes.names, scenario.problem.apps.users.sum(axis=0), strict=True)
    return {name: count for name, count in counts if count}


def sent(scenario):
    """The only trace's times in order, and its period."""
    (trace,) = traces_of(scenario).by_app.values()
    return np.sort(np.concatenate(list(trace.times.values()))).tolist(), trace.period


def workbook(sheets, change=lambda book: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(stream)
    return stream.getvalue()
