"""The queueing is taken out of spans whose true work is known."""

import numpy as np
import pytest

import edgesim
from tests.support.calls import app_of, core, scenario_of
from tests.support.spans import client, imported, mean_of, span, spans_of, traced_by_the_engine

RATE = 0.1
WORK = {"front": 7, "db": 14, "map": 9.33, "log": 7}
CORES = {"front": 1, "db": 2, "map": 4, "log": 1}
"""Each service is 70% busy."""
SERVICES = {
    "front": core(7, ["db", {"to": "map", "count": 3, "parallel": 2}], "log"),
    "db": {"work": {"mean": "14 ms", "cv": 0.5}, "cores": 2},
    "map": core(9.33, cores=4),
    "log": {"work": {"mean": "7 ms", "cv": 0}, "cores": 1},
}


@pytest.fixture(scope="module")
def engine_traces():
    return traced_by_the_engine(scenario_of(SERVICES, [app_of(["front"], RATE)]), 50_000)


@pytest.mark.parametrize("cores", [CORES, "auto"], ids=["given", "auto"])
def test_the_engines_traces_at_70_percent_give_the_work_back(engine_traces, cores, tmp_path):
    spans, true_work = engine_traces
    tables, said = imported(tmp_path, spans, cores=cores)
    for name, service in tables["services"].items():
        assert service["cores"] == CORES[name]
        assert mean_of(service["work"]) == pytest.approx(np.mean(true_work[name]), rel=0.003)
        assert mean_of(service["work"]) == pytest.approx(WORK[name], rel=0.05)
        assert mean_of(service.get("delay", {"mean": "0 ms"})) < 0.05
    assert "in a crowd" not in said
    assert tables["services"]["log"]["work"]["cv"] == 0
    naive, _ = imported(tmp_path, spans)
    assert mean_of(naive["services"]["log"]["delay"]) > 1.3 * WORK["log"]


@pytest.mark.parametrize(("cores", "word"), [(1, "shorter"), (5, "longer")])
def test_a_wrong_number_of_cores_is_doubted(engine_traces, cores, word, tmp_path):
    _, said = imported(tmp_path, engine_traces[0], cores={"db": cores})
    assert f"the work of db comes out {word} in a crowd" in said


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("is_given", [True, False])
def test_a_wait_before_the_servers_span_is_taken_out_too(cores, is_given, tmp_path):
    scenario = scenario_of({"db": core(7 * cores, cores=cores)}, [app_of(["db"], RATE)])
    spans, true_work = traced_by_the_engine(scenario, 20_000, spans_begin_on_a_core=True)
    ahead = [each._replace(start=each.start + 4321 * (each.service == "db")) for each in spans]
    db = imported(tmp_path, ahead, cores={"db": cores if is_given else "auto"})[0]["services"]["db"]
    assert db["cores"] == cores
    assert mean_of(db["work"]) == pytest.approx(np.mean(true_work["db"]), rel=0.003)
    assert mean_of(db.get("delay", {"mean": "0 ms"})) < 0.05


def test_a_sample_is_fitted_by_formula_and_says_so(engine_traces, tmp_path):
    sample = [each for each in engine_traces[0] if hash((each.trace, 1)) % 4 == 0]
    tables, said = imported(tmp_path, sample, cores={"front": 1}, sampled=0.25)
    assert mean_of(tables["services"]["front"]["work"]) == pytest.approx(7, rel=0.1)
    assert "a formula's estimate" in said


def test_a_delay_is_not_taken_for_a_queue(tmp_path):
    services = {"front": {"work": "0.01 ms", "cores": 9, "delay": 30}}
    spans, _ = traced_by_the_engine(scenario_of(services, [app_of(["front"], RATE)]), 20_000)
    tables, said = imported(tmp_path, spans, cores="auto")
    assert "cores" not in tables["services"]["front"]
    assert "no clear queue at front, so no cores were found" in said


def test_a_lock_may_be_unfair_and_each_instance_has_its_own(tmp_path):
    def visits(host):
        return [span("db", start, end, hostname=host) for start, end in [(0, 10), (1, 30), (2, 20)]]

    def write(spans):
        from_a_table = "trace,id,parent,service,pod,start (us),duration (us)\n"
        return from_a_table + "".join(
            f"{s.trace},1,,db,{s.attributes['hostname']},{s.start},{s.duration}\n" for s in spans
        )

    spans = list(spans_of(visits("a") + visits("b"), gap=0))
    tables, said = imported(tmp_path, spans, write, cores={"db": 2}, rate="1/s")
    assert tables["services"]["db"] == {"cores": 2, "work": {"mean": "10 ms", "cv": 0}}
    assert "The 2 instances of db" in said


@pytest.mark.parametrize(
    ("cores", "message"),
    [
        ({"bd": 1}, "no service 'bd'"),
        ({"db": 0}, "whole number"),
        ({"db": 1.5}, "whole"),
        (3, "by"),
    ],
)
def test_bad_cores_are_refused(cores, message, tmp_path):
    with pytest.raises(edgesim.InputError, match=message):
        imported(tmp_path, list(spans_of([span("db", 0, 1)])), cores=cores)


def test_a_rate_beyond_the_cores_is_named(tmp_path):
    spans = list(spans_of([span("db", 0, 10)] * 3))
    assert "db needs 2 cores" in imported(tmp_path, spans, cores={"db": 1}, rate="200/s")[1]


def test_errors_that_take_the_usual_time_do_the_usual_work(engine_traces, tmp_path):
    spans, true_work = engine_traces
    failing = [each._replace(attributes={"error": each.trace % 7 == 0}) for each in spans]
    tables, _ = imported(tmp_path, failing, cores={"log": 1})
    assert mean_of(tables["services"]["log"]["work"]) == pytest.approx(np.mean(true_work["log"]))


def test_starts_that_are_cut_to_a_ms_do_not_turn_work_into_waiting(tmp_path):
    queries = [client("api", k * 0.4, k * 0.4 + 0.4, db_system="redis") for k in range(10)]
    spans = spans_of([span("api", 0, 5, *queries)] * 3)
    coarse = [each._replace(start=each.start // 1000 * 1000) for each in spans]
    tables, said = imported(tmp_path, coarse, cores={"api": 1, "redis": 1})
    assert mean_of(tables["services"]["redis"]["work"]) == pytest.approx(0.4)
    assert mean_of(tables["services"]["api"]["work"]) == pytest.approx(1)
    assert "too coarse" in said


def test_one_slow_success_does_not_turn_timeouts_into_work(tmp_path):
    trees = [span("db", 0, 10)] * 300 + [span("db", 0, 900)] + [span("db", 0, 1000, error=True)] * 9
    tables, _ = imported(tmp_path, list(spans_of(trees, gap=2000)), cores={"db": 1})
    assert tables["services"]["db"]["operations"]["failed"] == {
        "delay": {"mean": "1000 ms", "cv": 0}
    }
