# Generated from nbs/theory/sandwich.ipynb. Edit the notebook.
"""Empirical and clustered covariances."""

__all__ = ["empirical_root", "cluster_root"]

from functools import partial

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective, pulls
from ..core.protocol import BaseModel
from .asymptotics import sandwich_root


def _meat(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    rows, weights = part.at(z), part.weights(2)
    D = pulls(rows, y, tau)
    return rows.total_matrix(
        [[a * b * (1 if weights is None else weights) for b in D] for a in D]
    )


def empirical_root(model: BaseModel, y: Array, z: Array, tau: float) -> Array:
    """The sandwich's F in working coordinates, for each response vector and its z."""
    objective, owner = Objective(model, y, tau), np.arange(len(z))
    with np.errstate(all="ignore"):
        meat = objective.add_up(_meat, z, owner) / model.nobs
        return sandwich_root(objective.sums(z, owner).hessian, meat)


def _by_cluster(codes: Array, rows: Array) -> tuple[Array, Array]:
    present, position = np.unique(codes, return_inverse=True)
    return present, np.column_stack([np.bincount(position, column) for column in rows.T])


def _cluster_totals(
    z: Array, tau: float, part: BaseModel, data: Array
) -> tuple[Array, Array]:
    rows, weights = part.at(z), part.weights()
    D = rows.per_row(pulls(rows, data[:1], tau))[0]
    return _by_cluster(data[1], D if weights is None else D * weights[:, None])


def cluster_root(
    model: BaseModel, y: Array, z: Array, tau: float, codes: Array, G: int
) -> Array:
    """The clustered F in working coordinates, for one response vector."""
    pieces = model.map_blocks(partial(_cluster_totals, z, tau), np.vstack([y, codes]))
    _, totals = _by_cluster(*(np.concatenate(part) for part in zip(*pieces, strict=True)))
    n = model.nobs
    meat = totals.T @ totals / n * G / (G - 1) * (n - 1) / (n - model.ncoef)
    with np.errstate(all="ignore"):
        bread = Objective(model, y, tau).sums(z, np.zeros(1, int)).hessian
        return sandwich_root(bread, meat[None])
