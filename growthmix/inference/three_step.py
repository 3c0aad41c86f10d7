"""Relate fitted classes to other variables, leaving the classes as they are.

Step one is the fit. Step two assigns each subject to its likeliest class and
estimates how often that is wrong. Step three corrects for those errors.
"""

import warnings
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd
import patsy

from growthmix._typing import FloatArray, IntArray
from growthmix._warn import warn
from growthmix.data.dataset import Dataset
from growthmix.data.frames import as_frame
from growthmix.exceptions import (
    ConvergenceWarning,
    DroppedSubjectsWarning,
    FitWarning,
    SeparationWarning,
)
from growthmix.inference.classification import error_matrix
from growthmix.inference.three_step_core import bch_estimate, ml_estimate
from growthmix.inference.three_step_results import BCHResults, R3StepResults

_SINGULAR = 1e-6  # the least singular value of an error matrix that can be inverted


def bch(res: Any, outcome: Any, data: Any = None) -> BCHResults:
    """Compare the classes on a distal outcome, by the BCH method.

    Parameters
    ----------
    res : GrowthMixtureResults
        A fit with at least two classes.
    outcome : str, Series or array_like
        A subject-level column, its values, or a formula: ``"np.log(y)"``,
        ``"y ~ 1"``, or ``"y ~ x"`` for class means adjusted to the mean of x.
        The means of a binary outcome are proportions.
    data : DataFrame, optional
        Where to find the variables, if not in the model's own data.

    Returns
    -------
    BCHResults
        Class means with sandwich errors, and overall and pairwise Wald tests. The
        errors allow for the fit's sampling weights and clusters.

    Warns
    -----
    DroppedSubjectsWarning
        If some subjects lack a variable. They still count in the error matrix.

    See Also
    --------
    r3step : Predictors of class.
    """
    return bch_within(patsy.EvalEnvironment.capture(1), res, outcome, data)


def bch_within(env: patsy.EvalEnvironment, res: Any, outcome: Any, data: Any) -> BCHResults:
    """Do the work of `bch`, with a formula's other names taken from `env`."""
    classes = _Assignment.of(res)
    frame = _outcome_frame(res.model.dataset, outcome, data, env)
    name = str(frame.columns[0])
    assigned, weights, clusters = classes.select(frame)
    y, covariates = frame.to_numpy(float)[:, 0], frame.to_numpy(float)[:, 1:]
    if np.ptp(y) == 0:
        raise ValueError(
            f"The outcome {name!r} is {y[0]:g} for every subject, so the classes "
            "cannot differ in it."
        )
    params, cov = bch_estimate(y, assigned, classes.errors, weights, covariates, clusters)

    k_classes, notes = len(classes.errors), []
    binary = bool(np.isin(y, (0, 1)).all())
    if binary and (np.abs(params[:k_classes] - 0.5) > 0.5 + 1e-9).any():
        notes.append(
            f"A proportion of {name!r} lies outside 0 to 1. BCH weights can be "
            "negative, which shows when nearly all of a class have the same outcome "
            "or the classes overlap much. Read it as close to the nearer limit."
        )
        warn(notes[-1], FitWarning)
    names = [f"class{k + 1}.mean" for k in range(k_classes)] + list(frame.columns[1:])
    return BCHResults(
        params=pd.Series(params, names),
        _cov=cov,
        cov_type="robust" if clusters is None else "cluster",
        error_matrix=classes.error_frame(),
        nobs=len(frame),
        n_dropped=len(classes.ids) - len(frame),
        notes=notes,
        outcome=name,
        binary=binary,
    )


def r3step(res: Any, predictors: Any, data: Any = None) -> R3StepResults:
    """Regress class on predictors, by the three-step ML method (Mplus's R3STEP).

    Parameters
    ----------
    res : GrowthMixtureResults
        A fit with at least two classes.
    predictors : str, Series or array_like
        A subject-level column, its values, or a one-sided formula such as
        ``"educ + C(region)"``.
    data : DataFrame, optional
        Where to find the variables, if not in the model's own data.

    Returns
    -------
    R3StepResults
        Log odds against class 1 and odds ratios. The errors come from the observed
        information, or from the sandwich if the fit has sampling weights or clusters.

    Warns
    -----
    DroppedSubjectsWarning
        If some subjects lack a variable. They still count in the error matrix.
    SeparationWarning
        If some coefficients have no finite estimate. Their errors are NaN.

    See Also
    --------
    bch : Distal outcomes.
    """
    return r3step_within(patsy.EvalEnvironment.capture(1), res, predictors, data)


def r3step_within(
    env: patsy.EvalEnvironment, res: Any, predictors: Any, data: Any
) -> R3StepResults:
    """Do the work of `r3step`, with a formula's other names taken from `env`."""
    classes, dataset = _Assignment.of(res), res.model.dataset
    design = _design(dataset, predictors, data, env, "x")
    assigned, weights, clusters = classes.select(design)
    cov_type = "robust" if dataset.weighted else "nonrobust"
    if clusters is not None:
        cov_type = "cluster"
    fit = ml_estimate(
        design.to_numpy(float),
        assigned,
        classes.errors,
        weights,
        cov_type != "nonrobust",
        clusters,
    )

    others = range(2, len(classes.errors) + 1)
    names = pd.Index([f"class{k}.{term}" for k in others for term in design.columns])
    notes = []
    if fit.unbounded.any():
        notes.append(
            f"There is no finite estimate of {', '.join(names[fit.unbounded])}: after "
            "allowing for misclassification, some values of the predictors rule out "
            "a class. Merge rare categories or leave out the predictor."
        )
        warn(notes[-1], SeparationWarning)
    elif not fit.converged:
        notes.append("The class regression did not converge. Try fewer predictors.")
        warn(notes[-1], ConvergenceWarning)
    return R3StepResults(
        params=pd.Series(fit.params, names),
        _cov=fit.cov,
        cov_type=cov_type,
        error_matrix=classes.error_frame(),
        nobs=len(design),
        n_dropped=len(classes.ids) - len(design),
        notes=notes,
        terms=list(design.columns),
        llf=fit.llf,
        converged=fit.converged,
    )


