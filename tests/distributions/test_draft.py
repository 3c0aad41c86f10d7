"""A law's draft, which the search climbs on, against its exact integral."""

import numpy as np
import pytest
from scipy import special

import growthmix as gm
from growthmix.distributions.gig_curves import integrals_along_chi
from growthmix.distributions.gig_series import DRAFT_DEPTH

SHAPES = [
    *((gm.SkewT(), [nu]) for nu in (0.3, 2.5, 30, 400, 1e6)),
    *((gm.GeneralizedHyperbolic(), each) for each in ([-3, 1e-4], [2.5, 1e-4], [0.01, 0.01])),
    *((gm.GeneralizedHyperbolic(), each) for each in ([-0.5, 1], [40, 20], [1, 4e5])),
]


@pytest.mark.parametrize(("law", "shape"), SHAPES, ids=str)
@pytest.mark.parametrize("n", [60, 900, 3000], ids=["one by one", "series", "many"])
@pytest.mark.parametrize("skew", [0, 1e-9, 1e-2, 30])
@pytest.mark.parametrize("alike", [False, True], ids=["own rows", "the same rows"])
def test_a_draft_is_within_its_stated_error(law, shape, n, skew, alike):
    rng, shape = np.random.default_rng(n), np.array(shape, dtype=float)[:, None, None]
    dim, unit = np.sort(rng.choice([1.0, 4, 15], n)), law.typical_weight(shape)
    delta = unit * rng.chisquare(dim)[None] * rng.lognormal(size=n)
    rho = skew / unit * rng.uniform(0.2, 1, (1, n))
    if alike:
        rho, dim = rho[:, :1], dim[n // 2, None]
    exact, draft = (each.condition(shape, delta, rho, dim) for each in (law, law.draft()))
    np.testing.assert_allclose(draft.log_kernel, exact.log_kernel, rtol=0, atol=2e-6)
    np.testing.assert_allclose(draft.mean_inverse, exact.mean_inverse, rtol=1e-4)
    if skew:
        np.testing.assert_allclose(draft.mean, exact.mean, rtol=1e-4)


def test_the_law_itself_stays_exact():
    law = gm.SkewT()
    assert law.draft() is not law
    assert vars(law) == {}


def test_orders_of_both_signs_share_one_series():
    rng = np.random.default_rng(0)
    prior = np.array([[-2.0], [6.5], [4.0], [30]]), *np.full((2, 4, 1), 1.5)
    given = prior[0] - 4, 1.5 + 10 * rng.lognormal(size=(4, 300)), prior[2] + 0.7
    before, found = integrals_along_chi(prior, given, DRAFT_DEPTH)
    for (order, chi, psi), integral in ((prior, before), (given, found)):
        omega, scale = np.sqrt(chi * psi), np.sqrt(chi / psi)
        below, at, above = (special.kv(order + j, omega) for j in (-1, 0, 1))
        slope = np.log(special.kv(order + 1e-5, omega) / special.kv(order - 1e-5, omega)) / 2e-5
        np.testing.assert_allclose(
            integral.log_value, np.log(2 * at * scale**order), atol=2e-6, rtol=0
        )
        np.testing.assert_allclose(integral.mean, scale * above / at, rtol=2e-5)
        np.testing.assert_allclose(integral.mean_inverse, below / at / scale, rtol=2e-5)
        np.testing.assert_allclose(integral.mean_log, np.log(scale) + slope, atol=2e-5)
