# Generated from nbs/internals/models/regression/proposals.ipynb. Edit the notebook.
"""Completing a guess at the main coefficients with every other parameter."""

__all__ = [
    "LEAST_SPREAD",
    "SLOPED_GUESSES",
    "UNTRUSTED",
    "JUDGING_TAU",
    "FAR_OFF",
    "Regression",
    "all_starts",
    "neighbours",
]

from typing import Any, Protocol

import numpy as np
from scipy import special

from ...base.checks import Array
from ...core.chart import Chart
from ...core.objective import Objective
from ...families.family import SHIFT, Family
from ...families.links import Link
from . import levels, starts
from .design import Design, Designs, FactorDesign
from .layout import Layout


class Regression(Protocol):
    """The parts of a GLM that its starts and its diagnoses use."""

    family: Family
    link: Link
    layout: Layout
    chart: Chart
    designs: Designs
    offset: Array | None
    trials: Array | None
    var_weights: Array | None
    dispersion: float | None

    @property
    def nobs(self) -> float: ...

    def map_blocks(self, function: Any, y: Any = None) -> list[Any]: ...

    def dispersion_at(self, theta: Array) -> float | None: ...

    def at(self, z: Array) -> Any: ...

    def take(self, rows: Array) -> Any: ...

    def weights(self, power: int = 1) -> Array | None: ...


def _linearise(model: Regression, y: Array, weights: Array | None) -> starts.Linearised:
    trials = 1.0 if model.trials is None else model.trials
    mu = model.family.start_mean(y, trials)
    if model.link.name not in ("identity", "inverse") and mu.min() <= 0:
        mu = np.where(mu > 0, mu, np.median(abs(mu), axis=1, keepdims=True) / 10 + 1e-100)
    eta = np.clip(model.link.predictor(mu), -1e300, 1e300)
    precision = trials * model.link.mean(eta).first ** 2 / model.family.start_variance(mu)
    if model.var_weights is not None:
        precision = precision * model.var_weights
    precision = np.where(np.isfinite(precision), precision, 0) + np.zeros(y.shape)
    target = eta if model.offset is None else eta - model.offset
    return starts.Linearised(model.designs.each[0], target, precision, weights)


LEAST_SPREAD = 1e-200  # keeps the logarithm finite when a majority fits exactly
SLOPED_GUESSES = 6  # the classical guesses, and the most promising robust ones


def _projection(design: Design | None, values: Array) -> Array:
    """The coordinates that come closest to `values`, (D, S, 1) or (D, S, n)."""
    if design is None:
        return values.mean(axis=2, keepdims=True)
    projector = design.Z.T @ np.linalg.pinv(design.Z @ design.Z.T, hermitian=True)
    return values * projector.sum(axis=0) if values.shape[2] == 1 else values @ projector


def _spread_by_row(design: Design, squares: Array, weights: Array | None) -> Array:
    """Each row's variance, from a median regression of its log squared residual."""
    # An elemental guess has residuals of exactly 0, which say nothing of the spread.
    floor = 1e-4 * np.median(squares, axis=2, keepdims=True) + LEAST_SPREAD
    target = np.log(np.clip(squares, floor, 1e300)).reshape(-1, squares.shape[2])
    problem = starts.Linearised(design, target, np.ones_like(target), weights)
    guess = starts.least_deviations(problem, starts.least_squares(problem))[:, 0]
    return np.exp(guess @ design.Z).reshape(squares.shape) / special.chdtri(1, 0.5)


def _unit_level(problem: starts.Linearised) -> Array:
    """The coordinates that come closest to adding 1 to every row's predictor."""
    if isinstance(design := problem.design, FactorDesign):
        return design.coordinates(np.ones(len(design.levels)), np.zeros(len(design.Z)))
    return starts.constant(problem, np.ones(1))


def _complete(
    model: Regression,
    y: Array,
    problem: starts.Linearised,
    guesses: Array,
    tau: float,
    classical: int = 0,
    sloped: bool = False,
) -> Array:
    """Add the further parameters; the first `classical` guesses get a mean square."""
    further = [predictor.name for predictor in model.layout.predictors[1:]]
    if not further:
        return guesses
    designs = dict(zip(further, model.designs.each[1:], strict=False))
    eta = problem.design.predict(guesses)
    squares = problem.precision * (problem.target - eta) ** 2
    if sloped:
        spread = _spread_by_row(designs["dispersion"], squares, problem.weights)
    else:
        spread = problem.spread(squares)
        spread[:, :classical, 0] = squares[:, :classical] @ (
            problem.prior / problem.prior.sum()
        )
    eta = eta if model.offset is None else eta + model.offset
    nu = model.link.on_scale(model.family.scale, eta)
    counts = np.ones(y.shape[1]) if (weights := model.weights()) is None else weights
    values = model.family.start_further(
        y[:, None], nu.value, np.maximum(spread, LEAST_SPREAD), counts / counts.sum(), tau
    )
    if SHIFT in values:
        shift = np.nan_to_num(np.median(values[SHIFT] / nu.first, axis=2, keepdims=True))
        guesses = guesses + shift * _unit_level(problem)
    zero = np.zeros((*guesses.shape[:2], 1))
    rest = [_projection(designs.get(name), values.get(name, zero)) for name in further]
    return np.concatenate([guesses, *rest], axis=2)


