# Generated from nbs/internals/base/checks.ipynb. Edit the notebook.
"""Turning arguments into clean arrays, or refusing them with a reason."""

__all__ = [
    "Array",
    "PERSIST",
    "listing",
    "name_rows",
    "refuse_rows",
    "as_floats",
    "is_number",
    "held_by_dask",
    "refuse_shuffled",
    "check_order",
    "as_column",
    "as_number",
    "check_tau",
    "check_probability",
    "check_count",
    "check_choice",
    "family_name",
]

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from importlib import import_module
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + rest


def name_rows(bad: Array, labels: pd.Index | None = None) -> str:
    """Name the rows that a mask marks."""
    where = np.flatnonzero(bad)
    return ("row " if len(where) == 1 else "rows ") + listing(
        where if labels is None else labels[where]
    )


def refuse_rows(
    bad: Array, values: Array, fault: str, remedy: str, labels: pd.Index | None = None
) -> None:
    """Raise a ValueError that shows the marked rows and their values, if there are any."""
    if np.any(bad):
        shown = listing(f"{value:.12g}" for value in values[bad][:6])
        raise ValueError(f"{fault}; found {shown} in {name_rows(bad, labels)}. {remedy}")


def _refuse_dates(value: Any, name: str) -> None:
    """Refuse a frame's dates, which NumPy turns into ticks to suit its other columns."""
    frame = nw.from_native(value, eager_only=True, pass_through=True)
    for column, dtype in frame.schema.items() if isinstance(frame, nw.DataFrame) else ():
        if dtype.is_temporal():
            raise ValueError(
                f"{name} must hold real numbers, but its column {column} holds dates or "
                "durations. Convert it to numbers first."
            )


def as_floats(value: Any, name: str, copy: bool = True) -> Array:
    """Convert to a float array of any shape, with NaN for whatever is missing."""
    if np.ma.isMaskedArray(value):
        present = ~np.ma.getmaskarray(value)
        array = np.full(value.shape, np.nan)
        array[present] = as_floats(value.data[present], name)
        return array
    if hasattr(value, "columns") and not isinstance(value, pd.DataFrame):
        _refuse_dates(value, name)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged. Give every row the same length.") from None
    except TypeError as error:  # NumPy finds no one type for dates beside numbers
        raise ValueError(f"{name} must hold real numbers in every column.") from error
    if array.dtype.kind in "biuf":
        return array.astype(float, copy=copy)
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
    for item in array.flat:
        if not is_number(item):
            raise ValueError(
                f"{name} must hold real numbers, but holds {str(item)!r} "
                f"({type(item).__name__}). Convert it to numbers first."
            )
    return array.astype(float)


def is_number(value: Any) -> bool:
    """Whether one value is a real number. NumPy counts its durations as integers."""
    number = isinstance(value, Real | Decimal | np.bool_)
    return number and not isinstance(value, np.timedelta64)


# The tasks by which Dask moves a frame's rows between partitions: on disk, through
# further tasks, from worker to worker, and in a broadcast join.
_SHUFFLES = re.compile(
    "diskshuffle|shuffle-partition|taskshuffle|simpleshuffle|p2pshuffle|shuffle-transfer"
    "|hash-?join|broadcastjoin"
)
PERSIST = (
    "Persist the whole frame once, as in frame = frame.persist(), or write it to Parquet, "
    "and take X, y and every other column from that one result. Columns that are persisted "
    "or computed separately may each get another order, which cannot be detected."
)


def held_by_dask(value: Any) -> bool:
    """Whether this is a Dask array or frame."""
    return hasattr(value, "__dask_graph__")


def refuse_shuffled(value: Any, name: str) -> None:
    """Refuse a Dask array or frame whose plan still holds a shuffle."""
    if not held_by_dask(value):
        return
    dask = import_module("dask")  # it is optional
    value = value.optimize(fuse=False) if hasattr(value, "to_dask_array") else value
    for key, task in value.__dask_graph__().items():
        # A persisted partition keeps its name, but is data or an alias of data.
        computed = dask.istask(task) and not hasattr(task, "target")
        if computed and _SHUFFLES.search(dask.utils.key_split(key)):
            raise ValueError(
                f"{name} comes from a Dask merge, sort or shuffle, whose rows can arrive "
                f"in another order each time they are read. {PERSIST}"
            )


def check_order(value: Any, name: str, labels: pd.Index | None) -> None:
    """Refuse rows in no fixed order, or with the design's labels in another order."""
    refuse_shuffled(value, name)
    if labels is not None and hasattr(value, "to_dask_array"):
        value = value.compute()
    if labels is None or not isinstance(value, pd.Series | pd.DataFrame):
        return
    index = value.index
    if len(index) == len(labels) and not index.equals(labels) and index.isin(labels).all():
        raise ValueError(
            f"{name} has the same row labels as the design, in another order. Rows are "
            "matched by position: reindex it, or pass its .to_numpy()."
        )


def as_column(value: Any, name: str, n: int, labels: pd.Index | None = None) -> Array:
    """Convert to one finite number per row; a scalar is repeated."""
    check_order(value, name, labels)
    array = as_floats(value, name)
    if array.ndim == 0:
        array = np.full(n, array)
    if array.shape not in [(n,), (n, 1)]:
        raise ValueError(
            f"{name} has shape {array.shape}, but the design has {n} rows. "
            "Give one value per row."
        )
    array = array.reshape(n)
    refuse_rows(
        ~np.isfinite(array),
        array,
        f"{name} must be finite and not missing",
        "Correct or remove those rows; dw.glm drops rows with missing values itself.",
        labels,
    )
    return array


def as_number(value: Any, name: str) -> float:
    """Convert to one finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    if not real or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number, not {value!r}.")
    return float(value)


def check_tau(tau: Any) -> float:
    """Check the tuning parameter."""
    if as_number(tau, "tau") < 0:
        raise ValueError(
            f"tau must not be negative; got {tau}. Use 0 for maximum likelihood, "
            "or 0.1 to 1 for a robust fit."
        )
    return float(tau)


def check_probability(value: Any, name: str) -> float:
    """Check a level or a power."""
    if not 0 < as_number(value, name) < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1; got {value}. Write 5% as 0.05."
        )
    return float(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Check a number of draws, rows or iterations."""
    if as_number(value, name) < least or value != int(value):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """Check an option that is given by name."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}. Choose one of {known}.")
    return value


_OTHER_NAMES = {
    "gaussian": ["normal"],
    "binomial": ["bernoulli", "binom"],
    "inverse_gaussian": ["invgauss", "invgaussian"],
    "negative_binomial": ["nb", "nb2", "negbin", "negbinomial", "nbinom", "nbinom2"],
    "zero_inflated_poisson": ["zip"],
    "zero_inflated_negative_binomial": ["zinb", "zeroinflatednegativebinomialp"],
    "beta": ["betamodel"],
    "lognormal": ["lnorm", "lognorm"],
}


def family_name(value: Any, known: Iterable[str]) -> Any:
    """The known name that a text spells. Anything else is returned as it is."""
    if isinstance(value, str):
        letters = "".join(filter(str.isalnum, value.casefold()))
        for name in known:
            if letters in (name.replace("_", ""), *_OTHER_NAMES.get(name, ())):
                return name
    return value
