"""The contents of `growth.json`, `upgrade.json` and `diff.json`. Rates are per ms, CPU in MI/ms."""

from typing import Literal

from edgesim.results.records import Measured, Record
from edgesim.version import FORMAT

WeakPoint = Literal["distance", "failures", "failover", "replica", "link"]
Remainder = Literal["distance", "replicas", "failures", "none"]


class AppGrowth(Record):
    """How far the load of all apps can grow before this one misses its target, by the formula."""

    target: str
    factor: float | None
    """None if no load breaks it, or if no formula applies to it."""
    gives_way: WeakPoint | None
    where: str | None
    """The node of that replica, or the two ends of that link."""


class GrowthTrial(Record):
    """One simulation at so many times the users' load."""

    factor: float
    worst_app: str
    excess: float | None
    """That app's measurement over the most that its target allows. None if it has no end."""
    shown: Literal["met", "missed"] | None
    """What the intervals show of the targets, if anything."""


class Growth(Record):
    """How many times the users' own load a plan takes before an app misses its target.

    Attributes:
        factor: The answer. It is 0 if no load is small enough, and `None` if none is too large.
        low: The most load at which a simulation showed every target met; 0 if none did.
        high: The least at which one showed a target missed; `None` if none did.
        found_by: `"refined"`, or `"simulation"` where that formula was refuted or does not apply.
        first: The app that misses its target first.
        apps: By name: its `target`, its own `factor`, what `gives_way`, and `where`.
        trials: The simulations, each with its `factor`, `worst_app`, `excess` and `shown`.
        planned_for: With `replan`, the factor that the best plan was made for.
        is_unbounded: With `replan`, whether the plans still held at the most load that was tried.
    """

    format: int = FORMAT
    factor: float | None
    low: float
    high: float | None
    found_by: Literal["refined", "simulation"]
    first: str | None
    apps: dict[str, AppGrowth]
    trials: list[GrowthTrial]
    planned_for: float | None = None
    is_unbounded: bool = False


class Simulated(Record):
    """The shares of all requests that a simulation found late, and late or lost with failures."""

    late: Measured
    late_or_lost: Measured | None


class Site(Record):
    """What more CPU at one node would bring."""

    node: str
    gain: float
    """By how much the first objective falls."""
    objectives: dict[str, float]
    simulated: Simulated | None = None


class Upgrade(Record):
    """Where more CPU helps most.

    Attributes:
        add: The CPU, with its unit.
        objective: The name of the one that `gain` is in.
        sites: The best first. Each has its `node`, `gain` and `objectives`. The best few also have
            the shares `late` and `late_or_lost` under `simulated`.
        untried: The sites that there was no time for.
        objectives: Those of the best plan without any addition.
        simulated: The two shares for that plan.
        at_first: That objective for the current plan, before any search.
        planned_factor: How many times the users' own load the objectives are for.
        load_factor: How many times that load was simulated.
        least: The first objective, with ample capacity at every node.
        remainder: Why requests are late even then: `"distance"`, the `"replicas"` own time, or
            `"failures"`. It is `"none"` if that objective is 0, or is not about lateness.
        limit: `"capacity"` if a site helps, `"more"` if only ample capacity does, and otherwise
            the remainder.
    """

    format: int = FORMAT
    add: str
    objective: str
    sites: list[Site]
    untried: list[str]
    objectives: dict[str, float]
    simulated: Simulated | None
    at_first: float
    planned_factor: float
    load_factor: float
    least: float
    remainder: Remainder
    limit: Literal["capacity", "more"] | Remainder


class ReplicaDiff(Record):
    """A replica's CPU in two plans, which is None in one that lacks it. Real servers have cores."""

    app: str
    node: str
    cpu_before: float | None
    cpu_after: float | None
    cores_before: float | None
    cores_after: float | None


class MovedLoad(Record):
    """Load of one app's users at `source`. A node is None where the load is new, or is gone."""

    app: str
    source: str
    before: str | None
    after: str | None
    rate: float


class Change(Record):
    """One figure of two plans."""

    before: float
    after: float
    change: float


class ShareChange(Change):
    """The change of a share on time."""

    is_shown: bool | None
    """For measurements: whether the two intervals lie apart."""


class Diff(Record):
    """What changes from one plan to another.

    Attributes:
        started: Replicas, each with `app`, `node`, and `cpu_before`, `cpu_after`, `cores_before`
            and `cores_after` where it has those.
        stopped: The same.
        resized: The same.
        moved: Load, each with `app`, `source`, `rate`, and the nodes `before` and `after`.
        cost: With `before`, `after` and `change`.
        on_time: The same for each app of both plans, and whether the change `is_shown`.
        basis: `"with_failures"` or `"without_failures"` if both were measured so, or else
            `"predicted"`, at the planned load and without failures.
        loads: The requests per ms that each plan's shares are for.
        load_factors: How many times its users' own load that is.
    """

    format: int = FORMAT
    started: list[ReplicaDiff]
    stopped: list[ReplicaDiff]
    resized: list[ReplicaDiff]
    moved: list[MovedLoad]
    cost: Change
    on_time: dict[str, ShareChange]
    basis: Literal["with_failures", "without_failures", "predicted"]
    loads: tuple[float, float]
    load_factors: tuple[float, float]

    @property
    def is_empty(self) -> bool:
        """Whether the two plans have the same replicas, sizes and flows."""
        return not (self.started or self.stopped or self.resized or self.moved)
