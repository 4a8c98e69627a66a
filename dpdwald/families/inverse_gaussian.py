# Generated from nbs/internals/families/inverse_gaussian.ipynb. Edit the notebook.
"""Positive responses whose variance grows as the cube of their mean."""

__all__ = ["InverseGaussian"]

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .gamma import check_positive, from_tilted
from .numerics.lattice import Grid


def _by_bessel(z: Array, h: float) -> Array:
    c = -0.5 - h
    scaled = special.kve(c, z)
    R = special.kve(c + 1, z) / scaled
    A = z * (R - 1)
    change = A + z * (A * (R + 1) + 2 * h * R)
    return np.array([np.sqrt(2 * z / np.pi) * scaled, A, change, 2 * z * ((c + 1) * R - A)])


def _by_series(z: Array, h: float) -> Array:
    c, j = -0.5 - h, np.arange(1, 25)
    terms = np.cumprod((4 * c**2 - (2 * j - 1) ** 2) / (8 * j * z[:, None]), axis=1)
    S = 1 + terms.sum(axis=1)
    fall = terms @ j / S  # -S'/S
    A = fall - h
    return np.array([S, A, fall**2 - terms @ j**2 / S, 2 * ((c + 1) * (z + A) - z * A)])


def _corrections(log_z: Array, h: float) -> Array:
    """log S, A, A' and Q."""
    z, values = np.exp(log_z), np.empty((4, len(log_z)))
    large = z > 25 + (h / 1.5) ** 2
    values[:, large], values[:, ~large] = _by_series(z[large], h), _by_bessel(z[~large], h)
    values[0] = np.log(values[0])
    return values


_GRID = Grid(-12, 24, width=1 / 16, degree=5)


@lru_cache(maxsize=256)
def _table(h: float) -> Array:
    return _GRID.fit(lambda log_z: _corrections(log_z, h))


def _moments(nu: Array, log_phi: Any, a: float, h: float) -> Moments:
    b, lift = 1 + a, h - a / 2
    nu = np.minimum(nu, 40 - log_phi)  # beyond this the density no longer depends on nu
    log_z = np.atleast_1d((np.log(b) - log_phi) - nu)
    outside = ~((log_z >= _GRID.low) & (log_z < _GRID.high))
    values = _GRID.evaluate(_table(h), np.where(outside, 0, log_z))
    if outside.any():
        values[:, outside] = _corrections(log_z[outside], h)
    log_S, A, change, Q = values
    mass = np.exp(log_S - h * nu - (a * (np.log(2 * np.pi) + log_phi) + np.log(b)) / 2)
    m, shared = (A / b, (A + lift) / b), (A - change) / b**2
    square = Q / b**2, m[0] * m[1] + shared, m[1] ** 2 + shared + (lift + b / 2) / b**2
    return from_tilted(mass, b, m, square, [change / -b] * 3)


class InverseGaussian(Family):
    """Positive responses with variance phi mu^3."""

    name = "inverse_gaussian"
    has_dispersion = True
    guard_scale = "log"

    @property
    def _power(self) -> float:
        """The power of 1 / y in front of the density."""
        return 0.5 if self.response_scale else 1.5

    def log_density(self, y: Array, at: Point) -> Array:
        excess = y * np.exp(-at.nu) - 1
        q = excess * (excess / y) / (2 * at.phi)
        return -np.log(2 * np.pi * at.phi) / 2 - self._power * np.log(y) - q

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        inverse = np.exp(-at.nu)
        excess, w = y * inverse - 1, inverse / at.phi
        q, cross = excess * (excess / y) / (2 * at.phi), -w * excess
        return Derivatives([-cross, q - 0.5], [[2 * cross - w, cross], [cross, -q]])

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(at.nu, np.log(at.phi), a, self._power * a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.invgauss, {"mu": at.phi * np.exp(at.nu), "scale": 1 / at.phi}

    def variance(self, mu: Array, phi: Any) -> Array:
        return phi * mu**3

    def mode(self, at: Point) -> Array:
        skew = self._power * at.phi
        return 1 / (np.hypot(np.exp(-at.nu), skew) + skew)

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        mu = np.exp(at.nu)
        half = at.phi * mu * rng.standard_normal(mu.shape) ** 2 / 2
        rho = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
        return np.where(rng.random(mu.shape) * (1 + rho) < rho, mu / rho, mu * rho)

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_positive(y, name, labels, self.name)
