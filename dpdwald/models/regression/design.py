# Generated from nbs/internals/models/regression/design.ipynb. Edit the notebook.
"""Storing X, and whitening it for fast and accurate sums."""

__all__ = [
    "MAX_COLUMNS",
    "MAX_CELLS",
    "BORROW_ABOVE",
    "WIDE",
    "SPARSE_ABOVE",
    "PRECISE_BELOW",
    "PAIRS_BELOW",
    "MOST_FILLED",
    "MOST_LOST",
    "check_size",
    "Design",
    "SparseDesign",
    "Designs",
]

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...base.blocks import parallel_map, row_blocks
from ...base.checks import Array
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
SPARSE_ABOVE = 2**19  # cells; a smaller design is cheap in any form
PRECISE_BELOW = 1e7  # operations in whitening; extra digits triple their cost
PAIRS_BELOW = 2**19  # cells in a table of all products of two columns, to stay in cache


def _glimpse(X: Array) -> Array:
    """Some hundreds of evenly spaced rows."""
    return X[:: 1 + len(X) // 512]


def _checksum(block: Array) -> int:
    by_row = np.einsum("ij->i", block.view(np.uint64))
    by_row ^= by_row >> np.uint64(31)
    return int(by_row @ np.arange(1, 2 * len(block), 2, dtype=np.uint64))


class Design:
    """The rows of X, with the basis that whitens them."""

    def __init__(self, X: Array, basis: Array, precise: bool = False) -> None:
        self.X, self.basis, self.precise, self.nrows = X, basis, precise, len(X)
        self.checksums: dict[tuple[int, int], int] = {}

    @classmethod
    def keep(cls, X: Array, basis: Array) -> "Design":
        """Take a private copy of a small X, or the checksums of a large one."""
        n, k = X.shape
        if k >= WIDE and X.size > SPARSE_ABOVE and _suits_sparse(X, basis):
            blocks = parallel_map(lambda rows: sparse.csr_array(X[rows]), row_blocks(n, k))
            return SparseDesign(sparse.vstack(blocks, format="csr"), basis)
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
        self._verify(slice(None))
        return self.X

    @cached_property
    def Z(self) -> Array:
        """The whitened design, transposed: (k, n)."""
        if self.precise:
            return np.ascontiguousarray(precise_product(self.X, self.basis).T)
        return self.basis.T @ self.X.T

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
            return (self.Z * weights) @ self.Z.T
        # A matrix times its own transpose takes half the work, but needs positive weights.
        scaled, negative = self.Z * np.sqrt(abs(weights)), weights < 0
        return scaled @ scaled.T - 2 * (part := scaled[:, negative]) @ part.T


MOST_FILLED = 0.1  # above this share of entries, dense products are the faster
MOST_LOST = 1e5  # the factor by which whitening last may magnify rounding errors


def _suits_sparse(X: Array, basis: Array) -> bool:
    if np.mean(_glimpse(X) != 0) > MOST_FILLED:
        return False
    sizes = np.linalg.norm(np.linalg.inv(basis), axis=0)
    return bool(np.max(sizes**2 @ basis**2) < MOST_LOST)


class SparseDesign(Design):
    """A design that is mostly zeros."""

    def __init__(self, stored: Any, basis: Array) -> None:
        self.stored, self.basis, self.checksums = stored, basis, {}
        self.nrows = stored.shape[0]

    @property
    def X(self) -> Array:  # type: ignore[override]
        return self.stored.toarray()

    def __getitem__(self, rows: slice | Array) -> Design:
        return SparseDesign(self.stored[rows], self.basis)

    @cached_property
    def Z(self) -> Array:
        return (self.stored @ self.basis).T

    @cached_property
    def _plain_gram(self) -> Array:
        return self._one_gram(np.ones(self.nrows))

    def _one_gram(self, weights: Array) -> Array:
        scaled = self.stored.copy()
        scaled.data *= weights.repeat(np.diff(scaled.indptr))
        return self.basis.T @ ((self.stored.T @ scaled) @ self.basis)


class Designs:
    """Designs over the same rows, which are indexed as one table."""

    def __init__(self, each: Iterable[Any]) -> None:
        self.each = tuple(each)  # of Design, or of Dask arrays

    def __getitem__(self, rows: slice | Array) -> "Designs":
        return Designs(design[rows] for design in self.each)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        tables = [np.asarray(design) for design in self.each]
        return tables[0] if len(tables) == 1 else np.hstack(tables)

    def distinct_columns(self) -> Array:
        """The columns of all the designs, with each shared one only once."""
        table = np.asarray(self)
        if len(self.each) == 1:
            return table
        return np.delete(table, list(aliased_columns(triangle_of(table))), axis=1)

    def verified(self) -> "Designs":
        """The same designs for one task, with any borrowed arrays checked once for all."""
        return Designs(
            Design(np.asarray(d), d.basis) if d.checksums else d for d in self.each
        )
