# Generated from nbs/internals/formula/encoding.ipynb. Edit the notebook.
"""Levels, contrasts and interactions, written straight into one matrix."""

__all__ = [
    "Product",
    "Numeric",
    "find_levels",
    "level_codes",
    "Factor",
    "Variable",
    "Layout",
]

import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from ..base.blocks import parallel_map, row_blocks
from ..base.checks import Array, listing, name_rows
from ..models.regression.design import MAX_COLUMNS, check_size
from .evaluation import Declared, Expression, as_finite, as_parts
from .frames import Sample, looks_numeric, not_numbers


class Numeric:
    """A variable of one or more numeric columns."""

    def __init__(self, name: str, suffixes: Sequence[str], spans: bool) -> None:
        self.name, self.suffixes, self.spans = name, list(suffixes), spans

    def read(self, parts: dict[str, pd.Series], labels: pd.Index) -> Array:
        """The values, (columns, n)."""
        rows = [as_finite(part, self.name, labels) for part in parts.values()]
        return rows[0][None] if len(rows) == 1 else np.array(rows)

    def names(self, reduced: bool) -> list[str]:
        """The names of its columns in the design."""
        return [self.name + suffix for suffix in self.suffixes[reduced:]]

    def block(self, values: Array, reduced: bool) -> Array:
        """Its columns in the design, transposed."""
        return values[int(reduced) :]


def find_levels(
    column: pd.Series, name: str, labels: pd.Index, declared: bool
) -> list[Any]:
    """The values that occur in a column, in order."""
    levels = column.drop_duplicates()
    if isinstance(column.dtype, pd.CategoricalDtype):
        found = levels.sort_values().tolist()
    else:
        found = levels.tolist()
        text = column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)
        if not declared and (not text or looks_numeric(found[:5000])):
            advice = f"If its values are labels, write C({name})."
            raise ValueError(f"{not_numbers(column, name, labels)} {advice}")
        try:
            found.sort()
        except TypeError:
            found.sort(key=str)
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in found]


