"""Three-step estimators on arrays.

Both take each subject's assigned class and the error matrix D, with
D[k, s] = P(assigned to s | class k), and treat D as known.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from growthmix._typing import BoolArray, FloatArray, IntArray
from growthmix.estimation.covariance import sandwich

# Both hold per subject on an orthonormal design, so they do not depend on units.
_FLAT_CURVATURE = 1e-7
_ZERO_SCORE = 1e-6


@dataclass(frozen=True)
class LogitEstimate:
    """The maximum of the ML method's likelihood.

    Attributes
    ----------
    params : ndarray, shape ((k_classes - 1) * n_terms,)
        The coefficients of the second class, then of the third, and so on.
    cov : ndarray, shape (n_params, n_params)
        NaN in the rows and columns of unbounded coefficients.
    llf : float
    converged : bool
    unbounded : ndarray of bool, shape (n_params,)
        The coefficients along which the likelihood is flat, as under separation.
    """

    params: FloatArray
    cov: FloatArray
    llf: float
    converged: bool
    unbounded: BoolArray


def _orthonormal(design: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a basis with unit mean squares, and the map T with basis = design T."""
    root = np.sqrt(weights / weights.sum())[:, None]
    q, r = np.linalg.qr(design * root)
    pivots = np.abs(np.diag(r))
    if len(r) < r.shape[1] or (pivots <= 1e-11 * np.linalg.norm(r, axis=0)).any():
        raise ValueError(
            "The covariates are collinear, or one is constant, among the subjects "
            "used. Leave out the redundant terms."
        )
    return q / root, np.linalg.inv(r)


def _sandwich(influence: FloatArray, clusters: IntArray | None) -> FloatArray:
    """Return the covariance from each subject's influence on the estimates."""
    n, size = influence.shape
    return sandwich(np.eye(size), influence, np.ones(n), clusters)


def bch_estimate(
    outcome: FloatArray,
    assigned: IntArray,
    errors: FloatArray,
    weights: FloatArray,
    covariates: FloatArray | None = None,
    clusters: IntArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Estimate class means by the method of Bolck, Croon and Hagenaars.

    A subject assigned to s enters every class k with the weight inv(D)[s, k].

    Parameters
    ----------
    outcome : ndarray, shape (n_subjects,)
    assigned : ndarray of int, shape (n_subjects,)
        Assigned classes, counted from zero.
    errors : ndarray, shape (k_classes, k_classes)
        The error matrix D, which must be invertible.
    weights : ndarray, shape (n_subjects,)
        Positive sampling weights.
    covariates : ndarray, shape (n_subjects, n_covariates), optional
        Without an intercept. Their slopes are shared by the classes.
    clusters : ndarray of int, shape (n_subjects,), optional
        Codes from 0, all of which occur. The sandwich is summed over these.

    Returns
    -------
    params : ndarray, shape (k_classes + n_covariates,)
        The class means at the covariates' sample means, then the slopes.
    cov : ndarray, shape (n_params, n_params)
        The sandwich covariance, with subjects or clusters as the independent units.
    """
    k_classes = len(errors)
    share = np.linalg.inv(errors)[assigned] * weights[:, None]
    sizes = share.sum(axis=0)
    if sizes.min() <= 1e-8 * weights.sum():
        raise ValueError(
            f"The subjects used leave class {sizes.argmin() + 1} without weight, so "
            "its mean cannot be estimated. Too few of its members have the outcome."
        )
    ones = np.ones((len(outcome), 1))
    design = ones if covariates is None else np.hstack([ones, covariates])
    basis, to_user = _orthonormal(design, weights)
    x = basis[:, 1:]  # orthogonal to the intercept, hence centred

    # Each row of inv(D) sums to one, so x'x needs no BCH weights.
    wx, cross = x * weights[:, None], share.T @ x
    bread = np.linalg.inv(np.block([[np.diag(sizes), cross], [cross.T, wx.T @ x]]))
    centre = np.average(outcome, weights=weights)
    y = outcome - centre
    params = bread @ np.concatenate([y @ share, y @ wx])
    means, slopes = np.split(params, [k_classes])
    resid = (y - x @ slopes)[:, None] - means
    # Where a class's outcome is constant, rounding must not pass for a tiny error.
    rounding = 1e-12 * np.abs(y).max()
    resid = np.where(np.abs(resid) < rounding, 0, share * resid)
    influence = np.hstack([resid, resid.sum(axis=1, keepdims=True) * x]) @ bread

    back = np.eye(len(params))
    back[k_classes:, k_classes:] = to_user[1:, 1:]
    params, influence = back @ params, influence @ back.T
    params[:k_classes] = np.where(np.abs(means + centre) < rounding, 0, means + centre)
    return params, _sandwich(influence, clusters)


class _Likelihood:
    """The weighted mean over subjects of log sum_k P(k | x) D[k, assigned]."""

    def __init__(self, x: FloatArray, emission: FloatArray, weights: FloatArray):
        self.x, self.emission, self.weights = x, emission, weights / weights.sum()

    def _classes(self, coef: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each subject's likelihood, and prior and posterior of classes 2..K."""
        logits = self.x @ coef.reshape(-1, self.x.shape[1]).T
        prior = softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1)
        # The floor keeps a wild trial step finite where D holds zeros.
        joint = np.maximum(prior * self.emission, 1e-300)
        total = joint.sum(axis=1)
        return total, prior[:, 1:], joint[:, 1:] / total[:, None]

    def loss(self, coef: FloatArray) -> tuple[float, FloatArray]:
        """Return minus the log-likelihood, and its gradient."""
        total, prior, posterior = self._classes(coef)
        gradient = ((prior - posterior).T * self.weights) @ self.x
        return -float(self.weights @ np.log(total)), gradient.ravel()

    def scores(self, coef: FloatArray) -> FloatArray:
        """Return each subject's weighted score, shape (n_subjects, n_params)."""
        _, prior, posterior = self._classes(coef)
        resid = (posterior - prior) * self.weights[:, None]
        return (resid[:, :, None] * self.x[:, None, :]).reshape(len(resid), -1)

    def information(self, coef: FloatArray) -> FloatArray:
        """Return minus the Hessian, shape (n_params, n_params)."""
        _, p, q = self._classes(coef)

        def block(j: int, k: int) -> FloatArray:
            lost = q[:, j] * ((j == k) - q[:, k])  # to not knowing the class
            curvature = p[:, j] * ((j == k) - p[:, k]) - lost
            return (self.x.T * (self.weights * curvature)) @ self.x

        classes = range(p.shape[1])
        return np.block([[block(j, k) for k in classes] for j in classes])


