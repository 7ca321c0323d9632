"""The sweep file, and the runs that it asks for."""

import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from edgesim.core import limits
from edgesim.core.options import KeyedError, Options, describe_error, validated
from edgesim.core.units import PositiveCount
from edgesim.dynamics.controllers import CONTROLLER_GROUP, USE_THE_ALGORITHM, find_controller
from edgesim.errors import InputError, InputWarning, check_format, warn
from edgesim.placement import registry
from edgesim.placement.options import PlacementOptions
from edgesim.placement.plugins import check_options, file_of
from edgesim.scenario.loading import load
from edgesim.scenario.networks.imported import tidy_name
from edgesim.scenario.overrides import dotted
from edgesim.scenario.plans import schedule_document
from edgesim.scenario.readers.text import read_toml
from edgesim.scenario.routing_plugins import ROUTING_GROUP, as_plugin
from edgesim.scenario.scenario import Scenario, over_time_of, system_of, traces_of
from edgesim.scenario.schema import Name
from edgesim.sweep.code import Code, code_of
from edgesim.version import REVISION

_MOST_WARNINGS = 5
_ROUTING = "simulation.routing"
_Table = dict[str, Any]


def _as_table(entry: Any) -> Any:
    return {"algorithm": entry} if isinstance(entry, str) else entry


class _AlgorithmEntry(PlacementOptions):
    """An algorithm, with any `[placement]` keys of its own."""

    label: Name | None = None
    seeds: PositiveCount | None = None
    controller: str | None = None
    """In place of `dynamics.controller`."""


class _SweepFile(Options):
    format: int = 1
    name: Name | None = None
    scenario: str
    algorithms: list[Annotated[_AlgorithmEntry, BeforeValidator(_as_table)]] = Field(
        default_factory=list
    )
    controllers: list[str] = Field(default_factory=list)
    seeds: PositiveCount = 1
    simulate: bool = False
    set: _Table = Field(default_factory=dict)
    axes: _Table = Field(default_factory=dict)
    together: list[_Table] = Field(default_factory=list)


@dataclass(frozen=True)
class SweepRun:
    """One algorithm on one instance."""

    point: _Table
    label: str
    controller: str | None
    seed: int
    options: PlacementOptions
    code: tuple[Code, ...]
    """The plug-ins that it uses."""
    instance: str
    key: str
    """A hash of all that its results depend on."""


@dataclass(frozen=True)
class Study:
    name: str
    simulate: bool
    axes: list[list[str]]
    """The scenario keys of each axis."""
    runs: list[SweepRun]
    base: Path
    fixed: _Table

    def instance(self, point: _Table, seed: int | None = None) -> Scenario:
        """The scenario that all algorithms share at one point and seed."""
        settings = self.fixed | point | ({} if seed is None else {"seed": seed})
        if self.routing_plugin(point):
            del settings[_ROUTING]
        return load(self.base, settings)

    def routing_plugin(self, point: _Table) -> str | None:
        """FILE.py:FUNCTION, if that is the routing at a point."""
        routing = (self.fixed | point).get(_ROUTING)
        return routing if isinstance(routing, str) and file_of(routing) else None


