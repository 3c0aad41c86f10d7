from dataclasses import fields

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    """Twenty subjects at five times; x, sex and school belong to the subject."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(101, 121), 5),
            "t": np.tile(np.arange(5), 20),
            "y": rng.normal(size=100),
            "a": rng.uniform(1, 2, size=100),
            "x": np.repeat(rng.normal(size=20), 5),
            "sex": np.repeat(["f", "m"] * 10, 5),
            "school": np.repeat(np.arange(20) % 3, 5),
        }
    )


@pytest.fixture
def model():
    return {
        "formula": "y ~ t + I(t**2)",
        "groups": "id",
        "growth_formula": "x",
        "direct_formula": "a",
        "class_formula": "~ sex + C(school)",
    }


@pytest.fixture
def assert_same():
    def check(first, second):
        for field in fields(first.long):
            np.testing.assert_array_equal(
                getattr(first.long, field.name),
                getattr(second.long, field.name),
                err_msg=field.name,
            )

    return check
