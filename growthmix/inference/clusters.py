"""The clusters of a fit, for procedures that must treat them as the sampling units."""

from typing import TYPE_CHECKING, Any

import numpy as np

from growthmix._typing import IntArray
from growthmix.results import assemble

if TYPE_CHECKING:
    from growthmix.results.estimates import Estimates


def clusters_of(res: "Estimates", groups: Any = None) -> IntArray | None:
    """Return each subject's cluster from 0, shape (n_subjects,); None without clusters.

    `groups`, a column or its values, overrides the clusters of the fit.
    """
    dataset, record = res.model.dataset, res._record
    if groups is not None:
        return assemble.covariance_request(dataset, "cluster", {"groups": groups})[1]
    if record.n_clusters is None:
        return None
    # A fit keeps its covariance and not its clusters: find the column that gives it.
    for name in dataset.frame.columns:
        try:
            codes = clusters_of(res, name)
        except (ValueError, TypeError):
            continue
        if codes is not None and codes.max() + 1 == record.n_clusters:
            again = assemble.with_covariance(record, res.model._problem, "cluster", codes)
            gap = np.abs(again.covariance - record.covariance).max()
            if gap <= 1e-8 * np.abs(record.covariance).max():
                return codes
    raise ValueError(
        "The clusters of this fit are not a column of its data. Add them as a column and "
        "refit, or, for bootstrap, pass them as groups=."
    )
