"""What the prediction and the searches may ask about a replica's queue."""

from typing import Any, NamedTuple, Protocol

from edgesim.core.arrays import BoolArray
from edgesim.core.compiled import inlined

EXPONENTIAL = -1
"""The `law` of exponential work, which has closed forms and so needs no table."""


class Queue(NamedTuple):
    """A queue as its requests meet it: some wait, and then all are served.

    Each field is a number, or an array with an entry for each of many queues. Times are in ms.
    """

    law: Any
    """The row of the service time's law in the model's tables, or `EXPONENTIAL`."""
    service: Any
    """The mean time of a service. It is infinite if the queue is overloaded."""
    share_that_waits: Any
    wait: Any
    """The mean wait of those that do."""
    shape: Any
    """The wait is distributed like that for a single core at this utilisation, but for scale."""


@inlined
def exponential_queue(mean: Any) -> Queue:
    """A queue in which the whole stay is exponential, as in M/M/1. It counts as one service."""
    return Queue(EXPONENTIAL, mean, 0.0, 0.0, 0.0)


@inlined
def mean_time(queue: Queue) -> Any:
    """The mean time in a queue, waiting and being served."""
    return queue.service + queue.share_that_waits * queue.wait


class QueueModel(Protocol):
    """A queue model says how long requests stay at a replica, and how much CPU a deadline takes.

    Its methods run in kernels too. `app` and `node` are indices, `load` is in requests per ms,
    `cpu` in MI/ms, and `route` is a flow's network delay. The *binding time* is the time at a
    replica that the app's deadline is about: the mean, or a percentile. A `threshold` is the
    deadline violation that is allowed.
    """

    @property
    def is_sized(self) -> BoolArray:
        """By app: whether its replicas are given headroom to meet its deadline."""

    def queue_at(self, app: Any, node: Any, load: Any, cpu: Any) -> Queue:
        """The queue of a replica that holds `cpu`."""

    def best_queue(self, app: Any, mean: Any) -> Queue:
        """A queue that is as quick as any of the app's can be, if none has a lower `mean` time."""

    def share_slower(self, queue: Queue, time: Any, route: Any) -> Any:
        """The share of a flow's requests whose response takes longer than `time`."""

    def binding_time(self, app: Any, queue: Queue) -> Any:
        """The binding time in a queue."""

    def bare_time(self, app: Any, node: Any) -> Any:
        """The binding time of the work alone, which no amount of CPU shortens."""

    def longest_route(self, app: Any, node: Any) -> Any:
        """The longest route over which headroom can meet the deadline."""

    def can_meet(self, app: Any, node: Any, route: Any, threshold: Any) -> Any:
        """Whether `cpu_to_meet` is sure to keep a flow within `threshold`, at any load."""

    def cpu_to_meet(self, app: Any, node: Any, load: Any, route: Any, threshold: Any) -> Any:
        """The least CPU that keeps a flow within `threshold`, or near it on too long a route."""

    def beyond_demand(
        self, app: Any, node: Any, load: Any, demand: Any, route: Any, threshold: Any
    ) -> Any:
        """The CPU that a replica holds on top of its `demand`, if `route` is its longest."""
