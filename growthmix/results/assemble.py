"""From a maximum to the record of a fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmix._options import check_choice, refuse_keywords
from growthmix._typing import FloatArray, IntArray
from growthmix.core.problem import Problem
from growthmix.core.subjects import subject_scores, subject_values
from growthmix.data import Dataset
from growthmix.estimation import covariance
from growthmix.estimation.diagnosis import Diagnosis, Finding
from growthmix.estimation.maximise import Maximum
from growthmix.estimation.run import Fate
from growthmix.results.record import Record, Sample

COV_TYPES = ("nonrobust", "robust", "opg", "cluster")


def make_record(
    dataset: Dataset, problem: Problem, maximum: Maximum, options: dict[str, Any]
) -> Record:
    """Diagnose the maximum, invert its information and number the classes."""
    best, labels = maximum.best, dataset.labels
    assert best.hessian is not None
    scaled = problem.to_scaled(best.free)
    factors = [labels.growth[j] for j in problem.data.random]
    diagnosis = Diagnosis(problem, scaled, factors, list(labels.occasions[:1000]))
    bread, undetermined = covariance.inverse_information(
        problem, best.free, best.hessian, diagnosis.held
    )
    findings = _search_findings(problem, maximum) + diagnosis.findings
    explained = {"not converged", "identical classes", "separation", "limit"}
    if np.any(undetermined & ~diagnosis.pinned) and not explained & {f.kind for f in findings}:
        text = (
            "the likelihood is flat along some combination of parameters, and those "
            "involved have no standard errors. Fit fewer classes or let fewer blocks vary."
        )
        findings.append(Finding("singular information", text))
    record = Record(
        scaled=scaled,
        bread=bread,
        covariance=bread,
        cov_type="nonrobust",
        n_clusters=None,
        clusters=None,
        cluster_column=None,
        no_error=undetermined | diagnosis.pinned,
        history=np.array(best.history),
        converged=best.fate is Fate.CONVERGED,
        starts=_starts_frame(maximum),
        findings=tuple(findings),
        options=options,
        sample=Sample.of(dataset, problem, subject_values(problem, scaled)),
    )
    if options.get("maxiter") == 0:
        return record
    return record.reordered(problem.layout, _by_share(record.sample.shares, problem))


def _by_share(shares: FloatArray, problem: Problem) -> list[int]:
    """Order by falling share; a class that `known_class` names keeps its number."""
    order = np.arange(len(shares))
    movable = np.setdiff1d(order, problem.data.known_class)
    order[movable] = movable[np.argsort(-shares[movable], kind="stable")]
    return order.tolist()


def _search_findings(problem: Problem, maximum: Maximum) -> list[Finding]:
    best, findings = maximum.best, []
    if best.fate is not Fate.CONVERGED:
        text = (
            f"the score is not zero after {best.iterations} iterations, so the estimates "
            "and errors are not those of a maximum. Raise maxiter, or simplify the model."
        )
        findings.append(Finding("not converged", text))
    searched = len(maximum.runs) > 1 or best.origin != "start_params"
    latent = problem.layout.k_classes > 1 and problem.data.known_class.min() < 0
    if latent and searched and sum(maximum.reached_best) == 1:
        n = len(maximum.runs)
        text = (
            f"only 1 of {n} starts reached the best log-likelihood, so a higher one may "
            f"exist. Refit with n_starts={max(4 * n, 50)} or another rng."
        )
        findings.append(Finding("found once", text))
    if collapsed := sum(run.fate is Fate.COLLAPSED for run in maximum.runs):
        text = (
            f"{collapsed} start(s) collapsed onto tied values or a few subjects, where "
            "the likelihood is unbounded."
        )
        findings.append(Finding("set aside", text))
    return findings


def _starts_frame(maximum: Maximum) -> pd.DataFrame:
    runs = maximum.runs
    return pd.DataFrame(
        {
            "llf": [run.llf for run in runs],
            "fate": [str(run.fate) for run in runs],
            "reached_best": maximum.reached_best,
            "origin": [run.origin for run in runs],
            "iterations": [run.iterations for run in runs],
            "smallest_share": [run.shares.min() for run in runs],
            "subjects": [run.n_subjects for run in runs],
        },
        index=pd.RangeIndex(1, len(runs) + 1, name="start"),
    )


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
            "no cluster in cov_kwds['groups']. Fill it in, or leave them out of the data."
        )
    if len(clusters) < 2:
        raise ValueError("cov_type='cluster' needs at least two clusters in its groups.")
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
