# Generated from nbs/internals/families/numerics/count_tails.ipynb. Edit the notebook.
"""Accurate for counts of any size."""

__all__ = [
    "Tails",
    "LARGE",
    "VAST",
    "count_tails",
    "poisson_tails",
    "binomial_tails",
    "count_quantile",
]

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...base.checks import Array

Tails = Callable[[Array], tuple[Array, Array]]  # from y to P(Y <= y) and P(Y > y)

LARGE = 1e5  # shapes from which the approximation is good to about nine digits
VAST = 1e100  # counts whose squares SciPy cannot form; a negative binomial is a gamma there
_REACH = 0.2  # with such shapes, the tail beyond this s is below the smallest float
_POWERS = np.arange(20, 0, -1)
_SERIES = 2 * (-1.0) ** _POWERS / (_POWERS + 2)  # of (2 g(1 + s) / s**2 - 1) / s


def _normal_score(B: Array, rho: Array, s: Array) -> Array:
    reach = _REACH / np.maximum(rho, 1)
    s = np.clip(s, -reach, reach)
    own, other = np.polyval(_SERIES, s), np.polyval(_SERIES, -rho * s)
    c = own / (1 + rho) - rho / (1 + rho) * rho * other
    size, ratio = np.sqrt(B) * np.sqrt(1 + rho), np.sqrt(1 + s * c)
    return c / (2 * size * ratio * special.exprel(np.log1p(s * c))) - s * size * ratio


def _tails(exact: Tails, y: Array, large: Array, *shape: Any) -> tuple[Array, Array]:
    """The exact tails, and the approximation from (B, rho, s) in the `large` places."""
    below, above = exact(np.where(large, 0, np.maximum(np.floor(y), 0)))
    below, above = np.where(y < 0, 0, below), np.where(y < 0, 1, above)
    if large.any():
        large, *arrays = np.broadcast_arrays(large, *shape, below)
        score = _normal_score(*(array[large] for array in arrays[:3]))
        below[large], above[large] = special.ndtr(score), special.ndtr(-score)
    return below, above


def count_tails(exact: Tails, y: Array, mu: Array, phi: Any) -> tuple[Array, Array]:
    """P(Y <= y) and P(Y > y) for a negative binomial, or a Poisson if phi is 0."""
    B = np.maximum(np.floor(y) + 1, 1)
    large = (B > LARGE) & (phi * LARGE < 1) & np.isfinite(B)
    s = (mu - B) / B / (1 + phi * mu if np.any(phi) else 1)
    below, above = _tails(exact, y, large, B, B * phi, s)
    if (vast := ~large & (B > VAST) & (phi > 0)).any():
        ratio = B / (phi * mu + 1)
        below = np.where(vast, special.gammainc(1 / phi, ratio), below)
        above = np.where(vast, special.gammaincc(1 / phi, ratio), above)
    return below, above


def poisson_tails(y: Array, mu: Array) -> tuple[Array, Array]:
    """P(Y <= y) and P(Y > y) for a Poisson."""
    return count_tails(lambda k: (special.pdtr(k, mu), special.pdtrc(k, mu)), y, mu, 0.0)


def binomial_tails(y: Array, trials: Any, p: Array, q: Array) -> tuple[Array, Array]:
    """P(Y <= y) and P(Y > y) for a binomial with chances p and q = 1 - p."""

    def exact(k: Array) -> tuple[Array, Array]:
        left, full = np.maximum(trials - k, 1), k >= trials
        below, above = special.betainc(left, k + 1, q), special.betainc(k + 1, left, p)
        return np.where(full, 1, below), np.where(full, 0, above)

    B = np.maximum(np.floor(y) + 1, 1)
    A = np.maximum(trials + 1 - B, 1)
    return _tails(exact, y, np.minimum(A, B) > LARGE, B, B / A, ((trials + 1) * p - B) / B)


def count_quantile(
    tails: Tails,
    probability: Any,
    mean: Array,
    spread: Array,
    top: Any = np.inf,
) -> Array:
    """The quantile of counts from 0 to `top`, given their standard deviation `spread`."""
    inside = (probability > 0) & (probability < 1)
    chance = np.where(inside, probability, 0.5)
    odds = np.sqrt(chance / (1 - chance))
    low = np.maximum(np.floor(mean - spread / odds) - 1, -1)
    high = np.minimum(np.ceil(mean + spread * odds), top)
    while True:
        geometric = np.sqrt(low + 2) * np.sqrt(high + 2) - 2
        middle = np.floor(np.where(high > 4 * (low + 2), geometric, (low + high) / 2))
        undecided = inside & (low < middle) & (middle < high)
        if not undecided.any():
            return np.where(inside, high, np.where(probability > 0, top, -1))
        below, above = tails(np.where(undecided, middle, -1))
        # The smaller tail has all its digits.
        reached = np.where(chance > 0.5, above <= 1 - chance, below >= chance)
        low = np.where(undecided & ~reached, middle, low)
        high = np.where(undecided & reached, middle, high)
