# Generated from nbs/internals/inference/conditioning.ipynb. Edit the notebook.
"""Solves and square roots that keep their accuracy when the parameters differ in scale."""

__all__ = [
    "SINGULAR",
    "ILL_CONDITIONED",
    "solve_positive",
    "square_root",
    "well_conditioned",
]

import numpy as np

from ..base.arrow import Elimination, Spectrum, factorise
from ..base.checks import Array
from ..base.errors import UndefinedError
from ..core.objective import psi_and_omega
from ..core.protocol import BaseModel

SINGULAR = 1e-14  # an eigenvalue of a matrix with unit diagonal that is rounding error
ILL_CONDITIONED = 1e-6  # below this, an inverse would keep fewer than ten digits


def _scaled(matrix: Array) -> tuple[Array, Spectrum | Elimination]:
    """Scales s, NaN for a matrix that is not finite, and the factors of matrix / s s'."""
    finite = np.isfinite(matrix.sum(axis=(1, 2)))[:, None]
    scale = np.sqrt(abs(matrix.diagonal(axis1=1, axis2=2))) + 1e-300
    unit = matrix / scale[:, None] / scale[:, :, None]
    unit[~np.isfinite(unit)] = 0
    return np.where(finite, scale, np.nan)[:, :, None], factorise(unit)


def solve_positive(matrix: Array, right: Array) -> Array:
    """Solve a batch of positive definite systems; NaN where one is singular."""
    scale, factors = _scaled(matrix)
    scale[~(factors.least > SINGULAR)] = np.nan
    return factors.solve(right / scale) / scale


def square_root(matrix: Array) -> Array:
    """R with R R' = matrix, for a batch."""
    scale, factors = _scaled(matrix)
    return scale * factors.root()


def _least_eigenvalue(matrix: Array) -> float:
    scale, factors = _scaled(matrix)
    return factors.least[0] if np.isfinite(scale).all() else np.nan


def well_conditioned(
    model: BaseModel, z: Array, tau: float
) -> tuple[BaseModel, Array, Array, Array]:
    """The model and z in coordinates that suit Psi and Omega, and those matrices."""
    for attempts_left in (3, 2, 1, 0):
        psi, omega = psi_and_omega(model, z, tau)
        smallest = np.minimum(_least_eigenvalue(psi), _least_eigenvalue(omega))
        if not (smallest < ILL_CONDITIONED and attempts_left and np.trace(psi[0]) > 0):
            break
        theta, model = model.chart.theta(z), model.rebased(psi[0])
        z = model.chart.z(theta)
    if not smallest > 10 * SINGULAR:
        raise UndefinedError(
            "The covariance does not exist at these parameter values: "
            + (
                "the model carries no information on some combination of them. Remove "
                "redundant or separated terms."
                if np.isfinite(smallest)
                else "the integral of f^(1 + 2 tau) diverges or overflows. Look for wild "
                "fitted means, bring the response's units nearer to 1, or use a smaller "
                "tau."
            )
        )
    return model, z, psi, omega