@dataclass(frozen=True)
class _Assignment:
    """Step two: each subject's likeliest class, and the error matrix D."""

    ids: pd.Index
    assigned: IntArray
    weights: FloatArray
    errors: FloatArray
    clusters: IntArray | None

    @classmethod
    def of(cls, res: Any) -> "_Assignment":
        """Assign the subjects of a fit, refusing classes that cannot be told apart."""
        posterior = res.posterior.to_numpy(float)
        if posterior.shape[1] < 2:
            raise ValueError(
                "A three-step analysis compares classes, and this fit has one. "
                "Fit a model with k_classes of 2 or more."
            )
        assigned, weights = posterior.argmax(axis=1), res.model.dataset.long.weights
        counts = np.bincount(assigned, minlength=posterior.shape[1])
        errors = error_matrix(posterior, weights)
        if counts.min() == 0:
            reason = f"class {counts.argmin() + 1} is nobody's likeliest class"
        elif np.linalg.norm(errors, -2) < _SINGULAR:
            reason = "some classes cannot be told apart"
        else:
            return cls(res.posterior.index, assigned, weights, errors, res._record.clusters)
        raise ValueError(
            f"The classification error matrix is singular: {reason}. "
            "Fit a model with fewer classes."
        )

    def error_frame(self) -> pd.DataFrame:
        """Return D, labelled by class."""
        labels = pd.RangeIndex(1, len(self.errors) + 1, name="class")
        return pd.DataFrame(self.errors, labels, labels.rename("assigned"))

    def select(self, complete: pd.DataFrame) -> tuple[IntArray, FloatArray, IntArray | None]:
        """Return the assigned classes, weights (mean one) and clusters of these subjects."""
        terms = ", ".join(repr(c) for c in complete.columns if c != "Intercept")
        rows = self.ids.get_indexer(complete.index)
        counts = np.bincount(self.assigned[rows], minlength=len(self.errors))
        if counts.min() == 0:
            raise ValueError(
                f"No subject assigned to class {counts.argmin() + 1} has a value for "
                f"{terms}, so that class cannot be compared with the others."
            )
        # Numbered afresh, so that a cluster with no subject left does not count.
        clusters = None if self.clusters is None else pd.factorize(self.clusters[rows])[0]
        if clusters is not None and clusters.max() == 0:
            raise ValueError(
                f"Only one of the fit's clusters has values for {terms}, and clustered errors "
                "need two. To ignore the clusters, use get_robustcov_results('robust')."
            )
        if len(rows) < len(self.ids):
            warn(
                f"Dropped {len(self.ids) - len(rows)} of {len(self.ids)} subjects from "
                f"the three-step analysis, which needs a value for {terms}.",
                DroppedSubjectsWarning,
            )
        return self.assigned[rows], self.weights[rows] / self.weights[rows].mean(), clusters


def _is_column(dataset: Dataset, source: str, data: Any) -> bool:
    return source in (dataset.frame if data is None else as_frame(data))


def _design(
    dataset: Dataset, source: Any, data: Any, env: patsy.EvalEnvironment, default: str
) -> pd.DataFrame:
    """Return the design of a formula, a column or values, for complete subjects."""
    if not isinstance(source, str):
        name = getattr(source, "name", None)
        name = name if isinstance(name, str) and name else default
        data = dataset.subject_values(source, data).to_frame(name)
        source = name
    plain = source.isidentifier() and not iskeyword(source)
    quote = not plain and _is_column(dataset, source, data)
    formula = f"Q({source!r})" if quote else source
    with warnings.catch_warnings():
        # One warning, for outcome and covariates together, follows in select().
        warnings.simplefilter("ignore", DroppedSubjectsWarning)
        design = dataset.subject_design(formula, data, env)
    return design.rename(columns=lambda term: term.replace(formula, source))


def _outcome_frame(
    dataset: Dataset, outcome: Any, data: Any, env: patsy.EvalEnvironment
) -> pd.DataFrame:
    """Return the outcome and then its covariates, for complete subjects."""
    left, right = outcome, ""
    if isinstance(outcome, str) and not _is_column(dataset, outcome, data):
        left, _, right = (side.strip() for side in outcome.partition("~"))
        if not left:
            raise ValueError(f"{outcome!r} names no outcome. Write it as 'y ~ x'.")
    y = _design(dataset, left, data, env, "y").drop(columns="Intercept")
    if y.shape[1] != 1:
        raise ValueError(
            "The outcome must be one numeric or binary variable, but it gives "
            f"{y.shape[1]} columns. Analyse each variable or category on its own."
        )
    y = y.rename(columns=lambda name: name.removesuffix("[T.True]"))
    if right in ("", "1"):
        return y
    covariates = _design(dataset, right, data, env, "x").drop(columns="Intercept")
    if y.columns[0] in covariates:
        raise ValueError(f"{outcome!r} has the outcome among its own covariates.")
    return pd.concat([y, covariates], axis=1, join="inner")
