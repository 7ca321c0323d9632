"""The contents of `results.json`, as typed records. Times are in ms and rates per ms."""

from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict

from edgesim.version import FORMAT

Verdict = Literal["agrees", "disagrees", "inconclusive"]
Method = Literal["lindley", "event_loop"]


class Record(BaseModel):
    """A frozen part of the results. Fields that were never set are left out of the file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Comparison(Record):
    """A predicted metric beside the measured one. None stands for a metric that does not exist."""

    predicted: float | None
    simulated: float | None
    low: float | None
    high: float | None
    """With `low`, the 95% interval. None beside a `low` means that there is no upper bound."""
    verdict: Verdict
    refined: float | None = None
    """What a formula gives that allows for the assumptions that the simulation broke."""
    unstable: bool = False
    """An overloaded replica takes part, so there is no steady metric to measure."""
    requests_to_settle: int | None = None
    """For "inconclusive": about how many requests to this app or replica would give a verdict."""


class Distribution(Record):
    """The share of requests whose response time exceeds each of `time`."""

    time: list[float]
    predicted: list[float]
    simulated: list[float]


class TimeAtService(Record):
    """What the mean request of an app has to do with one service, as measured.

    Times are added up over its visits, also over those that run side by side or are not awaited.
    """

    visits: float
    at_the_service: float
    """Waiting, work and delay, without the service's own calls."""
    on_links: float


class SteadyService(Record):
    """All the replicas of a service, when nothing fails."""

    visits: int
    processing_delay: Comparison
    """A visit's waiting, work and delay, without its calls."""
    busy: Comparison
    """The share of their CPU that is at work."""


class SteadyGroup(Record):
    """The fault-free metrics of an app, or of all the requests of a class."""

    requests: int
    response_time: Comparison
    processing_delay: Comparison
    p99: Comparison
    miss_ratio: Comparison
    distribution: Distribution | None
    late_by_links: float | None = None
    """The share that would have been on time but for their waiting on links."""
    load: float | None = None
    timed_out: int | None = None
    """The requests that ran out of tries."""
    services: dict[str, TimeAtService] = {}
    """These three are there only where apps make calls."""


class SteadyFlow(Record):
    """The requests of one app from one node to one replica, when nothing fails."""

    app: str
    source: str
    target: str
    rate: float
    network_delay: float
    requests: int
    response_time: Comparison


class SteadyReplica(Record):
    """A replica that has load."""

    app: str
    node: str
    load: float
    service_rate: float | None
    """None for a service without work."""
    utilisation: float
    requests: int
    processing_delay: Comparison
    on_time: Comparison | None = None
    busy: Comparison | None = None
    throughput: Comparison | None = None
    """These three are None in results that an earlier release stored."""


class SteadyLink(Record):
    """One direction of a link that has a bandwidth."""

    source: str
    target: str
    utilisation: Comparison
    """The share of time in which it sends. An overloaded link's prediction is above 1."""
    waiting: Comparison
    """A message's mean time before it is sent."""


class ReplicaUsage(Record):
    """How much one replica worked."""

    app: str
    node: str
    busy: Comparison
    """The share of time in which it serves a request."""
    throughput: Comparison
    """The requests that it completes per ms."""


class NodeUsage(Record):
    """A node that hosts any replica."""

    node: str
    busy: Comparison
    """The share of its CPU that executes requests. On the cloud, of what its replicas hold."""
    throughput: Comparison


class Steady(Record):
    """One engine's fault-free phase."""

    requests: int
    replications: int
    deadline_violation: Comparison
    energy: Comparison | None = None
    """In W."""
    advice: str | None = None
    """How to settle the apps' inconclusive verdicts."""
    apps: dict[str, SteadyGroup]
    classes: dict[str, SteadyGroup]
    nodes: list[NodeUsage] = []
    replicas: list[SteadyReplica]
    flows: list[SteadyFlow]
    links: list[SteadyLink] = []
    services: dict[str, SteadyService] = {}
    methods: list[Method] = []
    """How the fast engine served the queues."""
    controlled: list[str] = []
    """The apps whose times and miss ratios have the luck of the draws taken off."""


class Availability(Record):
    """The share of time with at least one live replica."""

    mean: Comparison
    advice: str | None = None
    apps: dict[str, Comparison]
    classes: dict[str, Comparison]


