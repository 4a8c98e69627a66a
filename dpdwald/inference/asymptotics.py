# Generated from nbs/theory/asymptotics.ipynb. Edit the notebook.
"""Asymptotic normality, the covariance Σ, and the estimator's influence function."""

__all__ = [
    "SINGULAR",
    "ILL_CONDITIONED",
    "solve_positive",
    "sandwich_root",
    "model_root",
    "covariance_root",
    "Asymptotics",
]

from functools import partial
from typing import Any

import numpy as np

from ..base.arrow import Elimination, Spectrum, factorise
from ..base.checks import Array, as_floats, check_tau
from ..base.errors import DPDWarning, UndefinedError, warn
from ..core.objective import in_batches, psi_and_omega, pulls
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


def sandwich_root(bread: Array, meat: Array) -> Array:
    """F with F F' = inv(bread) meat inv(bread), for a batch."""
    scale, factors = _scaled(meat)
    return solve_positive(bread, scale * factors.root())


def model_root(model: BaseModel, z: Array, tau: float) -> Array:
    """F in the coordinates of theta, (B, p, p); NaN where it does not exist."""
    with np.errstate(all="ignore"):
        return model.chart.jacobian(z) @ sandwich_root(*psi_and_omega(model, z, tau))


def _least_eigenvalue(matrix: Array) -> float:
    scale, factors = _scaled(matrix)
    return factors.least[0] if np.isfinite(scale).all() else np.nan


def _well_conditioned(
    model: BaseModel, z: Array, tau: float
) -> tuple[BaseModel, Array, Array, Array]:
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


@np.errstate(all="ignore")
def covariance_root(model: BaseModel, z: Array, tau: float) -> Array:
    """F at one z, in the coordinates of theta; or an error that says why there is none."""
    model.check_tilt(model.chart.theta(z), tau)
    model, z, psi, omega = _well_conditioned(model, z[None], tau)
    return model.chart.jacobian(z)[0] @ sandwich_root(psi, omega)[0]


def _contaminated_rows(model: BaseModel, index: Any) -> BaseModel:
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


def _points(t: Any, part: BaseModel, per_row: bool | None) -> tuple[Array, tuple[int, ...]]:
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


def _total_pull(z: Array, tau: float, part: BaseModel, t: Array) -> Array:
    rows, weights = part.at(z.repeat(len(t), axis=0)), part.weights()
    return rows.total([D if weights is None else D * weights for D in pulls(rows, t, tau)])


class Asymptotics:
    """The large-sample law of the estimator, as returned by ``model.asymptotics``.

    Attributes
    ----------
    psi, omega, sigma : ndarray
        The p by p matrices, for theta. The estimator's covariance is about ``sigma / n``.

    Examples
    --------
    A point 2 standard deviations out moves a normal mean, and one 20 out does not:

    >>> law = dw.GLM(np.ones((10, 1))).asymptotics([0.0, 1.0], tau=0.5)
    >>> law.influence([2.0, 20.0])[:, 0].round(2)
    array([1.35, 0.  ])
    """

    def __init__(
        self, model: BaseModel, theta: Any, tau: float, z: Array | None = None
    ) -> None:
        self.theta, self.tau = model.chart.check(theta), check_tau(tau)
        if z is None:
            z = model.locate(self.theta)
        model.check_tilt(self.theta, self.tau)
        with np.errstate(all="ignore"):
            self._model, self._z, self._psi, self._omega = _well_conditioned(
                model, z[None], self.tau
            )
        self._jacobian = self._model.chart.jacobian(self._z)[0]
        self._root = self._jacobian @ sandwich_root(self._psi, self._omega)[0]

    def _for_theta(self, matrix: Array) -> Array:
        inverse = self._model.chart.inverse_jacobian(self.theta)
        return inverse.T @ matrix[0] @ inverse

    @property
    def psi(self) -> Array:
        """The expected Hessian of H, over 1 + tau."""
        return self._for_theta(self._psi)

    @property
    def omega(self) -> Array:
        """The mean variance of the rows' terms in the estimating equation."""
        return self._for_theta(self._omega)

    @property
    def sigma(self) -> Array:
        """The covariance of sqrt(n) times the estimation error."""
        return self._root @ self._root.T

    def influence(self, t: Any, index: Any = None, *, per_row: bool | None = None) -> Array:
        """The influence function of the estimator.

        Parameters
        ----------
        t : array_like
            Contamination points. Each is applied to all the contaminated rows, so an array
            gives a curve. But if its last axis has one entry for each of those rows, each
            row gets its own point.
        index : int or list of int, optional
            The contaminated rows, counted from 0. All of them by default.
        per_row : bool, optional
            Overrides that reading of the last axis of `t`.

        Returns
        -------
        ndarray
            The shape of the curve, then one entry for each parameter.
        """
        part = _contaminated_rows(self._model, index)
        points, shape = _points(t, part, per_row)
        for caveat in part.caveats(self.theta, self.tau):
            warn(DPDWarning(caveat))
        pull = partial(_total_pull, self._z, self.tau)
        total = in_batches(
            part, lambda batch: part.add_up(pull, points[batch]), len(points)
        )
        if not np.isfinite(total).all():
            raise ValueError("The influence overflows at some t. Use less extreme points.")
        influence = self._jacobian @ solve_positive(self._psi, total.T[None])[0]
        return influence.T.reshape(*shape, -1) / self._model.nobs
