"""One column at a time: its many dtypes reduced to a few, and numbers in disguise."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from growthmix._typing import FloatArray, IntArray

# Columns of equal length, each with the default index.
Table = Mapping[str, pd.Series]

_NUMBER = re.compile(
    r"[<>]?\s*[-+\u2212(]?[$\u20ac\u00a3]?\s*[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[%)\u20ac]?"
)
_NO_VALUE = {".", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_DATE_KINDS = {"date", "datetime", "datetime64", "time", "timedelta", "period"}


def tidy(series: pd.Series) -> pd.Series:
    """Return floats, integers, booleans, dates, categories or text, newly indexed.

    Numbers held as Python objects become numbers, and blank text is missing.
    """
    series = series.reset_index(drop=True)
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.CategoricalDtype):
        blank = [level for level in series.cat.categories if _is_blank(level)]
        return series.cat.remove_categories(blank) if blank else series
    if series.dtype.kind in "biumM" or series.dtype == np.float64:
        return series
    if series.dtype.kind == "f":
        return pd.Series(series.to_numpy(float, na_value=np.nan), name=series.name)
    codes, distinct = distinct_values(series)
    values = np.array(distinct.astype(object), dtype=object)
    values[np.array([_is_blank(value) for value in values], dtype=bool)] = None
    kind = infer_dtype(values, skipna=True)
    array: Any = values
    if kind in ("floating", "mixed-integer-float", "decimal", "empty"):
        array = values.astype(float)
    elif kind in ("integer", "boolean"):
        array = pd.array(values.tolist())
    array = pd.api.extensions.take(array, codes, allow_fill=True)
    return pd.Series(array, name=series.name, dtype=array.dtype, copy=False)


def distinct_values(series: pd.Series) -> tuple[IntArray, pd.Index]:
    """Return codes (-1 where missing) and the values as they occur, refusing lists."""
    try:
        return pd.factorize(series)
    except (TypeError, NotImplementedError):
        position = int(np.argmax([pd.api.types.is_list_like(value) for value in series]))
        raise ValueError(
            f"Column {series.name!r} holds collections, such as {example(series, position)}. "
            "Give each value its own row, as with data.explode()."
        ) from None


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def take(series: pd.Series, positions: IntArray) -> pd.Series:
    """Return the values at `positions`, newly indexed; -1 gives a missing value."""
    numpy_backed = isinstance(series.dtype, np.dtype) and series.dtype.kind not in "mM"
    source = series.to_numpy() if numpy_backed else series.array
    values = pd.api.extensions.take(source, positions, allow_fill=True)
    return pd.Series(values, name=series.name, dtype=values.dtype, copy=False)


def example(series: pd.Series, position: int | None = None) -> str:
    """Show the value at `position`, or the first that is present."""
    if position is None:
        position = int(series.notna().to_numpy().argmax())
    return repr(series.iloc[position : position + 1].tolist()[0])


def is_numeric(series: pd.Series) -> bool:
    """Tell whether a tidy column holds numbers, as categories or not."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.categories.dtype.kind in "biuf"
    return series.dtype.kind in "biuf"


def numeric(series: pd.Series, role: str) -> pd.Series:
    """Return a tidy column that must hold numbers, with a numeric dtype."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = tidy(series.astype(object))
    if series.dtype.kind == "b":
        return pd.Series(floats(series), name=series.name)
    if is_numeric(series):
        return series
    refuse_disguised(series, may_be_categorical=False)
    raise ValueError(
        f"{role} must hold numbers, but {series.name!r} holds text such as "
        f"{example(series)}. Recode it, as with data[{series.name!r}].map({{...}})."
    )


def floats(series: pd.Series) -> FloatArray:
    """Return a numeric column as floats, NaN where it is missing."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy(dtype=float)
    return series.to_numpy(dtype=float, na_value=np.nan)


def finite(series: pd.Series) -> FloatArray:
    """Return a numeric column as floats, refusing infinities."""
    values = floats(series)
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"Column {series.name!r} holds {infinite.sum()} infinite value(s), such as "
            f"{values[infinite][0]}. Correct them, or make them missing with "
            "data.replace([np.inf, -np.inf], np.nan)."
        )
    return values


def refuse_disguised(series: pd.Series, may_be_categorical: bool = True) -> None:
    """Raise for dates or numbers held as text, which patsy would take as categories."""
    if is_numeric(series):
        return
    name = series.name
    source = f"data[{name!r}]"
    term = name if str(name).isidentifier() else f"Q({name!r})"
    otherwise = f" If they are categories, write C({term})." * may_be_categorical
    distinct = np.asarray(series.dropna().drop_duplicates().astype(object))
    kind = infer_dtype(distinct)
    if series.dtype.kind in "mM" or kind in _DATE_KINDS:
        durations = series.dtype.kind == "m" or kind == "timedelta"
        span = source if durations else f"({source} - {source}.min())"
        raise ValueError(
            f"Column {name!r} holds {'durations' if durations else 'dates'}, such as "
            f"{distinct[0] if len(distinct) else 'NaT'}. Convert them to numbers in a "
            f"unit of your choice, as with {span} / pd.Timedelta(days=365.25)."
            f"{otherwise}"
        )
    texts = [value for value in distinct if isinstance(value, str)]
    words = [text for text in texts if not _NUMBER.fullmatch(text.strip().lower())]
    n_numbers = len(texts) - len(words) + sum(map(pd.api.types.is_number, distinct))
    n_words = sum(word.strip().lower() not in _NO_VALUE for word in words)
    if texts and n_numbers >= max(n_words, 1):
        commas = [text for text in texts if "," in text]
        # Numbers such as "(1.5)", which the usual remedy would silently make missing.
        failed = pd.isna(pd.to_numeric(np.array(texts, dtype=object), errors="coerce"))
        unread = [
            t for t in np.array(texts, dtype=object)[failed] if _NUMBER.fullmatch(t.strip())
        ]
        shown = " and ".join(map(repr, ((commas or unread)[:1] + words[:1]) or texts[:1]))
        remedy = (
            "Read the file with decimal=',' or thousands=',', whichever is meant, and "
            "convert what is left"
            if commas
            else "Respell such values as plain numbers, like -1.5, then convert it"
            if unread
            else "Convert it"
        )
        raise ValueError(
            f"Column {name!r} holds numbers as text, such as {shown}. {remedy} with "
            f"pd.to_numeric({source}, errors='coerce'), which makes other text "
            f"missing.{otherwise}"
        )


def label(value: Any) -> bool | int | float | str:
    """Return a level as JSON can hold it; dates, intervals and the like as text."""
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        value = value.item()
    return value if isinstance(value, bool | int | float | str) else str(value)


def sort_order(values: pd.Index) -> IntArray:
    """Return the order of distinct values; numbers come first if mixed with text."""
    try:
        return values.argsort()
    except TypeError:
        keys = [
            (0, value, "") if pd.api.types.is_number(value) else (1, 0, str(value))
            for value in values
        ]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def factorize(series: pd.Series) -> tuple[IntArray, pd.Index]:
    """Return codes (-1 where missing) and the values that occur, in rising order.

    Categories keep their own order.
    """
    codes, distinct = pd.factorize(series)
    order = sort_order(distinct)
    rank = np.append(np.argsort(order), -1)
    distinct = distinct.take(order)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories.take(distinct.codes)
    return rank[codes], distinct
