"""A schedule, followed from empty queues, with errors from independent replications."""

import itertools
import math
import random
from collections import defaultdict

from tests.support.reference.clock import ratio
from tests.support.reference.plans import AppPlan, Flow, Handover
from tests.support.reference.routing import Network
from tests.support.reference.simulator import Simulator
from tests.support.reference.traffic import random_sendings

COUNTS = ("sent", "served", "on_time", "time_taken")


class Timetable:
    """All that a schedule does not leave to chance: loads, handovers, migrations and cost.

    Prices come from the scenario's `tables`. `series` has the rows `(time, value)` of the load
    file, by the name of an app or a node.
    """

    def __init__(self, scenario, schedule, tables, series):
        self.scenario = scenario
        self.problem = scenario.problem
        self.network = Network(scenario)
        self.prices = tables["network"]["nodes"]
        self.end = scenario.dynamics.duration
        self.borders = [slot * scenario.dynamics.slot for slot in range(len(schedule))] + [self.end]
        self.spans = list(itertools.pairwise(self.borders))
        self.loads = []
        self.handovers = []
        self.migrations = [0] * len(schedule)
        self.paid = [0.0] * len(schedule)
        for app in self.network.apps:
            self.loads.append([self.load(app, start, end, series) for start, end in self.spans])
            self.follow(app, [AppPlan(self.problem, plan, app.index) for plan in schedule])

    def load(self, app, start, end, series):
        """An app's mean requests per ms from each node."""
        peak_loads = self.problem.apps.users[app.index] * self.problem.apps.rate[app.index]
        loads = []
        for node, peak_load in zip(self.problem.nodes.names, peak_loads.tolist(), strict=True):
            rows = sorted(series.get(node) or series.get(app.name) or [(0, 1)])
            area = 0.0
            for (time, value), (until, _) in itertools.pairwise([*rows, (math.inf, 0)]):
                area += value * max(0, min(until, end) - max(time, start))
            peak = max(value for time, value in rows if time < self.end)
            loads.append(peak_load * area / (end - start) / peak)
        return loads

    def cost(self, holds):
        """What replicas cost that hold these resources, by node."""
        total = 0.0
        for node, amounts in holds.items():
            total += self.prices[node]["replica_cost"]
            for resource, amount in zip(self.problem.resources, amounts, strict=True):
                total += self.prices[node]["unit_cost"][resource] * amount
        return total

    def follow(self, app, plans):
        """Add an app's handovers, migrations and cost, given its plan for each slot."""
        options = self.scenario.dynamics
        disk = self.problem.resources.index("disk")
        current = plans[0]
        ready = dict.fromkeys(current.holds, 0.0)
        for slot, (wanted, (start, end)) in enumerate(zip(plans, self.spans, strict=True)):
            # A replica that this very slot retires can still be copied.
            copies = [node for node, time in ready.items() if time <= start] + [self.problem.cloud]
            for node in wanted.holds.keys() - ready.keys():
                way = min(self.network.routes(app, source)[node] for source in copies)
                copying = wanted.holds[node][disk] / way.least_bandwidth
                ready[node] = start + options.startup + copying
                self.migrations[slot] += 1
            all_ready = max(ready[node] for node in wanted.holds)
            switch = min(max(start, all_ready), end) if options.handover == "warm" else start
            self.paid[slot] += (switch - start) * self.cost(wanted.holds | current.holds)
            self.paid[slot] += (end - switch) * self.cost(wanted.holds)
            if all_ready <= end or switch < end:
                current = wanted
                self.handovers.append(Handover(switch, app.index, wanted, dict(ready)))
            ready = {node: ready[node] for node in current.holds | wanted.holds}

    def periods(self, app):
        """Each slot's start, end and flows. The last slot's load goes on long after the end."""
        periods = []
        for (start, end), loads in zip(self.spans, self.loads[app.index], strict=True):
            flows = [Flow(app.index, node, None, load) for node, load in enumerate(loads)]
            periods.append((start, end, flows))
        return [*periods, (self.end, 10 * self.end, flows)]


def simulate_schedule(timetable, *, failures, replications, seed=0):
    """Estimates by `(metric, "slot", index)` and `(metric, "app", name)`.

    `requests` are those of one replication.
    """
    rng = random.Random(seed)
    network = timetable.network
    periods = {app: timetable.periods(app) for app in network.apps}
    totals = defaultdict(lambda: defaultdict(lambda: [0.0] * replications))
    for run in range(replications):
        simulator = Simulator(timetable.scenario, network, timetable.borders, rng, failures)
        senders = [random_sendings(rng, app, periods[app], has_warm_up=False) for app in periods]
        for slot, tally in enumerate(simulator.run(timetable.handovers, senders)):
            for app, count in itertools.product(network.apps, COUNTS):
                totals["app", app.name][count][run] += tally[count, app]
                totals["slot", slot][count][run] += tally[count, app]
    values = {}
    for group, sums in totals.items():
        values["requests", *group] = ratio(sums["sent"], [1] * replications)
        if any(sums["served"]):
            values["response_time", *group] = ratio(sums["time_taken"], sums["served"])
            values["on_time", *group] = ratio(sums["on_time"], sums["sent"])
            if failures:
                values["served", *group] = ratio(sums["served"], sums["sent"])
    return values
