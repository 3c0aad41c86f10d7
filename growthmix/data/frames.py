"""Tables of any library as private pandas frames, and arguments given per row."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmix._options import suggestion
from growthmix._typing import BoolArray

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(data: Any) -> pd.DataFrame:
    """Return a private copy, with text column names and index levels as columns."""
    frame = to_pandas(data)
    if len(frame) == 0:
        raise ValueError("The data are empty: they have no rows.")
    frame = frame.copy(deep=not _COPY_ON_WRITE)
    frame.columns = pd.Index([str(name) for name in frame.columns], dtype=object)
    for level, name in enumerate(frame.index.names):
        if name is not None and str(name) not in frame.columns:
            frame[str(name)] = frame.index.get_level_values(level).array
    return frame


def to_pandas(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table, or a dict of columns, as a frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "collect"):
        data = data.collect()
    if _is_polars(data) and hasattr(data, "get_columns"):
        data = {series.name: series for series in data.get_columns()}
    if isinstance(data, Mapping):
        columns = {
            name: _from_polars(values) if _is_polars(values) else values
            for name, values in data.items()
        }
        return pd.DataFrame(columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    raise ValueError(
        "data must be a data frame or a dict of columns, not "
        f"{type(data).__name__}. Read a file first, as with pd.read_csv(path)."
    )


def _is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_polars(series: Any) -> pd.Series:
    """Convert one column without `to_pandas`, which needs pyarrow."""
    dtype = series.dtype
    if type(dtype).__name__ == "Enum":
        levels = dtype.categories.to_list()
        values = pd.Categorical(series.to_list(), levels, ordered=True)
    elif dtype.is_nested():
        values = series.to_list()
    elif dtype.is_integer() and series.null_count():
        values = pd.arrays.IntegerArray(
            series.fill_null(0).to_numpy(), series.is_null().to_numpy(), copy=True
        )
    else:
        values = series.to_numpy()
    return pd.Series(values, name=series.name or None)


def column(frame: pd.DataFrame, name: str, role: str = "The model") -> pd.Series:
    """Return the column `name`; `role` says in an error who asked for it."""
    if name not in frame.columns:
        raise unknown_column(frame, name, role)
    values = frame[name]
    if values.ndim > 1:
        raise ValueError(
            f"The data have {values.shape[1]} columns named {name!r}. Rename them, or "
            "keep the first with data.loc[:, ~data.columns.duplicated()]."
        )
    return values


def unknown_column(frame: pd.DataFrame, name: str, role: str) -> ValueError:
    """Return the error for a name that is not a column."""
    hint = suggestion(name, frame.columns)
    if not hint:
        more = ", ..." if frame.shape[1] > 12 else ""
        hint = f" The columns are {', '.join(map(repr, frame.columns[:12]))}{more}."
    return ValueError(f"{role} uses {name!r}, which is not a column of the data.{hint}")


def free_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with underscores added until it is not taken."""
    while name in taken:
        name += "_"
    return name


def as_series(values: Any, option: str) -> pd.Series:
    """Return a vector of any library, or a table of one column, as a Series."""
    if _is_polars(values) and hasattr(values, "dtype"):
        return _from_polars(values)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        if isinstance(values, pd.DataFrame):
            return values.iloc[:, 0]
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(
            f"{option} must be a column name or hold one value per row, but it is a "
            f"{type(values).__name__} of shape {np.shape(values)}."
        )
    return values if isinstance(values, pd.Series) else pd.Series(values)


def per_row(values: Any, index: pd.Index, option: str) -> pd.Series:
    """Return `values` in the order of `index`: by label where a Series allows it."""
    series = as_series(values, option)
    if (
        isinstance(values, pd.Series | pd.DataFrame)
        and not series.index.equals(index)
        and series.index.is_unique
        and index.is_unique
        and series.index.nlevels == index.nlevels
    ):
        positions = series.index.get_indexer(index)
        if (positions >= 0).all():
            series = series.take(positions)
    if len(series) != len(index):
        raise ValueError(
            f"{option} has {len(series)} values but the data have {len(index)} rows. "
            "Give one value per row."
        )
    return series.set_axis(index)


def attach(frame: pd.DataFrame, value: Any, option: str) -> str:
    """Return the column that an option names; an array is first added to `frame`."""
    if np.isscalar(value):
        column(frame, str(value), f"{option}=")
        return str(value)
    series = per_row(value, frame.index, option)
    name = option if series.name is None else str(series.name)
    if name not in frame.columns or not series.equals(frame[name]):
        name = free_name(name, frame.columns)
        frame[name] = series.array.copy()
    return name


def given_as_arrays(**arguments: Any) -> list[str]:
    """Return the arguments that were given, and as something other than a column name."""
    return [name for name, v in arguments.items() if v is not None and not np.isscalar(v)]


def subset_mask(frame: pd.DataFrame, subset: Any) -> BoolArray:
    """Return the rows that a boolean mask or a list of index labels keeps."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, slice) or callable(subset):
        chosen = subset(frame) if callable(subset) else frame.loc[subset].index
        return subset_mask(frame, chosen)
    if np.isscalar(subset):
        raise ValueError(
            f"subset={subset!r} must be a boolean mask, such as data['t'] < 5, or a "
            "list of index labels."
        )
    if isinstance(subset, list | pd.Index):  # Labels may be tuples.
        labels = pd.Series(list(subset))
    else:
        labels = as_series(subset, "subset")
    if pd.api.types.infer_dtype(labels.dropna()) == "boolean":
        mask = per_row(subset, frame.index, "subset").astype("boolean")
        keep = mask.to_numpy(dtype=bool, na_value=False)
    else:
        index = frame.index.to_flat_index()
        if len(labels) == len(frame) > 2 and labels.isin([0, 1]).all():
            raise ValueError("subset holds 0 and 1. Make it boolean with `== 1`.")
        if len(unknown := labels[~labels.isin(index)]):
            raise ValueError(
                f"subset holds {unknown.tolist()[0]!r}, which is not in the index of "
                "the data. Give index labels or a boolean mask."
            )
        keep = index.isin(labels)
    if not keep.any():
        raise ValueError("subset keeps no rows, so the data are empty.")
    return keep
