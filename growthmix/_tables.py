"""One summary, rendered as text, HTML, LaTeX and CSV.

statsmodels' own renderers escape too little and know no page width, so the
classes here keep its interface and replace the rendering.
"""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
_NUMBER_WIDTH = 10
_GAP = 2
_LEAST_STUB = 8  # what a row's name is always given
_USUAL_STUB = 24  # longer names get their own line before a table is split
_WIDEST_CELL = 40


def number(value: float, digits: int = 4) -> str:
    """Format a number in at most ten characters.

    Parameters
    ----------
    value : float
        The number.
    digits : int
        The decimals shown, as far as they fit. Very small and very large numbers
        show this many significant digits instead.

    Returns
    -------
    str
    """
    value = float(value) + 0.0  # adding zero turns -0.0 into 0.0
    if not math.isfinite(value):
        return str(value)
    significant = range(max(digits, 2), 0, -1)
    if value == 0 or abs(value) >= 10.0 ** (min(digits, 3) - 1 - digits):
        forms = [f".{d}f" for d in range(digits, -1, -1)]
        forms += [f".{d - 1}e" for d in significant]
    else:
        forms = [f"#.{d}g" for d in significant]
    texts = (format(value, form) for form in forms)
    return next(text for text in texts if len(text) <= _NUMBER_WIDTH)


