# Generated from nbs/internals/models/density/tables.ipynb. Edit the notebook.
"""A few dozen integrals in place of a hundred thousand."""

__all__ = [
    "TOLERANCE",
    "LEAST_SCALE",
    "MAX_DIMENSIONS",
    "ROWS_PER_NODE",
    "Cell",
    "tabulate",
]

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from sympy.logic.boolalg import Boolean

from ...base.blocks import CELLS, split
from ...base.checks import Array
from .axes import NODES, ORDER, TO_LEGENDRE
from .batch import Batch, Quantity
from .expressions import LogDensity, compiled, stabilise, zero_safe

TOLERANCE = 1e-9  # a hundred times the quadrature's own noise
LEAST_SCALE = 0.01  # of a cell's median, since a score such as x u vanishes at x = 0
MAX_DIMENSIONS = 2  # with three, a row's 8,000 terms cost as much as its integral


class Cell:
    """A box around some of the points, which are (argument, row)."""

    def __init__(self, points: Array, rows: Array) -> None:
        self.rows, self.points = rows, points.take(rows, axis=1)
        self.low, self.high = self.points.min(axis=1), self.points.max(axis=1)
        self.axes = np.flatnonzero(self.low < self.high)
        self.size = ORDER ** len(self.axes)

    def nodes(self) -> Array:
        nodes = np.repeat(self.low[:, None], self.size, axis=1)
        grids = np.meshgrid(*[(1 + NODES) / 2] * len(self.axes), indexing="ij")
        for j, share in zip(self.axes, grids, strict=True):
            nodes[j] = (1 - share.ravel()) * self.low[j] + share.ravel() * self.high[j]
        return nodes

    def coefficients(self, values: Array) -> Array:
        """The Legendre series through values (function, node): (function, *degrees)."""
        series = values.reshape(len(values), *[ORDER] * len(self.axes))
        for _ in self.axes:
            series = np.tensordot(series, TO_LEGENDRE, (1, 1))
        return series

    def errors(self, series: Array, scales: Array) -> Array:
        """The relative error along each of the axes; NaN if any value is."""
        ranked = np.sort(scales, axis=1) + np.finfo(float).tiny
        smallest = np.maximum(ranked[:, 0], LEAST_SCALE * ranked[:, self.size // 2])
        last = (abs(series.take([-2, -1], 1 + k)) for k in range(len(self.axes)))
        return np.array(
            [(c.reshape(len(c), -1).sum(axis=1) / smallest).max() for c in last]
        )

    def evaluate(self, series: Array) -> Array:
        """The polynomials at the cell's points, (function, row)."""
        values = np.empty((len(series), len(self.rows)))
        for part in split(len(self.rows), 4 * CELLS // self.size):
            basis = np.ones((1, part.stop - part.start))
            for j in self.axes:
                x = (self.points[j, part] - self.low[j]) / (self.high[j] - self.low[j])
                terms = legendre.legvander(2 * x - 1, ORDER - 1).T
                basis = (basis[:, None] * terms).reshape(-1, len(x))
            values[:, part] = series.reshape(len(series), -1) @ basis
        return values

    def halves(self, errors: Array) -> list[Array]:
        """The rows on each side of the middle, along the axis with the largest error."""
        known = np.isfinite(errors).all()
        j = self.axes[np.argmax(errors if known else (self.high - self.low)[self.axes])]
        below = self.points[j] - self.low[j] < self.high[j] - self.points[j]
        return [self.rows[below], self.rows[~below]]


def _free_parts(part: Any, y: sp.Symbol) -> Iterator[Any]:
    if isinstance(part, sp.Expr | Boolean) and not part.has(y):
        yield part
    elif isinstance(part, sp.Add | sp.Mul):
        yield part.func(*(term for term in part.args if not term.has(y)))
        for term in part.args:
            yield from _free_parts(term, y) if term.has(y) else ()
    else:
        for term in part.args:
            yield from _free_parts(term, y)


@lru_cache(maxsize=64)
def _parts_function(density: LogDensity) -> Any:
    value = zero_safe(stabilise(density.logpdf), density.y, density.covariates)
    parts = dict.fromkeys(_free_parts(sp.Tuple(value, *density.support), density.y))
    symbols = *density.params, *density.covariates
    return compiled(symbols, [symbols[0], *(part for part in parts if part.free_symbols)])


def _logged(density: LogDensity, points: Array, function: Callable = np.log) -> Array:
    """The points with a function applied to their positive parameters."""
    points, positive = points.copy(), np.flatnonzero(density.positive)
    points[positive] = function(points[positive])
    return points


def _parts(density: LogDensity, points: Array) -> Array:
    return np.array(_parts_function(density)(*points), float)


def _interpolate(density: LogDensity, cell: Cell, found: Quantity, parts: Array) -> Any:
    """The values in a cell's rows, or None if they are not accurate; and its errors."""
    sizes = abs(parts).max(axis=1, keepdims=True)
    series = cell.coefficients(np.vstack([parts, found.values]))
    errors = cell.errors(series, np.vstack([sizes + 0 * parts, found.scales]))
    if (errors <= TOLERANCE).all():
        rebuilt, values = np.split(cell.evaluate(series), [len(parts)])
        actual = _parts(density, _logged(density, cell.points, np.exp))
        if (abs(rebuilt - actual) <= TOLERANCE * sizes).all():
            return values, errors
    return None, errors


ROWS_PER_NODE = 2  # so that a table which fails throughout at most doubles the work


def _first_groups(density: LogDensity, points: Array, n: int) -> list[Array]:
    rows = np.flatnonzero(np.isfinite(points).all(axis=0))
    keys = (rows // n)[None]
    if density.discrete and sp.Tuple(*density.support).free_symbols:
        ends = density.ends(list(points[len(density.params) :, rows]), len(rows))
        order = np.lexsort(keys := np.vstack([ends, keys]))
        rows, keys = rows[order], keys[:, order]
    return np.split(rows, 1 + np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)))


def tabulate(
    quantity: Callable[[Batch], Quantity], density: LogDensity, points: Array, n: int
) -> Array | None:
    """A quantity at points (argument, B * n), with NaN where no table serves; or None."""
    points = _logged(density, points)
    groups, values = _first_groups(density, points, n), None
    while True:
        cells = [
            Cell(points, rows) for rows in groups if len(rows) >= ROWS_PER_NODE * ORDER
        ]
        cells = [
            cell
            for cell in cells
            if len(cell.axes) <= MAX_DIMENSIONS
            and len(cell.rows) >= ROWS_PER_NODE * cell.size
        ]
        if not cells:
            return values
        nodes = _logged(density, np.hstack([cell.nodes() for cell in cells]), np.exp)
        found, parts = quantity(Batch(density, nodes)), _parts(density, nodes)
        if values is None:
            values = np.full((len(found.values), points.shape[1]), np.nan)
        groups, stop = [], 0
        for cell in cells:
            mine = slice(stop, stop := stop + cell.size)
            own = Quantity(found.values[:, mine], found.scales[:, mine])
            if not np.isfinite(own.values[0]).any():
                continue
            inside, errors = _interpolate(density, cell, own, parts[:, mine])
            if inside is not None:
                values[:, cell.rows] = inside
            elif len(cell.axes):
                groups += cell.halves(errors)
