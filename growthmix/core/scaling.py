"""The standardised units in which all numerical work is done."""

from dataclasses import dataclass

import numpy as np

from growthmix._typing import FloatArray, IntArray
from growthmix.core.basis import in_basis, triangular_factor
from growthmix.core.longdata import LongData
from growthmix.placements import Rows, SkewnessPlacement

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Scaling:
    """Maps from the user's units to orthonormal designs and a standardised outcome.

    Each design is divided on the right by its upper triangular factor, and the
    outcome becomes (y - X offset) / y_scale, with X the scaled mean design.

    Attributes
    ----------
    mean_factor, random_factor, class_factor : ndarray
    offset : ndarray, shape (n_mean,)
        The pooled least-squares fit.
    y_scale : float
    time_scale : float
        The median gap between a subject's times.
    within : float
        A typical residual variance about subjects' own curves, in scaled units.
    """

    mean_factor: FloatArray
    random_factor: FloatArray
    class_factor: FloatArray
    offset: FloatArray
    y_scale: float
    time_scale: float
    within: float

    @classmethod
    def of(cls, data: LongData) -> "Scaling":
        """Learn the scaling of `data`."""
        design = data.mean_design()
        mean_factor = triangular_factor(design)
        design = in_basis(design, mean_factor)
        offset = np.linalg.solve(design.T @ design, design.T @ data.y)
        residual = data.y - design @ offset
        root_mean_square = float(np.sqrt(np.mean(residual**2)))
        if root_mean_square <= 1e-13 * np.abs(data.y).max():
            raise ValueError(
                "The growth terms and covariates reproduce the outcome exactly, so "
                "there is no variation to model. Check that no covariate is the "
                "outcome itself, and that there are more rows than terms."
            )
        typical = 1.5 * float(np.median(np.abs(residual)))
        y_scale = typical if typical > 1e-3 * root_mean_square else root_mean_square
        gaps = np.diff(data.time)[data.same_subject]
        return cls(
            mean_factor,
            triangular_factor(data.growth[:, data.random]),
            triangular_factor(data.class_design),
            offset,
            y_scale,
            float(np.median(gaps[gaps > 0])) if np.any(gaps > 0) else 1.0,
            _within(data, design[:, : data.growth.shape[1]], residual / y_scale),
        )

    def apply(self, data: LongData) -> tuple[FloatArray, FloatArray]:
        """Return the scaled outcome (n_rows,) and mean design (n_rows, n_mean)."""
        design = in_basis(data.mean_design(), self.mean_factor)
        return (data.y - design @ self.offset) / self.y_scale, design


def subject_curves(
    data: LongData, design: FloatArray, y: FloatArray, ridge: float
) -> tuple[FloatArray, FloatArray]:
    """Fit each subject's own ridge regression of `y` on `design` (n_rows, p).

    Returns
    -------
    coefficients : ndarray, shape (n_subjects, p)
    rss : ndarray, shape (n_subjects,)
    """
    p = design.shape[1]
    gram = np.empty((data.n_subjects, p, p))
    for j in range(p):
        gram[:, j] = np.add.reduceat(design * design[:, j, None], data.first_row)
    moment = np.add.reduceat(design * y[:, None], data.first_row)
    coefficients = np.linalg.solve(gram + ridge * np.eye(p), moment[..., None])[..., 0]
    residual = y - np.einsum("np,np->n", design, coefficients[data.subject])
    return coefficients, np.add.reduceat(residual**2, data.first_row)


def _within(data: LongData, growth: FloatArray, y: FloatArray) -> float:
    """Take the median over subjects, or less if some form a far tighter class."""
    for design in (growth, np.ones((len(y), 1))):
        _, rss = subject_curves(data, design, y, ridge=1e-9)
        spare = data.lengths - design.shape[1]
        usable = (spare > 0) & (rss > 1e-13)
        if usable.any():
            low, median = np.quantile(rss[usable] / spare[usable], [0.05, 0.5])
            return float(np.clip(200 * low, 1e-3 * median, median))
    return 1.0


def skew_design(
    placement: SkewnessPlacement, data: LongData, rows: slice | IntArray = slice(None)
) -> FloatArray:
    """Return the placement's design for `rows` of `data`, in the user's units."""
    given = Rows(
        data.growth[rows][:, data.random],
        data.time[rows],
        data.occasion[rows],
        data.n_occasions,
    )
    return np.asarray(placement.design(given), dtype=float)


@dataclass(frozen=True)
class SkewScaling:
    """An orthonormal skewness design whose first columns lie nearest the growth terms.

    Attributes
    ----------
    factor, rotation : ndarray, shape (n_skew, n_skew)
        The scaled design is G inv(factor) rotation.
    projection : ndarray, shape (n_mean, n_skew)
        Its regression on the scaled growth terms; zero in the other rows.
    """

    factor: FloatArray
    rotation: FloatArray
    projection: FloatArray

    @classmethod
    def of(
        cls, placement: SkewnessPlacement, data: LongData, scaling: Scaling
    ) -> "SkewScaling":
        """Learn the scaling of the placement's design on `data`."""
        n_rows, p = data.growth.shape
        n_skew = skew_design(placement, data, slice(1)).shape[1]
        projection = np.zeros((len(scaling.offset), n_skew))
        if not n_skew:
            return cls(np.eye(0), np.eye(0), projection)
        chunks = [slice(i, i + _ROWS_AT_ONCE) for i in range(0, n_rows, _ROWS_AT_ONCE)]
        stacked = np.vstack(
            [np.linalg.qr(skew_design(placement, data, rows), "r") for rows in chunks]
        )
        factor = triangular_factor(stacked) * np.sqrt(len(stacked) / n_rows)
        for rows in chunks:
            growth = in_basis(data.growth[rows], scaling.mean_factor[:p, :p])
            skew = in_basis(skew_design(placement, data, rows), factor)
            projection[:p] += growth.T @ skew / n_rows
        inside = np.allclose(np.sum(projection**2, axis=0), 1, rtol=0, atol=1e-6)
        rotation = np.eye(n_skew) if inside else np.linalg.svd(projection)[2].T
        return cls(factor, rotation, projection @ rotation)

    @property
    def in_span(self) -> FloatArray:
        """Whether each scaled column is a combination of growth terms."""
        return np.sum(self.projection**2, axis=0) > 1 - 1e-6

    def apply(self, design: FloatArray) -> FloatArray:
        """Scale a design of shape (n_rows, n_skew)."""
        return in_basis(design, self.factor) @ self.rotation
