"""Small systems whose parts fail, with their answers by a Markov chain and by enumeration."""

import itertools

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

import edgesim
from edgesim import Plan
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.analytic.objectives import cost

HOP = 1e-7
"""In ms: a delay that orders the backups, and is too short to matter otherwise."""
SITES = ("a", "b", "c")


def row_of_sites(loads, cores, up, software=1.0, work=1.0, deadline=8.0, **failures):
    """Sites in a row, each with a replica for its own users. Returns the scenario and that plan."""
    sites = SITES[: len(loads)]
    nodes = [{"name": name, "availability": each} for name, each in zip(sites, up, strict=True)]
    path = itertools.pairwise([*sites, "cloud"])
    # Each link is longer than the one before, so no two backups tie.
    links = [{"ends": list(ends), "delay": HOP * (1 + k / 2)} for k, ends in enumerate(path)]
    app = {"name": "app", "rate": 0.01, "work": f"{work} ms", "deadline": deadline, "cores": cores}
    app["users"] = {name: round(100 * load) for name, load in zip(sites, loads, strict=True)}
    document = {
        "model": {"load_step": 0.01},
        "tiers": {"bs": {"capacity": {"cpu": "2000 cores"}}},
        "network": {"nodes": [*nodes, {"name": "cloud", "tier": "cloud"}], "links": links},
        "apps": [app | {"availability": software}],
        "failures": failures,
    }
    scenario = edgesim.load(document)
    flows = [("app", name, name, load) for name, load in zip(sites, loads, strict=True)]
    return scenario, Plan.from_flows(scenario.problem, flows)


def by_markov_chain(loads, cores, up, software, mttr, deadline, longest, fails_over=True):
    """By site of `row_of_sites`: the shares served and on time, for exponential work of 1 ms.

    Each replica's chain has the state of every part, and its own queue's length up to `longest`.
    """
    sites = range(len(loads))
    parts = [(site, share) for site in sites for share in (up[site], software) if share < 1]
    states = list(itertools.product((True, False), repeat=len(parts)))
    place = np.cumsum([0, 1, 1.5])

    def is_up(state, site):
        return all(ok for ok, (owner, _) in zip(state, parts, strict=True) if owner == site)

    def target(state, source):
        order = sorted(sites, key=lambda site: abs(place[site] - place[source]))
        return next((v for v in order[: None if fails_over else 1] if is_up(state, v)), None)

    shares = np.zeros((2, len(loads)))
    for replica in sites:
        comes = np.array([[target(state, u) == replica for u in sites] for state in states])
        is_live = [is_up(state, replica) for state in states]
        chances = _stationary(states, parts, mttr, is_live, comes @ loads, cores, longest)
        failing = sum((1 - share) / share / mttr for owner, share in parts if owner == replica)
        for row, time in enumerate((None, deadline)):
            shares[row] += (chances[:, :-1] @ _done(cores, longest, failing, time)) @ comes
    return shares


def _stationary(states, parts, mttr, is_live, load, cores, longest):
    """By the parts' state and the queue's length."""
    lengths = longest + 1
    index = {state: k * lengths for k, state in enumerate(states)}
    rates = sparse.lil_array((len(states) * lengths,) * 2)
    for (k, state), n in itertools.product(enumerate(states), range(lengths)):
        here = k * lengths + n
        if n < longest:
            rates[here, here + 1] = load[k]
        if n:
            rates[here, here - 1] = min(n, cores)
        for part, (_, share) in enumerate(parts):
            other = index[(*state[:part], not state[part], *state[part + 1 :])]
            rate = (1 - share) / share / mttr if state[part] else 1 / mttr
            rates[here, other + (n if is_live[other // lengths] else 0)] += rate
    balance = (rates - sparse.diags_array(rates.sum(axis=1))).T.tocsc()
    chances = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return (chances / chances.sum()).reshape(len(states), lengths)


def _done(cores, longest, failing, time):
    """By the number that a request finds: its chance to be served, within any `time`."""
    stages = max(longest - cores, 0) + 1  # its own service, and each place in the line
    rates = np.where(np.arange(stages), cores, 1.0)
    generator = np.diag(-rates - failing) + np.diag(rates[1:], -1)
    ever = linalg.solve(-generator, np.eye(stages)[0])
    done = ever if time is None else ever - linalg.expm(generator * time) @ ever
    return done[(np.arange(longest) - cores + 1).clip(0)]


def drawn_for_a_target(seed):
    """Two stations and a core with a few cores each, and one app that must be 99% on time."""
    rng = np.random.default_rng(seed)
    nodes = [
        {
            "name": name,
            "availability": float(rng.choice([0.95, 0.98, 0.995])),
            "capacity": {"cpu": "8 cores"},
            "replica_cost": rng.uniform(0.5, 2),
            "unit_cost": {"cpu": rng.uniform(0.5, 2)},
        }
        for name in SITES
    ]
    ends = [["a", "b"], ["b", "c"], ["a", "c"]]
    links = [{"ends": pair, "delay": rng.uniform(1, 4)} for pair in ends]
    app = {"name": "app", "rate": 0.5, "work": "2 ms", "nodes": list(SITES)}
    app |= {"deadline": rng.uniform(13, 20), "users": {"a": int(rng.integers(1, 3)), "b": 1}}
    document = {
        "seed": seed,
        "model": {"load_step": 0.5},
        "network": {
            "nodes": [*nodes, {"name": "cloud", "tier": "cloud"}],
            "links": [*links, {"ends": ["c", "cloud"], "delay": 50}],
        },
        "apps": [app],
        "placement": {"algorithm": "hybrid", "on_time": 0.99},
    }
    return edgesim.load(document)


def least_cost_on_target(problem):
    """The least cost of such a case, by trying every split of the load with any whole cores."""
    steps = problem.load_steps[0]
    sources = np.flatnonzero(steps).tolist()
    splits = [itertools.combinations_with_replacement(range(3), steps[u]) for u in sources]
    plans = []
    for choice in itertools.product(*splits):
        pairs = zip(sources, choice, strict=True)
        flows = [(0, u, v, problem.load_step) for u, split in pairs for v in split]
        # A step keeps one core busy, so a replica needs one more than it has steps.
        least = np.bincount([flow[2] for flow in flows], minlength=3) + 1
        options = [[*([0] if n == 1 else []), *range(n, 9)] for n in least]
        for cores in itertools.product(*options):
            hosts = np.flatnonzero(cores).tolist()
            more = [(0, v, cores[v] - least[v] if least[v] > 1 else cores[v] - 1e-6) for v in hosts]
            plans.append(Plan.from_flows(problem, flows, [(0, v) for v in hosts], more))
    plans.sort(key=lambda plan: cost(problem, plan))
    on_target = (plan for plan in plans if on_time_by_app(problem, plan)[0] >= 0.99)
    return cost(problem, next(on_target))
