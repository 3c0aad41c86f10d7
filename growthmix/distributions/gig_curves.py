"""A draft of the GIG integral for subjects who differ only in chi.

What moves the integral from its mode is computed exactly. The rest is small and smooth in the
log of the mode, so a Chebyshev series in single precision serves. That gives up the last
digits, which `gig_series` keeps.
"""

import numpy as np

from growthmix._typing import FloatArray, IntArray
from growthmix.distributions.chebyshev import MAX_TERMS, chebyshev, polynomials, terms_for
from growthmix.distributions.gig import Arguments, GigIntegral, with_centred

_LEAST_SUBJECTS = 100
_STRETCHES = (0.9, 2.0)  # of the range, for `terms_for`; the first nearly always suffices
_LOOSER = np.array([1, 30, 30])[:, None, None]  # the moments' errors, against the integral's
_TAIL = 2  # the last coefficients, which show whether the terms suffice
_POINTS_AT_ONCE = 32_000  # keeps the polynomials in the processor's cache


def integrals_along_chi(
    prior: Arguments, given: Arguments, depth: float
) -> tuple[GigIntegral, GigIntegral] | None:
    """Return both integrals, or None where a series does not pay or is not accurate.

    Of `given`, chi has shape (b, n); all the other arguments broadcast to (b, 1).
    """
    order, chi, psi = given
    if chi.shape[1] < _LEAST_SUBJECTS or not psi.any():
        return None
    size = np.abs(order)  # a positive order is mirrored at the end
    curvature = chi * psi
    curvature += size * size
    np.sqrt(curvature, out=curvature)
    mode = curvature + size
    np.divide(chi, mode, out=mode)
    log_mode = np.log(mode)
    low, high = log_mode.min(axis=1, keepdims=True), log_mode.max(axis=1, keepdims=True)
    middle, half = (high + low) / 2, (high - low) / 2 + 1e-9
    for stretch in _STRETCHES:
        if (terms := terms_for(stretch * half, depth)) > min(MAX_TERMS, chi.shape[1] / 3):
            return None
        nodes, to_series = chebyshev(terms)
        smaller = psi / 2 * np.exp(middle + half * nodes)
        before, values = with_centred(prior, size + smaller, smaller, depth)
        level = values[0, :, terms // 2, None].copy()  # which stays in double precision
        values[0] -= level
        values[1] -= 1
        coefficients = values @ to_series
        matter = (np.abs(coefficients) > np.exp(-depth) / 4 * _LOOSER).any(axis=(0, 1))
        if (needed := matter.nonzero()[0].max(initial=1) + 1) <= terms - _TAIL:
            break
    else:
        return None
    doubled = (log_mode - middle).astype(np.float32)
    doubled *= (2 / half).astype(np.float32)
    log_area, outward, mean_s = _summed(coefficients[..., :needed], doubled)
    mean = mode * outward
    mean += mode
    mean_inverse = np.multiply(mean, psi, out=mode)  # by Bessel's recurrence
    mean_inverse += 2 * size
    mean_inverse /= chi
    log_value = log_mode * -size
    log_value -= curvature
    log_value += level
    log_value += log_area
    log_mode += mean_s
    found = GigIntegral(log_value, mean, mean_inverse, log_mode)
    if (rows := (order[:, 0] > 0).nonzero()[0]).size:
        _mirror(found, rows, size[rows], chi[rows] / psi[rows])
    return before, found


def _summed(coefficients: FloatArray, doubled: FloatArray) -> FloatArray:
    """Sum series (m, b, terms) at `doubled` (b, n), from -2 to 2, in its precision."""
    (m, b, terms), n = coefficients.shape, doubled.shape[1]
    # BLAS takes longer to pack a matrix with so few rows than to multiply by each.
    by_row = coefficients.swapaxes(0, 1)[:, :, None].astype(doubled.dtype, order="C")
    sums, step = np.empty((b, m, 1, n), doubled.dtype), max(_POINTS_AT_ONCE // n, 1)
    for first in range(0, b, step):
        rows = slice(first, first + step)
        basis = polynomials(doubled[rows], terms).swapaxes(0, 1)
        np.matmul(by_row[rows], basis[:, None], out=sums[rows])
    return sums[:, :, 0].swapaxes(0, 1)


def _mirror(found: GigIntegral, rows: IntArray, order: FloatArray, ratio: FloatArray) -> None:
    """Turn some rows from minus `order` to `order`: W becomes `ratio` / W, with chi / psi."""
    log_value, mean, mean_inverse, mean_log = found
    log_ratio = np.log(ratio)
    log_value[rows] += order * log_ratio
    mean[rows], mean_inverse[rows] = ratio * mean_inverse[rows], mean[rows] / ratio
    mean_log[rows] = log_ratio - mean_log[rows]
