"""The headline measurements of a run, in one shape whether it had one plan or many.

They are drawn from the phases of the last engine, which has the most requests.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgesim.analytic.prediction import flows_on
from edgesim.model import Plan, Problem
from edgesim.results.records import (
    Comparison,
    Dynamics,
    Failures,
    Measured,
    Outcome,
    Outcomes,
    Steady,
)
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of


def outcomes_of(results: Results) -> Outcomes | None:
    """What the run measured, or None if it was not simulated."""
    findings = results.findings
    problem = results.scenario.problem
    if findings.dynamics and findings.dynamics.fault_free:
        duration = over_time_of(results.scenario).time_series.options.duration
        return _outcomes_over_time(problem, findings.dynamics, duration)
    if not findings.steady:
        return None
    failures = findings.longest_failures if findings.failures else None
    return outcomes_of_a_plan(problem, results.plan, findings.longest_steady, failures)


def outcomes_of_a_plan(
    problem: Problem, plan: Plan, steady: Steady, failures: Failures | None
) -> Outcomes:
    """What the two phases of one plan measured."""
    sent = np.bincount(plan.flow_app, [flow.rate for flow in steady.flows], len(problem.apps))
    apps = {}
    for app, (name, group) in enumerate(steady.apps.items()):
        late = _measured(group.miss_ratio)
        if late is None and group.miss_ratio.unstable:
            late = _late_with_overload(problem, plan, steady, app)
        if late is None:
            continue
        late_or_lost = _lacking(failures.apps[name].on_time) if failures else None
        is_overloaded = group.response_time.unstable
        apps[name] = Outcome(
            load=float(sent[app]) if group.load is None else group.load,
            response_time=None if is_overloaded else _measured(group.response_time),
            late=late,
            late_or_lost=late_or_lost,
            is_overloaded=is_overloaded,
        )
    return _with_sums(problem, apps, steady.energy)


def _outcomes_over_time(problem: Problem, dynamics: Dynamics, duration: float) -> Outcomes:
    calm = dynamics.longest["fault_free"]
    failing = dynamics.longest.get("with_failures")
    apps = {}
    for name, span in calm.apps.items():
        if late := _lacking(span.on_time):
            apps[name] = Outcome(
                load=span.requests / calm.replications / duration,
                response_time=_measured(span.response_time),
                late=late,
                late_or_lost=_lacking(failing.apps[name].on_time) if failing else None,
                is_overloaded=False,
            )
    return _with_sums(problem, apps, calm.energy)


def _measured(comparison: Comparison) -> Measured | None:
    if comparison.simulated is None:
        return None
    return Measured(value=comparison.simulated, low=comparison.low, high=comparison.high)


def _lacking(on_time: Comparison) -> Measured | None:
    """The share that is not on time."""
    if on_time.simulated is None:
        return None
    return Measured(
        value=1 - on_time.simulated,
        low=None if on_time.high is None else 1 - on_time.high,
        high=None if on_time.low is None else 1 - on_time.low,
    )


def _late_with_overload(problem: Problem, plan: Plan, steady: Steady, app: int) -> Measured:
    """In the end an overloaded replica or link makes all its requests late, but only its own."""
    if problem.has_calls:
        return Measured(value=1.0, low=0.0, high=None)  # its run was too short for a request
    sent = np.array([flow.rate for flow in steady.flows])
    flows = flows_on(problem, plan, replace(plan, flow_rate=sent))
    is_stuck = np.array([flow.response_time.unstable for flow in steady.flows])
    late = flows.late_shares.copy()  # for a replica that was not measured
    for replica in steady.replicas:
        on_time = replica.on_time.simulated if replica.on_time else None
        is_its_flow = plan.flow_target == problem.nodes.names.index(replica.node)
        is_its_flow &= plan.flow_app == app
        if replica.app == problem.apps.names[app] and on_time is not None:
            late[is_its_flow] = 1 - on_time
    late[is_stuck] = 1.0
    rate = np.where(plan.flow_app == app, sent, 0.0)
    value = float(np.average(late, weights=rate))
    return Measured(value=value, low=float(np.average(is_stuck, weights=rate)), high=None)


def _with_sums(problem: Problem, apps: dict[str, Outcome], energy: Comparison | None) -> Outcomes:
    by_class: dict[str, list[Outcome]] = {}
    for name, outcome in apps.items():
        by_class.setdefault(problem.apps.class_of[name], []).append(outcome)
    return Outcomes(
        whole=_together(list(apps.values())) if apps else None,
        classes={name: _together(members) for name, members in by_class.items()},
        apps=apps,
        energy=energy.simulated if energy else None,
    )


def _together(apps: Sequence[Outcome]) -> Outcome:
    """The outcome of all the requests of some apps."""
    loads = [app.load for app in apps]

    def mean(values: Sequence[float | None]) -> float | None:
        return None if None in values else float(np.average(np.array(values), weights=loads))

    def mean_of(parts: Sequence[Measured | None]) -> Measured | None:
        """The apps' intervals hold together, so the means of their ends make one."""
        known = [part for part in parts if part]
        if len(known) < len(parts):
            return None
        ends = {key: mean([getattr(part, key) for part in known]) for key in Measured.model_fields}
        return Measured.model_validate(ends)

    return Outcome.model_validate(
        {
            "load": sum(loads),
            "response_time": mean_of([app.response_time for app in apps]),
            "late": mean_of([app.late for app in apps]),
            "late_or_lost": mean_of([app.late_or_lost for app in apps]),
            "is_overloaded": any(app.is_overloaded for app in apps),
        }
    )
