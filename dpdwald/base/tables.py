# Generated from nbs/internals/base/tables.ipynb. Edit the notebook.
"""The same columns, whether they come from pandas, Polars or Arrow."""

__all__ = [
    "read_column",
    "plain",
    "not_numbers",
    "as_numbers",
    "Table",
    "read_table",
    "read_matrix",
]

from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .checks import Array, as_floats, is_number, listing


def _from_arrow(column: Any) -> pd.Series:
    # Arrow cannot convert levels of a type of pandas' own, such as those of pd.cut.
    if hasattr(column.type, "ordered") and hasattr(column.type.value_type, "storage_type"):
        column = column.combine_chunks() if hasattr(column, "chunks") else column
        codes, levels = column.indices.fill_null(-1), column.dictionary.to_pandas()
        return pd.Series(pd.Categorical.from_codes(codes, levels, column.type.ordered))
    series = column.to_pandas(integer_object_nulls=True)
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.cat.ordered:
        levels, wide = series.cat.categories, column.type.index_type.bit_width >= 32
        if wide and series.dropna().unique().tolist() == levels.tolist():
            return series.cat.reorder_categories(levels.sort_values())
    return series


def _from_narwhals(column: nw.Series[Any]) -> pd.Series:
    dtype = column.dtype
    if column.implementation.is_pyarrow():
        return _from_arrow(column.to_native())
    if dtype in (nw.Enum, nw.Categorical):
        order = dtype.categories if isinstance(dtype, nw.Enum) else None
        text = column.cast(nw.String).to_numpy()
        return pd.Series(pd.Categorical(text, order, ordered=order is not None))
    # NumPy would round these integers to floats, or has no type for them.
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        gaps = column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), gaps))
    series: pd.Series = pd.Series(column.to_numpy(), copy=False)
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return series.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return series


def read_column(value: Any) -> pd.Series | None:
    """Any library's column in pandas, numbered from 0; None if it is not a column."""
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, pd.ArrowDtype):
            return _from_arrow(value.array.__arrow_array__())  # type: ignore[attr-defined]
        if isinstance(value.dtype, np.dtype) and not value.dtype.isnative:
            value = value.astype(value.dtype.newbyteorder())  # as read from FITS files
        return pd.Series(value.array, dtype=value.dtype, copy=False)
    if hasattr(value, "dictionary_encode"):  # narwhals knows only Arrow's chunked arrays
        return _from_arrow(value)
    column = nw.from_native(value, series_only=True, pass_through=True)
    return _from_narwhals(column) if isinstance(column, nw.Series) else None


def plain(column: pd.Series) -> pd.Series:
    """A complete column as NumPy numbers, booleans, dates, text or categories."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype | pd.DatetimeTZDtype):
        return column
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
    if column.dtype == object and all(map(is_number, column)):
        return column.astype(float)
    return column


def not_numbers(column: pd.Series, name: str, labels: pd.Index) -> str:
    """Say what a complete column holds in place of numbers, with a value that shows it."""
    dated = ("datetime", "date", "time", "timedelta", "period")
    if column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in dated:
        return (
            f"{name} holds dates or durations, such as {column.iloc[0]}. Convert it to a "
            "number in a unit of your choice, such as the days since a fixed date."
        )
    if column.dtype.kind == "c":
        return f"{name} holds complex numbers. Use their real part or modulus."
    values = column.astype(object)
    unread = pd.to_numeric(values.map(str), errors="coerce").isna().to_numpy()
    row = int(unread.argmax())
    if not unread.any():
        return (
            f"{name} is text, not numbers: row {labels[0]} holds {values.iloc[0]!r}, and "
            "every value is a number stored as text. Convert it with pd.to_numeric."
        )
    return (
        f"{name} is text, not numbers: row {labels[row]} holds {values.iloc[row]!r}. "
        "Convert it with pd.to_numeric, or read the file with the right decimal=, "
        "thousands= and na_values=."
    )


def as_numbers(column: pd.Series, name: str, labels: pd.Index) -> Array:
    """A complete, plain column as floats; possibly not a copy."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if column.dtype.kind not in "biuf":
        raise ValueError(not_numbers(column, name, labels))
    return column.to_numpy(float)


