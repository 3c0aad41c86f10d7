"""Plain text measured, padded and wrapped in terminal columns."""

import re
import unicodedata

WIDTH = 80
GAP = 2


def one_line(text: str) -> str:
    """Replace line breaks, tabs and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def text_width(text: str) -> int:
    """Count terminal columns: East Asian characters take two."""
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def align_left(text: str, width: int) -> str:
    """Pad on the right to `width` columns."""
    return text + " " * (width - text_width(text))


def align_right(text: str, width: int) -> str:
    """Pad on the left to `width` columns."""
    return " " * (width - text_width(text)) + text


def wrap(text: str, width: int = WIDTH) -> list[str]:
    """Break text into lines, at spaces where there are any."""
    lines = []
    rest = one_line(text)
    while text_width(rest) > width:
        end = width
        while text_width(rest[:end]) > width:
            end -= 1
        space = rest[: end + 1].rstrip().rfind(" ")
        if rest[end] != " " and space > 0:
            end = space
        lines.append(rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return [*lines, rest]
