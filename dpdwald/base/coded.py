# Generated from nbs/internals/base/coded.ipynb. Edit the notebook.
"""Level codes in place of a block of indicators."""

__all__ = [
    "SURELY_INDEPENDENT",
    "FEW_LEVELS",
    "MANY_LEVELS",
    "FEW_PRODUCTS",
    "Coded",
    "root_of",
    "invert_root",
    "spanning",
    "worth_coding",
    "find_factor",
]

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .blocks import parallel_map, row_blocks, row_hash
from .checks import Array
from .linalg import check_rank, triangle_of

SURELY_INDEPENDENT = 1e-7  # of a column's size; below it, the full test of rank decides


@dataclass(frozen=True, eq=False)
class Coded:
    """X, with X[:, fixed] = table[codes] and X[:, varying] = dense."""

    codes: Array  # (n,)
    table: Array  # (L, L)
    dense: Array  # (n, q)
    fixed: Array
    varying: Array
    columns: Sequence[str] = ()
    index: pd.Index | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), len(self.fixed) + len(self.varying)

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: slice | Array) -> "Coded":
        return replace(self, codes=self.codes[rows], dense=self.dense[rows], index=None)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.take(index)
        rows, wanted = index if isinstance(index, tuple) else (index, slice(None))
        part, wanted = self.take(rows), np.arange(self.shape[1])[wanted]
        X, own = np.empty((len(part), len(wanted))), np.isin(wanted, self.fixed)
        X[:, own] = self.table[:, np.searchsorted(self.fixed, wanted[own])][part.codes]
        X[:, ~own] = part.dense[:, np.searchsorted(self.varying, wanted[~own])]
        return X

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self[:, :]

    def __abs__(self) -> "Coded":
        return replace(self, table=abs(self.table), dense=abs(self.dense))

    def __matmul__(self, right: Array) -> Array:
        by_level = self.table @ right[self.fixed]
        return by_level[self.codes] + self.dense @ right[self.varying]

    def row_hash(self, odd: Array) -> Array:
        """What `row_hash` gives for the matrix in full."""
        by_level = row_hash(self.table, odd[self.fixed])
        return by_level[self.codes] + row_hash(self.dense, odd[self.varying])

    @cached_property
    def _runs(self) -> Array | None:
        """Where each level begins, if the rows are sorted by level; they add up faster."""
        steps = np.diff(self.codes, prepend=-1)
        return np.flatnonzero(steps) if steps.min() >= 0 else None

    def by_level(self, values: Array) -> Array:
        """Totals over each level's rows, from (..., n) to (..., L)."""
        totals = np.zeros((*values.shape[:-1], len(self.table)))
        if (first := self._runs) is not None:
            totals[..., self.codes[first]] = np.add.reduceat(values, first, axis=-1)
            return totals
        for at in np.ndindex(values.shape[:-1]):
            totals[at] = np.bincount(self.codes, values[at], len(self.table))
        return totals

    def root(self) -> Array:
        """A square R with R'R = X'X: the levels' means, and a triangle for the rest."""
        counts = np.bincount(self.codes, minlength=len(self.table))
        means = self.by_level(self.dense.T) / np.maximum(counts, 1)
        R, sizes = np.zeros((self.shape[1],) * 2), np.sqrt(counts)[:, None]
        R[np.ix_(self.fixed, self.fixed)] = sizes * self.table
        R[np.ix_(self.fixed, self.varying)] = sizes * means.T
        if len(means):
            centred = self.dense.T - means.take(self.codes, axis=1)
            R[np.ix_(self.varying, self.varying)] = triangle_of(centred.T)
        return R

    def coded_as(self, other: Any) -> bool:
        """Whether another matrix has the same table, in the same columns."""
        same = isinstance(other, Coded) and np.array_equal(self.fixed, other.fixed)
        return same and np.array_equal(self.table, other.table)

    def beside(self, others: Sequence[Array]) -> "Coded":
        """With more dense columns on the right."""
        dense = np.hstack([self.dense, *others])
        varying = np.delete(np.arange(len(self.fixed) + dense.shape[1]), self.fixed)
        return replace(self, dense=dense, varying=varying, columns=())

    def keep(self, kept: Array) -> Any:
        """Some of the columns, coded if they still span the levels."""
        own, rest = np.isin(self.fixed, kept), np.isin(self.varying, kept)
        fixed, varying = (np.searchsorted(kept, j) for j in (self.fixed, self.varying))
        parts = self.table[:, own], self.dense[:, rest], fixed[own], varying[rest]
        return spanning(Coded(self.codes, *parts)) or self[:, kept]


