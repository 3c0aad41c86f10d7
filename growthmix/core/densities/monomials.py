"""Subjects with one covariance, as the products of a few numbers that describe each.

A subject's residuals are linear in z: its outcomes, what sets its mean design apart from
the others', and one. So every class's quadratic form is linear in the products z_i z_j, and
its summed scores are linear in their weighted sums. Each takes one matrix product for all
classes, at the price of the digits that cancel.
"""

from typing import NamedTuple

import numpy as np

from growthmix._typing import FloatArray, IntArray

_MOST_VARIABLES = 26
_MOST_MAGNITUDE = 1e8  # of a form's terms, which leaves errors of about 1e-7


class Monomials(NamedTuple):
    """The d variables z of n subjects with r slots, and their f distinct products.

    Attributes
    ----------
    products : ndarray, shape (f, n)
        The last d are z itself.
    outcomes, design : ndarray, shapes (r d,) and (p, r d)
        The flattened maps from z to the outcomes, and to each column of the mean's design.
    gather, repeats : ndarray, shape (f,)
        Each product's place in a flattened (d, d) matrix, and how often it occurs there.
    scatter : ndarray of int, shape (d, d)
        Each entry's product.
    extent : ndarray, shape (d,)
        The largest square of each variable.
    """

    products: FloatArray
    outcomes: FloatArray
    design: FloatArray
    gather: IntArray
    repeats: FloatArray
    scatter: IntArray
    extent: FloatArray

    @property
    def variables(self) -> FloatArray:
        """The variables z, (d, n)."""
        return self.products[-len(self.extent) :]

    def residual_maps(self, coefficients: FloatArray) -> FloatArray:
        """Return the maps (b, r, d) from z to the residuals of `coefficients` (b, p)."""
        flat = self.outcomes - coefficients @ self.design
        return flat.reshape(len(flat), -1, len(self.extent))

    def cancels(self, forms: FloatArray, unit: FloatArray) -> bool:
        """Whether `values` over `unit` (b,) would be inexact, as for a tight, distant class."""
        magnitude = forms.diagonal(axis1=1, axis2=2) @ self.extent
        return bool((magnitude > _MOST_MAGNITUDE * unit).any())

    def values(self, forms: FloatArray) -> FloatArray:
        """Return z' M z, (b, n), for each symmetric M of `forms` (b, d, d)."""
        entries = forms.reshape(len(forms), -1).take(self.gather, axis=1)
        return (entries * self.repeats) @ self.products

    def moments(self, weights: FloatArray) -> FloatArray:
        """Return the sums of z z', (b, d, d), with `weights` (b, n)."""
        return (weights @ self.products.T).take(self.scatter, axis=1)


def monomials(y: FloatArray, mean: FloatArray) -> Monomials | None:
    """Describe outcomes (r, n) and a mean design (r, p, n or 1); None if z would be long."""
    (r, n), p = y.shape, mean.shape[1]
    if r >= _MOST_VARIABLES:
        return None
    columns = mean.reshape(r * p, mean.shape[2])
    centre = columns.mean(axis=1, keepdims=True)
    loadings, traits = np.zeros((r * p, 0)), np.zeros((0, n))
    if (differs := np.ptp(columns, axis=1) > 0).any():
        if differs.sum() > _MOST_VARIABLES**2:
            return None
        left, sizes, right = np.linalg.svd((columns - centre)[differs], full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-12 * sizes[0])
        loadings, traits = np.zeros((r * p, rank)), right[:rank]
        loadings[differs] = left[:, :rank] * sizes[:rank]
    if (d := r + len(traits) + 1) > _MOST_VARIABLES:
        return None
    level = y.mean(axis=1, keepdims=True)
    z = np.vstack([y - level, traits, np.ones(n)])
    design = np.hstack([np.zeros((r * p, r)), loadings, centre]).reshape(r, p, d)
    i, j = np.tril_indices(d)
    scatter = np.empty((d, d), dtype=int)
    scatter[i, j] = scatter[j, i] = np.arange(len(i))
    return Monomials(
        products=z[i] * z[j],
        outcomes=np.hstack([np.eye(r, d - 1), level]).ravel(),
        design=design.swapaxes(0, 1).reshape(p, r * d),
        gather=i * d + j,
        repeats=2.0 - (i == j),
        scatter=scatter,
        extent=(z * z).max(axis=1),
    )
