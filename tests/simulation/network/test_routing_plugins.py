"""A user's own routing: from Python, the command line and sweeps."""

import csv
from pathlib import Path

import pytest

import edgesim
from tests.support.problems import QUICK, QUICK_FLAGS, THREE_NODE, holds
from tests.support.shared_cases import app, network, shortest_queue_time

pytestmark = pytest.mark.usefixtures("without_figures")

SHORTEST = """
def shortest(request, replicas, rng):
    least = min(replica.requests for replica in replicas)
    ties = [replica for replica in replicas if replica.requests == least]
    return ties[rng.integers(len(ties))]
"""


def twins(**settings):
    """Two replicas that each serve 1 per ms, and a load of 1.2."""
    apps = [app("x", 1.2, spare=0.4)]
    flows = [("x", "a", 0.6), ("x", "b", 0.6)]
    return network(apps, flows, **{"simulation__simpy_budget": 40_000} | settings)


def test_a_plugin_that_joins_the_shortest_queue(tmp_path):
    (tmp_path / "mine.py").write_text(SHORTEST)
    scenario, plan = twins()
    findings = edgesim.run(scenario, plan=plan, routing=f"{tmp_path}/mine.py:shortest").findings
    assert (list(findings.steady), findings.routing) == (["simpy"], "mine.py:shortest")
    response = findings.longest_steady.apps["x"].response_time
    assert holds(response, shortest_queue_time(1.2, 1))
    assert (response.verdict, response.refined, findings.warnings) == ("disagrees", None, [])


def test_a_plugin_that_follows_the_plan_measures_the_model():
    def follow(request, replicas):
        return next(each for each in replicas if each.node == request.planned)

    scenario, plan = twins()
    measurement = edgesim.simulate(scenario, plan, routing=follow, jobs=1)
    validation = edgesim.validate(scenario, edgesim.predict(scenario, plan), measurement)
    assert holds(validation.steady["simpy"].apps["x"].response_time, 2.5)


def test_a_plugin_that_overloads_a_replica_is_found_unstable():
    scenario, plan = twins()
    findings = edgesim.run(scenario, plan=plan, routing=lambda _, all: all[0], jobs=1).findings
    assert findings.longest_steady.apps["x"].response_time.unstable
    assert findings.warnings[0].startswith("Unstable: x.")
    assert [each.requests > 0 for each in findings.longest_steady.replicas] == [True, False]


def test_a_plugin_sees_only_the_live_replicas():
    seen = []

    def note(request, replicas):
        seen.append((request, replicas))
        return replicas[-1]

    outage = {"random": False, "outages": [{"node": "b", "start": 20, "end": 40}]}
    short = {
        "simulation__duration": 60,
        "simulation__replications": 2,
        "simulation__start": "empty",
    }
    scenario, plan = twins(failures=outage, delay=3, apps__x__request_size="500 B", **short)
    edgesim.run(scenario, plan=plan, routing=note, jobs=1)
    assert {tuple(each.node for each in live) for _, live in seen} == {("a", "b"), ("a",)}
    assert all(20 <= request.time < 40 for request, live in seen if len(live) == 1)
    request, (near, far) = seen[0]
    assert (request.app, request.class_name, request.source, request.deadline) == (
        "x",
        "default",
        "a",
        50,
    )
    assert (near.route, far.route, far.service_rate, far.share) == pytest.approx((0, 3.5, 1, 0.5))
    assert max(live[-1].link_backlog for _, live in seen) > 0.5


@pytest.mark.parametrize(
    ("routing", "settings", "message"),
    [
        (lambda request, replicas: "a", {}, "returned 'a', not one of its"),
        (lambda request, replicas: 1 / 0, {}, "test_routing_plugins.py, line .*ZeroDivision"),
        (lambda request: None, {}, "is called as f"),
        (min, {"simulation__engine": "fast"}, "only the SimPy engine"),
        (min, {"failures": {"elastic": True}}, "failures.elastic: does not go with a routing"),
        ("least_dely", {}, "least_delay"),
        ("two_choices", {"failures": {"failover": "none"}}, "failures.failover"),
    ],
)
def test_a_bad_routing_is_refused_by_name(routing, settings, message):
    scenario, plan = twins(**settings)
    with pytest.raises(edgesim.InputError, match=message):
        edgesim.run(scenario, plan=plan, routing=routing, jobs=1)


@pytest.mark.slow
def test_on_the_command_line_with_a_trace(cli):
    Path("mine.py").write_text(SHORTEST)
    links = ["--set=network.bandwidth=100 Mb/s", "--set=apps.0.request_size=2 kB"]
    flags = [*QUICK_FLAGS, *links, "--routing=mine.py:shortest", "--trace", "--out=out"]
    status, out, _ = cli(THREE_NODE, *flags)
    assert (status, "Routing: mine.py:shortest" in out) == (0, True)
    with Path("out/trace.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["response_time"]]
    assert {row["phase"] for row in rows} == {"steady", "failures"}
    assert any(float(row["link_waiting"]) > 0 for row in rows)
    for row in rows:
        on_links = float(row["arrived"]) - float(row["sent"]) - float(row["link_waiting"])
        assert on_links == pytest.approx(1.16 if row["target"] == "core" else 0, abs=1e-6)


@pytest.mark.slow
def test_a_sweep_compares_a_plugin_with_the_built_in_ones(cli):
    Path("mine.py").write_text(SHORTEST)
    fixed = "".join(f'"{key}" = {value!r}\n' for key, value in QUICK.items())
    axis = '"simulation.routing" = ["planned", "mine.py:shortest"]'
    text = f"scenario = '{THREE_NODE}'\nsimulate = true\n[axes]\n{axis}\n[set]\n{fixed}"
    Path("study.toml").write_text(text)
    status, _, err = cli("sweep", "study.toml")
    assert (status, "Add --routing mine.py:shortest" in err) == (2, True)

    def swept():
        flags = ["--routing=mine.py:shortest", "--routing=least_delay", "--jobs=1", "--out=out"]
        status, _, err = cli("sweep", "study.toml", *flags)
        assert status == 0, err
        return err, edgesim.load_sweep("out").runs

    _, runs = swept()
    times = {
        run.point["simulation.routing"]: run.figures["response_time_simulated"] for run in runs
    }
    assert list(times) == ["planned", "mine.py:shortest", "least_delay"]
    assert len(set(times.values())) == 3
    Path("mine.py").write_text(SHORTEST + "# edited\n")
    assert "2 stored, 1 to do" in swept()[0]
