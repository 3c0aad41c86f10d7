"""The closed form's draft for subjects with one covariance S and independent residuals.

S is linear in a class's row and small enough to hold its inverse, and the subjects enter
through their `Monomials` alone. Classes for which either loses digits take the exact way.
"""

from typing import NamedTuple

import numpy as np

from growthmix._typing import FloatArray
from growthmix.core.blocks.covariance import covariance_root
from growthmix.core.contract import apply, project, summed
from growthmix.core.densities.closed_form import ClosedComponents
from growthmix.core.densities.common import has_common_covariance
from growthmix.core.densities.monomials import Monomials, monomials
from growthmix.core.densities.panel import Panel
from growthmix.core.layout import Layout
from growthmix.distributions import Distribution

_MOST_CONDITION = 1e8


class Digest(NamedTuple):
    """What the draft needs of a panel with r slots.

    Attributes
    ----------
    monomials : Monomials
    basis : ndarray, shape (width, r r)
        The derivative of S in each entry of a class's row.
    random : ndarray, shape (q, r)
        The design of the random growth factors.
    membership : ndarray, shape (n_variances, r)
        Which residual variance each slot has.
    empty : ndarray, shape (r,)
        A unit variance in each slot that nobody fills.
    folded : ndarray, shape (n_variances,)
        The rows that a rotation has folded away, which still count in the determinant.
    """

    monomials: Monomials
    basis: FloatArray
    random: FloatArray
    membership: FloatArray
    empty: FloatArray
    folded: FloatArray

    def inverted(
        self, layout: Layout, rows: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Return inv(S) (b, r, r) and log det S (b,); None if they would lose digits.

        The growth factors enter one at a time, each by the Sherman-Morrison formula.
        """
        variances = rows[:, layout.at["resid_var"]]
        diagonal = variances @ self.membership + self.empty
        loadings = covariance_root(layout, rows).transpose(1, 2, 0) @ self.random
        removed = loadings / diagonal
        if (removed * loadings > _MOST_CONDITION).any():
            return None
        log_det = np.log(diagonal).sum(axis=1) + np.log(variances) @ self.folded
        for j, own in enumerate(removed):
            for earlier in removed[:j]:
                own -= earlier * (earlier * loadings[j]).sum(axis=1, keepdims=True)
            gain = 1 + (own * loadings[j]).sum(axis=1)
            own /= np.sqrt(gain)[:, None]
            log_det += np.log(gain)
        inverse = -removed.transpose(1, 2, 0) @ removed.swapaxes(0, 1)
        inverse.reshape(len(rows), -1)[:, :: len(self.empty) + 1] += 1 / diagonal
        return inverse, log_det


def digest(batch: Panel, layout: Layout) -> Digest | None:
    """Prepare a panel for `QuadraticComponents`; None if it does not suit them."""
    if (
        layout.correlated_residuals
        or batch.counts.shape[1] > 1
        or not has_common_covariance(batch)
    ):
        return None
    if (products := monomials(batch.y[:, 0, 0], batch.mean)) is None:
        return None
    random, filled, r = batch.random[..., 0], batch.present[:, 0, 0, 0], len(batch.y)
    membership = filled * (batch.variance == np.arange(len(batch.counts))[:, None])
    basis = random @ layout.covariance(np.eye(layout.width)) @ random.T
    basis[layout.at["resid_var"]] = membership[..., None] * np.eye(r)
    folded = batch.counts[:, 0] - membership.sum(axis=1)
    return Digest(products, basis.reshape(-1, r * r), random.T, membership, 1 - filled, folded)


class QuadraticComponents(ClosedComponents):
    """`ClosedComponents` whose densities and summed scores come from a `Digest`."""

    def __init__(
        self, batch: Panel, digest: Digest, layout: Layout, law: Distribution, rows: FloatArray
    ) -> None:
        self._digest = digest
        self._solver: FloatArray | None = None  # (b, r, d), from z to inv(S) r
        self._typical_weight = law.typical_weight(rows.T[layout.at["shape"]])
        super().__init__(batch, layout, law, rows)

    def _measure(self) -> FloatArray:
        batch, layout, rows = self._batch, self._layout, self._rows
        if not (inverted := self._digest.inverted(layout, rows)):
            return super()._measure()
        (self._inverse, log_det), products = inverted, self._digest.monomials
        maps = products.residual_maps(rows[:, layout.mean])
        solver = self._inverse @ maps
        forms = maps.swapaxes(1, 2) @ solver
        if products.cancels(forms, self._typical_weight):
            return super()._measure()
        self._solver, self.delta = solver, products.values(forms)
        if layout.sizes["skew"]:
            skew = (rows[:, layout.at["skew"]] @ batch.skew[..., 0].T)[:, None]
            self._solved_skew = self._inverse @ skew.swapaxes(1, 2)
            self.rho = np.maximum((skew @ self._solved_skew)[:, 0], 0.0)
            self.cross = (skew @ solver)[:, 0] @ products.variables
        return log_det[:, None]

    def totals(self, weights: FloatArray) -> FloatArray:
        """Sum the scores from the weighted moments of z."""
        if (solver := self._solver) is None:
            return super().totals(weights)
        (products, basis, *_, folded), at, b = self._digest, self._layout.at, len(weights)
        size = weights.sum(axis=1, keepdims=True)
        by_map = solver @ products.moments(weights * self.mean_inverse)
        twice = by_map @ solver.swapaxes(1, 2) - size[..., None] * self._inverse  # 2 dS
        totals = np.zeros(self._rows.shape)
        if self._layout.sizes["skew"]:
            v, first = self._solved_skew, (weights @ products.variables.T)[:, None]
            u = first @ solver.swapaxes(1, 2)
            by_skew = u.swapaxes(1, 2) - summed(self.mean_weight, weights)[:, None, None] * v
            by_map -= v * first
            twice -= by_skew * v.swapaxes(1, 2) + v * u
            totals[:, at["skew"]] = by_skew[..., 0] @ self._batch.skew[..., 0]
        totals[:, self._layout.mean] = by_map.reshape(b, -1) @ products.design.T
        totals[:, at["resid_var"]] = size * (folded / -2) / self._rows[:, at["resid_var"]]
        self._write_shape_totals(totals, weights)
        return totals + twice.reshape(b, -1) @ basis.T / 2

    def _scores(self) -> FloatArray:
        if (solver := self._solver) is None:
            return super()._scores()
        batch, layout, at = self._batch, self._layout, self._layout.at
        b, r, _ = solver.shape
        scores = self._scores_beside_residuals()
        u = solver.swapaxes(0, 1).reshape(r * b, -1) @ self._digest.monomials.variables
        u = u.reshape(r, 1, b, -1)
        if layout.sizes["skew"]:
            v = self._solved_skew.swapaxes(0, 1)[:, None]
            by_weight = project(batch.skew, v) * self.mean_weight
            scores[at["skew"]] = (project(batch.skew, u) - by_weight)[:, 0]
            u -= v * (1 / self.mean_inverse)
        weighted = u * self.mean_inverse
        scores[layout.mean] = project(batch.mean, weighted)[:, 0]
        left, right = project(batch.random, u)[:, 0], project(batch.random, weighted)[:, 0]
        for score, i, j in zip(scores[at["cov_re"]], *layout.lower, strict=True):
            score += left[i] * right[j] / (1 + (i == j))
        membership = self._digest.membership[..., None]
        scores[at["resid_var"]] += apply(membership / 2, u * weighted)[:, 0]
        self._write_shape_scores(scores)
        return scores

    def _scores_beside_residuals(self) -> FloatArray:
        """Return scores (width, b, n) with the part of 2 dS that is not E[1 / W] u u'.

        With v = inv(S) g, that is (E[W] - 1 / E[1 / W]) v v' - inv(S).
        """
        layout, at = self._layout, self._layout.at
        matrices, weights = [-self._inverse], [np.ones_like(self.delta)]
        if layout.sizes["skew"]:
            matrices.append(self._solved_skew * self._solved_skew.swapaxes(1, 2))
            weights.append(self.mean_weight - 1 / self.mean_inverse)
        slopes = (
            np.reshape(matrices, (len(matrices), len(self._rows), -1)) @ self._digest.basis.T
        )
        slopes[0, :, at["resid_var"]] -= self._digest.folded / self._rows[:, at["resid_var"]]
        scores = np.empty((layout.width, *self.delta.shape))
        by_class = scores.swapaxes(0, 1)
        np.matmul(slopes.transpose(1, 2, 0) / 2, np.stack(weights, axis=1), out=by_class)
        return scores
