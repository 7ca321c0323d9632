"""What the comparisons with the reference simulator share: seeds, random cases and look-ups."""

import itertools
import os
from dataclasses import replace

import numpy as np

import edgesim

IDLE_SERVICE = {"services.idle.delay": 1}
"""Nothing calls it, so it changes no result. But the engines for services then run the case."""


def seeds_and_effort(prefix, default_seeds):
    """The cases to run, and a factor on the length of both simulators' runs."""
    first, end = os.environ.get(f"{prefix}_SEEDS", default_seeds).split(":")
    return range(int(first), int(end)), float(os.environ.get(f"{prefix}_EFFORT", "1"))


def random_tree(rng):
    """The names of two to four stations and the cloud, and pairs that just connect them."""
    names = [*(f"bs{k}" for k in range(rng.randint(2, 4))), "cloud"]
    return names, [(rng.choice(names[:k]), names[k]) for k in range(1, len(names))]


def random_shortcuts(rng, names, tree, fewest, most):
    """Some pairs that the tree does not have, as far as there are any."""
    others = [pair for pair in itertools.combinations(names, 2) if pair not in tree]
    return rng.sample(others, min(len(others), rng.randint(fewest, most)))


def random_links(rng, pairs, shortest, longest):
    """Links whose delays all differ, as the manual does not say how routes' ties are broken."""
    return [{"ends": list(pair), "delay": rng.uniform(shortest, longest)} for pair in pairs]


def random_traffic(rng, shortest_burst, longest_burst):
    """An app's arrivals, law of work and jitter."""
    on = rng.uniform(shortest_burst, longest_burst)
    gamma = {"kind": "gamma", "cv": rng.uniform(0.3, 1.5)}
    bursts = {"kind": "bursty", "on": on, "off": on * rng.uniform(0.5, 1.5)}
    return {
        "arrivals": rng.choice(["poisson", "poisson", bursts]),
        "service": rng.choice(["exponential", "deterministic", gamma]),
        "jitter": rng.choice([0, 0, rng.uniform(0.3, 1)]),
    }


def random_servers(rng):
    """How an app's replicas serve their requests."""
    return {
        "cores": rng.choice([1, 1, 2, 3]),
        "discipline": rng.choice(["fifo", "processor_sharing"]),
    }


def comparison_of(phase, metric, *names):
    """The product's comparison for an app, a replica or a link, or None if it has none."""
    if len(names) == 1:
        return getattr(phase.apps[names[0]], metric)
    if metric in ("busy", "throughput"):
        records = {(replica.app, replica.node): replica for replica in phase.replicas}
    else:
        records = {(link.source, link.target): link for link in phase.links}
    return getattr(records.get(names), metric, None)


def with_idle_service(plan):
    """The plan for a scenario with `IDLE_SERVICE`, which goes on the cloud, the last node."""
    replicas = np.vstack([plan.replicas, np.zeros_like(plan.replicas[0])])
    replicas[-1, -1] = True
    flows = plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate
    headroom = np.pad(plan.headroom, [(0, 1), (0, 0)])
    return replace(edgesim.Plan.from_arrays(replicas, *flows), headroom=headroom)


def without_idle_service(plan):
    flows = plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate
    return replace(
        edgesim.Plan.from_arrays(plan.replicas[:-1], *flows), headroom=plan.headroom[:-1]
    )


def drop_what_services_refuse(tables):
    """Take those options out of a case's tables."""
    for key in ("cpu_sharing", "link_scheduling"):
        tables["simulation"].pop(key, None)
    for traffic in tables["simulation"]["apps"].values():
        traffic.pop("discipline", None)
    tables["failures"].pop("elastic", None)
