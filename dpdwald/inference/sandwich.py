# Generated from nbs/internals/inference/sandwich.ipynb. Edit the notebook.
"""Empirical and clustered covariances."""

__all__ = ["empirical_root", "cluster_root"]

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..base.checks import Array
from ..base.linalg import cross_products
from ..core.objective import Objective, pulls
from ..core.protocol import BaseModel
from .asymptotics import sandwich_root


def _meat(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    rows, weights = part.at(z), part.weights(2)
    D = pulls(rows, y, tau)
    return rows.stored_total(
        [[a * b * (1 if weights is None else weights) for b in D] for a in D]
    )


def empirical_root(model: BaseModel, y: Array, z: Array, tau: float) -> Array:
    """The sandwich's F in working coordinates, for each response vector and its z."""
    objective, owner = Objective(model, y, tau), np.arange(len(z))
    with np.errstate(all="ignore"):
        meat = model.pattern.expand(objective.add_up(_meat, z, owner) / model.nobs)
        return sandwich_root(objective.sums(z, owner).hessian, meat)


def _by_cluster(codes: Array, table: Any) -> tuple[Array, Any]:
    present, position = np.unique(codes, return_inverse=True)
    members = np.ones(len(codes)), (position, np.arange(len(codes)))
    return present, sparse.csr_array(members) @ table


def _cluster_totals(
    z: Array, tau: float, part: BaseModel, data: Array
) -> tuple[Array, Any]:
    rows, weights = part.at(z), part.weights()
    D = [
        entry * (1 if weights is None else weights) for entry in pulls(rows, data[:1], tau)
    ]
    return _by_cluster(data[1], rows.row_table(D))


def cluster_root(
    model: BaseModel, y: Array, z: Array, tau: float, codes: Array, G: int
) -> Array:
    """The clustered F in working coordinates, for one response vector."""
    pieces = model.map_blocks(partial(_cluster_totals, z, tau), np.vstack([y, codes]))
    present, tables = zip(*pieces, strict=True)
    stack: Any = sparse.vstack if sparse.issparse(tables[0]) else np.vstack
    _, totals = _by_cluster(np.concatenate(present), stack(tables))
    n = model.nobs
    meat = cross_products(totals) / n * G / (G - 1) * (n - 1) / (n - model.ncoef)
    with np.errstate(all="ignore"):
        bread = Objective(model, y, tau).sums(z, np.zeros(1, int)).hessian
        return sandwich_root(bread, meat[None])
