"""Wald intervals that stay inside each parameter's range."""

import numpy as np
from scipy import special, stats

from growthmix._typing import FloatArray


def critical_value(alpha: float) -> float:
    """Return the normal quantile of a two-sided interval of level 1 - `alpha`."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(stats.norm.isf(alpha / 2))


@np.errstate(all="ignore")  # each formula is evaluated for all, and used for some
def bounded_interval(
    estimate: FloatArray,
    error: FloatArray,
    low: FloatArray | float,
    high: FloatArray | float,
    alpha: float,
) -> FloatArray:
    """Return intervals (n, 2), symmetric on the log or logit scale of a bounded range."""
    reach = np.array([[-1.0], [1.0]]) * critical_value(alpha) * error
    above, below = estimate - low, high - estimate
    logit = np.log(above / below) + reach * (1 / above + 1 / below)
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    return np.select(
        np.broadcast_arrays(has_low & has_high, has_low, has_high, reach)[:3],
        [
            low + (high - low) * special.expit(logit),
            low + above * np.exp(reach / above),
            high - below * np.exp(-reach / below),
        ],
        estimate + reach,
    ).T
