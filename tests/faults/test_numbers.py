"""Scenarios off the common path, each with its right value.

Those come from closed forms, or from a separate simulator with one event list and a long warm-up.
"""

import numpy as np
import pandas as pd
import pytest

import edgesim
from edgesim.report.opening.lines import opening
from edgesim.report.paragraphs import paragraphs
from edgesim.report.risks import risks
from edgesim.report.tables import node_rows
from tests.support import hard_cases
from tests.support.hard_cases import CASES, case, coverage
from tests.support.problems import advised, holds

SHORT_STEADY = {"simulation.fast_budget": 200_000}


def run(name, overrides=None):
    return edgesim.run(case(name, overrides), jobs=1)


@pytest.mark.slow
def test_trace_spike(tmp_path):
    findings = edgesim.run(edgesim.load(hard_cases.trace_with_a_peak(tmp_path)), jobs=1).findings
    app = findings.longest_steady.apps["x"]
    assert app.response_time.simulated == pytest.approx(10.71, abs=0.2)
    assert app.response_time.verdict == "disagrees"
    assert app.miss_ratio.simulated == pytest.approx(0.00912, abs=0.00003)


def test_served_horizon():
    served = hard_cases.served(run("served-horizon", SHORT_STEADY).findings)
    assert served.simulated == pytest.approx(0.970, abs=0.003)
    assert (holds(served, 0.970), served.verdict) == (True, "disagrees")


@pytest.mark.slow
def test_served_horizon_with_a_short_duration_has_the_backlog_of_a_long_history():
    changes = {"failures.duration": "20 s", "simulation.replications": 600}
    served = hard_cases.served(run("served-horizon", SHORT_STEADY | changes).findings)
    assert holds(served, 0.970)
    assert served.high < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("mttr", [100, 2000, 60_000])
def test_served_scripted(mttr, tmp_path):
    results = run("served-scripted", {"failures.mttr": mttr})
    assert hard_cases.served(results.findings).simulated == pytest.approx(0.99991, abs=0.00007)
    assert edgesim.save(results, tmp_path) == []
    assert (tmp_path / "availability.png").exists()


def test_burst_together():
    requests = []
    edgesim.simulate(
        case("burst-together"), edgesim.place(case("burst-together")), jobs=1, log=requests.extend
    )
    table = pd.DataFrame(requests)
    counts = pd.crosstab([table.replication, table.sent // 10], table.target)
    sending = counts.reindex(pd.MultiIndex.from_product([range(4), np.arange(500.0)]), fill_value=0)
    assert sending.a.corr(sending.b) > 0.9


@pytest.mark.slow
def test_lognormal_cover():
    covered, width = coverage(
        case("lognormal-cover"), None, hard_cases.mean_response_time, 7, range(40)
    )
    assert covered >= 0.9
    assert width < 4


def test_risk_100():
    results = run("risk-100", {"simulation.replications": 4})
    assert risks(results)[0].total == pytest.approx(0.05, abs=0.001)
    assert "100%" not in " ".join(opening(results))


@pytest.mark.parametrize(
    ("settings", "node", "damage"),
    [
        ({}, "hub", 0.749),
        ({"scope": "compute", "elastic": True}, None, 0.006),
        ({"scope": "compute", "failover": "none"}, "c", 0.250),
    ],
)
def test_nodes_ranking(settings, node, damage):
    scenario = case("nodes-ranking", {f"failures.{key}": value for key, value in settings.items()})
    rows = node_rows(edgesim.place(scenario))
    row = next(row for row in rows if node in (None, row["node"]))
    assert row["loss_damage"] == pytest.approx(damage, abs=0.001)


def test_refined_served():
    app = run("refined-served").findings.longest_failures.apps["x"]
    assert app.served.refined == pytest.approx(0.791, abs=0.003)
    assert holds(app.served, app.served.refined)
    assert holds(app.on_time, app.on_time.refined)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::edgesim.InputWarning")
@pytest.mark.usefixtures("without_control")
def test_settle_budget():
    short = run("settle-budget", {"simulation.fast_budget": 1_000_000}).findings
    assert hard_cases.mean_response_time(short).verdict == "inconclusive"
    mean = hard_cases.mean_response_time(
        run("settle-budget", advised(short.longest_steady.advice)).findings
    )
    assert (mean.verdict, mean.simulated) == ("agrees", pytest.approx(1 / 0.478, rel=0.003))


def test_timeline_cap():
    availability = run("timeline-cap").findings.availability
    assert (availability.mean.verdict, availability.advice) == ("agrees", None)
    assert 1 - availability.mean.simulated == pytest.approx((1 - 0.99**2) ** 3, rel=0.03)


def test_elastic_multiplier():
    # The replica keeps μ = 1.5 at λ = 1.4.
    assert holds(hard_cases.on_time(run("elastic-multiplier").findings), 1 - np.exp(-1))


def test_no_plan_below(cli):
    scenario = CASES / "no-plan-below" / "scenario.toml"
    condition = "No plan whose headroom keeps the usual cap has a deadline violation below 2.5 ms."
    assert condition in " ".join(cli("place", scenario, "--out=a").out.split())
    assert condition in paragraphs(edgesim.load_results("a"))["What is the plan?"]
    better = edgesim.place(case("no-plan-below"), plan=scenario.with_name("better.json"))
    assert better.findings.placement.objectives["deadline_violation"] == pytest.approx(
        2.046, abs=1e-3
    )


@pytest.mark.parametrize("algorithm", ["milp", "exact"])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_false_bound(algorithm, scale):
    amounts = {"network.nodes.bs.capacity.cpu": 8e-5, "network.nodes.core.capacity.cpu": 16e-5}
    amounts |= {"apps.0.work": 4e-5, "apps.0.demand.cpu.per_load": 8e-5}
    scenario = case("false-bound", {key: scale * amount for key, amount in amounts.items()})
    placed = edgesim.place(scenario, algorithm).findings.placement
    assert placed.lower_bound == placed.objectives["deadline_violation"] == 0


def test_idle_app():
    text = " ".join(opening(run("idle-app")))
    assert "holds without failures" in text
    assert "1 of 1 app" in text


def test_utilisation_not_measured():
    (replica,) = run("utilisation-not-measured").findings.longest_steady.replicas
    assert replica.busy.predicted == pytest.approx(0.495, abs=0.001)
    assert replica.busy.simulated == pytest.approx(0.124, abs=0.005)
    assert replica.throughput.simulated == pytest.approx(0.250, abs=0.01)


@pytest.mark.parametrize("start", ["empty", "stationary"])
def test_overload_not_simulated(start):
    (replica,) = run(
        "overload-not-simulated", {"simulation.start": start}
    ).findings.longest_steady.replicas
    assert replica.requests == pytest.approx(4 * 30_000, rel=0.01)
    assert replica.throughput.simulated == pytest.approx(2.020, abs=0.02)
    # From empty, the wait grows by 0.98/2.02 ms every ms: past the deadline after 1% of the run.
    assert replica.on_time.simulated == (
        pytest.approx(0.0101, abs=0.003) if start == "empty" else 0
    )
    assert (replica.processing_delay.unstable, replica.processing_delay.simulated) == (True, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "length",
    [
        {"failures.fast_budget": 1_000_000},
        {"failures.duration": 50, "simulation.replications": 300},
    ],
)
def test_bursts_with_failures_start_with_their_backlog(length):
    scenario, plan = hard_cases.bursts_with_failures(**length)
    covered, width = coverage(
        scenario, plan, hard_cases.on_time, hard_cases.bursts_on_time(), range(10)
    )
    assert covered >= 0.9
    assert width < 0.15
