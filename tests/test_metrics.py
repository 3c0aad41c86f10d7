from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from growthmix.metrics import adjusted_rand_index, misclassification_rate

both_metrics = pytest.mark.parametrize("metric", [adjusted_rand_index, misclassification_rate])


def related_labels(n, k_first, k_second):
    rng = np.random.default_rng(n)
    first = rng.integers(k_first, size=n)
    noise = rng.integers(k_second, size=n)
    return first, np.where(rng.random(n) < 0.6, (first + 1) % k_second, noise)


@pytest.mark.parametrize(
    "labels",
    [
        related_labels(30, 2, 2),
        related_labels(50, 3, 5),
        related_labels(300_000, 4, 2),  # products of pair counts pass 2**63
        ([0], [0]),
        ([0, 0, 0], [1, 1, 1]),
        ([0, 1, 2], [2, 0, 1]),
        ([0, 0, 0], [0, 1, 2]),
        ([0, 0, 1, 1], [0, 1, 0, 1]),
    ],
)
def test_rand_index_agrees_with_scikit_learn(labels):
    expected = pytest.importorskip("sklearn.metrics").adjusted_rand_score(*labels)
    assert adjusted_rand_index(*labels) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("sizes", [(20, 2, 2), (40, 3, 5), (41, 5, 2), (9, 1, 3)])
def test_misclassification_agrees_with_brute_force(sizes):
    first, second = related_labels(*sizes)
    best = min(np.mean(first != np.array(p)[second]) for p in permutations(range(5)))
    assert misclassification_rate(first, second) == pytest.approx(best, abs=1e-14)


@both_metrics
def test_labels_may_be_any_hashable(metric):
    first, second = related_labels(40, 3, 3)
    names = [1, "1", (1, 2)]
    unused_level = pd.Categorical(second, categories=[7, 2, 1, 0])
    assert metric([names[k] for k in first], unused_level) == metric(first, second)
    assert metric(first.astype(str), second) == metric(first, second)


@both_metrics
def test_series_are_aligned_by_index(metric):
    first, second = related_labels(40, 3, 3)
    shuffled = pd.Series(second).sample(frac=1, random_state=0)
    assert metric(pd.Series(first), shuffled) == metric(first, second)
    assert metric(first, shuffled) == metric(first, shuffled.to_numpy())


@both_metrics
@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1, 2], [1, 2, 3], "2 labels but labels_pred has 3"),
        ([], [], "empty"),
        ([1, None], [1, 2], "labels_true is missing for 1"),
        ([1, 2], np.array([1, np.nan]), "labels_pred is missing for 1"),
        ([1, 2], np.eye(2), "one-dimensional"),
        ([1, 2], [[1], [2]], "one-dimensional"),
        ("ab", "ab", "one-dimensional"),
        (1, 1, "one-dimensional"),
        (pd.Series([1, 2]), pd.Series([1, 2], index=[1, 2]), "in only one"),
        (pd.Series([1, 2]), pd.Series([1, 2], index=[0, 0]), "repeated index"),
    ],
)
def test_bad_labels_are_refused(metric, first, second, message):
    with pytest.raises(ValueError, match=message):
        metric(first, second)
