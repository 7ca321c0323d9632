"""From a scenario and a prediction to a simulation that is just long enough to judge it."""

from edgesim.analytic.prediction import Prediction
from edgesim.core.seeds import Stage, generator
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import deployed
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.phases.driver import Driver
from edgesim.simulation.phases.request_log import RequestLog
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from edgesim.simulation.run import PlanSimulation
from edgesim.simulation.services.run import CallSimulation
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.sizing.targets import Targets
from edgesim.validation.expectations import Expectations
from edgesim.validation.refined_calls import refine_calls
from edgesim.validation.refinement import refine
from edgesim.validation.storms import storms_of


def measure(
    scenario: Scenario,
    prediction: Prediction,
    workers: Workers,
    plugin: RoutingPlugin | None = None,
    log: RequestLog | None = None,
    targets: Targets | None = None,
) -> Measurement:
    """Simulate the predicted plan. Without `targets`, the prediction tells how precisely."""
    plan = prediction.plan
    deployment = deployed(scenario, plan, plugin)
    generators = NamedGenerators(generator(scenario.seed, Stage.SIMULATION))
    driver = Driver(scenario.problem, generators, workers, log)
    targets = targets or expectations_of(scenario, prediction, deployment).targets()
    common = plan, plugin, scenario.simulation, scenario.failures.in_effect(), targets, driver
    if isinstance(deployment, Setup):
        return CallSimulation(*common, deployment, storms_of(deployment)).simulate()
    return PlanSimulation(*common, deployment).simulate()


def expectations_of(
    scenario: Scenario, prediction: Prediction, deployment: Deployment | Setup
) -> Expectations:
    """The prediction, and a refined one where the simulation breaks the model's assumptions."""
    failures = scenario.failures.in_effect()
    if isinstance(deployment, Setup):
        refinement = refine_calls(prediction, deployment, failures)
    else:
        refinement = refine(prediction, deployment, failures)
    return Expectations(prediction, refinement, scenario.simulation.tolerance)
