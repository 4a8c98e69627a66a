# Generated from nbs/internals/models/regression/starts.ipynb. Edit the notebook.
"""Cheap guesses at a regression, some of which no outlier has touched."""

__all__ = [
    "RIDGE",
    "TINY",
    "MAX_PRECISION",
    "LEVERAGE_OFFSET",
    "LAD_STEPS",
    "CONCENTRATION_STEPS",
    "LAD_FLOOR",
    "LEAST_TAU",
    "BASE_DRAWS",
    "DRAWS_PER_COLUMN",
    "MIN_DRAWS",
    "MAX_DRAWS",
    "WORK",
    "ROW_WORK",
    "KEEP_ONE_IN",
    "SELDOM_TWICE",
    "LEAST_WEIGHT",
    "HIGH_LEVERAGE",
    "MAX_LEVERAGE",
    "REJECTED",
    "BASE_MOVES",
    "MOVES_PER_COLUMN",
    "MAX_MOVES",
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

RIDGE = 1e-13  # of the trace: just above the rounding error of a Gram matrix
TINY = 1e-140  # stands in for a residual of 0, and can still be squared
MAX_PRECISION = 20  # times the upper tercile: a wild response must not vouch for itself
LEVERAGE_OFFSET = 0.3  # keeps central rows from taking all the weight; leverage averages 1
LAD_STEPS, CONCENTRATION_STEPS = 5, 2  # a start needs only to reach the right basin
LAD_FLOOR = 0.2  # of the median residual, so that no row gets an infinite weight
LEAST_TAU = 0.4  # a smaller tau would let the outliers back into a clean start
BASE_DRAWS, DRAWS_PER_COLUMN = 40, 20  # clean subsets get rarer with each column
MIN_DRAWS, MAX_DRAWS = 4, 300
WORK, ROW_WORK = 2e9, 50  # operations allowed, and those a row costs besides its columns
KEEP_ONE_IN = 4  # a clean draw is noisy, but seldom ranks lower than this
SELDOM_TWICE = 10  # with this times k^2 rows, at most one subset in 20 repeats a row
LEAST_WEIGHT = 1e-6  # keeps a level whose rows are all rejected in the Gram matrix
HIGH_LEVERAGE = 0.2  # the fit there rests on fewer than five rows
MAX_LEVERAGE = 0.99  # releasing a level's only row would be an infinite move
REJECTED = 0.4  # a row with less weight is adopted, and one with more is released
BASE_MOVES, MOVES_PER_COLUMN, MAX_MOVES = 8, 2, 60  # one each way for every level


def _solve(gram: Array, right: Array) -> Array:
    ridge = RIDGE * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] + TINY**2
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), right)


class Linearised:
    """The regression of `target` (D, n) on a design, and least-squares moves within it."""

    def __init__(
        self, design: Design, target: Array, precision: Array, weights: Array | None
    ) -> None:
        self.design, self.Z, self.target = design, design.Z, target[:, None]
        self.full_precision = precision[:, None]
        tercile = np.sort(precision, axis=-1)[:, None, 2 * precision.shape[1] // 3, None]
        self.precision = np.minimum(self.full_precision, MAX_PRECISION * tercile)
        self.weights = None if weights is None or np.ptp(weights) == 0 else weights
        self.prior = np.ones(target.shape[1]) if weights is None else weights

    def residuals(self, guess: Array) -> Array:
        return self.target - self.design.predict(guess)

    def correct(self, guess: Array, residuals: Array, weights: Array) -> Array:
        """One weighted least-squares step."""
        weights = weights * self.prior
        right = self.design.totals(weights * residuals)[..., None]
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
        share = ((n + len(self.design.basis) + 1) // 2 - 0.5) / n
        normal = special.ndtri((1 + share) / 2) ** 2
        return self.quantile(squares, share) / normal + TINY**2


def least_squares(problem: Linearised) -> Array:
    weights = problem.full_precision / problem.full_precision.max(axis=-1, keepdims=True)
    return problem.correct(np.zeros(len(problem.Z)), problem.target, weights)


def constant(problem: Linearised, level: Array) -> Array:
    """The projection of one level for each response vector."""
    Z = problem.Z
    return level * Z.mean(axis=1) @ np.linalg.inv(Z @ Z.T) * len(problem.prior)


def least_deviations(problem: Linearised, guess: Array) -> Array:
    leverage = np.square(problem.Z).mean(axis=0)
    trust = np.stack([np.ones_like(leverage), 1 / (LEVERAGE_OFFSET + leverage) ** 2])
    root = np.sqrt(problem.precision) * trust
    for _ in range(LAD_STEPS):
        residuals = problem.residuals(guess)
        size = abs(residuals)
        floor = LAD_FLOOR * problem.quantile(size, 0.5) + TINY
        guess = problem.correct(guess, residuals, root * floor / np.maximum(size, floor))
    return guess


def elemental(problem: Linearised, base: Array, count: int) -> Array:
    """Move `base`, (D, 1, k), to pass through each of `count` random sets of k rows."""
    k, n = problem.Z.shape
    rng, passed = np.random.default_rng(0), problem.prior.cumsum()
    if n > SELDOM_TWICE * k * k:  # a row drawn twice only wastes a draw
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


def concentrate(problem: Linearised, guess: Array, tau: float) -> Array:
    for _ in range(CONCENTRATION_STEPS):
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
    wanted = min(BASE_DRAWS + DRAWS_PER_COLUMN * k, MAX_DRAWS)
    count = int(effort * np.clip(WORK / (n * k * (k + ROW_WORK)) / k, MIN_DRAWS, wanted))
    median = least_deviations(problem, flat)
    keep = max(1, count // KEEP_ONE_IN)
    drawn = most_promising(problem, elemental(problem, median[:, :1], count), keep)
    refined = concentrate(problem, np.hstack([median, drawn]), max(tau, LEAST_TAU))
    return np.concatenate([first, flat, median[:, :1], refined], axis=1)


def pliancy(design: Design, weights: Array) -> Array:
    """Each row's leverage given the weighted rows, (D, n); 0 unless it is high."""
    leverage = (_solve(design.gram(weights + LEAST_WEIGHT), design.Z) * design.Z).sum(
        axis=1
    )
    return leverage * (leverage > HIGH_LEVERAGE)


def exchanges(problem: Linearised, guess: Array, robustness: Array, merit: Array) -> Array:
    """Moves from `guess`, (D, 1, k), that adopt or release one row each; NaN if idle."""
    weights = robustness[:, None] * problem.precision * problem.prior
    residuals = problem.residuals(guess)
    gram = problem.design.gram(weights + LEAST_WEIGHT * problem.precision)[:, 0]
    directions = _solve(gram, problem.Z)
    reach = (directions * problem.Z).sum(axis=1, keepdims=True)
    leverage = np.minimum(weights * reach, MAX_LEVERAGE)
    rejected = robustness[:, None] < REJECTED
    shift = residuals * np.where(rejected, 1, -leverage / (1 - leverage))
    far = problem.precision * shift**2 > problem.spread(problem.precision * residuals**2)
    merit = merit[:, None] * (far | rejected)
    most = min(BASE_MOVES + MOVES_PER_COLUMN * len(problem.Z), MAX_MOVES)
    count = min(np.count_nonzero(merit, axis=2).max(), most)
    rows = np.argsort(-merit, axis=2, kind="stable")[..., :count]
    moves = directions * np.where(merit > 0, shift / reach, np.nan)
    return guess + np.take_along_axis(moves, rows, axis=2).transpose(0, 2, 1)
