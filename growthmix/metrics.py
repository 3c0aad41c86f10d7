"""Agreement between two classifications of the same subjects."""

from collections.abc import Hashable, Iterable, Mapping, Set

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array

from growthmix._typing import IntArray

__all__ = ["adjusted_rand_index", "misclassification_rate"]


def adjusted_rand_index(
    labels_true: Iterable[Hashable], labels_pred: Iterable[Hashable]
) -> float:
    """Return Hubert and Arabie's adjusted Rand index.

    Parameters
    ----------
    labels_true, labels_pred : array_like, shape (n_subjects,)
        Labels of any hashable type; the numbers of classes may differ. Two Series
        are aligned by their index, anything else by position.

    Returns
    -------
    float
        One for the same partition, and zero on average for unrelated ones.

    Examples
    --------
    >>> adjusted_rand_index([1, 1, 2, 2], ["b", "b", "a", "a"])
    1.0
    """
    table = _cross_table(labels_true, labels_pred)
    both, total = _pairs(table.data), _pairs(table.sum())
    first, second = _pairs(table.sum(axis=1)), _pairs(table.sum(axis=0))
    if first == second == both:  # the same partition, where the ratio may be 0 / 0
        return 1.0
    chance = first * second
    return 2 * (both * total - chance) / ((first + second) * total - 2 * chance)


def misclassification_rate(
    labels_true: Iterable[Hashable], labels_pred: Iterable[Hashable]
) -> float:
    """Return the share of subjects misclassified under the best matching of labels.

    Parameters
    ----------
    labels_true, labels_pred : array_like, shape (n_subjects,)
        Labels of any hashable type. Classes are matched one to one, so where their
        numbers differ, the members of an unmatched class count as errors. Two
        Series are aligned by their index, anything else by position.

    Returns
    -------
    float

    Examples
    --------
    >>> misclassification_rate([1, 1, 2, 2], ["b", "b", "a", "b"])
    0.25
    """
    table = _cross_table(labels_true, labels_pred).toarray()
    matched = table[linear_sum_assignment(table, maximize=True)].sum()
    return float((table.sum() - matched) / table.sum())


def _pairs(counts: IntArray) -> int:
    """Count the pairs within groups, as a Python int: products of these overflow."""
    return int(np.sum(counts * (counts - 1) // 2))


def _cross_table(first: Iterable[Hashable], second: Iterable[Hashable]) -> coo_array:
    """Count the subjects with each pair of labels."""
    if isinstance(first, pd.Series) and isinstance(second, pd.Series):
        second = _align(second, first.index)
    rows, columns = _codes(first, "labels_true"), _codes(second, "labels_pred")
    if len(rows) != len(columns):
        raise ValueError(
            f"labels_true has {len(rows)} labels but labels_pred has {len(columns)}. "
            "Give one label per subject in each."
        )
    table = coo_array((np.ones(len(rows), dtype=np.int64), (rows, columns)))
    table.sum_duplicates()
    return table


def _align(labels: pd.Series, index: pd.Index) -> pd.Series:
    if labels.index.equals(index):
        return labels
    remedy = (
        "Index both by subject id, with one label per subject, or pass arrays to "
        "compare by position."
    )
    if not (index.is_unique and labels.index.is_unique):
        raise ValueError(f"A repeated index keeps the Series from aligning. {remedy}")
    unmatched = index.symmetric_difference(labels.index, sort=False).tolist()
    if unmatched:
        raise ValueError(
            f"The indexes of the two Series differ: {len(unmatched)} entries, such as "
            f"{unmatched[0]!r}, are in only one. {remedy}"
        )
    return labels.reindex(index)


def _codes(labels: Iterable[Hashable], name: str) -> IntArray:
    """Replace the labels by numbers from zero, shape (n_subjects,)."""
    not_labels = ValueError(
        f"{name} must be a one-dimensional sequence of hashable labels, one per "
        "subject. For posterior probabilities, pass each subject's likeliest class."
    )
    if isinstance(labels, str | Mapping | Set) or getattr(labels, "ndim", 1) != 1:
        raise not_labels
    try:
        if not isinstance(labels, np.ndarray | pd.Series):
            labels = pd.Series(list(labels), dtype=object)  # keeps 1 and "1" apart
        codes, _ = pd.factorize(labels)
    except TypeError:
        raise not_labels from None
    if len(codes) == 0:
        raise ValueError(f"{name} is empty.")
    if (codes < 0).any():
        raise ValueError(
            f"{name} is missing for {(codes < 0).sum()} of {len(codes)} subjects. "
            "Leave them out of both classifications."
        )
    return codes
