"""Apps and users drawn from classes, as in the paper's experiments.

`Workload` and `AppClass` are the tables. `draw_apps` draws each app's values and counts its users,
and `with_users` attaches those to stations.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    WrapValidator,
    field_validator,
    model_validator,
)

from edgesim.core.arrays import FloatArray, IntArray, apportion
from edgesim.core.file_keys import FILE_KEYS, FileKeys
from edgesim.core.options import KeyedError, Options, validated
from edgesim.core.units import (
    MESSAGE,
    Count,
    Distance,
    MessageSize,
    OpenProbability,
    PositiveCount,
    PositiveTime,
    Probability,
    Rate,
    Time,
)
from edgesim.errors import suggestion
from edgesim.scenario import defaults
from edgesim.scenario.amounts import Points, demand_in_base_units
from edgesim.scenario.by_core import Amount, ReplicaCores, Work, in_form_of, require_one_form
from edgesim.scenario.networks.topology import Topology
from edgesim.scenario.overrides import merged
from edgesim.scenario.schema import App, Hosts, Name, Percentile, as_table_for_any, require_one_size
from edgesim.scenario.work import WorkTable, table_or_amount

_MOST_BLOBS = 4
"""An app's users gather in one to this many blobs, each a Gaussian around a random centre."""
_BLOB_SIGMA = (0.1, 1.0)
"""The range that a blob's σ is drawn from, in cell radii."""
_SHARE_ROUNDING = 0.011
"""Shares may add up to 1 within this, so that three of 0.33 pass."""

Value = TypeVar("Value")


