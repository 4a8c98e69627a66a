# Generated from nbs/internals/models/density/identification.ipynb. Edit the notebook.
"""Parameters that cannot be told apart, that run to infinity, or that move the means."""

__all__ = [
    "SINGULAR",
    "SEPARATED",
    "INVOLVED",
    "MEAN_STEP",
    "MOVES_MEANS",
    "confounded",
    "separated",
    "redundant",
    "refuse_confounded",
    "mean_rank",
]

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ...base.checks import Array, listing
from ...core.objective import psi_and_omega
from ...core.protocol import BaseModel
from .expressions import LogDensity, compiled

SINGULAR = 1e-13  # an eigenvalue that is only rounding error, given a unit diagonal
SEPARATED = 1e-11  # looser, since the solver stops on its way to infinity
INVOLVED = 1e-4  # a parameter's least share in a null vector


def _in_null_space(information: Array, tolerance: float) -> Array:
    """Which parameters each of a batch of matrices cannot tell apart, (B, p)."""
    finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    matrix = np.where(finite, information, np.eye(information.shape[1]))
    scale = np.sqrt(abs(matrix.diagonal(axis1=1, axis2=2)) + np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(matrix / scale[:, None] / scale[:, :, None])
    return np.linalg.norm(vectors * (values < tolerance)[:, None], axis=2) > INVOLVED


@np.errstate(all="ignore")
def confounded(model: BaseModel, z: Array) -> Array:
    """Which parameters the information at each z cannot tell apart, (B, p)."""
    return _in_null_space(psi_and_omega(model, z, 0)[0], SINGULAR)


def _open_information(
    z: Array, doubt: Array, part: BaseModel, _: Any
) -> tuple[Array, Array]:
    """The information in rows whose counts are in doubt, and whether others exist."""
    rows, weights = part.at(z), part.weights(0)
    mass, _, outer, _ = rows.moments(1)
    undecided = (1 - mass > 2 * doubt[:, None]) * (1 if weights is None else weights > 0)
    matrix = rows.total_matrix([[undecided * entry for entry in row] for row in outer])
    return matrix, (undecided == 0).any(axis=1)


def separated(model: BaseModel, z: Array, variance: Array) -> Array:
    """Which parameters rest only on rows with less than this variance, (B, p)."""
    blocks = model.map_blocks(partial(_open_information, z, variance))
    matrix, decided = (np.sum(part, axis=0) for part in zip(*blocks, strict=True))
    return _in_null_space(matrix, SEPARATED) & (decided[:, None] > 0)


def _polynomials(part: Any, y: sp.Symbol, params: tuple) -> Iterator[sp.Expr]:
    def plain(term: sp.Basic) -> bool:
        free = isinstance(term, sp.Expr) and not term.has(y)
        return free and bool(term.is_polynomial(*params))

    if isinstance(part, sp.Add | sp.Mul):
        yield part.func(*filter(plain, part.args))
    for term in part.args:
        if not plain(term):
            yield from _polynomials(term, y, params)
        elif not isinstance(part, sp.Add | sp.Mul):
            yield term


@np.errstate(all="ignore")
def redundant(density: LogDensity, covariates: Array) -> Array:
    """Which parameters can move together and leave every polynomial part as it is."""
    params, p, rows = density.params, len(density.params), np.unique(covariates, axis=0)
    parts = dict.fromkeys(_polynomials(density.logpdf, density.y, params))
    slopes = [part.diff(s) for part in parts if part.has(*params) for s in params]
    theta = np.random.default_rng(0).uniform(1, 2, p)
    values = compiled((*params, *density.covariates), slopes)(*theta, *rows.T)
    table = np.array([value + np.zeros(len(rows)) for value in values])
    table = np.vstack([*table.reshape(-1, p, len(rows)).swapaxes(1, 2), np.zeros((p, p))])
    if not np.isfinite(table).all():
        return np.zeros(p, bool)
    for axis in (1, 0):
        table /= abs(table).max(axis=axis, keepdims=True) + np.finfo(float).tiny
    _, sizes, vectors = np.linalg.svd(table, full_matrices=False)
    return np.linalg.norm(vectors[sizes <= SINGULAR / 10 * sizes[0]], axis=0) > INVOLVED


def refuse_confounded(names: Sequence[str], marked: Array, doubt: str = "") -> None:
    if marked.any():
        raise ValueError(
            "These parameters are not identified: "
            f"{listing(np.array(names)[marked], 12)}. Different values give the same "
            "distribution in every row. Fix or remove one, or look for a covariate that is "
            f"constant, repeats another, or needs centring.{doubt}"
        )


MEAN_STEP = 1e-3  # balances the differences' own error against that of a table
MOVES_MEANS = 1e-4  # a hundred times either error


@np.errstate(all="ignore")
def mean_rank(model: BaseModel, z: Array) -> int:
    """The rank of the derivatives of the rows' means, at one z."""
    information = psi_and_omega(model, z[None], 0)[0]
    if not np.isfinite(information).all() or _in_null_space(information, SINGULAR).any():
        return len(z)  # such a fit has no covariance to refer to anything
    steps = MEAN_STEP * np.linalg.inv(np.linalg.cholesky(information[0]))

    def slopes(part: BaseModel, _: Any) -> Array:
        rows, weights = part.at(z[None]), part.weights()
        spread = rows.quantile(0.75) - rows.quantile(0.25) + model.discrete
        change = part.at(z + steps).mean() - part.at(z - steps).mean()
        return np.nan_to_num(change / spread) * (1 if weights is None else np.sqrt(weights))

    table = model.collect(slopes) / (2 * MEAN_STEP * np.sqrt(model.nobs))
    return int(np.linalg.matrix_rank(table, tol=MOVES_MEANS))
