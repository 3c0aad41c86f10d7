"""Measure the coverage of 95% intervals and the size of the tests of K - 1 classes.

Prints Markdown tables. Monte Carlo standard errors are in parentheses.

    python benchmarks/calibration.py --replications 200 --n-jobs -1
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import growthmix as gm

SHAPES = {
    "gaussian": {},
    "t": {"nu": 6.0},
    "skewt": {"nu": 6.0},
    "ghd": {"lambda": -1.0, "omega": 1.0},
    "nig": {"omega": 1.5},
    "vg": {"lambda": 3.0},
    "contaminated": {"outlier_share": 0.15, "inflation": 5.0},
}
SPREAD = {"var(Intercept)": 1.0, "cov(Intercept,t)": 0.1, "var(t)": 0.2, "resid_var": 0.6}
CLASSES = {
    "class2.logit[Intercept]": -0.6,
    "class2.logit[x]": 0.7,
    "class1.Intercept": 0.0,
    "class1.t": 0.8,
    "class2.Intercept": 4.0,
    "class2.t": -0.4,
}
SKEW = {"skew[Intercept]": 0.6, "skew[t]": 0.15}
BLOCKS = ["class_model", "levels", "cov_re", "resid_var", "skew", "shape"]
LEVELS = (0.05, 0.10)
SIZE_STARTS = 12


def design(subjects: int, occasions: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a panel that lacks a tenth of its later rows, with noise for an outcome."""
    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(subjects), occasions),
            "t": np.tile(np.arange(occasions), subjects),
            "x": np.repeat(rng.normal(size=subjects), occasions),
            "y": rng.normal(size=subjects * occasions),
        }
    )
    return frame[(frame["t"] == 0) | (rng.random(len(frame)) > 0.1)]


def build(data: pd.DataFrame, **options: object) -> gm.GrowthMixture:
    """Return the linear growth model."""
    return gm.GrowthMixture.from_formula("y ~ t", data, groups="id", **options)


def cover_once(law: str, number: int, args: argparse.Namespace) -> pd.DataFrame | None:
    """Return, for each parameter, whether its interval holds the truth (NaN if none)."""
    warnings.simplefilter("ignore", gm.GrowthMixWarning)
    rng = np.random.default_rng([args.seed, list(SHAPES).index(law), number])
    options = {"k_classes": 2, "distribution": law, "class_formula": "x"}
    template = build(design(args.subjects, 5, rng), **options)
    truth = pd.Series(CLASSES | SPREAD | SKEW | SHAPES[law])[template.param_names]
    model = build(template.simulate(truth, rng=rng), **options)
    try:
        res = model.fit(None if args.full_search else truth, cov_type=args.cov_type, disp=False)
    except gm.FitError:
        return None
    if res.params["class1.Intercept"] > res.params["class2.Intercept"]:
        res = res.reorder([2, 1])
    frame = res.params_frame()
    covered = (frame["lower"] <= truth) & (truth <= frame["upper"])
    return frame[["block"]].assign(
        covered=covered.astype(float).where(frame["std_err"].notna()), converged=res.converged
    )


def coverage(args: argparse.Namespace) -> None:
    """Print the coverage of each law's intervals, by block."""
    rows = []
    for law in args.laws:
        began = time.perf_counter()
        tasks = (delayed(cover_once)(law, j, args) for j in range(args.replications))
        fits = [fit for fit in Parallel(args.n_jobs)(tasks) if fit is not None]
        # A block's intervals are correlated, so the unit is the replication.
        shares = pd.DataFrame([fit.groupby("block")["covered"].mean() for fit in fits])
        rows.append(
            [
                law,
                *(percent(shares[block]) if block in shares else "" for block in BLOCKS),
                sum(fit["covered"].isna().any() for fit in fits),
                args.replications - sum(fit["converged"].all() for fit in fits),
                f"{time.perf_counter() - began:.0f}",
            ]
        )
    start = "the default search" if args.full_search else "one start at the true values"
    print_table(
        f"Coverage (%) of 95% intervals: {args.replications} replications, two classes, "
        f"{args.subjects} subjects, five occasions, {args.cov_type} errors, {start}. "
        "Parameters without an interval are left out.",
        ["law", *BLOCKS, "fits lacking an interval", "failed or not converged", "seconds"],
        rows,
    )


def size_once(number: int, args: argparse.Namespace) -> dict[str, float] | None:
    """Return the p-values of one class against two, on data with one."""
    warnings.simplefilter("ignore", gm.GrowthMixWarning)
    rng = np.random.default_rng([args.seed, len(SHAPES), number])
    template = build(design(args.size_subjects, 4, rng), re_formula="1")
    truth = pd.Series({"Intercept": 0.0, "t": 0.8} | SPREAD)[template.param_names]
    model = build(template.simulate(truth, rng=rng), re_formula="1")
    n_starts = None if args.full_search else SIZE_STARTS
    smaller, larger = gm.select(model, [1, 2], n_starts=n_starts, disp=False).results
    if smaller is None or larger is None:
        return None
    test = gm.bootstrap_lrt(smaller, larger, args.draws, rng=rng, disp=False)
    forms = gm.vlmr_test(smaller, larger).forms["pvalue"]
    return {"bootstrap": test.pvalue, "failed": test.n_failed, **forms.add_prefix("VLMR, ")}


def size(args: argparse.Namespace) -> None:
    """Print how often each test rejects a true single class."""
    began = time.perf_counter()
    tasks = (delayed(size_once)(j, args) for j in range(args.replications))
    found = pd.DataFrame([each for each in Parallel(args.n_jobs)(tasks) if each is not None])
    failed = found.pop("failed").sum()
    search = "the default search" if args.full_search else f"{SIZE_STARTS} starts"
    print_table(
        f"Rejections (%) of one true Gaussian class with a random intercept: "
        f"{len(found)} of {args.replications} "
        f"data sets fitted, {args.size_subjects} subjects, four occasions, {args.draws} draws "
        f"each ({failed} failed in all), {search} on data and draws alike, "
        f"{time.perf_counter() - began:.0f} seconds.",
        ["test", *(f"at {level:.0%}" for level in LEVELS)],
        [[test, *(percent(found[test] <= level) for level in LEVELS)] for test in found],
    )


def percent(values: pd.Series) -> str:
    """Format the mean over replications, and its standard error."""
    return f"{100 * values.mean():.1f} ({100 * values.astype(float).sem():.1f})"


def print_table(caption: str, header: list[str], rows: list[list[object]]) -> None:
    """Print a Markdown table below its caption."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, *rows]]
    print(caption, "", lines[0], "|---" * len(header) + "|", *lines[1:], "", sep="\n")


def main() -> None:
    """Run the studies that the command line asks for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--study", choices=["coverage", "size", "both"], default="both")
    add("--replications", type=int, default=200)
    add("--n-jobs", type=int, default=1)
    add("--seed", type=int, default=0)
    add("--laws", nargs="+", choices=list(SHAPES), default=list(SHAPES))
    add("--subjects", type=int, default=1000, help="in the coverage study")
    add("--cov-type", choices=["nonrobust", "robust", "opg"], default="nonrobust")
    add("--full-search", action="store_true", help="give every fit the default search")
    add("--size-subjects", type=int, default=100, help="in the size study")
    add("--draws", type=int, default=19, help="of each bootstrap test")
    args = parser.parse_args()
    if args.study != "size":
        coverage(args)
    if args.study != "coverage":
        size(args)


if __name__ == "__main__":
    main()