def root_of(X: Any) -> Array:
    """A square R with R'R = X'X, which is a triangle unless X is coded."""
    with np.errstate(all="ignore"):
        return X.root() if isinstance(X, Coded) else triangle_of(X)


def invert_root(R: Array, names: Sequence[str], where: str = "The design") -> Array:
    """The inverse of a coded matrix's root, whose columns must be independent."""
    from scipy.sparse.linalg import splu  # slow to import, and needed only here

    sizes = np.sqrt(np.einsum("ij,ij->j", R, R)) + np.finfo(float).tiny
    with suppress(RuntimeError):  # raised if a pivot is exactly 0
        factors = splu(sparse.csc_array(R / sizes))
        if abs(factors.U.diagonal()).min() > SURELY_INDEPENDENT:
            return factors.solve(np.eye(len(R))) / sizes[:, None]
    check_rank(R, names, where)
    return np.linalg.inv(R)


def spanning(X: Coded) -> Coded | None:
    """X with all its level-wise columns in the table, if that makes the table square."""
    example = np.zeros(len(X.table), int)
    example[X.codes] = np.arange(len(X))
    found = X.dense[example]
    moved = (found[X.codes] == X.dense).all(axis=0) & np.isfinite(found).all(axis=0)
    fixed = np.append(X.fixed, X.varying[moved])
    if len(fixed) != len(X.table):
        return None
    table = np.hstack([X.table, found[:, moved]])[:, np.argsort(fixed)]
    return Coded(X.codes, table, X.dense[:, ~moved], np.sort(fixed), X.varying[~moved])


FEW_LEVELS = 12  # the indicators of fewer cost about as much as gathering by codes
MANY_LEVELS = 24  # from here a search of all columns at once misjudges some small levels
FEW_PRODUCTS = 2**22  # rows times squared levels; a smaller design is cheap in any form


def worth_coding(rows: int, levels: int) -> bool:
    """Whether a factor is large enough for codes to pay."""
    costly = levels >= FEW_LEVELS and rows * levels**2 >= FEW_PRODUCTS
    return costly or levels >= MANY_LEVELS


def _longest_run(X: Any) -> range:
    """Of indicator columns that share no row, in a matrix stored by columns."""
    last, start, longest = np.full(X.shape[0], -1), 0, range(0)
    for j in range(X.shape[1]):
        entries = slice(X.indptr[j], X.indptr[j + 1])
        rows = X.indices[entries]
        if 0 < len(rows) < X.shape[0] and (X.data[entries] == 1).all():
            start = max(start, last[rows].max() + 1)
            last[rows], longest = j, max(longest, range(start, j + 1), key=len)
        else:
            start = j + 1
    return longest


def find_factor(X: Any) -> Coded | None:
    """A dense or sparse matrix in coded form, if it holds a large factor."""
    n, k = X.shape
    if not worth_coding(n, k):
        return None
    if not sparse.issparse(X):
        glimpse = X[:: 1 + n // 512]
        if not worth_coding(n, 1 + np.sum(np.mean(glimpse == 0, axis=0) > 0.5)):
            return None
        X = sparse.vstack(parallel_map(lambda b: sparse.csr_array(X[b]), row_blocks(n, k)))
    X = sparse.csc_array(X, dtype=float, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    fixed = np.array(_longest_run(X), int)
    if not worth_coding(n, len(fixed) + 1):
        return None
    codes = (X[:, fixed] @ np.arange(1, len(fixed) + 1)).astype(int)
    table, varying = np.eye(len(fixed) + 1)[:, 1:], np.delete(np.arange(k), fixed)
    if codes.min():  # there is no reference level
        codes, table = codes - 1, table[1:]
    return spanning(Coded(codes, table, X[:, varying].toarray(), fixed, varying))
