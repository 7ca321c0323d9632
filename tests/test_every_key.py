"""A key is obeyed or refused, in every command. If a run has no use for one, it says so.

The schema is walked, so a new key fails here until `tests/support/every_key.py` has a value for it.
A door is one way to give a key: Python, `--set`, a sweep, or a stored run.
"""

import copy
import dataclasses
import json
import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest

import edgesim
from edgesim.errors import IdleKeyWarning
from edgesim.placement.options import PlacementOptions
from edgesim.report.traced import traced_rows
from edgesim.results.run import losses_of
from edgesim.scenario.idle_keys import idle_without_simulation
from edgesim.scenario.overrides import overridden
from edgesim.sweep import job
from edgesim.sweep.sweep_file import Entry, SweepFile
from tests.support.every_key import (
    BASES,
    CONTEXTS,
    EXAMPLES,
    LIMITS,
    OVERRULED,
    SWEEP,
    SWEEP_EXAMPLES,
    UNUSED,
    Tables,
    keys_below,
    network_kinds,
    write_files,
    write_toml,
)

pytestmark = [
    pytest.mark.usefixtures("without_figures", "few_moves"),
    pytest.mark.filterwarnings("ignore::edgesim.InputWarning"),
]

QUICK_EXAMPLES = ("genetic:placement.elite_share", "run:failures.scope", "grid:format")
QUICK_IN_CONTEXT = (("heuristic", "placement.population"), ("heuristic", "simulation.cores"))
NOT_ON_AN_AXIS = ("seed", "placement.algorithm")
MOST_MOVES = 1000
"""For `few_moves`. No test here needs a good plan."""


class Outcome(NamedTuple):
    """All that a run comes to, but for its timing."""

    name: str
    problem: Any
    plans: Any
    findings: Any
    losses: Any
    traced: Any


class Refusal(NamedTuple):
    message: str

    def names(self, key):
        """A message may go by a list's entry in brackets, so the key's ends must do."""
        steps = key.split(".")
        return re.search(rf"\b{steps[0]}\b", self.message) and steps[-1] in self.message


def plain(value):
    """Arrays and dataclasses as lists and dicts, which `==` can compare."""
    if dataclasses.is_dataclass(value):
        compared = [each.name for each in dataclasses.fields(value) if each.compare]
        # The failure law only repeats some keys, which must show in the results to count as used.
        return {name: plain(getattr(value, name)) for name in compared if name != "_failure_law"}
    if isinstance(value, np.ndarray):
        return np.nan_to_num(value, nan=-1).tolist()
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return value


def losses_in(results):
    """As in `nodes.csv`. Where failures are simulated, a key must show in the findings instead."""
    if results.scenario.dynamics:
        return None
    failures = results.scenario.failures
    if results.findings.failures and (failures.random or failures.outages):
        return None
    return plain(losses_of(results))


def outcome_of(results):
    findings = results.findings.model_dump(exclude={"timing"})
    # A sweep's worker is handed a plug-in's function, and not the name of its file.
    findings["placement"]["algorithm"] = findings["placement"]["algorithm"].rpartition(":")[2]
    return Outcome(
        name=results.scenario.name,
        problem=plain(results.scenario.problem),
        plans=plain([results.plan, results.front, results.schedule]),
        findings=findings,
        losses=losses_in(results),
        traced=traced_rows(results),
    )


def as_toml(value):
    """A value as `--set` takes it."""
    if isinstance(value, dict):
        pairs = (f'"{key}" = {as_toml(each)}' for key, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value)


def flags_of(base, settings):
    """What the command line needs besides the file."""
    flags = []
    if base.placement:
        flags += ["--placement", base.placement]
    if base.controller:
        flags += ["--controller", base.controller]
    for key, value in settings.items():
        flags += ["--set", f"{key}={as_toml(value)}"]
    return flags


def is_named_as_unused(key, text):
    sentences = re.findall(r"([\w., ]+?)(?:: not used, since| changes nothing)", text)
    return any(key in re.split(r"[, ]+", keys) for keys in sentences)


