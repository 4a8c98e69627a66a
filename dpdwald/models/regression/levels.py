# Generated from nbs/internals/models/regression/levels.ipynb. Edit the notebook.
"""Search the few slopes, and start each level from its own rows."""

__all__ = [
    "TIED",
    "SLOPE_EFFORT",
    "LOST_DROP",
    "CONTESTED",
    "REFINEMENTS",
    "LEAST_CURVATURE",
    "DISTINCT",
    "NEAR_TIE",
    "TIES",
    "Within",
    "guesses",
    "contested",
    "settle",
]

from typing import Any

import numpy as np

from ...base.checks import Array
from ...core.objective import Objective
from . import starts
from .design import Design, FactorDesign

TIED = 1e-9  # a share of a level's weight this close to a half is a half


def _means(design: FactorDesign, values: Array, weights: Array) -> Array:
    """Each level's weighted mean, from (..., n) to (..., L)."""
    return design.X.by_level(values * weights) / (design.X.by_level(weights) + starts.TINY)


def _middle(design: FactorDesign, values: Array, weights: Array) -> Array:
    """Each level's lower and upper weighted median, (2, L); 0 if it has no weight."""
    order = np.argsort(values)
    # Short integers are sorted in linear time.
    order = order[np.argsort(design.codes.astype(np.int16)[order], kind="stable")]
    totals = design.X.by_level(weights)
    passed = np.cumsum((weights / (totals + starts.TINY)[design.codes])[order])
    halves = np.cumsum(totals > 0) - 0.5 + np.array([[-TIED], [TIED]])
    return values[order[np.searchsorted(passed, halves).clip(0, len(order) - 1)]] * (
        totals > 0
    )


class Within(Design):
    """The dense columns less their levels' weighted means, or else medians."""

    def __init__(self, design: FactorDesign, weights: Array, robust: bool = False) -> None:
        if robust:
            centres = np.mean([_middle(design, x, weights) for x in design.Z], axis=1)
        else:
            centres = _means(design, design.Z, weights)
        self.design, self.centres = design, centres
        self.Z = design.Z - self.centres.take(design.codes, axis=1)
        super().__init__(self.Z.T, np.eye(len(self.Z)))

    def lift(self, slopes: Array) -> Array:
        """The whole design's coordinates for these slopes, (..., q) to (..., k)."""
        return self.design.coordinates(-slopes @ self.centres, slopes)


SLOPE_EFFORT = 0.5  # each guess at the slopes costs a sort of the rows


def _guesses(
    problem: starts.Linearised, d: int, level: float, tau: float, effort: float
) -> Array:
    design: Any = problem.design
    target, precision = problem.target[d, 0], problem.full_precision[d]
    prior = problem.prior

    def regression(within: Within, centres: Array) -> starts.Linearised:
        return starts.Linearised(
            within, target[None] - centres[design.codes], precision, prior
        )

    weights, q = precision[0] / precision.max() * prior, len(design.Z)
    within, means = Within(design, weights), _means(design, target, weights)
    slopes = np.zeros((2, q))
    if q:
        slopes[0] = starts.least_squares(regression(within, means))[0, 0]
    effects = np.array([means - slopes[0] @ within.centres, level + 0 * means])
    if tau == 0:
        return design.coordinates(effects, slopes)

    robust = np.zeros((1, 0))
    if q:
        medians = _middle(design, target, prior).mean(axis=0)
        centred = regression(Within(design, prior, robust=True), medians)
        robust = starts.guesses(centred, np.zeros((1, 1, 1)), tau, SLOPE_EFFORT * effort)[0]
    own = [_middle(design, target - each @ design.Z, prior)[0] for each in robust]
    return design.coordinates(np.vstack([effects, *own]), np.vstack([slopes, robust]))


def guesses(problem: starts.Linearised, level: Array, tau: float, effort: float) -> Array:
    """As `starts.guesses`, for a design with a large factor."""
    return np.array(
        [_guesses(problem, d, x, tau, effort) for d, x in enumerate(level.flat)]
    )


LOST_DROP = 2.0  # in log-density; for a normal, two standard deviations
CONTESTED = 0.25  # a smaller share of a level's rows cannot outweigh the others
REFINEMENTS = 3  # Newton steps from a median, after which near ties are told apart
LEAST_CURVATURE = 0.25  # as a share of what Psi expects: that of the smallest rival


def contested(design: FactorDesign, deficit: Array, counts: Array) -> tuple[Array, Array]:
    """The rows of the levels that may have a better minimum, and which of them are lost."""
    lost = ~(deficit > -LOST_DROP)
    rows = np.flatnonzero((_means(design, lost, counts) >= CONTESTED)[design.codes])
    return rows, lost[rows]


def _trials(objective: Objective, z: Array, residuals: Array, lost: Array) -> Array:
    """z itself, and then z with every level at another of its minima, if it has one."""
    model: Any = objective.model
    design, levels = model.design, model.pattern.levels
    weights = np.ones(model.nrows) if model.weights() is None else model.weights()
    groups = lost & (residuals > 0), lost & (residuals < 0), True
    trials = np.tile(z, (1 + len(groups), 1))
    for trial, group in zip(trials[1:], groups, strict=True):
        trial[levels] += _middle(design, residuals, weights * group)[0] / design.scale
    for _ in range(REFINEMENTS):
        sums = objective.sums(trials, np.zeros(len(trials), int))
        observed, expected = map(
            model.pattern.diagonal, (sums.stored_hessian, sums.stored_psi)
        )
        steps = sums.gradient / np.maximum(observed, LEAST_CURVATURE * expected)
        trials[:, levels] -= np.where(np.isfinite(steps), steps, 0)[:, levels]
    return trials


DISTINCT = 0.01  # of a level's term; its rows change by more between different minima
NEAR_TIE = 2  # of a level's term, times its share of the rows: what the slopes can gain
TIES = 3  # starts in one round; the next round takes up the rest


def settle(objective: Objective, z: Array, residuals: Array, lost: Array) -> Array:
    """Starts, (S, p), that move some of the levels of these rows to other minima."""
    model: Any = objective.model
    by_level, levels = model.design.X.by_level, model.pattern.levels
    trials = _trials(objective, z, residuals, lost)
    terms = objective.terms(trials)
    changes, size = terms - terms[0], by_level(abs(terms[0]))
    loss = np.where(
        by_level(abs(changes)) > DISTINCT * size, by_level(changes) / size, np.inf
    )
    rivals, loss = trials[loss.argmin(axis=0), levels], loss.min(axis=0)
    closeness = abs(loss) / model.pattern.shares
    ties = [j for j in closeness.argsort()[:TIES] if closeness[j] < NEAR_TIE]
    moves = np.array([loss < 0, *((loss < 0) ^ (np.arange(len(loss)) == j) for j in ties)])
    found = np.tile(z, (len(moves), 1))
    found[:, levels] = np.where(moves, rivals, z[levels])
    return found[moves.any(axis=1)]
