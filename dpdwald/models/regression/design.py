# Generated from nbs/internals/models/regression/design.ipynb. Edit the notebook.
"""Storing X, and whitening it for fast and accurate sums."""

__all__ = [
    "MAX_COLUMNS",
    "MAX_CELLS",
    "BORROW_ABOVE",
    "WIDE",
    "PRECISE_BELOW",
    "PAIRS_BELOW",
    "FEW_VALUES",
    "check_size",
    "Design",
    "FactorDesign",
    "Designs",
]

import copy
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from ...base.blocks import CELLS, parallel_map, row_blocks, split
from ...base.checks import Array
from ...base.coded import Coded
from ...base.linalg import aliased_columns, cancels, precise_product, triangle_of

MAX_COLUMNS = 2_000
MAX_CELLS = 4_000_000_000


def check_size(rows: float, columns: int) -> None:
    """Refuse a design that is too large, before anything of its size is allocated."""
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The design has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Merge rare "
            "factor levels, and check that no identifier is being used as a factor."
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The design has {rows:,} rows and {columns:,} columns; the limit in memory is "
            f"{MAX_CELLS:,} cells. Pass it to dw.GLM as a Dask array."
        )


BORROW_ABOVE = 2**26  # bytes
WIDE = 32  # columns, from which the cross-products rule the cost of a step
PRECISE_BELOW = 1e7  # operations in whitening; extra digits triple their cost
PAIRS_BELOW = 2**19  # cells in a table of all products of two columns, to stay in cache


