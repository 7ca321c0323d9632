"""What a scenario with services refuses, and what `check` tells of it."""

import pytest

import edgesim
from tests.support.calls import app_of, core, scenario_of
from tests.support.problems import SCENARIOS

RIDE = SCENARIOS / "ride.toml"


def chain(length, count=1):
    services = {f"s{k}": {"calls": [{"to": f"s{k + 1}", "count": count}]} for k in range(length)}
    return services | {f"s{length}": core(1)}


@pytest.mark.parametrize(
    ("services", "message"),
    [
        ({"s0": core(1, "s1"), "s1": core(1, "s0")}, "circle: s0 → s1 → s0"),
        ({"s0": core(1, "s0")}, "circle: s0 → s0"),
        ({"s0": core(1, "bd"), "db": core(1)}, "no service 'bd'"),
        ({"s0": core(1), "app": core(1)}, "a service has this name too"),
        ({"s0": {"operations": {"x": {}, "y": {}}}}, "Name one of x, y"),
        ({"s0": core(1, {"to": "db", "operation": "x"}), "db": core(1)}, "no such operation"),
        (
            {"s0": core(1, {"to": "db", "mode": "send", "timeout": 1}), "db": core(1)},
            "nobody waits",
        ),
        ({"s0": core(1, {"to": "db", "backoff": 1}), "db": core(1)}, "there are none"),
        (chain(90, count=1000), "visits, and the limit is 10,000"),
        (chain(1500), "calls deep, and the limit is 100"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_graph_is_refused(services, message):
    with pytest.raises(edgesim.InputError, match=message):
        scenario_of(services, [app_of(["s0"], 0.1)])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("placement.survive", True),
        ("simulation.cpu_sharing", "fair"),
        ("simulation.link_scheduling", "priority"),
        ("simulation.discipline", "processor_sharing"),
        ("simulation.apps.db.discipline", "processor_sharing"),
        ("simulation.apps.db.load_multiplier", 2),
        ("simulation.apps.ride.routing", "least_delay"),
        ("simulation.classes.default.jitter", 1),
        ("failures.elastic", True),
        ("apps.ride.cores", 2),
        ("apps.ride.timeout", 2),
    ],
)
def test_an_option_that_does_not_go_with_services_is_refused_by_name(key, value):
    with pytest.raises(edgesim.InputError, match=key.rpartition(".")[2]):
        edgesim.load(RIDE, {key: value})


@pytest.mark.parametrize(
    "words",
    [
        ("place", "--placement", "milp"),
        ("place", "--placement", "exact"),
        ("growth",),
        ("upgrade", "--add", "1 core"),
    ],
)
def test_what_cannot_work_with_services_says_so(cli, words):
    finished = cli(words[0], RIDE, *words[1:])
    assert finished.status == 2
    assert "does not go with services" in " ".join(finished.err.split())


def test_check_prints_the_graph_with_visits_and_load(cli):
    printed = " ".join(cli("check", RIDE).out.split())
    assert "front -> customer, drivers, route x10 (3 at once), log (send)" in printed
    assert "tiles -> [route, cache]" in printed
    assert "route ride 10, maps 1 1,300 6.5" in printed


@pytest.mark.parametrize(
    ("keys", "idle"),
    [
        ({"parallel": 2}, "parallel"),
        ({"retries": 0, "backoff": 1}, "backoff"),
        ({"retries": 0, "retry_budget": 1}, "retry_budget"),
    ],
)
def test_a_key_of_a_call_that_changes_nothing_is_named(keys, idle):
    with pytest.warns(edgesim.InputWarning, match=f"db.*`{idle}` changes nothing"):
        scenario_of({"db": core(1)}, [app_of([{"to": "db"} | keys], 0.1)])


@pytest.mark.slow
def test_an_app_that_only_sends_is_drawn_without_a_complaint(tmp_path):
    with pytest.warns(edgesim.InputWarning, match="waits for no call"):
        scenario = scenario_of({"log": core(1)}, [app_of([{"to": "log", "mode": "send"}], 0.1)])
    edgesim.save(edgesim.run(scenario, "cloud", jobs=1), tmp_path / "out")
    assert list((tmp_path / "out").rglob("response_times.png"))
