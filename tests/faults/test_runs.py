"""Runs that lost a file, passed over a key, or never ended. Each case has a second of its kind."""

import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edgesim
from edgesim.scenario.loading import read_scenario
from edgesim.sweep.study import read_study
from tests.support.problems import ROOT, THREE_NODE, holds

pytestmark = pytest.mark.usefixtures("without_figures")

CASES = Path(__file__).parent / "runs"


def enter(name):
    """Copy a case into the current folder. Returns its files."""
    shutil.copytree(CASES / name, ".", dirs_exist_ok=True)
    return contents()


def contents():
    return {file.name: file.read_bytes() for file in Path().iterdir() if file.is_file()}


def sweep_runs(cli, text, *flags):
    Path("study.toml").write_text(text)
    status, _, err = cli("sweep", "study.toml", "--jobs=1", "--out=out", *flags)
    assert status == 0, err
    return pd.read_csv("out/runs.csv"), err


def test_own_load_csv_lost(cli):
    before = enter("own-load-csv-lost")
    for name, loads in (("load.csv", [5, 7, 9]), ("weekend.csv", [1, 1, 2])):
        assert cli("place", "s.toml", f"--set=dynamics.load.path={name}", "--out=.").status == 0
        slots = edgesim.load_results(".").findings.dynamics.slots
        assert [slot.load for slot in slots] == pytest.approx(0.01 * np.divide(loads, max(loads)))
    assert before.items() <= contents().items()


def test_own_links_csv_displaced(cli):
    before = enter("own-links-csv-displaced")
    status, _, err = cli("place", "s.toml", "--out=.")
    assert (status, "links.csv: the run reads it" in err, contents()) == (2, True, before)


@pytest.mark.slow
def test_sweep_ignores_plan(cli):
    enter("sweep-ignores-plan")
    assert cli("sweep", "sweep.toml", "--out=out").status == 0
    costs = pd.read_csv("out/runs.csv").groupby("placement.plan").cost
    assert costs.min().tolist() == costs.max().tolist() == pytest.approx([0.904, 1.049], abs=5e-4)


def plan_on(node):
    flows = [{"app": "control", "source": "bs", "target": node, "rate": 3}]
    return {"replicas": {"control": [node]}, "flows": flows}


@pytest.mark.slow
def test_a_sweep_runs_the_plan_of_its_scenario_and_notices_when_that_changes(cli):
    shutil.copy(THREE_NODE, "s.toml")
    sweep = 'scenario = "s.toml"\n[set]\n"placement.plan" = "p.json"\n"placement.pick" = 1\n'
    sweep += '"network.nodes.core.capacity.cpu" = 4\n'
    # A replica holds 4 MI/ms, and costs 5 times its node's price.
    for node, cost in (("cloud", 0.125), ("core", 0.25)):
        Path("p.json").write_text(json.dumps({"plans": [plan_on("cloud"), plan_on(node)]}))
        runs, _ = sweep_runs(cli, sweep)
        assert (runs.algorithm.tolist(), runs.cost[0]) == (["given"], pytest.approx(cost))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('algorithms = ["cloud"]\n[axes]\n"placement.plan" = ["p.json"]', "placement.plan is on"),
        ('[axes]\n"failures.mttr" = [1, 2]', "changes nothing: the sweep has simulate = false"),
        ('algorithms = ["cloud"]\n[axes]\n"placement.population" = [5, 9]', "changes nothing"),
    ],
)
def test_a_sweep_refuses_an_axis_that_it_would_not_use(cli, text, message):
    shutil.copy(THREE_NODE, "s.toml")
    Path("p.json").write_text(json.dumps(plan_on("cloud")))
    Path("study.toml").write_text(f'scenario = "s.toml"\n{text}')
    status, _, err = cli("sweep", "study.toml")
    assert (status, message in err) == (2, True), err


def test_sweep_time_limit():
    path = CASES / "sweep-time-limit/ga.toml"
    (free,) = read_study(path, {}, []).runs
    (bound,) = read_study(path, {"placement.time_limit": "60 s"}, []).runs
    assert (free.options.sets_time_limit, bound.options.sets_time_limit) == (False, True)
    assert free.key != bound.key


@pytest.mark.slow
def test_a_sweep_says_that_a_time_limit_cut_a_run_short(cli):
    enter("sweep-time-limit")
    _, err = sweep_runs(cli, Path("ga.toml").read_text(), "--set=placement.time_limit=1us")
    assert "time_limit cut the genetic algorithm short" in err


def test_the_first_releases_stored_default_is_no_time_limit(tmp_path):
    stored = ROOT / "tests/format1/run/scenario.toml"
    assert not edgesim.load(stored).placement.sets_time_limit
    later = stored.read_text().replace("[simulation]\n", '[simulation]\ncpu_sharing = "reserved"\n')
    (tmp_path / "s.toml").write_text(later)
    assert edgesim.load(tmp_path / "s.toml").placement.sets_time_limit


@pytest.mark.parametrize("command", ["run", "place", "check"])
def test_zero_users(cli, command):
    status, out, err = cli(command, CASES / "zero-users/s.toml")
    assert (status, out) == (2, "")
    assert "apps api, vision, game: no `users` are given" in err


