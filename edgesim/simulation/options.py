"""The `[simulation]` and `[failures]` tables of a scenario.

`SimulationOptions` is the first. It has the `Assumptions` on how requests behave, and `Exceptions`
to them for classes and apps. `FailureOptions` is the second. `check_against` finds the mistakes
that only show beside the problem or the other table.
"""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from edgesim.core.file_keys import TIMED_FILE_KEYS, TimedFileKeys
from edgesim.core.options import KeyedError, Location, Options, kind_alone
from edgesim.core.units import (
    Count,
    Number,
    OpenProbability,
    PositiveCount,
    PositiveNumber,
    PositiveTime,
    Probability,
    Time,
)
from edgesim.errors import suggestion
from edgesim.model import Problem
from edgesim.model.failure_law import FailureLaw
from edgesim.model.work import LEAST_VARIATION, MOST_VARIATION, WorkLaw, named_law

EngineName = Literal["simpy", "fast"]
"""Slower engines first, since the last one that runs gives the summary its verdicts."""

SMALLEST_BUDGET = 1000
LARGEST_BUDGET = 10**13
"""In requests. Even the fast engine would take days over more."""
LARGEST_LENGTH_FACTOR = 1e6
"""A run that is this much longer than usual is already beyond any use."""


class _OfAKind(Options):
    """A table whose other keys depend on its `kind`."""

    def _require(self, needed: set[str], optional: frozenset[str] = frozenset()) -> None:
        """Raise `KeyedError` unless the table has all `needed` keys, and else only `optional`."""
        given = self.as_table()
        kind = given.pop("kind")
        missing = needed - given.keys()
        if missing:
            raise KeyedError((min(missing),), f"is missing; kind = {kind!r} needs it")
        unfitting = given.keys() - needed - optional
        if unfitting:
            raise KeyedError((min(unfitting),), f"does not go with kind = {kind!r}")


