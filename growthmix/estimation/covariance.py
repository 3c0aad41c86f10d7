"""Covariances of the scaled estimates, valid on boundaries too."""

import numpy as np

from growthmix._typing import BoolArray, FloatArray, IntArray
from growthmix.core.problem import Problem

# Below this eigenvalue of the standardised information a direction counts as flat.
_FLAT = 1e-6


def inverse_information(
    problem: Problem, free: FloatArray, hessian: FloatArray, held: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Invert the observed information.

    It is inverted in the free coordinates, whose Jacobian vanishes across a
    boundary, so that the result is conditional on the boundary.

    Parameters
    ----------
    problem : Problem
    free : ndarray, shape (size,)
    hessian : ndarray, shape (size, size)
    held : ndarray of bool, shape (size,)
        Free coordinates to treat as known.

    Returns
    -------
    covariance : ndarray, shape (size, size)
        Of the scaled parameters, leaving out flat directions.
    undetermined : ndarray of bool, shape (size,)
        The reported parameters that move along a flat direction.
    """
    information = np.nan_to_num(-hessian[np.ix_(~held, ~held)], posinf=0, neginf=0)
    unit = np.maximum(np.diag(information), problem.free_units(free)[~held] ** -2) ** -0.5
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    directions = problem.jacobian(free)[:, ~held] @ (vectors * unit[:, None])
    flat = values < _FLAT
    root = directions[:, ~flat] / np.sqrt(values[~flat])
    reported = problem.units.report_jacobian(problem.to_scaled(free)) @ directions
    reported /= np.abs(reported).max(axis=1, keepdims=True) + 1e-300
    moved = np.sum(reported[:, flat] ** 2, axis=1) > 1e-3 * np.sum(reported**2, axis=1)
    return root @ root.T, moved


def sandwich(
    bread: FloatArray,
    scores: FloatArray,
    weights: FloatArray,
    clusters: IntArray | None = None,
) -> FloatArray:
    """Return the robust covariance from unweighted `scores` of shape (n, size).

    With `clusters` (codes from 0), scores are summed within each of the G clusters
    and the result is multiplied by G / (G - 1).
    """
    terms = scores * weights[:, None]
    if clusters is not None:
        totals = np.column_stack([np.bincount(clusters, column) for column in terms.T])
        terms = totals * np.sqrt(len(totals) / (len(totals) - 1))
    return bread @ (terms.T @ terms) @ bread


def outer_product(bread: FloatArray, scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Invert the scores' outer product, within the directions that `bread` spans."""
    unit = np.sqrt(np.diag(bread)) + 1e-300
    values, vectors = np.linalg.eigh(bread / unit / unit[:, None])
    kept = values > 1e-12
    root = unit[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    whitened = scores @ root
    outer = whitened.T @ (whitened * weights[:, None])
    if np.linalg.matrix_rank(outer) < len(outer):
        raise ValueError(
            "cov_type='opg' needs more subjects than parameters in every class; here "
            "the outer product of the scores is singular. Use cov_type='nonrobust'."
        )
    return root @ np.linalg.solve(outer, root.T)
