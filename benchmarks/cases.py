"""The reference cases, which live beside the checkout."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

import growthmix as gm

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference"


def all_cases() -> dict[str, dict[str, Any]]:
    """Return the cases by name."""
    return {case["name"]: case for case in json.loads((FOLDER / "cases.json").read_text())}


def data_path(name: str) -> Path:
    """Return the file that holds a case's data."""
    return FOLDER / "data" / all_cases()[name]["data"]


def build(name: str, data: pd.DataFrame | None = None) -> gm.GrowthMixture:
    """Return a case's model."""
    data = pd.read_csv(data_path(name)) if data is None else data
    return gm.GrowthMixture.from_formula(data=data, **all_cases()[name]["model"])
