"""A scenario and its results at the prompt and in a notebook."""

import edgesim
from tests.support.problems import QUICK, THREE_NODE


def test_a_scenario_and_its_results_show_what_they_hold():
    scenario = edgesim.load(THREE_NODE, QUICK | {"simulation.engine": "fast"})
    assert repr(scenario).splitlines()[-1].split() == ["urllc", "1", "30", "3", "4"]
    assert "cost                0.5" in repr(edgesim.place(scenario))
    results = edgesim.run(scenario, jobs=1)
    assert "<td>mean response time</td><td>1.667 ms</td>" in results._repr_html_()


def test_many_classes_are_cut_short_and_names_stay_text():
    app = {"deadline": 5, "rate": 1, "work": 1, "link_delay": 1}
    apps = [app | {"name": f"a{k}", "class": f"<b>{k}"} for k in range(30)]
    scenario = edgesim.load({"name": "<i>", "apps": apps})
    assert repr(scenario).splitlines()[-1] == "and 20 more"
    assert "<i>" not in scenario._repr_html_()
    assert "&lt;b&gt;9" in scenario._repr_html_()
