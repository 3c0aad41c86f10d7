"""The header of a summary: labelled values in two columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from growthmix._tables.markup import (
    csv_rows,
    html_cell,
    html_table,
    latex_row,
    latex_table,
    latex_text,
)
from growthmix._tables.text import GAP, WIDTH, align_right, one_line, text_width, wrap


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
            if text_width(label + value) < WIDTH // 2 - GAP:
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
            lines += wrap(f"{label} {value}")
        half = WIDTH // 2 - GAP
        for row in rows:
            left, right = (
                one_line(label + align_right(value, half - text_width(label)))
                for label, value in (row[:2], row[2:])
            )
            lines.append((left + " " * 2 * GAP + right).rstrip())
        return "\n".join(["=" * WIDTH, *lines, "=" * WIDTH])

    def as_html(self) -> str:
        """Render as an HTML table."""
        long, rows = self._lines()
        styles = [("th", "left"), ("td", "right")] * 2
        cells = [
            [html_cell("th", label, "left"), html_cell("td", value, "left", 3)]
            for label, value in long
        ]
        cells += [
            [html_cell(t, c, a) for c, (t, a) in zip(row, styles, strict=True)] for row in rows
        ]
        return html_table("", cells)

    def as_latex(self) -> str:
        """Render as a LaTeX table, which needs the booktabs package."""
        long, rows = self._lines()
        wide = r"\multicolumn{3}{p{0.65\linewidth}}"
        lines = [rf"{latex_text(a)} & {wide}{{{latex_text(b)}}} \\" for a, b in long]
        return latex_table("lrlr", [*lines, *map(latex_row, rows)])

    def as_csv(self) -> str:
        """Render as CSV, one fact a row."""
        return csv_rows(self.pairs)
