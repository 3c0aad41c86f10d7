"""Access to other programs' results, which live beside the checkout."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference"


def require():
    if FOLDER.is_dir():
        return
    if os.environ.get("CI") == "true":
        pytest.fail(f"the reference folder {FOLDER} is absent")
    pytest.skip("the reference folder is absent")


def read_json(name):
    require()
    return json.loads((FOLDER / name).read_text())


def read_data(name):
    require()
    return pd.read_csv(FOLDER / "data" / name)


def case(name):
    return next(c for c in read_json("cases.json") if c["name"] == name)


def case_names(keep=lambda case: True):
    """Names to parametrise over; without the folder, one that skips or fails."""
    if not FOLDER.is_dir():
        return ["absent"]
    return [c["name"] for c in read_json("cases.json") if keep(c)]
