# Generated from nbs/internals/models/density/family_starts.ipynb. Edit the notebook.
"""Turning responses into guesses at a parameter whose meaning is unknown."""

__all__ = [
    "QUANTILES",
    "GUESSES",
    "KEPT",
    "NEIGHBOUR_WEIGHT",
    "FIRST_STEP",
    "SHARPENING_STEPS",
    "REACH",
    "JUMP",
    "pooled_fit",
    "row_guesses",
    "further_starts",
]

from dataclasses import dataclass, field

import numpy as np

from ...base.checks import Array
from . import starts
from .axes import Nodes, find_peak
from .expressions import LogDensity
from .guesses import magnitude_guesses, typical_size
from .numerical import NumericalDensities
from .trimming import Likelihood, maximise

QUANTILES = 100  # enough to outline the responses
GUESSES, KEPT = 40, 3  # for each parameter; and how many of them are improved


@np.errstate(all="ignore")
def pooled_fit(density: LogDensity, y: Array) -> Array:
    """One z for each response vector, (D, p), as if all its rows were alike."""
    count = min(y.shape[1], QUANTILES)
    ranks = ((np.arange(count) + 0.5) * y.shape[1] / count).astype(int)
    problem = Likelihood(density, np.empty((count, 0)), np.sort(y)[:, ranks])
    guesses = magnitude_guesses(problem, GUESSES * len(density.params))
    size = np.median(abs(problem.y), axis=1)[:, None, None]
    alike = density.working(size ** np.array([[1], [-1]]) * np.ones(guesses.shape[2]))
    guesses = np.hstack([problem.best(guesses, starts.MOST, KEPT), alike])
    found = maximise(
        problem, guesses, starts.RAW_STEPS, starts.MOST, starts.REWEIGHTING_SLACK
    )
    usable = starts.within_range(problem, found, 0, range(1, found.shape[2]))
    found[~usable & usable.any(axis=1, keepdims=True)] = np.nan
    return problem.best(found, starts.MOST, 1)[:, 0]


NEIGHBOUR_WEIGHT = 0.5  # a Poisson count of 0 then suggests a mean of 1/3
FIRST_STEP = 0.01  # over the typical score, whose reciprocal is about a peak's width
SHARPENING_STEPS = 4  # each doubles the correct digits
REACH = {"identity": 1e40, "log": 100, "logit": 30}  # as far as the quadrature can follow


@np.errstate(all="ignore")
def row_guesses(density: LogDensity, y: Array, pooled: Array, scale: str) -> Array:
    """The likeliest first coordinate for each of the responses, (D, n)."""
    z, responses = pooled.repeat(y.shape[1], axis=0), y.reshape(1, -1)
    weights = np.ones(responses.shape)
    if density.discrete:
        nearby = responses + np.array([[0], [-1], [1]])
        responses = np.clip(nearby, *density.ends([], 1))
        weights = np.array([[1], [NEIGHBOUR_WEIGHT], [NEIGHBOUR_WEIGHT]]) * (
            nearby == responses
        )
    others = list(np.where(density.positive, np.exp(z), z).T[1:])

    def arguments(rows: Array | slice, nu: Array) -> list[Array]:
        return [np.exp(nu) if scale == "log" else nu, *(other[rows] for other in others)]

    def height(rows: Array | slice, nu: Array) -> Array:
        values = density.value(Nodes(responses[:, None, rows]), arguments(rows, nu))
        return (weights[:, None, rows] * values).sum(axis=0)

    every, reach = slice(None), REACH[scale]
    scores = density.slopes(Nodes(y.ravel()), arguments(every, z[:, 0]))[1][0] + 0 * z[:, 0]
    typical = typical_size(scores.reshape(y.shape)).repeat(y.shape[1])
    step = np.minimum(FIRST_STEP / typical, reach) * np.array([[-1], [1]])
    last, going = height(every, z[None, :, 0]), np.ones(step.shape, bool)
    while going.any():
        here = height(every, z[:, 0] + step)
        going &= (here >= last) & (step != 0) & (abs(step) < reach)
        step, last = np.where(going, 2 * step, step), here
    low, span = z[:, 0] + step[0], step[1] - step[0]
    share, width = find_peak(lambda i, t: height(i, low[i] + t * span[i]), 0, 1, y.size)
    nu, width = low + share * span, width * span
    for _ in range(SHARPENING_STEPS):
        _, first, second = density.slopes(Nodes(responses), arguments(every, nu))
        slope, curvature = ((weights * entry[0]).sum(axis=0) for entry in (first, second))
        step = np.where(curvature < 0, -slope / curvature, 0)
        nu = nu + np.clip(np.nan_to_num(step), -width, width)
    return np.where(abs(nu) < reach, nu, z[:, 0]).reshape(y.shape)


JUMP = 2  # in a coordinate: a factor of 7, or a clear skew


@dataclass
class _Shifted(Likelihood):
    """A likelihood whose first coordinate is added to each row's own, (D, n)."""

    nu: Array = field(kw_only=True)

    def at(self, z: Array, owner: Array) -> NumericalDensities:
        rows, nu = super().at(z, owner), self.nu[owner] + z[:, :1]
        rows.arguments = [np.exp(nu) if self.positive[0] else nu, *rows.arguments[1:]]
        return rows


class _Conditional(_Shifted):
    """The same, with the first coordinate held."""

    def slopes(self, z: Array, owner: Array, w: Array) -> tuple[Array, Array]:
        gradient, hessian = super().slopes(z, owner, w)
        gradient[:, 0] = hessian[:, 0] = hessian[:, :, 0] = 0
        return gradient, hessian


def _with_free_level(problem: _Shifted, z: Array, share: float, tau: float) -> Array:
    """The best usable maximum that z, (D, 1, p), or a jump leads to; or else z."""
    how = starts.FITTED_STEPS, share, starts.REWEIGHTING_SLACK
    own, jumps = maximise(problem, z, *how), JUMP * np.eye(z.shape[2])[1:]
    others = maximise(problem, own + np.vstack([jumps, -jumps]), *how)
    best = problem.best(np.hstack([own, others]), share, 1, starts.REWEIGHTING_SLACK)
    return np.where(starts.within_range(problem, best, tau, ())[..., None], best, z)


@np.errstate(all="ignore")
def further_starts(
    density: LogDensity, y: Array, nu: Array, shares: Array, tau: float
) -> Array:
    """A shift of each guess, (D, S, n), and the other coordinates: (D, S, p)."""
    D, S, n = nu.shape
    weights = shares if np.ptp(shares) else None
    problem = _Conditional(
        density, np.empty((n, 0)), y.repeat(S, axis=0), weights, nu=nu.reshape(-1, n)
    )
    z = pooled = pooled_fit(density, y).repeat(S, axis=0)[:, None]
    z[..., 0] = 0
    steps, share = starts.FITTED_STEPS, starts.MAJORITY if tau else 1
    if tau:
        tight = (np.arange(D * S) % S % 2 == 1)[:, None, None]
        z = np.where(tight, maximise(problem, np.where(tight, z, np.nan), steps, share), z)
    z = maximise(problem, z, steps, share, starts.REWEIGHTING_SLACK)
    starts.within_range(problem, z, tau, range(1, z.shape[2]), pooled)
    first = _Shifted(density, problem.covariates, y, weights, nu=nu[:, 0])
    z[::S] = _with_free_level(first, z[::S], share, tau)
    return z.reshape(D, S, -1)
