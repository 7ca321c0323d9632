"""`upgrade`, against a plan from scratch for each site."""

import json
from pathlib import Path

import numpy as np
import pytest

import edgesim
from edgesim import InputError
from tests.support.problems import QUICK, QUICK_FLAGS, SCENARIOS, THREE_NODE
from tests.support.real_servers import small_town

pytestmark = pytest.mark.usefixtures("few_moves")
STATIONS = ["a", "b", "c", "d"]


def line_of_stations(seed, overrides=None):
    """Four stations in a row with too little CPU, and two apps that the cloud is too far for."""
    rng = np.random.default_rng(seed)
    nodes = [{"name": name, "capacity": {"cpu": int(rng.integers(2, 7))}} for name in STATIONS]
    ends = zip(STATIONS, [*STATIONS[1:], "cloud"], strict=True)
    links = [{"ends": list(pair), "delay": float(rng.uniform(1, 3))} for pair in ends]
    links[-1]["delay"] = 6
    apps = []
    for name in ("x", "y"):
        users = dict(zip(STATIONS, rng.integers(0, 6, 4).tolist(), strict=True))
        apps.append({"name": name, "deadline": 4, "rate": 1, "work": 1, "users": users})
    tables = {"network": {"nodes": [*nodes, {"name": "cloud", "tier": "cloud"}], "links": links}}
    tables |= {"apps": apps, "placement": {"algorithm": "hybrid"}}
    return edgesim.load(tables, QUICK | (overrides or {}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "cases"), [("deadline_violation", 4), ("miss_ratio", 4), ("late_or_lost", 1)]
)
def test_it_names_the_site_that_trying_them_all_finds(objective, cases):
    aim = {"placement.objectives": [objective, "cost"]}
    site_matters = False
    for seed in range(cases):
        scenario = line_of_stations(seed, aim)
        values = {}
        for name, cpu in zip(STATIONS, scenario.problem.nodes.capacity[:-1, 0], strict=True):
            more = {f"network.nodes.{name}.capacity.cpu": cpu + 6}
            placed = edgesim.place(line_of_stations(seed, aim | more), jobs=1)
            values[name] = placed.findings.placement.objectives[objective]
        site_matters |= max(values.values()) > 1.05 * min(values.values())

        answer = edgesim.upgrade(scenario, 6, jobs=1)
        best = answer.sites[0]
        assert values[best.node] <= 1.01 * min(values.values())
        assert best.gain == pytest.approx(
            answer.objectives[objective] - values[best.node], abs=0.01
        )
        gains = [site.gain for site in answer.sites]
        assert (gains, answer.untried) == (sorted(gains, reverse=True), [])
        if objective == "miss_ratio":
            assert best.simulated.late.value == pytest.approx(values[best.node], abs=0.02)
    assert site_matters


def far_users(overrides=None):
    """Nothing may run on the users' own station."""
    changes = {"apps.control.nodes": ["core", "cloud"], "network.nodes.core.capacity.cpu": 50}
    return edgesim.load(THREE_NODE, QUICK | changes | (overrides or {}))


def test_it_says_where_distance_is_the_limit():
    answer = edgesim.upgrade(far_users({"apps.control.deadline": 0.9}), 10, "cloud", jobs=1)
    assert (answer.limit, [(site.node, site.gain) for site in answer.sites]) == (
        "distance",
        [("core", 0)],
    )


def test_the_searching_alone_is_no_gain():
    answer = edgesim.upgrade(far_users(), 10, "cloud", jobs=1)
    assert (answer.limit, answer.objectives["deadline_violation"]) == ("none", 0)


def test_it_says_where_it_takes_more():
    scenario = far_users({"network.nodes.core.capacity.cpu": 1})
    assert edgesim.upgrade(scenario, 0.1, "cloud", jobs=1).limit == "more"


@pytest.mark.slow
def test_on_real_servers_cores_mend_a_target():
    changes = {"tiers.bs.capacity.cpu": "1 core", "tiers.core.capacity.cpu": "1 core"}
    changes |= {"placement.on_time": 0.99, "placement.time_limit": "20 s"}
    answer = edgesim.upgrade(small_town(QUICK | changes), "16 cores", jobs=1)
    best = answer.sites[0]
    assert (answer.objective, answer.limit) == ("shortfall", "capacity")
    assert best.simulated.late_or_lost.value < answer.simulated.late_or_lost.value


@pytest.mark.parametrize(
    ("scenario", "add", "why"),
    [
        (far_users, "16 cores", "only on real servers"),
        (far_users, "-1", "more than 0"),
        (far_users, "inf", "finite"),
        (far_users, "3 GB", "a unit of size"),
        (small_town, 16, "in cores"),
        (lambda: edgesim.load(SCENARIOS / "commute.toml"), 1, "dynamics"),
        (lambda: far_users({"apps.control.nodes": ["cloud"]}), 1, "no node"),
    ],
)
def test_bad_input_is_named(scenario, add, why):
    with pytest.raises(InputError, match=why):
        edgesim.upgrade(scenario(), add)


def test_the_command(cli):
    flags = [*QUICK_FLAGS, "--objective=miss_ratio", "--out=out"]
    status, out, _ = cli("upgrade", THREE_NODE, "--add", "5 MI/ms", *flags)
    stored = json.loads(Path("out/upgrade.json").read_text())
    assert (status, stored["format"], stored["sites"][0]["node"]) == (0, 1, "bs")
    assert out.startswith("Add 5 MI/ms at bs: miss ratio falls from 3.93% to 1.83%.")


def test_a_start_that_no_step_improves_does_not_hide_a_gain():
    """Surviving, the plan is all in the cloud until a station has room for a whole standby."""
    settings = QUICK | {"placement.survive": True, "placement.objectives": ["miss_ratio", "cost"]}
    answer = edgesim.upgrade(edgesim.load(THREE_NODE, settings), 20, "cloud", jobs=1)
    more = edgesim.load(THREE_NODE, settings | {"network.nodes.bs.capacity.cpu": 22})
    afresh = edgesim.place(more, "hybrid", jobs=1).findings.placement.objectives["miss_ratio"]
    assert answer.sites[0].objectives["miss_ratio"] == pytest.approx(afresh, rel=0.01)
    assert afresh < answer.objectives["miss_ratio"] / 2


def test_the_command_says_what_the_ranking_did_not_know(cli):
    flags = [*QUICK_FLAGS, "--objective=miss_ratio", "--set=simulation.load_multiplier=1.6"]
    out = cli("upgrade", THREE_NODE, "--add=5", *flags).out
    assert out.startswith("Add 5 MI/ms at bs")
    assert "But the simulation then has 100% late" in out
    assert "ranked by the model at the users' own load. The simulations are at 1.6 times" in out


def test_the_command_tells_planning_again_from_adding(cli):
    flags = [*QUICK_FLAGS, "--objective=miss_ratio", "--placement=cloud"]
    out = cli("upgrade", THREE_NODE, "--add=5", *flags).out
    assert "The present plan has 100%: planning again, with nothing added, gives 3.93%." in out
    assert "is 0 already" in cli("upgrade", THREE_NODE, "--add=5", *QUICK_FLAGS).out
