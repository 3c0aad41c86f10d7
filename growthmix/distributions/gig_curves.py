"""A draft of the GIG integral for subjects who differ only in chi.

Its value and moments are then interpolated as they stand, in log chi, so that a subject costs
one logarithm and no exponential. That gives up the last digits, which `gig_series` keeps.
"""

import numpy as np

from growthmix.distributions.chebyshev import (
    MAX_TERMS,
    chebyshev,
    series_through,
    terms_for,
)
from growthmix.distributions.gig import Arguments, GigIntegral, gig_integrals
from growthmix.distributions.pieces import sum_series

_LEAST_SUBJECTS = 100
_TYPICAL = 0.7  # `terms_for` is a worst case; nearly always this share of a range will do
_LOOSER = 30  # the moments' relative error, against that of the integral
_TAIL = 2  # the last coefficients, which show whether the terms suffice


def integrals_along_chi(prior: Arguments, given: Arguments, depth: float) -> list[GigIntegral]:
    """Return `gig_integrals` of both; of `given`, chi is (b, n) and the others are (b, 1)."""
    order, chi, psi = given
    if chi.shape[1] < _LEAST_SUBJECTS or not psi.any():
        return gig_integrals(prior, given, depth=depth)
    root = np.sqrt(chi)
    position = np.log(root)
    low, high = position.min(axis=1, keepdims=True), position.max(axis=1, keepdims=True)
    middle, half = (high + low) / 2, (high - low) / 2 + 1e-9
    if (terms := terms_for(_TYPICAL * 2 * half, depth)) > min(MAX_TERMS, chi.shape[1] / 3):
        return gig_integrals(prior, given, depth=depth)
    roots = np.exp(middle + half * chebyshev(terms)[0])
    before, at = gig_integrals(prior, (order, roots * roots, psi), depth=depth)
    # psi E[W] - chi E[1 / W] = 2 order, so the smaller of the two gives both.
    divisor = np.where(order > 0, psi, 1.0)
    smaller = np.where(order > 0, at.mean_inverse * roots / divisor, at.mean / roots)
    coefficients = series_through(np.array([at.log_value, smaller, at.mean_log]))
    tolerance = np.full((3, len(chi), 1), np.exp(-depth))
    tolerance[1:] *= _LOOSER
    tolerance[1] *= smaller.min(axis=1, keepdims=True)
    if (4 * np.abs(coefficients[..., -_TAIL:]) > tolerance).any():
        return gig_integrals(prior, given, depth=depth)
    position -= middle - half
    position *= 0.5 / half
    log_value, mean, mean_log = sum_series(
        coefficients[:, :, None], position, tolerance[..., None]
    )
    mean *= root
    mean_inverse = np.multiply(mean, psi, out=root)
    mean_inverse -= 2 * np.minimum(order, 0)
    mean_inverse /= chi
    if order.max() > 0:
        mean += 2 * np.maximum(order, 0) / divisor
    return [before, GigIntegral(log_value, mean, mean_inverse, mean_log)]
