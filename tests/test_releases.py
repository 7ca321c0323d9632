"""A program that was written against a release keeps working."""

from tests.support.problems import ROOT
from tests.support.public_names import public_names


def test_no_name_argument_or_flag_of_a_release_is_gone():
    released = set((ROOT / "tests/released_names.txt").read_text("utf-8").splitlines())
    assert "edgesim.Scenario.simulation.service.variance" in released
    assert released - public_names() == set()
