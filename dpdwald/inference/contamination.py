# Generated from nbs/internals/inference/contamination.ipynb. Edit the notebook.
"""The arguments of an influence function, and the total pull that they describe."""

__all__ = ["contaminated_rows", "read_points", "total_pull"]

from functools import partial
from typing import Any

import numpy as np

from ..base.checks import Array, as_floats
from ..core.objective import in_batches, pulls
from ..core.protocol import BaseModel


def contaminated_rows(model: BaseModel, index: Any) -> BaseModel:
    """The model over the rows that `index` names, or over all of them."""
    if index is None:
        return model
    rows = np.atleast_1d(index)
    valid = rows.dtype.kind in "iu" and rows.ndim == 1 and len(set(rows)) == len(rows) > 0
    if not (valid and rows.min() >= 0 and rows.max() < model.nrows):
        raise ValueError(
            f"index must be a row number from 0 to {model.nrows - 1}, a list of different "
            f"ones, or None for all rows; got {index!r}."
        )
    return model.take(rows)


def read_points(
    t: Any, part: BaseModel, per_row: bool | None
) -> tuple[Array, tuple[int, ...]]:
    """Contamination points as (curve points, rows), and the shape of the curve."""
    t = as_floats(t, "t")
    if not (t.size and np.isfinite(t).all()):
        raise ValueError(f"t must be one or more finite contamination points; got {t}.")
    fits = t.shape[-1:] == (part.nrows,)
    if per_row and not fits:
        raise ValueError(
            f"With per_row=True the last axis of t must have length {part.nrows}."
        )
    if not (fits and part.nrows > 1 if per_row is None else per_row):
        t = t[..., None]
    points = np.broadcast_to(
        t.reshape(-1, t.shape[-1]), (t.size // t.shape[-1], part.nrows)
    )
    for point in points:
        part.check_support(point, "t")
    return points, t.shape[:-1]


def _block_pull(z: Array, tau: float, part: BaseModel, t: Array) -> Array:
    rows, weights = part.at(z.repeat(len(t), axis=0)), part.weights()
    return rows.total([D if weights is None else D * weights for D in pulls(rows, t, tau)])


def total_pull(part: BaseModel, z: Array, tau: float, points: Array) -> Array:
    """The sum of D over the rows of `part`, for each curve point; (curve points, p)."""
    pull = partial(_block_pull, z, tau)
    total = in_batches(part, lambda batch: part.add_up(pull, points[batch]), len(points))
    if not np.isfinite(total).all():
        raise ValueError("The influence overflows at some t. Use less extreme points.")
    return total