class Doors:
    """The ways to give a base some settings. Each gives an `Outcome` or a `Refusal`."""

    def __init__(self, cli, swept):
        self._cli = cli
        self._swept = swept
        self.printed = ""
        """By the last command."""

    def python(self, base, settings, path=None):
        stage = getattr(edgesim, base.command)
        try:
            scenario = edgesim.load(path or self._file_of(base), settings)
            return outcome_of(stage(scenario, base.placement, controller=base.controller, jobs=1))
        except edgesim.InputError as error:
            return Refusal(str(error))

    def command_line(self, base, settings):
        """It leaves the run in `out`, and the outcome is what `load_results` finds there."""
        flags = [*flags_of(base, settings), "--jobs", 1, "--out", "out"]
        if refusal := self.command(base.command, self._file_of(base), *flags):
            return refusal
        return outcome_of(edgesim.load_results("out"))

    def sweep(self, base, **tables):
        """Of one run."""
        document = {"scenario": str(self._file_of(base)), "simulate": base.command == "run"}
        if base.placement:
            (entry,) = tables.get("algorithms", [{}])
            tables["algorithms"] = [entry | {"algorithm": base.placement}]
        swept = self.sweep_file(document | tables, *flags_of(base, {}))
        if isinstance(swept, Refusal):
            return swept
        (outcome,) = swept
        return outcome

    def sweep_file(self, document, *flags):
        """The outcomes of all its runs. It leaves the sweep in `swept`."""
        self._swept.clear()
        shutil.rmtree("swept", ignore_errors=True)
        path = write_toml(Path("sweep.toml"), document)
        return self.command("sweep", path, *flags, "--out", "swept") or list(self._swept)

    def check(self, base, settings):
        """What `edgesim check` prints."""
        self.command("check", self._file_of(base), *flags_of(base, settings))
        return self.printed

    def command(self, *words):
        """The refusal, if there is one."""
        finished = self._cli(*words)
        self.printed = " ".join((finished.out + finished.err).split())
        return Refusal(finished.err) if finished.status else None

    def _file_of(self, base):
        return write_toml(Path("base.toml"), base.document)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write_files(folder)
    return folder


@pytest.fixture
def doors(cli, files, tmp_path, monkeypatch):
    """In a folder with all the files. A sweep's jobs run in this process, where they are seen."""
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    swept = []
    metrics_of = job.metrics_of

    def watched(results):
        swept.append(outcome_of(results))
        return metrics_of(results)

    def in_this_process(count, jobs):
        for key, payload in jobs:
            yield key, job.perform(payload)

    monkeypatch.setattr("tests.conftest.MOST_MOVES", MOST_MOVES)
    monkeypatch.setattr(job, "metrics_of", watched)
    monkeypatch.setattr("edgesim.cli.commands.on_processes", in_this_process)
    return Doors(cli, swept)


@pytest.fixture(scope="module")
def known_outcomes():
    return {}


@pytest.fixture
def unchanged(doors, known_outcomes):
    """Gives a base's own outcome, which is computed once."""

    def outcome(base):
        if repr(base) not in known_outcomes:
            known_outcomes[repr(base)] = doors.python(base, {})
        return known_outcomes[repr(base)]

    return outcome


def case(*values, name, is_quick=False):
    return pytest.param(*values, id=name, marks=() if is_quick else pytest.mark.slow)


def names_of(keys):
    return sorted(f"{model.__name__}.{name}" for model, name in keys)


# Every key has an example


def test_every_key_of_a_scenario_has_an_example():
    covered = {(each.model, each.name) for each in EXAMPLES}
    assert names_of(keys_below(Tables, *network_kinds())) == names_of(covered)


def test_every_key_of_a_sweep_file_has_an_example():
    covered = {(each.model, each.name) for each in SWEEP_EXAMPLES}
    covered |= {(Entry, each.name) for each in EXAMPLES if each.model is PlacementOptions}
    assert names_of(keys_below(SweepFile)) == names_of(covered)


# Every key is obeyed, alike through every door


def tables_in(folder):
    return {path.name: path.read_text("utf-8") for path in Path(folder).glob("*.csv")}


def assert_the_report_repeats(doors, folder):
    """`edgesim report` makes the tables that the run made."""
    assert doors.command("report", folder, "--out", "again") is None
    assert tables_in("again")
    assert tables_in("again").items() <= tables_in(folder).items()


def through_the_other_doors(doors, example):
    """The outcomes, by door."""
    base = BASES[example.base]
    settings = {example.key: example.value}
    found = {
        "--set": doors.command_line(base, settings),
        "[set]": doors.sweep(base, set=settings),
    }
    if example.key not in NOT_ON_AN_AXIS:
        found["[axes]"] = doors.sweep(base, axes={example.key: [example.value]})
    if example.model is PlacementOptions:
        found["algorithms"] = doors.sweep(base, algorithms=[{example.name: example.value}])
    return found


