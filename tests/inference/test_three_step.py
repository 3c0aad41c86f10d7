import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import softmax

from growthmix.data import from_frame
from growthmix.exceptions import DroppedSubjectsWarning, FitWarning, SeparationWarning
from growthmix.inference.classification import error_matrix
from growthmix.inference.three_step import bch, r3step
from growthmix.inference.three_step_core import bch_estimate, ml_estimate

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("error::UserWarning")]

N = 400
rng = np.random.default_rng(0)
X = rng.normal(size=N)
CLASSES = (np.outer(X, [0, 0.5, 1]) + rng.gumbel(size=(N, 3))).argmax(axis=1)
INDICATOR = 3 * CLASSES + rng.normal(size=N)
POSTERIOR = softmax(-((INDICATOR[:, None] - [0, 3, 6]) ** 2) / 2, axis=1)
CERTAIN = np.eye(3)[CLASSES]
PEOPLE = pd.DataFrame(
    {
        "x": X,
        "z": np.exp(CLASSES / 2 + X / 3 + rng.normal(size=N) / 2),
        "ill": rng.random(N) < 0.2 + 0.2 * CLASSES,
        "region": rng.choice(["east", "north", "west"], N),
        "w": rng.uniform(0.5, 3, N),
    },
    index=pd.Index([f"s{i:03}" for i in range(N)], name="id"),
)
LONG = PEOPLE.reset_index().merge(pd.DataFrame({"t": [0, 1, 2]}), how="cross")
LONG["y"] = rng.normal(size=3 * N)


def fitted(posterior=POSTERIOR, **options):
    """A stand-in for a fit that ended with these posteriors."""
    dataset = from_frame("y ~ t", LONG, groups="id", **options)
    frame = pd.DataFrame(posterior, PEOPLE.index, range(1, posterior.shape[1] + 1))
    model, record = SimpleNamespace(dataset=dataset), SimpleNamespace(clusters=None)
    return SimpleNamespace(posterior=frame, model=model, _record=record)


def test_with_certain_classes_bch_is_a_regression_on_class():
    expected = sm.OLS(PEOPLE["z"].to_numpy(), CERTAIN).fit(cov_type="HC0")
    result = bch(fitted(CERTAIN), "z")
    assert list(result.means.index) == [1, 2, 3]
    assert_allclose(result.means, expected.params)
    assert_allclose(result.bse, expected.bse)
    assert_allclose(result.pvalues, expected.pvalues)
    assert_allclose(result.conf_int(0.1), expected.conf_int(0.1))
    assert_allclose(result.cov_params(), expected.cov_params(), atol=1e-14)
    overall = expected.wald_test("x1 = x2, x1 = x3", scalar=True)
    assert_allclose(result.overall_test.statistic, overall.statistic)
    assert_allclose(result.overall_test.pvalue, overall.pvalue)
    pairs = expected.t_test("x2 = x1, x3 = x1, x3 = x2").summary_frame()
    assert_allclose(result.pairwise_tests(), pairs)


def test_with_certain_classes_r3step_is_mnlogit():
    expected = sm.MNLogit(CLASSES, sm.add_constant(X)).fit(disp=0)
    result = r3step(fitted(CERTAIN), "x")
    assert list(result.params.index[:2]) == ["class2.Intercept", "class2.x"]
    assert_allclose(result.class_coef[[2, 3]], expected.params, atol=1e-7)
    assert_allclose(result.tvalues, expected.tvalues.T.ravel(), atol=1e-6)
    limits = np.exp(expected.conf_int()[:, 1])
    assert_allclose(result.odds_ratios()[["lower", "upper"]], limits, rtol=1e-6)
    assert (result.class_coef[1] == 0).all()


@pytest.mark.parametrize("analysis", [bch, r3step])
def test_every_way_to_give_a_variable_agrees(analysis):
    res = fitted()

    def twice(values):
        return 2 * values

    other = pd.DataFrame({"pay (€)": PEOPLE["z"], "half": PEOPLE["z"] / 2}).iloc[::-1]
    expected = analysis(res, "z").params
    for source, data in [
        ("z ~ 1" if analysis is bch else "~ z", None),
        ("np.exp(np.log(z))", None),
        (PEOPLE["z"].to_numpy(), None),
        (PEOPLE["z"].iloc[::-1], None),
        (LONG["z"], None),
        ("pay (€)", other),
        ("twice(half)", other),
    ]:
        assert_allclose(analysis(res, source, data).params, expected, atol=1e-7)
    assert "pay (€)" in str(analysis(res, "pay (€)", other).summary())


