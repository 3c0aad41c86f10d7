"""Checks of users' options, with the nearest valid spelling in each error."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any


def suggestion(value: object, valid: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest valid spelling, or nothing."""
    spellings = {str(name).lower(): name for name in valid}
    nearest = get_close_matches(str(value).lower(), spellings, n=1, cutoff=0.5)
    return f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""


def check_choice(option: str, value: Any, valid: Iterable[str]) -> str:
    """Return `value` if it is one of `valid`, else raise a ValueError."""
    choices = list(valid)
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(
        f"{option}={value!r} is not known.{suggestion(value, choices)} "
        f"Choose from {', '.join(map(repr, choices))}."
    )


def check_count(option: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`, else raise."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


class UnknownKeywordError(ValueError, TypeError):
    """A misspelt keyword: a TypeError as in Python, a ValueError as all bad input."""


def refuse_keywords(where: str, unknown: Iterable[str], valid: Iterable[str]) -> None:
    """Raise for the first of the `unknown` keywords, if there is one."""
    for name in unknown:
        raise UnknownKeywordError(f"{where} has no option {name!r}.{suggestion(name, valid)}")
