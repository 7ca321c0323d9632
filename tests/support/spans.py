"""Made-up traces, the formats to write them in, and the traces of the SimPy engine."""

import base64
import json
import warnings
from itertools import count, groupby
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import edgesim
from edgesim.importer.importing import read_traces
from edgesim.simulation.services import replication
from edgesim.simulation.services.ledger import new_ledger
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.services.simpy_engine import SimpyCalls
from edgesim.simulation.sizing.trace_coverage import TraceCoverage
from tests.support.calls import plan_on

EPOCH = 1_780_000_000_000_123
"""In µs."""
KINDS = ["", "internal", "server", "client", "producer", "consumer"]


class Tree(NamedTuple):
    """A span with those within it. Times are in ms from the start of its trace."""

    service: str
    name: str
    kind: str
    start: float
    end: float
    children: tuple
    attributes: dict


class Span(NamedTuple):
    """Times are in µs since 1970."""

    trace: int
    id: int
    parent: int
    service: str
    name: str
    kind: str
    start: int
    duration: int
    attributes: dict


def span(service, start, end, *children, name=None, kind="server", **attributes):
    """In the names of `attributes`, `_` stands for a dot."""
    attributes = {key.replace("_", "."): value for key, value in attributes.items()}
    return Tree(service, name or f"do {service}", kind, start, end, children, attributes)


def client(service, start, end, *children, name="HTTP GET", **attributes):
    return span(service, start, end, *children, name=name, kind="client", **attributes)


def call(caller, callee, start, end, *children, **attributes):
    """A client's span and, 0.25 ms within it at each end, the server's."""
    return client(
        caller, start, end, span(callee, start + 0.25, end - 0.25, *children, **attributes)
    )


def spans_of(trees, gap=100.0, skew=None):
    """One trace for each tree, `gap` ms apart. `skew` has the ms by which services' clocks lead."""
    numbers = count(0xA1)

    def flatten(tree, trace, parent):
        start = tree.start + (trace - 1) * gap + (skew or {}).get(tree.service, 0)
        times = EPOCH + round(1000 * start), round(1000 * (tree.end - tree.start))
        own = Span(trace, next(numbers), parent, *tree[:3], *times, tree.attributes)
        yield own
        for child in tree.children:
            yield from flatten(child, trace, own.id)

    for trace, tree in enumerate(trees, start=1):
        yield from flatten(tree, trace, 0)


def _hex(number, size=8):
    return number.to_bytes(size).hex()


def _base64(number, size=8):
    return base64.b64encode(number.to_bytes(size)).decode()


def _pairs(attributes):
    return [{"key": key, "value": {"stringValue": str(each)}} for key, each in attributes.items()]


def _resource_spans(spans, spell, kinds):
    for service, own in groupby(sorted(spans, key=lambda s: s.service), lambda s: s.service):
        written = [
            {
                "traceId": spell(each.trace, 16),
                "spanId": spell(each.id),
                "parentSpanId": spell(each.parent),
                "name": each.name,
                "kind": kinds[KINDS.index(each.kind)],
                "startTimeUnixNano": str(1000 * each.start),
                "endTimeUnixNano": str(1000 * (each.start + each.duration)),
                "attributes": _pairs(each.attributes),
            }
            for each in own
        ]
        resource = {"attributes": _pairs({"service.name": service})}
        yield {"scopeSpans": [{"spans": written}], "resource": resource}


def otlp(spans):
    return json.dumps({"resourceSpans": list(_resource_spans(spans, _hex, range(6)))})


def otlp_lines(spans):
    """Each trace is spread over several lines."""
    spans = list(spans)
    return "".join(otlp(spans[first : first + 7]) + "\n" for first in range(0, len(spans), 7))


def tempo(spans):
    kinds = [f"SPAN_KIND_{kind.upper() or 'UNSPECIFIED'}" for kind in KINDS]
    return json.dumps({"batches": list(_resource_spans(spans, _base64, kinds))}, indent=1)


def jaeger_trace(spans):
    written = []
    for each in spans:
        tags = each.attributes | ({"span.kind": each.kind} if each.kind else {})
        kind = "FOLLOWS_FROM" if tags.pop("follows", False) else "CHILD_OF"
        reference = {"refType": kind, "traceID": f"{each.trace:x}", "spanID": _hex(each.parent)}
        written.append(
            {
                "traceID": f"{each.trace:x}",
                "spanID": _hex(each.id),
                "operationName": each.name,
                "references": [reference] if each.parent else [],
                "startTime": each.start,
                "duration": each.duration,
                "tags": [{"key": key, "type": "string", "value": tag} for key, tag in tags.items()],
                "processID": f"p {each.service}",
            }
        )
    processes = {f"p {each.service}": {"serviceName": each.service, "tags": []} for each in spans}
    return {"traceID": written[0]["traceID"], "spans": written, "processes": processes}


