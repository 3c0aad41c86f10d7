"""Design matrices: patsy chooses the columns, and a plain recipe rebuilds them."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from growthmix._typing import FloatArray
from growthmix.data.columns import Table
from growthmix.data.factor import Factor
from growthmix.data.formula import Formula, Term
from growthmix.data.namespace import Namespace


@dataclass(frozen=True)
class Column:
    """One column of a design: the product of its parts, or ones if it has none.

    Attributes
    ----------
    name : str
    term : Term
    parts : dict
        For a numeric factor, which of its columns to take; for a categorical one,
        the list of values that its levels get.
    """

    name: str
    term: Term
    parts: dict[str, Any]


@dataclass(frozen=True)
class Design:
    """The recipe for a design matrix."""

    factors: tuple[Factor, ...] = ()
    columns: tuple[Column, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Names of the columns."""
        return tuple(column.name for column in self.columns)

    @classmethod
    def learn(
        cls,
        formula: Formula,
        table: Table,
        n: int,
        namespace: Namespace,
        intercept: bool = True,
    ) -> tuple["Design", FloatArray]:
        """Return the recipe and its matrix on `table`, shape (n, n_columns).

        Without `intercept`, that column is removed after the coding is chosen.
        """
        factors, values, samples = [], {}, {}
        for expression in formula.expressions:
            factor, value, contrast = Factor.learn(
                expression, table, namespace, numbers=formula.names is not None
            )
            factors.append(factor)
            values[expression.name] = value
            samples[expression.name] = _sample(factor, value, contrast)
        if formula.names is None:
            columns = _choose_columns(formula.terms, samples)
        else:
            if any(value.shape[1] > 1 for value in values.values()):
                raise ValueError(f"{formula.names[0]} must be a single column.")
            columns = [
                Column(name, term, dict.fromkeys(term, 0))
                for name, term in zip(formula.names, formula.terms, strict=True)
            ]
        design = cls(tuple(factors), tuple(columns))
        if not intercept:
            design = replace(design, columns=tuple(c for c in columns if c.term))
        return design, design._multiply(values, n)

    def matrix(self, table: Table, n: int, namespace: Namespace) -> FloatArray:
        """Return the design of the `n` rows of `table`, shape (n, n_columns)."""
        values = {f.expression.name: f.values(table, namespace) for f in self.factors}
        return self._multiply(values, n)

    def _multiply(self, values: dict[str, np.ndarray], n: int) -> FloatArray:
        matrix = np.ones((n, len(self.columns)))
        for j, column in enumerate(self.columns):
            for name in column.term:
                part = column.parts.get(name)
                if isinstance(part, list):
                    matrix[:, j] *= np.array(part)[values[name]]
                elif part is not None:
                    matrix[:, j] *= values[name][:, part]
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as JSON values."""
        return {
            "factors": [factor.to_dict() for factor in self.factors],
            "columns": [
                {"name": c.name, "term": list(c.term), "parts": dict(c.parts)}
                for c in self.columns
            ],
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Design":
        """Rebuild the recipe from `to_dict`."""
        return cls(
            tuple(Factor.from_dict(factor) for factor in saved["factors"]),
            tuple(Column(c["name"], tuple(c["term"]), c["parts"]) for c in saved["columns"]),
        )


def _sample(factor: Factor, value: np.ndarray, contrast: Any) -> Any:
    """Return one row, which is all patsy needs and spares its loops over rows."""
    if factor.levels is None:
        return value[:1]
    if len(factor.levels) == 1:
        raise ValueError(
            f"{factor.expression.name} is constant: it is {factor.levels[0]!r} in all "
            "the data used. Remove it from the formula."
        )
    return C([factor.levels[0]], contrast, factor.levels)


def _choose_columns(terms: tuple[Term, ...], samples: dict[str, Any]) -> list[Column]:
    """Let patsy order the terms, and code the categories without redundancy."""
    if not samples:
        return [Column("Intercept", (), {}) for _ in terms]
    patsy_terms = [patsy.Term(map(patsy.LookupFactor, term)) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [patsy_terms], lambda: iter([samples]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"Cannot code the categories of {', '.join(samples)}: {error}. Check the "
            "contrast given to C()."
        ) from error
    names = iter(info.column_names)
    columns = []
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            choices = {
                factor.name(): subterm.contrast_matrices[factor].matrix.T.tolist()
                if factor in subterm.contrast_matrices
                else range(info.factor_infos[factor].num_columns)
                for factor in reversed(subterm.factors)  # The first varies fastest.
            }
            for parts in product(*choices.values()):
                columns.append(
                    Column(
                        next(names),
                        tuple(factor.name() for factor in term.factors),
                        dict(zip(choices, parts, strict=True)),
                    )
                )
    return columns
