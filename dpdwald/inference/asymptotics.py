# Generated from nbs/theory/asymptotics.ipynb. Edit the notebook.
"""The estimate is approximately normal, with a covariance built from two matrices."""

__all__ = ["sandwich_root", "model_root", "covariance_root", "Asymptotics"]

from typing import Any

import numpy as np

from ..base.checks import Array, check_tau
from ..base.errors import DPDWarning, warn
from ..core.objective import psi_and_omega
from ..core.protocol import BaseModel
from .conditioning import solve_positive, square_root, well_conditioned
from .contamination import contaminated_rows, read_points, total_pull


def sandwich_root(bread: Array, meat: Array) -> Array:
    """F with F F' = inv(bread) meat inv(bread), for a batch."""
    return solve_positive(bread, square_root(meat))


def model_root(model: BaseModel, z: Array, tau: float) -> Array:
    """F for theta at a batch of z, (B, p, p); NaN where there is none."""
    with np.errstate(all="ignore"):
        psi, omega = psi_and_omega(model, z, tau)
        return model.chart.jacobian(z) @ sandwich_root(psi, omega)


@np.errstate(all="ignore")
def covariance_root(model: BaseModel, z: Array, tau: float) -> Array:
    """F at one z, in the coordinates of theta; or an error that says why there is none."""
    model.check_tilt(model.chart.theta(z), tau)
    model, z, psi, omega = well_conditioned(model, z[None], tau)
    return model.chart.jacobian(z)[0] @ sandwich_root(psi, omega)[0]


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
            self._model, self._z, self._psi, self._omega = well_conditioned(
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
        part = contaminated_rows(self._model, index)
        points, shape = read_points(t, part, per_row)
        for caveat in part.caveats(self.theta, self.tau):
            warn(DPDWarning(caveat))
        total = total_pull(part, self._z, self.tau, points)
        influence = self._jacobian @ solve_positive(self._psi, total.T[None])[0]
        return influence.T.reshape(*shape, -1) / self._model.nobs
