"""What the simulation found. All engines fill the same types.

`Measurement` is the whole for one plan, and a `ScheduleMeasurement` one phase of a run over time.
The metrics of an app or a class are `estimates` by name. `edgesim.results.metrics` lists the names.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import SimulationOptions
from edgesim.simulation.statistics.intervals import Estimate

Metrics = TypeVar("Metrics")

P99 = 0.99
"""The percentile that every app reports."""
FAULT_FREE = "fault_free"
WITH_FAILURES = "with_failures"


@dataclass(frozen=True)
class Grouped(Generic[Metrics]):
    """The same metrics by app and by class."""

    apps: dict[str, Metrics]
    classes: dict[str, Metrics]


class TimeAtService(NamedTuple):
    """What the mean request of an app has to do with one service. Times are over all its visits."""

    visits: float
    at_the_service: float
    on_links: float


class ServiceMetrics(NamedTuple):
    """What all the replicas of a service measured when nothing fails."""

    visits: int
    processing_delay: Estimate
    busy: Estimate


@dataclass(frozen=True)
class SteadyMetrics:
    """What an app or a class measured when nothing fails."""

    requests: int
    estimates: dict[str, Estimate]
    """By metric. One that could not be measured is left out."""
    unstable: bool = False
    """Whether a queue of it grows without end, so that its times have no mean."""
    share_above: FloatArray | None = None
    """The share of requests slower than each of the histogram's edges."""
    late_by_waiting: float | None = None
    """The share that would have been on time but for their waiting on links."""
    timed_out: int | None = None
    """With services: the requests that ran out of tries."""
    services: dict[int, TimeAtService] = field(default_factory=dict)
    """By row."""

    def estimate(self, metric: str) -> Estimate:
        """The estimate of a metric; an empty one, if it could not be measured."""
        return self.estimates.get(metric, Estimate(unstable=self.unstable))


@dataclass(frozen=True)
class FailureMetrics:
    """What an app or a class measured under failures."""

    estimates: dict[str, Estimate]
    counts: IntArray
    """By slot of sending time and outcome, over all replications."""
    response_sums: FloatArray
    """By slot of sending time: the total response time of the requests served."""
    timed_out: int | None = None


@dataclass(frozen=True)
class SpanMetrics:
    """What was measured over time, of the requests that some apps sent in some slots."""

    estimates: dict[str, Estimate]
    counts: IntArray
    """By outcome, over all replications."""
    timed_out: int | None = None


class Period(NamedTuple):
    """Some slots of a run over time that are judged together."""

    kind: Literal["peak", "handovers", "part"]
    slots: IntArray
    family: int
    """The intervals of so many periods hold together."""


@dataclass(frozen=True)
class ReplicaMetrics:
    """What a replica with load measured when nothing fails."""

    app: int
    node: int
    load: float
    service_rate: float
    requests: int
    processing_delay: Estimate
    on_time: Estimate


class LinkMetrics(NamedTuple):
    """What one direction of a link measured."""

    utilisation: Estimate
    waiting: Estimate


class UsageMetrics(NamedTuple):
    """How much a replica or a node worked."""

    busy: Estimate
    throughput: Estimate


@dataclass(frozen=True)
class UsageMeasurement:
    """How much all the replicas and their nodes worked, and the power that took."""

    replicas: dict[tuple[int, int], UsageMetrics]
    """By app and node."""
    nodes: dict[int, UsageMetrics]
    energy: Estimate


class BudgetCuts(NamedTuple):
    """Which apps the budget kept from the length that they needed. Both masks go by app."""

    main: BoolArray
    """For the mean response time, or with failures, for precision."""
    other: BoolArray
    """For any metric."""


class Gap(Enum):
    """Something that a run missed, so that its figures are less than they seem."""

    WARM_UP = auto()
    """Its queues had not settled when measuring began."""
    TRACE = auto()
    """It did not cover a whole trace."""
    BURSTS = auto()
    """It saw too few bursts."""
    TAIL = auto()
    """It saw too few of the large requests that cause most waiting."""
    DRAWS = auto()
    """Its random draws lacked their known means, so it went without its control variate."""
    HISTORY = auto()
    """A backlog was older than the history: the past failures that were followed to build it."""
    DRAIN = auto()
    """Requests had not left when it ended."""
    OVERFLOW = auto()
    """A queue grew too long to hold, and turned requests away."""
    STORM = auto()
    """A failure may set off a retry storm, which a longer run would show more of."""


Gaps = dict[Gap, list[str]]
"""The names of the apps that have each gap."""


def gaps_by_name(has_gap: dict[Gap, BoolArray], names: tuple[str, ...]) -> Gaps:
    """Name the apps that have each gap, from masks by app. A gap that none has is left out."""
    return {
        gap: [names[app] for app in np.flatnonzero(mask)]
        for gap, mask in has_gap.items()
        if mask.any()
    }


@dataclass(frozen=True)
class PhaseMeasurement:
    """What every phase that sends requests has, on one engine."""

    replications: int
    usage: UsageMeasurement
    gaps: Gaps
    share_by_events: float
    """The share of the queues that were beyond Lindley's recursion."""


@dataclass(frozen=True)
class SteadyMeasurement(PhaseMeasurement):
    """The fault-free phase of one plan. Flows are in the plan's order."""

    deadline_violation: Estimate
    groups: Grouped[SteadyMetrics]
    replicas: list[ReplicaMetrics]
    flow_requests: IntArray
    flow_response_times: list[Estimate]
    links: dict[int, LinkMetrics]
    """By direction: those that have a bandwidth."""
    durations: FloatArray
    """By app: the longest that any of its replicas was measured in a replication."""
    cuts: BudgetCuts | None
    services: dict[int, ServiceMetrics] = field(default_factory=dict)
    """By row."""
    controlled: list[str] = field(default_factory=list)
    """The apps of which some replica has a control variate."""


@dataclass(frozen=True)
class FailureMeasurement(PhaseMeasurement):
    """The phase with failures of one plan."""

    groups: Grouped[FailureMetrics]
    durations: FloatArray
    """By app, in a replication."""
    cuts: BudgetCuts | None
    weighed: list[str] = field(default_factory=list)
    """The apps whose calm and disturbed times were measured apart, and weighed."""


@dataclass(frozen=True)
class ScheduleMeasurement(PhaseMeasurement):
    """One phase of a run over time."""

    phase: str
    """`FAULT_FREE` or `WITH_FAILURES`."""
    engine: str
    whole: SpanMetrics
    groups: Grouped[SpanMetrics]
    slots: list[SpanMetrics]
    periods: list[tuple[Period, SpanMetrics]]
    app_slots: dict[str, list[SpanMetrics]]
    """Each app's own, by slot. Only the last engine has them."""


@dataclass(frozen=True)
class AvailabilityMeasurement:
    """The shares of time without a live replica, which keep their digits however small."""

    mean: Estimate
    groups: Grouped[Estimate]
    transitions_wanted: float
    """The budget that would have given every app its full length."""


@dataclass(frozen=True)
class Measurement:
    """All phases of one plan, by engine, and the wall seconds that each took."""

    steady: dict[str, SteadyMeasurement]
    availability: AvailabilityMeasurement | None
    failures: dict[str, FailureMeasurement]
    steady_seconds: dict[str, float]
    availability_seconds: float | None
    failure_seconds: dict[str, float]
    options: SimulationOptions
    plugin: RoutingPlugin | None = None
    """What routed the requests, if not the scenario's own routing."""
    simpy_needs: float | None = None
    """If SimPy was left out for its budget: the least with which it runs."""