def jaeger(spans):
    traces = [jaeger_trace(list(own)) for _, own in groupby(spans, lambda each: each.trace)]
    return json.dumps({"data": traces, "errors": None})


def zipkin(spans):
    written = [
        {
            "traceId": _hex(each.trace),
            "id": _hex(each.id),
            "parentId": _hex(each.parent) if each.parent else None,
            "name": each.name,
            "kind": each.kind.upper() if each.kind not in ("", "internal") else None,
            "timestamp": each.start,
            "duration": each.duration,
            "localEndpoint": {"serviceName": each.service},
            "tags": each.attributes,
        }
        for each in spans
    ]
    return json.dumps(written)


def table(spans):
    header = "trace_id,span_id,parent_id,service,name,kind,peer,start_time,duration_us\n"
    return header + "".join(
        f"{each.trace:x},{each.id:x},{f'{each.parent:x}' if each.parent else ''},{each.service},"
        f"{each.name},{each.kind},{each.attributes.get('db.system', '')},{each.start},"
        f"{each.duration}\n"
        for each in spans
    )


FORMATS = {write.__name__: write for write in (otlp, otlp_lines, tempo, jaeger, zipkin, table)}


def shop(rng):
    """A request with calls in sequence, three at a time, and to a database without spans."""
    query = rng.uniform(2, 6)
    now = 2 + query
    children = [call("front", "users", 1, now, client("users", 1.5, now - 0.5, db_system="redis"))]
    lanes = [now + 0.1] * 3
    for _ in range(7):
        start = min(lanes)
        lanes[lanes.index(start)] = end = start + rng.uniform(3, 9)
        children.append(call("front", "map", start, end))
    return span("front", 0, max(lanes) + 1, *children, name="GET /ride")


def shop_spans(traces, seed=1):
    rng = np.random.default_rng(seed)
    return spans_of(shop(rng) for _ in range(traces))


def imported(folder, spans, write=jaeger, cores=None, rate=None, sampled=None):
    """The tables, and the account as one text."""
    path = Path(folder, "traces")
    path.write_text(write(spans), encoding="utf-8")
    tables, account = read_traces([path], cores, rate, sampled)
    return tables, " ".join(line for lines in account.sections.values() for line in lines)


def mean_of(law):
    """Of a table for `work` or `delay`, in ms."""
    if "mean" in law:
        return float(law["mean"].split()[0])
    times = np.array([float(str(time).split()[0]) for time in law["quantiles"]])
    return (times[1:] + times[:-1]).mean() / 2


def simulated(tables, overrides=None):
    """The fault-free phase of the fast engine."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edgesim.InputWarning)
        scenario = edgesim.load(tables, {"simulation.engine": "fast"} | (overrides or {}))
        return edgesim.run(scenario, jobs=1).findings.longest_steady


def traced_by_the_engine(scenario, duration, seed=1, spans_begin_on_a_core=False):
    """What a tracer in the SimPy engine sees, and the work that it really did, by service."""
    names = scenario.problem.apps.names
    spans = []
    work = {name: [] for name in names}
    numbers = count(1)
    ids = {}
    on_a_core = {}

    class Traced(SimpyCalls):
        def _try(self, caller, k, key):
            visit = super()._try(caller, k, key)
            if caller not in ids:
                ids[caller] = next(numbers), 0
            trace, parent = ids[caller]
            outer = next(numbers)
            ids[visit] = trace, next(numbers)
            sent = self._env.now
            who = names[self._operations[caller.operation].row]
            callee = names[self._calls[k].row]

            def end(_):
                began = on_a_core[visit.key] if spans_begin_on_a_core else sent
                for row, start in (
                    ((outer, parent, who, "GET", "client"), sent),
                    ((ids[visit][1], outer, callee, "serve", "server"), began),
                ):
                    first, last = (EPOCH + round(1000 * time) for time in (start, self._env.now))
                    spans.append(Span(trace, *row, first, last - first, {}))

            visit.ended.callbacks.append(end)
            return visit

        def _serve(self, service, number):
            super()._serve(service, number)
            work[names[self._tables.row[number]]].append(service.ends - self._env.now)
            visits = self._replicas[number].visits
            on_a_core[next(each.key for each in visits if each.service is service)] = self._env.now

    plan = edgesim.place(scenario, plan=plan_on(scenario)).plan
    setup = Setup(scenario.problem, [plan], None, scenario.simulation, {}, None)
    run = replication.Run(setup, None, 0.0, duration, TraceCoverage(1, None), drain=duration)
    with mock.patch.dict(replication.ENGINES, simpy=Traced):
        sums = new_ledger(setup, duration)
        list(replication.simulate(run, "simpy", 0, sums, np.ones(2), np.random.default_rng(seed)))
    return sorted(spans), work
