"""The keys that a run has no use for, so that none is passed over in silence.

A key is idle if another choice leaves it nothing to do, as `placement.population` is under an
algorithm that is not genetic. `Method` is what makes a run's plans, and each `_Rule` gives some
idle keys and the reason. Limits, such as `time_limit` and the budgets, are never idle: a run that
stays within one has obeyed it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.core.options import Options
from edgesim.dynamics.controllers import CONTROLLERS, USE_THE_ALGORITHM
from edgesim.errors import IdleKeyWarning, listing, warn
from edgesim.model.links import links_can_queue
from edgesim.placement.options import plans_for_failures, targets_of
from edgesim.placement.registry import ALGORITHMS, GENETIC_ALGORITHMS, Choice
from edgesim.scenario.scenario import Scenario, overridden_keys
from edgesim.simulation.options import FailureOptions, SimulationOptions

_LIMITS = ("time_limit", "simpy_budget", "fast_budget", "timeline_budget", "trace_rows")
_BREEDING_KEYS = (
    "placement.stop_threshold",
    "placement.elite_share",
    "placement.mutant_share",
    "placement.elite_probability",
)
_GENETIC_KEYS = ("placement.population", "placement.generations", *_BREEDING_KEYS)
_ALGORITHM_KEYS = ("placement.algorithm", "placement.options", *_GENETIC_KEYS)
_LOOKAHEAD_KEYS = ("dynamics.horizon", "dynamics.migration_price")
_LOSS_KEYS = ("failures.failover", "failures.scope", "failures.elastic", "failures.queue_limit")
"""They also say what the loss of each node would do, which `nodes.csv` has without a simulation."""
_LAW_KEYS = (
    *_LOSS_KEYS,
    "failures.random",
    "failures.mttr",
    "failures.detection_delay",
    "failures.link_availability",
)
"""They make up the failure law, which `late_or_lost` and `on_time` plan for."""
_WITHOUT_OBJECTIVES = ("cloud", "netdelay_dl", "cluster_dl", "milp", "exact")
"""The algorithms that make the same plan whatever the objectives are."""
_WITHOUT_A_CHOICE = (*_WITHOUT_OBJECTIVES, "sohga", "mohga_pareto")
"""The algorithms that never choose among plans that nearly tie."""


class Method(NamedTuple):
    """A method is what makes a run's plans: an algorithm, a controller or both.

    Where the plans are given, it has neither.
    """

    algorithm: Choice | None
    controller: Choice | None
    is_the_callers: bool
    """Whether the caller put it in place of the scenario's own."""


class IdleKey(NamedTuple):
    """An idle key is a dotted key that changes nothing in a run."""

    key: str
    reason: str
    is_set: bool
    """Whether it has another value than its default."""
    is_expected: bool
    """Whether the scenario may well hold it for other runs, so that it deserves no warning."""


class _Rule(NamedTuple):
    """A rule names some keys that are idle, and the reason that they share."""

    keys: Iterable[str]
    reason: str
    is_expected: bool = False
    """As in `IdleKey`, unless the caller set the key for this very run."""


def method_of(
    scenario: Scenario,
    placement: Choice | None = None,
    controller: Choice | None = None,
    has_plan: bool = False,
) -> Method:
    """The scenario's method, or what the caller chose in its place."""
    if has_plan:
        return Method(None, None, is_the_callers=True)
    dynamics = scenario.dynamics
    is_chosen = placement is not None or controller is not None
    if not is_chosen and (scenario.placement.plan or (dynamics and dynamics.schedule)):
        keys = {"placement.plan", "dynamics.schedule"}
        return Method(None, None, is_the_callers=bool(keys & overridden_keys(scenario)))
    if {"placement.algorithm", "dynamics.controller"} & overridden_keys(scenario):
        is_chosen = True
    algorithm = placement or scenario.placement.algorithm
    if dynamics is None:
        return Method(algorithm, None, is_chosen)
    controller = controller or dynamics.controller
    return Method(algorithm if controller in USE_THE_ALGORITHM else None, controller, is_chosen)


def idle_in_planning(scenario: Scenario, method: Method) -> list[IdleKey]:
    """The keys of `[placement]` and `[dynamics]` that a method has no use for."""
    rules = _planning_rules(scenario, method)
    if method.is_the_callers:
        rules = (rule._replace(is_expected=True) for rule in rules)
    return _idle_keys(scenario, rules)


def idle_in_simulation(scenario: Scenario, reports_losses: bool = True) -> list[IdleKey]:
    """The keys of `[simulation]` and `[failures]` that others leave without a use.

    `reports_losses` is whether the command tells what the loss of each node would do.
    """
    idle = _idle_keys(scenario, _simulation_rules(scenario))
    if reports_losses:
        return _without_loss_keys(scenario, idle)
    return idle


