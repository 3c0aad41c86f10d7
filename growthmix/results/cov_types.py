"""The kinds of covariance that users can ask for."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmix._options import check_choice, refuse_keywords
from growthmix._typing import IntArray
from growthmix.core.problem import Problem
from growthmix.core.subjects import subject_scores
from growthmix.data import Dataset
from growthmix.estimation import covariance
from growthmix.results.record import Record

COV_TYPES = ("nonrobust", "robust", "opg", "cluster")


class CovarianceRequest(NamedTuple):
    """A kind of covariance, with the clusters as `Record` holds them."""

    cov_type: str
    clusters: IntArray | None = None
    cluster_column: str | None = None


def covariance_request(
    dataset: Dataset, cov_type: Any, cov_kwds: dict[str, Any] | None
) -> CovarianceRequest:
    """Check the options: the kind of covariance, and each subject's cluster code."""
    if cov_type is None:
        cov_type = "robust" if dataset.weighted else "nonrobust"
    if str(cov_type).upper() in ("HC0", "MLR", "SANDWICH"):
        cov_type = "robust"
    check_choice("cov_type", cov_type, COV_TYPES)
    keywords = dict(cov_kwds or {})
    groups = keywords.pop("groups", None)
    refuse_keywords("cov_kwds", keywords, ["groups"])
    if (groups is None) == (cov_type == "cluster"):
        raise ValueError(
            "cov_type='cluster' and cov_kwds={'groups': ...} go together; groups is the "
            "column that holds each subject's cluster, such as a school."
        )
    if groups is None:
        return CovarianceRequest(cov_type)
    column = str(groups) if np.isscalar(groups) else None
    return CovarianceRequest(cov_type, cluster_codes(dataset, groups), column)


def cluster_codes(dataset: Dataset, groups: Any) -> IntArray:
    """Return each subject's cluster from 0, given a column or its values."""
    codes, clusters = pd.factorize(dataset.subject_values(groups))
    if codes.min() < 0:
        raise ValueError(
            f"{np.sum(codes < 0)} subject(s), such as {dataset.ids[codes.argmin()]}, have "
            "no cluster in groups. Fill it in, or leave them out of the data."
        )
    if len(clusters) < 2:
        raise ValueError("groups must hold at least two clusters.")
    return codes


def with_covariance(record: Record, problem: Problem, request: CovarianceRequest) -> Record:
    """Return the record with another kind of covariance."""
    matrix, cov_type, clusters = record.bread, request.cov_type, request.clusters
    if cov_type != "nonrobust":
        scores, weights = subject_scores(problem, record.scaled), problem.data.weights
        if cov_type == "opg":
            matrix = covariance.outer_product(record.bread, scores, weights)
        else:
            matrix = covariance.sandwich(record.bread, scores, weights, clusters)
    n_clusters = None if clusters is None else int(clusters.max()) + 1
    return replace(record, covariance=matrix, n_clusters=n_clusters, **request._asdict())
