# Generated from nbs/internals/solver/plateau.ipynb. Edit the notebook.
"""An estimate that has run to infinity can pass every local test of convergence."""

__all__ = ["plateau"]

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective
from . import thresholds as th


def _candidates(
    position: Array, gradient: Array, values: Array, vectors: Array, axes: Array
) -> Array:
    """Unit vectors, one in each row, along which H might be level."""
    is_soft = abs(values) < th.SOFT
    soft = vectors.T[is_soft]
    rays = [soft, np.eye(len(position))[axes & (abs(position) < th.WEAK_AXIS)]]
    if len(soft) > 1:
        newton = soft @ gradient / np.maximum(abs(values[is_soft]), th.RIDGE)
        rays.append(np.array([soft @ position, newton]) @ soft)
    stacked = np.concatenate(rays)
    lengths = np.linalg.norm(stacked, axis=1)
    return stacked[lengths > 0] / lengths[lengths > 0, None]


def _curvature(rays: Array, hessian: Array) -> Array:
    return abs((rays @ hessian * rays).sum(axis=1))


def _probe(
    objective: Objective, z: Array, moves: Array, mass: float
) -> tuple[Array, Array]:
    """Along which moves H stays level, and each move cut back to a finite H."""
    base = objective.value(z[None], np.zeros(1, int))[0]
    floor, ceiling = base + (mass + abs(base)) * np.array([-th.MAX_FALL, th.MAX_RISE])
    level, reach = np.ones(len(moves), bool), np.zeros(len(moves))
    for share in 0.1 ** np.arange(th.RUNGS):
        if not level.any():
            break
        live = np.flatnonzero(level)
        value = objective.value(z + share * moves[live], np.zeros(len(live), int))
        finite = np.isfinite(value)
        level[live] = ~finite | ((floor <= value) & (value <= ceiling))
        reach[live] = np.maximum(reach[live], share * finite)
    return level & (reach > 0), reach[:, None] * moves


def _involved(basis: Array, rays: Array) -> Array:
    """Which parameters each ray changes, (rays, p)."""
    return abs(rays @ basis.T) > th.INVOLVED * np.linalg.norm(basis, axis=1)


def plateau(
    objective: Objective, z: Array, doubtful: Array, known: Array | None = None
) -> Array:
    """Which parameters, besides those `known`, have no finite estimate at one z."""
    model, owner = objective.model, np.zeros(1, int)
    here = objective.sums(z[None], owner)
    if not np.isfinite(here.value[0]):
        return np.zeros(len(z), bool)
    mass, rounding = here.mass[0], th.RIDGE * here.psi[0].diagonal()
    diagonal = np.maximum(abs(here.hessian[0].diagonal()), rounding)
    scale = 1 / np.sqrt(diagonal / mass + th.TINY)
    hessian = here.hessian[0] / mass * scale * scale[:, None]
    (values,), (vectors,) = model.pattern.diagonalise(hessian[None])
    rays = _candidates(
        z / scale, here.gradient[0] / mass * scale, values, vectors, doubtful
    )
    basis = model.chart.basis * scale
    if known is not None and known.any():  # each ray costs several passes over the rows
        rays = rays[(_involved(basis, rays) & ~known).any(axis=1)]
    rays = np.concatenate([rays, -rays])

    # Go as far as would raise a quadratic H by its own size, but no further than z
    # has come: a longer ray would leave a ridge that is slightly curved.
    curvature = _curvature(rays, hessian)
    length = np.minimum(1 / np.sqrt(curvature), 1 + np.linalg.norm(z / scale))
    lost, moves = _probe(objective, z, length[:, None] * rays * scale, mass)
    if lost.any():
        there = objective.sums((z + moves[lost].mean(axis=0))[None], owner).hessian[0]
        remaining = _curvature(rays, there / mass * scale * scale[:, None])
        lost |= remaining < np.maximum(th.VANISHED * curvature, th.RIDGE)

    # A parameter that has run into a simpler model has an estimate, namely 0.
    return _involved(basis, rays[lost]).any(axis=0) & ~model.vanished(z[None])[0]
