"""The runs that a sweep file asks for, each with a key for the store."""

import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from edgesim.core import limits
from edgesim.core.options import KeyedError, Options, describe_error, validated
from edgesim.dynamics.controllers import CONTROLLER_GROUP, USE_THE_ALGORITHM, find_controller
from edgesim.errors import IdleKeyWarning, InputError, InputWarning, check_format, listing, warn
from edgesim.model import Plan
from edgesim.over_time import GIVEN
from edgesim.pipeline import stored_plans
from edgesim.placement import registry
from edgesim.placement.options import PlacementOptions
from edgesim.placement.plugins.loading import check_options, file_of
from edgesim.scenario import idle_keys
from edgesim.scenario.idle_keys import IdleKey, is_within
from edgesim.scenario.loading import load
from edgesim.scenario.networks.imported import tidy_name
from edgesim.scenario.overrides import dotted
from edgesim.scenario.plans import schedule_document
from edgesim.scenario.readers.text import read_toml
from edgesim.scenario.routing_plugins import ROUTING_GROUP, as_plugin
from edgesim.scenario.scenario import (
    Scenario,
    over_time_of,
    require_users,
    system_of,
    traces_of,
    with_placement,
    work_texts_of,
)
from edgesim.sweep.code import Code, code_of
from edgesim.sweep.sweep_file import (
    ROUTING_KEY,
    Entry,
    Settings,
    SweepFile,
    axes_of,
    entries_of,
    under_controllers,
    with_routings,
)
from edgesim.version import REVISION

_MOST_WARNINGS = 5
"""Of the instances' distinct warnings. Every seed may word the same one a little differently."""


@dataclass(frozen=True)
class SweepRun:
    """A run of a sweep is one algorithm on one instance: the scenario at one point and seed."""

    point: Settings
    label: str
    controller: str | None
    seed: int
    options: PlacementOptions
    code: tuple[Code, ...]
    """The plug-ins that it uses."""
    plans: tuple[Plan, ...]
    """If they are given: the plan, or that of each slot."""
    instance: str
    key: str
    """A hash of all that its results depend on."""


@dataclass(frozen=True)
class Study:
    """A study is all the runs that a sweep file asks for, and the scenario that they vary."""

    name: str
    simulate: bool
    axes: list[list[str]]
    """The scenario keys of each axis."""
    runs: list[SweepRun]
    base: Path
    fixed: Settings
    unused: tuple[str, ...] = ()
    """A sentence on the keys that no run uses, and that the scenario may hold for other runs."""

    def instance(self, point: Settings, seed: int | None = None) -> Scenario:
        """The scenario that all algorithms share at one point and seed."""
        settings = self.fixed | point
        if seed is not None:
            settings["seed"] = seed
        if self.routing_plugin(point):
            del settings[ROUTING_KEY]
        return load(self.base, settings)

    def routing_plugin(self, point: Settings) -> str | None:
        """FILE.py:FUNCTION, if that is the routing at a point."""
        routing = (self.fixed | point).get(ROUTING_KEY)
        return routing if isinstance(routing, str) and file_of(routing) else None


class _Variant(NamedTuple):
    """An entry of `algorithms` at one point, whatever the seed."""

    entry: Entry
    label: str
    options: PlacementOptions
    code: tuple[Code, ...]
    idle: list[IdleKey]


_Codes = dict[tuple[str, str], Code | None]
"""The plug-ins that have been read, by group and name."""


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
    file = validated(SweepFile, document, path)
    try:
        file = with_routings(file, overrides, routings)
        axes = axes_of(file, overrides)
        entries = under_controllers(entries_of(file, placements), file, controllers)
    except KeyedError as error:
        raise InputError(
            f"{path}: {describe_error(document, error.location, str(error))}"
        ) from None
    seeds = max(entry.seeds or file.seeds for entry in entries)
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
        warnings.simplefilter("ignore", IdleKeyWarning)  # one run may use what another cannot
        idle = _add_runs(path, study, axes, entries, file.seeds)
    _check_idle_keys(path, study, idle)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    for message in messages[:_MOST_WARNINGS]:
        warn(message)
    expected = idle_keys.describe_idle_keys(key for key in idle if key.is_expected)
    return replace(study, unused=tuple(expected))


