"""Apps of several services: who calls whom, how often, and for how long it waits.

A *service* is placed and replicated as an app is, and has a row in `Apps`. It has no users: apps
and other services *call* it. A call brings a *visit* to one of its replicas, which runs one of the
service's *operations*: its work, then its delay, and then its own calls.

Each app has an *entry*, an operation without work that runs at the user's node. An app of one
service takes part too. Its entry makes one call, to the app's own replicas.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import networkx as nx
import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.frozen import read_only
from edgesim.model.work import Exponential, WorkLaw

Mode = Literal["call", "forward", "send"]
"""A call returns. A `forward` is waited for but has no way back, and a `send` is not waited for."""
CALLS = "services, timeouts or retries"
"""What a refusal says that a scenario has, if its problem `has_calls`."""
USUAL_RETRY_BUDGET = 0.2
MAY_TIME_OUT = 0.01
"""The share of requests that may run out of tries, where a deadline binds the mean."""
BUCKET = 10.0
"""The most retries that a caller can save up."""


@dataclass(frozen=True)
class Call:
    """One entry of a list of calls. Times are in ms."""

    operation: int
    count: float = 1.0
    """The mean number of times that it is made: the whole number just below or above."""
    parallel: int = 1
    """How many of those are under way at once."""
    mode: Mode = "call"
    timeout: float = math.inf
    retries: int = 0
    backoff: float = 0.0
    retry_budget: float = USUAL_RETRY_BUDGET


class Operation(NamedTuple):
    """What a visit does. The calls of a step are made at once, and the steps in turn."""

    row: int
    name: str = ""
    work: float = 0.0
    """The mean MI."""
    work_law: WorkLaw = Exponential()
    delay: float = 0.0
    """The mean ms."""
    delay_law: WorkLaw = Exponential()
    steps: tuple[tuple[Call, ...], ...] = ()


OPERATION = np.dtype(
    [
        ("row", "i8"),
        ("is_entry", "?"),
        ("opens_row", "?"),  # whether it is the first operation of a service
        ("work", "f8"),
        ("work_variance", "f8"),  # these two are for a mean of 1
        ("delay_variance", "f8"),
        ("delay", "f8"),
        ("first_call", "i8"),
        ("end_call", "i8"),
    ],
    align=True,
)
CALL = np.dtype(
    [
        ("caller", "i8"),
        ("operation", "i8"),
        ("row", "i8"),  # of that operation
        ("end_of_step", "i8"),
        ("count", "f8"),
        ("parallel", "i8"),
        ("is_awaited", "?"),
        ("returns", "?"),
        ("timeout", "f8"),
        ("retries", "i8"),
        ("backoff", "f8"),
        ("retry_budget", "f8"),
    ],
    align=True,
)


@dataclass(frozen=True)
class CallGraph:
    """All operations, each before those that it calls. App k's entry is operation k.

    A service's operations lie together. `operation_table` and `call_table` have the same for
    kernels, with the calls numbered through all operations.
    """

    operations: tuple[Operation, ...]
    apps: int
    rows: int
    """The apps, and then the services."""

    @cached_property
    def operation_table(self) -> Any:
        table = np.zeros(len(self.operations), OPERATION)
        calls = 0
        for k, operation in enumerate(self.operations):
            record = table[k]
            record["row"] = operation.row
            record["is_entry"] = k < self.apps
            follows_its_own = k > self.apps and self.operations[k - 1].row == operation.row
            record["opens_row"] = k >= self.apps and not follows_its_own
            record["work"] = operation.work
            record["work_variance"] = operation.work_law.variance
            record["delay"] = operation.delay
            record["delay_variance"] = operation.delay_law.variance
            record["first_call"] = calls
            calls += sum(map(len, operation.steps))
            record["end_call"] = calls
        return read_only(table)

    @cached_property
    def call_table(self) -> Any:
        records: list[tuple[Any, ...]] = []
        for caller, operation in enumerate(self.operations):
            for step in operation.steps:
                end_of_step = len(records) + len(step)
                for call in step:
                    fields = vars(call) | {
                        "caller": caller,
                        "row": self.operations[call.operation].row,
                        "end_of_step": end_of_step,
                        "is_awaited": call.mode != "send",
                        "returns": call.mode == "call",
                    }
                    records.append(tuple(fields[name] for name in CALL.names or ()))
        return read_only(np.array(records, CALL))

    @cached_property
    def visits(self) -> FloatArray:
        """By app and operation: the mean visits of one request, if every first try succeeds."""
        return self.visits_with(self.call_table["count"])

    def visits_with(self, counts: FloatArray) -> FloatArray:
        """The same, if each call is made so many times."""
        visits = np.eye(self.apps, len(self.operations))
        for call, count in zip(self.call_table, counts, strict=True):
            visits[:, call["operation"]] += count * visits[:, call["caller"]]
        return visits

    def by_row(self, by_operation: FloatArray) -> FloatArray:
        """Add up the first axis of an array for each service. The entries are left out."""
        sums = np.zeros((self.rows, *by_operation.shape[1:]))
        np.add.at(sums, self.operation_table["row"][self.apps :], by_operation[self.apps :])
        return sums

    @cached_property
    def uses(self) -> BoolArray:
        """By app and row: whether its requests may bring a visit there."""
        return self.by_row(self.visits.T).T > 0

    @cached_property
    def needs(self) -> BoolArray:
        """By app and row: whether they may wait for that visit."""
        calls = self.call_table
        return self.by_row(self.visits_with(calls["count"] * calls["is_awaited"]).T).T > 0

    @cached_property
    def is_answered(self) -> BoolArray:
        """By row: whether any call to it returns."""
        return np.isin(np.arange(self.rows), self.call_table["row"][self.call_table["returns"]])

    @cached_property
    def most_tries(self) -> FloatArray:
        """By call: the tries for each first one while all time out, as its budget allows them."""
        calls = self.call_table
        may_time_out = np.zeros(len(self.operations), np.bool_)
        tries = np.ones(len(calls))
        for k in reversed(range(len(calls))):
            call = calls[k]
            if math.isfinite(call["timeout"]) or may_time_out[call["operation"]]:
                may_time_out[call["caller"]] |= call["is_awaited"]
                tries[k] += min(call["retries"], call["retry_budget"], BUCKET)
        return tries

    @cached_property
    def clusters(self) -> list[IntArray]:
        """The operations, in groups that share no service. Each group is in order."""
        graph = nx.empty_graph(self.rows)
        rows = self.operation_table["row"]
        graph.add_edges_from(
            zip(rows[self.call_table["caller"]], self.call_table["row"], strict=True)
        )
        groups = sorted(nx.connected_components(graph), key=min)
        return [np.flatnonzero(np.isin(rows, list(group))) for group in groups]


def timeout_penalty(timed_out: Any, level: Any, deadline: Any) -> Any:
    """The ms that a station's violation gains, if more time out than may be late."""
    return deadline * np.maximum(timed_out - np.nan_to_num(1 - level, nan=MAY_TIME_OUT), 0.0)
