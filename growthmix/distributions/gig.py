"""The generalized inverse Gaussian (GIG) integral, which stands in for Bessel's K.

With s = log w measured from its mode, the integrand is
exp(-A phi(-s) - B phi(s)), where phi(s) = exp(s) - 1 - s and A + B is the
curvature hypot(order, sqrt(chi psi)). The trapezoid rule converges geometrically on
it, needs some 25 to 50 nodes, and gives the moments from the same exponentials. It
cannot overflow, and it supplies the derivative in the order, which SciPy lacks.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from growthmix._typing import FloatArray

_DEPTH = 27.0  # minus the log of the relative error of the rule
_POINTS_AT_ONCE = 768  # keeps the table of exponentials in the processor's cache
_REACH_STEP = 4.0
_MAX_REACH = 100
_MANY = 250  # points with one order, from which interpolation pays
_MAX_TERMS = 70


class GigIntegral(NamedTuple):
    """The log of a GIG law's normalising integral, and the law's moments."""

    log_value: FloatArray
    mean: FloatArray
    mean_inverse: FloatArray
    mean_log: FloatArray


def gig_integral(order: FloatArray, chi: FloatArray, psi: FloatArray) -> GigIntegral:
    """Integrate w^(order - 1) exp(-(chi / w + psi w) / 2) over w > 0.

    Parameters
    ----------
    order, chi, psi : ndarray
        Of shapes that broadcast. `psi` may be zero where `order` is negative, and
        `chi` where it is positive.

    Returns
    -------
    GigIntegral
        Arrays of the broadcast shape. A moment that does not exist is infinite or,
        where only some of `psi` are zero, huge.
    """
    if not np.any(psi):
        return _inverse_gamma(-order, chi / 2)
    product = chi * psi
    curvature = np.sqrt(order * order + product)
    larger = (curvature + np.abs(order)) / 2
    centred = _interpolated(order, product)
    if centred is None:
        centred = _centred(larger, product / (4 * larger))
    log_area, outward, inward, mean_s = centred
    # A positive order mirrors the integrand, so one set of nodes serves both signs.
    mirrored = order > 0
    if np.any(mirrored):
        mode = np.where(mirrored, 2 * larger, chi) / np.where(mirrored, psi, 2 * larger)
        outward, inward = (
            np.where(mirrored, inward, outward),
            np.where(mirrored, outward, inward),
        )
        mean_s = np.where(mirrored, -mean_s, mean_s)
    else:
        mode = chi / (2 * larger)
    log_mode = np.log(mode)
    return GigIntegral(
        order * log_mode - curvature + log_area,
        mode * outward,
        inward / mode,
        log_mode + mean_s,
    )


def _inverse_gamma(shape: FloatArray, scale: FloatArray) -> GigIntegral:
    """Use closed forms at psi = 0, with Stirling's series where they would cancel."""
    large = shape > 200
    log_shape, reciprocal = np.log(shape), 1 / shape
    log_area = np.where(
        large,
        (np.log(2 * np.pi) - log_shape) / 2 + reciprocal / 12 - reciprocal**3 / 360,
        special.gammaln(shape) - shape * log_shape + shape,
    )
    mean_s = np.where(
        large,
        reciprocal / 2 + reciprocal**2 / 12 - reciprocal**4 / 120,
        log_shape - special.digamma(shape),
    )
    mode = scale * reciprocal
    log_mode = np.log(mode)
    with np.errstate(divide="ignore"):
        mean = scale / np.maximum(shape - 1, 0.0)
    return GigIntegral(log_area - shape * (log_mode + 1), mean, 1 / mode, log_mode + mean_s)


