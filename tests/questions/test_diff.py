"""`diff`: its changes turn the one plan into the other."""

import json
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import edgesim
from edgesim import InputError
from tests.support.problems import QUICK_FLAGS, ROOT, SCENARIOS, THREE_NODE
from tests.support.real_servers import small_town

pytestmark = pytest.mark.usefixtures("without_figures")


def grid(overrides=None):
    size = {"network.rows": 2, "network.columns": 3, "workload.apps": 6, "workload.users": 2000}
    return edgesim.load(SCENARIOS / "paper.toml", size | (overrides or {}))


def as_stored(results, folder):
    """The flows and the replicas' CPU, as the run's tables have them."""
    edgesim.save(results, folder)
    flows = pd.read_csv(folder / "flows.csv", index_col=["app", "source", "target"]).rate
    sizes = pd.read_csv(folder / "replicas.csv", index_col=["app", "node"]).held_cpu
    return flows.to_dict(), sizes.to_dict()


PAIRS = {
    "two algorithms": lambda: [edgesim.place(grid(), name) for name in ("cloud", "cluster_dl")],
    "other apps and nodes": lambda: [
        edgesim.place(grid(changes), "cluster_dl")
        for changes in ({}, {"workload.apps": 4, "network.columns": 2})
    ],
    "real servers under more load": lambda: [
        edgesim.place(small_town(changes)) for changes in ({}, {"apps.game.total_rate": "5000/s"})
    ],
}


@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_the_changes_turn_one_plan_into_the_other(pair, tmp_path):
    one, other = pair()
    flows, sizes = as_stored(one, tmp_path / "one")
    wanted_flows, wanted_sizes = as_stored(other, tmp_path / "other")
    changes = edgesim.diff(tmp_path / "one", other)
    assert changes.moved
    flows = Counter(flows)
    for move in changes.moved:
        assert move.rate > 0
        flows[move.app, move.source, move.before] -= move.rate
        flows[move.app, move.source, move.after] += move.rate
    left = {flow: rate for flow, rate in flows.items() if flow[2] and abs(rate) > 1e-9}
    assert left == pytest.approx(wanted_flows)
    for replica in [*changes.stopped, *changes.resized]:
        assert sizes.pop((replica.app, replica.node)) == pytest.approx(replica.cpu_before)
    for replica in [*changes.started, *changes.resized]:
        assert (replica.app, replica.node) not in sizes
        sizes[replica.app, replica.node] = replica.cpu_after
    assert sizes == pytest.approx(wanted_sizes)
    costs = [each.findings.placement.objectives["cost"] for each in (one, other)]
    assert changes.cost.change == pytest.approx(costs[1] - costs[0])
    assert edgesim.diff(other, tmp_path / "other").is_empty


def test_the_command_on_two_runs_and_on_one(cli):
    flags = [*QUICK_FLAGS, "--engine=fast"]
    assert cli(THREE_NODE, *flags, "--out=a").status == 0
    assert cli(THREE_NODE, *flags, "--placement=cloud", "--out=b").status == 0
    assert "1 started, 2 stopped, 0 resized" in cli("diff", "a", "b").out
    stored = json.loads(Path("results/diff/diff.json").read_text())
    before = edgesim.load_results("a").findings.longest_failures.apps["control"].on_time.simulated
    assert (stored["format"], stored["basis"]) == (1, "with_failures")
    assert stored["on_time"]["control"] == pytest.approx(
        {"before": before, "after": 0, "change": -before, "is_shown": True}
    )
    assert cli("diff", "a", "a", "--out=same").out.splitlines()[:-1] == [
        "The two plans are the same."
    ]


def test_a_folder_of_the_first_release_and_bad_input(cli):
    old = ROOT / "tests" / "format1" / "run"
    assert edgesim.diff(old, old).is_empty
    assert cli("diff", old, "nowhere").status == 2
    with pytest.raises(InputError, match="not a Plan"):
        edgesim.diff(old, edgesim.load_results(old).plan)
    over_time = edgesim.place(edgesim.load(THREE_NODE, {"dynamics.slot": "12 h"}))
    with pytest.raises(InputError, match="dynamics"):
        edgesim.diff(over_time, over_time)


def test_more_users_are_named_and_are_no_move(cli):
    flags = ["--placement=cloud", "--set=apps.control.deadline=15"]
    cli("place", THREE_NODE, *flags, "--out=a")
    more = ["--set=apps.control.users.bs=60", "--set=apps.control.demand.cpu.base=2"]
    cli("place", THREE_NODE, *flags, *more, "--out=b")
    out = cli("diff", "a", "b").out
    assert "Load that moves: 0 requests" in out
    assert "at 3 requests/ms (the users' own load) and then 6 requests/ms" in out
