# Generated from nbs/theory/leverage.ipynb. Edit the notebook.
"""Design weights from robust distances, for outliers in the covariates."""

__all__ = ["robust_weights"]

import numpy as np
from scipy import special

from .blocks import fingerprints, split, systematic_sample
from .checks import Array


def _shape(points: Array) -> tuple[Array, Array]:
    """The centre and the Cholesky factor of the covariance, for a batch of point sets."""
    centre = points.mean(axis=-2, keepdims=True)
    centred = points - centre
    covariance = centred.swapaxes(-1, -2) @ centred / points.shape[-2]
    ridge = 1e-10 * (1 + covariance) * np.eye(points.shape[-1])
    return centre, np.linalg.cholesky(covariance + ridge)


def _distances(points: Array, centre: Array, factor: Array) -> Array:
    return np.square((points - centre) @ np.linalg.inv(factor).swapaxes(-1, -2)).sum(
        axis=-1
    )


def _tightest_half(points: Array) -> tuple[Array, Array]:
    n, q = points.shape
    half, count = min(n, (n + q + 1) // 2), int(np.clip(4e6 / (n * q), 10, 300))
    first = np.random.default_rng(0).random((count, n)).argsort(axis=1)[:, : q + 1]
    inner = np.square(points).sum(axis=1).argsort()[None, :half]
    pairs = zip(_shape(points[first]), _shape(points[inner]), strict=True)
    centre, factor = (np.concatenate(pair) for pair in pairs)
    for keep in (count, 10, *[10] * 15, 1):
        nearest = np.argpartition(_distances(points, centre, factor), half - 1)[:, :half]
        centre, factor = _shape(points[nearest])
        best = np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1).argsort()[:keep]
        centre, factor = centre[best], factor[best]
    return centre[0], factor[0]


def _continuous(column: Array) -> bool:
    counts = np.unique(column, return_counts=True)[1]
    return len(counts) > 3 and counts.max() < len(column) / 2


def _representatives(X: Array, counts: Array | None) -> Array:
    """At most about 2,000 observations, in an order that ignores the order of the rows."""
    counts = np.ones(len(X)) if counts is None else counts
    chance = counts * min(1, 2000 / counts.sum())
    keys = np.concatenate([fingerprints([X[rows]]) for rows in split(len(X), 2**15)])
    sample = X[systematic_sample(keys, chance)]
    return sample[np.lexsort(sample.T)]


def robust_weights(X: Array, counts: Array | None = None) -> Array:
    """Design weights from robust distances over the continuous columns of X."""
    sample = _representatives(X, counts)
    columns = [j for j in range(X.shape[1]) if _continuous(sample[:, j])]
    if not columns:
        return np.ones(len(X))
    middle = np.median(sample[:, columns], axis=0)
    unit = np.median(abs(sample[:, columns] - middle), axis=0)
    points = (sample[:, columns] - middle) / unit
    median, cut, far = special.chdtri(len(columns), [0.5, 0.025, 0.001])

    squares = _distances(points, *_tightest_half(points))
    shape = _shape(points[squares <= far * np.median(squares) / median])
    blocks = (X[rows][:, columns] for rows in split(len(X), 2**15))
    squares = np.concatenate([_distances((x - middle) / unit, *shape) for x in blocks])
    cut *= max(1, np.median(_distances(points, *shape)) / median)
    return cut / np.maximum(squares, cut)
