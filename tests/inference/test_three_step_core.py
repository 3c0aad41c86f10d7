from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from growthmix.inference.classification import error_matrix
from growthmix.inference.three_step_core import bch_estimate, ml_estimate

CENTRES = np.array([0.0, 2.0, 4.0])
MEANS = np.array([0.0, 1.0, 3.0])
COEF = np.array([[0.0, -0.2, -0.6], [0.0, 0.5, 1.0]])


def draw(n, seed):
    """Return predictors, outcome, and posteriors from one noisy indicator."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(size=n)])
    classes = (design @ COEF + rng.gumbel(size=(n, 3))).argmax(axis=1)
    indicator = CENTRES[classes] + rng.normal(size=n)
    posterior = softmax(np.log(shares()) - (indicator[:, None] - CENTRES) ** 2 / 2, 1)
    return design, MEANS[classes] + rng.normal(size=n), posterior


@cache
def shares():
    nodes, mass = np.polynomial.hermite_e.hermegauss(30)
    return mass @ softmax(COEF[0] + nodes[:, None] * COEF[1], axis=1) / mass.sum()


def step_two(posterior, weights=None):
    weights = np.ones(len(posterior)) if weights is None else weights
    return posterior.argmax(axis=1), error_matrix(posterior, weights), weights


def stepmix_given(posterior, y, correction, structural, **options):
    """Run StepMix's third step on the posteriors of its own first step."""
    model = pytest.importorskip("stepmix.stepmix").StepMix(
        n_components=3,
        measurement="gaussian_unit",
        structural=structural,
        n_steps=3,
        correction=correction,
        assignment="modal",
        random_state=0,
        progress_bar=0,
        **options,
    )
    model.predict_proba_class = lambda x: posterior
    model.fit(posterior @ CENTRES[:, None], y[:, None])
    return model.get_parameters()["structural"]


def test_bch_agrees_with_stepmix():
    _, y, posterior = draw(500, 0)
    expected = stepmix_given(posterior, y, "BCH", "gaussian_unit")["means"]
    means, _ = bch_estimate(y, *step_two(posterior))
    assert_allclose(means, expected.ravel(), atol=1e-9)


def test_ml_agrees_with_stepmix():
    design, _, posterior = draw(500, 0)
    beta = stepmix_given(
        posterior,
        design[:, 1],
        "ML",
        "covariate",
        structural_params={"tol": 1e-10},
        abs_tol=1e-15,
        max_iter=2000,
    )["beta"]
    fit = ml_estimate(design, *step_two(posterior))
    assert_allclose(fit.params, (beta[1:] - beta[0]).ravel(), atol=1e-5)


def test_bch_without_misclassification_is_weighted_least_squares():
    design, y, posterior = draw(300, 1)
    assigned, x = posterior.argmax(axis=1), design[:, 1:]
    weights = np.random.default_rng(0).uniform(0.3, 3, 300)
    exog = np.hstack([np.eye(3)[assigned], x - np.average(x, 0, weights)])
    expected = sm.WLS(y, exog, weights).fit(cov_type="HC0")
    params, cov = bch_estimate(y, assigned, np.eye(3), weights, x)
    assert_allclose(params, expected.params, rtol=1e-10)
    assert_allclose(cov, expected.cov_params(), rtol=1e-9)


def test_ml_without_misclassification_is_mnlogit():
    design, _, posterior = draw(300, 1)
    assigned = posterior.argmax(axis=1)
    expected = sm.MNLogit(assigned, design).fit(disp=0)
    fit = ml_estimate(design, assigned, np.eye(3), np.ones(300))
    assert_allclose(fit.params, expected.params.T.ravel(), atol=1e-7)
    assert_allclose(fit.cov, expected.cov_params(), atol=1e-8)
    assert_allclose(fit.llf, expected.llf)


def test_bch_errors_equal_the_infinitesimal_jackknife():
    _, y, posterior = draw(80, 2)
    weights = np.random.default_rng(0).uniform(0.3, 3, 80)
    assigned, errors, _ = step_two(posterior, weights)
    influence = approx_fprime(
        np.log(weights),
        lambda u: bch_estimate(y, assigned, errors, np.exp(u))[0],
        centered=True,
    )
    _, cov = bch_estimate(y, assigned, errors, weights)
    assert_allclose(cov, influence @ influence.T, rtol=1e-5)


def test_ml_errors_equal_finite_differences():
    design, _, posterior = draw(400, 2)
    weights = np.random.default_rng(0).uniform(0.3, 3, 400)
    assigned, errors, _ = step_two(posterior, weights)

    def loglikeobs(params):
        odds = np.exp(design @ np.r_[0, 0, params].reshape(3, 2).T)
        return weights * np.log((odds @ errors)[range(400), assigned] / odds.sum(1))

    fit = ml_estimate(design, assigned, errors, weights)
    robust = ml_estimate(design, assigned, errors, weights, robust=True)
    scores = approx_fprime(fit.params, loglikeobs, centered=True)
    inverse = np.linalg.inv(-approx_hess(fit.params, lambda p: loglikeobs(p).sum()))
    assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    assert_allclose(fit.cov, inverse, atol=1e-6)
    assert_allclose(robust.cov, inverse @ scores.T @ scores @ inverse, atol=1e-6)


def test_the_bias_of_naive_assignment_is_gone_and_intervals_cover():
    truth = np.r_[MEANS, COEF[1, 1:]]
    corrected, naive, variances = [], [], []
    for seed in range(200):
        design, y, posterior = draw(2000, seed)
        assigned, errors, weights = step_two(posterior)
        for matrix, estimates in ((np.eye(3), naive), (errors, corrected)):
            means, cov = bch_estimate(y, assigned, matrix, weights)
            fit = ml_estimate(design, assigned, matrix, weights)
            estimates.append(np.r_[means, fit.params[1::2]] - truth)
        variances.append(np.r_[np.diag(cov), np.diag(fit.cov)[1::2]])
    noise = np.std(corrected, axis=0) / np.sqrt(200)
    assert (np.abs(np.mean(corrected, axis=0)) < 3.5 * noise).all()
    assert (np.abs(np.mean(naive, axis=0)) > 10 * noise).all()
    coverage = np.mean(np.abs(corrected) < 1.96 * np.sqrt(variances), axis=0)
    assert_allclose(coverage, 0.95, atol=0.045)  # three binomial standard errors


def test_units_do_not_matter():
    design, y, posterior = draw(400, 3)
    moved = design @ [[1, 2e9], [0, 1e6]]
    fits = [ml_estimate(d, *step_two(posterior)) for d in (design, moved)]
    assert_allclose(fits[0].params[1::2], fits[1].params[1::2] * 1e6, rtol=1e-6)
    assert not fits[1].unbounded.any()
    params, cov = bch_estimate(y, *step_two(posterior), design[:, 1:])
    params2, cov2 = bch_estimate(y * 1e-6, *step_two(posterior), moved[:, 1:])
    units = np.array([1e6, 1e6, 1e6, 1e12])
    assert_allclose(params2 * units, params, rtol=1e-8)
    assert_allclose(cov2 * np.outer(units, units), cov, rtol=1e-8)


def test_collinear_covariates_are_refused():
    design, y, posterior = draw(50, 0)
    with pytest.raises(ValueError, match="collinear"):
        ml_estimate(design[:, [0, 1, 1]], *step_two(posterior))
    with pytest.raises(ValueError, match="constant"):
        bch_estimate(y, *step_two(posterior), design)
