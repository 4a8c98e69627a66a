# Generated from nbs/internals/families/lognormal.ipynb. Edit the notebook.
"""Positive responses whose logarithms are normal."""

__all__ = ["LogNormal"]

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .gamma import check_positive, from_tilted
from .gaussian import Gaussian


def _moments(nu: Array, phi: Any, a: float, e: float) -> Moments:
    b = 1 + a
    shift = (e / b) ** 2 * phi / 2
    mass = np.exp((b * shift - (a * np.log(2 * np.pi * phi) + np.log(b)) / 2) - e * nu)
    m = -e / b, shift - a / (2 * b)
    square = (
        m[0] ** 2 + 1 / (b * phi),
        m[0] * m[1] - e / b**2,
        m[1] ** 2 + (0.5 / b + 2 * shift) / b,
    )
    return from_tilted(mass, b, m, square, (0, 0, shift))


class LogNormal(Family):
    """Positive responses whose logarithms have mean nu and variance phi."""

    name = "lognormal"
    links = ("log",)
    has_dispersion = True
    mean_link = guard_scale = "log"

    def log_density(self, y: Array, at: Point) -> Array:
        log_y = np.log(y)
        of_log = Gaussian().log_density(log_y, at)
        return of_log if self.response_scale else of_log - log_y

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return Gaussian().derivatives(np.log(y), at)

    def moments(self, at: Point, a: float) -> Moments:
        if self.response_scale:
            return Gaussian().moments(at, a)
        return _moments(at.nu, at.phi, a, e=a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.lognorm, {"s": np.sqrt(at.phi), "scale": np.exp(at.nu)}

    def response_mean(self, at: Point) -> Array:
        return np.exp(at.nu + at.phi / 2)

    def response_variance(self, at: Point) -> Array:
        return np.expm1(at.phi) * np.exp(2 * at.nu + at.phi)

    def mode(self, at: Point) -> Array:
        log_mode = at.nu if self.response_scale else at.nu - at.phi
        return np.exp(np.clip(log_mode, -700, 700))  # a float, whatever the covariates

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_positive(y, name, labels, self.name)
