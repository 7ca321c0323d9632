"""What changes from one plan to another. Apps and nodes go by name, so the scenarios may differ."""

import math
import os
from typing import Literal

import numpy as np

from edgesim.analytic.prediction import responses_on
from edgesim.errors import InputError
from edgesim.model import CPU
from edgesim.model.allocation import allocation, cores_held
from edgesim.model.load_moves import flow_rates, load_moves
from edgesim.model.problem import ROUNDING
from edgesim.questions.common import require_one_plan
from edgesim.results.answers import Change, Diff, MovedLoad, ReplicaDiff, ShareChange
from edgesim.results.outcomes import outcomes_of
from edgesim.results.records import Measured
from edgesim.results.run import Results
from edgesim.results.stored import load_results
from edgesim.results.targets import is_shown_above
from edgesim.scenario.variants import load_factor, load_sent, planned_factor

Basis = Literal["with_failures", "without_failures", "predicted"]
_NO_REPLICA = None, None


def diff(before: Results | str | os.PathLike[str], after: Results | str | os.PathLike[str]) -> Diff:
    """List the replicas that start, stop and change their size, and the load that moves.

    Args:
        before: What `run` or `place` returned, or the folder that it was saved in.
        after: The same.

    Returns:
        The changes, with the attributes of `diff.json`.

    Raises:
        InputError: As `load_results` does, and for a run with `[dynamics]`.
    """
    one = _results_of(before)
    other = _results_of(after)
    replicas = _replica_changes(one, other)
    flows = [flow_rates(each.scenario.problem, each.plan) for each in (one, other)]
    old_cost, new_cost = (each.findings.placement.objectives["cost"] for each in (one, other))
    basis: Basis = "predicted"
    if one.findings.steady and other.findings.steady:
        has_failures = one.findings.failures and other.findings.failures
        basis = "with_failures" if has_failures else "without_failures"
    old_shares = _late_shares(one, basis)
    new_shares = _late_shares(other, basis)
    return Diff(
        started=[each for each in replicas if each.cpu_before is None],
        stopped=[each for each in replicas if each.cpu_after is None],
        resized=[each for each in replicas if None not in (each.cpu_before, each.cpu_after)],
        moved=[MovedLoad(**move._asdict()) for move in load_moves(*flows)],
        cost=Change(before=old_cost, after=new_cost, change=new_cost - old_cost),
        on_time={
            name: _share_change(late, new_shares[name], basis)
            for name, late in old_shares.items()
            if name in new_shares
        },
        basis=basis,
        loads=(_load(one, basis), _load(other, basis)),
        load_factors=(_load_factor(one, basis), _load_factor(other, basis)),
    )


def _results_of(given: object) -> Results:
    if isinstance(given, str | os.PathLike):
        given = load_results(given)
    if not isinstance(given, Results):
        raise InputError(f"diff takes results or their folder, and not a {type(given).__name__}.")
    require_one_plan(given.scenario, "diff")
    return given


def _sizes(results: Results) -> dict[tuple[str, str], tuple[float, float | None]]:
    """Each replica's CPU and any cores, by the names of its app and its node."""
    problem = results.scenario.problem
    cpu = allocation(problem, results.plan)[:, :, CPU]
    cores = cores_held(problem, results.plan)
    return {
        (problem.apps.names[app], problem.nodes.names[node]): (
            float(cpu[app, node]),
            float(cores[app, node]) if problem.has_real_servers else None,
        )
        for app, node in np.argwhere(results.plan.replicas)
    }


def _replica_changes(one: Results, other: Results) -> list[ReplicaDiff]:
    old_sizes = _sizes(one)
    new_sizes = _sizes(other)
    changes = []
    for app, node in old_sizes | new_sizes:
        old_cpu, old_cores = old_sizes.get((app, node), _NO_REPLICA)
        new_cpu, new_cores = new_sizes.get((app, node), _NO_REPLICA)
        is_kept = old_cpu is not None and new_cpu is not None
        if (
            is_kept
            and math.isclose(old_cpu or 0, new_cpu or 0, rel_tol=ROUNDING)
            and old_cores == new_cores
        ):
            continue
        changes.append(
            ReplicaDiff(
                app=app,
                node=node,
                cpu_before=old_cpu,
                cpu_after=new_cpu,
                cores_before=old_cores,
                cores_after=new_cores,
            )
        )
    return changes


def _late_shares(results: Results, basis: Basis) -> dict[str, Measured]:
    """By app with requests: the share that is not on time. A predicted one has no interval."""
    outcomes = outcomes_of(results)
    if basis != "predicted" and outcomes:
        shares = {
            name: outcome.late_or_lost if basis == "with_failures" else outcome.late
            for name, outcome in outcomes.apps.items()
        }
        return {name: share for name, share in shares.items() if share}
    problem = results.scenario.problem
    flows = responses_on(problem, results.plan)
    predicted = {}
    for app in np.unique(flows.app).tolist():
        of_the_app = flows.of(app)
        late = of_the_app.mean(of_the_app.late_shares)
        predicted[problem.apps.names[app]] = Measured(value=late, low=None, high=None)
    return predicted


def _share_change(old: Measured, new: Measured, basis: Basis) -> ShareChange:
    lie_apart = any(
        other.high is not None and is_shown_above(one, other.high)
        for one, other in ((old, new), (new, old))
    )
    return ShareChange(
        before=1 - old.value,
        after=1 - new.value,
        change=old.value - new.value,
        is_shown=None if basis == "predicted" else lie_apart,
    )


def _load(results: Results, basis: Basis) -> float:
    if basis == "predicted":
        return float(results.scenario.problem.planned_load.sum())
    return load_sent(results.scenario, results.plan)


def _load_factor(results: Results, basis: Basis) -> float:
    if basis == "predicted":
        return planned_factor(results.scenario.problem)
    return load_factor(results.scenario, results.plan)