def ml_estimate(
    design: FloatArray,
    assigned: IntArray,
    errors: FloatArray,
    weights: FloatArray,
    robust: bool = False,
    clusters: IntArray | None = None,
) -> LogitEstimate:
    """Fit a multinomial logit to classes that are observed with known errors.

    Parameters
    ----------
    design : ndarray, shape (n_subjects, n_terms)
        The predictors, with the intercept.
    assigned : ndarray of int, shape (n_subjects,)
        Assigned classes, counted from zero. Class zero is the reference.
    errors : ndarray, shape (k_classes, k_classes)
        The error matrix D.
    weights : ndarray, shape (n_subjects,)
        Positive sampling weights.
    robust : bool
        Use the sandwich covariance instead of the inverse observed information.
    clusters : ndarray of int, shape (n_subjects,), optional
        Codes from 0, all of which occur. The sandwich is summed over these.

    Returns
    -------
    LogitEstimate
    """
    basis, to_user = _orthonormal(design, weights)
    back = np.kron(np.eye(len(errors) - 1), to_user)
    likelihood = _Likelihood(basis, errors.T[assigned], weights)
    # The tiny tolerance drives separated coefficients far enough to be recognised.
    best = minimize(
        likelihood.loss,
        np.zeros(len(back)),
        jac=True,
        hess=likelihood.information,
        method="trust-exact",
        options={"gtol": 1e-10, "maxiter": 300},
    )
    curvature, axes = np.linalg.eigh(likelihood.information(best.x))
    flat = curvature < _FLAT_CURVATURE
    inverse = (axes[:, ~flat] / curvature[~flat]) @ axes[:, ~flat].T
    if robust:
        influence = likelihood.scores(best.x) @ inverse @ back.T
        cov = _sandwich(influence, clusters)
    else:
        cov = back @ inverse @ back.T / weights.sum()
    drift = np.linalg.norm(back @ axes[:, flat], axis=1)
    unbounded = drift > 1e-3 * np.linalg.norm(back, axis=1)
    cov[unbounded] = cov[:, unbounded] = np.nan
    return LogitEstimate(
        params=back @ best.x,
        cov=cov,
        llf=-float(best.fun * weights.sum()),
        converged=bool(np.abs(best.jac).max() < _ZERO_SCORE),
        unbounded=unbounded,
    )
