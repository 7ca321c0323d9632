"""The sweep file: its tables, its axes, and the algorithms and controllers that it compares."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from edgesim.core.options import KeyedError, Options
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
    """An algorithm, with any `[placement]` keys of its own."""

    label: Name | None = None
    seeds: PositiveCount | None = None
    controller: str | None = None
    """In place of `dynamics.controller`."""

    @property
    def own_options(self) -> Settings:
        """The `[placement]` keys that it sets."""
        return self.model_dump(include=self.model_fields_set - {"label", "seeds", "controller"})

    @property
    def makes_its_plans(self) -> bool:
        """Whether it names what is to make them, so that the scenario's own plans give way."""
        return "algorithm" in self.model_fields_set or self.controller is not None


class SweepFile(Options):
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
    groups: list[tuple[tuple[str | int, ...], Settings]] = [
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


def with_routings(
    file: SweepFile, overrides: Mapping[str, Any], routings: Sequence[str]
) -> SweepFile:
    """Those that the file does not name go on an axis. It runs no code that they do not name."""
    fixed = dotted(file.set) | dict(overrides)
    axes = dotted(file.axes)
    named = [fixed[ROUTING_KEY]] if ROUTING_KEY in fixed else []
    for values in (table.get(ROUTING_KEY) for table in (axes, *map(dotted, file.together))):
        named += values if isinstance(values, list) else []
    for name in named:
        if isinstance(name, str) and file_of(name) and name not in routings:
            message = f"a file alone never runs code from a path. Add --routing {name}"
            raise KeyedError((ROUTING_KEY,), message)
    if routings and not file.simulate:
        raise KeyedError(("simulate",), "must be true, or --routing would change nothing")
    added = [name for name in dict.fromkeys(routings) if name not in named]
    if not added or not isinstance(values := axes.get(ROUTING_KEY, []), list):
        return file
    return file.model_copy(update={"axes": axes | {ROUTING_KEY: values + added}})


def entries_of(file: SweepFile, placements: Sequence[str]) -> list[Entry]:
    listed = [each.algorithm for each in file.algorithms]
    for k, name in enumerate(listed):
        if file_of(name) and name not in placements:
            message = f"a file alone never runs code from a path. Add --placement {name}"
            raise KeyedError(("algorithms", k), message)
    added = [Entry(algorithm=name) for name in dict.fromkeys(placements) if name not in listed]
    return [*file.algorithms, *added] or [Entry()]


def under_controllers(entries: list[Entry], file: SweepFile, given: Sequence[str]) -> list[Entry]:
    """Each of the `controllers` with each algorithm, or just once if it uses none."""
    for name in (*file.controllers, *(each.controller or "" for each in entries)):
        if file_of(name) and name not in given:
            message = f"a file alone never runs code from a path. Add --controller {name}"
            raise KeyedError(("controllers",), message)
    own = [each for each in entries if each.controller]
    added = [name for name in given if name not in (each.controller for each in own)]
    if not (names := list(dict.fromkeys([*file.controllers, *added]))):
        return entries
    free = [each for each in entries if not each.controller] or [Entry()]
    crossed = []
    for name in names:
        used = free if name in USE_THE_ALGORITHM else [Entry()]
        for each in used:
            label = f"{name}, {each.label or each.algorithm}" if len(used) > 1 else name
            crossed.append(each.model_copy(update={"controller": name, "label": label}))
    return own + crossed