def idle_without_simulation(
    scenario: Scenario, reason: str, reports_losses: bool = False
) -> list[IdleKey]:
    """The keys that only a simulation uses. `reports_losses` is as for `idle_in_simulation`."""
    keys = [*_keys_of("simulation", SimulationOptions), *_keys_of("failures", FailureOptions)]
    idle = _idle_keys(scenario, [_Rule(_unless_planned_for(scenario, keys), reason, True)])
    if reports_losses:
        return _without_loss_keys(scenario, idle)
    return idle


def idle_in_all(runs: Iterable[list[IdleKey]]) -> list[IdleKey]:
    """The keys that none of a command's several runs has a use for."""
    first, *others = runs
    names = [{each.key for each in run} for run in others]
    return [each for each in first if all(each.key in idle for idle in names)]


def warn_of_idle_keys(idle: Iterable[IdleKey]) -> None:
    """Warn of the idle keys that were set, and look like a mistake."""
    for sentence in describe_idle_keys(each for each in idle if not each.is_expected):
        warn(sentence, IdleKeyWarning)


def describe_idle_keys(idle: Iterable[IdleKey]) -> list[str]:
    """A sentence for each reason, on the keys that were set."""
    by_reason = defaultdict(list)
    for idle_key in idle:
        if idle_key.is_set:
            by_reason[idle_key.reason].append(idle_key.key)
    return [f"{listing(keys, 12)}: not used, since {why}." for why, keys in by_reason.items()]


def _planning_rules(scenario: Scenario, method: Method) -> Iterator[_Rule]:
    if method.algorithm is None and method.controller is None:
        yield from _rules_for_given_plans(scenario)
        return
    if scenario.dynamics is not None:
        yield from _controller_rules(scenario, method)
    if method.algorithm is not None:
        yield from _algorithm_rules(scenario, method.algorithm)
    yield from _rules_for_two_choices(scenario, method)


def _algorithm_rules(scenario: Scenario, algorithm: Choice) -> Iterator[_Rule]:
    name = algorithm if isinstance(algorithm, str) else "the plug-in"
    if name not in GENETIC_ALGORITHMS:
        yield _Rule(_GENETIC_KEYS, f"{name} is none of edgesim's genetic algorithms")
    elif scenario.placement.generations == 0:
        yield _Rule(_BREEDING_KEYS, "placement.generations is 0")
    if name in ALGORITHMS:
        yield _Rule(["placement.options"], f"{name} is no plug-in")
    if name in _WITHOUT_OBJECTIVES and not _reports_further_objectives(scenario):
        yield _Rule(["placement.objectives"], f"{name} makes the same plan for any objectives")
    if name in _WITHOUT_A_CHOICE:
        yield _Rule(["placement.dominance_tolerance"], f"{name} breaks no near ties")
    if name == "hybrid" and targets_of(scenario.problem, scenario.placement) is not None:
        keys = ["placement.dominance_tolerance"]
        if not _reports_further_objectives(scenario):
            keys.append("placement.objectives")
        yield _Rule(keys, "on_time asks for the cheapest plan that keeps its targets")
    first = scenario.placement.objectives[0]
    if name == "hybrid" and first in OBJECTIVES and first != "deadline_violation":
        reason = "hybrid breaks near ties only if the first objective is deadline_violation"
        yield _Rule(["placement.dominance_tolerance"], reason)


def _reports_further_objectives(scenario: Scenario) -> bool:
    """Whether `placement.objectives` adds any to those that a run always reports."""
    if scenario.dynamics is not None:
        return False
    return any(name not in PAPER_OBJECTIVES for name in scenario.placement.objectives)


def _rules_for_two_choices(scenario: Scenario, method: Method) -> Iterator[_Rule]:
    """The rule for a caller who sets a key, and also passes what replaces it."""
    replaced = ["placement.plan"]
    if method.algorithm != scenario.placement.algorithm:
        replaced.append("placement.algorithm")
    if scenario.dynamics is not None:
        replaced.append("dynamics.schedule")
        if method.controller != scenario.dynamics.controller:
            replaced.append("dynamics.controller")
    keys = [key for key in replaced if key in overridden_keys(scenario)]
    yield _Rule(keys, "the algorithm or controller that was passed goes first")


def _rules_for_given_plans(scenario: Scenario) -> Iterator[_Rule]:
    # A stored run keeps the keys that once made its plan.
    keys = [*_ALGORITHM_KEYS, "placement.dominance_tolerance"]
    if not _reports_further_objectives(scenario):
        keys.append("placement.objectives")
    if scenario.dynamics is None:
        yield _Rule(keys, "the plan is given", is_expected=True)
        return
    keys += ["placement.pick", "placement.survive"]
    keys += ["dynamics.controller", "dynamics.forecast", *_LOOKAHEAD_KEYS]
    yield _Rule(keys, "the plans are given", is_expected=True)
    if scenario.dynamics.schedule:
        yield _Rule(["placement.plan"], "dynamics.schedule goes before it")


