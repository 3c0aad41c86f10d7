"""Models drawn at random from panels and options, to try the search where it was not tuned."""

from typing import Any, NamedTuple

import numpy as np

MOST_SUBJECTS = 900
# Each panel's file, formula and subjects, and whether it has a few common occasions.
PANELS = {
    "wage": ("wages.csv", "wage ~ t", "id", True),
    "lwage": ("wages.csv", "lwage ~ t + I(t**2)", "id", True),
    "psid": ("psid.csv", "lwage ~ t", "id", True),
    "logbili": ("pbc_visits.csv", "logbili ~ t", "id", True),
    "bili": ("pbc.csv", "bili ~ years", "id", False),
    "albumin": ("pbc.csv", "albumin ~ years + I(years**2)", "id", False),
    "drinks": ("help.csv", "logdrinks ~ t", "id", True),
    "schiz": ("schiz.csv", "y ~ t", "id", False),
    "symptoms": ("symptoms.csv", "sx ~ t", "id", True),
    "nlswork": ("nlswork.csv", "ln_wage ~ a", "id", False),
    "bmi": ("bmi.csv", "bmi ~ a + I(a**2)", "id", False),
    "ist": ("paquid.csv", "IST ~ age65 + I(age65**2)", "ID", False),
    "hlme": ("hlme.csv", "Y ~ Time", "ID", False),
    "ex6_11": ("ex6_11.csv", "y ~ t", "id", True),
}
VARYING = {"levels": "levels", "resid": ["levels", "resid_var"], "all": "all"}


class Design(NamedTuple):
    """A model: its data file, the arguments of `from_formula`, and the most subjects to use."""

    file: str
    options: dict[str, Any]
    subjects: int | None = None


def drawn(count: int, seed: int) -> dict[str, Design]:
    """Return `count` different models by name."""
    rng, found = np.random.default_rng(seed), dict[str, Design]()

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    while len(found) < count:
        panel = one_of(*PANELS)
        file, formula, groups, regular = PANELS[panel]
        law = one_of(*["gaussian"] * 5, "t", "skewt", "ghd")
        k = one_of(3, 4, 4, 5, 5, 6) if law == "gaussian" else one_of(3, 4)
        varying = one_of("levels", "resid", "resid", "all")
        random = one_of("none", "intercept", "intercept", "every", "every")
        residuals = "occasion" if regular and rng.random() < 0.4 else "constant"
        options = {
            "formula": formula,
            "groups": groups,
            "distribution": law,
            "k_classes": k,
            "varying": VARYING[varying],
            "residuals": residuals,
            "re_formula": {"none": "0", "intercept": "1"}.get(random),
        }
        if random == "none" and law in ("skewt", "ghd"):
            options["skewness"] = "residual" if regular else "none"
        name = f"{panel}-{law}-{varying}-{random}-{residuals}-{k}"
        found[name] = Design(file, options, MOST_SUBJECTS)
    return found
