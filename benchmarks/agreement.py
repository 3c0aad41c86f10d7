"""Models with rival maxima on real panels, and whether seeds agree on them."""

import json
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import cases

import growthmix as gm

AGREE = 0.05
PANELS = {
    "lwage": ("wages.csv", "lwage ~ t", "id"),
    "psid": ("psid.csv", "lwage ~ t", "id"),
    "bili": ("pbc.csv", "logbili ~ years", "id"),
    "albumin": ("pbc.csv", "albumin ~ years", "id"),
    "ist": ("paquid.csv", "IST ~ age65", "ID"),
    "mmse": ("paquid_dementia.csv", "normMMSE ~ age65", "ID"),
    "bvrt": ("paquid_dementia.csv", "BVRT ~ age65", "ID"),
    "bmi": ("bmi.csv", "bmi ~ a", "id"),
}
VARYING = {"levels": "levels", "resid": ["levels", "resid_var"], "all": "all"}
# Each panel gets a law, what varies, and the number of classes from every line.
DESIGNS = [
    ("gaussian", "levels", 4),
    ("gaussian", "resid", 5),
    ("gaussian", "all", 3),
    ("gaussian", "all", 4),
    ("gaussian", "all", 5),
    ("skewt", "all", 2),
]
EXTRA = [
    *((panel, "gaussian", "resid", 6) for panel in ("lwage", "psid", "bili", "ist")),
    *((panel, "gaussian", "all", 6) for panel in ("lwage", "psid", "albumin", "ist")),
    ("lwage", "gaussian", "levels", 6),
    ("lwage", "skewt", "resid", 4),
    ("psid", "t", "resid", 4),
    ("bili", "ghd", "levels", 3),
]
MODELS = {
    "-".join(map(str, model)): model
    for model in [*((panel, *design) for panel in PANELS for design in DESIGNS), *EXTRA]
}


class Outcome(NamedTuple):
    """One default fit."""

    model: str
    seed: int
    llf: float
    warned: bool
    starts: int
    seconds: float


def available() -> list[str]:
    """Return the models whose data are at hand."""
    return [name for name, model in MODELS.items() if cases.has_data(PANELS[model[0]][0])]


def fit(name: str, seed: int) -> Outcome:
    """Make a default fit of a model."""
    panel, law, varying, k = MODELS[name]
    file, formula, groups = PANELS[panel]
    options: dict[str, Any] = {"distribution": law, "varying": VARYING[varying], "k_classes": k}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cases.read_data(file)
        model = gm.GrowthMixture.from_formula(formula, data, groups=groups, **options)
        began = time.process_time()
        res = model.fit(rng=seed, disp=False)
    warned = any(issubclass(each.category, gm.ReplicationWarning) for each in caught)
    return Outcome(name, seed, res.llf, warned, len(res.starts), time.process_time() - began)


def read(log: Path | None) -> list[Outcome]:
    """Return the fits in a log, which has a line of JSON for each."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    return [Outcome(**json.loads(line)) for line in lines]


def table(outcomes: Iterable[Outcome]) -> str:
    """Return a Markdown row for each model, then the rates."""
    by_model: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        by_model.setdefault(outcome.model, []).append(outcome)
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
    for words, fits in (("below another seed's", lower), ("of the agreeing models", agreeing)):
        warned = sum(each.warned for each in fits)
        lines.append(f"ReplicationWarning in {warned} of the {len(fits)} fits {words}.")
    return "\n".join(lines)