def _controller_rules(scenario: Scenario, method: Method) -> Iterator[_Rule]:
    is_built_in = isinstance(method.controller, str) and method.controller in CONTROLLERS
    who = f"controller {method.controller}" if is_built_in else "a plug-in controller"
    if method.controller != "lookahead":
        yield _Rule(_LOOKAHEAD_KEYS, f"{who} is not lookahead")
    if method.controller == "static":
        keys = ["dynamics.startup", "dynamics.handover"]
        yield _Rule(keys, f"{who} never starts a replica", is_expected=True)
    if method.controller in USE_THE_ALGORITHM:
        yield _Rule(["dynamics.forecast"], f"{who} makes no forecast")
        return
    # One scenario often serves to compare controllers, of which some do run its algorithm.
    yield _Rule(_ALGORITHM_KEYS, f"{who} runs no placement algorithm", is_expected=True)
    keys = ["placement.pick", "placement.dominance_tolerance"]
    if not (is_built_in and scenario.placement.objectives[0] == "late_or_lost"):
        keys.insert(0, "placement.objectives")
    yield _Rule(keys, f"{who} has no front to choose from")
    if not is_built_in:
        yield _Rule(["placement.survive"], f"{who} makes its own plans")


def _simulation_rules(scenario: Scenario) -> Iterator[_Rule]:
    simulation = scenario.simulation
    failures = scenario.failures
    if not failures.enabled:
        keys = set(_keys_of("failures", FailureOptions)) - {"failures.enabled"}
        unused = _unless_planned_for(scenario, sorted(keys))
        yield _Rule(unused, "failures.enabled is false", is_expected=True)
    if not failures.random:
        yield _Rule(["failures.mttr", "failures.link_availability"], "failures.random is false")
    if not (failures.random or failures.outages):
        responses = ["failures.failover", "failures.detection_delay", "failures.scope"]
        yield _Rule(responses, "failures.random is false, and there are no failures.outages")
    if not links_can_queue(scenario.problem):
        reason = "no message with a size crosses a link with a bandwidth"
        yield _Rule(["simulation.link_scheduling"], reason)
    lengths = ["simulation.length_factor", "failures.length_factor"]
    if scenario.dynamics:
        yield _Rule(lengths, "the run lasts for dynamics.duration")
        reason = "a run over time always sends the real load"
        yield _Rule(_load_keys(simulation), reason, is_expected=True)
    elif simulation.duration:
        yield _Rule(lengths, "simulation.duration fixes the length")
    elif failures.duration:
        yield _Rule(["failures.length_factor"], "failures.duration fixes the length")
    elif failures.outages:
        yield _Rule(["failures.length_factor"], "failures.outages fix the length")


def _unless_planned_for(scenario: Scenario, keys: list[str]) -> list[str]:
    """The keys, without those of the failure law if placement uses it."""
    if plans_for_failures(scenario.problem, scenario.placement):
        return [key for key in keys if key not in _LAW_KEYS]
    return keys


def _without_loss_keys(scenario: Scenario, idle: list[IdleKey]) -> list[IdleKey]:
    if scenario.dynamics is not None:
        return idle  # a run over time has no table of nodes
    return [each for each in idle if each.key not in _LOSS_KEYS]


def _load_keys(simulation: SimulationOptions) -> list[str]:
    """`simulation.load`, and that of each class and app with a table of its own."""
    return [
        "simulation.load",
        *(f"simulation.classes.{name}.load" for name in simulation.classes),
        *(f"simulation.apps.{name}.load" for name in simulation.apps),
    ]


def _keys_of(table: str, model: type[Options]) -> list[str]:
    return [f"{table}.{key}" for key in model.known_keys() if key not in _LIMITS]


def _idle_keys(scenario: Scenario, rules: Iterable[_Rule]) -> list[IdleKey]:
    """The keys of all rules, each with the reason of the first rule that names it."""
    idle: dict[str, IdleKey] = {}
    for rule in rules:
        for key in rule.keys:
            is_overridden = any(
                is_within(overridden, key) for overridden in overridden_keys(scenario)
            )
            is_expected = rule.is_expected and not is_overridden
            idle.setdefault(key, IdleKey(key, rule.reason, _is_set(scenario, key), is_expected))
    return list(idle.values())


def is_within(key: str, table: str) -> bool:
    """Whether a dotted key is `table`, or stands below it."""
    return f"{key}.".startswith(f"{table}.")


def _is_set(scenario: Scenario, key: str) -> bool:
    """Whether a dotted key has another value than its default."""
    path, _, name = key.rpartition(".")
    table, _, below = path.partition(".")
    options = getattr(scenario, table)
    if below:
        group, _, member = below.partition(".")
        options = getattr(options, group)[member]
    if key == "simulation.service" and scenario.problem.has_real_servers:
        return name in options.model_fields_set  # even the default overrules the apps' laws
    default = type(options).model_fields[name].get_default(call_default_factory=True)
    return bool(getattr(options, name) != default)