def _as_pair(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError("must be one value, or a range [lowest, highest]")
    return value


def _in_order(pair: tuple[float, float]) -> tuple[float, float]:
    require_one_form(pair)
    if pair[0] > pair[1]:
        raise ValueError("a range is [lowest, highest]")
    return pair


Range = Annotated[tuple[Value, Value], BeforeValidator(_as_pair), AfterValidator(_in_order)]
ClassWork = Annotated[
    tuple[float, float] | WorkTable,
    GetPydanticSchema(lambda _, handler: handler(Range[Work])),
    WrapValidator(table_or_amount),
]


class DemandRange(Options):
    """A demand range holds the ranges that an app's demand for one resource is drawn from."""

    per_load: Range[Amount] = (0.0, 0.0)
    base: Range[Amount] = (0.0, 0.0)
    points: Points | None = None
    """Takes the place of the two ranges."""


class AppClass(Options):
    """An app class is a group of like apps, with the ranges that their values are drawn from."""

    user_share: Probability | None = None
    app_share: Probability | None = None
    deadline: Range[PositiveTime]
    deadline_percentile: Percentile | None = None
    on_time: OpenProbability | None = None
    rate: Range[Rate]
    work: ClassWork
    cores: ReplicaCores | None = None
    nodes: Hosts | None = None
    availability: Range[Probability]
    max_replicas: Range[PositiveCount] | None = None
    demand: Annotated[dict[Name, DemandRange], BeforeValidator(demand_in_base_units)]
    link_delay: Annotated[dict[str, Range[Time]], BeforeValidator(as_table_for_any)]
    request_size: Range[MessageSize] = (0.0, 0.0)
    response_size: Range[MessageSize] = (0.0, 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_size(self.cores, self.demand)
        return self


class Workload(FileKeys):
    """A workload is the `[workload]` table: how many apps and users to draw, and of what classes.

    The keys that say how to read a file are for `user_file`.
    """

    apps: Count = 50
    users: Count = 10_000
    user_file: str | None = None
    max_distance: Distance | None = None
    spread: Literal["mixed", "uniform", "blobs"] = "mixed"
    classes: dict[Name, AppClass] = Field(default_factory=dict, validate_default=True)

    @field_validator("classes", mode="before")
    @classmethod
    def _over_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for name, table in given.items():
            if name not in defaults.CLASSES and isinstance(table, dict) and "deadline" not in table:
                hint = suggestion(name, defaults.CLASSES)
                raise KeyedError((name,), f"a new class needs deadline, rate and work. {hint}")
        new = {name: defaults.NEW_CLASS for name in given if name not in defaults.CLASSES}
        return merged(defaults.CLASSES | new, given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.user_file is not None and "users" in self.model_fields_set:
            raise KeyedError(("users",), "give users or user_file, not both")
        if self.apps == 0 and self.user_file is None:
            raise KeyedError(("apps",), "must be at least 1, unless there is a user_file")
        file_keys = FILE_KEYS & self.model_fields_set
        if file_keys and self.user_file is None:
            raise KeyedError((min(file_keys),), "is for a user_file, and there is none")
        without_apps = (self.shares("user_share") > 0) & (self.shares("app_share") == 0)
        for name, lacking in zip(self.classes, without_apps, strict=True):
            if lacking:
                raise KeyedError(("classes", name, "app_share"), "a class with users needs apps")
        return self

    def shares(self, key: Literal["user_share", "app_share"]) -> FloatArray:
        """Each class's share. Those not given divide the rest, in Table 4's proportions."""
        given = np.array([getattr(kind, key) for kind in self.classes.values()], np.float64)
        usual = [defaults.SHARES[key].get(name, 1 / len(given)) for name in self.classes]
        dropped = [0 in (kind.user_share, kind.app_share) for kind in self.classes.values()]
        weight = np.where(np.isnan(given) & ~np.array(dropped), usual, 0.0)
        shares: FloatArray = np.nan_to_num(given)
        if weight.any():
            shares += max(1 - shares.sum(), 0) * weight / weight.sum()
        if abs(shares.sum() - 1) > _SHARE_ROUNDING:
            raise KeyedError(("classes",), f"{key} adds up to {shares.sum():g}; it must be 1")
        return shares


@dataclass(frozen=True)
class DrawnApp:
    """A drawn app is one whose users are counted, but not yet attached to stations."""

    table: dict[str, Any]
    users: int
    rng: np.random.Generator


def draw_apps(
    workload: Workload, users: int, node_count: int, rng: np.random.Generator
) -> list[DrawnApp]:
    """Draw the apps of every class, and divide the users among them.

    Each app has a stream of its own: more apps, users or stations leave its draws the same.
    """
    user_shares = workload.shares("user_share")
    app_counts = _app_counts(workload.apps, workload.shares("app_share"), user_shares)
    user_counts = apportion(users, np.where(app_counts > 0, user_shares, 0.0))
    class_rngs = rng.spawn(len(app_counts))
    drawn = []
    for c, (name, kind) in enumerate(workload.classes.items()):
        for k, app_rng in enumerate(class_rngs[c].spawn(app_counts[c])):
            table = {"name": f"{name}{k}", "class": name} | _draw_app(kind, node_count, app_rng)
            app_users, left_over = divmod(int(user_counts[c]), int(app_counts[c]))
            if k < left_over:
                app_users += 1
            drawn.append(DrawnApp(table, app_users, app_rng.spawn(1)[0]))
    return drawn


def with_users(
    drawn: list[DrawnApp], spread: str, topology: Topology, located: IntArray | None
) -> list[App]:
    """Attach the users: at random, or in turn to the stations that `located` lists."""
    apps = []
    taken = 0
    for app in drawn:
        if located is None:
            attached = _attach(app.users, spread, topology, app.rng)
        else:
            attached = np.bincount(located[taken : taken + app.users])
            taken += app.users
        users = {topology.stations[k]: int(attached[k]) for k in np.flatnonzero(attached)}
        apps.append(validated(App, app.table | {"users": users}, f"app {app.table['name']}"))
    return apps


def _app_counts(apps: int, app_shares: FloatArray, user_shares: FloatArray) -> IntArray:
    """Each class's apps: by share, but a class with users gets one while there are enough."""
    counts = apportion(apps, app_shares)
    for needy in np.argsort(-user_shares, kind="stable"):
        spare = np.where(user_shares > 0, counts - 1, counts)
        if counts[needy] == 0 and user_shares[needy] > 0 and spare.max() > 0:
            counts[spare.argmax()] -= 1
            counts[needy] = 1
    return counts


def _draw_app(kind: AppClass, node_count: int, rng: np.random.Generator) -> dict[str, Any]:
    def draw(ranges: Mapping[str, Any]) -> dict[str, float]:
        return {key: in_form_of(pair[1], rng.uniform(*pair)) for key, pair in ranges.items()}

    def draw_demand(demand: DemandRange) -> dict[str, Any]:
        line = draw({"per_load": demand.per_load, "base": demand.base})
        return {"points": demand.points} if demand.points else line

    fewest, most = kind.max_replicas or (1, node_count)
    # A table of work draws too, so that it leaves every other draw as it is.
    work = (1.0, 1.0) if isinstance(kind.work, WorkTable) else kind.work
    ranges = {"deadline": kind.deadline, "rate": kind.rate, "work": work}
    table: dict[str, Any] = {
        **draw(ranges | {"availability": kind.availability}),
        "cores": kind.cores,
        "nodes": kind.nodes,
        "max_replicas": fewest + int(rng.random() * (most - fewest + 1)),
        "deadline_percentile": kind.deadline_percentile,
        "on_time": kind.on_time,
        "link_delay": draw(kind.link_delay),
        "demand": {name: draw_demand(demand) for name, demand in kind.demand.items()},
        # Last, so that sizes leave every other draw as it is.
        "request_size": MESSAGE.written(rng.uniform(*kind.request_size)),
        "response_size": MESSAGE.written(rng.uniform(*kind.response_size)),
    }
    if isinstance(kind.work, WorkTable):
        table["work"] = kind.work
    return table


def _attach(users: int, spread: str, topology: Topology, rng: np.random.Generator) -> IntArray:
    """Draw one app's number of users at each station: evenly, or in a few blobs."""
    count = len(topology.stations)
    if spread == "uniform" or (spread == "mixed" and rng.random() < 0.5):
        return rng.multinomial(users, np.full(count, 1 / count))
    sizes = apportion(users, np.ones(rng.integers(1, _MOST_BLOBS + 1)))
    blobs = [
        topology.blob(int(size), blob_rng.uniform(*_BLOB_SIGMA), blob_rng)
        for size, blob_rng in zip(sizes, rng.spawn(len(sizes)), strict=True)
    ]
    attached: IntArray = np.sum(blobs, axis=0)
    return attached
