"""The class curves that the plots draw, for a subject with average covariates."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from growthmix._options import check_choice
from growthmix._parallel import one_thread
from growthmix._typing import FloatArray, IntArray
from growthmix.core.longdata import LongData
from growthmix.data import Dataset
from growthmix.prediction.delta import standard_errors
from growthmix.prediction.laws import marginal_laws
from growthmix.prediction.predict import check_alpha

if TYPE_CHECKING:
    from growthmix.results.estimates import Estimates

_MOST_POINTS = 60


@dataclass(frozen=True)
class Curves:
    """Class curves with confidence bands.

    Attributes
    ----------
    time : ndarray, shape (points,)
    centre, lower, upper : ndarray, shape (points, k)
    description : str
    """

    time: FloatArray
    centre: FloatArray
    lower: FloatArray
    upper: FloatArray
    description: str


def class_bands(results: "Estimates", center: str, alpha: float) -> Curves:
    """Return the means or medians; "auto" takes medians unless every mean exists."""
    check_choice("center", center, ["auto", "mean", "median"])
    z = -ndtri(check_alpha(alpha) / 2)
    model, record = results.model, results._record
    dataset, spec = model.dataset, model._problem.spec
    exist = not any(each.mean_trajectory.hasnans for each in results.classes)
    if center == "mean" and not exist:
        raise ValueError(
            "A class of this fit has tails too heavy for a mean. Use center='median'."
        )
    median = center == "median" or not exist
    by_occasion = spec.per_occasion if median else spec.placement.per_occasion
    problem = model._problem.on(_average_rows(dataset, by_occasion))

    def curves(scaled: FloatArray) -> FloatArray:
        laws = marginal_laws(problem, scaled)
        if not median:
            return laws.class_means()
        return (
            laws.class_quantiles(np.array([0.5]))[..., 0] if laws.skew.any() else laws.location
        )

    with one_thread():
        centre = curves(record.scaled)
        error = standard_errors(curves, problem, record.scaled, record.covariance)
    text = f"Class {'medians' if median else 'means'}"
    text += f" with {100 * (1 - alpha):g}% confidence bands"
    if dataset.labels.covariates or dataset.labels.direct:
        text += ", covariates at their sample means"
    return Curves(problem.data.time, centre, centre - z * error, centre + z * error, text)


def time_bins(time: FloatArray, count: int) -> IntArray:
    """Return each row's bin of time, of at most `count` that hold equally many rows."""
    edges = np.quantile(time, np.arange(1, count) / count, method="lower")
    return np.unique(np.searchsorted(edges, time), return_inverse=True)[1]


def _points(dataset: Dataset, by_occasion: bool) -> IntArray:
    """Return the point of the curves that each row speaks for, or -1 for none."""
    data, roles = dataset.long, dataset.encoder.columns
    if by_occasion:
        return data.occasion
    times = np.unique(data.time)
    if len(times) > _MOST_POINTS:
        if set(roles.growth) - {roles.time}:  # single rows would make a jagged curve
            return time_bins(data.time, 20)
        grid = np.linspace(times[0], times[-1], _MOST_POINTS)
        times = np.unique(times[np.searchsorted(times, grid)])
    point = np.searchsorted(times, data.time)
    return np.where(times[point] == data.time, point, -1)


def _average_rows(dataset: Dataset, by_occasion: bool) -> LongData:
    """Return one subject, seen at each point, whose covariates are the sample means."""
    data, point = dataset.long, _points(dataset, by_occasion)
    used, weights = np.flatnonzero(point >= 0), data.weights[data.subject]
    total = np.bincount(point[used], weights[used])

    def at_points(columns: FloatArray) -> FloatArray:
        sums = [np.bincount(point[used], weights[used] * c) for c in columns[used].T]
        return np.reshape(sums, (len(sums), len(total))).T / total[:, None]

    time = at_points(data.time[:, None])[:, 0]
    order = np.argsort(time, kind="stable")
    design, roles = dataset.encoder.direct, dataset.encoder.columns
    clocks = {roles.time, roles.occasion}
    timed = {f.expression.name for f in design.factors if clocks >= set(f.expression.columns)}
    follows_time = [timed >= set(column.term) for column in design.columns]
    direct = np.where(
        follows_time, at_points(data.direct), weights @ data.direct / weights.sum()
    )
    return replace(
        data.take(np.array([0])),
        y=np.zeros(len(time)),
        time=time[order],
        occasion=order * by_occasion,
        growth=at_points(data.growth)[order],
        direct=direct[order],
        lengths=np.array([len(time)]),
        covariates=data.weights[None] @ data.covariates / data.weights.sum(),
    )
