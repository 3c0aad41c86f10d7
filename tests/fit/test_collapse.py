"""Peaks without a maximum and their near relatives: each is named, and its remedy works."""

import numpy as np
import pytest
import reference
from frames import classes_frame, drinking_frame, long_frame, model

import growthmix as gm

pytestmark = pytest.mark.filterwarnings("ignore::growthmix.FitWarning")
WAVES = classes_frame((60,), n_times=4).assign(year=lambda d: 2001 + 2 * d["t"])


@pytest.mark.parametrize("method", ["em", "bfgs"])
def test_a_constant_occasion_is_named_by_its_label(method):
    change = WAVES.assign(change=WAVES["y"] - WAVES.groupby("id")["y"].transform("first"))
    options = {"occasion": "year", "residuals": "occasion", "re_formula": "0"}
    with pytest.raises(gm.FitError, match=r"At year = 2001 all .* same 'change'.*subset="):
        model(change, "change ~ t", **options).fit(method=method)
    with pytest.raises(gm.FitError, match="At year = 2001"):
        gm.select(model(change, "change ~ t", **options))
    assert model(change, "change ~ t", subset=change["year"] > 2001, **options).fit().converged


def test_among_several_outcomes_the_constant_one_is_named():
    data, formulas = WAVES.assign(z=WAVES["z"].mask(WAVES["t"] == 2, 1.0)), ["y ~ t", "z ~ t"]
    options = {"residuals": "occasion", "re_formula": "0"}
    with pytest.raises(gm.FitError, match=r"At t = 2 all .* same 'z'.*Make it missing"):
        model(data, formulas, **options).fit()
    mended = data.assign(z=data["z"].mask(data["t"] == 2))
    assert model(mended, formulas, **options).fit().converged


def test_a_total_beside_its_parts_is_told_to_go():
    data = WAVES.assign(total=WAVES["y"] + WAVES["z"])
    options = {"outcome_correlation": True, "re_formula": "0"}
    with pytest.raises(gm.FitError, match="Leave such an outcome out"):
        model(data, ["y ~ t", "z ~ t", "total ~ t"], **options).fit()
    assert model(data, ["y ~ t", "z ~ t"], **options).fit().converged


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::growthmix.DataWarning")
def test_each_remedy_for_zeros_throughout_works():
    data, options = drinking_frame(120), {"k_classes": 2, "re_formula": "1", "varying": "all"}
    with pytest.raises(gm.FitError) as caught:
        model(data, **options).fit(n_starts=1)
    remedies = {
        "'negbin'": {"family": "negbin"},
        "gm.Rounded(lower=0)": {"family": gm.Rounded(lower=0)},
        "varying='levels'": {"varying": "levels"},
        "fewer classes": {"k_classes": 1},
        "whose 'y' never changes": {"subset": data.groupby("id")["y"].transform("std") > 0},
    }
    for words, change in remedies.items():
        assert words in str(caught.value)
        assert model(data, **options | change).fit(n_starts=1).converged


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::growthmix.DataWarning")
@pytest.mark.parametrize("rng", [2, 3, 4])
def test_no_start_stalls_on_its_way_to_a_collapse(rng):
    """The peak on the subjects who never drink passes -900; proper maxima lie below -1000."""
    mixture = model(drinking_frame(120), k_classes=2, re_formula="1", varying="all")
    try:
        assert mixture.fit(n_starts=40, rng=rng).llf < -1000
    except gm.FitError as error:
        assert "collapsed" in str(error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::growthmix.FamilyWarning")
def test_a_search_goes_on_where_nearly_all_starts_collapse():
    data = reference.read_data("cesd.csv")
    options = {"k_classes": 3, "distribution": "skewt", "varying": "all"}
    res = gm.GrowthMixture.from_formula("cesd ~ t", data, groups="id", **options).fit()
    assert res.converged
    assert (res.starts["fate"].iloc[:40] == "collapsed").mean() > 0.9


@pytest.mark.parametrize(("spread", "spurious"), [(0.01, True), (0.2, False)])
def test_a_class_far_tighter_than_the_others_is_called_spurious(spread, spurious):
    y = np.random.default_rng(0).normal(size=(100, 4))
    y[:20] = 3 + spread * y[:20]
    options = {"k_classes": 2, "re_formula": "0"}
    res = model(long_frame(y), varying="all", **options).fit(n_starts=4)
    ratio = res.params["class2.resid_var"] / res.params["class1.resid_var"]
    assert ratio == pytest.approx(spread**2, rel=0.4)
    assert any(note.startswith("Spurious class (class 2)") for note in res.notes) == spurious
    assert not model(long_frame(y), **options).fit(n_starts=4).notes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::growthmix.DataWarning")
def test_a_fit_below_a_model_that_it_contains_names_it_and_the_gap():
    # On tied answers the generalized hyperbolic law collapses near the skew-t's maximum.
    rng = np.random.default_rng(1)
    level = 2.75 + (rng.random((150, 1)) < 0.45) + rng.normal(0, 0.25, (150, 1))
    noise = rng.normal(0, 0.45, (150, 3)) * np.sqrt(6 / rng.chisquare(6, (150, 1)))
    data = long_frame((level + noise).round().clip(1, 5))
    options = {"k_classes": 2, "re_formula": "1"}
    with pytest.warns(gm.FitWarning, match="Below nested.*distribution='skewt',") as caught:
        larger = model(data, distribution="ghd", **options).fit()
    gap = model(data, distribution="skewt", **options).fit().llf - larger.llf
    assert any(f"better by {gap:.2f} " in str(each.message) for each in caught)
