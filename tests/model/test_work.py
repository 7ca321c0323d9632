"""The laws of work: each that a scenario can name keeps the promises of `WorkLaw`."""

from typing import get_args

import numpy as np
import pytest

from edgesim.model.work import Tail
from edgesim.simulation.options import Service, law_of

TABLES = [
    {"kind": "exponential"},
    {"kind": "deterministic"},
    {"kind": "gamma", "cv": 0.5},
    {"kind": "gamma", "cv": 1},
    {"kind": "lognormal", "cv": 0.5},
    {"kind": "lognormal", "cv": 1},
]
LAWS = [law_of(Service(**table)) for table in TABLES]


def test_every_kind_has_a_law():
    kinds = get_args(Service.model_fields["kind"].annotation)
    assert {table["kind"] for table in TABLES} == set(kinds)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_law_draws_work_with_the_mean_1_and_its_variance(law):
    work = law.draw(400_000, np.random.default_rng(1))
    assert work.mean() == pytest.approx(1, rel=0.01)
    assert work.var() == pytest.approx(law.variance, rel=0.05)


def test_laws_are_equal_only_if_their_tables_are():
    again = [law_of(Service(**table)) for table in TABLES]
    assert again == LAWS
    assert len({*LAWS, *again}) == len(TABLES)


def test_a_gamma_law_can_be_exponential_but_a_lognormal_one_cannot():
    assert [law.is_exponential for law in LAWS] == [True, False, False, True, False, False]
    assert [law.tail(0.01) == Tail() for law in LAWS] == [True, True, True, True, False, False]
