# Generated from nbs/internals/core/chart.ipynb. Edit the notebook.
"""The map between the user's parameters and the solver's."""

__all__ = ["Chart"]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import solve_triangular

from ..base.checks import Array, as_floats, listing
from ..base.linalg import cancels, precise_product


class Chart:
    """Maps theta to working coordinates z and back, along the last axis."""

    def __init__(
        self,
        names: tuple[str, ...],
        positive: Array,
        factor: Array | None = None,
        probability: Array | None = None,
        leading: Array | None = None,
    ) -> None:
        """If the first block of `factor` is not triangular, `leading` is its inverse."""
        self.names, self.positive = names, positive
        self.probability = np.zeros_like(positive) if probability is None else probability
        self.factor = np.eye(len(names))  # R, with the identity for bounded parameters
        if factor is not None:
            self.factor[: len(factor), : len(factor)] = factor
        self.triangular, k = leading is None, 0 if leading is None else len(leading)
        self.basis = np.eye(len(names))
        if leading is not None:
            self.basis[:k, :k] = leading
        if k < len(names):
            self.basis[k:, k:] = solve_triangular(
                self.factor[k:, k:], self.basis[k:, k:], check_finite=False
            )
        self.precise = self.triangular and cancels(self.factor, self.basis)

    def theta(self, z: Array) -> Array:
        theta = precise_product(z, self.basis.T) if self.precise else z @ self.basis.T
        with np.errstate(over="ignore"):
            theta[..., self.positive] = np.exp(z[..., self.positive])
        theta[..., self.probability] = special.expit(z[..., self.probability])
        return theta

    def z(self, theta: Array) -> Array:
        free = np.array(theta, float)
        free[..., self.positive] = np.log(free[..., self.positive])
        free[..., self.probability] = special.logit(free[..., self.probability])
        if not self.triangular:
            return free @ self.factor.T
        flat = free.reshape(-1, len(self.names)).T
        return solve_triangular(self.basis, flat, check_finite=False).T.reshape(free.shape)

    def jacobian(self, z: Array) -> Array:
        """The derivative of theta (rows) in z (columns)."""
        slope = np.exp(np.where(self.positive, z, 0))
        slope = np.where(self.probability, special.expit(z) * special.expit(-z), slope)
        return slope[..., None] * self.basis

    def inverse_jacobian(self, theta: Array) -> Array:
        """The derivative of z (rows) in theta (columns), at one theta."""
        slope = np.where(self.positive | self.probability, theta, 1)
        return self.factor / (slope * np.where(self.probability, 1 - theta, 1))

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
        for j in np.flatnonzero(self.probability & ((theta <= 0) | (theta >= 1))):
            raise ValueError(
                f"In {name}, {self.names[j]} must lie strictly between 0 and 1; got "
                f"{theta[j]}."
            )
        return theta
