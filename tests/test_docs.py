"""Every snippet of the manual runs, and prints what the manual shows."""

import re
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import growthmix as gm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A text block right after a snippet is its output; "..." stands for lines left out.
SNIPPET = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.filterwarnings("ignore::growthmix.FitWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name
)
def test_snippets(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("manual")
    monkeypatch.setitem(sys.modules, "manual", module)
    for code, shown in SNIPPET.findall(page.read_text()):
        exec(compile(code, page.name, "exec"), vars(module))
        printed = [line.split() for line in capsys.readouterr().out.splitlines()]
        for line in shown.splitlines():
            assert line == "..." or line.split() in printed, line
    plt.close("all")


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    for name in set(gm.__all__) - {"__version__", *vars(gm.exceptions)}:
        assert re.search(rf"(:: |growthmix\.){name}\b", reference), name
