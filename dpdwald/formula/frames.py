# Generated from nbs/internals/formula/frames.ipynb. Edit the notebook.
"""From any table to a few plain, complete columns."""

__all__ = ["HEAD_ROWS", "normal_form", "Frame", "Sample", "find_gaps", "complete_rows"]

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dpdwald.base.checks import (
    Array,
    check_order,
    held_by_dask,
    listing,
    name_rows,
    refuse_rows,
)

from ..base.tables import Table, as_numbers, plain, read_column, read_table
from .misreads import no_column, units_row


def normal_form(name: Any) -> str:
    """A name as text, with its accents composed."""
    return unicodedata.normalize("NFC", str(name))


def _as_table(data: Any, name: str) -> Table:
    if held_by_dask(data):
        raise ValueError(f"{name} is held by Dask. Call .compute(), or use dw.GLM.")
    if isinstance(data, pd.Series):
        data = data.to_dict()  # one row of a frame
    labels = None  # pandas aligns its own Series, but takes those of Dask by position
    for key, value in data.items() if isinstance(data, Mapping) else ():
        if held_by_dask(value):
            check_order(value, key, labels)
            labels = value.index.compute() if hasattr(value, "index") else labels
    try:
        if (table := read_table(data)) is not None:
            return table
        if isinstance(data, Mapping):
            data = {key: _for_pandas(value) for key, value in data.items()}
            one_row = all(map(pd.api.types.is_scalar, data.values()))
            return Table(pd.DataFrame([data] if one_row else data, copy=False))
        return Table(data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a pandas or Polars frame, an Arrow table, or a dict of "
            f"columns of one length. This {type(data).__name__} is not: {error}"
        ) from None


def _for_pandas(value: Any) -> Any:
    """Another library's column as a Series, and anything else as it is."""
    column = None if isinstance(value, pd.Series) else read_column(value)
    return value if column is None else column


HEAD_ROWS = 20  # enough to see that a column holds numbers


class Frame:
    """The caller's table, read one column at a time."""

    def __init__(self, data: Any, name: str = "data") -> None:
        self.table, self.name = _as_table(data, name), name
        if not self.table.nrows:
            raise ValueError(f"{name} has no rows. Check how it was read or filtered.")
        labels = self.table.labels
        self.labels = pd.RangeIndex(self.table.nrows) if labels is None else labels
        columns = [normal_form(column) for column in self.table.names]
        self.levels = {
            normal_form(level): j
            for j, level in enumerate(self.labels.names)
            if level is not None and normal_form(level) not in columns
        }
        self.names = [*columns, *self.levels]

    def column(self, name: str) -> pd.Series:
        """The column, or level of the index, of this name."""
        name = normal_form(name)
        if name not in self.names:
            raise no_column(name, self.names, self.name)
        if self.names.count(name) > 1:
            raise ValueError(f"{self.name} has several columns {name!r}. Rename them.")
        if name in self.levels:
            index = self.labels.get_level_values(self.levels[name])
            return Table(index.to_frame(index=False)).column(0)
        return self.table.column(self.names.index(name))

    def refuse_units(self, used: Collection[str]) -> None:
        """Refuse a first row of units or a footer, if it spoils any of these columns."""
        frame = self.table.frame
        for row, end, what, option in [
            (0, frame.head(HEAD_ROWS), "a row of units under the header", "skiprows=[1]"),
            (-1, frame.tail(HEAD_ROWS)[::-1], "a footer", "skipfooter=1"),
        ]:
            rows = Table(end)
            words = units_row(
                {normal_form(n): rows.column(j) for j, n in enumerate(rows.names)}
            )
            if spoilt := [name for name in words if name in used]:
                raise ValueError(
                    f"{spoilt[0]} is text, not numbers: row {self.labels[row]} holds "
                    f"{words[spoilt[0]]!r}, which looks like {what}. Read the file again "
                    f"without that row, as with {option}."
                ) from None

    def argument(self, value: Any, name: str) -> pd.Series:
        """A named column, one value for each row, or one for all of them."""
        if isinstance(value, str):
            return self.column(value)
        check_order(value, name, self.labels)
        n = len(self.labels)
        if (column := read_column(value)) is not None:
            value = column
        elif isinstance(value, list | tuple):
            value = pd.Series(value)
        elif not isinstance(value, pd.Categorical):
            value = np.asanyarray(value)
            value = np.repeat(value, n) if value.ndim == 0 else value
            value = value[:, 0] if value.shape == (n, 1) else value
        if value.shape != (n,):
            raise ValueError(
                f"{name} has shape {value.shape}, but {self.name} has {n} rows. Give a "
                "column's name, or one value for each row, counting incomplete rows."
            )
        return pd.Series(value).reset_index(drop=True)


