# Generated from nbs/internals/models/density/trimming.ipynb. Edit the notebook.
"""A robust objective that needs no integral and is never flat."""

__all__ = [
    "LOWEST",
    "MAX_ENTRY",
    "MIN_CURVATURE",
    "MAX_LOG_STEP",
    "LONGER",
    "SHORTER",
    "MAX_TRIALS",
    "EXPAND_ABOVE",
    "NO_PROMISE",
    "CONVERGED_GAIN",
    "LOG_SPIKE",
    "Likelihood",
    "maximise",
]

from dataclasses import dataclass

import numpy as np

from ...base.blocks import CELLS, split
from ...base.checks import Array
from ...families.family import Vector
from .expressions import LogDensity
from .numerical import NumericalDensities

LOWEST = -1e300  # stands for -inf, so that a weight of 0 cancels it


@dataclass
class Likelihood:
    """The rows' log-likelihoods for responses (D, n) and guesses (B, p)."""

    density: LogDensity
    covariates: Array
    y: Array
    weights: Array | None = None

    def __post_init__(self) -> None:
        self.positive = self.density.positive
        prior = np.ones(self.y.shape[1]) if self.weights is None else self.weights
        self.prior = prior / prior.sum()

    def at(self, z: Array, owner: Array) -> NumericalDensities:
        """The rows' distributions at some guesses."""
        arguments = self.density.arguments(z, self.covariates)
        return NumericalDensities(self.density, arguments, (len(z), len(self.prior)))

    def slopes(self, z: Array, owner: Array, w: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of the weighted sum, without any row that overflows."""

        def weighted(vector: Vector) -> Vector:
            return [np.where(np.isfinite(term := w * v), term, 0) for v in vector]

        rows = self.at(z, owner)
        first, second = rows.derivatives(self.y[owner])
        first = weighted(first)
        return rows.total(first), rows.total_matrix(list(map(weighted, second)), first)

    def rows(self, z: Array, owner: Array) -> Array:
        """Each row's log-likelihood; NaN throughout for a guess that is not allowed."""
        values = np.empty((len(z), len(self.prior)))
        for part in split(len(z), CELLS // len(self.prior)):
            values[part] = self.at(z[part], owner[part]).log_density(self.y[owner[part]])
        values[~(values < np.inf).all(axis=1)] = np.nan
        return np.maximum(values, LOWEST)

    def of_each(self, z: Array) -> Array:
        """The same for guesses (D, S, p), as (D * S, n)."""
        return self.rows(z.reshape(-1, z.shape[2]), np.arange(len(z)).repeat(z.shape[1]))

    def threshold(self, values: Array, share: float) -> Array:
        """The value that this share of the rows reach, and at least a majority, (B, 1)."""
        n, p = len(self.prior), len(self.positive)
        out = 1 - min(max(share, (n + p + 1) / (2 * n)), 1)
        if self.weights is None:
            return np.partition(values, int(out * n), axis=1)[:, int(out * n), None]
        order = np.argsort(values, axis=1)
        rank = (np.cumsum(self.prior[order], axis=1) <= out).sum(axis=1, keepdims=True)
        return np.take_along_axis(values, np.take_along_axis(order, rank, 1), 1)

    def best(self, z: Array, share: float, keep: int, slack: float = 0) -> Array:
        """The best few of the guesses (D, S, p), by the rows that each fits best."""
        values = self.of_each(z)
        merit = np.maximum(values, self.threshold(values, share) - slack) @ self.prior
        order = np.argsort(-merit.reshape(len(z), -1), axis=1, kind="stable")
        return np.take_along_axis(z, order[:, :keep, None], axis=1)


MAX_ENTRY = 1e6  # of the scaled Hessian; larger ones come of a zero on its diagonal
MIN_CURVATURE = 1e-12  # anything less is rounding error
MAX_LOG_STEP = 2  # a positive parameter changes at most sevenfold before the line search


def _newton(problem: Likelihood, z: Array, owner: Array, w: Array) -> tuple[Array, Array]:
    """An uphill step for the weighted likelihood, and the gain that it promises."""
    gradient, hessian = problem.slopes(z, owner, w)
    scale = np.sqrt(abs(hessian.diagonal(axis1=1, axis2=2)))
    scale = np.where(scale > 0, scale, abs(gradient) + (gradient == 0))
    unit = np.clip(
        np.nan_to_num(hessian / scale[:, None] / scale[:, :, None]), -MAX_ENTRY, MAX_ENTRY
    )
    values, vectors = np.linalg.eigh(unit)
    slope = np.einsum("bij,bi->bj", vectors, gradient / scale)
    size = slope / np.maximum(abs(values), MIN_CURVATURE)
    step = np.einsum("bij,bj->bi", vectors, size) / scale
    longest = abs(step[:, problem.positive]).max(axis=1, initial=MAX_LOG_STEP)
    shrink = MAX_LOG_STEP / longest
    return step * shrink[:, None], (size * slope).sum(axis=1) * shrink / 2


LONGER, SHORTER = 2, 0.25  # a step that fails is usually far too long
MAX_TRIALS = 24  # doublings for seven orders of magnitude, or quarterings for fourteen
EXPAND_ABOVE = 1.1  # times the promised gain: the quadratic model is too timid
NO_PROMISE = 1e-8  # a step that promises less is not worth shortening
CONVERGED_GAIN = 1e-4  # per row; a start need only lie in the right valley
LOG_SPIKE = 100  # a density above e^100 is a spike on rows that fit exactly


def _line_search(
    problem: Likelihood, z: Array, owner: Array, w: Array, values: Array
) -> tuple[Array, Array, Array]:
    """Take one step; return the new guesses, their rows' values and their gains."""
    step, promise = _newton(problem, z, owner, w)
    moved, reached, gain = z.copy(), values.copy(), np.zeros(len(z))
    live = np.arange(len(z))
    for attempt in range(MAX_TRIALS):
        trial = z[live] + step[live]
        there = problem.rows(trial, owner[live])
        change = (w[live] * (there - values[live])).sum(axis=1)
        better, stuck = change > gain[live], gain[live] == 0
        won = live[better]
        moved[won], reached[won], gain[won] = trial[better], there[better], change[better]
        longer = (
            better & (change > EXPAND_ABOVE * promise[live]) & (~stuck | (attempt == 0))
        )
        shorter = ~better & stuck & (promise[live] > NO_PROMISE)
        step[live] *= np.where(longer, LONGER, SHORTER)[:, None]
        if not len(live := live[longer | shorter]):
            break
    return moved, reached, gain


def maximise(
    problem: Likelihood,
    guesses: Array,
    steps: int,
    share: float = 1,
    slack: float = 0,
    subsets: Array | None = None,
) -> Array:
    """Improve guesses (D, S, p). `slack` lowers the threshold; `subsets` is (S, n)."""
    D, S, p = guesses.shape
    z, owner = guesses.reshape(-1, p).copy(), np.arange(D).repeat(S)
    for part in split(len(z), 2 * CELLS // len(problem.prior)):
        live = np.arange(len(z))[part]
        values = problem.rows(z[live], owner[live])
        for _ in range(steps):
            w = problem.prior if subsets is None else subsets[live % S]
            shortfall = problem.threshold(values, share) - slack - values
            w = w / (1 + np.maximum(shortfall, 0)) ** 2
            z[live], values, gain = _line_search(problem, z[live], owner[live], w, values)
            going = (gain > CONVERGED_GAIN) & (values.max(axis=1) < LOG_SPIKE)
            live, values = live[going], values[going]
            if not len(live):
                break
    return z.reshape(D, S, p)
