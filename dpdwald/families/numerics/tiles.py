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


_WORTH_A_TILE = 8  # points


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
    for number in np.flatnonzero(np.bincount(owner, np.bincount(strip)) >= _WORTH_A_TILE):
        found = tile(int(corners[number].real), int(corners[number].imag))
        if found is not None:
            mine = owner == number
            fixed = found.reshape(12, -1).T @ basis[rows[mine]].T
            table[..., mine], absent[mine] = fixed.reshape(12, size, -1), False
    return _evaluate(table, strip, x - i - 0.5), absent[strip]


_BATCH = 1024  # points whose intermediate products fit in the cache


def _look_up_scattered(
    tile: Callable[[int, int], Array | None], x: Array, y: Array, row: Array, size: int
) -> tuple[Array, Array]:
    """As `_look_up`, for points that each have a y of their own."""
    y = y[row]
    i, j = np.floor(x).astype(int), np.floor(y).astype(int)
    owner = _strips(j - j.min(), i)[2]
    order = np.argsort(owner.astype(np.min_scalar_type(owner.max())), kind="stable")
    powers = np.polynomial.polynomial.polyvander((x - i - 0.5)[order], 11).T[::-1]
    basis = chebyshev.chebvander((2 * (y - j) - 1)[order], 11).T
    values, absent = np.zeros((size, len(x))), np.ones(len(x), bool)
    counts = np.bincount(owner)
    stops = np.cumsum(counts)
    for number in np.flatnonzero(counts >= _WORTH_A_TILE):
        start, stop = stops[number] - counts[number], stops[number]
        found = tile(int(i[order[start]]), int(j[order[start]]))
        if found is None:
            continue
        absent[start:stop] = False
        for first in range(start, stop, _BATCH):
            part = slice(first, min(first + _BATCH, stop))
            fixed = (found.reshape(12, -1).T @ basis[:, part]).reshape(12, size, -1)
            values[:, part] = np.einsum("pfn,pn->fn", fixed, powers[:, part])
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return values.take(back, axis=1, mode="clip"), absent[back]


def interpolate(
    function: Function, yardstick: Callable, size: int, x: Array, y: Array, a: float
) -> Array:
    """`function(x, y, a)`, which has `size` values, for x of shape (B, n).

    `y` is (B, 1) or (B, n). The result is (size, B, n), and NaN where x or y is NaN or
    beyond 700 in size.
    """
    shape, row = x.shape, np.arange(y.size).repeat(x.size // y.size)
    look_up = _look_up if y.shape[1] == 1 else _look_up_scattered
    valid = ((abs(x) < 700) & (abs(y) < 700)).ravel()
    x, y = x.ravel(), np.where(abs(y) < 700, y, 0).ravel()
    values, left = np.empty((size, len(x))), np.flatnonzero(valid)
    values[:, ~valid] = np.nan
    for width in (1, 0.5, 0.25):
        if len(left) >= _WORTH_A_TILE:
            tile = partial(_tile, function, yardstick, a, width)
            found, absent = look_up(tile, x[left] / width, y / width, row[left], size)
            if len(left) == len(x):
                values = found
            else:
                values[:, left] = found
            left = left[absent]
    for part in split(len(left), 128) if len(left) else []:
        values[:, left[part]] = function(x[left[part]], y[row[left[part]]], a)
    return values.reshape(size, *shape)