class Table:
    """A frame of any library, with its column names and its row labels if it has any."""

    def __init__(self, frame: pd.DataFrame | nw.DataFrame[Any]) -> None:
        self.frame, self.nrows = frame, len(frame)
        self.names = [str(name) for name in frame.columns]
        self.labels = frame.index if isinstance(frame, pd.DataFrame) else None

    def column(self, position: int) -> pd.Series:
        """One column in pandas, numbered from 0."""
        if isinstance(self.frame, nw.DataFrame):
            return _from_narwhals(self.frame[:, position])
        column = read_column(self.frame.iloc[:, position])
        assert column is not None
        return column


def _with_index(table: Any) -> pd.DataFrame:
    """An Arrow table from pandas, with its own types and the index that it records."""
    record = table.schema.pandas_metadata
    columns = {name: _from_arrow(table[name]) for name in table.column_names}
    names = {column.get("field_name"): column["name"] for column in record["columns"]}
    levels: list[pd.Index] = []
    for level in record["index_columns"]:
        if isinstance(level, dict):
            steps = range(level["start"], level["stop"], level["step"])
            levels += [pd.Index(steps, name=level["name"])] * (len(steps) == len(table))
        elif level in columns:
            levels.append(pd.Index(columns.pop(level)).rename(names.get(level)))
    frame = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
    return frame.set_index(levels) if levels else frame


def read_table(value: Any) -> Table | None:
    """Any library's frame, collected if it is lazy; None if it is not a frame."""
    if isinstance(value, pd.DataFrame):
        return Table(value)
    frame = nw.from_native(value, pass_through=True)
    if frame is value and hasattr(value, "schema") and hasattr(value, "__arrow_c_stream__"):
        frame = nw.from_arrow(value, backend="pyarrow")  # a record batch, or their reader
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    native = frame.to_native()
    if frame.implementation.is_pyarrow() and native.schema.pandas_metadata:
        return Table(_with_index(native))
    return Table(frame.to_pandas() if frame.implementation.is_pandas_like() else frame)


def _floats(column: pd.Series, name: str, labels: pd.Index) -> Array:
    """A column as floats, with NaN for its gaps."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    numbers, present = np.full(len(column), np.nan), column.notna().to_numpy()
    if present.any():
        values = plain(column[present].reset_index(drop=True))
        numbers[present] = as_numbers(values, name, labels[present])
    return numbers


def _table_numbers(table: Table, name: str) -> Array:
    frame = table.frame
    if isinstance(frame, pd.DataFrame) and all(
        isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes
    ):
        return frame.to_numpy(float)
    labels = pd.RangeIndex(table.nrows) if table.labels is None else table.labels
    numbers = np.empty((table.nrows, len(table.names)), order="F")
    for j, column in enumerate(table.names):
        numbers[:, j] = _floats(table.column(j), f"Column {column} of {name}", labels)
    return numbers


def read_matrix(X: Any, name: str = "X") -> tuple[Array, list[str], pd.Index | None]:
    """The numbers (possibly not a copy), column names and row labels of a matrix.

    A vector is taken as one column. Gaps become NaN. Only pandas has row labels.
    """
    if hasattr(X, "toarray"):
        raise ValueError(f"{name} is sparse. Pass {name}.toarray().")
    names, labels = None, X.index if isinstance(X, pd.Series) else None
    if (table := read_table(X)) is not None:
        numbers, names, labels = _table_numbers(table, name), table.names, table.labels
    elif (column := read_column(X)) is not None:
        numbers = _floats(column, name, column.index if labels is None else labels)
    else:
        numbers = as_floats(X, name, copy=False)
    if numbers.ndim == 1:
        numbers = numbers[:, None]
    if numbers.ndim != 2 or not numbers.size:
        raise ValueError(
            f"{name} must be a matrix with at least one row and one column; its shape is "
            f"{numbers.shape}. For a model with only a mean, use np.ones((n, 1))."
        )
    names = names or [f"x{j}" for j in range(numbers.shape[1])]
    if repeated := sorted(c for c, count in Counter(names).items() if count > 1):
        raise ValueError(
            f"{name} has duplicate column names: {listing(repeated)}. Rename them."
        )
    return numbers, names, labels
