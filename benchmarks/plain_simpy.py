"""The baseline: a plan in SimPy as one first writes it, a process and a Resource request each."""

import random
from itertools import pairwise

import networkx as nx
import numpy as np
import simpy

from edgesim.model.allocation import service_rates
from edgesim.simulation.failures.timeline import time_to_failure


class Part:
    """A node or a replica's software, which fails at random if it has an `mttr`."""

    def __init__(self, env, availability, mttr, rng):
        self.is_up, self.failures = mttr is None or rng.random() < availability, 0
        if mttr is not None and availability < 1:
            env.process(self.live(env, time_to_failure(availability, mttr), mttr, rng))

    def live(self, env, uptime, mttr, rng):
        while True:
            yield env.timeout(rng.expovariate(1 / (uptime if self.is_up else mttr)))
            self.failures += self.is_up
            self.is_up = not self.is_up


class Replica:
    def __init__(self, env, rate, node, software):
        self.server, self.rate = simpy.Resource(env), rate
        self.node, self.software = node, software

    def is_up(self):
        return self.node.is_up and self.software.is_up

    def failures(self):
        return self.node.failures + self.software.failures


def simulate(problem, plan, duration, mttr=None):
    """Returns the number of requests sent, and the response times of those served."""
    env, rng, rates = simpy.Environment(), random.Random(1), service_rates(problem, plan)
    nodes = [Part(env, share, mttr, rng) for share in problem.nodes.availability.tolist()]
    replicas = {
        (a, v): Replica(
            env, float(rates[a, v]), nodes[v], Part(env, problem.apps.availability[a], mttr, rng)
        )
        for a, v in np.argwhere(plan.replicas).tolist()
    }
    sent, responses = 0, []

    def request(replica, hops):
        began = env.now
        for delay in hops:
            yield env.timeout(delay)
        if replica.is_up():
            failures = replica.failures()
            with replica.server.request() as turn:
                yield turn
                if replica.failures() == failures:
                    yield env.timeout(rng.expovariate(replica.rate))
            if replica.failures() == failures:
                responses.append(env.now - began)

    def flow(app, source, planned, rate):
        nonlocal sent
        graph = nx.Graph()
        delays = zip(problem.links.tolist(), problem.apps.link_delay[app].tolist(), strict=True)
        graph.add_weighted_edges_from((*ends, delay) for ends, delay in delays)
        lengths, paths = nx.single_source_dijkstra(graph, source)
        hosts = sorted(np.flatnonzero(plan.replicas[app]).tolist(), key=lengths.get)
        ways = [
            (replicas[app, v], [graph.edges[link]["weight"] for link in pairwise(paths[v])])
            for v in (planned, *hosts)
        ]
        while True:
            yield env.timeout(rng.expovariate(rate))
            if env.now >= duration:
                return
            sent += 1
            env.process(request(*next((way for way in ways if way[0].is_up()), ways[0])))

    columns = plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate
    for row in zip(*(column.tolist() for column in columns), strict=True):
        env.process(flow(*row))
    env.run(until=duration + 100)
    return sent, responses
