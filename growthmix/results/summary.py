"""The summary of a fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from growthmix._tables import Facts, Summary, Table, estimates_table, interval_headings, number
from growthmix.core.spec import BLOCKS

if TYPE_CHECKING:
    from growthmix.results.estimates import Estimates


def make_summary(res: "Estimates", alpha: float, title: str | None = None) -> Summary:
    """Lay out the header, class sizes, class model, each class and the shared part."""
    table = res.model._table
    frame = res.params_frame(alpha)
    # Zero lies on or outside the edge of these ranges, where a z test is not valid.
    frame.loc[(table["low"] >= 0).to_numpy(), ["z", "p_value"]] = np.nan
    # Nor is it for a ratio, whose error mostly measures that of its denominator.
    frame.loc[frame.index[list(res._ratios)], ["z", "p_value"]] = np.nan
    owner = frame["class"].fillna(0).to_numpy()
    logit = (frame["block"] == "class_model").to_numpy()
    parts: list[Facts | Table] = [header(res)]
    if res.model.k_classes > 1:
        parts.append(_sizes(res, alpha))
        heading = "Class model (log odds against class 1)"
        parts.append(estimates_table(heading, frame[logit], alpha))
    frame = frame.set_axis(table["label"])
    for k in range(1, res.model.k_classes + 1):
        if np.any(own := (owner == k) & ~logit):
            parts.append(estimates_table(f"Class {k}", frame[own], alpha))
    if np.any(owner == 0):
        heading = "Shared by all classes" if res.model.k_classes > 1 else "Parameters"
        parts.append(estimates_table(heading, frame[owner == 0], alpha))
    notes = res.notes
    if res.model._problem.layout.sizes["skew"]:
        parts.append(_mean_levels(res))
        notes.append(
            "Under skewness the levels are locations, not means: see the mean growth "
            "factors, and classes[k].mean_trajectory."
        )
    return Summary(title or "Growth Mixture Model Results", parts, notes)


def header(res: "Estimates") -> Facts:
    """Return the facts about the model, the data and the search."""
    record, sample, spec = res._record, res._record.sample, res.model._problem.spec
    cov_type = record.cov_type
    if record.n_clusters:
        cov_type += f" ({record.n_clusters})"
    varying = ", ".join(name for name in BLOCKS if name in spec.varying)
    return Facts(
        [
            ("Dep. variable", res.model.endog_names),
            ("Classes", str(spec.k_classes)),
            ("Distribution", spec.law.name),
            ("Skewness", spec.placement.name),
            ("Varying", varying or "nothing"),
            ("Residuals", ", ".join(filter(None, [spec.residuals, spec.correlation]))),
            ("Subjects", f"{sample.n_subjects}{' (weighted)' * sample.weighted}"),
            ("Subjects dropped", str(sample.n_subjects_dropped)),
            ("Rows used", str(sample.n_rows)),
            ("Rows dropped", str(sample.n_rows_dropped)),
            ("Log-likelihood", f"{res.llf:.3f}"),
            ("Parameters", str(res.k_params)),
            ("AIC", f"{res.aic:.3f}"),
            ("BIC", f"{res.bic:.3f}"),
            ("Entropy", f"{res.entropy:.3f}"),
            ("Converged", "yes" if res.converged else "NO"),
            (
                "Starts at best value",
                f"{res.starts['reached_best'].sum()} of {len(res.starts)}",
            ),
            ("Covariance type", cov_type),
        ]
    )


def _sizes(res: "Estimates", alpha: float) -> Table:
    heads = ["", "share", "std err", *interval_headings(alpha), "assigned"]
    rows = [
        [f"class {k}", *map(number, values), str(assigned)]
        for k, *values, assigned in res.class_sizes(alpha).itertuples()
    ]
    return Table("Class sizes", heads, rows)


def _mean_levels(res: "Estimates") -> Table:
    means = pd.concat([each.mean_levels for each in res.classes], axis=1)
    rows = [
        [
            str(name),
            *("no mean" if np.isnan(value) else number(value) for value in values),
        ]
        for name, *values in means.itertuples()
    ]
    heads = ["", *(f"class {k + 1}" for k in range(res.model.k_classes))]
    covariates = ", covariates at zero" if res.model._encoder.labels.covariates else ""
    return Table(f"Mean growth factors{covariates}", heads, rows)
