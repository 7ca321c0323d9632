"""The explicit form: every node, link and app spelled out. All other forms expand to it."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Final, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
    model_validator,
)

from edgesim.core import limits
from edgesim.core.options import KeyedError, Location, Options
from edgesim.core.units import (
    NUMBER,
    Bandwidth,
    CoreSpeed,
    Count,
    MessageSize,
    Number,
    OpenProbability,
    PositiveCount,
    PositiveRate,
    PositiveTime,
    Power,
    Probability,
    Rate,
    Time,
)
from edgesim.model.calls import Mode
from edgesim.model.problem import MAX_LINK_UTILISATION
from edgesim.scenario.amounts import (
    Demand,
    Price,
    capacity_in_base_units,
    demand_in_base_units,
    prices_in_base_units,
)
from edgesim.scenario.by_core import KEEP_FORM, WRITE_FORM, CpuPower, ReplicaCores, Work
from edgesim.scenario.work import WorkTable, in_time, table_or_amount

ANY = "any"
MEAN: Any = "mean"
AUTO: Final = "auto"
NETWORK: Final = "network"
LONGEST_NAME = 200
"""In characters. Names stand in tables, figures and messages."""
_MOST_RETRIES = 100
NO_USERS = "no `users` are given, so nobody sends. Write them as in users = { NODE = 100 }"


def _printable(name: str) -> str:
    if not name.strip() or any(ord(letter) < 32 or ord(letter) == 127 for letter in name):
        raise ValueError("a name needs at least one visible character, and no control characters")
    return name


def as_table_for_any(value: Any) -> Any:
    """A table as it is; a single value stands for every kind of link, or every class."""
    return value if isinstance(value, dict) else {ANY: value}


def _mean_or_share(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return value if value == MEAN else handler(value)


def _counts_or_network(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value != NETWORK:
        raise ValueError(f'must be a table, as in {{ NODE = 100 }}, or "{NETWORK}"')
    return value if isinstance(value, str) else handler(value)


def _rate_or_auto(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return value if isinstance(value, str) and value == AUTO else handler(value)


def _table_or_as_usual(value: Any, handler: SerializerFunctionWrapHandler) -> Any:
    return value.as_table() if isinstance(value, WorkTable) else handler(value)


def _switch_or_count(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return value if isinstance(value, bool) else handler(value)


def _percentile_key(key: str) -> str:
    if not re.fullmatch(r"p[1-9]\d?", key):
        raise ValueError("must be one of p1 to p99")
    return key


def _unless(absent: float) -> Callable[[Any], Any]:
    return lambda value: None if value == absent else value


Name = Annotated[str, Field(max_length=LONGEST_NAME), AfterValidator(_printable)]
Percentile = Annotated[
    OpenProbability, WrapValidator(_mean_or_share), PlainSerializer(lambda value: value)
]
"""A share of requests, or `MEAN`."""
AppWork = Annotated[
    float | WorkTable,
    GetPydanticSchema(lambda _, handler: handler(Work)),
    WrapValidator(table_or_amount),
    WrapSerializer(_table_or_as_usual),
]
Hosts = Annotated[list[Name], Field(min_length=1)]
"""Each is a node's name, or else a tier's."""
Users = Annotated[
    dict[str, Count] | Literal["network"],
    GetPydanticSchema(lambda _, handler: handler(dict[str, Count])),
    WrapValidator(_counts_or_network),
]
LoadStep = Annotated[
    float | Literal["auto"],
    GetPydanticSchema(lambda _, handler: handler(PositiveRate)),
    WrapValidator(_rate_or_auto),
]
Coordinate = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(NUMBER.parse)]
Capacity = Annotated[
    dict[Name, Annotated[float, Field(ge=0), KEEP_FORM, WRITE_FORM]],
    BeforeValidator(capacity_in_base_units),
]
Prices = Annotated[dict[Name, Price], BeforeValidator(prices_in_base_units)]
MostReplicas = Annotated[PositiveCount | None, BeforeValidator(_unless(math.inf))]
Demands = Annotated[dict[Name, Demand], BeforeValidator(demand_in_base_units)]
LinkDelays = Annotated[dict[str, Time], BeforeValidator(as_table_for_any)]
Parallel = Annotated[
    int,
    GetPydanticSchema(lambda _, handler: handler(PositiveCount)),
    WrapValidator(_switch_or_count),
    PlainSerializer(lambda value: value),
]
"""True, false, or how many at a time."""


class Tier(Options):
    """A tier is a kind of node, with the capacity, cost and power that its nodes have in common."""

    capacity: Capacity
    availability: Probability
    replica_cost: Number = 0.0
    unit_cost: Prices = Field(default_factory=dict)
    idle_power: Power = 0.0
    cpu_power: CpuPower = 0.0
    core_speed: CoreSpeed | None = None


class Node(Options):
    """A node is a place that can host replicas. What it leaves out comes from its tier."""

    name: Name
    tier: Name = "bs"
    capacity: Capacity | None = None
    availability: Probability | None = None
    replica_cost: Number | None = None
    unit_cost: Prices | None = None
    idle_power: Power | None = None
    cpu_power: CpuPower | None = None
    core_speed: CoreSpeed | None = None
    x: Coordinate | None = None
    y: Coordinate | None = None
    latitude: Annotated[Coordinate, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Coordinate, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        for one, other in (("x", "y"), ("latitude", "longitude")):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"give both {one} and {other}, or neither")
        return self

    def settled(self, tier: Tier) -> Tier:
        """The node's own values laid over its tier's."""
        values = dict(tier)
        for key, value in values.items():
            given = getattr(self, key)
            if given is None:
                continue
            values[key] = value | given if isinstance(value, dict) else given
        return Tier.model_construct(**values)


class Link(Options):
    """A link joins two nodes. What it leaves out comes from its kind, such as `bs-core`."""

    ends: Annotated[list[Name], Field(min_length=2, max_length=2)]
    delay: Time | None = None
    bandwidth: Bandwidth | None = None


class NetworkOptions(Options):
    """These are the keys that the `[network]` table has, of whatever kind it is."""

    bandwidth: Annotated[dict[str, Bandwidth], BeforeValidator(as_table_for_any)] = Field(
        default_factory=dict
    )
    """By kind of link, with `ANY` for the others."""


class ExplicitNetwork(NetworkOptions):
    """An explicit network is a `[network]` table that lists every node and link."""

    kind: Literal["explicit"] = "explicit"
    nodes: Annotated[list[Node], Field(min_length=1)]
    links: list[Link] = Field(default_factory=list)


class Patience(Options):
    """These keys say how long a caller waits for each try, and how it tries again."""

    timeout: PositiveTime | None = None
    retries: Annotated[Count, Field(le=_MOST_RETRIES)] | None = None
    backoff: Time | None = None
    retry_budget: Number | None = None

    @model_validator(mode="after")
    def _check_retries(self) -> Self:
        for key in ("backoff", "retry_budget"):
            if self.retries is None and getattr(self, key) is not None:
                raise KeyedError((key,), "is for retries, and there are none")
        return self

    @property
    def patience(self) -> dict[str, Any]:
        """Those of the four that are set."""
        values = {key: getattr(self, key) for key in Patience.model_fields}
        return {key: value for key, value in values.items() if value is not None}


class CallTable(Patience):
    """A call names a service, and says how often and in what way it is called."""

    to: Name
    operation: Name | None = None
    count: Annotated[Number, Field(le=limits.VISITS)] = 1.0
    parallel: Parallel = False
    mode: Mode = "call"

    @model_validator(mode="after")
    def _check(self) -> Self:
        of_waiting = [*self.patience, *(["parallel"] if self.parallel else [])]
        if self.mode == "send" and of_waiting:
            raise KeyedError((of_waiting[0],), 'does not go with "send", which nobody waits for')
        return self


def _as_step(given: Any) -> Any:
    """A step is a list of calls that are made at once, and a name is short for a table."""
    calls = given if isinstance(given, list) else [given]
    if not all(isinstance(call, str | dict | CallTable) for call in calls):
        raise ValueError("must be a service's name, a table, or a list of those")
    return [{"to": call} if isinstance(call, str) else call for call in calls]


Steps = list[Annotated[list[CallTable], Field(min_length=1), BeforeValidator(_as_step)]]


class OperationTable(Options):
    """An operation is what one visit to a service does: its work, its delay and its calls."""

    work: AppWork | None = None
    delay: Annotated[AppWork, BeforeValidator(in_time)] | None = None
    calls: Steps | None = None


class Service(OperationTable):
    """A service is placed as an app is. It is one operation, or has several by name."""

    operations: Annotated[dict[Name, OperationTable], Field(min_length=1)] | None = None
    cores: ReplicaCores | None = None
    nodes: Hosts | None = None
    availability: Probability = 1.0
    max_replicas: MostReplicas = None
    demand: Demands = Field(default_factory=dict)
    link_delay: LinkDelays = Field(default_factory=dict)
    request_size: MessageSize = 0.0
    response_size: MessageSize = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_size(self.cores, self.demand)
        return self

    @property
    def named_operations(self) -> dict[str, OperationTable]:
        """Its own keys are the operation without a name, unless it only lists others."""
        has_own = any(getattr(self, key) is not None for key in OperationTable.model_fields)
        own: dict[str, OperationTable] = {"": self} if has_own or not self.operations else {}
        return own | (self.operations or {})


class Traced(Options):
    """These are an app's response times in a running system, which a run sets beside its own."""

    requests: PositiveCount
    rate: PositiveRate
    mean: Time
    percentiles: dict[Annotated[str, AfterValidator(_percentile_key)], Time] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        times = list(self.times_by_share.values())
        if times != sorted(times):
            raise KeyedError(("percentiles",), "a higher percentile must not have a shorter time")
        return self

    @property
    def times_by_share(self) -> dict[float, float]:
        """The percentiles in rising order, each by its share of the requests."""
        return dict(sorted((int(key[1:]) / 100, time) for key, time in self.percentiles.items()))