def read_study(
    path: Path,
    overrides: Mapping[str, Any],
    placements: Sequence[str],
    routings: Sequence[str] = (),
    controllers: Sequence[str] = (),
) -> Study:
    """Read the file and load every instance, so that no bad value waits for its turn.

    `placements` are from the command line, and join the file's algorithms. So do `routings`,
    as values of `simulation.routing`, and `controllers`.
    """
    document = read_toml(path)
    check_format(document.get("format", 1), path)
    file = validated(_SweepFile, document, path)
    try:
        file = _with_routings(file, overrides, routings)
        axes = _axes(file, overrides)
        entries = _under_controllers(_entries(file, placements), file, controllers)
    except KeyedError as error:
        raise InputError(
            f"{path}: {describe_error(document, error.location, str(error))}"
        ) from None
    seeds = max(each.seeds or file.seeds for each in entries)
    size = math.prod(map(len, axes)) * seeds * len(entries)
    limits.require_within(size, limits.RUNS, "runs", path)
    study = Study(
        name=file.name or tidy_name(path.stem),
        simulate=file.simulate,
        axes=[list(axis[0]) for axis in axes],
        runs=[],
        base=path.parent / file.scenario,
        fixed=dotted(file.set) | dict(overrides),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        codes: dict[tuple[str, str], Code | None] = {}
        for steps in itertools.product(*axes):
            point = {key: value for step in steps for key, value in step.items()}
            try:
                study.runs.extend(_runs_at(study, point, entries, file.seeds, codes))
            except InputError as error:
                where = f", at {describe(point)}" if point else ""
                raise InputError(f"{path}{where}:\n{error}") from None
    for message in list(dict.fromkeys(str(each.message) for each in caught))[:_MOST_WARNINGS]:
        warn(message)
    return study


def describe(point: Mapping[str, Any]) -> str:
    """A point in words."""
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def _axes(file: _SweepFile, overrides: Mapping[str, Any]) -> list[list[_Table]]:
    """For each axis, the settings of each of its steps."""
    groups: list[tuple[tuple[str | int, ...], _Table]] = [
        *((("axes",), {key: values}) for key, values in dotted(file.axes).items()),
        *((("together", k), dotted(table)) for k, table in enumerate(file.together)),
    ]
    taken = dict.fromkeys([*dotted(file.set), *overrides], "is also set to a fixed value")
    taken |= {"seed": "is varied by `seeds`", "placement.algorithm": "is varied by `algorithms`"}
    axes = []
    for at, group in groups:
        for key, values in group.items():
            if not isinstance(values, list) or not values:
                raise KeyedError((*at, key), "must be a list of one or more values")
            if key in taken:
                raise KeyedError((*at, key), taken[key])
            taken[key] = "is on two axes"
        if len({len(values) for values in group.values()}) != 1:
            raise KeyedError(at, "keys that vary together need lists of one length")
        steps = [dict(zip(group, step, strict=True)) for step in zip(*group.values(), strict=True)]
        if any(step in steps[:k] for k, step in enumerate(steps)):
            raise KeyedError((*at, next(iter(group))), "a value stands twice")
        axes.append(steps)
    return axes


def _with_routings(
    file: _SweepFile, overrides: Mapping[str, Any], routings: Sequence[str]
) -> _SweepFile:
    """Those that the file does not name go on an axis. It runs no code that they do not name."""
    fixed, axes = dotted(file.set) | dict(overrides), dotted(file.axes)
    named = [fixed[_ROUTING]] if _ROUTING in fixed else []
    for values in (table.get(_ROUTING) for table in (axes, *map(dotted, file.together))):
        named += values if isinstance(values, list) else []
    for name in named:
        if isinstance(name, str) and file_of(name) and name not in routings:
            message = f"a file alone never runs code from a path. Add --routing {name}"
            raise KeyedError((_ROUTING,), message)
    if routings and not file.simulate:
        raise KeyedError(("simulate",), "must be true, or --routing would change nothing")
    added = [name for name in dict.fromkeys(routings) if name not in named]
    if not added or not isinstance(values := axes.get(_ROUTING, []), list):
        return file
    return file.model_copy(update={"axes": axes | {_ROUTING: values + added}})


def _entries(file: _SweepFile, placements: Sequence[str]) -> list[_AlgorithmEntry]:
    listed = [each.algorithm for each in file.algorithms]
    for k, name in enumerate(listed):
        if file_of(name) and name not in placements:
            message = f"a file alone never runs code from a path. Add --placement {name}"
            raise KeyedError(("algorithms", k), message)
    added = [
        _AlgorithmEntry(algorithm=name) for name in dict.fromkeys(placements) if name not in listed
    ]
    return [*file.algorithms, *added] or [_AlgorithmEntry()]


def _under_controllers(
    entries: list[_AlgorithmEntry], file: _SweepFile, given: Sequence[str]
) -> list[_AlgorithmEntry]:
    """Each of the `controllers` with each algorithm, or just once if it uses none."""
    for name in (*file.controllers, *(each.controller or "" for each in entries)):
        if file_of(name) and name not in given:
            message = f"a file alone never runs code from a path. Add --controller {name}"
            raise KeyedError(("controllers",), message)
    own = [each for each in entries if each.controller]
    added = [name for name in given if name not in (each.controller for each in own)]
    if not (names := list(dict.fromkeys([*file.controllers, *added]))):
        return entries
    free, crossed = [each for each in entries if not each.controller] or [_AlgorithmEntry()], []
    for name in names:
        used = free if name in USE_THE_ALGORITHM else [_AlgorithmEntry()]
        for each in used:
            label = f"{name}, {each.label or each.algorithm}" if len(used) > 1 else name
            crossed.append(each.model_copy(update={"controller": name, "label": label}))
    return own + crossed


def _runs_at(
    study: Study,
    point: _Table,
    entries: list[_AlgorithmEntry],
    seeds: int,
    codes: dict[tuple[str, str], Code | None],
) -> Iterator[SweepRun]:
    first = study.instance(point)
    settled = [_settled(each, first.placement, point, codes) for each in entries]
    if (name := study.routing_plugin(point)) and (routing := code_of(ROUTING_GROUP, name)):
        as_plugin(first, name, routing.function())  # refuses what does not go with it
        settled = [(options, (*code, routing)) for options, code in settled]
    for k, (entry, (options, code)) in enumerate(zip(entries, settled, strict=True)):
        if entry.controller and "dynamics.controller" in point:
            raise InputError("dynamics.controller is on an axis, so `controllers` cannot set it.")
        if entry.controller or first.dynamics:
            usual = over_time_of(first).course.options.controller
            name = entry.controller or usual
            is_given = over_time_of(first).plans and not entry.controller
            if "algorithm" in entry.model_fields_set and (
                is_given or name not in USE_THE_ALGORITHM
            ):
                maker = "dynamics.schedule" if is_given else f"controller {name}"
                raise InputError(f"algorithms: {maker} uses none. List `controllers` that do.")
            find_controller(name)  # refuses what could not run
            settled[k] = options, (*code, *filter(None, [code_of(CONTROLLER_GROUP, name)]))
    labels = [
        each.label or each.controller or own.algorithm
        for each, (own, _) in zip(entries, settled, strict=True)
    ]
    if len(set(labels)) < len(labels):
        raise InputError("algorithms: an algorithm that stands twice needs a `label` each time.")
    for k in range(max(each.seeds or seeds for each in entries)):
        scenario = study.instance(point, first.seed + k) if k else first
        digest = instance_digest(scenario, study.simulate)
        for entry, label, (options, code) in zip(entries, labels, settled, strict=True):
            if k < (entry.seeds or seeds):
                named = filter(None, [entry.controller])
                key = _hash(REVISION, digest, options, [each.digest for each in code], *named)
                yield SweepRun(
                    point, label, entry.controller, scenario.seed, options, code, digest, key
                )


def _settled(
    entry: _AlgorithmEntry,
    base: PlacementOptions,
    point: _Table,
    codes: dict[tuple[str, str], Code | None],
) -> tuple[PlacementOptions, tuple[Code, ...]]:
    """An entry's options over the scenario's, and the plug-ins that they name."""
    own = entry.model_dump(include=entry.model_fields_set - {"label", "seeds", "controller"})
    for key in own.keys() & {name.removeprefix("placement.") for name in point}:
        raise InputError(f"algorithms: {key} is on an axis, so an algorithm cannot set it.")
    options = validated(PlacementOptions, base.as_table() | {"plan": None} | own, "algorithms")
    uses = [(registry.ALGORITHM_GROUP, options.algorithm)]
    for name in options.objectives:
        if file_of(name):
            raise InputError(f"algorithms: objective {name}: a file never runs code from a path.")
        uses.append((registry.OBJECTIVE_GROUP, name))
    for use in uses:
        if use not in codes:
            codes[use] = code_of(*use)
    if algorithm := codes[uses[0]]:
        check_options(algorithm.function(), options.algorithm, options.options)
    return options, tuple(code for use in uses if (code := codes[use]))


def instance_digest(scenario: Scenario, simulate: bool) -> str:
    """Of the explicit form, so that it covers every file that the scenario reads."""
    simulated = (
        [scenario.simulation, scenario.failures, traces_of(scenario).texts] if simulate else []
    )
    over_time = []
    if scenario.dynamics:
        own = over_time_of(scenario)
        over_time = [
            scenario.dynamics,
            getattr(scenario.dynamics.mobility, "kind", None),  # a default, so not in the table
            own.texts,
            schedule_document(scenario.problem, own.plans or ()),
        ]
    return _hash(scenario.seed, system_of(scenario), *simulated, *over_time)


def _hash(*parts: Any) -> str:
    """Defaults are left out, so that a release with a new option keeps the old keys."""
    plain = [p.model_dump(exclude_defaults=True) if isinstance(p, Options) else p for p in parts]
    return hashlib.sha256(json.dumps(plain, default=str).encode()).hexdigest()[:32]
