# Generated from nbs/internals/base/distances.ipynb. Edit the notebook.
"""How far a row's covariates lie from the bulk, measured so that outliers cannot hide."""

__all__ = [
    "RIDGE",
    "FINALISTS",
    "FEW_VALUES",
    "SAMPLE",
    "BLOCK",
    "EDGE",
    "MOSTLY_ZERO",
    "FLAT",
    "STARTS",
    "STEPS",
    "MCD_ROWS",
    "MAD",
    "mean_and_factor",
    "whitened",
    "squared_distances",
    "tightest_half",
    "continuous",
    "representatives",
    "median_and_mad",
    "Remoteness",
    "standardised",
    "remoteness",
]

from typing import NamedTuple

import numpy as np
from scipy import special

from .blocks import fingerprints, parallel_map, split, systematic_sample
from .checks import Array

RIDGE = 1e-10  # keeps the covariance of points on a plane invertible
FINALISTS = 10  # the starts that are pursued after their first step


def mean_and_factor(points: Array) -> tuple[Array, Array]:
    """The centre and the Cholesky factor of the covariance, for a batch of point sets."""
    centre = points.mean(axis=-2, keepdims=True)
    centred = points - centre
    covariance = centred.swapaxes(-1, -2) @ centred / points.shape[-2]
    ridge = RIDGE * (1 + covariance) * np.eye(points.shape[-1])
    return centre, np.linalg.cholesky(covariance + ridge)


def whitened(points: Array, centre: Array, factor: Array) -> Array:
    return (points - centre) @ np.linalg.inv(factor).swapaxes(-1, -2)


def squared_distances(points: Array, centre: Array, factor: Array) -> Array:
    return np.square(whitened(points, centre, factor)).sum(axis=-1)


def tightest_half(points: Array, starts: int, steps: int) -> tuple[Array, Array]:
    """The MCD of points centred at their medians, from the inner half and random starts."""
    n, q = points.shape
    half = min(n, (n + q + 1) // 2)
    inner = np.square(points).sum(axis=1).argsort()[None, :half]
    centre, factor = mean_and_factor(points[inner])
    first = np.random.default_rng(0).random((starts, n)).argsort(axis=1)[:, : q + 1]
    pairs = zip(mean_and_factor(points[first]), (centre, factor), strict=True)
    centre, factor = (np.concatenate(pair) for pair in pairs)
    for keep in [starts, *[FINALISTS] * steps, 1]:
        distances = squared_distances(points, centre, factor)
        centre, factor = mean_and_factor(
            points[np.argpartition(distances, half - 1)[:, :half]]
        )
        best = np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1).argsort()[:keep]
        centre, factor = centre[best], factor[best]
    return centre[0], factor[0]


FEW_VALUES = 3  # as in an indicator, or a contrast of -1, 0 and 1
SAMPLE = 2000  # rows, which fix a covariance to a few per cent
BLOCK = 2**15


def continuous(X: Array) -> Array:
    """Which columns are continuous."""
    ordered, half = np.sort(X, axis=0), (len(X) + 1) // 2
    varied = np.count_nonzero(np.diff(ordered, axis=0), axis=0) >= FEW_VALUES
    return varied & (ordered[half - 1 :] != ordered[: len(X) - half + 1]).all(axis=0)


def representatives(X: Array, counts: Array | None) -> Array:
    """A sample of the observations, in an order that ignores the order of the rows."""
    counts = np.ones(len(X)) if counts is None else counts
    chance = counts * min(1, SAMPLE / counts.sum())
    keys = parallel_map(lambda rows: fingerprints([X[rows]]), split(len(X), BLOCK))
    sample = X[systematic_sample(np.concatenate(keys), chance)]
    return sample[np.lexsort(sample.T)]


