# Generated from nbs/internals/families/beta.ipynb. Edit the notebook.
"""Shares that lie strictly between 0 and 1."""

__all__ = ["WILD", "LEAST", "Beta"]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, refuse_rows
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .gamma import check_pole, from_tilted, tolerable_pole
from .links import chances
from .numerics.stirling import ratio_and_gap, remainder

WILD = 300  # a logit beyond which the squares of the shapes would underflow
LEAST = 0.01  # of the mean's distance from an end: the nearest that a peak is placed


def _chances(at: Point) -> tuple[Array, Array]:
    return chances(np.clip(at.nu, -WILD, WILD))


def _inside(y: Array) -> Array:
    """The nearest floats that are not 0 or 1."""
    return np.clip(y, 1e-300, np.nextafter(1, 0))


def _A(x: Array) -> Array:
    return remainder(x, 1) - 0.5 / x


def _B(x: Array) -> Array:
    return x * remainder(x, 2) + 0.5 / x


def _log_density_of_logit(y: Array, mu: Array, rest: Array, k: Any) -> Array:
    p, q = k * mu, k * rest
    gaps = p * ratio_and_gap(y, mu)[1] + q * ratio_and_gap(1 - y, rest)[1]
    level = np.log(p * rest / (2 * np.pi)) / 2 + remainder(k)
    return level - remainder(p) - remainder(q) - gaps


def _information(mu: Array, rest: Array, k: Any) -> tuple[Array, Array, Array]:
    """The entries (nu, nu), (nu, lambda) and (lambda, lambda)."""
    p, q = k * mu, k * rest
    w, Bp, Bq = p * rest, _B(p), _B(q)
    return w * (1 + rest * Bp + mu * Bq), w * (Bq - Bp), p * Bp + q * Bq - k * _B(k)


def _second(u: Any, v: Any, mu: Array, rest: Array, k: Any) -> tuple[Array, Array, Array]:
    """The second derivatives, which are linear in the scores u and v."""
    own, cross, last = _information(mu, rest, k)
    return (rest - mu) * u - own, -u - cross, -v - last


def _derivatives(y: Array, mu: Array, rest: Array, k: Any) -> Derivatives:
    p, q = k * mu, k * rest
    (r, gap), (r_rest, gap_rest) = ratio_and_gap(y, mu), ratio_and_gap(1 - y, rest)
    Ap, Aq = _A(p), _A(q)
    u = p * rest * (np.log(r) - np.log(r_rest) - Ap + Aq)
    v = p * (gap + Ap) + q * (gap_rest + Aq) - k * _A(k)
    own, cross, last = _second(u, v, mu, rest, k)
    return Derivatives([u, v], [[own, cross], [cross, last]])


def _tilted_shape(x: Array, a: float, e: float) -> tuple[Array, Array, Array]:
    """What Gamma(b x - e) / Gamma(x) ** b adds to log M, to m and to V."""
    b = 1 + a
    shrink = np.where(b * x > e, -e / (b * x), np.nan)
    s, log_shrink = b * x * (1 + shrink), np.log1p(shrink)
    level = (
        (s - 0.5) * log_shrink + (a / 2 - e) * np.log(x) + remainder(s) - b * remainder(x)
    )
    return level, log_shrink + _A(s) - _A(x), (e / b + x * _B(s)) / s


def _moments(mu: Array, rest: Array, k: Any, a: float, e: float) -> Moments:
    if a == 0:
        own, cross, last = _information(mu, rest, k)
        return Moments(1.0, [0.0, 0.0], [[own, cross], [cross, last]], [[0.0, 0.0]] * 2)
    b, p, q = 1 + a, k * mu, k * rest
    (Lp, hp, tp), (Lq, hq, tq) = _tilted_shape(p, a, e), _tilted_shape(q, a, e)
    (Lk, hk, tk), w = _tilted_shape(k, a, 2 * e), p * rest
    mass = np.exp(Lp + Lq - Lk - (a * np.log(2 * np.pi) + np.log(b)) / 2)
    m = w * (hp - hq), k * hk - p * hp - q * hq
    V = w * (1 / b + rest * tp + mu * tq), w * (tq - tp), p * tp + q * tq - k * tk
    square = m[0] ** 2 + V[0], m[0] * m[1] + V[1], m[1] ** 2 + V[2]
    change = [b * v + second for v, second in zip(V, _second(*m, mu, rest, k), strict=True)]
    return from_tilted(mass, b, m, square, change)


class Beta(Family):
    """Shares with mean mu and precision 1 / phi."""

    name = "beta"
    scale = guard_scale = "logit"
    links = ("logit", "probit", "cloglog")
    has_dispersion = pole_follows_mean = True

    def log_density(self, y: Array, at: Point) -> Array:
        of_logit = _log_density_of_logit(y, *_chances(at), 1 / at.phi)
        return of_logit if self.response_scale else of_logit - np.log(y * (1 - y))

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return _derivatives(y, *_chances(at), 1 / at.phi)

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(*_chances(at), 1 / at.phi, a, 0 if self.response_scale else a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        mu, rest = _chances(at)
        return stats.beta, {"a": mu / at.phi, "b": rest / at.phi}

    def variance(self, mu: Array, phi: Any) -> Array:
        return mu * (1 - mu) * (phi / (1 + phi))

    def mode(self, at: Point) -> Array:
        shift = 0 if self.response_scale else at.phi
        low, high = (np.maximum(side - shift, LEAST * side) for side in _chances(at))
        return _inside(low / (low + high))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return _inside(super().sample(at, rng))

    def start_variance(self, guess: Array) -> Array:
        return guess * (1 - guess)

    def start_further(
        self, y: Array, nu: Array, spread: Array, shares: Array, tau: float
    ) -> dict[str, Array]:
        phi = spread / np.maximum(1 - spread, 0.2)  # the spread is phi / (1 + phi)
        if tau and not self.response_scale:
            nearest = special.expit(-abs(nu))
            if spread.shape[2] == 1:
                nearest = nearest.min(axis=2, keepdims=True)
            phi = np.minimum(phi, tolerable_pole(tau) * nearest)
        return {"dispersion": np.log(phi)}

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        fault = f"{name} must lie strictly between 0 and 1 for the beta family"
        remedy = "Correct those rows, or divide percentages by 100."
        refuse_rows((y < 0) | (y > 1), y, fault, remedy, labels)
        remedy = (
            "For successes out of trials, use family='binomial'. If these values were "
            "rounded, move all n responses inward, as (y * (n - 1) + 0.5) / n. If they are "
            "a separate kind of outcome, model them apart."
        )
        refuse_rows((y == 0) | (y == 1), y, fault, remedy, labels)

    def pole(self, at: Point) -> Array:
        return at.phi / np.minimum(*_chances(at))

    def check_tilt(self, phi: float, tau: float) -> None:
        if not self.response_scale:
            check_pole(phi, tau, "a beta density with a pole at 0 or 1")

    def caveats(self, phi: float, tau: float) -> list[str]:
        if self.response_scale or tau == 0 or phi < 1:
            return []
        return [
            f"Influence is unbounded: some rows' beta densities have a shape of "
            f"{1 / phi:.3g}, not above 1, so one response near 0 or 1 can move the fit "
            "without limit. Check the most extreme ones, or use guard=True."
        ]
