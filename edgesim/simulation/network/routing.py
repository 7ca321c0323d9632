"""What a routing function sees when it chooses a replica for a request.

A user's `RoutingPlugin` is shown a `RoutedRequest` and each `LiveReplica`. The built-in routings
compare the `expected_delay`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.compiled import formula
from edgesim.model.routes import rounded_delay

PLUG_IN = "plug-in"
"""In place of the name of a built-in routing."""


class RoutedRequest(NamedTuple):
    """A request that is about to be sent."""

    app: str
    """The name of its app."""
    class_name: str
    """The name of that app's class."""
    source: str
    """The node that sends it."""
    planned: str
    """The node that the plan would send it to, which may be down."""
    time: float
    """Now, in ms. It is negative during the warm-up."""
    deadline: float
    """In ms from now."""


class LiveReplica(NamedTuple):
    """A replica of the request's app that is known to be up and within reach."""

    node: str
    """The node that hosts it."""
    route: float
    """The ms on the links, without waiting. With `round_trip` it has the way back."""
    requests: int
    """How many it holds now, waiting or in service. Those on their way do not count."""
    service_rate: float
    """The requests per ms that its reserved CPU can serve."""
    share: float
    """The part of the app's load that the plan gives it."""
    link_backlog: float
    """The ms that the links on the way there need for what they hold now."""
    cores: int = 1
    """On real servers, how many requests it serves at once. `service_rate` is that of all."""


class RoutingPlugin(NamedTuple):
    """A user's routing function, with the names of apps, classes and nodes that it is shown."""

    name: str
    choose: Callable[[RoutedRequest, Sequence[LiveReplica], np.random.Generator], int]
    """Returns the place of one of the replicas."""
    apps: tuple[str, ...]
    classes: tuple[str, ...]
    nodes: tuple[str, ...]


@formula
def expected_delay(route: Any, requests: Any, service_rate: Any, cores: Any) -> Any:
    """Return the ms on the route and at a replica that holds `requests`, rounded so as to tie.

    While one of its real `cores` is free, a request takes just one core's time.
    """
    return rounded_delay(route + max(requests + 1, cores) / service_rate)
