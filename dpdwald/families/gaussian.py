# Generated from nbs/theory/gaussian.ipynb. Edit the notebook.
"""With normal errors, the integrals have closed forms and the fit is a reweighting."""

__all__ = ["Gaussian"]

from typing import Any

import numpy as np
from scipy import special

from ..base.checks import Array
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point


class Gaussian(Family):
    """Normal responses with variance phi."""

    name = "gaussian"
    scale = "identity"
    links = ("identity", "log", "inverse", "sqrt", "inverse_squared")
    has_dispersion = True

    def log_density(self, y: Array, at: Point) -> Array:
        constant = np.log(2 * np.pi * at.phi) / 2
        return np.square(y - at.nu) * (-0.5 / at.phi) - constant

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        residual = y - at.nu
        score = residual / at.phi
        cross, spread = -score, -0.5 * residual * score
        second = [[-1 / at.phi, cross], [cross, spread]]
        return Derivatives([score, -0.5 - spread], second)

    def moments(self, at: Point, a: float) -> Moments:
        mass = (2 * np.pi * at.phi) ** (-a / 2) / np.sqrt(1 + a)
        xi = -a / (2 * (1 + a)) * mass
        j_mean = mass / ((1 + a) * at.phi)
        j_variance = mass * (2 + a**2) / (4 * (1 + a) ** 2)
        return Moments(
            mass,
            [0.0, xi],
            [[j_mean, 0.0], [0.0, j_variance]],
            [[0.0, 0.0], [0.0, -a / 2 * xi]],
        )

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.norm, {"loc": at.nu, "scale": np.sqrt(at.phi)}

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        score = (y - at.nu) / np.sqrt(at.phi)
        return special.ndtr(score), special.ndtr(-score)

    def variance(self, mu: Array, phi: Any) -> Array:
        return np.ones_like(mu) * phi

    def mode(self, at: Point) -> Array:
        return at.nu
