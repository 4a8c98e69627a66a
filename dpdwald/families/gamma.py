# Generated from nbs/internals/families/gamma.ipynb. Edit the notebook.
"""Positive responses whose spread is proportional to their mean."""

__all__ = [
    "LEAST_DISPERSION",
    "from_tilted",
    "check_pole",
    "pole_caveats",
    "tolerable_pole",
    "check_positive",
    "Gamma",
]

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, refuse_rows
from ..base.errors import UndefinedError
from ..base.lazy import stats
from .family import Derivatives, Family, Moments, Point
from .numerics.stirling import ratio_and_gap, remainder


def _mean(nu: Array) -> Array:
    return np.exp(np.minimum(nu, 700))  # a wild covariate must not make a row's weight NaN


def _log_density_of_log(y: Array, nu: Array, k: Any) -> Array:
    gap = ratio_and_gap(y, _mean(nu))[1]
    return (np.log(k / (2 * np.pi)) / 2 - remainder(k)) - k * gap


def _derivatives(y: Array, nu: Array, k: Any) -> Derivatives:
    r, gap = ratio_and_gap(y, _mean(nu))
    cross, spread, drift = k * (1 - r), k * gap, k * remainder(k, 1)
    bend = -(drift + k * k * remainder(k, 2)) - spread
    return Derivatives(
        [-cross, spread + (drift - 0.5)], [[cross - k, cross], [cross, bend]]
    )


def from_tilted(mass: Array, b: float, m: Any, square: Any, change: Any) -> Moments:
    """Moments from the scores' tilted means m, mean products, and the derivatives of m.

    `square` and `change` list the entries (nu, nu), (nu, lambda) and (lambda, lambda).
    """
    products = m[0] * m[0], m[0] * m[1], m[1] * m[1]
    outer = [mass * entry for entry in square]
    slope = [mass * (b * mm + dm) for mm, dm in zip(products, change, strict=True)]
    return Moments(
        mass, [mass * m[0], mass * m[1]], [outer[:2], outer[1:]], [slope[:2], slope[1:]]
    )


def _moments(nu: Array, k: Any, a: float, e: float) -> Moments:
    b = 1 + a
    shrink = np.where(b * k > e, -e / (b * k), np.nan)  # s / (b k) - 1
    s, log_shrink = b * k * (1 + shrink), np.log1p(shrink)
    level = (a * np.log(k / (2 * np.pi)) - np.log1p(a)) / 2 + e + (s - 0.5) * log_shrink
    mass = np.exp((level + remainder(s) - b * remainder(k)) - e * nu)
    spread = k * (shrink - log_shrink + 0.5 / s - remainder(s, 1))  # the mean of k g(r)
    drift = k * remainder(k, 1)
    m = -e / b, spread + drift - 0.5
    variance = (e / b) ** 2 / s + (k / s) ** 2 / 2 + k * k * remainder(s, 2)
    square = m[0] ** 2 + s / b**2, m[0] * m[1] - e / b**2, m[1] ** 2 + variance
    change = b * variance - spread - drift - k * k * remainder(k, 2)
    return from_tilted(mass, b, m, square, (0, 0, change))


def check_pole(phi: float, tau: float, subject: str) -> None:
    """Refuse a tau at which a density like y ** (1 / phi - 1) has no covariance."""
    if 2 * tau * (phi - 1) >= 1:
        bound = 0.5 / (phi - 1)
        raise UndefinedError(
            f"The integral of f^(1 + 2 tau) diverges at tau = {tau:g} for {subject} "
            f"(shape {1 / phi:.3g}), so the estimator has no finite variance. That shape "
            f"needs guard=True or tau < {bound:.3g}; try tau={bound / 2:.1g}."
        )


def pole_caveats(phi: float, tau: float, subject: str) -> list[str]:
    """The warning due to a positive response whose density does not vanish at 0."""
    if tau == 0 or phi < 1:
        return []
    target = "the fit" if phi > 1 else "an estimated dispersion"
    return [
        f"Influence is unbounded: {subject} has shape "
        f"{1 / phi:.3g}, not above 1, so one response near 0 can move {target} without "
        "limit. Large responses are still discounted. Check the smallest responses, or "
        "use guard=True, which works on the log scale and discounts them too."
    ]


def tolerable_pole(tau: float) -> float:
    """A dispersion halfway to the one at which the objective becomes infinite."""
    return 1 + 0.5 / tau if tau else np.inf


def check_positive(y: Array, name: str, labels: pd.Index | None, family: str) -> None:
    """Refuse responses that are zero or negative."""
    fault = f"{name} must be positive for the {family} family"
    remedy = "Correct those rows, or choose a family that allows such values."
    refuse_rows(y <= 0, y, fault, remedy, labels)


LEAST_DISPERSION = 1e-100  # for a start; the shape must not overflow when squared


class Gamma(Family):
    """Positive responses with variance phi mu^2."""

    name = "gamma"
    has_dispersion = True
    guard_scale = "log"

    def log_density(self, y: Array, at: Point) -> Array:
        of_log = _log_density_of_log(y, at.nu, 1 / at.phi)
        return of_log if self.response_scale else of_log - np.log(y)

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        return _derivatives(y, at.nu, 1 / at.phi)

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(at.nu, 1 / at.phi, a, 0 if self.response_scale else a)

    def law(self, at: Point) -> tuple[Any, dict[str, Any]]:
        return stats.gamma, {"a": 1 / at.phi, "scale": at.phi * np.exp(at.nu)}

    def variance(self, mu: Array, phi: Any) -> Array:
        return phi * mu**2

    def mode(self, at: Point) -> Array:
        return _mean(at.nu) * (1 if self.response_scale else np.maximum(1 - at.phi, 0.01))

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        return np.maximum(super().sample(at, rng), 1e-300)  # a tiny shape can underflow

    def start_dispersion(self, spread: Array, tau: float) -> Array:
        inside = np.inf if self.response_scale else tolerable_pole(tau)
        return np.clip(spread / np.sqrt(1 + spread), LEAST_DISPERSION, inside)

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        check_positive(y, name, labels, self.name)

    def check_tilt(self, phi: float, tau: float) -> None:
        if not self.response_scale:
            check_pole(phi, tau, f"a gamma with dispersion {phi:.4g}")

    def caveats(self, phi: float, tau: float) -> list[str]:
        subject = f"a gamma with dispersion {phi:.4g}"
        return [] if self.response_scale else pole_caveats(phi, tau, subject)
