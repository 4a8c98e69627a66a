# Generated from nbs/internals/families/weibull.ipynb. Edit the notebook.
"""Lifetimes and strengths whose hazard is a power of time."""

__all__ = ["Weibull"]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dpdwald.families.gamma import (
    check_pole,
    check_positive,
    from_tilted,
    pole_caveats,
    tolerable_pole,
)

from ..base.checks import Array
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .numerics.stirling import remainder


def _standardised(y: Array, at: Point) -> tuple[Array, Array]:
    """t and w. Long before the cap, the density is 0 at any tau."""
    t = np.minimum((np.log(y) - at.nu) / at.phi, 600)
    return t, np.exp(t)


def _derivatives(y: Array, at: Point) -> Derivatives:
    t, w = _standardised(y, at)
    excess, tw = w - 1, t * w
    cross = (excess + tw) / -at.phi
    second = [[w / -(at.phi**2), cross], [cross, -t * (excess + tw)]]
    return Derivatives([excess / at.phi, t * excess - 1], second)


def _moments(nu: Array, phi: Any, a: float, e: float) -> Moments:
    b = 1 + a
    s = np.where(b > e * phi, b - e * phi, np.nan)
    d = -e * phi / b
    L, Q = special.digamma(s) - np.log(b), remainder(s, 2) + (1 + 0.5 / s) / s
    mass = np.exp((special.gammaln(s) - s * np.log(b) - a * np.log(phi)) - e * nu)
    m = -e / b, d * L - a / b
    square = (
        m[0] ** 2 + s / (b * phi) ** 2,
        m[0] * m[1] + (s * L + 1 + b * d) / (b * b * phi),
        m[1] ** 2 + (s * (L * L + Q) + 2 * L * (1 + b * d) + 1) / b**2 + d * d * Q,
    )
    return from_tilted(mass, b, m, square, (0, 0, d * (L + b * d * Q)))


class Weibull(Family):
    """Positive responses with scale exp(nu) and shape 1 / phi."""

    name = "weibull"
    links = ("log",)
    has_dispersion = True
    mean_link = guard_scale = "log"

    def log_density(self, y: Array, at: Point) -> Array:
        t, w = _standardised(y, at)
        of_log = t - w - np.log(at.phi)
        return of_log if self.response_scale else of_log - np.log(y)

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return _derivatives(y, at)

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(at.nu, at.phi, a, 0 if self.response_scale else a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.weibull_min, {"c": 1 / at.phi, "scale": np.exp(at.nu)}

    def response_mean(self, at: Point) -> Array:
        return np.exp(at.nu + special.gammaln(1 + at.phi))

    def response_variance(self, at: Point) -> Array:
        log_ratio = special.gammaln(1 + 2 * at.phi) - 2 * special.gammaln(1 + at.phi)
        series = at.phi**2 * (special.zeta(2) - 2 * special.zeta(3) * at.phi)
        log_ratio = np.where(at.phi < 1e-4, series, log_ratio)  # the difference cancels
        return np.expm1(log_ratio) * self.response_mean(at) ** 2

    def mode(self, at: Point) -> Array:
        # As for the gamma, stop short of a peak that is about to become a pole.
        w = 1 if self.response_scale else np.maximum(1 - at.phi, 0.01 ** (1 / at.phi))
        return np.exp(np.clip(at.nu + at.phi * np.log(w), -700, 700))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return np.maximum(super().sample(at, rng), 1e-300)  # a tiny shape can underflow

    def start_dispersion(self, spread: Array, tau: float) -> Array:
        inside = np.inf if self.response_scale else tolerable_pole(tau)
        return np.minimum(np.sqrt(6 * spread) / np.pi, inside)

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_positive(y, name, labels, self.name)

    def check_tilt(self, phi: float, tau: float) -> None:
        if not self.response_scale:
            check_pole(phi, tau, f"a Weibull with dispersion {phi:.4g}")

    def caveats(self, phi: float, tau: float) -> list[str]:
        subject = f"a Weibull with dispersion {phi:.4g}"
        return [] if self.response_scale else pole_caveats(phi, tau, subject)
