"""statsmodels' standard errors and Wald tests, made right for a panel and a boundary."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from growthmix._options import suggestion
from growthmix._typing import FloatArray
from growthmix.results.intervals import bounded_interval, ratio_interval, weight_scale_slopes
from growthmix.results.record import Record

if TYPE_CHECKING:
    from growthmix.model.growth_mixture import GrowthMixture

_UNCERTAIN_SCALE = 0.15  # a standard error of the log of the typical W


class WaldResults(LikelihoodModelResults):
    """Estimates and their normal-theory inference."""

    model: "GrowthMixture"
    params: pd.Series

    def __init__(self, model: "GrowthMixture", record: Record) -> None:
        self._record = record
        units, names = model._problem.units, model._table.index
        units.remember(record.scaled)
        jacobian = units.report_jacobian(record.scaled)
        self._cov = jacobian @ record.covariance @ jacobian.T
        params = pd.Series(units.report(record.scaled), names)
        super().__init__(model, params, self._contrast_cov(np.eye(len(names))))
        self.cov_type = record.cov_type
        self.nobs = record.sample.n_subjects
        self.k_params = self.df_model = self.df_modelwc = len(names)
        self.df_resid = self.nobs - self.k_params

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Raise, except for statsmodels' constructor: all else derives from the estimates."""
        if "params" in vars(self):
            raise NotImplementedError(
                "Results cannot take another model or other parameters in place. For the "
                "results at given parameters, use model.fit(params, maxiter=0)."
            )
        super().initialize(model, params, **kwargs)

    @property
    def use_t(self) -> bool:
        """False: p-values and intervals refer to the normal distribution."""
        return False

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value:
            raise ValueError(
                "The p-values and intervals of a growth mixture are asymptotic. For a single "
                "test against Student's t, use t_test(..., use_t=True)."
            )

    def _contrast_cov(
        self, left: FloatArray, right: FloatArray | None = None, cov: Any = None
    ) -> FloatArray:
        """Return left cov right', NaN only where a parameter without an error enters."""
        right = left if right is None else right
        if cov is not None:
            return left @ np.asarray(cov) @ right.T
        product, lacking = left @ self._cov @ right.T, self._record.no_error
        product[np.any(left[:, lacking] != 0, axis=1)] = np.nan
        product[:, np.any(right[:, lacking] != 0, axis=1)] = np.nan
        return product

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, shape (n_contrasts, k_params), optional
            Give ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : position, name or a list of them, optional
            Give this part of the matrix.
        scale : float, optional
            A multiplier.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.

        Returns
        -------
        DataFrame or ndarray
            NaN for parameters on a boundary, and for combinations that involve them.
        """
        factor, names = 1.0 if scale is None else scale, self.params.index
        if r_matrix is not None:
            right = None if other is None else np.atleast_2d(other)
            return factor * self._contrast_cov(np.atleast_2d(r_matrix), right, cov_p)
        whole = self.normalized_cov_params if cov_p is None else np.asarray(cov_p)
        frame = pd.DataFrame(factor * whole, names, names)
        if column is None:
            return frame
        chosen = names[column] if np.asarray(column).dtype.kind in "iub" else column
        return frame.loc[chosen, chosen]

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter on a boundary or at a limit."""
        variances = np.maximum(np.diag(self.normalized_cov_params), 0)
        return pd.Series(np.sqrt(variances), self.params.index)

    @cached_property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @cached_property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values; for a variance or a shape, prefer the interval."""
        return pd.Series(2 * stats.norm.sf(np.abs(self.tvalues)), self.params.index)

    @cached_property
    def _ratios(self) -> dict[int, FloatArray]:
        """For each parameter divided by an uncertain scale of W, their covariance."""
        slopes = weight_scale_slopes(self.model._problem, self.params.to_numpy())
        found = {}
        for j in np.flatnonzero(slopes.any(axis=1) & ~self._record.no_error).tolist():
            pair = np.array([np.arange(len(slopes)) == j, slopes[j]])
            cov = pair @ self._cov @ pair.T
            if cov[1, 1] > _UNCERTAIN_SCALE**2:
                found[j] = cov
        return found

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Return confidence intervals that respect each parameter's range.

        Those of variances, correlations and bounded shapes are symmetric on the log
        or logit scale. Where the scale of W is uncertain, as is usual for the
        generalized hyperbolic law, those of skewness and covariances are asymmetric too.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of positions, optional
            The parameters to return.

        Returns
        -------
        DataFrame
            The lower ends in column 0, the upper in column 1.
        """
        table = self.model._table
        columns = (self.params, self.bse, table["low"], table["high"])
        estimate, error, low, high = (each.to_numpy() for each in columns)
        ends = bounded_interval(estimate, error, low, high, alpha)
        for j, cov in self._ratios.items():
            ends[j] = ratio_interval(estimate[j], cov, alpha)
        frame = pd.DataFrame(ends, table.index)
        return frame if cols is None else frame.iloc[np.atleast_1d(cols)]

    def _constraints(self, r_matrix: Any, cov_p: Any) -> tuple[FloatArray, ...]:
        """Return the combinations' estimates, null values and covariance."""
        names = list(self.params.index)
        try:
            found = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            hint = ""
            if error.origin is not None:
                hint = suggestion(error.origin.code[error.origin.start :].split()[0], names)
            raise ValueError(
                f"Cannot read the constraint: {error}\nThe names are those of params.{hint}"
            ) from None
        return (
            found.coefs @ self.params.to_numpy(),
            found.constants[:, 0],
            self._contrast_cov(found.coefs, cov=cov_p),
        )

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations one by one, such as ``"class1.t = class2.t"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, in any form that statsmodels takes.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.
        use_t : bool, optional
            Refer to Student's t on `df_resid` instead of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._constraints(r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        statistic = (effect - null) / sd
        common = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if use_t:
            return ContrastResults(t=statistic, **common)
        return ContrastResults(statistic=statistic, distribution="norm", **common)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear combinations jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, in any form that statsmodels takes.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.
        invcov : array_like, optional
            The inverse of the combinations' covariance, if known.
        use_f : bool, optional
            Refer to F on `df_resid` instead of chi-squared.
        df_constraints : int, optional
            Degrees of freedom; by default the rank of the constraints.
        scalar : bool
            False gives the statistic as a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._constraints(r_matrix, cov_p)
        gap, rank = effect - null, len(effect)
        if invcov is None:
            if np.isnan(cov).any():
                raise ValueError(
                    "The constraints involve a parameter that has no standard error, "
                    "because it is on a boundary or undetermined. Compare two fits instead."
                )
            # Standardised first, or a change of units would change the rank.
            sd = np.sqrt(np.diag(cov))
            correlation, gap = cov / sd / sd[:, None], gap / sd
            invcov = np.linalg.pinv(correlation, 1e-14, hermitian=True)
            rank = round(np.trace(invcov @ correlation))
        df = df_constraints or rank
        statistic = float(gap @ invcov @ gap) if scalar else np.array([[gap @ invcov @ gap]])
        if use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            statistic=statistic, df_denom=df, distribution="chi2", distargs=(df,)
        )

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise: a term has coefficients in several classes and growth factors."""
        raise NotImplementedError(
            "wald_test_terms assumes one coefficient per column of a regression. Name "
            "the parameters instead: wald_test('class1.t = 0, class2.t = 0')."
        )

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise: a factor has coefficients in several classes and growth factors."""
        raise NotImplementedError(
            "t_test_pairwise assumes a factor in a single regression. Name the "
            "parameters instead: t_test('class1.t = class2.t')."
        )
