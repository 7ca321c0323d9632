"""Small networks that share something, and queueing theory's answers for them."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import edgesim

INSTANT = 1e-6
"""MI per request: so little that the time at the replica does not count."""


def app(name, load, deadline=50.0, work=1.0, spare=1.0, users="a", **more):
    """It sends `load` per ms, and its replicas serve `spare` per ms more than they get."""
    demand = {"cpu": {"per_load": work, "base": spare * work}}
    table = {"name": name, "deadline": deadline, "rate": load, "work": work, "demand": demand}
    return table | {"users": {users: 1}} | more


def network(apps, flows, cpu=1000, delay=0.0, **settings):
    """A line from `a` over `b` and `c` to the cloud. `flows` are (app, target, load).

    Its links carry 1 kB per ms. A double underscore in a setting stands for a dot.
    """
    names = ["a", "b", "c", "cloud"]
    document = {
        "model": {"load_step": 0.005},
        "tiers": {"bs": {"capacity": {"cpu": cpu}}},
        "network": {
            "nodes": [{"name": n, "tier": "cloud" if n == "cloud" else "bs"} for n in names],
            "links": [{"ends": names[k : k + 2], "delay": delay} for k in range(3)],
            "bandwidth": "8 Mb/s",
        },
        "apps": apps,
        "failures": {"enabled": False},
    }
    scenario = edgesim.load(document, {k.replace("__", "."): v for k, v in settings.items()})
    source = {each["name"]: next(iter(each["users"])) for each in apps}
    rows = [(name, source[name], target, load) for name, target, load in flows]
    return scenario, edgesim.Plan.from_flows(scenario.problem, rows)


def busy_link(utilisation=0.9, **settings):
    """Messages of 0.1 ms and of 1 ms on one link. Returns the mean waiting too."""
    small, large = 2 * utilisation, 0.8 * utilisation
    apps = [
        app("small", small, 5.0, INSTANT, 1 / INSTANT, request_size="100 B"),
        app("large", large, 50.0, INSTANT, 1 / INSTANT, request_size="1 kB"),
    ]
    case = network(apps, [("small", "b", small), ("large", "b", large)], **settings)
    return *case, (small * 0.1**2 + large) / 2 / (1 - utilisation)


def busy_cpu(utilisation=0.9, **settings):
    """Two apps with equal work on a CPU that serves 1 per ms. Returns their joint mean time too."""
    first, second = utilisation / 3, 2 * utilisation / 3
    spare = (1 - utilisation) / 4
    apps = [app("urgent", first, 20.0, spare=spare), app("patient", second, 60.0, spare=spare)]
    case = network(apps, [("urgent", "a", first), ("patient", "a", second)], cpu=1, **settings)
    return *case, 1 / (1 - utilisation)


def erlang_time(load, rate, cores):
    """In an M/M/c queue whose servers have `rate` together, by summing its states."""
    offered = load * cores / rate
    full = offered**cores / math.factorial(cores) / (1 - load / rate)
    waits = full / (full + sum(offered**n / math.factorial(n) for n in range(cores)))
    return cores / rate + waits / (rate - load)


def shortest_queue_time(load, rate, size=60):
    """With two servers that each have `rate`, from the Markov chain of their two lengths."""
    rates = sparse.lil_matrix((size**2, size**2))
    for one, other in np.ndindex(size, size):
        here, to_first = one * size + other, 0.5 if one == other else float(one < other)
        for step, is_possible, speed in [
            (size, one < size - 1, load * to_first),
            (1, other < size - 1, load * (1 - to_first)),
            (-size, one > 0, rate),
            (-1, other > 0, rate),
        ]:
            if is_possible:
                rates[here, here + step] += speed
                rates[here, here] -= speed
    balance = rates.T.tolil()
    balance[0] = 1
    shares = spsolve(balance.tocsc(), np.eye(1, size**2)[0])
    return shares @ np.add(*np.divmod(np.arange(size**2), size)) / load


def link_waiting(findings):
    return findings.longest_steady.links[0].waiting


def class_response_time(findings):
    return findings.longest_steady.classes["default"].response_time