def test_weights_and_missing_values_reach_the_estimators():
    res, weights = fitted(weights="w"), PEOPLE["w"].to_numpy()
    holes = PEOPLE.copy()
    holes.loc[holes.index[:20], "z"] = holes.loc[holes.index[10:30], "x"] = np.nan
    step_two = (
        POSTERIOR.argmax(axis=1)[30:],
        error_matrix(POSTERIOR, weights),
        weights[30:],
    )
    with pytest.warns(DroppedSubjectsWarning, match="30 of 400") as caught:
        result = bch(res, "z ~ x", holes)
    assert [warning.filename for warning in caught] == [__file__]
    params, cov = bch_estimate(PEOPLE["z"].to_numpy()[30:], *step_two, X[30:, None])
    assert (result.nobs, result.n_dropped) == (370, 30)
    assert_allclose(result.params, params)
    assert_allclose(result.cov_params(), cov)

    with pytest.warns(DroppedSubjectsWarning, match="30 of 400"):
        result = r3step(res, "x + z", holes)
    design = sm.add_constant(PEOPLE[["x", "z"]].to_numpy())[30:]
    assert result.cov_type == "robust"
    assert_allclose(result.cov_params(), ml_estimate(design, *step_two, True).cov, atol=1e-7)


def test_a_binary_outcome_gives_proportions_with_logit_intervals():
    result = bch(fitted(CERTAIN), "ill")
    logit = sm.Logit(PEOPLE["ill"].to_numpy(float), CERTAIN).fit(disp=0)
    assert result.outcome == "ill"
    assert_allclose(result.means, PEOPLE["ill"].groupby(CLASSES).mean())
    assert_allclose(result.conf_int(), 1 / (1 + np.exp(-logit.conf_int())))
    assert "Class proportions" in str(result.summary())


def test_a_proportion_out_of_range_is_flagged():
    with pytest.warns(FitWarning, match="outside 0 to 1"):
        result = bch(fitted(), POSTERIOR.argmax(axis=1) == 2)
    assert "outside 0 to 1" in str(result.summary())


def test_an_outcome_constant_within_classes_has_no_tests():
    result = bch(fitted(CERTAIN), CLASSES == 2)
    assert_allclose(result.means, [0, 0, 1], atol=1e-12)
    assert np.isfinite(result.conf_int()).all(axis=None)
    assert np.isnan(result.overall_test.pvalue)
    assert result.pairwise_tests()["p_value"].isna().all()


@pytest.mark.parametrize("posterior", [POSTERIOR, CERTAIN])
def test_separation_is_flagged_and_spares_the_other_errors(posterior):
    rare = (posterior.argmax(axis=1) != 2) & (np.arange(N) % 4 == 0)
    with pytest.warns(SeparationWarning, match="class3.rare"):
        result = r3step(fitted(posterior), "x + rare", PEOPLE.assign(rare=rare * 1))
    assert list(result.bse.index[result.bse.isna()]) == ["class3.rare"]
    assert "no finite estimate" in str(result.summary())


def test_complete_separation_is_flagged():
    with pytest.warns(SeparationWarning):
        assert r3step(fitted(), INDICATOR).bse.isna().all()


def test_summaries_render_and_results_pickle():
    res = fitted()
    for result in (bch(res, "np.log(z) ~ x + region"), r3step(res, "x + region")):
        summary = result.summary()
        assert max(map(len, str(summary).splitlines())) <= 80
        for text in (str(summary), summary.as_html(), summary.as_latex()):
            assert "region[T.west]" in text
        assert str(pickle.loads(pickle.dumps(result)).summary()) == str(summary)
        with pytest.raises(ValueError, match="alpha"):
            result.conf_int(95)


@pytest.mark.parametrize("analysis", [bch, r3step])
@pytest.mark.parametrize(
    ("posterior", "message"),
    [
        (np.ones((N, 1)), "this fit has one"),
        (np.tile([0.6, 0.4], (N, 1)), "class 2 is nobody's"),
        (0.5 + 1e-9 * np.outer(X, [1, -1]), "cannot be told apart"),
    ],
)
def test_unusable_classes_are_refused(analysis, posterior, message):
    with pytest.raises(ValueError, match=message):
        analysis(fitted(posterior), "z")


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("region", "one numeric or binary variable"),
        ("z + x", "one numeric or binary variable"),
        ("~ z", "names no outcome"),
        ("z ~ z", "its own covariates"),
        ("y", "one value per subject"),
        ("regoin", "region"),
        (np.ones(N), "constant"),
        (np.where(POSTERIOR.argmax(axis=1) == 1, np.nan, X), "assigned to class 2"),
    ],
)
def test_unusable_outcomes_are_refused(outcome, message):
    with pytest.raises(ValueError, match=message):
        bch(fitted(), outcome)
