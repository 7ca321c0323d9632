"""What a plan gives one app, and from when it holds."""

from typing import NamedTuple


class Flow(NamedTuple):
    """An app's requests per ms from a station. Without a target, the plan in force chooses one."""

    app: int
    source: int
    target: int | None
    rate: float


class AppPlan:
    """One app's flows, and by node its replicas' loads and the resources they hold, CPU first."""

    def __init__(self, problem, plan, app):
        self.flows = [
            Flow(app, int(plan.flow_source[k]), int(plan.flow_target[k]), float(rate))
            for k, rate in enumerate(plan.flow_rate)
            if plan.flow_app[k] == app
        ]
        self.loads = {}
        self.holds = {}
        for node in plan.replicas[app].nonzero()[0].tolist():
            self.loads[node] = float(plan.load[app, node])
            self.holds[node] = problem.apps.demand.at(app, self.loads[node]).tolist()
            self.holds[node][0] += float(plan.headroom[app, node])


class Handover(NamedTuple):
    """The moment from which an app follows a plan, whose replicas are `ready` at these times."""

    time: float
    app: int
    plan: AppPlan
    ready: dict
