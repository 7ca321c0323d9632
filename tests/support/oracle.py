"""Algorithm 1 and the three objectives, line by line as the paper has them, in plain Python.

It shares no code with the compiled decoder, and is what that is tested against.
"""

import math
from collections import Counter


class Oracle:
    def __init__(self, problem):
        self.problem = problem
        self.apps, self.nodes = range(len(problem.apps)), range(len(problem.nodes))
        self.resources = range(len(problem.resources))
        self.d_net = problem.network_delay.tolist()
        self.capacity = problem.nodes.capacity.tolist()
        self.demand = problem.apps.demand.segments.tolist()
        self.prices = problem.nodes.resource_cost.segments.tolist()
        self.work = problem.apps.work.tolist()
        self.requests = [
            (a, u) for a in self.apps for u in self.nodes for _ in range(problem.load_steps[a, u])
        ]

    def h(self, a, r, requests):
        return piecewise(self.demand[a][r], requests * self.problem.load_step)

    def spare_rate(self, a, requests):
        """μ - λ, or 0 if the queue is unstable."""
        mu, load = self.h(a, 0, requests) / self.work[a], requests * self.problem.load_step
        return mu - load if mu > load * (1 + 1e-9) else 0

    def decode(self, chromosome):
        """δ by (app, source, target), in load steps; None if some request finds no place."""
        apps, nodes, cloud = len(self.apps), len(self.nodes), self.problem.cloud
        keys = chromosome.tolist()
        delta, load = Counter(), [Counter() for _ in self.nodes]
        d = [[row.copy() for row in table] for table in self.d_net]
        i, s, e = keys[:apps], keys[apps : apps + apps * nodes], keys[apps + apps * nodes :]

        selected = []
        for a in self.apps:
            n = min(nodes, math.ceil(i[a] * self.problem.apps.max_replicas[a]))
            highest = sorted(self.nodes, key=lambda v, a=a: -s[a * nodes + v])[:n]
            selected.append({*highest, cloud})

        for q in sorted(range(len(e)), key=lambda q: -e[q]):
            a, u = self.requests[q]
            for v in sorted(selected[a], key=lambda v, d=d[a][u]: (round(d[v] * 1e9), v)):
                if self.respects_constraints(a, v, load[v]):
                    delta[a, u, v] += 1
                    load[v][a] += 1
                    d[a][u][v] = self.d_net[a][u][v] + 1 / self.spare_rate(a, load[v][a])
                    break
            else:
                return None
        return self.within_replica_limits(delta, load)

    def respects_constraints(self, a, v, hosted):
        after = {**hosted, a: hosted[a] + 1}
        return self.spare_rate(a, after[a]) > 0 and all(
            sum(self.h(b, r, n) for b, n in after.items()) <= self.capacity[v][r] * (1 + 1e-9)
            for r in self.resources
        )

    def within_replica_limits(self, delta, load):
        cloud = self.problem.cloud
        for a in self.apps:
            while len(hosts := [v for v in self.nodes if load[v][a]]) > self.limit(a):
                lightest = min((load[v][a], v) for v in hosts if v != cloud)[1]
                load[cloud][a] += load[lightest].pop(a)
                for u in self.nodes:
                    delta[a, u, cloud] += delta.pop((a, u, lightest), 0)
                if not self.spare_rate(a, load[cloud][a]):
                    return None
        return +delta

    def limit(self, a):
        return self.problem.apps.max_replicas[a]

    def score(self, delta):
        """f_dv, f_cost and f_fail."""
        problem, load = self.problem, Counter()
        for (a, _, v), count in delta.items():
            load[a, v] += count
        violations = [
            self.d_net[a][u][v] + 1 / self.spare_rate(a, load[a, v]) - problem.apps.deadline[a]
            for a, u, v in delta
        ]
        cost = failure = 0
        for a in self.apps:
            hosts = [v for v in self.nodes if load[a, v]] or [problem.cloud]
            for v in hosts:
                cost += problem.nodes.replica_cost[v] + sum(
                    piecewise(self.prices[v][r], self.h(a, r, load[a, v])) for r in self.resources
                )
            failure += math.prod(
                1 - problem.nodes.availability[v] * problem.apps.availability[a] for v in hosts
            )
        return max([0, *violations]), cost, failure / len(self.apps)


def piecewise(segments, x):
    for start, value, slope in reversed(segments):
        if start <= x:
            return value + slope * (x - start)
    raise ValueError(x)
