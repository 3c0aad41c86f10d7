"""From a long frame and formulas to a checked Dataset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from growthmix._options import check_choice
from growthmix._typing import BoolArray
from growthmix._warn import warn
from growthmix.core.longdata import LongData
from growthmix.data import growth as factors
from growthmix.data.checks import check_designs, data_notes
from growthmix.data.columns import distinct_values, is_numeric, tidy
from growthmix.data.dataset import Dataset
from growthmix.data.design import Design
from growthmix.data.encoder import Encoder
from growthmix.data.formula import Formula, Resolver, parse, right_side
from growthmix.data.frames import as_frame, attach, given_as_arrays, subset_mask
from growthmix.data.labels import Labels
from growthmix.data.namespace import Namespace
from growthmix.data.occasions import learn_occasions
from growthmix.data.rows import Roles, arrange
from growthmix.data.subjects import known_classes, sampling_weights


@dataclass(frozen=True)
class Formulas:
    """The resolved formulas of a model.

    Attributes
    ----------
    outcome, growth, direct, class_terms : Formula
    covariates : dict of Formula
        By the growth factor or term they act on; None stands for all.
    random : callable
        Gives the random columns of the growth design.
    namespace : Namespace
    """

    outcome: Formula
    growth: Formula
    direct: Formula
    class_terms: Formula
    covariates: dict[str | None, Formula]
    random: Callable[[Design], list[int]]
    namespace: Namespace


def from_frame(
    formula: str,
    data: Any,
    *,
    groups: Any,
    time: Any = None,
    occasion: Any = None,
    re_formula: str | None = None,
    growth_formula: str | Mapping[str, str] | None = None,
    direct_formula: str | None = None,
    class_formula: str | None = None,
    weights: Any = None,
    known_class: Any = None,
    missing: str = "drop",
    subset: Any = None,
    env: Any = None,
    origin: dict[str, Any] | None = None,
) -> Dataset:
    """Check long data and build the designs of a model.

    The arguments are those of `GrowthMixture.from_formula`. `env` is the patsy
    environment, or a dict, in which names that are not columns are looked up.
    `origin`, as in `Encoder`, describes the user's call if that was another one.
    """
    frame = as_frame(data)
    given = given_as_arrays(
        groups=groups,
        time=time,
        occasion=occasion,
        weights=weights,
        known_class=known_class,
        subset=subset,
    )
    origin = origin or {"constructor": "from_formula", "arrays": given}
    keep = subset_mask(frame, subset)
    columns = attach_columns(frame, groups, time, occasion, weights, known_class)
    left, right = parse(formula, "formula")
    if len(left) != 1 or len(left[0]) != 1 or not right:
        raise ValueError(
            f"formula={formula!r} must have one outcome on the left and at least one "
            "growth term on the right, as in 'y ~ t'."
        )
    if class_formula is not None and () not in right_side(class_formula, "class_formula"):
        raise ValueError(
            f"class_formula={class_formula!r} removes the intercept, which sets the "
            "sizes of the classes. Leave out the '0 +' or '- 1'."
        )
    by_factor: dict[str | None, Any] = {None: growth_formula}
    if isinstance(growth_formula, Mapping):
        growth_formula = {str(key): text for key, text in growth_formula.items()}
        by_factor = {key: text for key, text in growth_formula.items()}
    resolver = Resolver(frame, env)
    formulas = Formulas(
        outcome=replace(resolver.formula(left, "formula"), names=left[0]),
        growth=resolver.formula(right, "formula"),
        direct=resolver.covariates(direct_formula, "direct_formula"),
        class_terms=resolver.covariates(class_formula, "class_formula"),
        covariates={
            key: resolver.covariates(text, "growth_formula") for key, text in by_factor.items()
        },
        random=lambda growth: factors.random_factors(growth, re_formula),
        namespace=resolver.namespace,
    )
    arguments = {
        "formula": formula,
        **columns,
        "re_formula": re_formula,
        "growth_formula": growth_formula,
        "direct_formula": direct_formula,
        "class_formula": class_formula,
    }
    if time is None:
        columns |= _default_time(frame, formulas.growth, columns["occasion"])
    return build(frame, formulas, columns, arguments, origin, keep, missing)


def attach_columns(frame: pd.DataFrame, groups: Any, *others: Any) -> dict[str, Any]:
    """Return the column of groups, time, occasion, weights and known_class."""
    if groups is None:
        raise ValueError("groups= must name the column of subject ids.")
    options = ("groups", "time", "occasion", "weights", "known_class")
    return {
        option: None if value is None else attach(frame, value, option)
        for option, value in zip(options, (groups, *others), strict=True)
    }


def _default_time(frame: pd.DataFrame, growth: Formula, occasion: str | None) -> dict[str, str]:
    """Return the roles that the growth terms imply when time is not given."""
    if len(growth.columns) == 1:
        (name,) = growth.columns
        as_categories = all(e.code.startswith("C(") for e in growth.expressions)
        if not as_categories or is_numeric(tidy(frame[name])):
            return {"time": name}
        return {"occasion": occasion or name}
    if growth.columns and occasion is None:
        raise ValueError(
            "The growth terms use several variables "
            f"({', '.join(map(repr, growth.columns))}), so say which column holds the "
            "time with time=. Covariates belong in growth_formula or direct_formula."
        )
    return {}


def _roles(frame: pd.DataFrame, formulas: Formulas, columns: dict[str, Any]) -> Roles:
    covariates = [name for f in formulas.covariates.values() for name in f.columns]
    roles = Roles(
        **columns,
        outcome=formulas.outcome.columns,
        growth=formulas.growth.columns,
        direct=formulas.direct.columns,
        covariates=tuple(dict.fromkeys(covariates)),
        class_terms=formulas.class_terms.columns,
    )
    if roles.occasion is None:
        roles = replace(roles, occasion=roles.time)
    elif roles.time is None and is_numeric(tidy(frame[roles.occasion])):
        roles = replace(roles, time=roles.occasion)
    if roles.groups in (roles.time, *roles.outcome):
        raise ValueError(
            f"groups={roles.groups!r} is also the time or the outcome. It must name "
            "the column of subject ids."
        )
    # A covariate that no subject has twice is a baseline value, not a gap.
    filled = []
    for name in roles.row_level:
        if name not in (roles.time, roles.occasion, *roles.outcome):
            present = tidy(frame[name]).notna().to_numpy()
            if not present.all():
                subject = distinct_values(frame[roles.groups])[0]
                if pd.Index(subject[present]).is_unique:
                    filled.append(name)
    return replace(roles, filled=tuple(filled))


def build(
    frame: pd.DataFrame,
    formulas: Formulas,
    columns: dict[str, Any],
    arguments: dict[str, Any],
    origin: dict[str, Any],
    keep: BoolArray,
    missing: str,
) -> Dataset:
    """Learn the designs from the usable rows of a private frame, and check them."""
    check_choice("missing", missing, ["drop", "raise"])
    roles = _roles(frame, formulas, columns)
    data = arrange(frame, roles, keep, missing)
    n_subjects, namespace = len(data.ids), formulas.namespace
    on_rows = (data.rows, len(data.order), namespace)
    on_subjects = (data.subjects, n_subjects, namespace)

    outcome, y = Design.learn(formulas.outcome, *on_rows)
    growth, growth_matrix = Design.learn(formulas.growth, *on_rows)
    direct, direct_matrix = Design.learn(formulas.direct, *on_rows, intercept=False)
    class_design, class_matrix = Design.learn(formulas.class_terms, *on_subjects)
    learned = [
        Design.learn(formula, *on_subjects, intercept=False)
        for formula in formulas.covariates.values()
    ]
    covariates = tuple(design for design, _ in learned)
    if roles.occasion is None:
        occasion, occasions = learn_occasions(pd.Series(data.time), None)
    else:
        occasion, occasions = learn_occasions(data.rows[roles.occasion], data.time)
    long = LongData(
        y=y[:, 0],
        time=data.time,
        occasion=occasion,
        n_occasions=len(occasions),
        growth=growth_matrix,
        direct=direct_matrix,
        random=np.array(formulas.random(growth), dtype=int),
        lengths=data.lengths,
        covariates=factors.merge_covariates(
            covariates, [matrix for _, matrix in learned], n_subjects
        ),
        effects=factors.effect_pairs(growth, list(formulas.covariates), covariates),
        class_design=class_matrix,
        weights=np.ones(n_subjects)
        if roles.weights is None
        else sampling_weights(data.subjects[roles.weights]),
        known_class=np.full(n_subjects, -1)
        if roles.known_class is None
        else known_classes(data.subjects[roles.known_class]),
    )
    labels = Labels(
        outcome=outcome.names[0],
        groups=roles.groups,
        time=roles.time,
        occasion=roles.occasion,
        growth=growth.names,
        covariates=factors.covariate_names(covariates),
        direct=direct.names,
        class_terms=class_design.names,
        occasions=occasions,
    )
    notes = list(data_notes(frame, roles, data, origin.get("wide")))
    for note in notes:  # First, since dropped subjects may explain an error below.
        warn(*note)
    check_designs(long, labels)
    encoder = Encoder(
        arguments={k: v for k, v in arguments.items() if v is not None},
        columns=roles,
        labels=labels,
        outcome=outcome,
        growth=growth,
        direct=direct,
        class_design=class_design,
        covariates=covariates,
        random=long.random,
        effects=long.effects,
        namespace=namespace,
        origin=origin,
    )
    dropped = keep.copy()
    dropped[data.order] = False
    return Dataset(
        long,
        data.ids,
        *data.user_order(frame.index),
        labels=labels,
        encoder=encoder,
        frame=frame,
        subjects=pd.DataFrame(data.subjects, range(n_subjects)).set_axis(data.ids),
        dropped_rows=np.flatnonzero(dropped),
        n_subjects_dropped=data.n_subjects_dropped,
        weighted=roles.weights is not None,
        notes=tuple(text for text, _ in notes),
    )
