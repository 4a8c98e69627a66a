# Generated from nbs/internals/models/regression/reading.ipynb. Edit the notebook.
"""Designs and per-row columns, checked or refused."""

__all__ = [
    "LARGEST_ENTRY",
    "MOST_TRIALS",
    "design_name",
    "check_row_count",
    "read_designs",
    "check_finite",
    "new_designs",
    "read_columns",
]

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dpdwald.base.checks import (
    Array,
    as_column,
    check_order,
    held_by_dask,
    listing,
    refuse_rows,
)

from ...base.coded import Coded, find_factor
from ...base.tables import read_matrix, read_table
from ...families.family import Family
from .design import check_size
from .layout import Predictor

LARGEST_ENTRY = 1e140  # its square, summed over any number of rows, is still a float


def design_name(parameter: str, first: str = "X") -> str:
    """What an error message calls a parameter's design."""
    return f"The design of {parameter}" if parameter else first


def check_row_count(name: str, rows: int, expected: int) -> None:
    """Refuse a further design with another number of rows than the first."""
    if rows != expected:
        raise ValueError(
            f"{name} has {rows} rows, but the main design has {expected}. Give every "
            "design the same rows."
        )


def _read_design(X: Any, name: str, main: bool) -> tuple[Any, list[str], pd.Index | None]:
    """As `read_matrix`, but a large factor in the main design is kept as codes."""
    if isinstance(X, Coded):
        return X, list(X.columns), X.index
    is_sparse: bool = sparse.issparse(X)
    if is_sparse and X.ndim == 2 and main and X.dtype.kind in "biuf":
        check_size(1, X.shape[1])
        if coded := find_factor(X):
            return coded, [f"x{j}" for j in range(X.shape[1])], None
    if len(getattr(X, "shape", ())) == 2:
        check_size(*X.shape)
    numbers, names, labels = read_matrix(X.toarray() if is_sparse else X, name)
    check_size(*numbers.shape)
    return (main and find_factor(numbers)) or numbers, names, labels


def read_designs(
    designs: Mapping[str, Any], first: str
) -> tuple[list[Any], dict[str, list[str]], pd.Index | None]:
    """The numbers (possibly not copies), column names and row labels of designs."""
    matrices, columns, labels = [], {}, None
    for parameter, X in designs.items():
        name = design_name(parameter, first)
        check_order(X, name, labels)
        numbers, columns[parameter], own = _read_design(X, name, main=not parameter)
        matrices.append(numbers)
        check_row_count(name, len(numbers), len(matrices[0]))
        labels = own if labels is None else labels
    return matrices, columns, labels


def check_finite(X: Any, names: Sequence[str], labels: pd.Index | None) -> None:
    """Refuse missing, infinite or overflowing entries of a design."""
    if isinstance(X, Coded):
        X, names = X.dense, [names[j] for j in X.varying]
    for name, column in zip(names, X.T, strict=True):
        refuse_rows(
            ~(abs(column) < LARGEST_ENTRY),
            column,
            f"Column {name} must be finite (below 1e140) and not missing",
            "Correct or remove those rows; dw.glm drops rows with missing values itself.",
            labels,
        )


def _is_named(columns: Sequence[str]) -> bool:
    return list(columns) != [f"x{j}" for j in range(len(columns))]


def _matched(new: Any, wanted: list[str], name: str) -> Any:
    """The columns of `new` that a design needs, in its order."""
    if isinstance(new, Coded):  # from the model's own formula
        return new
    if isinstance(new, Mapping):
        new = pd.DataFrame(new)
    if not held_by_dask(new) and (table := read_table(new)) is not None:
        new = table.frame
    if hasattr(new, "columns") and _is_named(wanted):
        given = {str(column): column for column in new.columns}
        if absent := [column for column in wanted if column not in given]:
            raise ValueError(f"{name} lacks the columns {listing(absent)}. Add them.")
        if list(given) != wanted:
            new = new[[given[column] for column in wanted]]
    elif not hasattr(new, "columns") and np.ndim(new) == 1 and len(wanted) > 1:
        named = isinstance(new, pd.Series) and set(new.index) == set(wanted)
        new = np.asarray(new[wanted] if named else new)[None]
    if len(shape := np.shape(new)) == 2 and shape[1] != len(wanted):
        raise ValueError(
            f"{name} has {shape[1]} columns. Give one for each of {listing(wanted)}."
        )
    return new


def new_designs(
    new: Any, predictors: Mapping[str, Any], designed: Sequence[Predictor]
) -> dict[str, Any]:
    """New rows for each of a model's designs."""
    given, designs = {"": new, **predictors}, {}
    if extra := set(given) - {predictor.name for predictor in designed}:
        raise ValueError(f"The model has no design for {listing(extra)}. Leave it out.")
    # Asking a lazy frame itself for its columns would make it plan its query.
    has_names = isinstance(new, Mapping) or hasattr(type(new), "columns")
    for name, _, _, columns in designed:
        if name not in given and not (has_names and _is_named(columns)):
            raise ValueError(
                f"The model has a design for {name}. Give its new rows, in "
                f"predictors={{{name!r}: ...}}."
            )
        source = design_name(name, "new") if name in given else "new"
        designs[name] = _matched(given.get(name, new), list(columns), source)
    return designs


MOST_TRIALS = 1e15  # floats hold every whole number up to here


def _check_trials(trials: Array, family: Family, labels: pd.Index | None) -> None:
    if not family.has_trials:
        raise ValueError(
            f"trials= is for the binomial family, not {family.name}. Leave it out."
        )
    bad = (trials < 1) | (trials != np.floor(trials)) | (trials > MOST_TRIALS)
    fault = "trials must be whole numbers from 1 to 1e15"
    refuse_rows(bad, trials, fault, "Correct or remove those rows.", labels)


def _check_precisions(weights: Array, family: Family, labels: pd.Index | None) -> None:
    if not family.has_dispersion:
        remedy = "For a mean of m counts, give their total and use exposure=."
        if family.has_trials:
            remedy = "For a proportion of m trials, use trials=."
        elif not family.discrete:
            remedy = "Model the spread through one of its parameters instead."
        raise ValueError(
            f"var_weights= divides the dispersion, and the {family.name} family has none. "
            + remedy
        )
    fault, remedy = "var_weights must be positive", "Correct or remove those rows."
    refuse_rows(weights <= 0, weights, fault, remedy, labels)


def read_columns(
    columns: Mapping[str, Any], family: Family, n: int, labels: pd.Index | None
) -> dict[str, Array]:
    """Checked copies of whichever of offset, trials and var_weights are given."""
    found = {
        name: as_column(value, name, n, labels)
        for name, value in columns.items()
        if value is not None
    }
    if "trials" in found:
        _check_trials(found["trials"], family, labels)
    if "var_weights" in found:
        _check_precisions(found["var_weights"], family, labels)
    return found
