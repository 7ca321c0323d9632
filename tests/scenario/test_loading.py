"""Reading scenarios: forms, units, the generator, and messages for bad input."""

import math

import numpy as np
import pytest

import edgesim
from edgesim import InputError
from edgesim.scenario.scenario import files_of
from tests.support.problems import REFERENCE, SCENARIOS, THREE_NODE, needs_shared


def test_the_defaults_are_table_4():
    problem = edgesim.load({}).problem
    apps = problem.apps
    nodes = problem.nodes
    assert nodes.capacity[[0, -2]].tolist() == [[40, 4000, 16000], [200, 8000, 32000]]
    assert nodes.availability[[0, -2, -1]].tolist() == [0.9, 0.99, 0.999]
    assert nodes.replica_cost[[0, -2, -1]].tolist() == [0.1, 0.05, 0.025]
    expected = {
        "mmtc": (17, 7000, (100, 1000), (0.0002, 0.001), (0.8, 0.9)),
        "embb": (17, 2000, (10, 50), (0.001, 0.01), (0.8, 0.9)),
        "urllc": (16, 1000, (1, 10), (0.02, 0.2), (0.9, 0.99)),
    }
    for name, (count, users, *ranges) in expected.items():
        members = apps.class_members[name]
        assert (len(members), apps.users[members].sum()) == (count, users)
        assert np.ptp(apps.users[members].sum(axis=1)) <= 1
        for values, (low, high) in zip(
            (apps.deadline, apps.rate, apps.availability), ranges, strict=True
        ):
            assert low <= values[members].min() < (low + high) / 2 < values[members].max() <= high
    assert apps.demand.slope[:, 0].tolist() == apps.work.tolist()
    assert apps.demand.base[:, 0] == pytest.approx(apps.work / apps.deadline + 1)
    assert 1 <= apps.max_replicas.min() < apps.max_replicas.max() <= 27
    assert all(len(set(delays)) == 3 for delays in apps.link_delay.tolist())


@pytest.mark.parametrize(("neighbours", "between_stations"), [(6, 56), (4, 40)])
def test_the_grids_links(neighbours, between_stations):
    problem = edgesim.load({"network": {"neighbours": neighbours}}).problem
    assert len(problem.links) == between_stations + 25 + 1


@needs_shared
def test_the_grid_is_the_authors():
    theirs = edgesim.load(REFERENCE / "bs25-apps10.toml").problem.links
    assert {*map(tuple, np.sort(theirs))} == {*map(tuple, edgesim.load({}).problem.links)}


def test_about_half_of_the_apps_have_their_users_in_blobs():
    users = edgesim.load({"workload": {"apps": 200, "users": 200_000}}).problem.apps.users
    crowded = users.max(axis=1) / users.sum(axis=1) > 0.1
    assert 0.38 < crowded.mean() < 0.62


def test_more_users_leave_the_apps_as_they_were():
    few, many = (edgesim.load({"workload": {"users": n}}).problem.apps for n in (1000, 9000))
    assert few.deadline.tolist() == many.deadline.tolist()


def test_a_share_that_is_given_holds_and_the_others_divide_the_rest():
    new = {"deadline": 5, "rate": "1/s", "work": 2, "user_share": 0.1}
    classes = {"mmtc": {"user_share": "60%"}, "drones": new}
    apps = edgesim.load({"workload": {"classes": classes}}).problem.apps
    users = {name: apps.users[members].sum() for name, members in apps.class_members.items()}
    assert users == {"mmtc": 6000, "embb": 2000, "urllc": 1000, "drones": 1000}


@pytest.mark.parametrize("apps", [1, 2, 3])
def test_no_user_is_lost_when_apps_are_few(apps):
    assert edgesim.load({"workload": {"apps": apps, "users": 77}}).problem.apps.users.sum() == 77


