"""Results of three-step analyses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special, stats

from growthmix._tables import Facts, Summary, estimates_table, frame_table, number
from growthmix._typing import FloatArray
from growthmix.results.intervals import wald_frame

_FIXED_CLASSES = "The errors treat the classification error matrix as known."


@dataclass(frozen=True)
class WaldTest:
    """A chi-squared test, with its `statistic`, degrees of freedom and p-value."""

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThreeStepResults:
    """What the results of all three-step analyses share.

    Attributes
    ----------
    params : Series, shape (n_params,)
    cov_type : str
        "robust" for sandwich errors, "cluster" if those are over clusters, else "nonrobust".
    error_matrix : DataFrame, shape (k_classes, k_classes)
        The probability of each assignment (columns) in each class (rows).
    nobs : int
        Subjects used.
    n_dropped : int
        Subjects left out for a missing value.
    notes : sequence of str
        Cautions that the summary repeats.
    """

    params: pd.Series
    _cov: FloatArray
    cov_type: str
    error_matrix: pd.DataFrame
    nobs: int
    n_dropped: int
    notes: Sequence[str] = field(default=())

    @property
    def k_classes(self) -> int:
        """Number of classes."""
        return len(self.error_matrix)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, shape (n_params,)."""
        return pd.Series(np.sqrt(np.diag(self._cov)), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors, shape (n_params,)."""
        return self.params_frame()["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero, shape (n_params,)."""
        return self.params_frame()["p_value"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates, shape (n_params, n_params)."""
        return pd.DataFrame(self._cov, self.params.index, self.params.index, copy=True)

    def params_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each parameter's estimate, std_err, z, p_value, lower and upper."""
        return wald_frame(self.params, self.bse, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals with coverage 1 - `alpha`, shape (n_params, 2)."""
        return self.params_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def _facts(self, *own: tuple[str, str]) -> Facts:
        return Facts(
            [
                *own,
                ("No. classes", str(self.k_classes)),
                ("No. subjects", str(self.nobs)),
                ("Subjects dropped", str(self.n_dropped)),
                ("Covariance type", self.cov_type),
            ]
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BCHResults(ThreeStepResults):
    """Class means of a distal outcome.

    `params` holds the means, named ``class1.mean`` and so on, and then the slopes
    of any covariates.

    Attributes
    ----------
    outcome : str
        The outcome's name.
    binary : bool
        Whether the outcome is 0 or 1, so that its means are proportions.
    """

    outcome: str
    binary: bool

    @property
    def means(self) -> pd.Series:
        """The outcome's mean in each class, shape (k_classes,)."""
        means = self.params.iloc[: self.k_classes]
        return means.set_axis(self.error_matrix.index).rename(self.outcome)

    @property
    def overall_test(self) -> WaldTest:
        """The Wald test that all classes have the same mean."""
        df = self.k_classes - 1
        contrasts = np.diff(np.eye(self.k_classes, len(self.params)), axis=0)
        gaps = contrasts @ self.params.to_numpy()
        cov = contrasts @ self._cov @ contrasts.T
        if np.linalg.matrix_rank(cov) < df:
            return WaldTest(np.nan, df, np.nan)
        statistic = float(gaps @ np.linalg.solve(cov, gaps))
        return WaldTest(statistic, df, float(stats.chi2.sf(statistic, df)))

    def pairwise_tests(self, alpha: float = 0.05) -> pd.DataFrame:
        """Test the difference between each two class means.

        Parameters
        ----------
        alpha : float
            The intervals have coverage 1 - `alpha`.

        Returns
        -------
        DataFrame, shape (n_pairs, 6)
            Rows such as ``class2 - class1``, with the columns of `params_frame`.
            The p-values are not adjusted for multiple comparisons.
        """
        pairs = list(combinations(range(self.k_classes), 2))
        names = [f"class{b + 1} - class{a + 1}" for a, b in pairs]
        unit = np.eye(len(self.params))
        contrasts = np.array([unit[b] - unit[a] for a, b in pairs])
        variances = np.diag(contrasts @ self._cov @ contrasts.T).clip(min=0)
        gaps = pd.Series(contrasts @ self.params.to_numpy(), names)
        return wald_frame(gaps, pd.Series(np.sqrt(variances), names), alpha)

    def params_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each parameter's estimate, std_err, z, p_value, lower and upper.

        A proportion's interval is symmetric on the logit scale, so it stays
        between 0 and 1.
        """
        frame = super().params_frame(alpha)
        if self.binary:
            means = frame.iloc[: self.k_classes]
            inside = means[means["estimate"].between(0, 1, inclusive="neither")]
            p = inside["estimate"]
            for side in ("lower", "upper"):
                logit = special.logit(p) + (inside[side] - p) / (p * (1 - p))
                frame.loc[inside.index, side] = special.expit(logit)
        return frame

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the means and their tests, with intervals at 1 - `alpha`."""
        frame, test = self.params_frame(alpha), self.overall_test
        means, slopes = frame.iloc[: self.k_classes], frame.iloc[self.k_classes :]
        title = "Class proportions" if self.binary else "Class means"
        if len(slopes):
            title += ", at the covariates' means"
        tables = {
            title: means,
            "Covariates": slopes,
            "Differences between classes": self.pairwise_tests(alpha),
        }
        facts = self._facts(
            ("Outcome", self.outcome),
            (f"Equal means, chi2({test.df})", number(test.statistic, 3)),
            ("Prob > chi2", f"{test.pvalue:.3g}"),
        )
        return Summary(
            "Distal outcome by class (three-step, BCH)",
            [
                facts,
                *(estimates_table(t, f, alpha) for t, f in tables.items() if len(f)),
            ],
            [*self.notes, _FIXED_CLASSES],
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class R3StepResults(ThreeStepResults):
    """A multinomial logit of class on predictors, with class 1 as the reference.

    `params` holds log odds against class 1, named ``class2.Intercept`` and so on.

    Attributes
    ----------
    terms : sequence of str
        The columns of the design.
    llf : float
        The log-likelihood of the assigned classes.
    converged : bool
    """

    terms: Sequence[str]
    llf: float
    converged: bool

    @property
    def class_coef(self) -> pd.DataFrame:
        """Coefficients, shape (n_terms, k_classes); the first column is zero."""
        coef = self.params.to_numpy().reshape(-1, len(self.terms)).T
        coef = np.pad(coef, ((0, 0), (1, 0)))
        return pd.DataFrame(coef, list(self.terms), self.error_matrix.index)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the factor on the odds against class 1, per unit of each predictor.

        Parameters
        ----------
        alpha : float
            The intervals have coverage 1 - `alpha`.

        Returns
        -------
        DataFrame
            The columns odds_ratio, lower and upper, for all but the intercepts.
        """
        slopes = np.tile(np.array(self.terms) != "Intercept", self.k_classes - 1)
        frame = self.params_frame(alpha).loc[slopes, ["estimate", "lower", "upper"]]
        with np.errstate(over="ignore"):  # separation gives infinite odds
            return np.exp(frame.rename(columns={"estimate": "odds_ratio"}))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise coefficients and odds ratios, with intervals at 1 - `alpha`."""
        facts = self._facts(
            ("Log-likelihood", number(self.llf, 3)),
            ("Converged", "yes" if self.converged else "no"),
        )
        logits = estimates_table("Log odds against class 1", self.params_frame(alpha), alpha)
        odds = self.odds_ratios(alpha).set_axis(["odds ratio", *logits.header[-2:]], axis=1)
        return Summary(
            "Predictors of class (three-step, ML)",
            [facts, logits, *([frame_table("Odds ratios", odds)] if len(odds) else [])],
            [*self.notes, _FIXED_CLASSES],
        )
