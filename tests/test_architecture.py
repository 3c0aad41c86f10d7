"""Lower layers import nothing from higher ones."""

import ast
from pathlib import Path

import pytest

import growthmix

PACKAGE = Path(growthmix.__file__).parent
LAYERS = ["distributions", "placements", "core", "estimation", "data"]
ABOVE = ["model", "results", "inference", "prediction", "plots", "saving", "report"]


def imports_of(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
    assert files
    found = set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {name.removeprefix("growthmix.").split(".")[0] for name in found}


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    assert not imports_of(layer) & {*LAYERS[LAYERS.index(layer) + 1 :], *ABOVE}


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_the_numerical_layers_see_arrays_only(layer):
    assert not imports_of(layer) & {"pandas", "patsy", "statsmodels"}