def test_overrides_of_tiers_links_and_resources():
    changes = {
        "network.nodes.core.capacity.gpu": 2,
        "network.nodes.bs.availability": "50%",
        "network.links.0": {"ends": ["bs", "core"]},
        "apps.control.link_delay": {"core-bs": 3, "core-cloud": 99},
        "apps.control.demand.gpu": {"base": 1},
    }
    problem = edgesim.load(THREE_NODE, changes).problem
    assert problem.resources == ("cpu", "gpu")
    assert problem.nodes.capacity[:, 1].tolist() == [0, 2, math.inf]
    assert problem.nodes.availability[0] == 0.5
    assert problem.apps.link_delay.tolist() == [[3, 10]]


BUNDLED = sorted(SCENARIOS.glob("*.toml"))


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_the_explicit_form_gives_the_same_scenario(path, tmp_path):
    scenario = edgesim.load(path)
    (tmp_path / "again.toml").write_text(files_of(scenario)["scenario.toml"], encoding="utf-8")
    again = edgesim.load(tmp_path / "again.toml")
    for part in ("name", "seed", "problem", "placement", "simulation", "failures"):
        assert getattr(again, part) == getattr(scenario, part)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("netwrok.rows", 1, "unknown key. Did you mean 'network'?"),
        ("simulation.replication", 3, "simulation.replication = 3: unknown key. Did you mean 'rep"),
        ("simulation.engine", "x", "engine = \"x\": must be 'simpy', 'fast' or 'both'"),
        ("simulation.replications", True, "replications = true: must be a whole number"),
        ("failures.mttr", "4 GB", "mttr = \"4 GB\": 'GB' is a unit of size; must be a number (ms)"),
        ("failures.mttr", -1, "failures.mttr = -1: must be greater than 0"),
        ("apps.0.deadline", math.nan, 'apps["control"].deadline = nan: must be a number'),
        ("apps.0.demand.cpu.base", "1 MB", "demand.cpu.base = \"1 MB\": 'MB' is a unit of size"),
        (
            "apps.0.demand.rma",
            {"base": 1},
            "no tier or node has this resource. Did you mean 'ram'?",
        ),
        ("apps.0.users.cor", 1, "users.cor = 1: there is no such node. Did you mean 'core'?"),
        ("apps.0.users.bs", 1.5, "users.bs = 1.5: must be a whole number"),
        ("network.kind", "gird", "Did you mean 'grid'?"),
        ("network.nodes.core.name", "bs", "this name is used twice"),
        ("network.nodes.cloud.tier", "core", "exactly one node must have tier 'cloud', but 0 do"),
        ("network.nodes.bs.tier", "sb", "there is no [tiers.sb]"),
        ("network.links.0.ends", ["bs", "x"], "there is no node 'x'"),
        ("network.links.0.ends", ["cloud", "core"], "is listed once"),
        ("network.links.0", {"ends": ["bs", "core"]}, "needs a delay for bs-core"),
        ("network.links", [], "falls into 3 parts"),
        ("tiers.cloud.capacity.cpu", 5, "tiers.cloud.capacity.cpu = 5: must be inf"),
        ("tiers.cor.availability", 0.5, "Did you mean 'core'?"),
        ("workload.classes.mtc.user_share", 0.5, "Did you mean 'mmtc'?"),
        (
            "workload.classes.mmtc.deadline",
            [5, 1],
            "deadline = [5, 1]: a range is [lowest, highest]",
        ),
        ("placement.algorithm", "mohag", "Did you mean 'mohga'?"),
        ("placement.objectives", ["cots"], "Did you mean 'cost'?"),
        ("simulation.classes.mmtc.jitter", 1, "the scenario has no 'mmtc'"),
        ("simulation.service", "gamma", "is missing; kind = 'gamma' needs it"),
        ("failures.outages", [{"node": "cor", "start": 0, "end": 1}], "Did you mean 'core'?"),
        ("format", 2, "format = 2 is newer than this edgesim"),
    ],
)
def test_a_message_names_the_file_the_key_the_value_and_what_is_allowed(key, value, message):
    with pytest.raises(InputError) as caught:
        edgesim.load(THREE_NODE, {key: value})
    assert str(caught.value).startswith(str(THREE_NODE))
    assert message in str(caught.value)
