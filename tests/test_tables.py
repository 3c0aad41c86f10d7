import copy
import csv
import io
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from growthmix._tables import (
    Facts,
    Summary,
    Table,
    estimates_table,
    frame_table,
    number,
)

NAMES = ["<b>x</b> & y", 'Q("a, b")', "[0, 1)", "a^2 ~ $b_1$ 5% #{c}\\d", "=A1"]


def everywhere(name):
    table = Table(name, ["", name], [[name], [name, "-1.5"]])
    return Summary(name, [Facts([(name, name)]), table], [name])


@pytest.mark.parametrize("sign", [1, -1])
def test_number_is_short_and_keeps_its_digits(sign):
    for mantissa in (1.0, 1.23456789, 9.99999999):
        for value in sign * mantissa * 10.0 ** np.arange(-12, 19):
            assert len(number(value)) <= 10
            assert float(number(value)) == pytest.approx(value, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1.5, 4, "1.5000"),
        (-0.0, 4, "0.0000"),
        (0.00123456, 4, "0.001235"),
        (-1.23456e-9, 4, "-1.235e-09"),
        (-12345.678, 4, "-12345.678"),
        (1.23456e15, 4, "1.235e+15"),
        (-1.23456e-300, 4, "-1.23e-300"),
        (12.3456, 2, "12.35"),
        (np.nan, 4, "nan"),
        (-np.inf, 4, "-inf"),
    ],
)
def test_number_examples(value, digits, text):
    assert number(value, digits) == text


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    name=st.text("äß漢 ", max_size=200),
    cell=st.text("é字 ", max_size=100),
    k_columns=st.integers(1, 14),
)
def test_text_fits_and_loses_nothing(name, cell, k_columns):
    table = Table("T", ["", *[cell] * k_columns], [[name], [name, *["7.25"] * k_columns]])
    text = str(Summary(name, [Facts([("a", name), ("b", "c")]), table], [name]))
    for line in text.splitlines():
        assert len(line) + line.count("漢") + line.count("字") <= 80
    assert text.count("7.25") == k_columns
    for letter in "é字":
        assert text.count(letter) == k_columns * cell.count(letter)
    panels = 1 + text.count("(continued)")
    for letter in "äß漢":
        assert text.count(letter) == (3 + 2 * panels) * name.count(letter)


def test_columns_are_aligned_and_a_long_name_gets_its_own_line():
    rows = [["Levels"], ["t", "1.0", "22.0"], ["n" * 75, "333.0", "4.0"]]
    lines = Table("Class 1", ["", "a", "b"], rows).as_text().splitlines()
    assert lines[4] == "Levels"
    assert lines[5].split() == ["t", "1.0", "22.0"]
    assert lines[6] == "n" * 75
    assert lines[5].index("1.0") + 3 == lines[7].index("333.0") + 5
    assert len(lines[5]) == len(lines[7]) == 80


def test_facts_fill_two_columns():
    facts = Facts([("A", "1"), ("B:", "2"), ("Long", "v" * 50), ("C", "3")])
    lines = [line.split() for line in facts.as_text().splitlines()[1:-1]]
    assert lines == [["Long:", "v" * 50], ["A:", "1", "C:", "3"], ["B:", "2"]]


@pytest.mark.parametrize("name", NAMES)
def test_html_keeps_names_as_text(name):
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attrs: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(everywhere(name)._repr_html_())
    assert tags == {"div", "p", "strong", "table", "caption", "tr", "th", "td"}
    assert sum(text.removesuffix(":") == name for text in texts) == 8


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("a_b & 5% #$", r"a\_b \& 5\% \#\$"),
        ("{x}\\", r"\{x\}\textbackslash{}"),
        ("^~", r"\textasciicircum{}\textasciitilde{}"),
        ("<|>", r"\textless{}\textbar{}\textgreater{}"),
        ("[0, 1)", "{[}0, 1)"),
        ("*x--y", "{*}x-{}-y"),
    ],
)
def test_latex_keeps_names_as_text(name, escaped):
    latex = everywhere(name)._repr_latex_()
    assert latex.count(escaped) == 8
    assert not re.search(r"\\\\\s*[\[*]", latex)


@pytest.mark.parametrize("name", [*NAMES, "+x", "-x", "@x", "-1+2"])
def test_csv_keeps_names_as_text_and_numbers_as_numbers(name):
    rows = list(csv.reader(io.StringIO(everywhere(name).as_csv())))
    expected = "'" + name if name[0] in "=+-@" else name
    assert [expected, "-1.5"] in rows
    assert sum(row.count(expected) for row in rows) == 8


def test_works_as_a_statsmodels_summary():
    summary = everywhere("<i>")
    assert isinstance(summary, StatsmodelsSummary)
    assert all(isinstance(table, SimpleTable) for table in summary.tables)
    assert summary.tables[1].data == [["", "<i>"], ["<i>", ""], ["<i>", "-1.5"]]
    assert "<i>" not in summary.tables[1].as_html()
    assert "center" not in summary.tables[1].as_latex_tabular(center=False)
    for twin in (pickle.loads(pickle.dumps(summary)), copy.deepcopy(summary)):
        assert repr(twin) == str(summary)
    summary.tables.append(SimpleTable([["added"]]))
    summary.add_extra_txt(["remark"])
    for text in (summary.as_text(), summary.as_csv(), summary.as_latex()):
        assert "added" in text
        assert "remark" in text


def test_estimates_table():
    frame = pd.DataFrame(
        [[1.0, 0.5, 2.0, 0.0455, 0.02, 1.98], [3.0, 1.0, np.nan, np.nan, 1.5, 6.0]],
        index=["t", "var"],
        columns=["estimate", "std_err", "z", "p_value", "lower", "upper"],
    )
    table = estimates_table("E", frame, alpha=0.1)
    assert table.header == ["", "coef", "std err", "z", "P>|z|", "[0.05", "0.95]"]
    assert table.rows[0][:4] == ["t", "1.0000", "0.5000", "2.000"]
    assert table.rows[1] == ["var", "3.0000", "1.0000", "", "", "1.5000", "6.0000"]
    assert "continued" not in estimates_table("E", frame * -1.2345e-9).as_text()


def test_frame_table_keeps_each_columns_type():
    frame = pd.DataFrame({"n": [3], "p": [0.5], "ok": [True], "why": ["x"]})
    table = frame_table("F", frame.rename_axis("class"))
    assert table.header == ["class", "n", "p", "ok", "why"]
    assert table.rows == [["0", "3", "0.5000", "True", "x"]]


def test_a_ragged_row_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        Table("", ["", "a", "b"], [["x", "1"]])