class Counts(Record):
    """What became of the requests: `sent` is the sum of the other four."""

    sent: int
    on_time: int
    late: int
    lost: int
    in_flight: int


class FailureGroup(Record):
    """The shares of an app's or a class's requests that were served, and served on time."""

    served: Comparison
    on_time: Comparison
    counts: Counts
    timed_out: int | None = None
    """Where apps make calls: how many of the lost requests ran out of tries."""


class TimeSeries(Record):
    """A class's requests by slot of sending time. `time` is the middle of each slot."""

    time: list[float]
    response_time: list[float | None]
    """The mean over the requests that were served."""
    counts: list[Counts]


def curve_of(series: TimeSeries, metric: str) -> list[float | None]:
    """By slot: the "response_time", or the share "late" or "lost"."""
    if metric == "response_time":
        return series.response_time
    return [getattr(each, metric) / each.sent if each.sent else None for each in series.counts]


class Failures(Record):
    """One engine's phase with failures."""

    requests: int
    replications: int
    duration: float
    """The longest that any app was measured in a replication."""
    counts: Counts
    energy: Comparison | None = None
    advice: str | None = None
    weighed: list[str] = []
    """The apps whose outages are so rare that they were sought out, and weighed by their share of
    the time. Their `counts` are weighed likewise."""
    why_not_refined: str | None = None
    """Why some shares have no refined value."""
    apps: dict[str, FailureGroup]
    classes: dict[str, FailureGroup]
    nodes: list[NodeUsage] = []
    replicas: list[ReplicaUsage] = []
    methods: list[Method] = []
    over_time: dict[str, TimeSeries]
    """By class, when there is a scripted outage."""


class Span(Record):
    """The requests that were sent in a run over time, or by some of its apps, or in one slot."""

    requests: int
    """In all replications."""
    response_time: Comparison
    """Of those that were served."""
    on_time: Comparison
    counts: Counts
    timed_out: int | None = None
    """As in `FailureGroup`. Single slots lack it."""


class SimulatedSlot(Span):
    """The requests that were sent in one slot."""

    start: float


class Period(Span):
    """The requests that were sent in several slots, judged together."""

    kind: Literal["peak", "handovers", "part"]
    """The busiest hour; the slots with a handover and those after them; or a part of the run."""
    start: float
    stop: float
    slots: int
    """How many. Only those of the handovers may leave gaps between `start` and `stop`."""


class PhaseOverTime(Span):
    """One engine's simulation of the whole run."""

    replications: int
    methods: list[Method]
    apps: dict[str, Span]
    classes: dict[str, Span]
    slots: list[SimulatedSlot]
    periods: list[Period] = []
    app_slots: dict[str, list[SimulatedSlot]] = {}
    """Each app's own slots. Only the last engine has them."""
    energy: Comparison | None = None
    """In W. This and the next two are means over the whole run."""
    nodes: list[NodeUsage] = []
    replicas: list[ReplicaUsage] = []


class PlannedSlot(Record):
    """One slot's load and plan, and what the model says of them."""

    start: float
    load: float
    """What the users send."""
    replicas: int
    migrations: int
    cost: float
    response_time: float | None
    on_time: float | None
    """These two are the model's, when nothing fails."""
    has_handover: bool
    """Whether a replica is being started."""
    is_overloaded: bool
    """Whether a replica or a link cannot keep up with the users."""


class Dynamics(Record):
    """A run over time. `fault_free` and `with_failures` go by engine."""

    controller: str
    cost: float
    """The mean over time."""
    migrations: int
    """The replicas that were started after the first slot."""
    response_time: float | None
    on_time: float | None
    """These two are the model's, when nothing fails."""
    slots: list[PlannedSlot]
    fault_free: dict[str, PhaseOverTime]
    with_failures: dict[str, PhaseOverTime]
    not_run: list[str]
    """Why an engine was left out of a phase."""

    @property
    def phases(self) -> dict[str, dict[str, PhaseOverTime]]:
        """Those that ran, by key."""
        both = {"fault_free": self.fault_free, "with_failures": self.with_failures}
        return {key: engines for key, engines in both.items() if engines}

    @property
    def longest(self) -> dict[str, PhaseOverTime]:
        """By phase: that of the quickest engine that ran."""
        return {key: list(engines.values())[-1] for key, engines in self.phases.items()}