def _one_line(text: str) -> str:
    """Replace line breaks, tabs and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _width(text: str) -> int:
    """Count terminal columns: East Asian characters take two."""
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def _left(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _right(text: str, width: int) -> str:
    return " " * (width - _width(text)) + text


def _wrap(text: str, width: int = WIDTH) -> list[str]:
    """Break text into lines, at spaces where there are any."""
    lines = []
    rest = _one_line(text)
    while _width(rest) > width:
        end = width
        while _width(rest[:end]) > width:
            end -= 1
        space = rest[: end + 1].rstrip().rfind(" ")
        if rest[end] != " " and space > 0:
            end = space
        lines.append(rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return [*lines, rest]


_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _latex(text: str) -> str:
    escaped = _one_line(text).translate(_LATEX)
    escaped = re.sub(r"-(?=-)", "-{}", escaped)  # no dash ligatures
    # After a row break or a rule, these would be read as its arguments.
    return re.sub(r"^(\s*)([\[*(])", r"\1{\2}", escaped)


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _latex_table(columns: str, lines: Iterable[str]) -> str:
    start = [r"\begin{center}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    end = [r"\bottomrule", r"\end{tabular}", r"\end{center}"]
    return "\n".join([*start, *lines, *end])


def _html_cell(tag: str, text: str, align: str, span: int = 1) -> str:
    colspan = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{colspan} style="text-align:{align}">{html.escape(text)}</{tag}>'


def _html_table(title: str, rows: Iterable[Iterable[str]]) -> str:
    caption = [f"<caption>{html.escape(title)}</caption>"] if title else []
    lines = [f"<tr>{''.join(row)}</tr>" for row in rows]
    return "\n".join(['<table class="simpletable">', *caption, *lines, "</table>"])


def _csv_cell(text: str) -> str:
    """Mark as text, in the spreadsheets' way, what they would run as a formula."""
    is_number = re.fullmatch(r"[+-]((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?|inf)", text)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if is_formula and not is_number else text


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    cells = ([_csv_cell(_one_line(cell)) for cell in row] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(cells)
    return out.getvalue().removesuffix("\n")


@dataclass(frozen=True)
class Facts:
    """Labelled values, shown in two columns as in statsmodels' header.

    Parameters
    ----------
    pairs : sequence of (str, str)
        Labels and values. They fill the left column, then the right one. Long
        values get a line of their own, above the columns.
    """

    pairs: Sequence[tuple[str, str]]

    def _lines(self) -> tuple[list[tuple[str, str]], list[list[str]]]:
        """Return the long pairs, and the short ones as rows of four cells."""
        long, short = [], []
        for label, value in self.pairs:
            label = label if label.endswith(":") else label + ":"
            if _width(label + value) < WIDTH // 2 - _GAP:
                short.append((label, value))
            else:
                long.append((label, value))
        half = (len(short) + 1) // 2
        right = [*short[half:], ("", "")]
        return long, [[*a, *b] for a, b in zip(short[:half], right, strict=False)]

    def cells(self) -> list[list[str]]:
        """Return the cells as a rectangle."""
        long, rows = self._lines()
        return [[label, value, "", ""] for label, value in long] + rows

    def as_text(self) -> str:
        """Render as plain text of at most 80 columns."""
        long, rows = self._lines()
        lines = []
        for label, value in long:
            lines += _wrap(f"{label} {value}")
        half = WIDTH // 2 - _GAP
        for row in rows:
            left, right = (
                _one_line(label + _right(value, half - _width(label)))
                for label, value in (row[:2], row[2:])
            )
            lines.append((left + " " * 2 * _GAP + right).rstrip())
        return "\n".join(["=" * WIDTH, *lines, "=" * WIDTH])

    def as_html(self) -> str:
        """Render as an HTML table."""
        long, rows = self._lines()
        styles = [("th", "left"), ("td", "right")] * 2
        cells = [
            [_html_cell("th", label, "left"), _html_cell("td", value, "left", 3)]
            for label, value in long
        ]
        cells += [
            [_html_cell(t, c, a) for c, (t, a) in zip(row, styles, strict=True)] for row in rows
        ]
        return _html_table("", cells)

    def as_latex(self) -> str:
        """Render as a LaTeX table, which needs the booktabs package."""
        long, rows = self._lines()
        wide = r"\multicolumn{3}{p{0.65\linewidth}}"
        lines = [rf"{_latex(a)} & {wide}{{{_latex(b)}}} \\" for a, b in long]
        return _latex_table("lrlr", [*lines, *map(_latex_row, rows)])

    def as_csv(self) -> str:
        """Render as CSV, one fact a row."""
        return _csv(self.pairs)


@dataclass(frozen=True)
class Table:
    """A titled table whose cells are already text.

    Parameters
    ----------
    title : str
        Shown above the table; may be empty.
    header : sequence of str
        One heading per column, the first of them above the rows' names.
    rows : sequence of sequence of str
        A name and one cell per further column. A row of one cell is a sub-heading.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __post_init__(self) -> None:
        for row in self.rows:
            if len(row) not in (1, len(self.header)):
                raise ValueError(
                    f"The row {list(row)} does not fit the header {list(self.header)}."
                )

    def cells(self) -> list[list[str]]:
        """Return the cells below the header as a rectangle."""
        return [[*row, *[""] * (len(self.header) - len(row))] for row in self.rows]

    def _widths(self) -> list[int]:
        """Return each column's width, with the gap before it."""
        full = [self.header, *(row for row in self.rows if len(row) > 1)]
        stub, *rest = (max(map(_width, col)) for col in zip(*full, strict=True))
        return [stub, *(min(max(w, 2), _WIDEST_CELL) + _GAP for w in rest)]

    def _panels(self) -> list["Table"]:
        """Split by columns into tables that each fit the page."""
        stub, *widths = self._widths()
        if sum(widths) + min(stub, _LEAST_STUB) <= WIDTH:
            return [self]
        groups: list[list[int]] = []
        room = 0
        for column, width in enumerate(widths, start=1):
            if width > room:
                groups.append([0])
                room = WIDTH - min(stub, _USUAL_STUB)
            groups[-1].append(column)
            room -= width
        return [
            Table(
                f"{self.title} (continued)".lstrip() if i else self.title,
                [self.header[j] for j in group],
                [[row[j] for j in group] if row[1:] else row for row in self.rows],
            )
            for i, group in enumerate(groups)
        ]

    def _panel_text(self) -> str:
        stub, *widths = self._widths()
        # Spare room first widens narrow columns, so that tables tend to line up.
        for least in range(_NUMBER_WIDTH + 1, 0, -1):
            if stub + sum(max(w, least) for w in widths) <= WIDTH:
                widths = [max(w, least) for w in widths]
                break
        stub = WIDTH - sum(widths)

        def lines(row: Sequence[str]) -> list[str]:
            if len(row) == 1:
                return _wrap(row[0])
            name = _one_line(row[0])
            above, name = (_wrap(name), "") if _width(name) > stub else ([], name)
            columns = [[_left(name, stub)]]
            for cell, width in zip(row[1:], widths, strict=True):
                columns.append([_right(s, width) for s in _wrap(cell, width - _GAP)])
            return above + [
                "".join(
                    column[i] if i < len(column) else " " * width
                    for column, width in zip(columns, [stub, *widths], strict=True)
                ).rstrip()
                for i in range(max(map(len, columns)))
            ]

        title = _wrap(self.title) if self.title else []
        body = [line for row in self.rows for line in lines(row)]
        rule = "=" * WIDTH
        return "\n".join([*title, rule, *lines(self.header), "-" * WIDTH, *body, rule])

    def as_text(self) -> str:
        """Render as plain text of at most 80 columns, continuing below if need be."""
        return "\n\n".join(panel._panel_text() for panel in self._panels())

    def as_html(self) -> str:
        """Render as an HTML table."""

        def cells(row: Sequence[str], tag: str) -> list[str]:
            span = len(self.header) if len(row) == 1 else 1
            name = _html_cell("th", row[0], "left", span)
            return [name, *(_html_cell(tag, cell, "right") for cell in row[1:])]

        rows = [cells(self.header, "th"), *(cells(row, "td") for row in self.rows)]
        return _html_table(self.title, rows)

    def _panel_latex(self) -> str:
        def heading(text: str, style: str) -> str:
            styled = rf"\{style}{{{_latex(text)}}}"
            return rf"\multicolumn{{{len(self.header)}}}{{l}}{{{styled}}} \\"

        lines = [heading(self.title, "textbf")] if self.title else []
        lines += [_latex_row(self.header), r"\midrule"]
        for row in self.rows:
            lines.append(_latex_row(row) if row[1:] else heading(row[0], "textit"))
        return _latex_table("l" + "r" * (len(self.header) - 1), lines)

    def as_latex(self) -> str:
        """Render as LaTeX tables, which need the booktabs package."""
        return "\n".join(panel._panel_latex() for panel in self._panels())

    def as_csv(self) -> str:
        """Render as CSV."""
        title = [[self.title]] if self.title else []
        return _csv([*title, self.header, *self.cells()])


class _SimpleTable(SimpleTable):
    """A part with the `data` and indexing of statsmodels' tables."""

    def __init__(self, part: Facts | Table) -> None:
        self.part = part
        if isinstance(part, Table):
            super().__init__([list(part.header), *part.cells()], title=part.title)
        else:
            super().__init__(part.cells())

    def as_text(self, **fmt_dict: Any) -> str:
        return self.part.as_text()

    def as_html(self, **fmt_dict: Any) -> str:
        return self.part.as_html()

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        latex = self.part.as_latex()
        return latex if center else re.sub(r"\\(begin|end)\{center\}\n?", "", latex)

    def as_csv(self, **fmt_dict: Any) -> str:
        return self.part.as_csv()


class Summary(StatsmodelsSummary):
    """Tables and notes, for the terminal, a notebook, LaTeX or a spreadsheet.

    Parameters
    ----------
    title : str
        The heading.
    parts : sequence of Facts or Table
        The tables, in order.
    notes : sequence of str
        Paragraphs shown below the tables.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        One table per part.
    extra_txt : str or None
        The notes, one a line.
    """

    def __init__(
        self, title: str, parts: Sequence[Facts | Table], notes: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.title = title
        self.tables = [_SimpleTable(part) for part in parts]
        self.extra_txt = "\n".join(map(_one_line, notes)) or None

    @property
    def notes(self) -> list[str]:
        """The paragraphs shown below the tables."""
        return self.extra_txt.splitlines() if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as plain text of at most 80 columns."""
        title = [" " * ((WIDTH - _width(s)) // 2) + s for s in _wrap(self.title)]
        blocks = [table.as_text() for table in self.tables]
        if self.notes:
            blocks.append("\n".join(s for note in self.notes for s in _wrap(note)))
        return "\n".join([*title, "\n\n".join(blocks)])

    def as_html(self) -> str:
        """Return the summary as a fragment of HTML."""
        lines = [
            # These classes stop notebooks from typesetting names that contain "$".
            '<div class="growthmix-summary tex2jax_ignore mathjax_ignore">',
            f"<p><strong>{html.escape(self.title)}</strong></p>",
            *(table.as_html() for table in self.tables),
            *(f"<p>{html.escape(note)}</p>" for note in self.notes),
            "</div>",
        ]
        return "\n".join(lines)

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        blocks = [
            rf"\begin{{center}}\textbf{{{_latex(self.title)}}}\end{{center}}",
            *(table.as_latex_tabular() for table in self.tables),
            *(rf"\noindent {_latex(note)}" for note in self.notes),
        ]
        return "\n\n".join(blocks)

    def as_csv(self) -> str:
        """Return the summary as CSV, with a blank line between tables.

        Text that a spreadsheet would read as a formula starts with an apostrophe.
        """
        blocks = [_csv([[self.title]]), *(table.as_csv() for table in self.tables)]
        if self.notes:
            blocks.append(_csv([note] for note in self.notes))
        return "\n\n".join(blocks) + "\n"


def estimates_table(title: str, frame: pd.DataFrame, alpha: float = 0.05) -> Table:
    """Lay out estimates under statsmodels' headings.

    Parameters
    ----------
    title : str
        The table's title.
    frame : DataFrame
        Indexed by name, with the columns estimate, std_err, z, p_value, lower and
        upper. A missing z or p-value is left blank.
    alpha : float
        The level at which the intervals were computed.

    Returns
    -------
    Table
    """
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    columns = ["estimate", "std_err", "z", "p_value", "lower", "upper"]
    rows = [
        [
            str(name),
            number(estimate),
            number(error),
            "" if math.isnan(z) else f"{z:.3f}" if abs(z) < 1 else number(z, 3),
            "" if math.isnan(p) else f"{p:.3f}",
            number(lower),
            number(upper),
        ]
        for name, estimate, error, z, p, lower, upper in frame[columns].itertuples()
    ]
    return Table(title, ["", "coef", "std err", "z", "P>|z|", *limits], rows)


def _cell(value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return number(float(value))
    return "" if value is None or value is pd.NA else str(value)


def frame_table(title: str, frame: pd.DataFrame) -> Table:
    """Lay out a data frame, with its index as the rows' names.

    Parameters
    ----------
    title : str
        The table's title.
    frame : DataFrame
        Floats go through `number`; all else is shown as it is.

    Returns
    -------
    Table
    """
    rows = [[str(name), *map(_cell, row)] for name, *row in frame.itertuples()]
    return Table(title, [_cell(frame.index.name), *map(str, frame.columns)], rows)
