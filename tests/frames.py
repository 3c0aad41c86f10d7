"""Simulated data frames, made without the package."""

import numpy as np
import pandas as pd

import growthmix as gm


def long_frame(y, times=None):
    n, n_times = y.shape
    times = np.arange(n_times) if times is None else times
    return pd.DataFrame(
        {"id": np.repeat(np.arange(n), n_times), "t": np.tile(times, n), "y": y.ravel()}
    )


def classes_frame(sizes=(120, 80), n_times=5, gap=5.0, slope_sd=0.3, nu=None, seed=0):
    """Well-separated linear classes; with `nu`, skew-t ones."""
    rng = np.random.default_rng(seed)
    member, n = np.repeat(np.arange(len(sizes)), sizes), sum(sizes)
    w = np.ones((n, 1)) if nu is None else nu / rng.chisquare(nu, (n, 1))
    eta = np.sqrt(w) * rng.normal(size=(n, 2)) * [1, slope_sd] + member[:, None] * [gap, -0.8]
    if nu is not None:
        eta += w * [0.7, 0.1]
    noise = 0.7 * np.sqrt(w) * rng.normal(size=(n, n_times))
    frame = long_frame(eta[:, :1] + eta[:, 1:] * np.arange(n_times) + noise)
    return frame.assign(
        x=np.repeat(rng.normal(size=n) + 0.5 * member, n_times),
        z=rng.normal(size=len(frame)),
        truth=np.repeat(member + 1, n_times),
    )


def drinking_frame(n=400, seed=0):
    """Whole numbers, with a third of the subjects at zero throughout."""
    rng = np.random.default_rng(seed)
    rate = np.exp(rng.normal(0.8, 0.7, (n, 1)) + rng.normal(0.1, 0.2, (n, 1)) * np.arange(4))
    return long_frame(rng.poisson(rate) * (rng.random((n, 1)) > 1 / 3))


def model(data, formula="y ~ t", **options):
    return gm.GrowthMixture.from_formula(formula, data, groups="id", **options)