class Generation(Record):
    """Where a search stood after one generation, or at one call of a plug-in's `report`."""

    best: dict[str, float]
    """The least value of each objective on the first front."""
    progress: float | None
    """The MGBM estimate, which stops a genetic algorithm. A plug-in has none."""


class BoundRecord(Record):
    """A proof that no plan has less of an objective."""

    value: float
    gap: float | None
    """The plan's value less the bound. None if the plan is not among those that it holds for."""
    within_violation: float | None = None
    """If it holds only for the plans whose deadline violation is at most this."""


class TargetRecord(Record):
    """An app's target for its share on time under random failures, and what the plan gives it."""

    target: float
    refined: float


class PlacementRecord(Record):
    """The plan's objectives, the other plans on offer, and how the search went."""

    algorithm: str
    objectives: dict[str, float]
    evaluations: int
    lower_bound: float | None
    """On the deadline violation."""
    bounds: dict[str, BoundRecord] = {}
    """By objective."""
    late_share: float | None = None
    """The predicted share of late requests. Unlike `miss_ratio`, it counts waiting on links."""
    targets: dict[str, TargetRecord] = {}
    """By app."""
    relaxed_violation: float | None = None
    """For `milp`: the ε of its linear model, beside the plan's true violation in `objectives`."""
    note: str | None = None
    """Something about the plan that its user must know."""
    front: list[dict[str, float]]
    chosen: int
    """The plan's index in `front`."""
    history: list[Generation]


class Measured(Record):
    """A measurement with its 95% interval. A `high` of None means that there is no upper bound."""

    value: float
    low: float | None
    high: float | None


class Outcome(Record):
    """What became of the requests of an app, of a class or of all."""

    load: float
    response_time: Measured | None
    """The mean, when nothing fails. None in overload, where there is none."""
    late: Measured
    """The share, when nothing fails. All requests to an overloaded replica or link count."""
    late_or_lost: Measured | None
    """The share with failures, if they were simulated."""
    is_overloaded: bool


class Outcomes(Record):
    """The headline measurements of one simulation. Those who sent no request are left out."""

    whole: Outcome | None
    classes: dict[str, Outcome]
    apps: dict[str, Outcome]
    energy: float | None
    """In W, when nothing fails."""


class Timing(Record):
    """The wall seconds that each stage took, by engine where it has several."""

    placement: float
    steady: dict[str, float] = {}
    availability: float | None = None
    failures: dict[str, float] = {}
    own_load: float | None = None


class Findings(Record):
    """All of `results.json`. `steady` and `failures` go by engine."""

    format: int = FORMAT
    placement: PlacementRecord
    steady: dict[str, Steady] = {}
    availability: Availability | None = None
    failures: dict[str, Failures] = {}
    own_load: Outcomes | None = None
    """A shorter simulation without the rounding of the load, where that adds more than a tenth."""
    dynamics: Dynamics | None = None
    warnings: list[str] = []
    routing: str | None = None
    """The plug-in that routed the requests, if one did."""
    timing: Timing

    @property
    def cautions(self) -> list[str]:
        """The placement's note and the warnings."""
        return [*filter(None, [self.placement.note]), *self.warnings]

    @property
    def longest_steady(self) -> Steady:
        """The fault-free phase of the quickest engine that ran, which is listed last."""
        return list(self.steady.values())[-1]

    @property
    def longest_failures(self) -> Failures:
        """Likewise for the phase with failures."""
        return list(self.failures.values())[-1]

    @property
    def worst_apps(self) -> list[str]:
        """The apps, by the share of their deadlines that they miss when nothing fails."""
        missed = {name: app.miss_ratio for name, app in self.longest_steady.apps.items()}
        return sorted(missed, key=lambda n: (not missed[n].unstable, -(missed[n].simulated or 0)))

    @property
    def disagrees(self) -> bool:
        """Whether any verdict at all is "disagrees"."""
        return any(each.verdict == "disagrees" for each in _comparisons_in(self))


def _comparisons_in(part: object) -> Iterator[Comparison]:
    if isinstance(part, Comparison):
        yield part
    elif isinstance(part, Record):
        yield from _comparisons_in(vars(part))
    elif isinstance(part, dict | list):
        for member in part.values() if isinstance(part, dict) else part:
            yield from _comparisons_in(member)
