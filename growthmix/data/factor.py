"""One factor of a formula: evaluated on the fit's data, then alike on any other."""

import ast
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from growthmix._options import suggestion
from growthmix._typing import FloatArray, IntArray
from growthmix.data import transforms
from growthmix.data.columns import (
    Table,
    example,
    factorize,
    finite,
    floats,
    is_numeric,
    label,
    numeric,
    refuse_disguised,
    tidy,
)
from growthmix.data.formula import Expression
from growthmix.data.namespace import Namespace
from growthmix.data.packing import pack, unpack
from growthmix.data.transforms import State

MAX_LEVELS = 1000
_NAN = "not a number (NaN)"
_CATEGORICAL = type(C([]))
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile"}
_SUMMARIES |= {"percentile", "average", "ptp", "nanmean", "nanstd", "nanmedian"}


@dataclass(frozen=True)
class Factor:
    """An expression with everything it learned from the fit's data.

    Attributes
    ----------
    expression : Expression
    states : tuple of dict
        One for each call of a stateful transform, in the order of evaluation.
    levels : tuple or None
        The categories, or None for numbers.
    """

    expression: Expression
    states: tuple[State, ...]
    levels: tuple[Any, ...] | None

    @classmethod
    def learn(
        cls, expression: Expression, table: Table, namespace: Namespace, numbers: bool
    ) -> tuple["Factor", np.ndarray, Any]:
        """Return the factor, its `values`, and the contrast that C() asked for.

        With `numbers`, the result may not be categorical.
        """
        expression = _freeze_summaries(expression, table, namespace)
        result, states = _evaluate(expression, table, namespace, None)
        boxed = isinstance(result, _CATEGORICAL)
        levels = None
        if boxed or np.ndim(result) == 1:
            series = _as_series(expression, table, result)
            if not boxed and not is_numeric(series):
                for name in expression.columns:
                    refuse_disguised(table[name], may_be_categorical=not numbers)
            if not numbers and (boxed or series.dtype.kind not in "iuf"):
                given = result.levels if boxed else None
                levels = _levels(expression, table, series, given)
        factor = cls(expression, tuple(states), levels)
        return (
            factor,
            factor._convert(table, result),
            result.contrast if boxed else None,
        )

    def values(self, table: Table, namespace: Namespace) -> np.ndarray:
        """Return numbers, shape (n, width), or positions in `levels`, shape (n,)."""
        try:
            result, _ = _evaluate(self.expression, table, namespace, self.states)
            return self._convert(table, result)
        except ValueError:
            for name in filter(namespace.lacks, _names(self.expression.code)):
                raise ValueError(
                    f"The term {self.expression.name} needs {name!r}, which could not "
                    f"be saved with the fit. Define {name!r} as it was then, and load "
                    "the fit again."
                ) from None
            raise

    def _convert(self, table: Table, result: Any) -> np.ndarray:
        if self.levels is None:
            return _numbers(self.expression, table, result)
        return _codes(_as_series(self.expression, table, result), self.levels)

    def to_dict(self) -> dict[str, Any]:
        """Return the factor as JSON values."""
        return {
            "name": self.expression.name,
            "code": self.expression.code,
            "columns": list(self.expression.columns),
            "states": [{k: pack(v) for k, v in state.items()} for state in self.states],
            "levels": None if self.levels is None else pack(list(self.levels)),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Factor":
        """Rebuild the factor from `to_dict`."""
        return cls(
            Expression(saved["name"], saved["code"], tuple(saved["columns"])),
            tuple({k: unpack(v) for k, v in s.items()} for s in saved["states"]),
            None if saved["levels"] is None else tuple(unpack(saved["levels"])),
        )


def _names(code: str) -> set[str]:
    return {n.id for n in ast.walk(ast.parse(code)) if isinstance(n, ast.Name)}


def _evaluate(
    expression: Expression,
    table: Table,
    namespace: Namespace,
    learned: tuple[State, ...] | None,
) -> tuple[Any, list[State]]:
    """Return the result and the transforms' states, learning them if need be."""
    states: list[State] = []

    def transform(function: Any, *args: Any, **kwargs: Any) -> Any:
        if learned is None:
            # One bad value would spoil the mean or the knots, and so every row.
            if args and np.asarray(args[0]).dtype.kind == "f":
                _refuse_not_finite(expression, table, args[0])
            states.append(transforms.learn(function, *args, **kwargs))
        else:
            states.append(learned[len(states)])
        return transforms.apply(function, states[-1], *args, **kwargs)

    scope = {name: namespace.get(name) for name in _names(expression.code)}
    for name, value in scope.items():
        if transforms.is_stateful(value):
            scope[name] = partial(transform, value)
    # Integers go in as floats, whose powers cannot overflow silently, unless the
    # expression fails without them, as scores[t] does.
    errors = []
    for integers in (float, np.int64):
        operands = {c: _operand(table[c], integers) for c in expression.columns}
        states.clear()
        try:
            with np.errstate(all="ignore"):
                result = eval(expression.code, {**scope, "Q": operands.__getitem__})
            return result, states
        except Exception as error:
            errors.append(error)
    for name in expression.columns:
        refuse_disguised(table[name], may_be_categorical=False)
    reason = str(errors[0]).rstrip(".")
    raise ValueError(f"Cannot compute {expression.name}: {reason}.") from errors[0]


def _operand(series: pd.Series, integers: type) -> pd.Series:
    if series.dtype.kind == "f":
        finite(series)
    if series.dtype.kind in "iu":
        return series.astype(integers)
    return series.astype(bool) if series.dtype.kind == "b" else series


def _freeze_summaries(expression: Expression, table: Table, namespace: Namespace) -> Expression:
    """Write the fit's value for a summary such as t.mean(), which new data change."""

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if getattr(node.func, "attr", getattr(node.func, "id", "")) in _SUMMARIES:
                part = Expression(expression.name, ast.unparse(node), expression.columns)
                value = _evaluate(part, table, namespace, None)[0]
                if isinstance(value, float | np.integer) and np.isfinite(value):
                    return ast.parse(repr(label(value)), mode="eval").body
            return self.generic_visit(node)

    code = ast.unparse(Freezer().visit(ast.parse(expression.code, mode="eval")))
    return Expression(expression.name, code, expression.columns)


def _check_shape(expression: Expression, table: Table, result: Any, ndim: int) -> None:
    shape = np.shape(result)
    if not 1 <= len(shape) <= ndim or shape[0] != len(table[expression.columns[0]]):
        raise ValueError(
            f"The term {expression.name} must give one value per row, but it gives "
            f"shape {shape}. Compute it as a column of the data instead."
        )


def _as_series(expression: Expression, table: Table, result: Any) -> pd.Series:
    if isinstance(result, _CATEGORICAL):
        result = result.data
    _check_shape(expression, table, result, 1)
    name = expression.columns[0] if expression.is_column else expression.name
    series = tidy(pd.Series(result, name=name, copy=False))
    _refuse_undefined(expression, table, series.isna().to_numpy(), _NAN)
    return series


def _numbers(expression: Expression, table: Table, result: Any) -> FloatArray:
    if isinstance(result, _CATEGORICAL) or np.ndim(result) == 1:
        series = numeric(_as_series(expression, table, result), "This part of the model")
        values = floats(series)[:, None]
    else:
        _check_shape(expression, table, result, 2)
        values = np.asarray(result, dtype=float)
    _refuse_not_finite(expression, table, values)
    return values


def _refuse_not_finite(expression: Expression, table: Table, values: Any) -> None:
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    _refuse_undefined(expression, table, np.isnan(values).any(axis=1), _NAN)
    _refuse_undefined(expression, table, np.isinf(values).any(axis=1), "infinite")


def _refuse_undefined(expression: Expression, table: Table, bad: Any, fault: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        where = ", ".join(f"{c} = {example(table[c], row)}" for c in expression.columns)
        raise ValueError(
            f"{expression.name} is {fault} for {bad.sum()} value(s), as where {where}. "
            "Change the term, correct those values, or leave their rows out."
        )


def _levels(
    expression: Expression, table: Table, series: pd.Series, given: Any
) -> tuple[Any, ...]:
    if given is not None:
        return tuple(label(level) for level in given)
    distinct = factorize(series)[1]
    if len(distinct) > MAX_LEVELS:
        raise ValueError(
            f"{expression.name} has {len(distinct)} categories, such as "
            f"{example(series)}, and the limit is {MAX_LEVELS}. Group them, or use "
            "the variable as a number."
        )
    if series.dtype.kind == "b":
        return (False, True)
    integers = all(table[name].dtype.kind in "iu" for name in expression.columns)
    if integers and distinct.dtype.kind == "f" and (distinct % 1 == 0).all():
        distinct = distinct.astype(np.int64)
    return tuple(label(level) for level in distinct)


def _codes(series: pd.Series, levels: tuple[Any, ...]) -> IntArray:
    codes, distinct = pd.factorize(series)
    position = {level: j for j, level in enumerate(levels)}
    found = [label(value) for value in distinct]
    for value in found:
        if value not in position:
            hint = suggestion(value, levels) if isinstance(value, str) else ""
            shown = ", ".join(map(repr, levels[:12])) + ", ..." * (len(levels) > 12)
            raise ValueError(
                f"{series.name} has the level {value!r}, which is not among the "
                f"model's levels: {shown}.{hint} Recode it or leave those rows out."
            )
    return np.array([position[value] for value in found])[codes]