def level_codes(
    column: pd.Series, levels: Sequence[Any], name: str, labels: pd.Index
) -> Array:
    """The position of each row's value among the levels."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    known = {level: j for j, level in enumerate(levels)}
    codes = np.array([known.get(value, -1) for value in values.tolist()])[codes]
    if codes.min() < 0:
        new = listing(repr(value) for value in values.tolist() if value not in known)
        raise ValueError(
            f"{name} has the new level {new} in {name_rows(codes < 0, labels)}. The model "
            f"knows {listing(map(repr, levels), 12)}. Correct or remove those rows."
        )
    return codes


def _contrasts(given: Any) -> Contrasts:
    given = TreatmentContrasts if given is None else given
    given = given() if isinstance(given, type) else given
    return given if isinstance(given, Contrasts) else CustomContrasts(given)


class Factor:
    """A variable that takes one of several levels."""

    spans = True

    def __init__(self, name: str, levels: list[Any], contrasts: Any) -> None:
        if len(levels) > MAX_COLUMNS:
            raise ValueError(
                f"{name} has {len(levels):,} levels; the limit is {MAX_COLUMNS:,} columns. "
                "Merge rare levels, or leave it out if it is an identifier."
            )
        self.name, self.levels = name, levels
        try:
            self.tables = [self._table(_contrasts(contrasts), r) for r in (False, True)]
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"The contrasts of {name} do not suit its levels, "
                f"{listing(map(repr, levels), 12)}: {error}"
            ) from None

    def _table(self, contrasts: Contrasts, reduced: bool) -> tuple[list[str], Array]:
        if reduced and len(self.levels) == 1:
            return [], np.empty((0, 1))
        form = contrasts.get_factor_format(self.levels, reduced)
        fields = contrasts.get_coding_column_names(self.levels, reduced)
        table = np.array(contrasts.get_coding_matrix(self.levels, reduced), float)
        return [form.format(name=self.name, field=f) for f in fields], table.T.copy()

    def read(self, parts: dict[str, pd.Series], labels: pd.Index) -> Array:
        """The codes, (1, n)."""
        (column,) = parts.values()
        return level_codes(column, self.levels, self.name, labels)[None]

    def names(self, reduced: bool) -> list[str]:
        """The names of its columns in the design."""
        return self.tables[reduced][0]

    def block(self, values: Array, reduced: bool) -> Array:
        """Its columns in the design, transposed."""
        return self.tables[reduced][1].take(values[0], axis=1)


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


def _flatten(state: Any) -> list[str]:
    if isinstance(state, dict):
        return [text for item in state.values() for text in _flatten(item)]
    return [str(item) for item in np.ravel(np.array(state, object))]


class Variable:
    """An expression, with the coding that it learnt from the fitted rows."""

    kind: Numeric | Factor

    def __init__(self, expression: Expression) -> None:
        self.expression, self.name = expression, expression.piece.label
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.witnesses: list[tuple[Sample, Array]] = []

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
            self.kind = Numeric(
                self.name, list(parts), bool(marks and marks.spans_intercept)
            )
            values = self.kind.read(parts, labels)
        if not self.expression.piece.bare:
            used = {name: sample.columns[name] for _, name in self.expression.piece.columns}
            for row in values[-1].argmin(), values[-1].argmax():
                twice = [row, row]
                self.witnesses.append((Sample(used, labels).take(twice), values[:, twice]))
        return values

    def _read(self, sample: Sample) -> Array:
        parts = as_parts(self.expression(sample), self.name, sample.labels)
        return self.kind.read(parts, sample.labels)

    def _repeatable(self) -> bool:
        size = 1e-9 * max((abs(seen).max() for _, seen in self.witnesses), default=0)
        try:
            return all(np.allclose(self._read(s), v, 0, size) for s, v in self.witnesses)
        except ValueError:
            return False

    def read(self, sample: Sample) -> Array:
        """Read new rows as the fitted ones were read."""
        if not self._repeatable():
            raise ValueError(
                f"{self.name} cannot be computed for new rows: it depends on the other "
                "rows, or on something that has changed since the fit. Use center(), "
                "scale() or fixed constants, or make it a column of the data."
            )
        return self._read(sample)

    def coding(self) -> str:
        """What must agree between two fits for their coefficients to be comparable."""
        if isinstance(self.kind, Numeric):
            if not self.expression.state and not self._repeatable():
                ends = (f"{seen[-1, 0]:.10g}" for _, seen in self.witnesses)
                return f"computed from all rows, running from {' to '.join(ends)}"
            return f"constants {listing(_flatten(self.expression.state), 100)}"
        table = self.kind.tables[True][1]
        base = np.flatnonzero(~table.any(axis=0))
        if len(base) == 1 and np.count_nonzero(table) == len(table):
            return f"reference level {self.kind.levels[base[0]]}"
        return f"levels {listing(self.kind.levels, MAX_COLUMNS)}"


Product = tuple[tuple[int, bool], ...]  # each variable's number, and whether it is reduced


@lru_cache(256)
def _products(
    terms: tuple[tuple[int, ...], ...], spans: tuple[bool, ...]
) -> list[list[Product]]:
    if not any(spans):
        return [[tuple((j, False) for j in term)] for term in terms]
    factor = pd.Categorical(["a"], ["a", "b"])
    row = pd.DataFrame({f"v{j}": factor if s else [1.0] for j, s in enumerate(spans)})
    text = " + ".join(["0", *(":".join(f"v{j}" for j in term) or "1" for term in terms)])
    matrix: Any = model_matrix(text, row, context={}, output="numpy", na_action="ignore")
    return [
        [
            tuple((int(f.factor.expr[1:]), f.reduced) for f in part.factors)
            for part in term.scoped_terms
        ]
        for term in matrix.model_spec.structure
    ]


class Layout:
    """The columns of a design, as products of variables."""

    def __init__(
        self, terms: tuple[tuple[int, ...], ...], kinds: list[Numeric | Factor], nrows: int
    ) -> None:
        grouped = _products(terms, tuple(kind.spans for kind in kinds))
        self.kinds, self.products = kinds, [part for term in grouped for part in term]
        widths = (math.prod(len(kinds[j].names(r)) for j, r in p) for p in self.products)
        check_size(nrows, sum(widths))
        self.names: list[str] = []
        self.terms: dict[str, range] = {}
        for term, parts in zip(terms, grouped, strict=True):
            first = len(self.names)
            for part in parts:
                choices = product(*(kinds[j].names(r) for j, r in reversed(part)))
                self.names += [":".join(reversed(c)) or "Intercept" for c in choices]
            label = ":".join(kinds[j].name for j in term) or "Intercept"
            self.terms[label] = range(first, len(self.names))

    def matrix(self, values: list[Array], nrows: int) -> Array:
        """The design, (n, k), from what each variable has read."""
        check_size(nrows, len(self.names))
        columns = np.empty((len(self.names), nrows))

        def fill(rows: slice) -> None:
            first, width = 0, rows.stop - rows.start
            for part in self.products:
                blocks = [self.kinds[j].block(values[j][:, rows], r) for j, r in part]
                block = blocks[0] if blocks else np.ones((1, width))
                for other in blocks[1:]:
                    block = (other[:, None] * block).reshape(-1, width)
                columns[first : first + len(block), rows] = block
                first += len(block)

        parallel_map(fill, row_blocks(nrows, len(self.names)))
        return columns.T
