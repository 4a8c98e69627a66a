# Generated from nbs/internals/models/regression/starts.ipynb. Edit the notebook.
"""Cheap guesses at a regression, some of which no outlier has touched."""

__all__ = [
    "Linearised",
    "least_squares",
    "constant",
    "least_deviations",
    "elemental",
    "most_promising",
    "concentrate",
    "guesses",
    "pliancy",
    "exchanges",
]

import numpy as np
from scipy import special

from ...base.checks import Array
from .design import Design


def _solve(gram: Array, right: Array) -> Array:
    ridge = 1e-13 * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), right)


def _times(a: Array, matrix: Array) -> Array:
    """A stack of row vectors times one matrix, as a single product."""
    return (a.reshape(-1, a.shape[-1]) @ matrix).reshape(*a.shape[:-1], -1)


class Linearised:
    """The regression of `target` (D, n) on a design, and least-squares moves within it."""

    def __init__(
        self, design: Design, target: Array, precision: Array, weights: Array | None
    ) -> None:
        self.design, self.Z, self.target = design, design.Z, target[:, None]
        self.full_precision = precision[:, None]
        # A wild response must not vouch for its own precision.
        cap = 20 * np.sort(precision, axis=-1)[:, None, 2 * precision.shape[1] // 3, None]
        self.precision = np.minimum(self.full_precision, cap)
        self.weights = None if weights is None or np.ptp(weights) == 0 else weights
        self.prior = np.ones(target.shape[1]) if weights is None else weights

    def residuals(self, guess: Array) -> Array:
        return self.target - _times(guess, self.Z)

    def correct(self, guess: Array, residuals: Array, weights: Array) -> Array:
        """One weighted least-squares step."""
        weights = weights * self.prior
        right = _times(weights * residuals, self.Z.T)[..., None]
        return guess + _solve(self.design.gram(weights), right)[..., 0]

    def quantile(self, values: Array, share: float) -> Array:
        """A quantile over rows, keeping that axis."""
        if self.weights is None:
            rank = min(int(share * len(self.prior)), len(self.prior) - 1)
            return np.sort(values, axis=-1)[..., rank, None]
        order = np.argsort(values, axis=-1)
        passed = np.cumsum(self.weights[order], axis=-1) <= share * self.weights.sum()
        rank = np.minimum(passed.sum(axis=-1, keepdims=True), len(self.prior) - 1)
        return np.take_along_axis(values, np.take_along_axis(order, rank, -1), -1)

    def spread(self, squares: Array) -> Array:
        """The variance of a normal whose best-fitted majority has these squares."""
        n = max(self.prior.sum(), len(self.prior))
        share = ((n + len(self.Z) + 1) // 2 - 0.5) / n
        normal = special.ndtri((1 + min(share, 0.95)) / 2) ** 2
        return self.quantile(squares, share) / normal + 1e-280


def least_squares(problem: Linearised) -> Array:
    weights = problem.full_precision / problem.full_precision.max(axis=-1, keepdims=True)
    return problem.correct(np.zeros(len(problem.Z)), problem.target, weights)


def constant(problem: Linearised, level: Array) -> Array:
    """The projection of one level for each response vector."""
    return (
        level
        * problem.Z.mean(axis=1)
        @ np.linalg.inv(problem.Z @ problem.Z.T)
        * len(problem.prior)
    )


def least_deviations(problem: Linearised, guess: Array) -> Array:
    leverage = np.square(problem.Z).mean(axis=0)
    trust = np.stack([np.ones_like(leverage), 1 / (0.3 + leverage) ** 2])
    root = np.sqrt(problem.precision) * trust
    for _ in range(5):
        residuals = problem.residuals(guess)
        size = abs(residuals)
        floor = 0.2 * problem.quantile(size, 0.5) + 1e-140
        guess = problem.correct(guess, residuals, root * floor / np.maximum(size, floor))
    return guess


def elemental(problem: Linearised, base: Array, count: int) -> Array:
    """Move `base`, (D, 1, k), to pass through each of `count` random sets of k rows."""
    k, n = problem.Z.shape
    rng, passed = np.random.default_rng(0), problem.prior.cumsum()
    if n > 10 * k * k:  # a row is seldom drawn twice, and that only wastes a draw
        rows = np.searchsorted(passed, passed[-1] * rng.random((count, k)))
    else:
        keys = rng.standard_exponential((count, n)) / problem.prior
        rows = np.argpartition(keys, min(k, n - 1), axis=1)[:, :k]
    chosen = problem.Z.T[rows]
    across = chosen.transpose(0, 2, 1)
    moves = _solve(across @ chosen, across) @ problem.residuals(base)[:, 0].T[rows]
    return base + moves.transpose(2, 0, 1)


def most_promising(problem: Linearised, guesses: Array, keep: int) -> Array:
    spread = problem.spread(problem.precision * problem.residuals(guesses) ** 2)
    return np.take_along_axis(guesses, np.argsort(spread, axis=1)[:, :keep], axis=1)


def concentrate(problem: Linearised, guess: Array, tau: float, steps: int) -> Array:
    for _ in range(steps):
        residuals = problem.residuals(guess)
        squares = problem.precision * residuals**2
        weights = np.exp(squares * (-tau / 2 / problem.spread(squares)))
        guess = problem.correct(guess, residuals, problem.precision * weights)
    return guess


def guesses(problem: Linearised, level: Array, tau: float, effort: float) -> Array:
    """Every kind of guess, (D, S, k), with least squares first."""
    first, flat = least_squares(problem), constant(problem, level)
    if tau == 0:
        return np.concatenate([first, flat], axis=1)
    k, n = problem.Z.shape
    count = int(effort * np.clip(2e9 / (n * k * (k + 50)) / k, 4, min(40 + 20 * k, 300)))
    median = least_deviations(problem, flat)
    keep = count // 4 if n < 1000 else max(1, count // 8)  # many rows rank them reliably
    drawn = most_promising(problem, elemental(problem, median[:, :1], count), keep)
    refined = concentrate(
        problem, np.concatenate([median, drawn], axis=1), max(tau, 0.4), 2
    )
    return np.concatenate([first, flat, median[:, :1], refined], axis=1)


def pliancy(design: Design, weights: Array) -> Array:
    """Each row's leverage given the weighted rows, (D, n); 0 unless it is above a fifth."""
    leverage = (_solve(design.gram(weights + 1e-6), design.Z) * design.Z).sum(axis=1)
    return leverage * (leverage > 0.2)


def exchanges(problem: Linearised, guess: Array, robustness: Array, merit: Array) -> Array:
    """Moves from `guess`, (D, 1, k), that adopt or release one row each; NaN if idle."""
    weights = robustness[:, None] * problem.precision * problem.prior
    residuals = problem.residuals(guess)
    gram = problem.design.gram(weights + 1e-6 * problem.precision)[:, 0]
    directions = _solve(gram, problem.Z)
    reach = (directions * problem.Z).sum(axis=1, keepdims=True)
    leverage = np.minimum(weights * reach, 0.99)
    rejected = robustness[:, None] < 0.4
    shift = residuals * np.where(rejected, 1, -leverage / (1 - leverage))
    far = problem.precision * shift**2 > problem.spread(problem.precision * residuals**2)
    merit = merit[:, None] * (far | rejected)
    count = min(np.count_nonzero(merit, axis=2).max(), 8 + 2 * len(problem.Z), 60)
    rows = np.argsort(-merit, axis=2, kind="stable")[..., :count]
    moves = directions * np.where(merit > 0, shift / reach, np.nan)
    return guess + np.take_along_axis(moves, rows, axis=2).transpose(0, 2, 1)
