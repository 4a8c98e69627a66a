# Generated from nbs/internals/families/numerics/tiles.ipynb. Edit the notebook.
"""Interpolation that is built where it is needed, and checks itself."""

__all__ = ["Function", "interpolate"]

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from ...base.blocks import split
from ...base.checks import Array
from .lattice import horner

Function = Callable[[Array, Array, float], Array]

_NODES = chebyshev.chebpts1(12)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 11))
_TO_POWERS = np.linalg.inv(np.vander(_NODES / 2))


@lru_cache(maxsize=4096)
def _tile(
    function: Function, yardstick: Callable, a: float, width: float, i: int, j: int
) -> Array | None:
    """Coefficients as (Chebyshev degree in y, power of x, function), if accurate."""
    x, y = (width * (corner + 0.5 + _NODES / 2) for corner in (i, j))
    values = function(x, y[:, None], a)
    in_y = _TO_CHEBYSHEV @ values
    last = abs(in_y[:, -1]).max(axis=1) + abs(values @ _TO_CHEBYSHEV[-1]).max(axis=1)
    if not (last <= 1e-7 * yardstick(values).min(axis=(1, 2))).all():
        return None
    return (in_y @ _TO_POWERS.T).transpose(1, 2, 0).copy()


def _strips(row: Array, i: Array) -> tuple[Array, Array, Array]:
    """The row and column of each distinct strip, and the strip of each point."""
    low, span = i.min(), np.ptp(i) + 1
    code = row * span + (i - low)
    used = np.bincount(code) > 0
    rows, columns = np.divmod(np.flatnonzero(used), span)
    return rows, columns + low, (np.cumsum(used) - 1)[code]


def _evaluate(table: Array, strip: Array, position: Array) -> Array:
    counts = np.bincount(strip)
    if len(counts) > min(len(strip) / 200, 255):
        return horner(table, strip, position)
    order = np.argsort(strip.astype(np.uint8), kind="stable")
    powers = np.polynomial.polynomial.polyvander(position[order], 11).T
    pieces = np.split(powers, np.cumsum(counts)[:-1], axis=1)
    values = [table[::-1, :, s].T.copy() @ piece for s, piece in enumerate(pieces)]
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return np.hstack(values).take(back, axis=1, mode="clip")


def _look_up(
    tile: Callable[[int, int], Array | None], x: Array, y: Array, row: Array, size: int
) -> tuple[Array, Array]:
    """Values at (x, y[row]) in units of a tile, and which points have none."""
    i, j = np.floor(x).astype(int), np.floor(y).astype(int)
    rows, columns, strip = _strips(row, i)
    corners, owner = np.unique(columns + 1j * j[rows], return_inverse=True)
    basis = np.cos(np.arccos(2 * (y - j) - 1)[:, None] * np.arange(12))
    table, absent = np.zeros((12, size, len(rows))), np.ones(len(rows), bool)
    for number in np.flatnonzero(np.bincount(owner, np.bincount(strip)) >= 8):
        found = tile(int(corners[number].real), int(corners[number].imag))
        if found is not None:
            mine = owner == number
            fixed = found.reshape(12, -1).T @ basis[rows[mine]].T
            table[..., mine], absent[mine] = fixed.reshape(12, size, -1), False
    return _evaluate(table, strip, x - i - 0.5), absent[strip]


def interpolate(
    function: Function, yardstick: Callable, size: int, x: Array, y: Array, a: float
) -> Array:
    """`function(x, y, a)`, which has `size` values, for x of shape (B, n) and y of (B,).

    The result is (size, B, n), and NaN where x or y is NaN or beyond 700 in size.
    """
    shape, row = x.shape, np.arange(len(x)).repeat(x.shape[1])
    valid = ((abs(x) < 700) & (abs(y) < 700)[:, None]).ravel()
    x, y = x.ravel(), np.where(abs(y) < 700, y, 0)
    values, left = np.empty((size, len(x))), np.flatnonzero(valid)
    values[:, ~valid] = np.nan
    for width in (1, 0.5, 0.25):
        if len(left) >= 8:
            tile = partial(_tile, function, yardstick, a, width)
            found, absent = _look_up(tile, x[left] / width, y / width, row[left], size)
            if len(left) == len(x):
                values = found
            else:
                values[:, left] = found
            left = left[absent]
    for part in split(len(left), 128) if len(left) else []:
        values[:, left[part]] = function(x[left[part]], y[row[left[part]]], a)
    return values.reshape(size, *shape)
