"""The draft from the subjects' monomials, against the exact closed form."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic

from growthmix.core.densities.monomials import monomials
from growthmix.core.mixture import class_densities, evaluate

LAWS = [
    ("gaussian", "none"),
    ("ghd", "residual"),
    ("skewt", "latent"),
    ("contaminated", "none"),
]


def uses_monomials(problem, free):
    density, rows = problem.draft().density, problem.layout.rows(problem.to_scaled(free))
    return density.at(density.batches[0], rows, problem.rule)._solver is not None


def assert_close(problem, free):
    exact, draft = (evaluate(each, free, outer=True) for each in (problem, problem.draft()))
    assert np.isfinite(exact.llf).all()
    rows = exact.step.rows[0]
    densities = (class_densities(each, rows) for each in (problem, problem.draft()))
    np.testing.assert_allclose(*densities, rtol=1e-12, atol=2e-6)
    np.testing.assert_allclose(draft.llf, exact.llf, rtol=1e-12, atol=1e-4)
    np.testing.assert_allclose(draft.gradient, exact.gradient, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(draft.outer, exact.outer, atol=1e-5 * exact.outer.max())


@pytest.mark.parametrize(
    ("residuals", "covariates"), [("constant", False), ("occasion", False), ("occasion", True)]
)
@pytest.mark.parametrize("random", [(), (0,), (0, 1)])
@pytest.mark.parametrize(("law", "placement"), LAWS)
def test_the_draft_has_the_exact_values(law, placement, random, residuals, covariates):
    data = synthetic.panel(n=200, gaps=False, covariates=covariates, random=random)
    data.weights[:] = np.linspace(0.5, 2, data.n_subjects)
    placement = "residual" if placement == "latent" and not random else placement
    problem = synthetic.problem(data, law, placement, residuals=residuals)
    free = np.array([synthetic.random_point(problem, seed) for seed in (1, 2)])
    assert uses_monomials(problem, free[0])
    assert_close(problem, free)


@pytest.mark.parametrize("angle", [1e-4, 1e-2, np.pi / 2 - 1e-4])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_gradient_holds_at_the_limits_of_the_ghd(angle, gaps):
    """There the score in omega is a small difference of terms that grow as 1 / omega."""
    data = synthetic.panel(n=200, gaps=gaps, covariates=False)
    problem = synthetic.problem(data, "ghd", "latent")
    free = synthetic.random_point(problem)
    free[problem.layout.index[:, problem.layout.at["shape"]]] = 0.45, angle
    assert_close(problem, free[None])


def test_a_class_around_a_far_outlier_takes_the_exact_way():
    data = synthetic.panel(n=200, gaps=False, covariates=False)
    data = replace(data, y=data.y + 1e7 * (data.subject == 0))
    problem = synthetic.problem(data, residuals="occasion")
    layout, free = problem.layout, synthetic.random_point(problem)
    free[layout.index[:, layout.at["cov_re"]]] *= 1e-6
    assert not uses_monomials(problem, free)
    assert_close(problem, free[None])


@pytest.mark.parametrize("angle", [1e-5, np.pi / 2 - 1e-5], ids=["tiny W", "huge W"])
@pytest.mark.parametrize(("distance", "quick"), [(30, True), (1e4, False)])
def test_the_scale_of_w_does_not_decide_the_way(angle, distance, quick):
    data = synthetic.panel(n=200, gaps=False, covariates=False)
    problem = synthetic.problem(data, "ghd", "none", residuals="occasion")
    layout, free = problem.layout, synthetic.random_point(problem)
    free[layout.index[:, layout.at["shape"]]] = 0.45, angle
    free[layout.index[0, 0]] = distance
    assert uses_monomials(problem, free) == quick


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e160, 1e12])
def test_a_wild_point_does_not_spoil_its_neighbours(wild):
    data = synthetic.panel(n=200, gaps=False, covariates=False)
    problem = synthetic.problem(data, "skewt", "latent", residuals="occasion")
    free = np.tile(synthetic.random_point(problem), (2, 1))
    free[1, problem.layout.index[0, problem.layout.at["cov_re"].start]] = wild
    draft, exact = evaluate(problem.draft(), free), evaluate(problem, free[:1])
    assert draft.llf[0] == pytest.approx(exact.llf[0], abs=1e-4)
    assert draft.llf[1] < draft.llf[0]


def test_monomials_reproduce_residuals_and_refuse_long_vectors():
    rng = np.random.default_rng(0)
    y, traits = rng.normal(size=(5, 40)), rng.normal(size=(3, 40))
    mean, coefficients = rng.normal(size=(5, 4, 3)) @ traits, rng.normal(size=(2, 4))
    found = monomials(y, mean)
    assert len(found.variables) == 5 + 3 + 1
    residuals = y - np.einsum("rpn,bp->brn", mean, coefficients)
    np.testing.assert_allclose(found.residual_maps(coefficients) @ found.variables, residuals)
    assert monomials(y, rng.normal(size=(5, 6, 40))) is None
