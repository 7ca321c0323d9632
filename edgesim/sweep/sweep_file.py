"""The sweep file: its tables, its axes, and the algorithms and controllers that it compares."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from edgesim.core.options import KeyedError, Location, Options
from edgesim.core.units import PositiveCount
from edgesim.dynamics.controllers import USE_THE_ALGORITHM
from edgesim.placement.options import PlacementOptions
from edgesim.placement.plugins.loading import file_of
from edgesim.scenario.overrides import dotted
from edgesim.scenario.schema import Name

ROUTING_KEY = "simulation.routing"
Settings = dict[str, Any]


def _as_table(entry: Any) -> Any:
    return {"algorithm": entry} if isinstance(entry, str) else entry


class Entry(PlacementOptions):
    """An entry is one algorithm that a sweep compares, with any `[placement]` keys of its own."""

    label: Name | None = None
    seeds: PositiveCount | None = None
    controller: str | None = None
    """In place of `dynamics.controller`."""

    @property
    def placement_keys(self) -> Settings:
        """The `[placement]` keys that it sets."""
        return self.model_dump(include=self.model_fields_set - {"label", "seeds", "controller"})

    @property
    def makes_its_plans(self) -> bool:
        """Whether it names what is to make them, so that the scenario's own plans give way."""
        return "algorithm" in self.model_fields_set or self.controller is not None


class SweepFile(Options):
    """A sweep file names a scenario, the keys to vary in it, and the algorithms to compare."""

    format: int = 1
    name: Name | None = None
    scenario: str
    algorithms: list[Annotated[Entry, BeforeValidator(_as_table)]] = Field(default_factory=list)
    controllers: list[str] = Field(default_factory=list)
    seeds: PositiveCount = 1
    simulate: bool = False
    set: Settings = Field(default_factory=dict)
    axes: Settings = Field(default_factory=dict)
    together: list[Settings] = Field(default_factory=list)


def axes_of(file: SweepFile, overrides: Mapping[str, Any]) -> list[list[Settings]]:
    """For each axis, the settings of each of its steps."""
    groups: list[tuple[Location, Settings]] = []
    for key, values in dotted(file.axes).items():
        groups.append((("axes",), {key: values}))
    for k, table in enumerate(file.together):
        groups.append((("together", k), dotted(table)))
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


def with_routings(
    file: SweepFile, overrides: Mapping[str, Any], routings: Sequence[str]
) -> SweepFile:
    """The file with those `routings` on an axis that it does not name itself.

    It is refused if it names code by a path that is not among the `routings`.
    """
    fixed = dotted(file.set) | dict(overrides)
    axes = dotted(file.axes)
    named = [fixed[ROUTING_KEY]] if ROUTING_KEY in fixed else []
    for table in (axes, *map(dotted, file.together)):
        if isinstance(table.get(ROUTING_KEY), list):
            named += table[ROUTING_KEY]
    for name in named:
        if isinstance(name, str) and file_of(name) and name not in routings:
            message = f"a file alone never runs code from a path. Add --routing {name}"
            raise KeyedError((ROUTING_KEY,), message)
    if routings and not file.simulate:
        raise KeyedError(("simulate",), "must be true, or --routing would change nothing")
    added = [name for name in dict.fromkeys(routings) if name not in named]
    values = axes.get(ROUTING_KEY, [])
    if not added or not isinstance(values, list):
        return file
    return file.model_copy(update={"axes": axes | {ROUTING_KEY: values + added}})


def entries_of(file: SweepFile, placements: Sequence[str]) -> list[Entry]:
    """The file's algorithms, and then those of `placements` that it does not list."""
    listed = [entry.algorithm for entry in file.algorithms]
    for k, name in enumerate(listed):
        if file_of(name) and name not in placements:
            message = f"a file alone never runs code from a path. Add --placement {name}"
            raise KeyedError(("algorithms", k), message)
    added = [Entry(algorithm=name) for name in dict.fromkeys(placements) if name not in listed]
    return [*file.algorithms, *added] or [Entry()]


def under_controllers(entries: list[Entry], file: SweepFile, given: Sequence[str]) -> list[Entry]:
    """Each of the `controllers` with each algorithm, or just once if it uses none."""
    for name in (*file.controllers, *(entry.controller or "" for entry in entries)):
        if file_of(name) and name not in given:
            message = f"a file alone never runs code from a path. Add --controller {name}"
            raise KeyedError(("controllers",), message)
    with_controller = [entry for entry in entries if entry.controller]
    added = [name for name in given if name not in (entry.controller for entry in with_controller)]
    names = list(dict.fromkeys([*file.controllers, *added]))
    if not names:
        return entries
    without_controller = [entry for entry in entries if not entry.controller] or [Entry()]
    crossed = []
    for name in names:
        used = without_controller if name in USE_THE_ALGORITHM else [Entry()]
        for entry in used:
            label = f"{name}, {entry.label or entry.algorithm}" if len(used) > 1 else name
            crossed.append(entry.model_copy(update={"controller": name, "label": label}))
    return with_controller + crossed
