"""Series summed through short pieces, against NumPy's own Chebyshev sums."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from growthmix.distributions.chebyshev import MAX_TERMS
from growthmix.distributions.pieces import sum_series


@pytest.mark.parametrize("tolerance", [1e-5, 1e-12])
@pytest.mark.parametrize(("terms", "decay"), [(4, 0.01), (22, 0.27), (MAX_TERMS, 0.66)])
@pytest.mark.parametrize("n", [110, 6000])
def test_the_pieces_keep_their_tolerance(n, terms, decay, tolerance):
    rng = np.random.default_rng(n)
    coefficients = rng.normal(size=(2, 3, 4, terms)) * decay ** np.arange(terms)
    place, which = rng.random((3, n)), rng.integers(4, size=n)
    place[:, :2] = 0, 1 - 1e-12
    found = sum_series(coefficients, place.copy(), np.array(tolerance), which)
    own = np.moveaxis(coefficients[:, :, which], -1, 0)
    expected = 2 * chebval(2 * place - 1, own, tensor=False)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_a_row_that_cannot_be_computed_spoils_no_other():
    coefficients, place = np.ones((1, 2, 1, 3)), np.full((2, 200), 0.75)
    coefficients[:, 0], place[0] = np.nan, np.nan
    with np.errstate(invalid="ignore"):
        ((wild, sound),) = sum_series(coefficients, place, np.array(1e-9))
    assert np.isnan(wild).all()
    np.testing.assert_allclose(sound, 2 * (1 + 0.5 - 0.5))
