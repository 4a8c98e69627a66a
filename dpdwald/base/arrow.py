# Generated from nbs/internals/base/arrow.ipynb. Edit the notebook.
"""A symmetric matrix that is diagonal but for a few rows and columns."""

__all__ = ["WORTH_ELIMINATING", "Full", "Arrow", "Spectrum", "Elimination", "factorise"]

import numpy as np

from .checks import Array


class Full:
    """A batch of symmetric matrices, stored as they are: (B, p, p)."""

    levels = np.zeros(0, int)

    def store(self, matrix: Array) -> Array:
        return matrix

    def expand(self, stored: Array) -> Array:
        """The matrices in full, (B, p, p)."""
        return stored

    def diagonal(self, stored: Array) -> Array:
        return stored.diagonal(axis1=1, axis2=2)

    def times(self, vectors: Array, stored: Array) -> Array:
        """Some row vectors, (B, m, p), times each matrix."""
        return vectors @ stored

    def diagonalise(self, matrix: Array) -> tuple[Array, Array]:
        """Values, and unit columns V with V' matrix V = diag(values), from (B, p, p)."""
        return np.linalg.eigh(matrix)


class Arrow(Full):
    """A batch of arrow matrices, stored as (B, h + 1, p)."""

    def __init__(self, levels: Array, size: int, shares: Array | float = 1.0) -> None:
        self.levels, self.border = levels, np.delete(np.arange(size), levels)
        self.shares = shares  # of the data's rows, in each level

    def store(self, matrix: Array) -> Array:
        last = matrix.diagonal(axis1=1, axis2=2)[:, None]
        return np.concatenate([matrix[:, self.border], last], axis=1)

    def blocks(self, stored: Array) -> tuple[Array, Array, Array]:
        """C, E and the diagonal of D: (B, h, h), (B, h, L) and (B, 1, L)."""
        rows, last = stored[:, :-1], stored[:, -1:]
        return rows[..., self.border], rows[..., self.levels], last[..., self.levels]

    def join(self, levels: Array, border: Array) -> Array:
        """Vectors in the coordinates' own order, from their two parts."""
        joined = np.empty((*levels.shape[:-1], len(self.levels) + len(self.border)))
        joined[..., self.levels], joined[..., self.border] = levels, border
        return joined

    def expand(self, stored: Array) -> Array:
        matrix = np.zeros((len(stored), stored.shape[2], stored.shape[2]))
        matrix[:, self.levels, self.levels] = stored[:, -1, self.levels]
        matrix[:, :, self.border] = stored[:, :-1].mT
        matrix[:, self.border] = stored[:, :-1]
        return matrix

    def diagonal(self, stored: Array) -> Array:
        C, _, D = self.blocks(stored)
        return self.join(D[:, 0], C.diagonal(axis1=1, axis2=2))

    def times(self, vectors: Array, stored: Array) -> Array:
        _, E, D = self.blocks(stored)
        levels = vectors[..., self.levels] * D + vectors[..., self.border] @ E
        return self.join(levels, vectors @ stored[:, :-1].mT)

    def followed(self, stored: Array, F: Array) -> Array:
        """The quadratic form of the border, (B, h, h), when the levels follow by -F'."""
        C, E, D = self.blocks(stored)
        return C - F @ E.mT - (E - F * D) @ F.mT

    def eliminate(self, stored: Array) -> tuple[Array, Array, Array]:
        """F, the diagonal of D and the Schur complement; a level with D = 0 stays still."""
        _, E, D = self.blocks(stored)
        F = np.divide(E, D, out=np.zeros_like(E), where=D != 0)
        return F, D[:, 0], self.followed(stored, F)

    def diagonalise(self, matrix: Array) -> tuple[Array, Array]:
        F, D, schur = self.eliminate(self.store(matrix))
        values, V = np.linalg.eigh(schur)
        moves = self.join(-V.mT @ F, V.mT)
        squares = np.square(moves).sum(axis=2)
        vectors = np.zeros(matrix.shape)
        vectors[:, self.levels, self.levels] = 1
        vectors[:, :, self.border] = moves.mT / np.sqrt(squares)[:, None]
        return self.join(D, values / squares), vectors


class Spectrum:
    """A batch of symmetric matrices with unit diagonal, by their eigenvectors."""

    def __init__(self, matrix: Array) -> None:
        self.values, self.vectors = np.linalg.eigh(matrix)
        self.least = self.values.min(axis=1, initial=np.inf)

    def solve(self, right: Array) -> Array:
        return self.vectors @ (self.vectors.mT @ right / self.values[..., None])

    def root(self) -> Array:
        """A matrix whose product with its own transpose is the given one."""
        return self.vectors * np.sqrt(np.maximum(self.values, 0))[:, None]


class Elimination:
    """The same for arrow matrices; `least` is within a factor h + 1 of the eigenvalue."""

    def __init__(self, matrix: Array, arrow: Arrow) -> None:
        self.levels, self.border = arrow.levels, arrow.border
        self.F, self.D, schur = arrow.eliminate(arrow.store(matrix))
        self.schur = Spectrum(schur)
        self.least = np.minimum(self.D.min(axis=1), self.schur.least)

    def solve(self, right: Array) -> Array:
        own, solution = right[:, self.levels], np.empty(right.shape)
        shared = self.schur.solve(right[:, self.border] - self.F @ own)
        solution[:, self.border] = shared
        solution[:, self.levels] = own / self.D[..., None] - self.F.mT @ shared
        return solution

    def root(self) -> Array:
        size, sizes = len(self.levels) + len(self.border), np.sqrt(np.maximum(self.D, 0))
        root, border = np.zeros((len(self.D), size, size)), self.border[:, None]
        root[:, self.levels, self.levels] = sizes
        root[:, border, self.levels] = self.F * sizes[:, None]
        root[:, border, self.border] = self.schur.root()
        return root


WORTH_ELIMINATING = 64  # columns; fewer are decomposed as fast as their zeros are found


def factorise(matrix: Array) -> Spectrum | Elimination:
    """The cheapest factorisation of a batch of symmetric matrices with unit diagonal."""
    if matrix.shape[1] >= WORTH_ELIMINATING:
        filled = (matrix != 0).any(axis=0)
        np.fill_diagonal(filled, False)
        counts = filled.sum(axis=1)
        sparsest = counts <= np.median(counts)
        if not filled[sparsest].any(axis=0)[sparsest].any():
            return Elimination(matrix, Arrow(np.flatnonzero(sparsest), len(counts)))
    return Spectrum(matrix)
