"""Small runs over time, and what theory says of them."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import expm
from scipy.stats import gamma

import edgesim


def two_sites(folder, loads=(1.0,), slot=100.0, rate=1.0, rows=None, **settings):
    """One app with users at `a`, which send `rate` per ms at the peak of `loads`.

    A replica serves its flows and 0.25 per ms more. A double underscore stands for a dot.
    """
    rows = rows or "time,value\n" + "".join(f"{k * slot},{v}\n" for k, v in enumerate(loads))
    (folder / "load.csv").write_text(rows)
    app = {"name": "app", "deadline": 8, "rate": rate, "work": 1, "users": {"a": 1}}
    document = {
        "model": {"load_step": 0.05},
        "network": {
            "nodes": [{"name": "a"}, {"name": "b"}, {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": ["a", "b"], "delay": 0}, {"ends": ["b", "cloud"], "delay": 50}],
        },
        "apps": [app | {"demand": {"cpu": {"per_load": 1, "base": 0.25}, "disk": {"base": 10}}}],
        "dynamics": {
            "duration": slot * len(loads),
            "slot": slot,
            "load": {"kind": "file", "path": str(folder / "load.csv")},
        },
        "placement": {"algorithm": "cluster_dl"},
        "failures": {"enabled": False},
    }
    return edgesim.load(document, {k.replace("__", "."): v for k, v in settings.items()})


def on(scenario, *places):
    """A plan for each (node, planned load)."""
    return [edgesim.Plan.from_flows(scenario.problem, [("app", "a", *each)]) for each in places]


def kolmogorov(loads, speeds, slot, deadline, size=80, steps=40):
    """By slot, for an M(t)/M(t)/1 queue that starts empty: the mean response and share on time.

    The length's law is solved forwards. A request that finds n others needs n + 1 units of work,
    which the server does at the speeds of that slot and the later ones.
    """
    law, lengths, found = np.eye(1, size)[0], np.arange(size), []
    ends = np.append(slot * np.arange(len(loads) + 1), 1e6)
    work_by = np.append(0, np.cumsum(np.diff(ends) * [*speeds, speeds[-1]]))
    waits = np.arange(0.025, 400, 0.05)
    for k, (load, speed) in enumerate(zip(loads, speeds, strict=True)):
        rates = np.diag([load] * (size - 1), 1) + np.diag([speed] * (size - 1), -1)
        half_step, sums = expm((rates - np.diag(rates.sum(axis=1))) * slot / steps / 2), np.zeros(2)
        for now in slot * (k + (np.arange(steps) + 0.5) / steps):
            law = law @ half_step
            done = np.interp(now + np.append(waits, deadline), ends, work_by)
            done -= np.interp(now, ends, work_by)
            grid = np.linspace(0, done.max(), 60) ** 2 / done.max()
            unserved = law @ gamma.sf(grid, lengths[:, np.newaxis] + 1)
            smooth = np.exp(PchipInterpolator(grid, np.log(unserved.clip(1e-300)))(done))
            sums += 0.05 * smooth[:-1].sum(), 1 - smooth[-1]
            law = law @ half_step
        found.append(sums / steps)
    return np.array(found)