class App(Patience):
    """An app has a deadline and users by node. It does its own `work`, or it `calls` services."""

    name: Name
    class_name: Name = Field("default", alias="class")
    deadline: PositiveTime
    deadline_percentile: Percentile | None = None
    on_time: OpenProbability | None = None
    rate: Rate | None = None
    total_rate: Rate | None = None
    work: AppWork | None = None
    calls: Annotated[Steps, Field(min_length=1)] | None = None
    cores: ReplicaCores | None = None
    nodes: Hosts | None = None
    availability: Probability = 1.0
    max_replicas: MostReplicas = None
    demand: Demands = Field(default_factory=dict)
    link_delay: LinkDelays = Field(default_factory=dict)
    request_size: MessageSize = 0.0
    response_size: MessageSize = 0.0
    users: Users = Field(default_factory=dict)
    traced: Traced | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate is None and self.total_rate is None:
            raise KeyedError(("rate",), "is missing. Give each user's rate, or the total_rate")
        if self.rate is not None and self.total_rate is not None:
            raise KeyedError(("total_rate",), "give rate or total_rate, not both")
        if self.total_rate and self.users != NETWORK and not self.user_count:
            how = f'as in users = {{ NODE = 100 }}, or users = "{NETWORK}"'
            raise KeyedError(("total_rate",), f"needs users to send it, {how}")
        require_one_size(self.cores, self.demand)
        if self.calls is None and self.work is None:
            raise KeyedError(("work",), "is missing. Give the app's own work, or its calls")
        if self.calls is not None:
            self._refuse_keys_of_services()
        return self

    def _refuse_keys_of_services(self) -> None:
        for key in self.patience:
            raise KeyedError((key,), "does not go with calls. Put it in the table of a call")
        for key in Service.model_fields.keys() & App.model_fields.keys() - {"calls", "link_delay"}:
            if getattr(self, key) != App.model_fields[key].get_default(call_default_factory=True):
                why = "does not go with calls, since the app has no replica. Give it to a service"
                raise KeyedError((key,), why)

    @property
    def users_by_node(self) -> dict[str, int]:
        """Empty until the network's users have been filled in."""
        return {} if self.users == NETWORK else self.users

    @property
    def user_count(self) -> int:
        return sum(self.users_by_node.values())

    @property
    def rate_per_user(self) -> float:
        if self.rate is not None:
            return self.rate
        return (self.total_rate or 0.0) / max(self.user_count, 1)


