"""A Gymnasium environment for training controllers. It needs the `rl` extra."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgesim.analytic.objectives import cost
from edgesim.analytic.slots import predict_slot, slot_cost
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import DAY
from edgesim.dynamics.control import Observer, ScheduleBuilder, Situation
from edgesim.errors import InputError
from edgesim.model import Plan
from edgesim.model.calls import CALLS
from edgesim.model.schedule import Schedule
from edgesim.placement.common.parcels import unit_counts
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.decoder import CompiledDecoder
from edgesim.scenario.scenario import Scenario, over_time_of
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.measurement import FAULT_FREE
from edgesim.simulation.phases.over_time.experiment import deploy_schedule
from edgesim.simulation.phases.over_time.lengths import experiment_of
from edgesim.simulation.phases.over_time.totals import count_slots
from edgesim.simulation.statistics.counters import LATE, ON_TIME

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "edgesim.env needs Gymnasium. In the clone: pip install -e '.[rl]'"
    ) from error

__all__ = ["PlacementEnv", "SlotOutcome", "default_reward"]

Vector = NDArray[np.float32]
_LARGEST_LOAD = 2.0
"""In an observation, as a multiple of all that the app's users send at its peak."""
_LATE_WEIGHT = 10.0
"""In the default reward, a tenth of the requests being late weighs as much as the usual cost."""
_MIGRATION_WEIGHT = 0.05
"""In the default reward, twenty migrations weigh as much as the usual cost."""


@dataclass(frozen=True)
class SlotOutcome:
    """What a plan did in one slot, when nothing fails.

    Attributes:
        cost: The mean over the slot, with any warm handover.
        relative_cost: As a multiple of what `cluster_dl`'s plan costs at the scenario's full load.
        migrations: The replicas that were started.
        requests: How many the users sent.
        late: The share of them that missed their deadline.
        response_time: Their mean, in ms. The model's is infinite if a replica is overloaded.
    """

    cost: float
    relative_cost: float
    migrations: int
    requests: float
    late: float
    response_time: float


def default_reward(outcome: SlotOutcome) -> float:
    """Weigh a slot's cost, late requests and migrations.

    Args:
        outcome: What the plan did.

    Returns:
        -(`relative_cost` + 10 × `late` + 0.05 × `migrations`).
    """
    lateness = _LATE_WEIGHT * outcome.late
    return -(outcome.relative_cost + lateness + _MIGRATION_WEIGHT * outcome.migrations)


class _Outlook(NamedTuple):
    """What the agent knows of a coming slot, whatever it did before: the forecast of its load."""

    time_of_day: float
    load: FloatArray
    units: IntArray
    decoder: CompiledDecoder

    @classmethod
    def of(cls, situation: Situation) -> Self:
        # Without a plan, the margin rests on each app's total alone.
        load = replace(situation, plan=None).forecast()
        problem = situation.problem_for(load)
        return cls(situation.time_of_day, load, unit_counts(problem), CompiledDecoder(problem))


