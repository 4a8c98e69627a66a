# Generated from nbs/internals/families/negative_binomial.ipynb. Edit the notebook.
"""Counts that vary more than a Poisson's."""

__all__ = ["MAX_NU", "NEGLIGIBLE_FALL", "MAX_PHI", "LEAST_VARIATION", "NegativeBinomial"]

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .numerics.count_tails import count_quantile, count_tails
from .numerics.lattice import log_saturated
from .numerics.long_tails import head_sum, tail_sum
from .numerics.stirling import ratio_and_gap, remainder
from .numerics.tiles import interpolate
from .poisson import check_counts, sample_counts


def _by_count(function: Callable[[Array, Any], Array], y: Array, k: Any) -> Array:
    """`function(y, k)`, looked up where many rows share a k."""
    size = min(np.shape(y)[-1] // 3, 1024) if np.ndim(y) else 0
    if size < 12 or np.shape(k)[-1:] not in [(), (1,)]:
        return function(y, k)
    index = np.fmin(y, size - 1).astype(np.intp)
    table = function(np.arange(size, dtype=float), k)
    values = table.take(index + size * np.arange(np.size(k)).reshape(np.shape(k)))
    if (absent := index != y).any():
        y, k, absent = np.broadcast_arrays(y, k, absent)
        values[absent] = function(y[absent], k[absent])
    return values


def _log_peak(y: Array, k: Any) -> Array:
    return log_saturated(y) - np.log1p(y / k) / 2 + (remainder(y + k) - remainder(k))


def _log_density(y: Array, mu: Array, k: Any) -> Array:
    r, gap = ratio_and_gap(k + y, k + mu)
    shrunk = mu / (k + mu) * (k + y)  # mu r, which cannot overflow in this order
    own = y * ratio_and_gap(shrunk, np.maximum(y, 1))[1] + (y == 0) * shrunk
    return _by_count(_log_peak, y, k) - k * gap - own


def _peak_score(y: Array, k: Any) -> Array:
    return -y / (k + y) / 2 - k * (remainder(k + y, 1) - remainder(k, 1))


def _peak_bend(y: Array, k: Any) -> Array:
    first, second = (remainder(k + y, order) - remainder(k, order) for order in (1, 2))
    return k * (first + k * second - y / (k + y) / (k + y) / 2)


def _derivatives(y: Array, mu: Array, k: Any) -> Derivatives:
    r, gap = ratio_and_gap(k + y, k + mu)
    t, extra = (y - mu) / (k + mu), mu / (k + mu)  # r - 1, and phi mu / (1 + phi mu)
    near = abs(t) < 1e-3
    s = t[near]
    gap[near] = s * s * (1 / 2 - s * (1 / 3 - s * (1 / 4 - s * (1 / 5 - s / 6))))
    u, spread = k * t, k * gap
    cross, bend = -extra * u, u * (u / (k + y)) - spread + _by_count(_peak_bend, y, k)
    first = [u, spread + _by_count(_peak_score, y, k)]
    return Derivatives(first, [[-k * extra * r, cross], [cross, bend]])


def _terms(y: Array, mu: Array, k: Array, a: float) -> Array:
    tilted = np.exp((1 + a) * _log_density(y, mu, k))
    (u, v), second = _derivatives(y, mu, k)
    fu, fv = tilted * u, tilted * v
    return np.array([tilted, fu, fv, fu * u, fu * v, fv * v, tilted * second[1][1]])


def _extent(mu: Array, k: Array, a: float) -> tuple[Array, Array, Array]:
    """Bounds on the counts that matter, and the width of their peak on the log scale."""
    b, scale = 1 + a, 1 + mu / k
    depth, s = 36 / b + 2, np.maximum(b * k - a, 1e-3)
    reach = np.sqrt(2 * depth * mu) * np.sqrt(scale)
    low = np.maximum(mu - reach, (mu + k) * np.exp(-(b * k + 36) / s) - k)
    width = np.sqrt((1 / k + 1 / np.maximum(mu, 16)) / b)
    return low, mu + reach + depth * scale, width


def _summed(nu: Array, log_phi: Array, a: float) -> Array:
    mu, k = np.exp(nu), np.exp(-log_phi)
    head = head_sum(lambda y: _terms(y, mu, k, a), log_phi.ndim)
    mus, ks = (array.ravel() for array in np.broadcast_arrays(mu, k))
    tail = tail_sum(lambda y, i: _terms(y, mus[i], ks[i], a), *_extent(mus, ks, a))
    return head + tail.reshape(head.shape)


def _yardstick(sums: Array) -> Array:
    one, u, v = np.sqrt(sums[[0, 3, 5]])
    return np.array([one * one, one * u, one * v, u * u, u * v, v * v, (one + v) * v])


MAX_NU = 600  # leaves room below the largest float for a sum's other factors
NEGLIGIBLE_FALL = 25  # in the log of a row's sums, which are then below 1e-10
MAX_PHI, LEAST_VARIATION = 1e12, 1e-24  # the second bounds the squared relative spread


def _mean(at: Point) -> Array:
    return np.exp(np.clip(at.nu, -MAX_NU, MAX_NU))


def _sums(nu: Array, phi: Array, a: float) -> Array:
    vanishing = MAX_NU * np.minimum(a, (1 + a) / phi) > NEGLIGIBLE_FALL
    nu = np.clip(nu, -MAX_NU, np.where(vanishing, MAX_NU, np.inf))
    top = np.where(phi > LEAST_VARIATION, MAX_NU, -np.log(LEAST_VARIATION))
    nu[(nu > top) | (phi > MAX_PHI)] = np.nan
    return interpolate(_summed, _yardstick, 7, nu, np.log(phi), a)


def _moments(at: Point, a: float) -> Moments:
    mu, shared = _mean(at), np.shape(at.phi)[-1:] in [(), (1,)]
    if shared:
        phi = np.reshape(at.phi, (-1, 1))
    else:
        phi = np.broadcast_to(at.phi, mu.shape).reshape(1, -1)
    sums = _sums(np.reshape(at.nu, (len(phi), -1)), phi, a)
    mass, u, v, uu, uv, vv, bend = sums.reshape(7, *mu.shape)
    information = mu / (1 + at.phi * mu)
    extra = at.phi * information
    if a == 0:
        return Moments(1.0, [0.0, 0.0], [[information, 0.0], [0.0, vv]], [[0.0, 0.0]] * 2)
    b = 1 + a
    first, cross = b * uu - information * mass - extra * u, b * uv - extra * u
    slope = [[first, cross], [cross, b * vv + bend]]
    return Moments(mass, [u, v], [[uu, uv], [uv, vv]], slope)


class NegativeBinomial(Family):
    """Counts with variance mu + phi mu^2."""

    name = "negative_binomial"
    has_dispersion = True
    discrete = True
    limit = "poisson"

    def log_density(self, y: Array, at: Point) -> Array:
        return _log_density(y, _mean(at), 1 / at.phi)

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return _derivatives(y, _mean(at), 1 / at.phi)

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(at, a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        mu = _mean(at)
        p = 1 / (1 + np.maximum(at.phi * mu, 1e-12))
        return stats.nbinom, {"n": mu * p / (1 - p), "p": p}

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        return count_tails(partial(super().tails, at=at), y, _mean(at), at.phi)

    def quantile(self, probability: Any, at: Point) -> Array:
        mu = _mean(at)
        spread = np.sqrt(mu) * np.sqrt(1 + at.phi * mu)
        return count_quantile(lambda y: self.tails(y, at), probability, mu, spread)

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_counts(y, name, labels)

    def variance(self, mu: Array, phi: Any) -> Array:
        return mu + phi * mu**2

    def mode(self, at: Point) -> Array:
        return np.floor(_mean(at) * np.maximum(1 - at.phi, 0))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        frailty = np.maximum(rng.gamma(1 / at.phi, at.phi, at.nu.shape), 1e-300)
        return sample_counts(np.exp(at.nu + np.log(frailty)), rng)

    def start_dispersion(self, spread: Array, tau: float) -> Array:
        # Tied counts have no spread, and at phi = 0 there is no slope to climb out by.
        return np.clip(spread, 1e-6, 20)
