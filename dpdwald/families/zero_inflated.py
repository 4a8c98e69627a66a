# Generated from nbs/internals/families/zero_inflated.ipynb. Edit the notebook.
"""Counts with more zeros than their family allows."""

__all__ = ["LEAST_LOGIT", "START_SHARES", "ZeroInflated"]

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array
from .family import Derivatives, Family, Matrix, Moments, Point, Vector
from .links import chances
from .numerics.count_tails import count_quantile


def _bordered(matrix: Matrix, edge: Vector, corner: Any) -> Matrix:
    """A symmetric matrix with one more row and column, for zeta."""
    return [
        *([*row, entry] for row, entry in zip(matrix, edge, strict=True)),
        [*edge, corner],
    ]


def _mixed(zero: Any, log_g: Array, plain: Derivatives, zeta: Any) -> Derivatives:
    """The mixture's derivatives from those of g; `zero` marks the zeros."""
    (v, dv), (pi, rest) = plain, chances(zeta)
    structural, r = chances(np.where(zero, zeta - log_g, -np.inf))
    u = [r * entry for entry in v]
    edge = [-structural * entry for entry in u]
    inner = [[r * dv[i][j] - edge[i] * v[j] for j in range(len(v))] for i in range(len(v))]
    score = np.where(zero, structural * rest * -np.expm1(log_g), -pi)
    return Derivatives([*u, score], _bordered(inner, edge, r * structural - pi * rest))


def _with_term(
    moments: Moments, scale: Any, weight: Array, at: Derivatives, b: float
) -> Moments:
    """`scale` times some moments, plus the term of one count whose f ** b is `weight`."""
    (u, du), axis = at, range(len(at.first))
    weighted = [weight * entry for entry in u]
    outer, slope = [[0.0 for _ in axis] for _ in axis], [[0.0 for _ in axis] for _ in axis]
    for i in axis:
        for j in range(i + 1):
            product = weighted[i] * u[j]
            outer[i][j] = outer[j][i] = scale * moments.outer[i][j] + product
            change = b * product + weight * du[i][j]
            slope[i][j] = slope[j][i] = scale * moments.slope[i][j] + change
    score = [scale * xi + term for xi, term in zip(moments.score, weighted, strict=True)]
    return Moments(scale * moments.mass + weight, score, outer, slope)


LEAST_LOGIT = -300  # beyond it, the information in zeta would underflow to 0


def _moments(plain: Family, at: Point, a: float) -> Moments:
    b, zeta, zero = 1 + a, np.maximum(at.further["zero"], LEAST_LOGIT), np.zeros(1)
    log_g, at_zero = plain.log_density(zero, at), plain.derivatives(zero, at)
    (pi, rest), g = chances(zeta), np.exp(log_g)
    mass, xi, outer, slope = _with_term(plain.moments(at, a), 1, -(g**b), at_zero, b)
    mass = np.maximum(mass, 0)  # rounding may leave less, when nearly all counts are 0
    positive = Moments(
        mass,
        [*xi, -pi * mass],
        _bordered(outer, [-pi * entry for entry in xi], pi * pi * mass),
        _bordered(slope, [-b * pi * entry for entry in xi], pi * (b * pi - rest) * mass),
    )
    mixed = _mixed(True, log_g, at_zero, zeta)
    return _with_term(positive, rest**b, (pi + rest * g) ** b, mixed, b)


START_SHARES = 0.05, 0.95  # nearer to 0 or 1, the objective is too flat to start from


class ZeroInflated(Family):
    """A share of structural zeros, and otherwise counts from the `plain` family."""

    links = ("log",)
    discrete = True
    mean_link = "log"

    def __init__(self, plain: Family) -> None:
        self.plain, self.name, self.limit = plain, f"zero_inflated_{plain.name}", plain.name
        self.has_dispersion = plain.has_dispersion
        self.parameters = {**plain.parameters, "zero": "logit"}

    def log_density(self, y: Array, at: Point) -> Array:
        log_g, zeta = self.plain.log_density(y, at), at.further["zero"]
        return np.where(y == 0, np.logaddexp(zeta, log_g), log_g) - np.logaddexp(zeta, 0)

    def derivatives(self, y: Array, at: Point) -> Derivatives:
        log_g, plain = self.plain.log_density(y, at), self.plain.derivatives(y, at)
        return _mixed(y == 0, log_g, plain, at.further["zero"])

    def moments(self, at: Point, a: float) -> Moments:
        return _moments(self.plain, at, a)

    def response_mean(self, at: Point) -> Array:
        return np.exp(at.nu + special.log_expit(-at.further["zero"]))

    def response_variance(self, at: Point) -> Array:
        (pi, rest), mu = chances(at.further["zero"]), np.exp(at.nu)
        return rest * (self.plain.variance(mu, at.phi) + pi * mu * mu)

    def tails(self, y: Array, at: Point) -> tuple[Array, Array]:
        (below, above), (pi, rest) = self.plain.tails(y, at), chances(at.further["zero"])
        return rest * below + pi * (y >= 0), rest * above + pi * (y < 0)

    def quantile(self, probability: Any, at: Point) -> Array:
        mean, spread = self.response_mean(at), np.sqrt(self.response_variance(at))
        return count_quantile(lambda y: self.tails(y, at), probability, mean, spread)

    def mode(self, at: Point) -> Array:
        return self.plain.mode(at)

    def sample(self, at: Point, rng: np.random.Generator) -> Array:
        counts = self.plain.sample(at, rng)
        return counts * (rng.random(counts.shape) >= special.expit(at.further["zero"]))

    def check(self, y: Array, trials: Any, name: str, labels: pd.Index | None) -> None:
        self.plain.check(y, trials, name, labels)

    def excess(self, at: Point, mean: Array) -> dict[str, Array]:
        plain = self.plain.excess(at, np.exp(at.nu))
        return {**plain, "zero": special.expit(at.further["zero"])}

    def simpler(self, vanished: Sequence[str]) -> str | None:
        plain = self.plain.limit if "dispersion" in vanished else self.plain.name
        return plain if "zero" in vanished else f"zero_inflated_{plain}"

    def start_variance(self, guess: Array) -> Array:
        return self.plain.start_variance(guess)

    def start_rows(self, y: Array) -> Array:
        return y > 0

    def start_further(
        self, y: Array, nu: Array, spread: Array, shares: Array, tau: float
    ) -> dict[str, Array]:
        plain = self.plain.start_further(y, nu, spread, shares, tau)
        at = Point(nu, np.exp(plain.get("dispersion", 0)))
        expected = np.exp(self.plain.log_density(np.zeros(1), at)) @ shares
        unexplained = ((y == 0) @ shares - expected) / np.maximum(1 - expected, 1e-12)
        return {
            **plain,
            "zero": special.logit(np.clip(unexplained, *START_SHARES))[..., None],
        }
