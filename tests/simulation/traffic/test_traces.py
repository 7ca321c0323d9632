"""Arrivals replayed from a file, and the file of requests that `--trace` writes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgesim
from tests.support.problems import QUICK_FLAGS, THREE_NODE, holds, run_three_node, single_queue

pytestmark = pytest.mark.usefixtures("without_figures")


def replaying(tmp_path, text, **more):
    (tmp_path / "sent.csv").write_text(text)
    return {"simulation.arrivals": {"kind": "trace", "path": str(tmp_path / "sent.csv"), **more}}


def test_a_replayed_trace_worked_by_hand(tmp_path):
    # Three requests at once every 10 ms wait 1, 2 and 3 ms at a server that takes 1 ms each.
    settings = replaying(tmp_path, "time\n2\n2\n2\n", period=10)
    settings |= {"simulation.service": "deterministic", "simulation.duration": 100}
    scenario, plan = single_queue(0.5, deadline=2.5, failures__enabled=False, **settings)
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.steady.values():
        assert phase.requests == 32 * 30
        assert phase.apps["app"].response_time.simulated == pytest.approx(2)
        assert phase.apps["app"].miss_ratio.simulated == pytest.approx(1 / 3)


@pytest.mark.slow
def test_each_row_is_sent_once_and_split_as_planned(tmp_path):
    times = np.cumsum(np.random.default_rng(1).exponential(1 / 3, 9000))
    times = times[times < 2900]
    rows = "".join(f"{time / 1000!r},bs,control\n" for time in times.tolist())
    settings = replaying(tmp_path, "Time (s),Node,App\n" + rows, period=2900)
    settings |= {"simulation.duration": 2900, "simulation.replications": 6}
    findings = run_three_node(settings | {"failures.timeline_budget": 1000, "failures.mttr": 100})
    for phase in (*findings.steady.values(), *findings.failures.values()):
        assert phase.requests == 6 * len(times)
    simpy, fast = findings.steady.values()
    assert fast.flows[1].requests / fast.requests == pytest.approx(2 / 3, abs=0.01)
    assert holds(simpy.apps["control"].response_time, fast.apps["control"].response_time.simulated)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when\n1\n2\n", "found no header with time"),
        ("time\n1\nsoon\n", "line 3: time = 'soon': must be a number"),
        ("time\n2031-01-01 10:00 +9900\n", "is no date"),
        ("time\n1\n-2\n", "must not be negative"),
        ("time\n1\n5 GB\n", "'GB' is a unit of size"),
        (
            "time,source\n1,bs\n2,core\n",
            "line 3: source = 'core': app 'control' has no users there",
        ),
        ("time,app\n1,control\n2,contrl\n", "Did you mean 'control'?"),
    ],
)
def test_a_bad_trace_names_the_line(tmp_path, text, message):
    with pytest.raises(edgesim.InputError) as caught:
        edgesim.load(THREE_NODE, replaying(tmp_path, text))
    assert message in str(caught.value)


def busy_at_the_end(tmp_path):
    """A request every 10 ms, and 200 at once near the end. Each takes 1 ms."""
    times = [*range(0, 10_000, 10), *[9005] * 200]
    settings = replaying(tmp_path, "time\n" + "\n".join(map(str, times)), period=10_000)
    finish = 0
    total = 0
    for time in sorted(times):
        finish = max(finish, time) + 1
        total += finish - time
    settings |= {"simulation.service": "deterministic", "simulation.engine": "fast"}
    settings |= {"failures.timeline_budget": 1000, "failures.fast_budget": 10**6}
    return settings, total / len(times)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation.start": "empty"},
        {"simulation.duration": 10_000 / 32},
        {"failures.outages": [{"node": "bs", "start": 10, "end": 20}]},
        {
            "failures.outages": [{"node": "bs", "start": 10, "end": 20}],
            "simulation.duration": 10_000 / 8,
        },
    ],
)
def test_the_whole_trace_is_measured(tmp_path, changes):
    settings, mean = busy_at_the_end(tmp_path)
    scenario, plan = single_queue(0.5, **settings | changes)
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    assert findings.longest_steady.apps["app"].response_time.simulated == pytest.approx(mean)
    assert findings.warnings == []


@pytest.mark.parametrize(
    "changes",
    [{"simulation.duration": 100}, {"simulation.duration": 5000, "simulation.start": "empty"}],
)
def test_part_of_a_trace_gives_no_verdict(tmp_path, changes):
    scenario, plan = single_queue(0.5, **busy_at_the_end(tmp_path)[0] | changes)
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    assert '"agrees"' not in findings.longest_steady.model_dump_json()
    assert '"disagrees"' not in findings.longest_steady.model_dump_json()
    assert findings.longest_failures.apps["app"].on_time.verdict == "inconclusive"
    assert ["did not cover the whole trace" in each for each in findings.warnings] == [True, True]


def test_the_results_carry_their_trace(cli, tmp_path):
    Path("sent.csv").write_text("time\n0\n0.4\n1\n")
    arrivals = f"--set=simulation.arrivals={{kind='trace', path='{tmp_path / 'sent.csv'}'}}"
    assert cli(THREE_NODE, arrivals, *QUICK_FLAGS, "--out=first").status == 0
    Path("sent.csv").unlink()
    assert cli("first/scenario.toml", "--jobs=1", "--out=second").status == 0
    first, second = (json.loads(Path(f, "results.json").read_text()) for f in ("first", "second"))
    assert first["steady"] == second["steady"]


def test_the_trace_file_holds_the_requests_that_were_measured(cli):
    assert cli(THREE_NODE, "--trace", *QUICK_FLAGS, "--out=out").status == 0
    results = json.loads(Path("out/results.json").read_text())
    trace = pd.read_csv("out/trace.csv")
    steady, failing = (trace[trace.phase == phase] for phase in ("steady", "failures"))
    assert len(steady) == results["steady"]["simpy"]["requests"]
    flow = results["steady"]["simpy"]["flows"][1]["response_time"]
    assert steady[steady.target == "core"].response_time.mean() == pytest.approx(flow["simulated"])
    counts = results["failures"]["simpy"]["counts"]
    assert failing.outcome.value_counts().to_dict() == {
        key: count for key, count in counts.items() if count and key != "sent"
    }
    assert trace.response_time.dtype == float


def test_the_trace_file_is_capped(cli):
    cli(THREE_NODE, "--trace", *QUICK_FLAGS, "--set=simulation.trace_rows=101", "--out=out")
    assert len(pd.read_csv("out/trace.csv")) == 101
