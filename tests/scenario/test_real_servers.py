"""Scenarios in cores, milliseconds and requests a second: reading, storing and showing them."""

import csv
import json
import tomllib

import numpy as np
import pytest
import tomli_w

import edgesim
from edgesim.model.problem import work_laws
from edgesim.scenario.scenario import files_of, notes_of
from edgesim.sweep.study import instance_digest
from tests.support.problems import QUICK, QUICK_FLAGS, SCENARIOS
from tests.support.real_servers import one_site, small_town

pytestmark = pytest.mark.usefixtures("without_figures")

APP = {"name": "app", "deadline": "1 s", "link_delay": 1, "users": "network"}
REAL_APP = APP | {"total_rate": "300/s", "work": "25 ms"}
PAPER_APP = APP | {"rate": "10/s", "work": 25}
SITES = "name,x,y,cores,users\na,0,0,16,10\nb,1,0,,30\nc,0,1,4,0\n"


def on_sites(tmp_path, app=REAL_APP, overrides=None, text=SITES):
    (tmp_path / "sites.csv").write_text(text)
    document = {"network": {"path": str(tmp_path / "sites.csv")}, "apps": [app]}
    return edgesim.load(document, overrides)


def cores_by_node(scenario):
    nodes = scenario.problem.nodes
    return (nodes.capacity[:, 0] / nodes.core_speed).tolist()


def stored(scenario, folder):
    for name, text in files_of(scenario).items():
        (folder / name).write_text(text)
    return folder / "scenario.toml"


def test_an_operators_units_need_no_arithmetic(tmp_path):
    speeds = {"model.core_speed": "2000 MIPS", "tiers.core.core_speed": "3000 MIPS"}
    sizes = {"tiers.bs.capacity.cpu": "8 cores", "tiers.core.capacity.cpu": "64 cores"}
    problem = on_sites(tmp_path, overrides=speeds | sizes).problem
    assert problem.nodes.capacity[:4, 0].tolist() == [32, 16, 8, 192]
    assert problem.apps.work.tolist() == [50]
    assert problem.actual_load[0] == pytest.approx([0.075, 0.225, 0, 0, 0])


def test_a_cores_column_is_the_cpu_only_on_real_servers(tmp_path):
    assert cores_by_node(on_sites(tmp_path))[:3] == [16, 40, 4]
    with pytest.warns(edgesim.InputWarning, match="'cores' looks like a capacity"):
        paper = on_sites(tmp_path, PAPER_APP).problem
    assert not paper.has_real_servers
    assert paper.nodes.capacity[:3, 0].tolist() == [40, 40, 40]
    app = REAL_APP | {"demand": {"cores": {"base": 1}}}
    resource = on_sites(tmp_path, app, {"tiers.bs.capacity.cores": 2}).problem
    assert resource.nodes.capacity[:3].tolist() == [[40, 16], [40, 2], [40, 4]]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Cores", "6"), ("cpu (cores)", "6"), ("CPU cores", "6"), ("vCPUs", "6"), ("cpu", "6 cores"),
     ("cpu (MIPS)", "12000")],
)  # fmt: skip
def test_a_site_file_may_spell_its_cpu_in_many_ways(tmp_path, header, cell):
    text = f"x,y,{header}\n0,0,{cell}\n"
    assert cores_by_node(on_sites(tmp_path, REAL_APP, {"model.core_speed": 2}, text))[0] == 6


def test_a_graphs_nodes_may_have_cores_and_speeds(tmp_path):
    nodes = 'node [ id 0 cores 6 core_speed "2500 MIPS" ] node [ id 1 cpu "4 cores" ]'
    (tmp_path / "net.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 delay 1 ] ]")
    document = {"network": {"path": str(tmp_path / "net.gml")}, "apps": [REAL_APP]}
    assert edgesim.load(document).problem.nodes.capacity[:2, 0].tolist() == [15, 4]


def test_users_come_from_a_user_file_or_else_are_even(tmp_path):
    (tmp_path / "users.csv").write_text("x,y,count\n0,0.9,3\n0.9,0,1\n")
    sites = "x,y\n0,0\n1,0\n0,1\n"
    from_file = {"workload": {"apps": 0, "user_file": str(tmp_path / "users.csv")}}
    located = on_sites(tmp_path, REAL_APP, from_file, sites)
    assert located.problem.actual_load[0, :3] == pytest.approx([0, 0.075, 0.225])
    even = on_sites(tmp_path, text=sites)
    assert even.problem.actual_load[0, :3] == pytest.approx([0.1] * 3)
    assert "spread evenly" in notes_of(even)[0]
    assert "40 cores on 3 bs nodes" in notes_of(even)[1]
    with pytest.raises(edgesim.InputError, match="the network counts no users"):
        on_sites(tmp_path, PAPER_APP, text=sites)


