from edgesim.simulation.sizing.targets import SURE, Target
from edgesim.simulation.statistics.intervals import Estimate


def pilot(value):
    return Estimate(value, value - 0.3, value + 0.3, error=0.1, spread=0.3)


def test_a_pilot_that_just_misses_an_exact_formula_asks_for_no_longer_a_run():
    exact = Target(predicted=10.0, band=0.5, expected=10.0)
    assert exact.growth_to_settle(pilot(9.51), SURE) == exact.growth_to_settle(pilot(10.0), SURE)


def test_without_a_formula_a_pilot_at_the_edge_of_the_band_asks_for_a_long_run():
    assert Target(predicted=10.0, band=0.5).growth_to_settle(pilot(9.51), SURE) > 100


def test_a_formula_that_is_plainly_wrong_does_not_size_the_run():
    wrong = Target(predicted=10.0, band=0.5, expected=10.0)
    assert wrong.growth_to_settle(pilot(20.0), SURE) < 0.1
