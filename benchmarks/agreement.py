"""Models with rival maxima on real panels, and whether seeds agree on them."""

import json
import math
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import cases
from drawn_models import VARYING, Design

import growthmix as gm

AGREE = 0.05
HANDFUL = 10  # subjects; a fit with a smaller class is not healthy
FEWER = -1
PANELS = {
    "lwage": ("wages.csv", "lwage ~ t", "id"),
    "psid": ("psid.csv", "lwage ~ t", "id"),
    "bili": ("pbc.csv", "logbili ~ years", "id"),
    "albumin": ("pbc.csv", "albumin ~ years", "id"),
    "ist": ("paquid.csv", "IST ~ age65", "ID"),
    "mmse": ("paquid_dementia.csv", "normMMSE ~ age65", "ID"),
    "bvrt": ("paquid_dementia.csv", "BVRT ~ age65", "ID"),
    "bmi": ("bmi.csv", "bmi ~ a", "id"),
    "cesd": ("cesd.csv", "cesd ~ t", "id"),
    "wage": ("psid.csv", "wage ~ t", "id"),
}
# Each panel gets a law, what varies, and the number of classes from every line.
DESIGNS = [
    ("gaussian", "levels", 4),
    ("gaussian", "resid", 5),
    ("gaussian", "all", 3),
    ("gaussian", "all", 4),
    ("gaussian", "all", 5),
    ("skewt", "all", 2),
    ("skewt", "all", 3),
    ("skewt", "levels", 4),
]
EXTRA = [
    *((panel, "gaussian", "resid", 6) for panel in ("lwage", "psid", "bili", "ist")),
    *((panel, "gaussian", "all", 6) for panel in ("lwage", "psid", "albumin", "ist")),
    ("lwage", "gaussian", "levels", 6),
    ("lwage", "skewt", "resid", 4),
    ("psid", "t", "resid", 4),
    ("bili", "ghd", "levels", 3),
]


def _design(panel: str, law: str, varying: str, k: int) -> Design:
    file, formula, groups = PANELS[panel]
    options = {"distribution": law, "varying": VARYING[varying], "k_classes": k}
    return Design(file, {"formula": formula, "groups": groups} | options)


MODELS = {
    "-".join(map(str, model)): _design(*model)
    for model in [*((panel, *design) for panel in PANELS for design in DESIGNS), *EXTRA]
}


class Outcome(NamedTuple):
    """One default fit; `smallest` is the number of subjects in its smallest class."""

    model: str
    seed: int
    llf: float
    warned: bool
    starts: int
    seconds: float
    bic: float
    smallest: float


def fit(name: str, design: Design, seed: int) -> Outcome:
    """Make a default fit of a model; under the seed `FEWER`, with a class fewer."""
    options = design.options | {"k_classes": design.options["k_classes"] - (seed == FEWER)}
    data = cases.read_data(design.file)
    subject = data[options["groups"]]
    data = data[subject.isin(subject.unique()[: design.subjects])]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = gm.GrowthMixture.from_formula(data=data, **options)
        began = time.process_time()
        try:
            res = model.fit(rng=max(seed, 0), disp=False)
        except gm.FitError:  # which says more than a warning
            return Outcome(name, seed, -math.inf, True, 0, 0.0, math.inf, 0.0)
    seconds, smallest = time.process_time() - began, res.class_shares.min() * res.nobs
    warned = any(issubclass(each.category, gm.ReplicationWarning) for each in caught)
    return Outcome(name, seed, res.llf, warned, len(res.starts), seconds, res.bic, smallest)


def read(log: Path | None) -> list[Outcome]:
    """Return the fits in a log, which has a line of JSON for each."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    return [Outcome(**json.loads(line)) for line in lines]


def table(outcomes: Iterable[Outcome]) -> str:
    """Return a Markdown row for each model, then the rates.

    A fit is healthy if BIC prefers it to a class fewer, and no class is a handful.
    """
    by_model: dict[str, list[Outcome]] = {}
    fewer, healthy = {}, []
    for outcome in sorted(outcomes, key=lambda each: each.seed):
        if outcome.seed == FEWER:
            fewer[outcome.model] = outcome.bic
            continue
        by_model.setdefault(outcome.model, []).append(outcome)
        if outcome.bic < fewer[outcome.model] and outcome.smallest >= HANDFUL:
            healthy.append(outcome)
    hopeless = [n for n, fits in by_model.items() if all(x.llf == -math.inf for x in fits)]
    by_model = {name: fits for name, fits in by_model.items() if name not in hopeless}
    lines = ["| model | seeds | best llf | range | below | warned | starts |", "|---" * 7 + "|"]
    lower, agreeing, agreed = [], [], 0
    for name, fits in by_model.items():
        best, worst = max(each.llf for each in fits), min(each.llf for each in fits)
        below = [each for each in fits if each.llf < best - AGREE]
        lower += below
        agreeing += [] if below else fits
        agreed += not below
        lines.append(
            f"| {name} | {len(fits)} | {best:.3f} | {best - worst:.3f} | {len(below)} "
            f"| {sum(each.warned for each in fits)} "
            f"| {sum(each.starts for each in fits) / len(fits):.0f} |"
        )
    lines.append(f"\nSeeds agree within {AGREE} in {agreed} of {len(by_model)} models.")
    lines.append(f"In {len(hopeless)} more, every seed raises FitError.")
    for words, fits in (
        ("below another seed's", lower),
        ("of the agreeing models", agreeing),
        ("that are healthy", healthy),
    ):
        warned = sum(each.warned for each in fits)
        lines.append(f"ReplicationWarning in {warned} of the {len(fits)} fits {words}.")
    return "\n".join(lines)
