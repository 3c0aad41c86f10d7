"""Simulations 1-4 of Wei et al.: recovery, Models I-IV compared, and the number of classes.

The paper gives neither time scores nor residual variances. Here Theta is the identity,
and time runs 0, 1, ... in Simulations 2 and 4, and evenly from 0 to 7 in the long
Simulations 1 and 3. Every model is the general one, with a variance per occasion.
"""

import argparse
import itertools
import warnings
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import growthmix as gm

MODELS = {
    "I": ("ghd", "latent"),
    "II": ("ghd", "residual"),
    "III": ("skewt", "latent"),
    "IV": ("skewt", "residual"),
    "Gaussian": ("gaussian", "none"),
}

Printed = tuple[list[float], list[float], list[float]]  # true values, means, deviations


@dataclass(frozen=True)
class Simulation:
    """A design, and for each class the paper's table by block (of Psi, the diagonal)."""

    model: str
    n: int
    times: np.ndarray
    classes: list[dict[str, Printed]]


# fmt: off
SIMULATIONS = {
    1: Simulation("I", 400, np.linspace(0, 7, 50), [
        {"alpha": ([15, 8, -6], [14.98, 8.00, -6.00], [0.10, 0.09, 0.15]),
         "beta": ([1, 1, 1], [1.05, 1.01, 1.00], [0.35, 0.32, 0.39]),
         "shape": ([-1, 2], [-0.52, 2.02], [0.70, 0.31]),
         "psi": ([1, 0.7, 2], [0.99, 0.70, 1.99], [0.33, 0.21, 0.62])},
        {"alpha": ([-14, -10, 6], [-14.06, -9.96, 6.02], [0.24, 0.20, 0.16]),
         "beta": ([-1, -1, -1], [-0.89, -0.95, -0.95], [0.24, 0.25, 0.27]),
         "shape": ([2, 3], [1.05, 2.92], [1.28, 0.51]),
         "psi": ([1.5, 0.8, 0.9], [1.38, 0.74, 0.84], [0.39, 0.21, 0.21])},
    ]),
    2: Simulation("II", 800, np.arange(5.0), [
        {"alpha": ([4, 5], [4.00, 5.00], [0.11, 0.08]),
         "beta": ([1, -1, 1, 1, 1], [0.94, -0.92, 0.93, 0.94, 0.93],
                  [0.35, 0.33, 0.39, 0.44, 0.51]),
         "shape": ([-1, 2], [-0.70, 2.02], [0.73, 0.32]),
         "psi": ([1, 0.7], [0.92, 0.65], [0.34, 0.22])},
        {"alpha": ([2, 3], [1.99, 2.98], [0.18, 0.11]),
         "beta": ([-1, 1, -1, -1, -1], [-0.77, 0.83, -0.72, -0.68, -0.67],
                  [0.27, 0.36, 0.33, 0.43, 0.55]),
         "shape": ([-2, 3], [-1.05, 3.11], [0.85, 0.58]),
         "psi": ([1.5, 0.8], [1.20, 0.63], [0.36, 0.18])},
    ]),
    3: Simulation("III", 1500, np.linspace(0, 7, 20), [
        {"alpha": ([4, 5], [4.01, 4.98], [0.11, 0.10]),
         "beta": ([1, 1], [1.00, 1.01], [0.10, 0.09]),
         "shape": ([7], [7.09], [0.61]),
         "psi": ([1, 0.7], [1.00, 0.68], [0.07, 0.07])},
        {"alpha": ([0, 0], [-0.01, 0.01], [0.07, 0.08]),
         "beta": ([0, 0], [-0.01, -0.02], [0.17, 0.19]),
         "shape": ([5], [4.97], [0.41]),
         "psi": ([0.7, 0.6], [0.72, 0.64], [0.28, 0.40])},
        {"alpha": ([-4, -5], [-3.91, -4.90], [0.81, 1.01]),
         "beta": ([-1, -1], [-0.99, -0.98], [0.24, 0.22]),
         "shape": ([6], [6.08], [0.50]),
         "psi": ([1.5, 0.8], [1.36, 0.76], [0.27, 0.08])},
    ]),
    4: Simulation("IV", 1000, np.arange(8.0), [
        {"alpha": ([8, 7, -3], [7.95, 7.01, -2.93], [0.18, 0.11, 0.05]),
         "beta": ([1] * 8, [1.04, 0.98, 0.78, 0.44, -0.02, -0.62, -1.35, -2.21],
                  [0.16, 0.17, 0.18, 0.18, 0.18, 0.18, 0.22, 0.32]),
         "shape": ([7], [7.43], [0.80]),
         "psi": ([1, 0.7, 0.8], [0.99, 0.71, 0.80], [0.11, 0.06, 0.06])},
        {"alpha": ([-8, -7, 3], [-7.98, -6.99, 2.93], [0.21, 0.12, 0.05]),
         "beta": ([-1] * 8, [-1.02, -0.96, -0.78, -0.46, -0.01, 0.56, 1.26, 2.09],
                  [0.17, 0.15, 0.16, 0.16, 0.18, 0.22, 0.29, 0.40]),
         "shape": ([6], [6.27], [0.59]),
         "psi": ([1.5, 0.8, 0.9], [1.49, 0.79, 0.90], [0.20, 0.09, 0.07])},
    ]),
}
# fmt: on
ENUMERATED = {1: ["I", "III", "Gaussian"], 4: ["II", "IV", "Gaussian"]}


