"""Traces of real applications, against what a separate script counted and what was measured."""

import json

import numpy as np
import pandas as pd
import pytest

import edgesim
from edgesim.importer.importing import read_traces
from tests.support.problems import ROOT
from tests.support.spans import simulated

TRACES = ROOT.parent / "shared/traces"
TRUTH = json.loads((TRACES / "truth.json").read_text()) if TRACES.exists() else {}
USERS = ("istio-ingressgateway", "load", "frontend-web")
"""Their calls are the apps' own."""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not TRUTH, reason="the traces are not part of the repository"),
    pytest.mark.filterwarnings("ignore::edgesim.InputWarning"),
]


def entries_of(name):
    """The true ones, without health checks and the back ends whose callers' ids were lost."""
    entries = TRUTH[name]["entries"]
    if name.startswith("boutique.otlp"):
        return [
            each
            for key, each in entries.items()
            if key.startswith("frontend: /") and "health" not in key
        ]
    return [each for key, each in entries.items() if not key.startswith("flagd")]


def calls_between(tables):
    """By caller and callee: the calls in all requests."""
    services = tables["services"]
    counts = {}

    def follow(caller, steps, times):
        for call in (c for step in steps for c in (step if isinstance(step, list) else [step])):
            call = {"to": call} if isinstance(call, str) else call
            callee = call["to"].removesuffix(" (2)")
            made = times * call.get("count", 1)
            counts[caller, callee] = counts.get((caller, callee), 0) + made
            table = services[call["to"]]
            table = table["operations"][call["operation"]] if "operation" in call else table
            follow(callee, table.get("calls", ()), made)

    for app in tables["apps"]:
        follow("", app["calls"], app["traced"]["requests"])
    return counts


@pytest.mark.parametrize("name", TRUTH)
def test_each_file_has_its_entries_and_calls_and_is_simulated_as_traced(name):
    tables, account = read_traces(TRACES.glob(f"{name}*"), None, None, None)
    truth = TRUTH[name]
    entries = entries_of(name)
    requests = sum(entry["n"] for entry in entries)
    assert f"{truth['spans']:,} spans" in account.read[0]
    assert f" {truth['whole_traces']} of them whole" in account.read[1]
    assert sum(app["traced"]["requests"] for app in tables["apps"]) == requests

    found = calls_between(tables)
    expected = {}
    for entry in entries:
        for edge, count in entry["calls_per_request"].items():
            pair = tuple(edge.replace("?", "").replace("flagservice", "flagd").split(" -> "))
            expected[pair] = expected.get(pair, 0) + count * entry["n"]
    for (caller, callee), count in expected.items():
        if (
            callee != "unknown"
            and (caller, "unknown") not in expected
            and not caller.startswith(USERS)
        ):
            assert found[caller, callee] == pytest.approx(count, rel=0.005), (caller, callee)
    # Callees that the truth leaves unknown count in their caller's sum.
    for caller in {caller for caller, _ in expected if not caller.startswith(USERS)}:
        made, true = (
            sum(n for pair, n in each.items() if pair[0] == caller) for each in (found, expected)
        )
        assert made == pytest.approx(true, rel=0.005), caller

    apps = simulated(tables).apps
    means = [apps[app["name"]].response_time.simulated for app in tables["apps"]]
    mean = np.average(means, weights=[app["traced"]["requests"] for app in tables["apps"]])
    assert mean == pytest.approx(
        sum(each["n"] * each["mean_ms"] for each in entries) / requests, rel=0.1
    )


@pytest.mark.parametrize("load", ["low", "mid", "high"])
def test_hotrod_is_predicted_at_three_loads_from_the_lowest(load, tmp_path):
    tables = edgesim.import_traces(TRACES / "hotrod.jaeger.json.gz", cores={"mysql": 1})
    run = pd.read_csv(TRACES / "hotrod_loads.csv").query("run == @load")
    run["sent_ms"].to_csv(tmp_path / "sent.csv", index=False)
    replay = {"simulation.arrivals": {"kind": "trace", "path": str(tmp_path / "sent.csv")}}
    (app,) = simulated(tables, replay).apps.values()
    assert app.response_time.simulated == pytest.approx(run["response_ms"].mean(), rel=0.08)
    assert app.p99.simulated == pytest.approx(run["response_ms"].quantile(0.99), rel=0.15)
