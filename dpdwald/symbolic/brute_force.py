# Generated from nbs/internals/symbolic/brute_force.ipynb. Edit the notebook.
"""Quadrature and finite differences, from the definitions and nothing else."""

__all__ = [
    "difference",
    "NormalModel",
    "k_star",
    "functional",
    "estimator_influence",
    "statistic_influence",
    "power_influence",
]

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from ..base.checks import Array


def _gradient(function: Callable[[Array], Any], theta: Array) -> Array:
    steps = 1e-30j * np.eye(len(theta))
    return np.stack([function(theta + step).imag / 1e-30 for step in steps], axis=-1)


def difference(function: Callable[[float], Any], step: float, order: int = 1) -> Any:
    """The first or second derivative at 0, with an error of order step⁴."""
    weights = {1: [1, -8, 0, 8, -1], 2: [-1, 16, -30, 16, -1]}[order]
    terms = [w * function(j * step) for j, w in enumerate(weights, start=-2) if w]
    return sum(terms) / (12 * step**order)


@dataclass(frozen=True)
class NormalModel:
    """The normal linear model at θ = (β, φ), with the test of its β."""

    X: Array
    theta: Array
    tau: float

    def log_density(self, y: Array, theta: Array) -> Array:
        residual = y - self.X @ theta[:-1]
        return -(residual**2 / theta[-1] + np.log(2 * np.pi * theta[-1])) / 2

    def tilted_score(self, y: Array, power: float) -> Array:
        """u f^power at responses of shape (..., n), with a last axis of length p."""
        score = _gradient(lambda theta: self.log_density(y, theta), self.theta)
        return score * np.exp(power * self.log_density(y, self.theta))[..., None]

    def nodes(self, theta: Array) -> tuple[Array, float]:
        """A grid of responses for each row, of shape (nodes, n), and its spacing."""
        step = np.sqrt(theta[-1]) / 5
        return self.X @ theta[:-1] + step * np.arange(-60, 61)[:, None], step

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """ξ of every row, Ψ, Ω and Σ."""
        y, step = self.nodes(self.theta)

        def products(tilt: float) -> Array:
            half = self.tilted_score(y, (1 + tilt) / 2)
            return step * np.einsum("jia,jib->ab", half, half) / len(self.X)

        xi = step * self.tilted_score(y, 1 + self.tau).sum(axis=0)
        psi, omega = products(self.tau), products(2 * self.tau) - xi.T @ xi / len(xi)
        return xi, psi, omega, np.linalg.solve(psi, np.linalg.solve(psi, omega).T)


def k_star(delta: float, df: int, alpha: float) -> float:
    """Twice the slope of the power in the noncentrality, which must exceed 0.02."""
    critical = stats.chi2.isf(alpha, df)

    def power(shift: float) -> float:
        def density(root: Array) -> Array:
            """Of the root of the statistic, which is smooth at zero."""
            return 2 * root * stats.ncx2.pdf(root**2, df, delta + shift)

        return 1 - integrate.fixed_quad(density, 0, np.sqrt(critical), n=40)[0]

    return 2 * difference(power, 0.01)


def functional(model: NormalModel, truth: Array, t: Array, epsilon: Array) -> Array:
    """The estimator's target when row i has a share epsilon[i] of its mass at t[i]."""
    tau, (y, step) = model.tau, model.nodes(truth)
    mass = step * np.exp(model.log_density(y, truth))

    def reward(log_f: Array) -> Array:
        return (1 + tau) * np.expm1(tau * log_f) / tau if tau else log_f

    def objective(theta: Array) -> complex:
        log_f = model.log_density(y, theta)
        clean = np.sum(mass * reward(log_f), axis=0)
        mixed = (1 - epsilon) * clean + epsilon * reward(model.log_density(t, theta))
        return np.mean(step * np.exp((1 + tau) * log_f).sum(axis=0) - mixed)

    def equations(theta: Array) -> Array:
        return _gradient(objective, theta)

    found = optimize.root(equations, truth, tol=1e-14)
    if not np.abs(found.fun).max() < 1e-12:
        raise ArithmeticError(f"The contaminated functional was not found: {found.message}")
    return found.x


def _statistic(model: NormalModel, shift: Array, sigma: Array) -> float:
    """The quadratic form of the test of β, at a shift in θ."""
    k = model.X.shape[1]
    return float(shift[:k] @ np.linalg.solve(sigma[:k, :k], shift[:k]))


def estimator_influence(model: NormalModel, t: Array, rows: Array) -> Array:
    """IF by differences, with contamination in the rows that a mask marks."""
    return difference(lambda e: functional(model, model.theta, t, e * rows), 1e-3)


def statistic_influence(model: NormalModel, t: Array, rows: Array) -> float:
    """IF² by differences. As in the test itself, Σ is taken at the moving estimate."""

    def statistic(epsilon: float) -> float:
        theta = functional(model, model.theta, t, epsilon * rows)
        sigma = NormalModel(model.X, theta, model.tau).matrices()[-1]
        return _statistic(model, theta - model.theta, sigma)

    return difference(statistic, 1e-3, order=2)


def power_influence(model: NormalModel, t: Array, d: Array, alpha: float) -> float:
    """PIF by differences, with every row contaminated; d is a shift in θ."""
    (n, k), sigma = model.X.shape, model.matrices()[-1]

    def power(epsilon: float) -> float:
        def target(h: float) -> Array:
            return functional(model, model.theta + h * d, t, np.full(n, h * epsilon))

        delta = _statistic(model, difference(target, 1e-3), sigma)
        return stats.ncx2.sf(stats.chi2.isf(alpha, k), k, delta)

    return difference(power, 5e-3)
