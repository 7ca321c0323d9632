"""The refined values where apps call services: the same formula, at the load that is simulated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgesim.analytic.prediction import Prediction, visit_flows
from edgesim.analytic.services.failures import calls_under_failures, unknown_to_the_formula
from edgesim.analytic.services.formula import solve_calls
from edgesim.model.problem import call_graph, with_failure_law
from edgesim.simulation.options import FailureOptions, law_of_failures
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.traffic.arrivals import Poisson
from edgesim.validation.refined_shares import RefinedShares
from edgesim.validation.refinement import Refinement


def refine_calls(prediction: Prediction, setup: Setup, failures: FailureOptions) -> Refinement:
    """If any app breaks an assumption, none has a refined value, since they may share services."""
    problem = prediction.problem
    plan = prediction.plan
    load = setup.load_by_row()
    solved = solve_calls(problem, plan, load)
    rates = setup.first_tries().entries[: len(plan.flow_rate)]
    flows = visit_flows(problem, replace(plan, flow_rate=rates), solved)
    responses = solved.responses
    links = solved.links
    broken = list(_broken_assumptions(setup))
    if broken:
        flows = flows.unknown_at(np.ones(len(rates), np.bool_))
        responses = responses.among(slice(0))
        links = links._replace(by_direction=np.full(len(links.by_direction), np.nan))

    law = law_of_failures(failures)
    unknown = [*broken, *filter(None, [unknown_to_the_formula(law)])]
    if failures.outages:
        unknown.append("scripted outages")
    if failures.random and solved.may_storm.any():
        unknown.append("retry storms")
    nothing = np.full(len(responses.rate), np.nan)
    shares = RefinedShares(nothing, nothing, None)
    if failures.enabled and unknown:
        why = f"With services, the refined formula does not know {', nor '.join(unknown)}"
        shares = shares._replace(why_missing=why)
    elif failures.enabled:
        found = calls_under_failures(with_failure_law(problem, law), plan, load)
        shares = RefinedShares(found.served, found.on_time, None)

    departs = bool(broken) or not np.array_equal(load, problem.planned_load)
    return Refinement(
        flows=flows,
        responses=responses,
        departs=np.full(len(problem.apps), departs),
        keeps_shape=np.ones(len(problem.apps), np.bool_),
        shares=shares,
        knows_violation=not broken,
        app_load=setup.app_load,
        replica_load=solved.load,
        has_usage="live routing" not in broken,
        links=links,
        sent=None if broken else load,
    )


def _broken_assumptions(setup: Setup) -> Iterator[str]:
    hosted = [setup.assumptions[row] for row in np.flatnonzero(setup.problem.apps.is_hosted)]
    if setup.plugin or any(each.routing != "planned" for each in hosted):
        yield "live routing"
    if not all(isinstance(each.arrivals, Poisson) for each in setup.profiles):
        yield "bursts or recorded arrivals"
    if any(each.jitter for each in hosted):
        yield "jitter"
    if any(each.cores > 1 for each in hosted):
        yield "simulation.cores"
    if setup.operations != list(call_graph(setup.problem).operations):
        yield "simulation.service"