def require_one_size(cores: float | None, demand: Mapping[str, object]) -> None:
    """Raise `KeyedError` if two keys fix the size of an app's replicas."""
    if cores is not None and "cpu" in demand:
        raise KeyedError(("cores",), "give cores or demand.cpu, not both")


class ModelOptions(Options):
    """These are the keys of the `[model]` table, which say how a plan is judged."""

    load_step: LoadStep = 1.0
    core_speed: CoreSpeed | None = None
    """In the explicit form, it is set just where the servers are real."""
    round_trip: bool = False
    max_link_utilisation: Annotated[Probability, Field(gt=0)] = MAX_LINK_UTILISATION
    deadline_percentile: Annotated[dict[str, Percentile], BeforeValidator(as_table_for_any)] = (
        Field(default_factory=dict)
    )
    """By class, with `ANY` for the others."""

    def percentile_of(self, app: App) -> float:
        """The share of an app's requests that must meet its deadline, or NaN if the mean must."""
        by_class = self.deadline_percentile
        chosen = app.deadline_percentile or by_class.get(app.class_name, by_class.get(ANY, MEAN))
        return math.nan if chosen == MEAN else float(chosen)


class System(Options):
    """A system is the part of a scenario that makes the `Problem`, in its explicit form."""

    model: ModelOptions
    tiers: dict[Name, Tier]
    network: ExplicitNetwork
    apps: list[App]
    services: dict[Name, Service] | None = None

    @property
    def rows(self) -> dict[Location, App | Service]:
        """The apps and then the services, by where they stand."""
        rows: dict[Location, App | Service] = {("apps", k): app for k, app in enumerate(self.apps)}
        return rows | {("services", name): each for name, each in (self.services or {}).items()}

    @property
    def apps_without_users(self) -> list[str]:
        """The apps that lack the key `users`. An empty table means none on purpose."""
        return [app.name for app in self.apps if "users" not in app.model_fields_set]
