"""Apps of several services: the event loop's speed and memory, placement, and accuracy.

python -m benchmarks.services [speed] [memory] [placement] [coverage] [accuracy]
"""

import random
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import simpy

import edgesim
from benchmarks.common import command_line, print_table, timed
from tests.support.calls import EXACT, app_of, core, coverage_of, plan_on, scenario_of, steady_of

RATE = 0.25
LINK = 0.5
WORK = dict(zip("abcdefghij", [1, 2, 1, 0.5, 2.5, 1, 2, 1.5, 1, 3], strict=True))
CALLS = {
    "a": [["b"], ["c", "d"], ["e"]],
    "b": [["f"], ["f"]],
    "c": [["g", "h"]],
    "e": [["i"], ["j"]],
}
"""Ten services in a tree. Those in one list are called at once."""


def plain_simpy(duration, hop):
    """The graph as one would write it by hand. Returns the requests and their mean time."""
    env = simpy.Environment()
    rng = random.Random(1)
    servers = {name: simpy.Resource(env) for name in WORK}
    times = []

    def visit(name, link):
        if link:
            yield env.timeout(link)
        with servers[name].request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / WORK[name]))
        for step in CALLS.get(name, ()):
            yield env.all_of([env.process(visit(callee, hop)) for callee in step])
        if link:
            yield env.timeout(link)

    def request():
        sent = env.now
        yield env.process(visit("a", LINK))
        times.append(env.now - sent)

    def users():
        while True:
            yield env.timeout(rng.expovariate(RATE))
            env.process(request())

    env.process(users())
    env.run(duration)
    return len(times), np.mean(times)


def event_loop(duration, hop=0.0):
    """The same through `edgesim.simulate` on one core, with all its statistics."""
    services = {name: core(work, *CALLS.get(name, ())) for name, work in WORK.items()}
    overrides = {"simulation.duration": duration / 2, "simulation.replications": 2}
    overrides["network.links.0.delay"] = LINK
    scenario = scenario_of(services, [app_of(["a"], RATE)], overrides)
    second_level = [callee for step in CALLS["a"] for callee in step] if hop else []
    plan = plan_on(scenario, **{name: ["a"] for name in second_level})
    app = edgesim.simulate(scenario, plan, jobs=1).steady["fast"].groups.apps["app"]
    return app.requests, app.estimates["response_time"].value


def speed():
    event_loop(1000)
    rows = []
    for layout, hop in [("All on one node", 0.0), ("Every call crosses a link", LINK)] * 2:
        plain_seconds, (plain_requests, plain_mean) = timed(plain_simpy, 80_000, hop)
        seconds, (requests, mean) = timed(event_loop, 12_000_000, hop)
        paces = plain_requests / plain_seconds, requests / seconds
        figures = [*(f"{pace:,.0f}" for pace in paces), f"{paces[1] / paces[0]:.0f}"]
        rows.append([layout, *figures, f"{plain_mean:.1f}", f"{mean:.1f}"])
    header = ["Layout", "SimPy (requests/s)", "Event loop", "Ratio", "SimPy's mean", "The loop's"]
    print_table(header, rows)


def peak_memory(duration):
    requests, _ = event_loop(duration)
    return f"{requests:,}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f}"


def memory():
    rows = []
    for duration in (1e6, 1e7, 1e8):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(peak_memory, duration).result())
    print_table(["Requests", "Peak MB"], rows)


def large_case(seed):
    """100 services of 20 apps on a grid of 100 stations. Every fourth app shares one."""
    rng = np.random.default_rng(seed)
    services = {}
    apps = []
    for app in range(20):
        names = [f"s{app}_{k}" for k in range(5)]
        services |= {name: {"work": f"{rng.uniform(1, 5):.2f} ms", "calls": []} for name in names}
        for k, name in enumerate(names[1:], start=1):
            call = {"to": name, "count": int(rng.choice([1, 1, 3]))}
            services[names[rng.integers(max(k - 2, 0))] if k > 2 else names[0]]["calls"].append(
                call
            )
        if app % 4 == 3:
            services[names[0]]["calls"].append(f"s{app - 1}_4")
        stations = rng.choice(100, 15, replace=False)
        users = {f"bs{station}": int(rng.integers(5, 30)) for station in stations}
        delays = {"bs-bs": 1, "bs-core": 5, "core-cloud": 25}
        keys = {"rate": "0.4/s", "users": users, "link_delay": delays, "deadline_percentile": 0.99}
        apps.append(
            {"name": f"app{app}", "deadline": int(rng.integers(90, 180)), "calls": names[:1]} | keys
        )
    tiers = {"bs": {"capacity": {"cpu": "8 cores"}}, "core": {"capacity": {"cpu": "24 cores"}}}
    tables = {
        "seed": seed,
        "network": {"rows": 10, "columns": 10},
        "tiers": tiers,
        "services": services,
        "apps": apps,
    }
    return edgesim.load(tables, {"placement.objectives": ["deadline_violation", "cost"]})


def placement():
    edgesim.place(scenario_of({"db": {"work": "1 ms"}}, [app_of(["db"], 0.5)]), "hybrid")
    rows = []
    for seed in (1, 2):
        scenario = large_case(seed)
        for algorithm in ("cloud", "cluster_dl", "mohga", "hybrid"):
            seconds, results = timed(edgesim.place, scenario, algorithm)
            scores = results.findings.placement.objectives
            rows.append(
                [
                    seed,
                    algorithm,
                    f"{seconds:.0f}",
                    f"{scores['deadline_violation']:.2f}",
                    f"{scores['cost']:.2f}",
                ]
            )
    print_table(["Seed", "Algorithm", "Seconds", "Violation (ms)", "Cost"], rows)


def coverage():
    rows = ([name, coverage_of(case, 100)] for name, case in EXACT.items())
    print_table(["Case", "Seeds of 100 whose interval holds the truth"], rows)


def errors_of(cores, busy, count, parallel, others):
    load = busy * cores
    apps = [
        app_of([{"to": "db", "count": count, "parallel": parallel}], load * (1 - others) / count)
    ]
    apps += [app_of(["db"], load * others, "other")] if others else []
    budget = {"simulation.duration": 3e5 / load, "simulation.fast_budget": 10**9}
    app = steady_of(scenario_of({"db": core(1, cores=cores)}, apps, budget)).apps["app"]
    return [each.predicted / each.simulated - 1 for each in (app.response_time, app.p99)]


def accuracy():
    """Repeated calls to one replica, alone or with 80% of its load from other apps."""
    rows = []
    for count, parallel in ((2, 1), (10, 1), (10, 3), (10, 10)):
        for others in (0, 0.8):
            errors = [
                errors_of(cores, busy, count, parallel, others)
                for cores in (1, 4, 16)
                for busy in (0.5, 0.8)
            ]
            spans = (f"{min(each):+.0%} to {max(each):+.0%}" for each in zip(*errors, strict=True))
            rows.append([count, parallel, f"{others:.0%}", *spans])
    print_table(["Calls", "At once", "Others' load", "Error of the mean", "Of the p99"], rows)


PARTS = {part.__name__: part for part in (speed, memory, placement, coverage, accuracy)}

if __name__ == "__main__":
    for part in command_line(__doc__, list(PARTS), takes_cases=False).parts:
        PARTS[part]()
