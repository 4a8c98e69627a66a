# Generated from nbs/internals/formula/encoding.ipynb. Edit the notebook.
"""Levels, contrasts and interactions, written straight into one matrix."""

__all__ = [
    "LEVELS_EXAMINED",
    "Product",
    "Numeric",
    "find_levels",
    "level_codes",
    "Factor",
    "Layout",
]

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import joblib
import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from ..base.blocks import parallel_map, row_blocks
from ..base.checks import Array, listing, name_rows
from ..base.coded import Coded, worth_coding
from ..base.tables import not_numbers
from ..models.regression.design import MAX_COLUMNS, check_size
from .evaluation import as_finite
from .misreads import looks_numeric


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


LEVELS_EXAMINED = 5000  # enough to tell numbers from labels, in a few milliseconds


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
        if not declared and (not text or looks_numeric(found[:LEVELS_EXAMINED])):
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
    for j, level in enumerate(levels):  # a float32 level also answers to how it is printed
        if isinstance(level, float) and float(single := np.float32(level)) == level:
            known.setdefault(float(str(single)), j)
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

    def describe(self) -> str:
        """What its coefficients are measured from, when it is reduced."""
        table = self.tables[True][1]
        base = np.flatnonzero(~table.any(axis=0))
        indicators = np.count_nonzero(table) == len(table) and table.sum() == len(table)
        if len(base) == 1 and indicators and len(table) == len(self.levels) - 1:
            # Columns that are numbered, not named for their levels, depend on the order.
            others = [level for j, level in enumerate(self.levels) if j != base[0]]
            pairs = zip(self.names(True), others, strict=True)
            if all(name.endswith(f"{level}]") for name, level in pairs):
                return f"reference level {self.levels[base[0]]}"
        digest = joblib.hash(table.round(10) + 0.0)[:8]
        return f"levels {listing(self.levels, MAX_COLUMNS)} and contrasts <{digest}>"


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
        self, terms: tuple[tuple[int, ...], ...], kinds: list[Numeric | Factor]
    ) -> None:
        grouped = _products(terms, tuple(kind.spans for kind in kinds))
        self.kinds, self.products = kinds, [part for term in grouped for part in term]
        widths = (math.prod(len(kinds[j].names(r)) for j, r in p) for p in self.products)
        check_size(1, sum(widths))
        self.names: list[str] = []
        self.owners: list[Product] = []  # the product that each column belongs to
        self.terms: dict[str, range] = {}
        for term, parts in zip(terms, grouped, strict=True):
            first = len(self.names)
            for part in parts:
                choices = product(*(kinds[j].names(r) for j, r in reversed(part)))
                self.names += [":".join(reversed(c)) or "Intercept" for c in choices]
                self.owners += [part] * (len(self.names) - len(self.owners))
            label = ":".join(kinds[j].name for j in term) or "Intercept"
            self.terms[label] = range(first, len(self.names))

    def _own(self, j: int) -> Array:
        """Which columns depend on no variable but this one."""
        return np.array([all(i == j for i, _ in part) for part in self.owners], bool)

    def large_factor(self, nrows: int) -> int | None:
        """The largest factor that is worth coding, and has a column for each level."""
        sizes = {
            j: len(kind.levels)
            for j, kind in enumerate(self.kinds)
            if isinstance(kind, Factor)
            and worth_coding(nrows, len(kind.levels))
            and self._own(j).sum() == len(kind.levels)
        }
        return max(sizes, key=lambda j: sizes[j], default=None)

    def _columns(self, wanted: Array, values: Any, nrows: int) -> Array:
        products = dict.fromkeys(self.owners[j] for j in wanted)
        check_size(nrows, len(wanted))
        columns = np.empty((len(wanted), nrows))

        def fill(rows: slice) -> None:
            first, width = 0, rows.stop - rows.start
            for part in products:
                blocks = [self.kinds[j].block(values[j][:, rows], r) for j, r in part]
                block = blocks[0] if blocks else np.ones((1, width))
                for other in blocks[1:]:
                    block = (other[:, None] * block).reshape(-1, width)
                columns[first : first + len(block), rows] = block
                first += len(block)

        parallel_map(fill, row_blocks(nrows, max(len(wanted), 1)))
        return columns.T

    def matrix(self, values: list[Array], nrows: int, coded: int | None = None) -> Any:
        """The design, (n, k), from what each variable has read; one factor may be coded."""
        if coded is None:
            return self._columns(np.arange(len(self.names)), values, nrows)
        fixed, varying = np.flatnonzero(own := self._own(coded)), np.flatnonzero(~own)
        table = self._columns(fixed, {coded: np.arange(len(fixed))[None]}, len(fixed))
        dense = self._columns(varying, values, nrows)
        return Coded(values[coded][0], table, dense, fixed, varying)
