# Generated from nbs/internals/formula/variables.ipynb. Edit the notebook.
"""Levels and constants from the fitted rows, and the proof that new rows are read alike."""

__all__ = ["ROUNDING", "CANCELLATION", "Variable"]

import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, listing
from .encoding import Factor, Numeric, find_levels, level_codes
from .evaluation import Declared, Expression, as_finite, as_parts
from .frames import Sample


def _learn_factor(value: Any, column: pd.Series, name: str, labels: pd.Index) -> Factor:
    declared = value if isinstance(value, Declared) else Declared(value)
    if column.dtype.kind == "f":
        as_finite(column, name, labels)
    levels = find_levels(column, name, labels, isinstance(value, Declared))
    if declared.levels is not None:
        order, present = list(dict.fromkeys(declared.levels)), set(levels)
        level_codes(column, order, name, labels)
        levels = [level for level in order if level in present]
    return Factor(name, levels, declared.contrasts)


def _factor_notes(factor: Factor, value: Any, column: pd.Series, codes: Array) -> list[str]:
    offered = value.levels if isinstance(value, Declared) else None
    offered = getattr(column.dtype, "categories", ()) if offered is None else offered
    notes, present = [], set(factor.levels)
    if unused := [level for level in offered if level not in present]:
        notes.append(f"Levels of {factor.name} with no rows, left out: {listing(unused)}.")
    if single := [factor.levels[j] for j in np.flatnonzero(np.bincount(codes) == 1)]:
        notes.append(
            f"Levels of {factor.name} with one row, which cannot be seen to be an outlier: "
            f"{listing(single)}."
        )
    return notes


def _factor_doubts(factor: Factor, declared: bool) -> list[str]:
    name, levels = factor.name, factor.levels
    if len(levels) == 1:
        return [f"{name} has the one level {levels[0]!r}, so it has no effect to estimate."]
    keys = {
        repr(level): " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split())
        for level in levels
    }
    counts, marks = Counter(keys.values()), ("na", "n/a", "#n/a", "nan", "null", "?", ".")
    suspects = {
        "differ only in spaces, capitals or type": [v for v in keys if counts[keys[v]] > 1],
        "look like missing values": [v for v in keys if keys[v] in marks],
    }
    return [
        f"{name} has levels that {fault}: {listing(found)}. Correct them or, if they are "
        f"meant, write C({name})."
        for fault, found in suspects.items()
        if found and not declared
    ]


# Two evaluations agree if they differ by no more than rounding could make them: relative
# to the value, or, where terms cancel, to the largest value.
ROUNDING, CANCELLATION = 1e-9, 1e-12


def _telling_rows(sample: Sample, values: Array) -> set[int]:
    numeric = [c.to_numpy() for c in sample.columns.values() if c.dtype.kind in "biuf"]
    return {int(row) for v in (values[-1], *numeric) for row in (v.argmin(), v.argmax())}


def _appended(first: Sample, second: Sample) -> Sample:
    columns = {}
    for name, column in first.columns.items():
        other = second.columns[name]
        if isinstance(other.dtype, pd.CategoricalDtype):  # it may have further levels
            column = column.astype(other.dtype)
        columns[name] = pd.concat([column, other], ignore_index=True)
    return Sample(columns, pd.RangeIndex(len(first.labels) + len(second.labels)))


def _digest(sample: Sample) -> str:
    """A short text that tells two samples apart, unless they differ only in order."""
    columns = {
        n: c.astype(float) if c.dtype.kind in "biuf" else c
        for n, c in sample.columns.items()
    }
    rows = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)
    return f"<{int(rows.to_numpy().sum()) % 16**8:08x}>"


class Variable:
    """An expression, with the coding that it learnt from the fitted rows."""

    kind: Numeric | Factor

    def __init__(self, expression: Expression) -> None:
        self.expression, self.name = expression, expression.piece.label
        self.columns = [name for _, name in expression.piece.columns]
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.fitted: tuple[Sample, Array] | None = None  # kept for the second trial
        self.pooled = ""  # the digest of the fitted rows, if it fails the first

    def learn(self, sample: Sample) -> Array:
        """Settle the coding, and read the fitted rows."""
        value, labels = self.expression(sample), sample.labels
        marks = getattr(value, "__formulaic_metadata__", None)
        if marks and marks.kind.value == "categorical":
            value = Declared(value)
        parts, declared = as_parts(value, self.name, labels), isinstance(value, Declared)
        column = next(iter(parts.values()))
        if len(parts) == 1 and (declared or column.dtype.kind not in "biuf"):
            self.kind = _learn_factor(value, column, self.name, labels)
            values = self.kind.read(parts, labels)
            self.notes = _factor_notes(self.kind, value, column, values[0])
            self.doubts = _factor_doubts(self.kind, declared)
        else:
            spans = bool(marks and marks.spans_intercept)
            self.kind = Numeric(self.name, list(parts), spans)
            values = self.kind.read(parts, labels)
        if not self.expression.rowwise:
            used = sample.copy(self.columns)
            twice = ([row, row] for row in _telling_rows(used, values))
            if all(self._gives(used.take(rows), values[:, rows], values) for rows in twice):
                self.fitted = used, values.copy()
            else:
                self.pooled = _digest(used)
        return values

    def values(self, sample: Sample) -> Array:
        """The numbers or codes of these rows, with no proof that they are read alike."""
        parts = as_parts(self.expression(sample), self.name, sample.labels)
        return self.kind.read(parts, sample.labels)

    def _gives(self, sample: Sample, expected: Array, fitted: Array) -> bool:
        try:
            found = self.values(sample)
        except ValueError:
            return False
        slack = CANCELLATION * abs(fitted).max()
        return found.shape == expected.shape and np.allclose(
            found, expected, ROUNDING, slack
        )

    def read(self, sample: Sample) -> Array:
        """Read new rows as the fitted ones were read."""
        if not self.pooled:
            sample = self.expression.conform(sample)
            values = self.values(sample)
            if self.fitted is None:
                return values
            rows, seen = self.fitted
            whole = _appended(rows.take(slice(None, None, -1)), sample)
            if len(values) == len(seen) and self._gives(
                whole, np.hstack([seen[:, ::-1], values]), seen
            ):
                return values
        raise ValueError(
            f"{self.name} cannot be computed for new rows: it depends on the other rows, "
            "or on something that has changed since the fit. Use center(), scale() or "
            "fixed constants, or make it a column of the data."
        )

    def describe(self, centre: bool = True) -> str:
        """What its values mean, apart from any contrasts."""
        text = self.expression.describe(centre)
        return (
            f"{text} computed from all of the rows {self.pooled}" if self.pooled else text
        )
