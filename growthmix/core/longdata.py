"""Checked long-format arrays: what the data layer hands to the numerical core."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from growthmix._typing import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class LongData:
    """Finite arrays in the user's units, sorted by subject and then by time.

    Attributes
    ----------
    y : ndarray, shape (n_rows,)
    time : ndarray, shape (n_rows,)
    occasion : ndarray of int, shape (n_rows,)
        Position of each row's occasion among the fit's occasions, in rising order.
    n_occasions : int
    growth : ndarray, shape (n_rows, n_factors)
        One column per growth factor.
    direct : ndarray, shape (n_rows, n_direct)
    random : ndarray of int, shape (n_random,)
        The columns of `growth` that vary between subjects, in rising order.
    lengths : ndarray of int, shape (n_subjects,)
        Rows of each subject, at least one.
    covariates : ndarray, shape (n_subjects, n_covariates)
        Covariates of the growth factors.
    effects : ndarray of int, shape (n_effects, 2)
        The (factor, covariate) pair of each effect.
    class_design : ndarray, shape (n_subjects, n_class_terms)
    weights : ndarray, shape (n_subjects,)
        Positive sampling weights with mean one.
    known_class : ndarray of int, shape (n_subjects,)
        Class of each subject counted from 0, or -1 where it is unknown.
    """

    y: FloatArray
    time: FloatArray
    occasion: IntArray
    n_occasions: int
    growth: FloatArray
    direct: FloatArray
    random: IntArray
    lengths: IntArray
    covariates: FloatArray
    effects: IntArray
    class_design: FloatArray
    weights: FloatArray
    known_class: IntArray

    @property
    def n_subjects(self) -> int:
        """Number of subjects."""
        return len(self.lengths)

    @cached_property
    def first_row(self) -> IntArray:
        """First row of each subject, shape (n_subjects,)."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def subject(self) -> IntArray:
        """Subject of each row, shape (n_rows,)."""
        return np.repeat(np.arange(self.n_subjects), self.lengths)

    @property
    def same_subject(self) -> BoolArray:
        """Whether each row and the next belong to one subject, shape (n_rows - 1,)."""
        return np.diff(self.subject) == 0

    def mean_design(self) -> FloatArray:
        """Columns of levels, effects and direct terms, shape (n_rows, n_mean)."""
        factor, covariate = self.effects.T
        effects = self.growth[:, factor] * self.covariates[:, covariate][self.subject]
        return np.hstack([self.growth, effects, self.direct])

    def rows_of(self, subjects: IntArray) -> IntArray:
        """Return the rows of `subjects`, in that order; subjects may repeat."""
        lengths = self.lengths[subjects]
        shift = self.first_row[subjects] - (np.cumsum(lengths) - lengths)
        return np.arange(lengths.sum()) + np.repeat(shift, lengths)

    def take(self, subjects: IntArray) -> "LongData":
        """Return the data of `subjects`; one that repeats counts as a new subject."""
        rows = self.rows_of(subjects)
        return replace(
            self,
            y=self.y[rows],
            time=self.time[rows],
            occasion=self.occasion[rows],
            growth=self.growth[rows],
            direct=self.direct[rows],
            lengths=self.lengths[subjects],
            covariates=self.covariates[subjects],
            class_design=self.class_design[subjects],
            weights=self.weights[subjects],
            known_class=self.known_class[subjects],
        )
