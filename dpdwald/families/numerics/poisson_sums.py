# Generated from nbs/internals/families/numerics/poisson_sums.ipynb. Edit the notebook.
"""The sums of the Poisson family, for any mean and at a fixed cost for each row."""

__all__ = ["tilted_moments", "log_mean", "log_probability"]

from functools import lru_cache

import numpy as np
from scipy import special

from ...base.checks import Array
from ..family import Moments, Point
from .lattice import Grid, log_poisson, tilted_sums

_COARSE, _GRID = Grid(-25, 23, 1 / 4, degree=9), Grid(-25, 23, 1 / 128, degree=3)


def _summed(nu: Array, a: float) -> Array:
    mu = np.exp(nu)
    top = np.full(len(mu), np.inf)
    return tilted_sums(lambda y, part: log_poisson(y, mu[part]), mu, mu, top, a)


@lru_cache(maxsize=32)
def _table(a: float) -> Array:
    # Few long polynomials are quick to fit; many short ones are quick to evaluate.
    coarse = _COARSE.fit(lambda nu: _summed(nu, a))
    return _GRID.fit(lambda nu: _COARSE.evaluate(coarse, nu))


def tilted_moments(nu: Array, a: float) -> Moments:
    """The moments at tilt a > 0 of Poisson distributions with log means nu."""
    mu = np.exp(nu)
    if _GRID.low <= nu.min() and nu.max() < _GRID.high:
        mass, xi, outer = _GRID.evaluate(_table(a), nu)
        return Moments(mass, [xi], [[outer]], [[(1 + a) * outer - mu * mass]])

    small, large = nu < _GRID.low, ~(nu < _GRID.high)
    sums = _GRID.evaluate(_table(a), np.where(small | large, 0, nu))
    sums[:, small] = _summed(nu[small], a)
    mass = (2 * np.pi * mu[large]) ** (-a / 2) / np.sqrt(1 + a)
    sums[:, large] = mass, -a * mass / (2 + 2 * a), mu[large] * mass / (1 + a)
    mass, xi, outer = sums
    slope = np.where(large, -a / 2 * xi, (1 + a) * outer - mu * mass)
    return Moments(mass, [xi], [[outer]], [[slope]])


_LOG_FACTORIAL = special.gammaln(np.arange(1.0, 1025))


def log_mean(at: Point) -> Array:
    """The log mean, capped so that the mean is finite."""
    # A wild covariate must cost its row its weight, not make the whole objective overflow.
    return np.minimum(at.nu, 600)


def log_probability(y: Array, nu: Array) -> Array:
    """y nu - exp(nu) - log y!, for whole numbers y."""
    if np.max(y) >= len(_LOG_FACTORIAL):  # the terms below would cancel
        return log_poisson(y, np.exp(nu))
    return y * nu - np.exp(nu) - _LOG_FACTORIAL.take(np.asarray(y, np.intp), mode="clip")
