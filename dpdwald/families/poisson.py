# Generated from nbs/theory/poisson.ipynb. Edit the notebook.
"""A few integrals for each row carry the method to any GLM, such as Poisson regression."""

__all__ = ["check_counts", "sample_counts", "Poisson"]

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, refuse_rows
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .numerics.count_tails import count_quantile, poisson_tails
from .numerics.poisson_sums import log_mean, log_probability, tilted_moments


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
        return log_probability(y, log_mean(at))

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        minus_mu = -np.exp(log_mean(at))
        return Derivatives([y + minus_mu], [[minus_mu]])

    def moments(self, at: Point, a: float) -> Moments:
        if a == 0:
            return Moments(1.0, [0.0], [[np.exp(at.nu)]], [[0.0]])
        return tilted_moments(log_mean(at), a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.poisson, {"mu": np.exp(at.nu)}

    def variance(self, mu: Array, phi: Any) -> Array:
        return mu

    def mode(self, at: Point) -> Array:
        return np.floor(np.exp(log_mean(at)))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return sample_counts(np.exp(at.nu), rng)

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        return poisson_tails(y, np.exp(at.nu))

    def quantile(self, probability: Any, at: Point) -> Array:
        mu = np.exp(at.nu)
        tails = partial(self.tails, at=at)
        return count_quantile(tails, probability, mu, np.sqrt(mu))

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_counts(y, name, labels)