def _add_runs(
    path: Path, study: Study, axes: list[list[Settings]], entries: list[Entry], seeds: int
) -> list[IdleKey]:
    """Add the runs of every point to the study, and return the keys that none of them uses."""
    codes: _Codes = {}
    idle: list[IdleKey] | None = None
    for steps in itertools.product(*axes):
        point = {key: value for step in steps for key, value in step.items()}
        try:
            first = study.instance(point)
            variants = _variants_at(study, point, first, entries, codes)
            study.runs.extend(_runs_at(study, point, first, variants, seeds))
        except InputError as error:
            where = f", at {describe(point)}" if point else ""
            raise InputError(f"{path}{where}:\n{error}") from None
        idle_here = idle_keys.idle_in_all(variant.idle for variant in variants)
        idle = idle_here if idle is None else idle_keys.idle_in_all([idle, idle_here])
    return idle or []


def describe(point: Mapping[str, Any]) -> str:
    """A point in words."""
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def _check_idle_keys(path: Path, study: Study, idle: list[IdleKey]) -> None:
    """Warn of the keys that no run uses, and refuse an axis of them: it would repeat its runs."""
    for axis in study.axes:
        reasons = [each.reason for each in idle for key in axis if is_within(key, each.key)]
        if len(reasons) == len(axis):
            raise InputError(f"{path}: the axis {listing(axis)} changes nothing: {reasons[0]}.")
    idle_keys.warn_of_idle_keys(idle)


def _variants_at(
    study: Study, point: Settings, first: Scenario, entries: list[Entry], codes: _Codes
) -> list[_Variant]:
    """What each entry comes to at a point. `first` is the point's instance with the first seed."""
    require_users(first)
    shared_code: tuple[Code, ...] = ()
    if (name := study.routing_plugin(point)) and (routing := code_of(ROUTING_GROUP, name)):
        as_plugin(first, name, routing.function())  # refuses what does not go with it
        shared_code = (routing,)
    _check_settings(study, point, entries)
    variants = []
    for entry in entries:
        options = _options_of(entry, first.placement)
        code = _placement_code(options, codes) + shared_code + _controller_code(entry, first)
        entry_keys = {f"placement.{key}" for key in entry.placement_keys}
        scenario = with_placement(first, options, entry_keys)
        algorithm = entry.algorithm if "algorithm" in entry.model_fields_set else None
        method = idle_keys.method_of(scenario, algorithm, entry.controller)
        idle = idle_keys.idle_in_planning(scenario, method)
        if study.simulate:
            idle += idle_keys.idle_in_simulation(scenario, reports_losses=False)
        else:
            idle += idle_keys.idle_without_simulation(scenario, "the sweep has simulate = false")
        label = entry.label or entry.controller or (GIVEN if options.plan else options.algorithm)
        variants.append(_Variant(entry, label, options, code, idle))
    if len({variant.label for variant in variants}) < len(variants):
        raise InputError("algorithms: an algorithm that stands twice needs a `label` each time.")
    return variants


def _check_settings(study: Study, point: Settings, entries: list[Entry]) -> None:
    """Refuse a key of the sweep's own that its `algorithms` or `controllers` would overrule."""
    overruled = [_overruled_by(entry) for entry in entries]
    for key in point:
        if any(is_within(key, other) for keys in overruled for other in keys):
            raise InputError(
                f"{key} is on an axis, so `algorithms` or `controllers` cannot set it."
            )
    for key in study.fixed:
        if all(any(is_within(key, other) for other in keys) for keys in overruled):
            warn(f"{key}: not used, since each of `algorithms` or `controllers` overrules it.")


