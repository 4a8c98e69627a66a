# Generated from nbs/internals/inference/residuals.ipynb. Edit the notebook.
"""Quantile residuals, leverage, and the two together."""

__all__ = [
    "UNDERFLOW",
    "DEEPEST",
    "EXPLAINED",
    "RIDGE",
    "ALONE",
    "LARGEST",
    "NONLINEAR",
    "PROBE",
    "PROBES",
    "quantile_residuals",
    "information_roots",
    "whitener",
    "predictive_residuals",
]

from functools import partial

import numpy as np
from scipy import linalg, special

from ..base.blocks import split
from ..base.checks import Array
from ..core.protocol import BaseModel, Densities

UNDERFLOW = 1e-299  # the least tail area that keeps its digits
DEEPEST = 684  # half the squared normal score of that area


def quantile_residuals(z: Array, part: BaseModel, y: Array) -> Array:
    """The residuals of y[0], (B, n). Any y[1] is each count's position in its interval."""
    rows, position, y = part.at(z), y[1] if len(y) > 1 else 0.5, y[:1]
    below, above = rows.tails(y)
    if part.discrete:
        mass = np.exp(rows.log_density(y))
        below = rows.tails(y - 1)[0] + position * mass
        above = above + (1 - position) * mass
    tail = np.minimum(below, above)
    size = -special.ndtri(tail)
    if not (tail > UNDERFLOW).all():
        depth = np.clip(rows.log_peak() - rows.log_density(y), DEEPEST, 1e307)
        size = np.where(tail > UNDERFLOW, size, np.sqrt(2 * depth))
    return np.where(below < above, -size, size)


EXPLAINED = 1e-10  # the share of its information left to a redundant coordinate
RIDGE = 1e-12  # on a unit diagonal: just enough to outweigh rounding error


def information_roots(rows: Densities, a: float) -> Array:
    """G for each row, (n, q, p), by a Cholesky decomposition of its tilted information."""
    moments = rows.moments(a)
    q, roots = len(moments.score), []
    rest = [[moments.outer[i][j] for j in range(q)] for i in range(q)]
    for j in range(q):
        new = rest[j][j] > EXPLAINED * moments.outer[j][j]
        pivot = np.sqrt(np.where(new, rest[j][j], np.inf))
        column = [rest[i][j] / pivot for i in range(q)]
        rest = [[rest[i][m] - column[i] * column[m] for m in range(q)] for i in range(q)]
        roots.append(rows.per_row(column)[0])
    return np.stack(roots, axis=1)


def whitener(matrix: Array) -> Array:
    """W with W' matrix W = I, where a direction with no information gets a huge length."""
    scale = np.sqrt(np.fmax(matrix.diagonal(), 0)) + 1e-150  # NaN is no information
    unit = np.nan_to_num(matrix / scale / scale[:, None], posinf=0, neginf=0)
    np.fill_diagonal(unit, 1 + RIDGE * len(unit))
    try:
        lower = np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:  # a separated direction holds only rounding error
        values, vectors = np.linalg.eigh(np.clip(unit, -1, 1))
        return vectors / np.sqrt(np.maximum(values, RIDGE)) / scale[:, None]
    return linalg.solve_triangular(lower, np.diag(1 / scale), lower=True).T


ALONE = 0.9  # leverage above which a row all but decides its own fitted value
LARGEST = 1e150  # stands for an infinite residual, and can still be squared
NONLINEAR = 0.3  # leverage above which the slope is measured
PROBE = 2.0  # standard errors, about where a verdict on the row is decided
PROBES = 64  # rows measured together, at a cost of this number squared


def _predictive(z: Array, W: Array, inverse: Array, part: BaseModel, data: Array) -> Array:
    y, fitted = data[:1], data[1] > 0
    r, rows = quantile_residuals(z[None], part, y)[0], part.at(z[None])
    information = rows.moments(0).outer
    h = uncertain = rows.traces(information, inverse)[0]
    if part.discrete:  # a row that is all but certain has no leverage, however remote
        first = np.eye(len(information))[0]
        uncertain = np.fmax(h, rows.traces(np.outer(first, first).tolist(), inverse)[0])
    variance = np.where(fitted, np.where(h < ALONE, 1 - h, 1), 1 + h)
    probed = np.flatnonzero(~fitted & ~(uncertain < NONLINEAR))
    for piece in split(len(probed), PROBES) if len(probed) else []:
        which = probed[piece]
        moved, own = part.take(which), y[:, which]
        # The direction of the parameters that moves each row's predictor most cheaply.
        step = np.concatenate([W.T, -W.T]) / 100
        change = np.subtract(*np.split(moved.at(z + step).predictor(), 2)).T
        toward = change / np.linalg.norm(change, axis=1, keepdims=True) @ W.T
        ends = [
            quantile_residuals(z + s * toward, moved, own).diagonal()
            for s in (PROBE, -PROBE)
        ]
        gain = abs(r[which]) - np.fmin(*(np.sign(r[which]) * ends))
        variance[which] = 1 + np.nan_to_num(gain / PROBE) ** 2
    # A row that the model cannot describe, such as one with a negative mean, is wrong.
    both = np.array([r, r / np.sqrt(variance)])
    return np.nan_to_num(both, nan=LARGEST, posinf=LARGEST, neginf=-LARGEST)


def predictive_residuals(
    model: BaseModel, y: Array, z: Array, fitted: Array, W: Array
) -> Array:
    """The plain and the predictive residuals, (2, n), of a fit with covariance W W'."""
    return model.collect(partial(_predictive, z, W, W @ W.T), np.vstack([y, fitted]))