@pytest.mark.parametrize(
    "example",
    [
        case(each, name=str(each), is_quick=str(each) in QUICK_EXAMPLES)
        for each in EXAMPLES
        if not each.is_refused and each.name != "trace_rows"
    ],
)
def test_a_key_is_obeyed_alike_through_every_door(example, doors, unchanged):
    base = BASES[example.base]
    expected = doors.python(base, {example.key: example.value})
    assert isinstance(expected, Outcome), expected
    assert expected != unchanged(base)
    if example.key in LIMITS:
        assert expected.findings != unchanged(base).findings, "the limit does not bind"

    for door, outcome in through_the_other_doors(doors, example).items():
        assert outcome == expected, door
    assert doors.python(base, {}, "out/scenario.toml") == expected
    assert_the_report_repeats(doors, "out")


@pytest.mark.parametrize(
    "example",
    [
        case(each, name=str(each), is_quick=str(each) in QUICK_EXAMPLES)
        for each in EXAMPLES
        if each.is_refused
    ],
)
def test_a_wrong_value_is_refused_by_name_at_every_door(example, doors):
    found = through_the_other_doors(doors, example)
    found["Python"] = doors.python(BASES[example.base], {example.key: example.value})
    for door, refusal in found.items():
        assert isinstance(refusal, Refusal), door
        assert refusal.names(example.key), door


@pytest.mark.slow
@pytest.mark.parametrize("key", NOT_ON_AN_AXIS)
def test_a_key_that_a_sweep_varies_itself_is_refused_on_an_axis(key, doors):
    value = next(each.value for each in EXAMPLES if each.key == key)
    assert doors.sweep(BASES["grid"], axes={key: [value]}).names(key)


@pytest.mark.slow
def test_trace_rows_binds_the_log_and_the_trace(doors):
    example = next(each for each in EXAMPLES if each.name == "trace_rows")
    base = BASES[example.base].changed({example.key: example.value})
    logged = []
    edgesim.run(edgesim.load(base.document), log=logged.extend, jobs=1)
    assert len(logged) == example.value

    path = write_toml(Path("traced.toml"), base.document)
    for scenario, folder in ((path, "out"), ("out/scenario.toml", "again")):
        assert doors.command("run", scenario, "--trace", "--jobs", 1, "--out", folder) is None
        assert len(tables_in(folder)["trace.csv"].splitlines()) == 1 + example.value


@pytest.mark.parametrize("example", [case(each, name=each.key) for each in SWEEP_EXAMPLES])
def test_a_key_of_a_sweep_file_is_obeyed_or_refused(example, doors):
    for name in ("reactive", "day"):
        write_toml(Path(f"{name}.toml"), BASES[name].document)

    def swept(document):
        outcomes = doors.sweep_file(document)
        if isinstance(outcomes, Refusal):
            return outcomes
        stored = edgesim.load_sweep("swept")
        return stored.name, stored.algorithms, outcomes

    before = swept(SWEEP)
    after = swept(overridden(SWEEP, {example.key: example.value}))
    assert not isinstance(before, Refusal)
    assert after != before
    assert isinstance(after, Refusal) == example.is_refused
    if example.is_refused:
        assert after.names(example.key)
    else:
        assert_the_report_repeats(doors, "swept")


# In other contexts, a key is obeyed, refused, or named as unused


def values_in(tables):
    """The example's value for each key of these top-level tables, but for the limits."""
    values = {}
    for example in EXAMPLES:
        table, _, name = example.key.partition(".")
        if table in tables and name == example.name and example.key not in LIMITS:
            values.setdefault(example.key, example.value)
    return values


def keys_in_context():
    for name, context in CONTEXTS.items():
        for key, value in (values_in(context.tables) | dict(context.values)).items():
            if context.base.changed({key: value}) == context.base:
                continue
            is_quick = (name, key) in QUICK_IN_CONTEXT
            yield case(context, key, value, name=f"{name}:{key}", is_quick=is_quick)


def changes_the_problem(changed, before):
    """A stored schedule is left out, since it need not fit another problem."""
    document = copy.deepcopy(changed.document)
    document.get("dynamics", {}).pop("schedule", None)
    try:
        scenario = edgesim.load(document)
    except edgesim.InputError:
        return False
    return plain(scenario.problem) != before.problem


def assert_named_just_if_unused(doors, before, changed, key):
    """`changed` is a base with the key in its file, and `before` is its outcome without."""
    is_named = is_named_as_unused(key, doors.check(changed, {}))
    if not is_named and changes_the_problem(changed, before):
        return
    after = doors.python(changed, {})
    if isinstance(after, Refusal):
        assert after.names(key), after
    elif is_named:
        assert after == before, "wrongly named as unused"
    else:
        assert after != before, "ignored in silence"


