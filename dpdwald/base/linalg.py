# Generated from nbs/internals/base/linalg.ipynb. Edit the notebook.
"""The geometry of a tall matrix, and the columns that say nothing new."""

__all__ = [
    "MOST_FILLED",
    "WELL_CONDITIONED",
    "ALIASED",
    "NO_PART",
    "CANCELLATION",
    "SINGULAR",
    "upper_factor",
    "cross_products",
    "triangle",
    "triangle_of",
    "aliased_columns",
    "describe_aliases",
    "check_rank",
    "cancels",
    "precise_product",
    "standardise",
]

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .blocks import parallel_map, row_blocks
from .checks import Array, listing


def upper_factor(X: Array) -> Array:
    """The R of a QR decomposition, for one matrix or a batch."""
    return np.asarray(np.linalg.qr(X, mode="r"))


MOST_FILLED = 0.05  # above this share of entries, dense products are the faster


def cross_products(X: Any) -> Array:
    """X'X, for a dense or a sparse X."""
    if not isinstance(X, np.ndarray):
        if X.nnz < MOST_FILLED * X.shape[0] * X.shape[1]:
            return (X.T @ X).toarray()
        X = X.toarray()
    return X.T @ X


WELL_CONDITIONED = 1e-8  # a least eigenvalue at which Cholesky keeps half the digits


def _unit_columns(R: Array) -> Array:
    norms = np.linalg.norm(R, axis=0)
    return R / np.where(norms > 0, norms, 1)


def triangle(over_blocks: Callable[[Callable[[Array], Array]], list[Array]]) -> Array:
    """R with R'R = X'X, given a way to map a function over the blocks of X."""
    with np.errstate(all="ignore"):
        gram = np.sum(over_blocks(lambda X: X.T @ X), axis=0)
    if not np.isfinite(gram).all():
        return gram
    norms = np.sqrt(gram.diagonal())
    least = np.linalg.eigvalsh(gram / norms / norms[:, None])[0] if norms.min() > 0 else 0
    if least > WELL_CONDITIONED:
        return np.linalg.cholesky(gram).T
    stacked = [*over_blocks(upper_factor), np.zeros_like(gram)]
    R = upper_factor(np.vstack(stacked))
    return R * np.where(R.diagonal() < 0, -1, 1)[:, None]


def triangle_of(X: Array, kept: Array | None = None) -> Array:
    """The triangular factor of a matrix in memory, or of the rows that a mask keeps."""

    def block(rows: slice) -> Array:
        return X[rows] if kept is None else X[rows] * kept[rows, None]

    return triangle(lambda f: parallel_map(lambda b: f(block(b)), row_blocks(*X.shape)))


ALIASED = 5e-14  # of the largest singular value: some two hundred roundings
NO_PART = 1e-7  # a column's share in a vanishing combination that is only rounding error


def aliased_columns(R: Array) -> dict[int, Array]:
    """Map each redundant column j to a vector v with X v = 0 and v[j] = 1."""
    _, values, vectors = np.linalg.svd(_unit_columns(R))
    null = vectors[values < ALIASED * values[0]] if values[0] else np.eye(len(R))
    pivots: list[int] = []
    for j in reversed(range(len(R))):
        done = len(pivots)
        if done == len(null) or abs(null[done:, j]).max() < NO_PART:
            continue
        best = done + int(abs(null[done:, j]).argmax())
        null[[done, best]] = null[[best, done]]
        pivot = null[done] / null[done, j]
        null -= np.outer(null[:, j], pivot)
        null[done] = pivot
        pivots.append(j)
    norms = np.linalg.norm(R, axis=0)
    norms[norms == 0] = 1
    null[abs(null) < NO_PART] = 0
    return {j: null[pivots.index(j)] * norms[j] / norms for j in sorted(pivots)}


def describe_aliases(aliased: dict[int, Array], names: Sequence[str]) -> str:
    """Say what each redundant column repeats."""
    phrases = []
    for j, vector in aliased.items():
        others = [names[i] for i in np.flatnonzero(vector).tolist() if i != j]
        cause = f"is a combination of {listing(others)}" if others else "is 0 in every row"
        phrases.append(f"{names[j]} {cause}")
    return "; ".join(phrases[:8]) + (f"; and {len(phrases) - 8} more" * (len(phrases) > 8))


def check_rank(R: Array, names: Sequence[str], where: str = "The design") -> None:
    """Refuse a design whose columns are not independent."""
    if aliased := aliased_columns(R):
        raise ValueError(
            f"{where} has aliased columns, so it is not of full rank: "
            f"{describe_aliases(aliased, names)}. Remove the redundant columns."
        )


CANCELLATION = 1e3  # terms this much larger than their sum cost it three digits


def cancels(rows: Array, basis: Array) -> bool:
    """Whether `rows @ basis`, with entries of order 1, is a sum of far larger terms."""
    return bool(np.max(abs(rows) @ abs(basis), initial=0) > CANCELLATION)


def _leading_bits(A: Array, bits: int, axis: int) -> Array:
    exponent = np.frexp(abs(A).max(axis=axis, keepdims=True))[1] - bits
    return np.ldexp(np.round(np.ldexp(A, -exponent)), exponent)


def precise_product(A: Array, B: Array) -> Array:
    """`A @ B`, with about twenty more bits in its sums than a double holds."""
    # Powers of 2 take out the columns' units without rounding.
    units = np.frexp(abs(B).max(axis=1))[1]
    A, B = np.ldexp(A, units), np.ldexp(B, -units[:, None])
    bits = (52 - len(B).bit_length()) // 2
    high_A, high_B = _leading_bits(A, bits, -1), _leading_bits(B, bits, 0)
    with np.errstate(invalid="ignore"):  # infinite entries give NaN
        return high_A @ high_B + (high_A @ (B - high_B) + (A - high_A) @ B)


SINGULAR = 1e-15  # a pivot that is only rounding error, once the rows are scaled


def standardise(loadings: Array, right: Array) -> Array:
    """inv(R') right, where R'R = loadings loadings'; NaN where that matrix is singular.

    `loadings` is (B, r, p) and `right` is (B, r, columns).
    """
    with np.errstate(all="ignore"):
        size = abs(loadings).max(axis=2, keepdims=True)
        unit = np.nan_to_num(loadings / size)
        lower = upper_factor(unit.transpose(0, 2, 1)).transpose(0, 2, 1)
        diagonal = lower.diagonal(axis1=1, axis2=2)
        regular = (abs(diagonal).min(axis=1) > SINGULAR)[:, None, None]
        lower = np.where(regular, lower * np.sign(diagonal)[:, None], np.eye(size.shape[1]))
        return np.where(regular, np.linalg.solve(lower, right / size), np.nan)
