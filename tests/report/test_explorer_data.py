"""The explorer's data, as far as it needs no browser."""

import edgesim
from edgesim.report.explorer.data import explorer_data

APP = {"name": "x", "deadline": 50, "rate": 0.1, "work": 1, "link_delay": 1}
SCENARIO = {
    "network": {"rows": 1, "columns": 2},
    "apps": [APP | {"users": {"core": 10}}],
    "placement": {"algorithm": "cloud"},
    "dynamics": {"duration": "3 s", "slot": "1 s", "controller": "static"},
    "simulation": {"engine": "fast", "replications": 2},
    "failures": {"random": False, "outages": [{"node": "core", "start": 1200, "end": 1800}]},
}


def outages_shown(results):
    timeline = explorer_data(results)["timeline"]
    return timeline["spans"], [len(step["down"]) for step in timeline["steps"]]


def test_a_run_over_time_shows_its_outages_only_if_it_was_simulated():
    scenario = edgesim.load(SCENARIO)
    assert outages_shown(edgesim.place(scenario, jobs=1)) == ([], [0, 0, 0])
    assert outages_shown(edgesim.run(scenario, jobs=1)) == ([(1200, 1800)], [0, 1, 0])