def _interpolated(order: FloatArray, product: FloatArray) -> FloatArray | None:
    """Return `_centred` by Chebyshev series in log(product), where that is cheaper.

    It is where each row of `product` (b, n) has a single order. K has no zeros in the
    right half-plane, so the series' functions are analytic within pi of the real
    axis, and the number of terms follows from the range alone.
    """
    if product.ndim != 2 or product.shape[1] < _MANY or np.shape(order)[-1:] != (1,):
        return None
    position = np.log(np.maximum(product, 1e-300))
    low, high = position.min(axis=1, keepdims=True), position.max(axis=1, keepdims=True)
    middle, half = (high + low) / 2, (high - low) / 2 + 1e-3
    terms = 3 + _DEPTH / np.arcsinh(np.pi / half.max())
    if not terms < _MAX_TERMS:
        return None
    nodes, transform = _chebyshev(int(terms))
    at_nodes = np.exp(middle + half * nodes)
    larger = (np.sqrt(order * order + at_nodes) + np.abs(order)) / 2
    values = _centred(larger, at_nodes / (4 * larger))
    # Moments span many orders of magnitude; their logs have even relative accuracy.
    values[1:3] = np.log(values[1:3])
    offset = values[..., :1]
    coefficients = ((values - offset) @ transform).swapaxes(0, 1)
    position = (position - middle) / half
    result = np.empty((4, *product.shape))
    rows = max(1, 4 * _POINTS_AT_ONCE // product.shape[1])
    for first in range(0, len(product), rows):
        some = slice(first, first + rows)
        basis = np.polynomial.chebyshev.chebvander(position[some], len(nodes) - 1)
        result[:, some] = (coefficients[some] @ basis.swapaxes(1, 2)).swapaxes(0, 1)
    result += offset
    np.exp(result[1:3], out=result[1:3])
    return result


@cache
def _chebyshev(terms: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes, and the matrix that takes values there to coefficients."""
    nodes = np.polynomial.chebyshev.chebpts1(terms)
    return nodes, np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, terms - 1)).T


def _centred(larger: FloatArray, smaller: FloatArray) -> FloatArray:
    """Return the log integral, E[exp(s)], E[exp(-s)] and E[s], stacked on axis 0."""
    rates = np.stack([larger.ravel(), smaller.ravel()])
    curvature = rates[0] + rates[1]
    key = np.frexp(curvature)[1] * (_MAX_REACH + 1)
    # At low curvature the tail ends only where the smaller rate cuts it off.
    low = np.flatnonzero(curvature < 4)
    if low.size:
        reach = np.log((_DEPTH + 12) / np.maximum(rates[1, low], 1e-300)) / _REACH_STEP
        key[low] += np.minimum(np.ceil(reach), _MAX_REACH).astype(key.dtype)
    key[~np.isfinite(curvature)] = 3 * (_MAX_REACH + 1)
    sums = np.empty((4, key.size))
    lowest = key.min()
    for value in np.flatnonzero(np.bincount(key - lowest)) + lowest:
        exponents, weights = _rule(*divmod(int(value), _MAX_REACH + 1))
        members = np.flatnonzero(key == value)
        chosen = rates.take(members, axis=1)
        part = np.empty((4, members.size))
        for start in range(0, members.size, _POINTS_AT_ONCE):
            points = slice(start, start + _POINTS_AT_ONCE)
            table = exponents @ chosen[:, points]
            np.maximum(table, -500.0, out=table)  # underflow is slow
            part[:, points] = weights @ np.exp(table, out=table)
        for total, values in zip(sums, part, strict=True):
            total[members] = values
    sums[1:] /= sums[0]
    sums[1:3] += 1
    sums[0] = np.log(sums[0])
    return sums.reshape(4, *larger.shape)


@cache
def _rule(octave: int, reach: int) -> tuple[FloatArray, FloatArray]:
    """Nodes for curvatures in [2^(octave - 1), 2^octave): exponents and weights."""
    low, high = 2.0 ** (octave - 1), 2.0**octave + 1.5

    def aliasing(ratio: float) -> float:
        # The rule's error is the Fourier transform at frequency ratio * high.
        return high * (ratio * np.arctan(ratio) - np.log1p(ratio**2) / 2) - _DEPTH

    def tail(s: float) -> float:
        return low * float(_phi(np.array(-s))) - s - _DEPTH

    width = np.sqrt(2 * _DEPTH / high)
    step = 2 * np.pi / (high * optimize.brentq(aliasing, width / 2, 60, xtol=width / 1e3))
    right = reach * _REACH_STEP if reach else np.inf
    if low > 1:
        right = min(right, optimize.brentq(tail, width / 2, 60, xtol=width / 1e3))
    left = 2 * np.arcsinh(np.sqrt((_DEPTH + 3) / (2 * low)))
    s = step * np.arange(-np.ceil(left / step), np.ceil(right / step) + 1)
    exponents = -np.column_stack([_phi(-s), _phi(s)])
    return exponents, step * np.stack([np.ones_like(s), np.expm1(s), np.expm1(-s), s])


def _phi(s: FloatArray) -> FloatArray:
    """Return exp(s) - 1 - s without cancellation near zero."""
    series = s * s / 2 * (1 + s / 3 * (1 + s / 4 * (1 + s / 5 * (1 + s / 6))))
    return np.where(np.abs(s) < 5e-3, series, np.expm1(s) - s)
