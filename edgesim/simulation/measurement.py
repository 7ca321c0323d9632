"""What the simulation found. All engines fill the same types."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.statistics.intervals import Estimate

Metrics = TypeVar("Metrics")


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


@dataclass(frozen=True)
class ReplicaMetrics:
    app: int
    node: int
    load: float
    service_rate: float
    requests: int
    processing_delay: Estimate


@dataclass(frozen=True)
class SteadyMeasurement:
    """The fault-free phase. Flows are in the plan's order."""

    replications: int
    deadline_violation: Estimate
    groups: Grouped[SteadyMetrics]
    replicas: list[ReplicaMetrics]
    flow_requests: IntArray
    flow_response_times: list[Estimate]
    unsettled: list[str]
    """The apps whose warm-up the budget cut short. Their metrics have no upper bound."""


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
    duration: float
    groups: Grouped[FailureMetrics]


@dataclass(frozen=True)
class AvailabilityMeasurement:
    mean: Estimate
    groups: Grouped[Estimate]


@dataclass(frozen=True)
class Measurement:
    """All phases, by engine, and the wall seconds that each took."""

    steady: dict[str, SteadyMeasurement]
    availability: AvailabilityMeasurement | None
    failures: dict[str, FailureMeasurement]
    steady_seconds: dict[str, float]
    availability_seconds: float | None
    failure_seconds: dict[str, float]