UNTRUSTED = 1e-6  # a weight that counts only in a level that has no other rows


def _starts(
    model: Regression, y: Array, weights: Array | None, tau: float, effort: float
) -> Array:
    problem = _linearise(model, y, weights)
    guess = levels.guesses if isinstance(problem.design, FactorDesign) else starts.guesses
    guesses = guess(problem, problem.quantile(problem.target, 0.5), tau, effort)
    found = _complete(model, y, problem, guesses, tau, classical=1 if tau else 2)
    if "dispersion" not in [predictor.name for predictor in model.layout.designed]:
        return found
    sloped = _complete(model, y, problem, guesses[:, :SLOPED_GUESSES], tau, sloped=True)
    return np.concatenate([found, sloped], axis=1)


def all_starts(model: Regression, y: Array, tau: float, effort: float) -> Array:
    """Starts for each response vector, (D, S, p), with the classical guess first."""
    weights, trusted = model.weights(), model.family.start_rows(y)
    if trusted is None:
        return _starts(model, y, weights, tau, effort)
    priors = np.where(trusted, 1, UNTRUSTED) * (1 if weights is None else weights)
    own = [
        _starts(model, response[None], prior, tau, effort / 2)
        for response, prior in zip(y, priors, strict=True)
    ]
    return np.hstack([np.concatenate(own), _starts(model, y, weights, tau, effort / 2)])


JUDGING_TAU = 0.3  # below this, weights hardly tell accepted rows from rejected ones
FAR_OFF = 0.7  # on a link's scale: a dispersion that differs by a factor of 2


def _completed_near(
    model: Regression,
    y: Array,
    problem: starts.Linearised,
    z: Array,
    moved: Array,
    tau: float,
) -> Array:
    """Starts from the coefficients of z itself and from moved ones; NaN if idle."""
    k = moved.shape[2]
    beta, rest = np.split(z[:, None], [k], axis=2)
    nearby = _complete(model, y, problem, np.hstack([beta, moved]), tau)
    for predictor in model.layout.designed[1:]:  # slopes are better than any fresh guess
        nearby[..., predictor.span] = z[:, None, predictor.span]
    # The same beta at its majority's own dispersion is worth a try if that is far off.
    change = abs(nearby[:, :1, k:] - rest).max(axis=(1, 2), initial=0)
    nearby[change < FAR_OFF, 0] = np.nan
    return nearby


def _near_levels(
    model: Regression, z: Array, y: Array, deficit: Array, robustness: Array, tau: float
) -> Array:
    """The neighbours of one minimum, (S, p), in a model with a large factor."""
    design, counts = model.designs.each[0], model.weights(0)
    counts = np.ones(design.nrows) if counts is None else counts
    rows, lost = levels.contested(design, deficit[0], counts)
    within = levels.Within(design, robustness[0] * counts)
    merit = starts.pliancy(within, robustness * counts)
    if not (len(rows) or merit.any()):
        return z[:0]
    problem, beta = _linearise(model, y, model.weights()), z[:, None, : len(design.basis)]
    residuals = problem.residuals(beta)[0]
    inner = starts.Linearised(within, residuals, problem.full_precision[0], model.weights())
    slopes = starts.exchanges(inner, np.zeros((1, 1, len(within.Z))), robustness, merit)
    nearby = _completed_near(model, y, problem, z, beta + within.lift(slopes), tau)[0]
    if not len(rows):
        return nearby
    objective = Objective(model.take(rows), y[:, rows], tau)
    return np.vstack([levels.settle(objective, z[0], residuals[0, rows], lost), nearby])


def neighbours(model: Regression, z: Array, y: Array, tau: float) -> Array:
    """Starts near each minimum that may lead to another, (D, S, p)."""
    rows, counts, design = model.at(z), model.weights(0), model.designs.each[0]
    deficit = np.minimum(rows.log_density(y) - rows.log_peak(), 0)
    robustness = np.exp(max(tau, JUDGING_TAU) * deficit)
    if isinstance(design, FactorDesign):
        each = ([d] for d in range(len(z)))
        found = [
            _near_levels(model, z[d], y[d], deficit[d], robustness[d], tau) for d in each
        ]
        nearby = np.full((len(z), max(map(len, found)), z.shape[1]), np.nan)
        for padded, own in zip(nearby, found, strict=True):
            padded[: len(own)] = own
    else:
        merit = starts.pliancy(
            design, robustness if counts is None else robustness * counts
        )
        if not merit.any():
            return np.empty((len(z), 0, z.shape[1]))
        problem = _linearise(model, y, model.weights())
        moved = starts.exchanges(problem, z[:, None, : len(problem.Z)], robustness, merit)
        nearby = _completed_near(model, y, problem, z, moved, tau)
    return nearby[:, np.isfinite(nearby).all(axis=2).any(axis=0)]