@pytest.mark.parametrize("rates", [(1200, 5000, 300), (0.5, 3, 70), (1e6, 2e5, 9e5)])
def test_the_automatic_step_adds_at_most_2_percent_to_each_app(rates):
    rng = np.random.default_rng(1)
    apps = []
    for k, rate in enumerate(rates):
        users = {f"bs{v}": int(count) for v, count in enumerate(rng.integers(0, 40, 25))}
        apps.append(REAL_APP | {"name": f"a{k}", "total_rate": f"{rate}/s", "users": users})
    problem = edgesim.load({"model": {"load_step": "auto"}, "apps": apps}).problem
    assert (problem.planned_load.sum(axis=1) <= 1.02 * problem.actual_load.sum(axis=1)).all()
    assert problem.load_steps.sum() < 300_000


def test_the_automatic_step_stops_at_the_size_limits_and_says_so():
    apps = [REAL_APP | {"total_rate": "1000/s"}, REAL_APP | {"name": "rare", "total_rate": "1/h"}]
    with pytest.warns(edgesim.InputWarning, match=r"adds to the load of rare .* size limits"):
        assert edgesim.load({"apps": apps}).problem.load_steps.sum() <= 2_500_000


def test_the_automatic_step_suits_the_papers_servers_too():
    problem = edgesim.load(SCENARIOS / "paper.toml", {"model.load_step": "auto"}).problem
    assert not problem.has_real_servers
    assert problem.planned_load.sum() <= 1.02 * problem.actual_load.sum()


@pytest.mark.parametrize(
    ("work", "mean", "variance"),
    [
        ("250 us", 0.25, 1),
        ({"mean": "2 ms"}, 2, 1),
        ({"mean": "2 ms", "cv": 0}, 2, 0),
        ({"mean": "2 ms", "kind": "deterministic"}, 2, 0),
        ({"mean": "2 ms", "cv": 2}, 2, 4),
        ({"mean": "2 ms", "cv": 2, "kind": "lognormal"}, 2, 4),
        ({"quantiles": ["0 ms", "1 ms", "2 ms"]}, 1, 1 / 3),
        ({"quantiles": ["3 ms", "3 ms"]}, 3, 0),
    ],
)
def test_each_form_of_work(work, mean, variance, tmp_path):
    scenario = one_site(0.1, work)
    for problem in (scenario.problem, edgesim.load(stored(scenario, tmp_path)).problem):
        assert (problem.apps.work[0], work_laws(problem)[0].variance) == pytest.approx(
            (mean, variance)
        )