def test_one_app_without_users_is_named():
    users = {"apps.api.users": {"Leeds": 1}, "apps.game.users": {}}
    with pytest.warns(edgesim.InputWarning, match=": vision: no `users` are given"):
        scenario = edgesim.load(CASES / "zero-users/s.toml", users)
    assert edgesim.place(scenario, "cloud").plan.flow_app.tolist() == [0]


@pytest.mark.slow
@pytest.mark.parametrize(("routing", "delay"), [("least_delay", 200), ("two_choices", 50)])
def test_live_one_replica(routing, delay):
    """A request is served if its replica is up now, and was up when routing last heard of it."""
    changes = {"simulation.routing": routing, "failures.detection_delay": delay}
    findings = edgesim.run(edgesim.load(CASES / "live-one-replica/s.toml", changes)).findings
    up_twice = 0.8 * (0.8 + 0.2 * math.exp(-delay * (1 / 200 + 1 / 800)))
    for phase in findings.failures.values():
        served = phase.apps["a"].served
        assert served.simulated == pytest.approx(up_twice, abs=0.02)
        assert served.refined is None or holds(served, served.refined)


@pytest.mark.parametrize("size", ["1 MB", "1 TB"])
def test_transit_over_time(size):
    changes = {"network.bandwidth": "1 b/s", "tiers.bs.capacity.cpu": 0}
    with warnings.catch_warnings(action="ignore"):
        scenario = edgesim.load(
            CASES / "transit-over-time/s.toml", changes | {"apps.a.request_size": size}
        )
    with pytest.raises(edgesim.InputError, match=r"on their way to one replica .* is 2,000,000"):
        edgesim.run(scenario, jobs=1)


def test_so_it_is_where_only_a_later_slot_sends_far():
    scenario = edgesim.load(CASES / "transit-over-time/s.toml", {"apps.a.link_delay": "30 d"})
    near, far = (
        edgesim.Plan.from_flows(scenario.problem, [("a", "bs0", node, 1)])
        for node in ("bs0", "core")
    )
    with pytest.raises(edgesim.InputError, match="on their way to one replica"):
        edgesim.run(scenario, plan=[near, near, far], jobs=1)


def test_slow_mobility_is_refused():
    changes = {"dynamics.mobility": "commute", "apps.a.users.bs0": 100_000}
    changes |= {"dynamics.slot": "1 d", "dynamics.duration": "50000 d"}
    with pytest.raises(edgesim.InputError, match=r"commutes .* the limit is 200,000,000"):
        edgesim.load(CASES / "slow-mobility/s.toml", changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics.mobility": "waypoint", "apps.a.users.bs0": 1_000_000, "dynamics.slot": "0.1 s"},
        {"dynamics.mobility": "commute", "dynamics.slot": "1 d", "dynamics.duration": "9000 d"},
    ],
)
def test_slow_mobility_shows_progress(changes):
    def stop_at_once(stage, done, total):
        raise StopIteration(stage)

    with pytest.raises(StopIteration, match="moving the users"):
        read_scenario(CASES / "slow-mobility/s.toml", changes, progress=stop_at_once)


def arguments_seen(make, overrides=None):
    seen = {}

    def finish(problem, **arguments):
        seen.update(arguments)
        return edgesim.Plan.from_flows(problem, [(0, 0, problem.cloud, 3)])

    edgesim.place(edgesim.load(CASES / "old-plugin/s.toml", overrides), make(finish))
    return seen


def with_own_defaults(finish):
    def place(problem, rng, start=0.5, time_limit=5, report=False):
        return finish(problem, start=start, time_limit=time_limit, report=report)

    return place


def test_old_plugin():
    with warnings.catch_warnings(action="error"):
        assert arguments_seen(with_own_defaults) == {"start": 0.5, "time_limit": 5, "report": False}


def test_a_limit_that_is_set_replaces_a_plugins_own_and_says_so():
    with pytest.warns(edgesim.InputWarning, match="time_limit replaces its own default"):
        seen = arguments_seen(with_own_defaults, {"placement.time_limit": "2 s"})
    assert seen == {"start": 0.5, "time_limit": 2, "report": False}


@pytest.mark.parametrize(("duration", "hours"), [("18 h", [0, 6, 12, 18]), ("8 h", [0, 6, 8])])
def test_env_last_observation(duration, hours):
    import gymnasium

    import edgesim.env

    changes = {"dynamics.load": "daily", "dynamics.duration": duration, "dynamics.slot": "6 h"}
    scenario = edgesim.load(CASES / "env-last-observation/s.toml", changes)
    env = gymnasium.make("edgesim/Placement-v0", scenario=scenario, render_mode=None)
    seen = [env.reset(seed=1)[0]]
    seen += [env.step(np.full(env.action_space.shape, 0.5, np.float32))[0] for _ in hours[1:]]
    angles = [np.arctan2(*each[-2:]) % (2 * np.pi) for each in seen]
    assert np.multiply(angles, 12 / np.pi) == pytest.approx(hours, abs=1e-4)
    with pytest.raises(edgesim.InputError, match="render_mode = 'human'"):
        edgesim.env.PlacementEnv(scenario, render_mode="human")
