# Generated from nbs/internals/families/binomial.ipynb. Edit the notebook.
"""Successes out of a known number of trials."""

__all__ = ["SINGLE_PRECISION", "DECIMALS", "Binomial", "are_shares", "successes"]

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, refuse_rows
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .links import chances
from .numerics.count_tails import binomial_tails, count_quantile
from .numerics.lattice import Grid, log_poisson, log_saturated, tilted_sums
from .poisson import check_counts


def _log_expit(nu: Array) -> Array:
    # SciPy's log_expit gives the same numbers, but these ufuncs are vectorised and faster.
    return np.minimum(nu, 0) - np.log1p(np.exp(-np.abs(nu)))


def _bernoulli_sums(nu: Array, a: float) -> tuple[Array, Array, Array]:
    log_p = _log_expit(nu)
    p, q = chances(nu)
    pa, qa, variance = np.exp(a * log_p), np.exp(a * (log_p - nu)), p * q
    return p * pa + q * qa, variance * (pa - qa), variance * (q * pa + p * qa)


_GRID = Grid(-32, 0.5, width=1 / 2, degree=9)


def _log_binomial(y: Array, m: Array, p: Array, q: Array) -> Array:
    return log_poisson(y, m * p) + log_poisson(m - y, m * q) - log_saturated(m)


def _summed(nu: Array, m: Array, a: float) -> Array:
    p, q = chances(nu)
    return tilted_sums(
        lambda y, part: _log_binomial(y, m[part], p[part], q[part]), m * p, m * p * q, m, a
    )


@lru_cache(maxsize=4096)
def _table(m: float, a: float) -> Array:
    return _GRID.fit(lambda nu: _summed(nu, np.full(len(nu), m), a))


def _grouped_sums(nu: Array, trials: Array, a: float) -> tuple[Array, Array, Array]:
    low = -np.abs(nu)
    sizes, which = np.unique(trials, return_inverse=True)
    if len(sizes) <= min(2048, nu.size / 16):
        direct = ~(low >= _GRID.low)
        tables = np.concatenate([_table(m, a) for m in sizes], axis=2)
        sums = _GRID.evaluate(tables, np.where(direct, 0, low), which)
    else:
        direct, sums = np.ones(nu.shape, bool), np.empty((3, *nu.shape))
    if direct.any():
        sums[:, direct] = _summed(low[direct], np.broadcast_to(trials, nu.shape)[direct], a)
    return sums[0], np.where(nu > 0, -sums[1], sums[1]), sums[2]


class Binomial(Family):
    """Successes in a known number of trials."""

    name = "binomial"
    scale = "logit"
    links = ("logit", "probit", "cloglog", "log", "identity")
    has_trials = True
    discrete = True

    def log_density(self, y: Array, at: Point) -> Array:
        if np.all(at.trials == 1):
            return _log_expit((2 * y - 1) * at.nu)
        return _log_binomial(y, at.trials, *chances(at.nu))

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        p, q = chances(at.nu)
        return Derivatives([y * q - (at.trials - y) * p], [[-at.trials * p * q]])

    def moments(self, at: Point, a: float) -> Moments:
        p, q = chances(at.nu)
        variance = at.trials * p * q
        if a == 0:
            return Moments(1.0, [0.0], [[variance]], [[0.0]])
        if np.all(at.trials == 1):
            mass, xi, outer = _bernoulli_sums(at.nu, a)
        else:
            mass, xi, outer = _grouped_sums(at.nu, np.asarray(at.trials, float), a)
        return Moments(mass, [xi], [[outer]], [[(1 + a) * outer - variance * mass]])

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.binom, {
            "n": np.asarray(at.trials, np.int64),
            "p": special.expit(at.nu),
        }

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        return binomial_tails(y, at.trials, *chances(at.nu))

    def quantile(self, probability: Any, at: Point) -> Array:
        p, q = chances(at.nu)
        mean, spread = at.trials * p, np.sqrt(at.trials * p * q)
        return count_quantile(
            lambda y: self.tails(y, at), probability, mean, spread, at.trials
        )

    def variance(self, mu: Array, phi: Any) -> Array:
        return mu * (1 - mu)

    def mode(self, at: Point) -> Array:
        return np.minimum(np.floor((at.trials + 1) * chances(at.nu)[0]), at.trials)

    def start_mean(self, y: Array, trials: Any) -> Array:
        return (y + 0.5) / (trials + 1)

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_counts(
            y, name, labels, "For a proportion, give the successes and use trials=."
        )
        remedy = "Give each row's number of trials in trials=; without it there is one."
        refuse_rows(y > trials, y, f"{name} has more successes than trials", remedy, labels)


SINGLE_PRECISION = 1e-7  # the error of a share that was stored as a float32
DECIMALS = range(2, 7)  # the numbers of decimals to which a share may have been rounded


def are_shares(y: Array) -> bool:
    return bool(y.min() >= 0 and y.max() <= 1 and (y % 1).any())


def successes(shares: Array, trials: Array, name: str, labels: pd.Index | None) -> Array:
    """The counts that these shares of the trials stand for."""
    counts = np.round(shares * trials)
    error = abs(shares * trials - counts)
    rounded = (
        d for d in DECIMALS if abs(shares.round(d) - shares).max() < SINGLE_PRECISION
    )
    rounding = trials * (0.5 * 10.0 ** -next(rounded, np.inf) + SINGLE_PRECISION)
    # From half a trial on, rounding could hide another count.
    slack = np.where(rounding < 0.5, rounding, trials * SINGLE_PRECISION)
    fault = f"{name}, a share of the trials, must give a whole number of successes"
    remedy = "Give the counts themselves, or check the trials."
    refuse_rows((error > slack) & (trials > 0), shares, fault, remedy, labels)
    return counts