@pytest.mark.parametrize(
    "text",
    [
        "1\n2\n6\n",
        "frame\n1\n2\n6\n",
        "duration (s)\n0.001\n0.002\n0.006\n",
        "time,duration_us\n5,1000\n6,2000\n7,6000\n",
        "work;count\n1,0;2\n2,0;2\n6,0;2\n",
        "app,work\napp,1 ms\nother,50 ms\napp,2 ms\napp,6 ms\n",
    ],
)
def test_files_of_measured_times(text, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    problem = one_site(0.1, {"path": str(tmp_path / "times.csv")}).problem
    assert (problem.apps.work[0], work_laws(problem)[0].variance) == pytest.approx((3, 14 / 27))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("work\n1\n-2\n", "line 3.*must not be negative"),
        ("work\n0\n0\n", "no time above 0"),
        ("a,b\n1,2\n", "found no header with work"),
        ("app,work\nother,1\n", "no row for app 'app'"),
    ],
)
def test_a_bad_file_of_times_is_named(text, message, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    with pytest.raises(edgesim.InputError, match=message):
        one_site(0.1, {"path": str(tmp_path / "times.csv")})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status\n1,200\n2,200\n", "may tell when requests came"),
        ("latency\n1\n2\n", "may include waiting"),
        ("percentile,duration\n50,1\n99,2\n", "whatever its 'percentile' is"),
        ("duration\n0.021\n0.024\n", "looks like seconds"),
    ],
)
def test_a_doubtful_file_of_times_gets_a_warning(text, message, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    with pytest.warns(edgesim.InputWarning, match=message):
        one_site(0.1, {"path": str(tmp_path / "times.csv")})


def test_work_that_alone_uses_up_the_percentile_is_too_long(tmp_path):
    (tmp_path / "times.csv").write_text("10\n" * 99 + "100\n")
    with pytest.warns(edgesim.InputWarning, match="1% of its requests take 100 ms or more"):
        one_site(0.3, {"path": str(tmp_path / "times.csv")}, 60, deadline_percentile=0.99)


@pytest.mark.filterwarnings("error")
def test_a_forgotten_unit_gets_a_warning_and_a_stored_copy_none(tmp_path):
    with pytest.warns(edgesim.InputWarning, match="work = 3: a bare number is MI"):
        scenario = small_town({"model.core_speed": "2500 MIPS", "apps.api.work": 3})
    assert edgesim.load(stored(scenario, tmp_path)).problem == scenario.problem


def test_classes_draw_times_and_a_table_leaves_their_other_draws_alone():
    def drawn(work):
        settings = {"model.core_speed": 2, "workload.classes.mmtc.work": work}
        size = {"workload": {"apps": 4, "classes": {"mmtc": {"user_share": 1, "app_share": 1}}}}
        return edgesim.load(size, settings).problem.apps

    ranged = drawn(["3 ms", "4 ms"])
    tabled = drawn({"mean": "3 ms", "cv": 0.5})
    assert ((ranged.work > 6) & (ranged.work < 8)).all()
    assert tabled.work.tolist() == [6] * 4
    assert tabled.availability.tolist() == ranged.availability.tolist()


def test_a_demand_for_cpu_fixes_the_size():
    demand = {"cpu": {"per_load": "1 ms", "base": "2.5 cores"}}
    scenario = one_site(3.0, "1 ms", 1.001, {"model.core_speed": 2}, demand=demand)
    assert edgesim.place(scenario).findings.placement.objectives["cost"] == pytest.approx(0.1 + 1.2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"apps.api.work": 3}, r"api.*work = 3: has CPU in MI/ms or work in MI.*model.core_speed"),
        ({"tiers.core.capacity.cpu": "9000 MIPS"}, "Set model.core_speed"),
        ({"apps.api.rate": 1}, "rate or total_rate, not both"),
        ({"apps.api.users": {}}, "needs users to send it"),
        ({"apps.api.users": "all"}, 'or "network"'),
        ({"apps.api.cores": 2.5}, "a whole number of cores, or a fraction of one"),
        ({"apps.api.cores": 0}, "cores = 0"),
        ({"apps.api.cores": 2, "apps.api.demand.cpu.base": "2 cores"}, "cores or demand.cpu"),
        ({"apps.api.nodes": ["cor"]}, "no node has this name or tier. Did you mean 'core'"),
        ({"apps.api.nodes": []}, "must list at least 1"),
        ({"apps.api.work": "3 cores"}, r'work = "3 cores".*"25 ms"'),
        ({"apps.api.work": {"cv": 1}}, "one of mean, path and quantiles"),
        ({"apps.api.work": {"mean": "1 ms", "kind": "lognormal"}}, "work.cv: is missing"),
        ({"apps.api.work": {"mean": "1 ms", "cv": 11}}, "work.cv = 11"),
        ({"apps.api.work": {"mean": "1 ms", "sheet": "a"}}, "is for a path"),
        ({"apps.api.work": {"quantiles": ["2 ms", "1 ms"]}}, "from the least to the greatest"),
        ({"apps.api.work": {"quantiles": [1, "2 ms"]}}, "use one form"),
        ({"apps.api.work": "times.csv"}, "to read a file, write"),
        ({"dynamics.mobility": "commute"}, "moves single users, and the network counts none"),
        ({"model.core_speed": 0}, "core_speed = 0"),
        ({"simulation.cores": 2}, "simulation.cores = 2: does not go with real servers"),
        ({"simulation.apps.api.cores": 2}, "does not go with real servers"),
        ({"simulation.cpu_sharing": "fair"}, "cpu_sharing.*does not go with real servers"),
        ({"failures.elastic": True}, "elastic.*does not go with real servers"),
    ],
)
def test_what_does_not_work_is_refused_by_name(overrides, message):
    with pytest.raises(edgesim.InputError, match=message):
        small_town(overrides)


