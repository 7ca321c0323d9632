"""The steady state of one plan: a long run after a real warm-up, with errors from batch means."""

import math
import random
from collections import Counter

from tests.support.reference.clock import Estimate, ratio
from tests.support.reference.plans import AppPlan, Handover
from tests.support.reference.routing import Network
from tests.support.reference.simulator import Simulator
from tests.support.reference.traffic import App, random_sendings, replayed_sendings

BATCHES = 50
"""Enough for a t statistic to be nearly normal."""
WARM_UP = 3
"""In batches. Each must be far longer than the system's memory anyway."""
FEWEST_WAITS = 200
"""With fewer messages that had to wait, batch means understate the error of a link's waiting."""


def simulate_plan(scenario, plan, *, failures, duration, seed=0, traces=None):
    """Estimates by `(metric, app)`, `(metric, app, node)` and `(metric, source, target)`.

    They come from `duration` ms of sending. `traces` has the rows `(time, source)` of each app
    that replays one. All go by name.
    """
    if scenario.failures.outages:
        raise ValueError("Scripted outages have no steady state to measure.")
    if scenario.problem.has_real_servers:
        raise ValueError("It knows only the paper's servers.")
    rng = random.Random(seed)
    network = Network(scenario)
    batch_length = duration / BATCHES
    borders = [(WARM_UP + batch) * batch_length for batch in range(BATCHES + 1)]
    # Sending must end, or an overload with priority would starve measured requests for ever.
    end = borders[-1] + duration
    flows = [real_flows(scenario, plan, app.index, traces) for app in network.apps]
    handovers = []
    senders = []
    for app in network.apps:
        app_plan = AppPlan(scenario.problem, plan, app.index)
        handovers.append(Handover(0.0, app.index, app_plan, dict.fromkeys(app_plan.holds, 0.0)))
        if app.arrivals.kind == "trace":
            names = scenario.problem.nodes.names
            rows = sorted((time, names.index(source)) for time, source in traces[app.name])
            senders.append(replayed_sendings(rng, app, rows, flows[app.index], end))
        else:
            periods = [(0.0, end, flows[app.index])]
            senders.append(random_sendings(rng, app, periods, has_warm_up=True))
    simulator = Simulator(scenario, network, borders, rng, failures, flows)
    return estimates(simulator, simulator.run(handovers, senders), batch_length)


def real_flows(scenario, plan, index, traces):
    """An app's flows, at the mean rates at which they really send."""
    problem = scenario.problem
    app = App(scenario, index)
    sent = (problem.actual_load if app.load == "actual" else problem.planned_load)[index]
    if app.arrivals.kind == "trace":
        sent = Counter()
        for _, source in traces[app.name]:
            sent[problem.nodes.names.index(source)] += 1 / app.arrivals.period
    flows = []
    for flow in AppPlan(problem, plan, index).flows:
        share = flow.rate / problem.planned_load[index, flow.source]
        flows.append(flow._replace(rate=float(share * sent[flow.source] * app.multiplier)))
    return flows


def estimates(simulator, batches, batch_length):
    """What `simulate_plan` returns, from the tally of each batch."""

    def mean(metric, subject, per=None):
        bottoms = [tally[per, subject] if per else batch_length for tally in batches]
        return ratio([tally[metric, subject] for tally in batches], bottoms)

    names = simulator.scenario.problem.nodes.names
    values = {}
    for app in simulator.network.apps:
        if not simulator.router.plans[app.index].flows:
            continue
        on_time = mean("on_time", app, per="sent")
        if simulator.with_failures:
            values["served", app.name] = mean("served", app, per="sent")
            values["on_time", app.name] = on_time
        else:
            values["response_time", app.name] = mean("time_taken", app, per="sent")
            values["miss_ratio", app.name] = Estimate(1 - on_time.value, on_time.error)
    for replica in simulator.replicas.values():
        for metric in ("busy", "throughput"):
            values[metric, replica.app.name, names[replica.node]] = mean(metric, replica)
    for (here, there), link in simulator.links.items():
        if link.bandwidth < math.inf:
            values["utilisation", names[here], names[there]] = mean("utilisation", link)
        if link.waits >= FEWEST_WAITS:
            values["waiting", names[here], names[there]] = mean("waited", link, per="messages")
    return values