class Service(_OfAKind):
    """The table that names a law of work. `cv` is the work's standard deviation over its mean."""

    kind: Literal["exponential", "deterministic", "gamma", "lognormal"] = "exponential"
    cv: Annotated[Number, Field(ge=LEAST_VARIATION, le=MOST_VARIATION)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require({"cv"} if self.kind in ("gamma", "lognormal") else set())
        return self

    @property
    def variance(self) -> float:
        """The variance of the work, for a mean of 1."""
        return law_of(self).variance


def law_of(service: Service) -> WorkLaw:
    """Return the law that a `service` table names."""
    return named_law(service.kind, service.cv)


class Arrivals(_OfAKind, TimedFileKeys):
    """The table that says when users send: as a Poisson stream, in bursts, or as in a trace."""

    kind: Literal["poisson", "bursty", "trace"] = "poisson"
    on: PositiveTime | None = None
    off: PositiveTime | None = None
    path: str | None = None
    period: PositiveTime | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "trace":
            self._require({"path"}, TIMED_FILE_KEYS | {"period"})
        elif self.kind == "bursty":
            self._require({"on", "off"})
        else:
            self._require(set())
        return self


ServiceOrKind = Annotated[Service, BeforeValidator(kind_alone)]
ArrivalsOrKind = Annotated[Arrivals, BeforeValidator(kind_alone)]
Jitter = Annotated[Number, Field(le=MOST_VARIATION)]
Load = Literal["planned", "actual"]
Cores = Annotated[PositiveCount, Field(le=10_000)]
Discipline = Literal["fifo", "processor_sharing"]
CpuSharing = Literal["reserved", "fair", "priority"]


def _no_path(value: Any) -> Any:
    if isinstance(value, str) and ".py" in value:
        raise ValueError("a scenario never runs code from a path. Pass it with --routing")
    return value


RoutingName = Literal["planned", "least_delay", "two_choices"]
Routing = Annotated[RoutingName, BeforeValidator(_no_path)]
LengthFactor = Annotated[Number, Field(ge=1, le=LARGEST_LENGTH_FACTOR)]
Budget = Annotated[Count, Field(ge=SMALLEST_BUDGET, le=LARGEST_BUDGET)]


class Exceptions(Options):
    """Where one class or app departs from the `Assumptions` of the rest."""

    service: ServiceOrKind | None = None
    arrivals: ArrivalsOrKind | None = None
    jitter: Jitter | None = None
    load: Load | None = None
    load_multiplier: PositiveNumber | None = None
    cores: Cores | None = None
    discipline: Discipline | None = None
    routing: Routing | None = None


class Assumptions(Options):
    """How requests behave. The defaults are what the paper's model assumes."""

    service: ServiceOrKind = Service()
    arrivals: ArrivalsOrKind = Arrivals()
    jitter: Jitter = 0.0
    load: Load = "planned"
    load_multiplier: PositiveNumber = 1.0
    cores: Cores = 1
    discipline: Discipline = "fifo"
    routing: Routing = "planned"


class SimulationOptions(Assumptions):
    """The `[simulation]` table: how requests behave, what they share, and how long runs are."""

    cpu_sharing: CpuSharing = "reserved"
    link_scheduling: Literal["fifo", "priority"] = "fifo"
    engine: Literal[EngineName, "both"] = "both"
    duration: PositiveTime | None = None
    replications: Annotated[Count, Field(ge=2, le=1000)] | None = None
    start: Literal["stationary", "empty"] = "stationary"
    tolerance: OpenProbability = 0.05
    simpy_budget: Budget = 2_000_000
    fast_budget: Budget = 1_200_000_000
    length_factor: LengthFactor = 1.0
    trace_rows: PositiveCount = 200_000
    classes: dict[str, Exceptions] = Field(default_factory=dict)
    apps: dict[str, Exceptions] = Field(default_factory=dict)

    @property
    def engines(self) -> tuple[str, ...]:
        """The engines that run, in order."""
        return get_args(EngineName) if self.engine == "both" else (self.engine,)

    def assumptions(self, app: str, class_name: str) -> Assumptions:
        """Return an app's assumptions: its own table over its class's, over the general ones."""
        values = {}
        given = set()
        for key in Assumptions.model_fields:
            table, values[key] = setting_of(self, key, app, class_name)
            if table != "simulation" or key in self.model_fields_set:
                given.add(key)
        return Assumptions.model_construct(given, **values)


def setting_of(options: SimulationOptions, key: str, app: str, class_name: str) -> tuple[str, Any]:
    """Return the name of the table that settles a key for an app, and its value there."""
    exceptions = {
        f"simulation.apps.{app}": options.apps.get(app),
        f"simulation.classes.{class_name}": options.classes.get(class_name),
    }
    for name, table in exceptions.items():
        value = getattr(table, key, None)
        if value is not None:
            return name, value
    return "simulation", getattr(options, key)


def assumption_tables(options: SimulationOptions) -> dict[Location, Assumptions | Exceptions]:
    """Return `[simulation]` and the table of each class and app, by where they stand."""
    tables: dict[Location, Assumptions | Exceptions] = {("simulation",): options}
    tables |= {("simulation", "classes", name): each for name, each in options.classes.items()}
    tables |= {("simulation", "apps", name): each for name, each in options.apps.items()}
    return tables


class Outage(Options):
    """A node that is down between two times of every replication."""

    node: str
    start: Time
    end: PositiveTime

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise KeyedError(("end",), "must be later than start")
        return self


class FailureOptions(Options):
    """The `[failures]` table: what fails and for how long, and where requests go meanwhile."""

    enabled: bool = True
    random: bool = True
    mttr: PositiveTime = 2000.0
    failover: Literal["nearest", "none"] = "nearest"
    detection_delay: Time = 0.0
    scope: Literal["compute", "node"] = "compute"
    link_availability: Probability = 1.0
    queue_limit: Annotated[PositiveCount, Field(le=1_000_000)] | None = None
    elastic: bool = False
    duration: PositiveTime | None = None
    simpy_budget: Budget = 600_000
    fast_budget: Budget = 300_000_000
    length_factor: LengthFactor = 1.0
    timeline_budget: Budget = 300_000_000
    outages: list[Outage] = Field(default_factory=list)

    @property
    def breaks_routes(self) -> bool:
        """Whether a failure can close a route, so that requests take a detour."""
        return self.scope == "node" or self.link_availability < 1

    def in_effect(self) -> "FailureOptions":
        """Return these options, with the keys of random failures reset if there are none.

        Otherwise those keys would decide the length of a run that they play no part in.
        """
        if self.random:
            return self
        usual = FailureOptions()
        return self.model_copy(
            update={"mttr": usual.mttr, "link_availability": usual.link_availability}
        )


def law_of_failures(options: FailureOptions) -> FailureLaw:
    """What formulas and searches know of the table: all but scripted outages and run lengths."""
    return FailureLaw(
        is_random=options.random,
        mttr=options.mttr,
        fails_over=options.failover == "nearest",
        detection_delay=options.detection_delay,
        cuts_routes=options.scope == "node",
        link_availability=options.link_availability,
        queue_limit=options.queue_limit,
        elastic=options.elastic,
    )


def budget_of(options: SimulationOptions | FailureOptions, engine: str) -> int:
    """The most requests that an engine measures in a phase: its key `ENGINE_budget`."""
    budget: int = getattr(options, f"{engine}_budget")
    return budget


def failure_duration(simulation: SimulationOptions, failures: FailureOptions) -> float | None:
    """Return the duration that the scenario gives the phase with failures, if any."""
    return failures.duration or simulation.duration


def check_routing(routing: str, failures: FailureOptions) -> None:
    """Raise `KeyedError` where failures contradict a routing that chooses for each request."""
    if failures.enabled and failures.failover == "none":
        message = f"does not go with {routing}, which always chooses among the live replicas"
        raise KeyedError(("failures", "failover"), message)
    if failures.enabled and failures.elastic:
        message = f"does not go with {routing}, under which no replica's load is known beforehand"
        raise KeyedError(("failures", "elastic"), message)


def check_against(
    problem: Problem, simulation: SimulationOptions, failures: FailureOptions
) -> None:
    """Raise `KeyedError` where the options name something that `problem` lacks, or conflict."""
    _check_names(problem, simulation, failures)
    if problem.has_real_servers:
        _check_for_real_servers(simulation, failures)
    for app, class_name in zip(problem.apps.names, problem.apps.classes, strict=True):
        routing = simulation.assumptions(app, class_name).routing
        if routing != "planned":
            check_routing(f'routing = "{routing}"', failures)
    if failures.enabled and failures.elastic and simulation.cpu_sharing != "reserved":
        message = (
            f'does not go with cpu_sharing = "{simulation.cpu_sharing}", which already gives a '
            "node's free CPU to its busy replicas"
        )
        raise KeyedError(("failures", "elastic"), message)
    duration = failure_duration(simulation, failures)
    for k, outage in enumerate(failures.outages):
        if duration is not None and outage.start >= duration:
            message = f"is after the run's {duration:g} ms; raise failures.duration"
            raise KeyedError(("failures", "outages", k, "start"), message)


def _check_for_real_servers(simulation: SimulationOptions, failures: FailureOptions) -> None:
    """Refuse the options that take a replica for one processor of any speed."""
    refusal = "does not go with real servers"
    for at, table in assumption_tables(simulation).items():
        if (table.cores or 1) > 1:
            why = "since it cuts one processor into parts. To size replicas, set an app's own cores"
            raise KeyedError((*at, "cores"), f"{refusal}, {why}")
    if simulation.cpu_sharing != "reserved":
        why = "since a replica that borrowed CPU would run a request faster than a core can"
        raise KeyedError(("simulation", "cpu_sharing"), f"{refusal}, {why}")
    if failures.elastic:
        why = "whose replicas keep their cores during a failure. placement.survive reserves some"
        raise KeyedError(("failures", "elastic"), f"{refusal}, {why}")


def _check_names(problem: Problem, simulation: SimulationOptions, failures: FailureOptions) -> None:
    for name in simulation.apps:
        _check_name(("simulation", "apps", name), name, problem.apps.names)
    for name in simulation.classes:
        _check_name(("simulation", "classes", name), name, tuple(problem.apps.class_members))
    for k, outage in enumerate(failures.outages):
        _check_name(("failures", "outages", k, "node"), outage.node, problem.nodes.names)


def _check_name(location: Location, name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise KeyedError(location, f"the scenario has no {name!r}. {suggestion(name, known)}")
