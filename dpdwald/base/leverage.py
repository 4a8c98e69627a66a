# Generated from nbs/internals/base/leverage.ipynb. Edit the notebook.
"""The weights of `design_weights="robust"`, from robust distances."""

__all__ = ["START_CELLS", "STARTS", "STEPS", "REMOTE", "robust_weights"]

import numpy as np
from scipy import special

from dpdwald.base.distances import (
    BLOCK,
    EDGE,
    continuous,
    mean_and_factor,
    median_and_mad,
    representatives,
    squared_distances,
    tightest_half,
)

from .blocks import split
from .checks import Array

START_CELLS, STARTS = 4e6, (10, 300)  # bound the work on the MCD's random starts
STEPS = 16  # enough for the best starts to settle
REMOTE = 0.001  # rows beyond this tail area are left out when the covariance is refitted


def robust_weights(X: Array, counts: Array | None = None) -> Array:
    """Design weights from robust distances over the continuous columns of X."""
    sample = representatives(X, counts)
    columns = np.flatnonzero(continuous(sample))
    if not len(columns):
        return np.ones(len(X))
    middle, unit = median_and_mad(sample[:, columns])
    points = (sample[:, columns] - middle) / unit
    median, cut, far = special.chdtri(len(columns), [0.5, EDGE, REMOTE])
    starts = int(np.clip(START_CELLS / points.size, *STARTS))
    squares = squared_distances(points, *tightest_half(points, starts, STEPS))
    shape = mean_and_factor(points[squares <= far * np.median(squares) / median])
    blocks = (X[rows][:, columns] for rows in split(len(X), BLOCK))
    squares = np.concatenate(
        [squared_distances((x - middle) / unit, *shape) for x in blocks]
    )
    cut *= max(1, np.median(squared_distances(points, *shape)) / median)
    return cut / np.maximum(squares, cut)
