# Generated from nbs/internals/formula/frames.ipynb. Edit the notebook.
"""From any table to a few plain, complete columns."""

__all__ = [
    "normal_form",
    "no_column",
    "Frame",
    "plain",
    "looks_numeric",
    "not_numbers",
    "as_numbers",
    "Sample",
    "complete_rows",
]

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, check_order, listing, name_rows, refuse_rows


def normal_form(name: Any) -> str:
    """A name as text, with its accents composed."""
    return unicodedata.normalize("NFC", str(name))


def no_column(name: str, names: Sequence[str], where: str = "data") -> ValueError:
    """The error for a column that is not there."""
    close = [n for n in names if n.casefold().startswith(name.casefold())]
    close = get_close_matches(name, names, 3) or close
    shown = listing(map(repr, close or names), 12)
    hint = f"Did you mean {shown}?" if close else f"Its columns are {shown}."
    if any(re.search(r"[^\w. ]", n) for n in close) and where == "data":
        hint += " In a formula, a name with signs in it goes in backticks."
    if len(names) == 1 and re.search("[;,\t|]", names[0]):
        hint += " The file seems to have been read with the wrong separator."
    return ValueError(f"{where} has no column {name!r}. {hint}")


def _is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars.")


def _as_table(data: Any, name: str) -> Any:
    if _is_polars(data) and hasattr(data, "lazy"):
        return data.lazy().collect()
    if hasattr(data, "__dask_graph__"):
        raise ValueError(f"{name} is held by Dask. Call .compute(), or use dw.GLM.")
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()  # one row of a frame
    try:
        if isinstance(data, Mapping):
            data = {k: _from_polars(v) if _is_polars(v) else v for k, v in data.items()}
            one_row = all(map(pd.api.types.is_scalar, data.values()))
            return pd.DataFrame([data] if one_row else data, copy=False)
        return data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a pandas or Polars frame, or a dict of columns of one "
            f"length. This {type(data).__name__} is not: {error}"
        ) from None


def _from_polars(column: Any) -> pd.Series:
    """A Polars column in pandas, with the order of an Enum's levels."""
    kind = type(column.dtype).__name__
    if kind in ("Categorical", "Enum"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.cast(str).to_numpy(), order))
    inexact = column.dtype.is_integer() and column.has_nulls()
    if inexact or column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(column.to_numpy(), copy=False)


class Frame:
    """The caller's table, read one column at a time."""

    def __init__(self, data: Any, name: str = "data") -> None:
        self.table, self.name = _as_table(data, name), name
        self.names = [normal_form(column) for column in self.table.columns]
        self.labels = getattr(self.table, "index", pd.RangeIndex(len(self.table)))
        if not len(self.labels):
            raise ValueError(f"{name} has no rows. Check how it was read or filtered.")

    def column(self, name: str) -> pd.Series:
        """The column of this name."""
        name = normal_form(name)
        if name not in self.names:
            raise no_column(name, self.names, self.name)
        if self.names.count(name) > 1:
            raise ValueError(f"{self.name} has several columns {name!r}. Rename them.")
        if _is_polars(self.table):
            return _from_polars(self.table.to_series(self.names.index(name)))
        column = self.table.iloc[:, self.names.index(name)]
        if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
            column = column.astype(column.dtype.newbyteorder())  # as read from FITS files
        return pd.Series(column.array, dtype=column.dtype, copy=False)

    def argument(self, value: Any, name: str) -> pd.Series:
        """A named column, one value for each row, or one for all of them."""
        if isinstance(value, str):
            return self.column(value)
        check_order(value, name, self.labels)
        n = len(self.labels)
        if _is_polars(value) and hasattr(value, "dtype"):
            value = _from_polars(value)
        elif isinstance(value, list | tuple):
            value = pd.Series(value)
        elif not isinstance(value, pd.Series | pd.Categorical):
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


def plain(column: pd.Series) -> pd.Series:
    """A complete column as NumPy numbers, booleans, dates, text or categories."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return column
    if str(column.dtype).startswith("dictionary"):  # Arrow's categories
        return column.astype(object).astype("category")
    if not isinstance(column.dtype, np.dtype):
        column = pd.Series(np.asarray(column), copy=False)
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind == "date":
        return pd.to_datetime(column)
    if kind == "bytes":
        return column.str.decode("utf-8", "backslashreplace")
    column = column.infer_objects()
    if column.dtype == object and all(isinstance(v, Real | Decimal) for v in column):
        return column.astype(float)
    return column


_NUMBER = re.compile(
    r"[\s<>~(+\-−$€£'\"=]*[.,]?\d[\d\s.,'’_]*([eE][-+]?\d+)?[\s%$€£)*\"-]*"
)
_GAP = re.compile(r"\W*(n\W?a|nan|nd|null|none|missing|unknown|inf)?\W*", re.IGNORECASE)


def looks_numeric(values: Sequence[Any]) -> bool:
    """Whether these distinct values are probably numbers or dates left as text."""
    texts = [text for text in map(str, values) if not _GAP.fullmatch(text)]
    numbers = sum(bool(_NUMBER.fullmatch(text)) for text in texts)
    digits = sum(text.lstrip(" +-")[:1].isdigit() for text in texts)
    return 2 * numbers >= len(texts) > 0 or (len(texts) > 12 and 2 * digits > len(texts))


def not_numbers(column: pd.Series, name: str, labels: pd.Index) -> str:
    """Say what a column holds in place of numbers, with a value that shows it."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return (
            f"{name} holds dates or durations, such as {column.iloc[0]}. Convert it to a "
            "number in a unit of your choice, such as the days since a fixed date."
        )
    if column.dtype.kind == "c":
        return f"{name} holds complex numbers. Use their real part or modulus."
    values = column.astype(object)
    row = int(pd.to_numeric(values.astype(str), errors="coerce").isna().argmax())
    return (
        f"{name} is text, not numbers: row {labels[row]} holds {values.iloc[row]!r}. "
        "Convert it with pd.to_numeric, or read the file with the right decimal=, "
        "thousands= and na_values=."
    )


def as_numbers(column: pd.Series, name: str, labels: pd.Index) -> Array:
    """A complete column as floats; possibly not a copy."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if column.dtype.kind not in "biuf":
        raise ValueError(not_numbers(column, name, labels))
    return column.to_numpy(float)


@dataclass(frozen=True)
class Sample:
    """Columns over the same rows, with the caller's labels for those rows."""

    columns: dict[str, pd.Series]
    labels: pd.Index
    notes: tuple[str, ...] = ()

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


def complete_rows(columns: dict[str, pd.Series], labels: pd.Index, drop: bool) -> Sample:
    """Plain columns without gaps. Incomplete rows are dropped, or else refused."""
    gaps = {name: _gaps(column, name) for name, column in columns.items()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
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