class PlacementEnv(gymnasium.Env[Vector, Vector]):
    """A scenario with `[dynamics]` as an environment. A step is a slot, and an episode the run.

    An observation has the forecast load by app and node, as a share of the app's full load; then 1
    or 0 by app and node, for the replicas that run; then the sine and cosine of the time of day.

    An action is a vector of keys from 0 to 1 for the paper's decoder, which makes a feasible plan
    for the forecast load. The keys are those of `Decoder`, but with one for each app and source in
    place of one for each load unit, so that their number stays the same. Others are clipped.

    Each step's `info` has the `outcome` and the `plan`.

    Args:
        scenario: What `load` returned. Every episode has its load and its users' movements.
        reward: A function from a `SlotOutcome` to a number.
        simulate: Whether to simulate the slot's requests, in place of asking the model. The queues
            are first warmed up under the last slot's plan and load.
        render_mode: Must be `None`, since nothing is drawn. Training libraries pass it.

    Raises:
        InputError: If the scenario has no `[dynamics]` table, or a `render_mode` is given.
    """

    def __init__(
        self,
        scenario: Scenario,
        reward: Callable[[SlotOutcome], float] = default_reward,
        simulate: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode = {render_mode!r}: the environment draws nothing.")
        if scenario.problem.has_calls:
            raise InputError(f"the environment does not go with {CALLS}. Use a plug-in controller.")
        self._scenario = scenario
        self._reward = reward
        self._simulate = simulate
        self._problem = scenario.problem
        self._time_series = over_time_of(scenario).time_series
        self._edges = self._time_series.options.edges

        problem = scenario.problem
        keys = heuristics.combined(heuristics.cluster(problem), heuristics.deadline(problem))
        self._usual_cost = cost(problem, CompiledDecoder(problem).plan(keys)) or 1.0
        self._full_load = problem.actual_load.sum(axis=1, keepdims=True).clip(1e-300)

        apps = len(problem.apps)
        cells = problem.actual_load.size
        low = np.repeat([0.0, 0.0, -1.0], [cells, cells, 2]).astype(np.float32)
        high = np.repeat([_LARGEST_LOAD, 1.0, 1.0], [cells, cells, 2]).astype(np.float32)
        self.observation_space = gymnasium.spaces.Box(low, high)
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (apps + 2 * cells,), np.float32)

        # Forecasts do not depend on the actions, so all episodes share them.
        observer = Observer(problem, self._time_series)
        self._outlooks = []
        for _ in self._time_series.load:
            self._outlooks.append(_Outlook.of(observer.situation(None)))
            observer.advance()
        # Learners estimate what would follow the last slot from the observation after it.
        self._outlooks.append(_Outlook.of(observer.situation(None)))
        self._builder: ScheduleBuilder | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self._builder = ScheduleBuilder(self._problem, self._time_series)
        return self._observation(self._outlooks[0], None), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        builder = self._builder
        last = len(self._time_series.load) - 1
        if builder is None or len(builder.plans) > last:
            raise gymnasium.error.ResetNeeded("call reset() first: no episode is under way.")
        slot = len(builder.plans)
        plan = self._plan(self._outlooks[slot], action)
        builder.adopt(plan)
        outcome = self._outcome(builder, slot)
        observation = self._observation(self._outlooks[slot + 1], plan)
        info = {"outcome": outcome, "plan": plan}
        return observation, float(self._reward(outcome)), False, slot == last, info

    def controller(
        self, policy: Callable[[Vector], ArrayLike]
    ) -> Callable[[Situation, np.random.Generator], Plan]:
        """Make a controller of a trained policy.

        Args:
            policy: A function from an observation to an action.

        Returns:
            What `run` and `place` take as `controller`, for any scenario with these apps and nodes.
        """

        def trained(situation: Situation, rng: np.random.Generator) -> Plan:
            outlook = _Outlook.of(situation)
            return self._plan(outlook, policy(self._observation(outlook, situation.plan)))

        return trained

    def _observation(self, outlook: _Outlook, plan: Plan | None) -> Vector:
        load = outlook.load / self._full_load
        angle = 2 * np.pi * outlook.time_of_day / DAY
        replicas = plan.replicas if plan else np.zeros(load.shape)
        parts = (
            load.clip(max=_LARGEST_LOAD).ravel(),
            replicas.ravel(),
            [np.sin(angle), np.cos(angle)],
        )
        return np.concatenate(parts).astype(np.float32)

    def _plan(self, outlook: _Outlook, action: ArrayLike) -> Plan:
        keys = np.asarray(action, np.float64).clip(0, 1)
        cells = outlook.load.size
        if keys.shape != self.action_space.shape or np.isnan(keys).any():
            raise InputError(f"an action has the shape {self.action_space.shape}, and no NaN.")
        # The decoder wants a key for each load unit, so the units of a source share its key.
        units = np.repeat(keys[-cells:], outlook.units.ravel())
        return outlook.decoder.plan(np.concatenate([keys[:-cells], units]))

    def _outcome(self, builder: ScheduleBuilder, slot: int) -> SlotOutcome:
        problem = self._problem
        edges = self._edges
        handover = builder.handovers[slot]
        if self._simulate:
            requests, on_time, time = self._simulated(builder.schedule())
        else:
            length = edges[slot + 1] - edges[slot]
            load = self._time_series.load[slot]
            sums = predict_slot(problem, builder.plans[slot], load, length)
            requests = float(sums.requests.sum())
            on_time = float(sums.on_time.sum())
            time = float(sums.response_time.sum()) / (requests or 1.0)
        paid = slot_cost(problem, builder.plans, slot, handover, edges)
        return SlotOutcome(
            cost=paid,
            relative_cost=paid / self._usual_cost,
            migrations=int(handover.is_started.sum()),
            requests=requests,
            late=1 - on_time / requests if requests else 0.0,
            response_time=time,
        )

    def _simulated(self, schedule: Schedule) -> tuple[float, float, float]:
        """The last slot's requests, those on time, and their mean response time."""
        options = self._scenario.simulation
        failures = self._scenario.failures
        deployed = deploy_schedule(self._problem, schedule.last_slot(), options, None)
        experiment = experiment_of(deployed, options, failures, FAULT_FREE, replications=1)
        totals = count_slots(experiment, ENGINES[options.engines[-1]], 0, self.np_random)
        counts = totals.counts.sum(axis=(0, 1))
        time = totals.response_sums.sum() / max(counts[ON_TIME] + counts[LATE], 1)
        return float(counts.sum()), float(counts[ON_TIME]), float(time)


gymnasium.register("edgesim/Placement-v0", entry_point="edgesim.env:PlacementEnv")
