"""A plan, which is the answer to a placement problem (§4.2).

A plan makes two decisions. It places replicas, which are running copies of an app, on nodes. And it
splits the load of each app's users into flows, each from one source node to one replica.

All else follows from these. A replica's load λ is the sum of its flows, and it holds the resources
h(λ) that its app demands at that load. A plan may give it further CPU, its headroom.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.errors import InputError, suggestion
from edgesim.model.frozen import Frozen, read_only
from edgesim.model.problem import Problem, homes

Key = int | np.integer | str
"""An app or a node, by index or by name."""


@dataclass(frozen=True, eq=False)
class Plan(Frozen):
    """Where the replicas run, and how the load is split.

    The four `flow_` arrays have an entry for each flow, sorted by app, source and target. All
    arrays are read-only. Make a plan with `Plan.from_flows`.
    """

    replicas: BoolArray
    """Whether the node hosts the app, by app and node."""
    flow_app: IntArray
    """The index of the app."""
    flow_source: IntArray
    """The node whose users send it."""
    flow_target: IntArray
    """The node whose replica serves it."""
    flow_rate: FloatArray
    """In requests per ms."""
    headroom: FloatArray
    """The CPU that a replica holds beyond h(λ), in MI/ms, by app and node.

    On real servers, h(λ) is rounded up to cores first, and so is the sum.
    """
    _is_sized: bool = field(default=False, compare=False)
    """On real servers: whether the sizes are settled, even if no replica has any headroom."""

    @classmethod
    def from_flows(
        cls,
        problem: Problem,
        flows: Iterable[tuple[Key, Key, Key, float]],
        replicas: Iterable[tuple[Key, Key]] | None = None,
        headroom: Iterable[tuple[Key, Key, float]] = (),
    ) -> Self:
        """Build a plan. Apps and nodes go by index or by name.

        Args:
            problem: The network, apps and users.
            flows: Each is `(app, source, target, requests per ms)`. Repeated flows add up.
            replicas: Every `(app, node)` that has one. Give it only if some are idle: by default
                there is one wherever a flow ends, and one on the cloud for an app without flows.
            headroom: Each is `(app, node, MI/ms)`.

        Returns:
            The plan, which may be infeasible. `breaches` tells.

        Raises:
            InputError: If an app or a node is unknown.
        """
        app_index = _Index("app", problem.apps.names)
        node_index = _Index("node", problem.nodes.names)
        rows = [
            (app_index[app], node_index[source], node_index[target], rate)
            for app, source, target, rate in flows
        ]
        apps, sources, targets = np.array([row[:3] for row in rows], np.int64).reshape(-1, 3).T
        rates = np.array([row[3] for row in rows], np.float64)

        hosted = np.zeros((len(problem.apps), len(problem.nodes)), np.bool_)
        if replicas is None:
            has_load = rates != 0
            hosted[apps[has_load], targets[has_load]] = True
            idle = np.flatnonzero(~hosted.any(axis=1) & problem.apps.is_hosted)
            hosted[idle, homes(problem)[idle]] = True
        else:
            for app, node in replicas:
                hosted[app_index[app], node_index[node]] = True

        extra_cpu = np.zeros(hosted.shape)
        headroom = list(headroom)
        for app, node, amount in headroom:
            extra_cpu[app_index[app], node_index[node]] += amount
        plan = cls.from_arrays(hosted, apps, sources, targets, rates)
        return replace(
            plan, headroom=extra_cpu, _is_sized=bool(headroom) and problem.has_real_servers
        )

    @classmethod
    def from_arrays(
        cls,
        replicas: BoolArray,
        app: IntArray,
        source: IntArray,
        target: IntArray,
        rate: FloatArray,
    ) -> Self:
        """As `from_flows`, from `replicas` by app and node, and an array per part of a flow."""
        shape = (*replicas.shape, replicas.shape[1])
        # One number for each (app, source, target) sorts the flows, and finds the repeated ones.
        given_keys = np.ravel_multi_index((app, source, target), shape)
        keys, flow = np.unique(given_keys, return_inverse=True)
        total = np.bincount(flow, weights=rate, minlength=len(keys)).astype(np.float64)
        has_load = total != 0
        apps, sources, targets = np.unravel_index(keys[has_load], shape)
        headroom = np.zeros(replicas.shape)
        return cls(replicas.astype(np.bool_), apps, sources, targets, total[has_load], headroom)

    @classmethod
    def from_steps(
        cls,
        problem: Problem,
        replicas: BoolArray,
        app: IntArray,
        source: IntArray,
        target: IntArray,
        steps: IntArray | int,
    ) -> Self:
        """As `from_arrays`, with the flows in whole multiples of `problem.load_step`."""
        counted = cls.from_arrays(replicas, app, source, target, np.ones(len(app)) * steps)
        return replace(counted, flow_rate=counted.flow_rate * problem.load_step)

    @cached_property
    def load(self) -> FloatArray:
        """λ: the requests per ms that reach each replica, by app and node (Eq. 3)."""
        load = np.zeros(self.replicas.shape)
        np.add.at(load, (self.flow_app, self.flow_target), self.flow_rate)
        read_only(load)
        return load


def is_sized(plan: Plan) -> bool:
    """Whether anyone has chosen its replicas' sizes."""
    return plan._is_sized or bool(plan.headroom.any())


class _Index:
    """Finds an app or a node by name or by index."""

    def __init__(self, kind: str, names: tuple[str, ...]) -> None:
        self._kind = kind
        self._positions = {name: index for index, name in enumerate(names)}

    def __getitem__(self, key: Key) -> int:
        if isinstance(key, str):
            if key not in self._positions:
                raise InputError(f"no {self._kind} {key!r}. {suggestion(key, self._positions)}")
            return self._positions[key]
        if not isinstance(key, int | np.integer) or not 0 <= key < len(self._positions):
            last = len(self._positions) - 1
            raise InputError(f"no {self._kind} {key!r}: give a name, or an index from 0 to {last}.")
        return int(key)
