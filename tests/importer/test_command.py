"""`edgesim import`, and the run that sets the traces beside the simulation."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest

import edgesim
from edgesim.importer.quantiles import quantiles_of
from tests.support.spans import call, jaeger, shop_spans, span, spans_of

pytestmark = pytest.mark.filterwarnings("ignore::edgesim.InputWarning")

SHORT = ["--engine", "fast", "--set", "simulation.fast_budget=2000000", "--jobs", 1]
ODD_NAMES = [
    "=cmd|x",
    "<script>alert(1)</script>",
    'a"]\n[b\\',
    "$x$ [red]",
    "a.b c",
    "订单",
    "any",
]


@pytest.fixture
def traces(cli):
    Path("traces.json").write_text(jaeger(shop_spans(200)))
    return "traces.json"


def test_the_file_has_the_tables_of_the_function_under_the_account(cli, traces):
    status, printed, _ = cli("import", traces, "--out", "s.toml", "--cores", "redis=2")
    text = Path("s.toml").read_text()
    assert status == 0
    assert tomllib.loads(text) == edgesim.import_traces([traces], cores={"redis": 2})
    assert "200 traces, 200 of them whole" in printed
    assert "# - 200 traces, 200 of them whole" in text
    assert len(text.splitlines()) < 80


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "traces.json"], "Nothing is overwritten"),
        (["--out", "nowhere/s.toml"], "no folder nowhere"),
        (["missing.json"], "missing.json: cannot read it"),
        (["--cores", "4"], "write SERVICE=N"),
        (["--cores", "map=1", "--cores", "map=2"], "two numbers"),
        (["--rate", "24"], "with its unit"),
        (["--rate", "0/s"], "above 0"),
        (["--sampled", "30"], "a share"),
    ],
)
def test_a_refusal_writes_nothing(cli, traces, words, message):
    before = Path(traces).read_bytes()
    status, _, errors = cli("import", traces, *words)
    assert status == 2
    assert message in errors
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


@pytest.mark.slow
def test_a_run_sets_the_traces_beside_its_own_times_and_so_does_its_stored_copy(cli, traces):
    cli("import", traces, "--out", "s.toml")
    printed = cli("s.toml", *SHORT, "--out", "run").out
    (row,) = csv.DictReader(Path("run/traced.csv").read_text().splitlines())
    roots = [each.duration / 1000 for each in shop_spans(200) if not each.parent]
    assert float(row["traced_mean"]) == pytest.approx(np.mean(roots), rel=1e-4)
    assert float(row["simulated_mean"]) == pytest.approx(np.mean(roots), rel=0.03)
    assert f"{np.mean(roots):.4g} ms" in printed
    assert "A fit at the traced load" in printed
    assert "Against the traces" in Path("run/report.html").read_text("utf-8")
    assert cli("report", "run", "--out", "again").status == 0
    assert Path("again/traced.csv").read_text() == Path("run/traced.csv").read_text()
    assert Path("again/traced.png").exists()
    other = cli("s.toml", *SHORT, "--set", "simulation.load_multiplier=2").out
    assert "the traces had 10 requests/s, and this run 20" in other


@pytest.mark.slow
def test_names_stay_text(cli):
    trees = [span("front", 0, 9, call("front", name, 1, 8), name=name + "!") for name in ODD_NAMES]
    Path("traces.json").write_text(jaeger(spans_of(trees * 3)))
    assert cli("import", "traces.json", "--out", "s.toml").status == 0
    assert cli("s.toml", *SHORT, "--out", "run").status == 0
    services = edgesim.load_results("run").findings.longest_steady.services
    assert services.keys() == {"front", *(name.replace("\n", " ") for name in ODD_NAMES)}
    assert "<script>alert" not in Path("run/report.html").read_text("utf-8")
    for file in Path("run").glob("*.csv"):
        cells = [cell for row in csv.reader(file.read_text("utf-8").splitlines()) for cell in row]
        assert [cell for cell in cells if cell.startswith("=")] == []


def test_a_run_over_time_names_the_traced_times_as_unused(traces):
    with pytest.warns(edgesim.InputWarning, match="apps.traced: not used"):
        edgesim.load(edgesim.import_traces(traces), {"dynamics": {"duration": "2 h"}})


@pytest.mark.parametrize("law", ["exponential", "lognormal", "normal", "two values"])
def test_quantiles_keep_the_mean_and_the_spread(law):
    rng = np.random.default_rng(1)
    times = {
        "exponential": rng.exponential(5, 5000),
        "lognormal": rng.lognormal(0, 0.8, 5000),
        "normal": rng.normal(100, 10, 5000),
        "two values": rng.choice([1.0, 50.0], 5000, p=[0.8, 0.2]),
    }[law]
    quantiles = quantiles_of(times, 0.0)
    drawn = np.interp(np.linspace(0, 1, 200_001), np.linspace(0, 1, len(quantiles)), quantiles)
    assert drawn.mean() == pytest.approx(times.mean(), rel=1e-3)
    assert drawn.std() == pytest.approx(times.std(), rel=0.05)