def draw(number: int, replication: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return long data and the true classes, drawn with SciPy and not with growthmix."""
    design, rng = SIMULATIONS[number], np.random.default_rng([number, replication])
    law, placement = MODELS[design.model]
    member = rng.integers(len(design.classes), size=design.n)
    y = np.empty((design.n, len(design.times)))
    for k, table in enumerate(design.classes):
        alpha, beta, shape, psi = (np.array(printed[0], float) for printed in table.values())
        mixing = (
            stats.geninvgauss(*shape)
            if law == "ghd"
            else stats.invgamma(shape[0] / 2, scale=shape[0] / 2)
        )
        n = np.sum(member == k)
        w = mixing.rvs((n, 1), random_state=rng)
        loadings = np.vander(design.times, len(alpha), increasing=True).T
        noise = rng.normal(size=(n, len(psi))) * np.sqrt(psi) @ loadings
        noise += rng.normal(size=noise.shape)
        skew = beta @ loadings if placement == "latent" else beta
        y[member == k] = alpha @ loadings + w * skew + np.sqrt(w) * noise
    ids, t = np.repeat(np.arange(design.n), y.shape[1]), np.tile(design.times, design.n)
    return pd.DataFrame({"id": ids, "t": t, "y": y.ravel()}), member


def build(number: int, name: str, data: pd.DataFrame) -> gm.GrowthMixture:
    """Return one of the models, with the simulation's true number of classes."""
    design = SIMULATIONS[number]
    quadratic = len(design.classes[0]["alpha"][0]) == 3
    return gm.GrowthMixture.from_formula(
        "y ~ t + I(t**2)" if quadratic else "y ~ t",
        data,
        groups="id",
        k_classes=len(design.classes),
        distribution=MODELS[name][0],
        skewness=MODELS[name][1],
        varying="all",
        residuals="occasion",
    )


def estimates(number: int, res: gm.GrowthMixtureResults, member: np.ndarray) -> list[dict]:
    """Line each estimate up with the paper's, matching classes by their members."""
    design = SIMULATIONS[number]
    overlap = res.posterior.groupby(member).sum().to_numpy()
    order = max(
        itertools.permutations(range(len(overlap))), key=lambda o: np.trace(overlap[:, o])
    )
    rows = []
    for k, table in enumerate(design.classes):
        fitted = res.classes[order[k]]
        blocks = [fitted.levels, fitted.skew, fitted.shape, np.diag(fitted.cov_re)]
        for (block, printed), values in zip(table.items(), blocks, strict=True):
            for j, (true, mean, sd, value) in enumerate(zip(*printed, values, strict=True)):
                name = fitted.shape.index[j] if block == "shape" else f"{block}[{j + 1}]"
                paper = {"true": true, "paper mean": mean, "paper sd": sd}
                rows.append({"class": k + 1, "parameter": name, **paper, "estimate": value})
    return rows


def replicate(study: str, number: int, replication: int, n_starts: int | None) -> list[dict]:
    """Run one replication of a study, and return its records."""
    data, member = draw(number, replication)
    options = {"n_starts": n_starts, "rng": replication, "disp": False}
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.FitWarning)
        if study == "recovery":
            res = build(number, SIMULATIONS[number].model, data).fit(**options)
            limit = any(note.startswith("Limit") for note in res.notes)
            status = {"converged": res.converged, "limit": limit}
            return [row | status for row in estimates(number, res, member)]
        if study == "classes":
            for name in ENUMERATED[number]:
                most = 6 if name == "Gaussian" else 3
                found = gm.select(build(number, name, data), range(1, most + 1), **options)
                rows.append({"model": name, "classes": found.best.model.k_classes})
            return rows
        for name in ("I", "II", "III", "IV"):
            res = build(number, name, data).fit(**options)
            ari = gm.metrics.adjusted_rand_index(member, res.labels.to_numpy())
            err = gm.metrics.misclassification_rate(member, res.labels.to_numpy())
            fit = {"parameters": res.k_params, "BIC": res.bic, "ARI": ari, "ERR": err}
            rows.append({"model": name, **fit, "converged": res.converged})
    lowest = min(row["BIC"] for row in rows)
    return [row | {"best BIC": row["BIC"] == lowest} for row in rows]


def run(
    study: str, number: int, replications: int, n_starts: int | None = 4, n_jobs: int = 1
) -> pd.DataFrame:
    """Return the table of one study of one simulation."""
    tasks = (joblib.delayed(replicate)(study, number, r, n_starts) for r in range(replications))
    records = pd.DataFrame(itertools.chain(*joblib.Parallel(n_jobs)(tasks)))
    if study == "classes":
        return pd.crosstab(records["model"], records["classes"])
    if study == "models":
        return records.groupby("model").mean()
    groups = records.groupby(["class", "parameter"], sort=False)
    table = groups[["true", "paper mean", "paper sd"]].first()
    table[["mean", "sd", "median"]] = groups["estimate"].agg(["mean", "std", "median"])
    table["robust sd"] = groups["estimate"].agg(stats.median_abs_deviation, scale="normal")
    table.attrs = records[["converged", "limit"]].mean().to_dict()
    return table


def markdown(table: pd.DataFrame) -> str:
    """Format a table, with its index as the first columns."""
    table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    cells = [[f"{x:.2f}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def main() -> None:
    """Print the tables asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["recovery", "models", "classes"])
    parser.add_argument("--simulations", type=int, nargs="+", choices=list(SIMULATIONS))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--n-starts", type=int, default=4, help="0 for the default search")
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    available = ENUMERATED if args.study == "classes" else SIMULATIONS
    for number in args.simulations or available:
        if number not in available:
            parser.error("the classes study uses Simulations 1 and 4")
        table = run(args.study, number, args.replications, args.n_starts or None, args.n_jobs)
        shares = "".join(f", {key}: {value:.0%}" for key, value in table.attrs.items())
        print(f"\nSimulation {number}, {args.replications} replications{shares}\n")
        print(markdown(table), flush=True)


if __name__ == "__main__":
    main()
