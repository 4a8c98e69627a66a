# Generated from nbs/internals/core/chart.ipynb. Edit the notebook.
"""The map between the user's parameters and the solver's."""

__all__ = ["Chart"]

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..base.checks import Array, as_floats, listing


class Chart:
    """Maps theta to working coordinates z and back, along the last axis."""

    def __init__(
        self, names: tuple[str, ...], positive: Array, factor: Array | None = None
    ) -> None:
        self.names, self.positive = names, positive
        self.factor = np.eye(len(names))  # R, with the identity for positive parameters
        if factor is not None:
            self.factor[: len(factor), : len(factor)] = factor
        self.basis = solve_triangular(self.factor, np.eye(len(names)), check_finite=False)

    def theta(self, z: Array) -> Array:
        # The sums cancel when the design is ill conditioned, so they get extra digits.
        theta = (z.astype(np.longdouble) @ self.basis.T).astype(float)
        with np.errstate(over="ignore"):
            theta[..., self.positive] = np.exp(z[..., self.positive])
        return theta

    def z(self, theta: Array) -> Array:
        free = np.array(theta, float)
        free[..., self.positive] = np.log(free[..., self.positive])
        flat = free.reshape(-1, len(self.names)).T
        return solve_triangular(self.basis, flat, check_finite=False).T.reshape(free.shape)

    def jacobian(self, z: Array) -> Array:
        """The derivative of theta (rows) in z (columns)."""
        return np.exp(np.where(self.positive, z, 0))[..., None] * self.basis

    def inverse_jacobian(self, theta: Array) -> Array:
        """The derivative of z (rows) in theta (columns), at one theta."""
        return self.factor / np.where(self.positive, theta, 1)

    def vector(self, value: Any, name: str) -> Array:
        """Check that a user's vector has one finite number for each parameter."""
        if isinstance(value, pd.Series) and set(value.index) == set(self.names):
            value = value[list(self.names)]
        vector = np.atleast_1d(as_floats(value, name))
        if vector.shape != (len(self.names),) or not np.isfinite(vector).all():
            raise ValueError(
                f"{name} must be {len(self.names)} finite numbers, one for each of "
                f"{listing(self.names, 12)}; got {vector}."
            )
        return vector

    def check(self, value: Any, name: str = "theta") -> Array:
        """Check a user's parameter vector."""
        theta = self.vector(value, name)
        for j in np.flatnonzero(self.positive & (theta <= 0)):
            raise ValueError(
                f"In {name}, {self.names[j]} must be positive; got {theta[j]}."
            )
        return theta