def _overruled_by(entry: Entry) -> list[str]:
    keys = [f"placement.{key}" for key in entry.placement_keys]
    if entry.controller:
        keys.append("dynamics.controller")
    if entry.makes_its_plans:
        keys += ["placement.plan", "dynamics.schedule"]
    return keys


def _options_of(entry: Entry, base: PlacementOptions) -> PlacementOptions:
    """An entry's options over the scenario's."""
    table = base.as_stored()
    if entry.makes_its_plans:
        if entry.plan:
            raise InputError("algorithms: give a plan, or what is to make one, not both.")
        table.pop("plan", None)
    return validated(PlacementOptions, table | entry.placement_keys, "algorithms")


def _placement_code(options: PlacementOptions, codes: _Codes) -> tuple[Code, ...]:
    """The plug-ins that the options name."""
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
    return tuple(code for use in uses if (code := codes[use]))


def _controller_code(entry: Entry, scenario: Scenario) -> tuple[Code, ...]:
    """The controller's plug-in, if it is one. It refuses a controller that could not run."""
    if not (entry.controller or scenario.dynamics):
        return ()
    over_time = over_time_of(scenario)
    name = entry.controller or over_time.time_series.options.controller
    is_given = over_time.plans and not entry.controller
    if "algorithm" in entry.model_fields_set and (is_given or name not in USE_THE_ALGORITHM):
        maker = "dynamics.schedule" if is_given else f"controller {name}"
        raise InputError(f"algorithms: {maker} uses none. List `controllers` that do.")
    find_controller(name)
    code = code_of(CONTROLLER_GROUP, name)
    return (code,) if code else ()


def _runs_at(
    study: Study, point: Settings, first: Scenario, variants: list[_Variant], seeds: int
) -> Iterator[SweepRun]:
    """The runs of one point: each variant with each of its seeds."""
    for k in range(max(each.entry.seeds or seeds for each in variants)):
        scenario = study.instance(point, first.seed + k) if k else first
        digest = instance_digest(scenario, study.simulate)
        for entry, label, options, code, _ in variants:
            if k >= (entry.seeds or seeds):
                continue
            plans = stored_plans(with_placement(scenario, options))
            # These count only where they apply, so that the other runs keep their keys.
            particulars: list[Any] = [entry.controller] if entry.controller else []
            if options.sets_time_limit:
                particulars.append(options.time_limit)
            if plans:
                particulars.append(schedule_document(scenario.problem, plans))
            key = _hash(REVISION, digest, options, [each.digest for each in code], *particulars)
            yield SweepRun(
                point, label, entry.controller, scenario.seed, options, code, plans, digest, key
            )


def instance_digest(scenario: Scenario, simulate: bool) -> str:
    """A hash of the scenario's explicit form, which covers every file that it reads."""
    parts: list[Any] = [scenario.seed, system_of(scenario)]
    if work_texts := work_texts_of(scenario):
        parts.append(work_texts)
    if simulate:
        parts += [scenario.simulation, scenario.failures, traces_of(scenario).texts]
        if scenario.problem.has_real_servers:  # there, even the default overrules the apps' laws
            parts.append("service" in scenario.simulation.model_fields_set)
    if scenario.dynamics:
        over_time = over_time_of(scenario)
        parts += [
            scenario.dynamics,
            getattr(scenario.dynamics.mobility, "kind", None),  # a default, so not in the table
            {key: file.copy.make_text() for key, file in over_time.files.items()},
            schedule_document(scenario.problem, over_time.plans or ()),
        ]
    return _hash(*parts)


def _hash(*parts: Any) -> str:
    """Hash the parts without their defaults, so that a release with a new option keeps old keys."""
    plain = [p.model_dump(exclude_defaults=True) if isinstance(p, Options) else p for p in parts]
    return hashlib.sha256(json.dumps(plain, default=str).encode()).hexdigest()[:32]
