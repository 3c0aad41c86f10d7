"""Check the default search: the reference cases, nested models, and agreement of seeds.

    python benchmarks/reliability.py seeds --log fits.jsonl --table seeds.md --only "*-all-*"

With --log each fit is written as it ends, and a later run goes on from there.
"""

import argparse
import itertools
import json
import time
import warnings
from collections.abc import Iterable
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import agreement
import cases
import drawn_models
import joblib

import growthmix as gm

LAWS = [
    ("gaussian", "none"),
    *itertools.product(["skewt", "ghd"], ["none", "latent", "residual"]),
]
SHARING = [("levels",), ("levels", "resid_var"), ("levels", "cov_re", "resid_var"), ("all",)]
PANELS = {"openmx.csv": "y ~ t", "symptoms.csv": "sx ~ t", "wages.csv": "lwage ~ t"}


def one_case(name: str, seeds: int) -> str:
    """Fit a case under each seed, and return its row of the table."""
    warnings.simplefilter("ignore")
    expected, start = cases.all_cases()[name]["expected"], time.perf_counter()
    fits = [cases.build(name).fit(rng=seed, disp=False) for seed in range(seeds)]
    seconds = (time.perf_counter() - start) / seeds
    gaps = [res.llf - expected["llf"] for res in fits]
    passed = sum(
        res.converged and expected["llf"] - 0.01 <= res.llf < expected.get("llf_below", 0)
        for res in fits
    )
    return (
        f"| {name} | {passed}/{seeds} | {min(gaps):+.3f} | {max(gaps):+.3f} | {seconds:.1f} |"
    )


def nestings(file: str, most_classes: int) -> str:
    """Fit a grid of models separately on 200 subjects, and compare all nested pairs."""
    warnings.simplefilter("ignore")
    data = cases.read_data(file)
    data = data[data["id"].isin(data["id"].unique()[:200])]

    @cache
    def llf(k: int, law: tuple[str, str], varying: tuple[str, ...]) -> float:
        options = {"distribution": law[0], "skewness": law[1], "varying": varying}
        model = gm.GrowthMixture.from_formula(
            PANELS[file], data, groups="id", k_classes=k, **options
        )
        return model.fit(disp=False).llf

    def rank(model: tuple) -> tuple[int, ...]:
        k, (law, skewness), varying = model
        laws, placements = ["gaussian", "skewt", "ghd"], ["none", "latent", "residual"]
        return k, laws.index(law), placements.index(skewness), SHARING.index(varying)

    grid = list(itertools.product(range(1, most_classes + 1), LAWS, SHARING))
    gaps = {
        (small, large): llf(*small) - llf(*large)
        for small, large in itertools.permutations(grid, 2)
        if all(a <= b for a, b in zip(rank(small), rank(large), strict=True))
    }
    wrong = {pair: round(gap, 3) for pair, gap in gaps.items() if gap > 0.01}
    return f"{file}: {len(wrong)} of {len(gaps)} nested pairs inverted {wrong or ''}"


def chosen(names: Iterable[str], patterns: list[str]) -> list[str]:
    """Return the names that match any of the patterns."""
    return [name for name in names if any(fnmatch(name, each) for each in patterns)]


def seeds_agree(args: argparse.Namespace) -> None:
    """Fit the models with rival maxima under each seed, and print how far they agree."""
    models = drawn_models.drawn(args.drawn, args.draw) if args.drawn else agreement.MODELS
    names = [name for name in chosen(models, args.only) if cases.has_data(models[name].file)]
    seeds = [agreement.FEWER, *range(args.seeds)]
    wanted = [(name, seed) for name in names for seed in seeds]
    done = {(each.model, each.seed): each for each in agreement.read(args.log)}
    tasks = [
        joblib.delayed(agreement.fit)(name, models[name], seed)
        for name, seed in wanted
        if (name, seed) not in done
    ]
    for outcome in joblib.Parallel(args.n_jobs, return_as="generator")(tasks):
        done[outcome.model, outcome.seed] = outcome
        if args.log:
            with args.log.open("a") as file:
                print(json.dumps(outcome._asdict()), file=file)
    text = agreement.table(done[key] for key in wanted)
    print(text)
    if args.table:
        args.table.write_text(text + "\n")


def main() -> None:
    """Run the study asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["cases", "nesting", "seeds"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--classes", type=int, default=2)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of models' names")
    parser.add_argument("--drawn", type=int, default=0, help="for seeds: so many random models")
    parser.add_argument("--draw", type=int, default=1, help="for --drawn: the seed of the draw")
    parser.add_argument("--log", type=Path, help="for seeds: the file that keeps the fits")
    parser.add_argument("--table", type=Path, help="for seeds: where to write the table")
    args = parser.parse_args()
    if args.study == "seeds":
        return seeds_agree(args)
    if args.study == "cases":
        print("| case | passed | least gap | greatest gap | seconds |\n" + "|---" * 5 + "|")
        names = chosen(cases.all_cases(), args.only)
        tasks = [joblib.delayed(one_case)(name, args.seeds) for name in names]
    else:
        files = filter(cases.has_data, PANELS)
        tasks = [joblib.delayed(nestings)(file, args.classes) for file in files]
    for line in joblib.Parallel(args.n_jobs, return_as="generator")(tasks):
        print(line, flush=True)


if __name__ == "__main__":
    main()
