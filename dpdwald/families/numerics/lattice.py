# Generated from nbs/internals/families/numerics/lattice.ipynb. Edit the notebook.
"""Tilted sums whose cost does not grow with the size of the counts."""

__all__ = ["log_saturated", "log_poisson", "tilted_sums", "horner", "Grid"]

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.blocks import split
from ...base.checks import Array
from .stirling import remainder


def _stirling(y: Array) -> Array:
    return -(np.log(2 * np.pi) + np.log(y)) / 2 - remainder(y)


_SATURATED = np.append(0, _stirling(np.arange(1.0, 4096)))


def log_saturated(y: Array) -> Array:
    """The Poisson log-probability of y when the mean is y, which need not be whole."""
    index = np.fmin(y, len(_SATURATED) - 1).astype(np.intp)
    values, absent = np.asarray(_SATURATED.take(index, mode="clip")), index != y
    if absent.any():
        values[absent] = _stirling(np.asarray(y)[absent])
    return values


def log_poisson(y: Array, mu: Array) -> Array:
    """The Poisson log-probability, accurate for counts of any size."""
    at_least_one = np.maximum(y, 1)
    d = np.log(np.maximum(mu / at_least_one, 1e-300))
    return (log_saturated(y) - (y == 0)) - (at_least_one * np.expm1(d) - y * d)


def tilted_sums(
    log_pmf: Callable[[Array, slice], Array],
    mean: Array,
    variance: Array,
    top: Array,
    a: float,
) -> Array:
    """Sum (y - mean)**j f(y)**(1 + a) over 0..top, for j = 0, 1, 2; shape (3, len(mean)).

    `log_pmf(y, part)` takes a column of counts for each distribution in the slice `part`.
    """
    spread = np.sqrt(variance / (1 + a))
    stride = np.maximum(1, np.floor(spread / 2.5))
    reach = 9 * spread + 4 + 12 * np.minimum(1, variance) ** 0.25
    first = np.floor(np.maximum(mean - reach, 0))
    terms = np.nan_to_num((np.minimum(mean + reach, top) - first) / stride) + 1
    sums = np.empty((3, len(mean)))
    for part in split(len(mean), 256):
        y = first[part] + stride[part] * np.arange(int(terms[part].max(initial=1)))[:, None]
        allowed = y <= top[part]
        y = np.where(allowed, y, 0)
        term = np.exp((1 + a) * log_pmf(y, part)) * allowed * stride[part]
        centred = y - mean[part]
        sums[:, part] = term.sum(0), (term * centred).sum(0), (term * centred**2).sum(0)
    return sums


def horner(table: Array, piece: Array, position: Array) -> Array:
    """Evaluate a table of (power, function, piece), highest power first."""
    value = table[0].take(piece, axis=1, mode="clip")
    for coefficients in table[1:]:
        value *= position
        value += coefficients.take(piece, axis=1, mode="clip")
    return value


@dataclass(frozen=True)
class Grid:
    """Equal pieces of an interval, each carrying polynomials of one degree."""

    low: float
    high: float
    width: float
    degree: int

    @property
    def pieces(self) -> int:
        return round((self.high - self.low) / self.width)

    def fit(self, function: Callable[[Array], Array]) -> Array:
        """Interpolate several functions; the table is (power, function, piece)."""
        nodes = np.polynomial.chebyshev.chebpts1(self.degree + 1) / 2
        x = self.low + self.width * (np.arange(self.pieces)[:, None] + 0.5 + nodes)
        values = function(x.ravel()).reshape(-1, self.degree + 1)
        table = np.linalg.solve(np.vander(nodes), values.T)
        return np.ascontiguousarray(table.reshape(self.degree + 1, -1, self.pieces))

    def evaluate(self, table: Array, x: Array, which: Array | None = None) -> Array:
        """Evaluate at x within the grid; `which` picks among tables joined end to end."""
        position = (x - self.low) / self.width
        piece = position.astype(np.intp)
        position -= piece + 0.5
        if which is not None:
            piece += which * self.pieces
        return horner(table, piece, position)
