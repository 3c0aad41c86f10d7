"""Chebyshev series of functions that are analytic within pi of the real axis."""

from functools import cache

import numpy as np

from growthmix._typing import FloatArray

MAX_TERMS = 70


def terms_for(half: FloatArray, depth: float) -> int:
    """Return the terms for an error of exp(-`depth`), on ranges whose halves are `half`."""
    # A row that cannot be computed must not slow the others down.
    widest = half.max(initial=1e-3, where=np.isfinite(half))
    return int(3 + depth / np.arcsinh(np.pi / widest))


def polynomials(doubled: FloatArray, terms: int) -> FloatArray:
    """Return C_j = 2 T_j at `doubled` / 2, on a new first axis; C_m+j = C_m C_j - C_m-j."""
    basis = np.empty((terms, *doubled.shape), doubled.dtype)
    basis[0], basis[1], m = 2.0, doubled, 1
    while (more := min(m, terms - 1 - m)) > 0:
        new = np.multiply(basis[1 : more + 1], basis[m], out=basis[m + 1 : m + more + 1])
        new -= basis[m - more : m][::-1]
        m += more
    return basis


def series_through(values: FloatArray) -> FloatArray:
    """Return the coefficients of C_j, (..., terms), from `values` (..., terms) at the nodes."""
    offset = values[..., :1]
    coefficients = (values - offset) @ chebyshev(values.shape[-1])[1]
    coefficients[..., :1] += offset / 2
    return coefficients


@cache
def chebyshev(terms: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes, and the matrix that takes values there to coefficients of C_j."""
    nodes = np.polynomial.chebyshev.chebpts1(terms)
    return nodes, np.linalg.inv(polynomials(2 * nodes, terms))
