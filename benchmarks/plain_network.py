"""The baselines with links: a plan in plain SimPy and in Ciw, and one queue in Cimba."""

import random
from itertools import pairwise

import ciw
import networkx as nx
import numpy as np
import simpy

from edgesim.model.allocation import service_rates
from edgesim.model.problem import hop_delays


def flows_of(problem, plan):
    """Each flow's rate, replica and hops. A hop is a direction, a transmission and a delay."""
    link_of = {frozenset(ends): k for k, ends in enumerate(problem.links.tolist())}
    columns = plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate
    for app, source, target, rate in zip(*(column.tolist() for column in columns), strict=True):
        graph, weights = nx.Graph(), hop_delays(problem)[app].tolist()
        graph.add_weighted_edges_from((*ends, weights[k]) for ends, k in link_of.items())
        hops = []
        for direction in pairwise(nx.shortest_path(graph, source, target, "weight")):
            k = link_of[frozenset(direction)]
            transmission = problem.apps.request_size[app] / problem.bandwidth[k]
            hops.append((direction, float(transmission), float(problem.apps.link_delay[app, k])))
        yield rate, (app, target), hops


def in_simpy(problem, plan, duration):
    """A `Resource` for each link and replica, and a process for each request. Returns a count."""
    env, rng, rates = simpy.Environment(), random.Random(1), service_rates(problem, plan)
    resources, responses = {}, []

    def request(server, speed, hops):
        began = env.now
        for link, transmission, delay in hops:
            with link.request() as turn:
                yield turn
                yield env.timeout(transmission)
            yield env.timeout(delay)
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(speed))
        responses.append(env.now - began)

    def flow(rate, replica, hops):
        server = resources.setdefault(("replica", replica), simpy.Resource(env))
        links = [(resources.setdefault(d, simpy.Resource(env)), *times) for d, *times in hops]
        while env.now < duration:
            yield env.timeout(rng.expovariate(rate))
            env.process(request(server, float(rates[replica]), links))

    for each in flows_of(problem, plan):
        env.process(flow(*each))
    env.run()
    return len(responses)


def ciw_network(problem, plan):
    """Two nodes for each link and one for each replica. Each app is a class of customers."""
    flows, rates, number = list(flows_of(problem, plan)), service_rates(problem, plan), {}
    times, routes, loads = {}, {}, {}
    for rate, replica, hops in flows:
        stops = {}
        for direction, transmission, delay in hops:
            stops["link", direction] = ciw.dists.Deterministic(transmission)
            stops["wire", direction] = ciw.dists.Deterministic(delay)
        stops["replica", replica] = ciw.dists.Exponential(float(rates[replica]))
        route, name = [number.setdefault(key, len(number) + 2) for key in stops], str(replica[0])
        times.setdefault(name, {}).update(zip(route, stops.values(), strict=True))
        routes.setdefault(name, []).append(route)
        loads.setdefault(name, []).append(rate)
    nodes, instant = range(1, len(number) + 2), ciw.dists.Deterministic(0)

    def routing(name):
        return ciw.routing.ProcessBased(
            lambda *_: list(random.choices(routes[name], loads[name])[0])
        )

    return ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Exponential(sum(own)), *[None] * len(number)]
            for name, own in loads.items()
        },
        service_distributions={
            name: [own.get(k, instant) for k in nodes] for name, own in times.items()
        },
        number_of_servers=[np.inf, *(np.inf if kind == "wire" else 1 for kind, _ in number)],
        routing={name: routing(name) for name in routes},
    )


def in_ciw(network, requests):
    """Only until that many are sent, which flatters it: every event visits all its nodes."""
    ciw.Simulation(network).simulate_until_max_customers(requests, method="Arrive")
    return requests