def median_and_mad(X: Array) -> tuple[Array, Array]:
    # A sort is quicker than np.median on few rows.
    centre = [(len(X) - 1) // 2, len(X) // 2]
    middle = np.sort(X, axis=0)[centre].sum(axis=0) / 2
    return middle, np.sort(abs(X - middle), axis=0)[centre].sum(axis=0) / 2


EDGE = 0.025  # the share of normal rows outside the bulk
MOSTLY_ZERO = 0.2  # a column with this share of zeros is not part of one elliptical cloud
FLAT = 1e-3  # a spread, in robust standard deviations, that puts the half on a plane
STARTS, STEPS, MCD_ROWS = 50, 5, 80  # rows for each column; a rough MCD will do
MAD = 0.6745  # of a standard normal


class Remoteness(NamedTuple):
    """Where each row's covariates lie."""

    ratio: Array  # (n,); above 1 outside the bulk
    directions: Array  # (rows outside the bulk, q), unit vectors from its centre


def _scales(sample: Array) -> tuple[Array, Array, Array, Array]:
    """The columns to measure, their centres and spreads, and which are often zero."""
    sparse = (sample == 0).mean(axis=0) > MOSTLY_ZERO
    usable = ~sparse & continuous(sample)
    middle, unit = np.zeros((2, sample.shape[1]))
    middle[usable], unit[usable] = median_and_mad(sample[:, usable])
    for j in np.flatnonzero(sparse & (~np.isin(sample, (-1, 0, 1))).any(axis=0)):
        present = sample[sample[:, j] != 0, j]
        if continuous(present[:, None])[0]:
            middle[j], unit[j] = median_and_mad(present)
    columns = np.flatnonzero(unit)
    return columns, middle[columns], unit[columns] / MAD, sparse[columns]


def standardised(X: Array) -> tuple[Array, Array]:
    """The continuous columns in robust standard deviations, and the others as they are."""
    columns, middle, unit, sparse = _scales(X)
    points = np.where(sparse & (X[:, columns] == 0), 0, (X[:, columns] - middle) / unit)
    return points, np.delete(X, columns, axis=1)


def _bulk(points: Array, joint: Array) -> tuple[Array, Array, Array]:
    """The columns that can be measured jointly, and the centre and factor of their bulk."""
    while 1 < len(joint) < len(points) / 4:  # with fewer rows the MCD is mostly noise
        cloud, (median, edge) = points[:, joint], special.chdtri(len(joint), [0.5, EDGE])
        few = cloud[:: 1 + len(cloud) // (MCD_ROWS * len(joint))]
        centre, factor = tightest_half(few, STARTS, STEPS)
        if (flat := factor.diagonal() < FLAT).any():
            joint = joint[~flat]
            continue
        # Refit on all of the bulk, which is less noisy, and give distances their median.
        squares = squared_distances(cloud, centre, factor)
        centre, factor = mean_and_factor(
            cloud[squares <= edge * np.median(squares) / median]
        )
        squares = squared_distances(cloud, centre, factor)
        return joint, centre, factor * np.sqrt(np.median(squares) / median)
    return joint[:0], np.zeros(0), np.eye(0)


def remoteness(X: Array, counts: Array | None) -> Remoteness | None:
    """The remoteness of each row; None if no column is continuous."""
    if not X.shape[1]:
        return None
    sample = representatives(X, counts)
    columns, middle, unit, sparse = _scales(sample)
    if not len(columns):
        return None
    points = (sample[:, columns] - middle) / unit
    joint, centre, factor = _bulk(points, np.flatnonzero(~sparse))
    edges = special.chdtri([max(len(joint), 1), 1], [EDGE, EDGE / len(columns)])

    def measure(rows: slice) -> tuple[Array, Array]:
        block = X[rows].T[columns].T  # stored by columns, which makes row totals quick
        points = (block - middle) / unit
        points[:, sparse] *= block[:, sparse] != 0
        alone = np.square(points).max(axis=1)
        points[:, joint] = white = whitened(points[:, joint], centre, factor)
        ratio = np.maximum(np.einsum("ij,ij->i", white, white) / edges[0], alone / edges[1])
        outside = points[ratio > 1]
        return ratio, outside / np.linalg.norm(outside, axis=1, keepdims=True)

    blocks = parallel_map(measure, split(len(X), BLOCK))
    return Remoteness(*map(np.concatenate, zip(*blocks, strict=True)))