def _gaps(column: pd.Series, name: str) -> Array:
    if column.dtype.kind == "f":  # a nullable float can hold NaN as well as NA
        return np.isnan(column.to_numpy(float, na_value=np.nan))
    if column.dtype.kind in "biumMc":
        return column.isna().to_numpy()
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"{name} holds lists or other containers. Give it one value in each row."
        ) from None
    blank = [isinstance(value, str) and not value.strip() for value in values.tolist()]
    return np.array([*blank, True])[codes]


@dataclass(frozen=True)
class Sample:
    """Columns over the same rows, with the caller's labels for those rows."""

    columns: dict[str, pd.Series]
    labels: pd.Index
    notes: tuple[str, ...] = ()

    def copy(self, names: Collection[str]) -> "Sample":
        """Some of the columns, safe from later edits to the caller's frame."""
        return Sample({name: self.columns[name].copy() for name in names}, self.labels)

    def take(self, rows: Any) -> "Sample":
        """The rows at these positions, or under this mask."""
        columns = {
            name: pd.Series(column.array[rows], dtype=column.dtype, copy=False)
            for name, column in self.columns.items()
        }
        return Sample(columns, self.labels[rows], self.notes)

    def without(self, bad: Array, reason: str) -> "Sample":
        """Drop the marked rows, and note why."""
        if not bad.any():
            return self
        if bad.all():
            raise ValueError(f"No rows are left after dropping those with {reason}.")
        rest, count = self.take(~bad), int(bad.sum())
        note = (
            f"Dropped {count:,} row{'s' * (count > 1)} with {reason}: "
            f"{name_rows(bad, self.labels)}."
        )
        return Sample(rest.columns, rest.labels, (*self.notes, note))

    def numbers(self, name: str) -> Array:
        """One column as floats."""
        return as_numbers(self.columns[name], name, self.labels)


def find_gaps(columns: Mapping[str, pd.Series]) -> dict[str, Array]:
    """A mask of the gaps, for each column that has any."""
    gaps = {name: _gaps(column, name) for name, column in columns.items()}
    return {name: gap for name, gap in gaps.items() if gap.any()}


def complete_rows(columns: dict[str, pd.Series], labels: pd.Index, drop: bool) -> Sample:
    """Plain columns without gaps. Incomplete rows are dropped, or else refused."""
    gaps = find_gaps(columns)
    sample = Sample(columns, labels.copy(deep=True))
    if gaps and not drop:
        where = (f"{name} in {name_rows(gap, labels)}" for name, gap in gaps.items())
        raise ValueError(
            f"Values are missing: {'; '.join(where)}. Fill them in or remove those rows."
        )
    if gaps:
        counts = listing((f"{gap.sum():,} in {name}" for name, gap in gaps.items()), 12)
        incomplete = np.logical_or.reduce(list(gaps.values()))
        sample = sample.without(incomplete, f"missing values ({counts})")
    columns = {name: plain(column) for name, column in sample.columns.items()}
    for name, column in columns.items():
        if column.dtype.kind == "f":
            values = column.to_numpy()
            remedy = "Correct those rows, or set them to NaN to drop them."
            fault = f"{name} must be finite"
            refuse_rows(np.isinf(values), values, fault, remedy, sample.labels)
    return Sample(columns, sample.labels, sample.notes)
