"""Orthonormal bases, so that nothing numerical depends on the user's units."""

import numpy as np

from growthmix._typing import FloatArray

# A cubic in calendar years keeps 1e-9 of its length beside the lower powers;
# a truly dependent column keeps only rounding error.
_ROUNDING = 1e-13


class CollinearError(ValueError):
    """Column `column` is a linear combination of the columns `others` before it."""

    def __init__(self, column: int, others: list[int]) -> None:
        super().__init__(column, others)
        self.column = column
        self.others = others


def triangular_factor(columns: FloatArray) -> FloatArray:
    """Return upper triangular R such that columns @ inv(R) has orthonormal columns.

    Lengths are root mean squares, so the entries of the result stay near one.

    Parameters
    ----------
    columns : ndarray, shape (n, p)

    Returns
    -------
    ndarray, shape (p, p)

    Raises
    ------
    CollinearError
        For the first column that adds nothing to those before it.
    """
    n, p = columns.shape
    factor = np.zeros((p, p))
    for start in range(0, n if p else 0, 50_000):
        stacked = np.vstack([factor, columns[start : start + 50_000]])
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    lengths = np.hypot.reduce(factor, axis=0) if p else np.zeros(0)
    for j in range(p):
        parts = np.abs(np.linalg.solve(factor[:j, :j], factor[:j, j])) * lengths[:j]
        if abs(factor[j, j]) <= _ROUNDING * max(lengths[j], parts.sum()):
            raise CollinearError(j, np.flatnonzero(parts > 1e-6 * lengths[j]).tolist())
    return factor * np.sign(np.diag(factor))[:, None] / np.sqrt(max(n, 1))


def in_basis(columns: FloatArray, factor: FloatArray) -> FloatArray:
    """Return columns @ inv(factor) for upper triangular `factor`.

    Elementwise steps, unlike BLAS, map equal rows to exactly equal rows, which is
    how subjects are found to share a design.
    """
    result = np.array(columns, dtype=float, order="F")
    for j in range(len(factor)):
        for i in np.flatnonzero(factor[:j, j]):
            result[:, j] -= factor[i, j] * result[:, i]
        result[:, j] /= factor[j, j]
    return result