def _glimpse(X: Array) -> Array:
    """Some hundreds of evenly spaced rows."""
    return X[:: 1 + len(X) // 512]


def _checksum(block: Array) -> int:
    by_row = np.einsum("ij->i", block.view(np.uint64))
    by_row ^= by_row >> np.uint64(31)
    return int(by_row @ np.arange(1, 2 * len(block), 2, dtype=np.uint64))


def _times(a: Array, matrix: Array) -> Array:
    """A stack of row vectors times one matrix, as a single product."""
    if a.ndim < 3 or not a.size:
        return a @ matrix
    return (a.reshape(-1, a.shape[-1]) @ matrix).reshape(*a.shape[:-1], matrix.shape[1])


class Design:
    """The rows of X, with the basis that whitens them."""

    def __init__(self, X: Any, basis: Array, precise: bool = False) -> None:
        self.X, self.basis, self.precise, self.nrows = X, basis, precise, len(X)
        self.checksums: dict[tuple[int, int], int] = {}

    @classmethod
    def keep(cls, X: Any, basis: Array) -> "Design":
        """Take a private copy of a small X, or the checksums of a large one."""
        n, k = X.shape
        if isinstance(X, Coded):
            return FactorDesign(X, basis)
        if X.nbytes <= BORROW_ABOVE:
            precise = n * k * k <= PRECISE_BELOW and cancels(_glimpse(X), basis)
            return cls(np.add(X, 0.0, order="C"), basis, precise)
        design, cuts = cls(X, basis), row_blocks(n, k)
        sums = parallel_map(lambda rows: _checksum(X[rows]), cuts)
        design.checksums = {(b.start, b.stop): s for b, s in zip(cuts, sums, strict=True)}
        return design

    def _verify(self, rows: slice | Array) -> None:
        block = (rows.start, rows.stop) if isinstance(rows, slice) else None
        blocks = [block] if block in self.checksums else list(self.checksums)
        sums = parallel_map(lambda block: _checksum(self.X[slice(*block)]), blocks)
        for (start, stop), found in zip(blocks, sums, strict=True):
            if found != self.checksums[start, stop]:
                raise ValueError(
                    f"X has been edited, between rows {start} and {stop}, since the model "
                    "was made. A design above 64 MB is not copied: pass X.copy() if you "
                    "mean to edit the original."
                )

    def __getitem__(self, rows: slice | Array) -> "Design":
        self._verify(rows)
        return Design(self.X[rows], self.basis, self.precise)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.numbers())

    def numbers(self) -> Any:
        """X in the form in which it is kept, checked if it is borrowed."""
        self._verify(slice(None))
        return self.X

    def compact(self) -> Array:
        """The fewest columns that tell the rows apart."""
        return self.numbers()

    def covariates(self) -> Array:
        """The columns, less any that only mark the levels of a large factor."""
        return self.numbers()

    def tally(self, test: Callable[[Array], Array], weights: Array) -> Array:
        """The total weight of the entries in each column that pass a test."""
        return weights @ test(self.X)

    def largest(self) -> Array:
        """The largest size of an entry in each column."""
        return abs(self.X).max(axis=0)

    @cached_property
    def Z(self) -> Array:
        """The whitened design, transposed: (k, n)."""
        if self.precise:
            return np.ascontiguousarray(precise_product(self.X, self.basis).T)
        Z = np.empty((len(self.basis), self.nrows))
        for rows in self._tiles(len(Z)):
            np.matmul(self.basis.T, self.X[rows].T, out=Z[:, rows])
        return Z

    def _tiles(self, k: int) -> list[slice]:
        """Runs of rows that the products of a few columns can keep in the cache."""
        return split(self.nrows, CELLS // max(k, 1) if k < WIDE else self.nrows)

    def predict(self, coordinates: Array) -> Array:
        """The linear predictor of each row, from (..., k) to (..., n)."""
        return _times(coordinates, self.Z)

    def totals(self, values: Array) -> Array:
        """The sum of v z over rows, from (..., n) to (..., k)."""
        return _times(values, self.Z.T)

    def forms(self, matrix: Array) -> Array:
        """z' matrix z for each row."""
        return np.einsum("jn,jn->n", matrix @ self.Z, self.Z)

    def leverage(self) -> Array:
        """z'z for each row."""
        return np.einsum("jn,jn->n", self.Z, self.Z)

    def table(self, values: Array) -> Any:
        """v z for each row, (n, k)."""
        return (values * self.Z).T

    def bordered(self, gram: Array, below: Array) -> Array:
        """The symmetric matrices that begin with `gram` and end in the rows `below`."""
        above = np.concatenate([gram, below[..., : len(self.basis)].mT], axis=2)
        return np.concatenate([above, below], axis=1)

    @cached_property
    def _pairs(self) -> Array:
        return (self.Z[:, None] * self.Z).reshape(-1, self.nrows).T

    @cached_property
    def _plain_gram(self) -> Array:
        return self.Z @ self.Z.T

    def gram(self, weights: Array) -> Array:
        """The sum of w z z' over rows, for each row of weights: (..., n) to (..., k, k)."""
        k, n, batch = len(self.basis), self.nrows, weights.shape[:-1]
        if weights.shape[-1] != n:
            return weights[..., None] * self._plain_gram
        flat = weights.reshape(-1, n)
        if len(flat) > 1 and n * k * k <= PAIRS_BELOW:
            return (flat @ self._pairs).reshape(*batch, k, k)
        return np.array([self._one_gram(w) for w in flat]).reshape(*batch, k, k)

    def _one_gram(self, weights: Array) -> Array:
        if len(self.Z) < WIDE:
            tiles = ((self.Z[:, at], weights[at]) for at in self._tiles(len(self.Z)))
            return reduce(np.add, ((Z * w) @ Z.T for Z, w in tiles))
        # A matrix times its own transpose takes half the work, but needs positive weights.
        scaled, negative = self.Z * np.sqrt(abs(weights)), weights < 0
        return scaled @ scaled.T - 2 * (part := scaled[:, negative]) @ part.T


FEW_VALUES = 3  # a column of the table with no more is a contrast, not a measurement


class FactorDesign(Design):
    """A coded X. Its `Z` holds only the whitened dense columns, (q, n)."""

    def __init__(self, X: Coded, basis: Array) -> None:
        super().__init__(X.take(slice(None)), basis)
        self.levels, self.varying, self.codes = X.fixed, X.varying, X.codes
        # A level's coordinate times its scale is what it adds to the linear predictor.
        self.scale = np.einsum("lj,jl->l", X.table, basis[np.ix_(X.fixed, X.fixed)])
        centres = (X.table @ basis[np.ix_(X.fixed, X.varying)]).T
        self.Z = basis[np.ix_(X.varying, X.varying)].T @ X.dense.T
        self.Z += centres.take(X.codes, axis=1)
        self.sizes = abs(X.table).max(axis=0)

    def __getitem__(self, rows: slice | Array) -> Design:
        part = copy.copy(self)
        part.X = self.X.take(rows)
        part.codes, part.nrows = part.X.codes, len(part.X)
        part.Z = self.Z[:, rows] if isinstance(rows, slice) else self.Z.take(rows, axis=1)
        return part

    def compact(self) -> Array:
        return np.column_stack([self.codes, self.X.dense])

    def covariates(self) -> Array:
        steps = np.count_nonzero(np.diff(np.sort(self.X.table, axis=0), axis=0), axis=0)
        wanted = np.union1d(self.varying, self.levels[steps >= FEW_VALUES])
        return self.X[:, wanted if len(wanted) else [0]]

    def tally(self, test: Callable[[Array], Array], weights: Array) -> Array:
        by_level = self.X.by_level(weights) @ test(self.X.table)
        return self._join(by_level, weights @ test(self.X.dense))

    def largest(self) -> Array:
        return self._join(self.sizes, abs(self.X.dense).max(axis=0))

    def _join(self, levels: Array, dense: Array) -> Array:
        joined = np.empty((*levels.shape[:-1], len(self.basis)))
        joined[..., self.levels], joined[..., self.varying] = levels, dense
        return joined

    def coordinates(self, effects: Array, slopes: Array) -> Array:
        """Those that add `effects` to the levels, and have these slopes in Z."""
        return self._join(effects / self.scale, slopes)

    def predict(self, coordinates: Array) -> Array:
        effects = coordinates[..., self.levels] * self.scale
        eta = effects.take(self.codes, axis=-1)
        eta += _times(coordinates[..., self.varying], self.Z)
        return eta

    def totals(self, values: Array) -> Array:
        return self._join(self.X.by_level(values) * self.scale, _times(values, self.Z.T))

    def forms(self, matrix: Array) -> Array:
        own = matrix.diagonal()[self.levels] * self.scale**2
        cross = 2 * matrix[np.ix_(self.varying, self.levels)] * self.scale
        rest = matrix[np.ix_(self.varying, self.varying)] @ self.Z
        rest += cross.take(self.codes, axis=1)
        return own[self.codes] + np.einsum("jn,jn->n", rest, self.Z)

    def leverage(self) -> Array:
        return super().leverage() + np.square(self.scale)[self.codes]

    def table(self, values: Array) -> Any:
        entries = values * np.vstack([self.scale[self.codes], self.Z])
        columns = np.tile(np.append(0, self.varying), (self.nrows, 1))
        columns[:, 0] = self.levels[self.codes]
        stored = (
            entries.T.ravel(),
            columns.ravel(),
            len(entries) * np.arange(self.nrows + 1),
        )
        return sparse.csr_array(stored, (self.nrows, len(self.basis)))

    def gram(self, weights: Array) -> Array:
        """The sum of w z z' over rows, stored as an arrow: (B, n) to (B, q + 1, k)."""
        weights = np.broadcast_to(weights, (len(weights), self.nrows))
        gram = np.zeros((len(weights), len(self.Z) + 1, len(self.basis)))
        for stored, w in zip(gram, weights, strict=True):
            edge = self.X.by_level(self.Z * w) * self.scale
            stored[:-1] = self._join(edge, self._one_gram(w))
            stored[-1, self.levels] = self.X.by_level(w) * self.scale**2
        return gram

    def bordered(self, gram: Array, below: Array) -> Array:
        right = np.zeros((*gram.shape[:2], below.shape[1]))
        right[:, :-1] = below[..., self.varying].mT
        above = np.concatenate([gram, right], axis=2)
        return np.concatenate([above[:, :-1], below, above[:, -1:]], axis=1)


class Designs:
    """Designs over the same rows, which are indexed as one table."""

    def __init__(self, each: Iterable[Any]) -> None:
        self.each = tuple(each)  # of Design, or of Dask arrays

    def __getitem__(self, rows: slice | Array) -> "Designs":
        return Designs(design[rows] for design in self.each)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        tables = [design.compact() for design in self.each]
        return tables[0] if len(tables) == 1 else np.hstack(tables)

    def distinct_columns(self, indicators: bool = True) -> Any:
        """The columns of all the designs, with each shared one only once."""
        first, *others = (d.numbers() if indicators else d.covariates() for d in self.each)
        if not others:
            return first
        if isinstance(first, Coded):
            coded = first.beside(others)
            repeats = list(aliased_columns(coded.root()))
            return coded.keep(np.delete(np.arange(coded.shape[1]), repeats))
        table = np.hstack([first, *others])
        return np.delete(table, list(aliased_columns(triangle_of(table))), axis=1)

    def verified(self) -> "Designs":
        """The same designs for one task, with any borrowed arrays checked once for all."""
        return Designs(
            Design(np.asarray(d), d.basis) if d.checksums else d for d in self.each
        )