def test_a_law_of_work_needs_real_servers():
    with pytest.raises(edgesim.InputError, match="a law of work needs real servers"):
        edgesim.load({"apps": [APP | {"total_rate": 1, "work": {"mean": 1, "cv": 2}}]})


def test_a_stored_scenario_has_no_default_that_would_change_real_servers(tmp_path):
    document = tomllib.loads(stored(small_town({"model.load_step": "auto"}), tmp_path).read_text())
    assert document["model"]["core_speed"] == 1
    assert isinstance(document["model"]["load_step"], float)
    assert document["tiers"]["bs"]["capacity"]["cpu"] == "8 cores"
    assert not {"service", "cores"} & document["simulation"].keys()
    assert [app["demand"] for app in document["apps"]] == [{}] * 3


@pytest.mark.parametrize("overrides", [{}, {"simulation.service": "exponential"}])
def test_a_stored_run_gives_the_same_results(overrides, tmp_path):
    (tmp_path / "times.csv").write_text("1\n2\n2.5\n11\n")
    settings = {"apps.api.work": {"path": str(tmp_path / "times.csv")}, "model.load_step": "auto"}
    settings |= {"simulation.engine": "fast", "simulation.fast_budget": 100_000}
    first = edgesim.run(small_town(QUICK | settings | overrides), jobs=1)
    edgesim.save(first, tmp_path / "out")
    (tmp_path / "times.csv").unlink()
    scenario = edgesim.load(tmp_path / "out" / "scenario.toml")
    for again in (
        edgesim.run(scenario, jobs=1),
        edgesim.run(scenario, plan=tmp_path / "out/plan.json"),
    ):
        assert again.findings.placement.objectives == first.findings.placement.objectives
        assert again.findings.steady == first.findings.steady
        assert again.findings.failures == first.findings.failures


def test_a_sweep_tells_apart_what_only_real_servers_know(tmp_path):
    def digest(text, overrides=None):
        (tmp_path / "times.csv").write_text(text)
        scenario = one_site(0.1, {"path": str(tmp_path / "times.csv")}, 10, overrides)
        return instance_digest(scenario, simulate=True)

    overruled = digest("1\n3\n", {"simulation.service": "exponential"})
    assert len({digest("1\n3\n"), digest("1\n3\n"), digest("2\n2\n"), overruled}) == 3


def test_a_sweep_over_work_and_rates(tmp_path, cli):
    stored(one_site(3.0, overrides={"model.load_step": "auto"}), tmp_path)
    axes = {"apps.app.total_rate": ["1500/s", "4500/s"], "apps.app.work": ["1 ms", "2 ms"]}
    sweep = {"scenario": "scenario.toml", "seeds": 1, "algorithms": ["netdelay_dl"], "axes": axes}
    (tmp_path / "sweep.toml").write_text(tomli_w.dumps(sweep))
    assert cli("sweep", "sweep.toml", "--jobs=1", "--out=out").status == 0
    with (tmp_path / "out" / "runs.csv").open() as stream:
        costs = [float(row["cost"]) for row in csv.DictReader(stream)]
    assert sorted(costs) == pytest.approx([0.1 + 0.1 * cores for cores in (2, 4, 5, 10)])


def test_the_starter_runs_and_speaks_in_the_users_units(tmp_path, cli):
    assert cli("init", "mine", "--real-servers").status == 0
    flags = [*QUICK_FLAGS, "--placement=cluster_dl", "--set=simulation.engine=fast", "--out=out"]
    summary = cli("mine.toml", *flags).out
    assert "That is at 2,6" in summary
    assert " requests/s, " in summary
    assert "exact for api; approximate for video" in summary
    page = (tmp_path / "out" / "report.html").read_text()
    for heading in ("Load (/s)", "CPU held (cores)", "Served (/s)"):
        assert heading in page
    assert "(/ms)" not in page
    cores = json.loads((tmp_path / "out" / "plan.json").read_text())["cores"]
    with (tmp_path / "out" / "replicas.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["cores"]) for row in rows] == [cores[row["app"]][row["node"]] for row in rows]
    assert sum(float(row["load_per_second"]) for row in rows) == pytest.approx(2600, rel=0.02)