@pytest.mark.parametrize(("context", "key", "value"), list(keys_in_context()))
def test_a_key_is_named_as_unused_just_if_it_changes_nothing(context, key, value, doors, unchanged):
    base = context.base.changed(context.needs.get(key, {}))
    if key.startswith(("placement.", "workload.")):
        base = base._replace(command="place")  # the same plans give the same simulation
    changed = base.changed({key: value})
    if key in context.exceptions:
        assert not is_named_as_unused(key, doors.check(changed, {}))
        assert doors.python(changed, {}) == unchanged(base), "it is no exception"
    else:
        assert_named_just_if_unused(doors, unchanged(base), changed, key)


@pytest.mark.slow
@pytest.mark.parametrize(("context", "key", "value"), UNUSED)
def test_every_door_names_an_unused_key(context, key, value, doors):
    base = CONTEXTS[context].base
    with pytest.warns(IdleKeyWarning, match=key):
        doors.python(base, {key: value})
    assert is_named_as_unused(key, doors.check(base, {key: value}))
    doors.command_line(base.changed({key: value}), {})
    assert is_named_as_unused(key, doors.printed)
    doors.sweep(base, set={key: value})
    assert is_named_as_unused(key, doors.printed)
    assert doors.sweep(base, axes={key: [value]}).names(key)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("context", "key"),
    [
        (name, key)
        for name in ("plug-in", "plug-in controller")
        for key in CONTEXTS[name].exceptions
    ],
)
def test_a_key_that_is_set_beside_what_replaces_it_is_named(context, key, doors):
    base = CONTEXTS[context].base._replace(command="place")
    settings = {key: values_in(("placement", "dynamics"))[key]}
    with pytest.warns(IdleKeyWarning, match=key):
        doors.python(base, settings)
    assert is_named_as_unused(key, doors.check(base, settings))


@pytest.mark.slow
@pytest.mark.parametrize("table", ["simulation", "failures"])
def test_a_sweep_that_does_not_simulate_names_the_keys_of_a_simulation(table, doors, unchanged):
    base = BASES["grid"]
    before = unchanged(base)._replace(losses=None)  # a sweep has no nodes.csv
    for key, value in values_in([table]).items():
        after = doors.sweep(base, set={key: value})
        assert after._replace(losses=None) == before, key
        assert is_named_as_unused(key, doors.printed), key
        assert doors.sweep(base, axes={key: [value]}).names(key), key


@pytest.mark.slow
@pytest.mark.parametrize(("base", "key", "value"), OVERRULED.values(), ids=OVERRULED)
def test_a_key_that_another_overrules_is_named(base, key, value, doors, unchanged):
    assert_named_just_if_unused(doors, unchanged(base), base.changed({key: value}), key)


@pytest.mark.slow
def test_place_names_a_key_of_the_simulation_that_is_set_for_it(doors):
    doors.command_line(BASES["grid"], {"simulation.jitter": 0.5})
    assert is_named_as_unused("simulation.jitter", doors.printed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "base",
    [BASES["grid"], BASES["reactive"].changed({"dynamics.slot": 150, "placement.survive": True})],
    ids=["one plan", "over time"],
)
def test_without_a_simulation_a_key_is_idle_just_if_it_changes_nothing(base, doors, unchanged):
    before = unchanged(base)
    for key, value in values_in(("simulation", "failures")).items():
        if base.changed({key: value}) == base:
            continue
        after = doors.python(base, {key: value})
        if isinstance(after, Refusal):
            assert after.names(key), after
            continue
        scenario = edgesim.load(base.document, {key: value})
        idle = idle_without_simulation(scenario, "", reports_losses=True)
        is_named = any(each.key == key for each in idle)
        assert is_named == (after == before), key


@pytest.mark.slow
def test_place_obeys_a_key_that_says_what_the_loss_of_a_node_does(doors):
    doors.command_line(BASES["grid"], {})
    before = tables_in("out")["nodes.csv"]
    doors.command_line(BASES["grid"], {"failures.scope": "node"})
    assert tables_in("out")["nodes.csv"] != before
    assert not is_named_as_unused("failures.scope", doors.printed)


@pytest.mark.slow
def test_a_sweep_has_no_use_for_what_the_loss_of_a_node_does(doors):
    base = CONTEXTS["failures off"].base
    refusal = doors.sweep(base, axes={"failures.scope": ["node"]})
    assert isinstance(refusal, Refusal)
    assert refusal.names("failures.scope")


@pytest.mark.slow
def test_a_sweep_names_an_unused_key_that_deserves_no_warning(doors):
    doors.sweep(CONTEXTS["failures off"].base.changed({"failures.mttr": 10}))
    assert is_named_as_unused("failures.mttr", doors.printed)
