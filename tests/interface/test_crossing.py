"""Fits that combine many options, each taken through the whole interface."""

from functools import cache

import pytest
from crossing import STEPS, Case

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::growthmix.exceptions.GrowthMixWarning"),
]
CASES = {
    "two outcomes": Case(
        several=True, structure="proportional", event="causes", covariate="offset", form="wide"
    ),
    "counts": Case(
        "zip", random="0", structure="orders", scores=True, event="entry", weights=True
    ),
}


@cache
def fitted(name):
    return CASES[name].model().fit(n_starts=4)


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.__name__)
@pytest.mark.parametrize("name", CASES)
def test_every_step_holds(name, step):
    step(CASES[name], fitted(name))


def test_workers_change_nothing():
    res = CASES["counts"].model().fit(n_starts=4, n_jobs=2)
    assert res.params.equals(fitted("counts").params)
