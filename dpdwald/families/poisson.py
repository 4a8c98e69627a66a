# Generated from nbs/theory/poisson.ipynb. Edit the notebook.
"""Counts whose variance equals their mean."""

__all__ = ["check_counts", "sample_counts", "Poisson"]

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, refuse_rows
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .numerics.count_tails import count_quantile, count_tails
from .numerics.lattice import Grid, log_poisson, tilted_sums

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


def _tilted(nu: Array, a: float) -> Moments:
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


def check_counts(
    y: Array,
    name: str,
    labels: pd.Index | None,
    remedy: str = "For a rate, give the count and use exposure=.",
) -> None:
    """Refuse negative or fractional counts."""
    refuse_rows(
        y < 0, y, f"{name} must be counts, never negative", "Correct those rows.", labels
    )
    refuse_rows(y != np.floor(y), y, f"{name} must be whole numbers", remedy, labels)


_LOG_FACTORIAL = special.gammaln(np.arange(1.0, 1025))


def _log_mean(at: Point) -> Array:
    # A wild covariate must cost its row its weight, not make the whole objective overflow.
    return np.minimum(at.nu, 600)


def sample_counts(mu: Array, rng: np.random.Generator) -> Array:
    """Poisson counts with these means."""
    largest = 1e12  # beyond it the normal limit is more accurate than NumPy's sampler
    y = rng.poisson(np.minimum(mu, largest)).astype(float)
    huge = mu > largest
    y[huge] = np.round(rng.normal(mu[huge], np.sqrt(mu[huge])))
    return y


class Poisson(Family):
    """Counts with variance mu."""

    name = "poisson"
    discrete = True

    def log_density(self, y: Array, at: Point) -> Array:
        nu = _log_mean(at)
        if np.max(y) >= len(_LOG_FACTORIAL):  # the terms below would cancel
            return log_poisson(y, np.exp(nu))
        return (
            y * nu - np.exp(nu) - _LOG_FACTORIAL.take(np.asarray(y, np.intp), mode="clip")
        )

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        minus_mu = -np.exp(_log_mean(at))
        return Derivatives([y + minus_mu], [[minus_mu]])

    def moments(self, at: Point, a: float) -> Moments:
        if a == 0:
            return Moments(1.0, [0.0], [[np.exp(at.nu)]], [[0.0]])
        return _tilted(_log_mean(at), a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.poisson, {"mu": np.exp(at.nu)}

    def variance(self, mu: Array, phi: Any) -> Array:
        return mu

    def mode(self, at: Point) -> Array:
        return np.floor(np.exp(_log_mean(at)))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return sample_counts(np.exp(at.nu), rng)

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        return count_tails(self.law(at), y, np.exp(at.nu), 0.0)

    def quantile(self, probability: Any, at: Point) -> Array:
        mu = np.exp(at.nu)
        return count_quantile(lambda y: self.tails(y, at), probability, mu, np.sqrt(mu))

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_counts(y, name, labels)
