"""An app's settings, when its devices send, and the random laws of work and jitter."""

import itertools
import math
import sys


def draw(rng, kind, cv):
    """A random number with mean 1."""
    if kind == "exponential":
        return rng.expovariate(1)
    if kind == "deterministic":
        return 1.0
    if kind == "gamma":
        return rng.gammavariate(1 / cv**2, cv**2)
    variance = math.log(1 + cv**2)
    return rng.lognormvariate(-variance / 2, math.sqrt(variance))


class App:
    """An app's numbers, and its keys of `[simulation]`, of which the most specific table wins."""

    def __init__(self, scenario, index):
        apps = scenario.problem.apps
        self.index = index
        self.name = apps.names[index]
        self.deadline = float(apps.deadline[index])
        self.work = float(apps.work[index])
        self.request_size = float(apps.request_size[index])
        self.response_size = float(apps.response_size[index])
        self.propagation = apps.link_delay[index].tolist()

        options = scenario.simulation
        tables = [options.apps.get(self.name), options.classes.get(apps.classes[index]), options]

        def setting(key):
            values = [getattr(table, key, None) for table in tables]
            return next(value for value in values if value is not None)

        self.arrivals = setting("arrivals")
        self.load = setting("load")
        self.multiplier = setting("load_multiplier")
        self.service = setting("service")
        self.jitter = setting("jitter")
        self.cores = setting("cores")
        self.most_served = self.cores if setting("discipline") == "fifo" else sys.maxsize
        self.routing = setting("routing")


def waking_times(rng, arrivals, has_warm_up):
    """When devices wake and fall asleep, and by what factor they send more in between."""
    if arrivals.kind != "bursty":
        yield 0.0, math.inf, 1.0
        return
    cycle = arrivals.on + arrivals.off
    starts_awake = has_warm_up or rng.random() < arrivals.on / cycle
    wakes = 0.0 if starts_awake else rng.expovariate(1 / arrivals.off)
    while True:
        sleeps = wakes + rng.expovariate(1 / arrivals.on)
        yield wakes, sleeps, cycle / arrivals.on
        wakes = sleeps + rng.expovariate(1 / arrivals.off)


def random_sendings(rng, app, periods, has_warm_up):
    """The time and the flow of each request, in periods `(start, end, flows)` of constant load."""
    for wakes, sleeps, factor in waking_times(rng, app.arrivals, has_warm_up):
        if wakes > periods[-1][1]:
            return
        for start, end, flows in periods:
            time = max(wakes, start)
            until = min(sleeps, end)
            sums = list(itertools.accumulate(flow.rate for flow in flows))
            rate = sums[-1] * factor if flows else 0.0
            while rate and (time := time + rng.expovariate(rate)) < until:
                yield time, rng.choices(flows, cum_weights=sums)[0]


def replayed_sendings(rng, app, rows, flows, end):
    """The time and the flow of each request, as a trace's rows `(time, source)` repeat."""
    period = app.arrivals.period
    for lap in range(math.ceil(end * app.multiplier / period)):
        for time, source in rows:
            yield (lap * period + time) / app.multiplier, draw_flow(rng, flows, source)


def draw_flow(rng, flows, source):
    """One of a station's flows, drawn by their rates, or None if it has none."""
    choices = [flow for flow in flows if flow.source == source]
    return rng.choices(choices, [flow.rate for flow in choices])[0] if choices else None
