"""Measure how time and memory grow with subjects and rows, up to a million subjects.

Each fit is a default one, with standard errors, on one core and in a new process.
Memory is that process's peak resident size, the interpreter and the data included.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import growthmix as gm


def skew_t_panel(n: int, rows: int, own_times: bool) -> pd.DataFrame:
    """Draw three overlapping skew-t classes with linear growth."""
    rng = np.random.default_rng(0)
    member = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    w = np.array([6, 8, 10])[member, None]
    w = w / rng.chisquare(w)
    eta = np.array([[0, 0], [4, 0.5], [-3, 1.2]])[member] + w * [0.6, 0.1]
    eta += np.sqrt(w) * rng.normal(size=(n, 2)) * [1, 0.25]
    t = np.tile(np.linspace(0, 9, rows), (n, 1))
    if own_times:
        t += rng.uniform(0, 9 / rows, t.shape)
    y = eta[:, :1] + eta[:, 1:] * t + np.sqrt(w) * rng.normal(size=t.shape)
    return pd.DataFrame({"id": np.repeat(np.arange(n), rows), "t": t.ravel(), "y": y.ravel()})


def fit(n: int, rows: int, own_times: bool) -> tuple[float, float, bool]:
    """Return seconds, peak gigabytes, and whether the fit converged with errors."""
    data = skew_t_panel(n, rows, own_times)
    start = time.perf_counter()
    res = gm.GrowthMixture.from_formula(
        "y ~ t", data, groups="id", k_classes=3, distribution="skewt", varying="all"
    ).fit(disp=False)
    res.summary()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return seconds, peak, bool(res.converged and res.bse.notna().all())


def main() -> None:
    """Print the measurements as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=1_000_000, help="the most subjects")
    most = parser.parse_args().most
    sizes = [(n, 10) for n in (500, 5_000, 10_000, 100_000, 1_000_000) if n <= most]
    print("| subjects | rows each | times | seconds | peak GB | converged |")
    print("|---" * 6 + "|")
    for own_times in (False, True):
        for n, rows in [*sizes, (500, 100), (500, 1000)]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, peak, fine = pool.submit(fit, n, rows, own_times).result()
            times = "own" if own_times else "shared"
            print(
                f"| {n:,} | {rows} | {times} | {seconds:.1f} | {peak:.2f} | {fine} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
