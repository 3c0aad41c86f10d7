"""The data of a fit, with access to variables that the model does not use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmix._typing import IntArray
from growthmix._warn import warn
from growthmix.data.checks import check_rank, dropped_subjects, missing_codes
from growthmix.data.columns import floats, take, tidy
from growthmix.data.design import Design
from growthmix.data.encoder import Encoded, Encoder
from growthmix.data.formula import Resolver
from growthmix.data.frames import as_frame, as_series, column
from growthmix.data.labels import Labels
from growthmix.data.occasions import match_occasions
from growthmix.data.subjects import code_subjects, per_subject


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Encoded):
    """Checked data: the fields of `Encoded`, and these.

    Attributes
    ----------
    labels : Labels
    encoder : Encoder
    frame : DataFrame
        A private copy of all the user's rows. Named index levels, and arguments
        given as arrays, are added as columns.
    subjects : DataFrame
        The subject-level columns of the model, indexed by `ids`.
    dropped_rows : ndarray of int, shape (n_rows_dropped,)
        Positions in `frame` of the rows, within the subset, that lack a value.
    n_subjects_dropped : int
        Subjects within the subset that have no usable row.
    weighted : bool
    notes : tuple of str
        The texts of the warnings about the data.
    """

    labels: Labels
    encoder: Encoder
    frame: pd.DataFrame
    subjects: pd.DataFrame
    dropped_rows: IntArray
    n_subjects_dropped: int
    weighted: bool
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Dataset: {len(self.ids)} subjects, {len(self.rows)} rows>"

    @property
    def n_rows_dropped(self) -> int:
        """Number of rows, within the subset, that lack a value."""
        return len(self.dropped_rows)

    @property
    def dropped_by_occasion(self) -> pd.Series:
        """Number of dropped rows at each of the fit's occasions."""
        occasions, name = self.labels.occasions, self.labels.occasion
        codes = np.zeros(0, dtype=int)
        if name is not None:
            values = take(tidy(self.frame[name]), self.dropped_rows)
            if values.dtype.kind == "f":
                values = values[np.isfinite(values)]
            codes = match_occasions(values, occasions)
        counts = np.bincount(codes[codes >= 0], minlength=len(occasions))
        return pd.Series(counts, pd.Index(occasions, name=name), name="dropped")

    def long_frame(self) -> pd.DataFrame:
        """Return the model's input columns, with rows in the order of `long`."""
        order = np.empty_like(self.rows)
        order[self.row_position] = self.rows
        subject = self.long.subject
        columns = {self.labels.groups: take(self.ids.to_series(), subject)}
        for name in self.encoder.columns.all[1:]:
            if name in self.subjects:
                columns[name] = take(self.subjects[name], subject)
            else:
                columns[name] = take(tidy(self.frame[name]), order)
        return pd.DataFrame(columns)

    def subject_values(self, values: Any, data: Any = None) -> pd.Series:
        """Return a variable that has one value per subject, indexed by `ids`.

        Parameters
        ----------
        values : str, array or Series
            A column name; or a value for each row of the data, for each used row, or
            for each subject (an array in the order of `ids`, a Series indexed by id).
        data : DataFrame, optional
            Where to look instead of `frame`: a long frame or one row per subject,
            with the ids in the groups column or the index.
        """
        frame = self.frame if data is None else as_frame(data)
        subject = self._subject_of_rows(frame)
        if np.isscalar(values):
            series = column(frame, str(values), "The call")
        else:
            series = as_series(values, "The variable")
            by_label = isinstance(values, pd.Series | pd.DataFrame)
            subject = self._subject_of_values(series, by_label, frame, subject)
        result = self._per_subject(series, subject, data is None)
        return result.set_axis(self.ids)

    def subject_design(self, formula: str, data: Any = None, env: Any = None) -> pd.DataFrame:
        """Return a design of subject-level variables, with an intercept.

        Subjects that lack a value are left out of the index, with a warning. `data`
        is as in `subject_values`; `env` is a patsy environment or a dict.
        """
        frame = self.frame.copy(deep=False) if data is None else as_frame(data)
        resolver = Resolver(frame, env)
        resolved = resolver.covariates(formula, "The formula")
        subject = self._subject_of_rows(frame)
        table = {
            name: self._per_subject(frame[name], subject, data is None)
            for name in resolved.columns
        }
        complete = np.ones(len(self.ids), dtype=bool)
        lacking = {}
        for name, values in table.items():
            if (absent := values.isna().to_numpy()).any():
                lacking[name] = self.ids[absent]
                complete &= ~absent
        if not complete.any():
            raise ValueError(
                f"No subject has a value for all of {', '.join(map(repr, lacking))}. "
                "Fill them in, or take a column out of the formula."
            )
        kept = np.flatnonzero(complete)
        table = {name: take(values, kept) for name, values in table.items()}
        design, matrix = Design.learn(resolved, table, len(kept), resolver.namespace)
        check_rank(matrix, design.names, "the formula")
        if lacking:
            warn(*dropped_subjects(lacking))
        for name, values in table.items():
            if values.dtype.kind in "iuf":
                for note in missing_codes(name, floats(values), is_time=False):
                    warn(*note)
        return pd.DataFrame(matrix, self.ids[kept], list(design.names))

    def _per_subject(self, values: pd.Series, subject: IntArray, own: bool) -> pd.Series:
        values = tidy(values)
        if own and len(values) == len(self.frame):
            # Rows outside the subset speak only for subjects with no value inside it.
            inside = np.zeros(len(values), dtype=bool)
            inside[self.rows] = inside[self.dropped_rows] = True
            settled = np.isin(subject, subject[inside & values.notna().to_numpy()])
            subject = np.where(settled & ~inside, -1, subject)
        return per_subject(values, subject, self.ids)

    def _find(self, ids: pd.Series) -> IntArray:
        codes, distinct = code_subjects(ids)
        return np.append(self.ids.get_indexer(distinct), -1)[codes]

    def _subject_of_rows(self, frame: pd.DataFrame) -> IntArray:
        groups = self.labels.groups
        if groups in frame:
            subject = self._find(column(frame, groups))
        else:
            subject = self._by_index(frame.index)
        if subject is None or (subject < 0).all():
            raise ValueError(
                f"The data must hold the fit's ids, such as {self.ids.tolist()[0]!r}, "
                f"in a column or an index named {groups!r}."
            )
        return subject

    def _by_index(self, index: pd.Index) -> Any:
        """Return the subject of each label, or None unless the labels are ids."""
        if self.labels.groups in index.names:
            return self._find(index.get_level_values(self.labels.groups).to_series())
        subject = self._find(index.to_flat_index().to_series())
        # Default row numbers overlap with whole-number ids by accident.
        if index.equals(pd.RangeIndex(len(index))):
            same = (subject >= 0).all() and len(index) == len(self.ids)
            return subject if same or self.ids.isin(index).all() else None
        return subject if (subject >= 0).any() else None

    def _subject_of_values(
        self, series: pd.Series, by_label: bool, frame: pd.DataFrame, subject: IntArray
    ) -> IntArray:
        used = self.long.subject[self.row_position]
        if not by_label:
            for candidate in (subject, used, np.arange(len(self.ids))):
                if len(candidate) == len(series):
                    return candidate
        elif series.index.equals(frame.index):
            return subject
        elif self.labels.groups in series.index.names:
            return self._by_index(series.index)
        elif series.index.equals(self.row_index):
            return used
        elif len(series) in (len(frame), len(used)) and len(series) != len(self.ids):
            if frame.index.is_unique and series.index.isin(frame.index).all():
                return subject[frame.index.get_indexer(series.index)]
        elif (found := self._by_index(series.index)) is not None:
            return found
        raise ValueError(
            f"Cannot match the {len(series)} values to subjects. Give a column name, "
            f"an array with a value per row ({len(frame)}) or per subject "
            f"({len(self.ids)}), or a Series indexed by {self.labels.groups!r}."
        )
