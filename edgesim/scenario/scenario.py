"""A whole scenario: the system, and each stage's options.

`Scenario` is public. The functions beside it give the rest of edgesim what users need not see, make
changed copies of it, and turn it into the files that a run stores.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from edgesim.core.display import ShownAsTable, Summary
from edgesim.core.file_keys import ONLY_FOR_THE_ORIGINAL
from edgesim.dynamics.options import DynamicsOptions
from edgesim.errors import InputError, listing
from edgesim.model import Plan, Problem
from edgesim.model.shown_units import rate_unit
from edgesim.placement.options import PlacementOptions, storable_options
from edgesim.placement.registry import Choice, is_plain_name
from edgesim.scenario.over_time import DynamicsInput
from edgesim.scenario.readers.traces import Traces
from edgesim.scenario.readers.user_file import table_name
from edgesim.scenario.readers.work_times import WorkFiles
from edgesim.scenario.real_servers import spell_out_units, tables_with_work
from edgesim.scenario.schema import NO_USERS, System, Traced
from edgesim.simulation.options import FailureOptions, SimulationOptions
from edgesim.version import FORMAT


@dataclass(frozen=True, repr=False)
class Scenario(ShownAsTable):
    """A network, its apps and users, and the options of every stage.

    Make one with `edgesim.load`. It cannot be changed: load it again with overrides.

    Attributes:
        name: What reports and the default output folder are called.
        seed: The source of all random numbers.
        problem: What a placement algorithm is given.
        placement: The `[placement]` table. As in the next two, each key is an attribute, and
            times are in ms.
        simulation: The `[simulation]` table.
        failures: The `[failures]` table.
        dynamics: The `[dynamics]` table, or `None`.
    """

    name: str
    seed: int
    problem: Problem
    placement: PlacementOptions
    simulation: SimulationOptions
    failures: FailureOptions
    _system: System
    _path: Path
    _traces: Traces
    _notes: tuple[str, ...]
    dynamics: DynamicsOptions | None = None
    _over_time: DynamicsInput | None = None
    _account: tuple[str, ...] = ()
    _inputs: tuple[Path, ...] = ()
    _overridden: frozenset[str] = frozenset()
    _work_files: WorkFiles = field(default_factory=WorkFiles)

    def _summary(self) -> Summary:
        apps = self.problem.apps
        counts = sizes(self).items()
        unit = rate_unit(self.problem)
        rows = []
        for name, members in apps.class_members.items():
            users = apps.users[members].sum()
            load = self.problem.actual_load[members].sum() * unit.factor
            extremes = sorted({min(apps.deadline[members]), max(apps.deadline[members])})
            deadlines = " to ".join(f"{deadline:.4g}" for deadline in extremes)
            rows.append((name, f"{len(members):,}", f"{users:,}", f"{load:.4g}", deadlines))
        return Summary(
            title=f"Scenario {self.name}",
            facts={**{noun: f"{count:,}" for noun, count in counts}, "seed": str(self.seed)},
            header=("class", "apps", "users", f"requests{unit.symbol}", "deadline (ms)"),
            rows=rows,
        )


def system_of(scenario: Scenario) -> System:
    """The network and the apps in their explicit form."""
    return scenario._system


def require_users(scenario: Scenario) -> None:
    """Refuse to plan for nobody, where the users were merely forgotten."""
    names = scenario._system.apps_without_users
    if names and not scenario.problem.apps.users.any():
        raise InputError(f"{scenario._path}: apps {listing(names)}: {NO_USERS}.")


def traces_of(scenario: Scenario) -> Traces:
    """The recorded arrivals that it replays."""
    return scenario._traces


def traced_of(scenario: Scenario) -> dict[str, Traced]:
    """The response times in a running system, by app that has them."""
    return {app.name: app.traced for app in scenario._system.apps if app.traced}


def work_texts_of(scenario: Scenario) -> dict[str, str]:
    """Its files of measured work, as CSV."""
    return scenario._work_files.texts


def simulation_table(scenario: Scenario) -> dict[str, Any]:
    """`[simulation]` with its defaults, but for those that would overrule real servers."""
    table = scenario.simulation.as_table()
    if scenario.problem.has_real_servers:
        for key in {"service", "cores"} - scenario.simulation.model_fields_set:
            del table[key]
    return table


def over_time_of(scenario: Scenario) -> DynamicsInput:
    """What its `[dynamics]` table comes to."""
    if scenario._over_time is None:
        raise InputError(f"scenario {scenario.name} has no [dynamics] table.")
    return scenario._over_time


def with_dynamics(
    scenario: Scenario, plans: tuple[Plan, ...] | None = None, **changes: Any
) -> Scenario:
    """The scenario with other values for keys of `[dynamics]` that leave the load as it is.

    `plans` are those of its `schedule`.
    """
    over_time = over_time_of(scenario)
    options = over_time.time_series.options.model_copy(update=changes)
    changed = over_time._replace(
        time_series=over_time.time_series._replace(options=options), plans=plans
    )
    return replace(scenario, dynamics=options, _over_time=changed)


def notes_of(scenario: Scenario) -> tuple[str, ...]:
    """What a reader of the summary should know of how its files were read."""
    return scenario._notes


def account_of(scenario: Scenario) -> tuple[str, ...]:
    """Lines on each of its files: what was read as what, and what was not read."""
    return scenario._account


def inputs_of(scenario: Scenario) -> tuple[Path, ...]:
    """Its own file, and all those that it names."""
    return scenario._inputs


def overridden_keys(scenario: Scenario) -> frozenset[str]:
    """The dotted keys that the caller set, over what the file has."""
    return scenario._overridden


def locate(scenario: Scenario, name: str) -> Path:
    """Where a file is that the scenario names."""
    return scenario._path.parent / name


def sizes(scenario: Scenario) -> dict[str, int]:
    """How many nodes, links, apps and users there are."""
    problem = scenario.problem
    counts = {"nodes": len(problem.nodes), "links": len(problem.links)}
    counts["apps"] = len(problem.apps.class_of)
    if problem.apps.is_service.any():
        counts["services"] = int(problem.apps.is_service.sum())
    return counts | {"users": int(problem.apps.users.sum())}


def with_placement(
    scenario: Scenario, options: PlacementOptions, overridden: Iterable[str] = ()
) -> Scenario:
    """The scenario with another `[placement]`, of which the caller set the `overridden` keys."""
    return replace(scenario, placement=options, _overridden=scenario._overridden.union(overridden))


def with_choices(
    scenario: Scenario, algorithm: Choice | None, objectives: Sequence[Choice] | None
) -> Scenario:
    """The scenario with another algorithm or objectives, as far as a file could name them."""
    changes: dict[str, Any] = {}
    if algorithm is not None:
        changes["plan"] = None
        if is_plain_name(algorithm):
            changes["algorithm"] = algorithm
    if objectives and all(map(is_plain_name, objectives)):
        changes["objectives"] = list(objectives)
    return replace(scenario, placement=scenario.placement.model_copy(update=changes))


def files_of(
    scenario: Scenario, name_for: Callable[[str, str], str] = lambda name, text: name
) -> dict[str, str]:
    """`scenario.toml` in the explicit form with every default filled in, and the files it names.

    `name_for` is given the usual name of a copy and its text, and returns the name to use.
    """
    stages = {
        "placement": scenario.placement.as_stored(),
        "simulation": simulation_table(scenario),
        "failures": scenario.failures.as_table(),
    }
    stages["placement"]["options"] = storable_options(scenario.placement.options)[0]
    system = scenario._system.as_table()
    if scenario.problem.has_real_servers:
        spell_out_units(system)
    simulation = stages["simulation"]
    assumptions = [simulation, *simulation["classes"].values(), *simulation["apps"].values()]
    arrivals = [table["arrivals"] for table in assumptions if "arrivals" in table]
    amounts = (table.get(key) for table in tables_with_work(system) for key in ("work", "delay"))
    work = [amount for amount in amounts if isinstance(amount, dict)]
    files = _copy_tables("arrivals", scenario._traces.texts, arrivals, name_for)
    files |= _copy_tables("work", work_texts_of(scenario), work, name_for)
    if scenario.dynamics:
        stages["dynamics"] = scenario.dynamics.as_table()
        files |= _copy_recordings(over_time_of(scenario), stages["dynamics"], name_for)
    head = {"format": FORMAT, "name": scenario.name, "seed": scenario.seed}
    document = tomli_w.dumps(head | stages | system)
    return {"scenario.toml": document} | files


def _copy_tables(
    stem: str,
    texts: dict[str, str],
    keys: list[dict[str, Any]],
    name_for: Callable[[str, str], str],
) -> dict[str, str]:
    """The text of each table's copy, by name. The `keys` that name an original are changed."""
    copies = {
        original: name_for(f"{stem}-{k}.csv", text)
        for k, (original, text) in enumerate(texts.items(), start=1)
    }
    for table in keys:
        original = table_name(table.get("path", ""), table.get("sheet"))
        if original in copies:
            _name_the_copy(table, copies[original])
    return {copies[original]: text for original, text in texts.items()}


def _copy_recordings(
    over_time: DynamicsInput, dynamics: dict[str, Any], name_for: Callable[[str, str], str]
) -> dict[str, str]:
    """The text of each recording's copy, by name. The `dynamics` table is changed to name them."""
    files = {}
    for key, recording in over_time.files.items():
        text = recording.copy.make_text()
        name = name_for(f"{key}.csv", text)
        dynamics[key] = dict(recording.copy.keys)
        _name_the_copy(dynamics[key], name)
        files[name] = text
    return files


def _name_the_copy(table: dict[str, Any], name: str) -> None:
    table["path"] = name
    for key in ONLY_FOR_THE_ORIGINAL:
        table.pop(key, None)
