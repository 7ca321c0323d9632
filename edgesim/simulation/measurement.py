"""What the simulation found. All engines fill the same types."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import SimulationOptions
from edgesim.simulation.statistics.intervals import Estimate

Metrics = TypeVar("Metrics")

P99 = 0.99
"""The percentile that every app reports."""


@dataclass(frozen=True)
class Grouped(Generic[Metrics]):
    """The same metrics by app and by class."""

    apps: dict[str, Metrics]
    classes: dict[str, Metrics]


@dataclass(frozen=True)
class SteadyMetrics:
    requests: int
    response_time: Estimate
    processing_delay: Estimate
    p99: Estimate
    miss_ratio: Estimate
    share_above: FloatArray | None
    """The share of requests slower than each of the histogram's edges."""
    late_by_waiting: float | None = None
    """The share that would have been on time but for their waiting on links."""


@dataclass(frozen=True)
class ReplicaMetrics:
    app: int
    node: int
    load: float
    service_rate: float
    requests: int
    processing_delay: Estimate
    on_time: Estimate


class LinkMetrics(NamedTuple):
    """Of one direction."""

    utilisation: Estimate
    waiting: Estimate


class UsageMetrics(NamedTuple):
    """Of a replica or a node."""

    busy: Estimate
    throughput: Estimate


@dataclass(frozen=True)
class UsageMeasurement:
    """How much the plan's replicas and their nodes worked."""

    replicas: dict[tuple[int, int], UsageMetrics]
    """By app and node."""
    nodes: dict[int, UsageMetrics]
    energy: Estimate


class BudgetCuts(NamedTuple):
    """By app: whether the budget kept it from the length that it wanted."""

    main: BoolArray
    """For the mean response time, or with failures, for precision."""
    other: BoolArray
    """For any metric."""


class Gap(Enum):
    """What a run could not cover, so that its intervals are open."""

    WARM_UP = auto()
    TRACE = auto()
    BURSTS = auto()
    TAIL = auto()
    HISTORY = auto()
    DRAIN = auto()


@dataclass(frozen=True)
class SteadyMeasurement:
    """The fault-free phase. Flows are in the plan's order."""

    replications: int
    deadline_violation: Estimate
    groups: Grouped[SteadyMetrics]
    replicas: list[ReplicaMetrics]
    flow_requests: IntArray
    flow_response_times: list[Estimate]
    links: dict[int, LinkMetrics]
    """By direction: those that have a bandwidth."""
    usage: UsageMeasurement
    gaps: dict[Gap, list[str]]
    """The names of the apps that have each."""
    durations: FloatArray
    """By app: the longest that any of its replicas was measured in a replication."""
    cuts: BudgetCuts | None
    share_by_events: float
    """The share of the queues that were beyond Lindley's recursion."""


@dataclass(frozen=True)
class FailureMetrics:
    served: Estimate
    on_time: Estimate
    counts: IntArray
    """By slot of sending time and outcome, over all replications."""
    response_sums: FloatArray
    """By slot of sending time: the total response time of the requests served."""


@dataclass(frozen=True)
class FailureMeasurement:
    """The phase with failures."""

    replications: int
    durations: FloatArray
    """By app, in a replication."""
    groups: Grouped[FailureMetrics]
    usage: UsageMeasurement
    gaps: dict[Gap, list[str]]
    cuts: BudgetCuts | None
    share_by_events: float
    """The share of the queues that were beyond Lindley's recursion."""


@dataclass(frozen=True)
class AvailabilityMeasurement:
    """The shares of time without a live replica, which keep their digits however small."""

    mean: Estimate
    groups: Grouped[Estimate]
    transitions_wanted: float
    """The budget that would have given every app its full length."""


@dataclass(frozen=True)
class SpanMetrics:
    """Of the requests that some apps sent in some slots."""

    counts: IntArray
    """By outcome, over all replications."""
    response_time: Estimate
    """Of those that were served."""
    on_time: Estimate


@dataclass(frozen=True)
class ScheduleMeasurement:
    """One phase of a run over time, on one engine."""

    phase: str
    engine: str
    replications: int
    whole: SpanMetrics
    groups: Grouped[SpanMetrics]
    slots: list[SpanMetrics]
    overflowed: list[str]
    """The apps that had a queue too long to hold."""
    is_settled: bool
    """Whether the first slot had enough warm-up."""
    share_by_events: float
    seconds: float


@dataclass(frozen=True)
class Measurement:
    """All phases, by engine, and the wall seconds that each took."""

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
