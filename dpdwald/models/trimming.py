# Generated from nbs/theory/trimming.ipynb. Edit the notebook.
"""Robust first guesses when nothing is known about what the parameters mean."""

__all__ = ["Likelihood", "climb", "seeds", "trimmed_starts", "outclassed"]

import numpy as np

from ..base.blocks import CELLS, split
from ..base.checks import Array
from .axes import Nodes
from .expressions import LogDensity


class Likelihood:
    """The rows' log-likelihoods for responses (D, n) and guesses (B, p)."""

    def __init__(
        self, density: LogDensity, covariates: Array, y: Array, weights: Array | None
    ) -> None:
        self.density, self.covariates, self.y, self.weights = (
            density,
            covariates,
            y,
            weights,
        )
        prior = np.ones(y.shape[1]) if weights is None else weights
        self.prior = prior / prior.sum()

    def rows(self, z: Array, owner: Array) -> Array:
        """Each row's log-likelihood; NaN throughout for a guess that is not allowed."""
        values = np.empty((len(z), len(self.prior)))
        for part in split(len(z), CELLS // len(self.prior)):
            arguments = self.density.arguments(z[part], self.covariates)
            values[part] = self.density.value(Nodes(self.y[owner[part]]), arguments)
        values[~(values < np.inf).all(axis=1)] = np.nan
        return np.maximum(values, -1e300)

    def threshold(self, values: Array, share: float) -> Array:
        """The value that this share of the rows reach, and at least a majority, (B, 1)."""
        n, p = len(self.prior), len(self.density.positive)
        out = 1 - min(max(share, (n + p + 1) / (2 * n)), 1)
        if self.weights is None:
            return np.partition(values, int(out * n), axis=1)[:, int(out * n), None]
        order = np.argsort(values, axis=1)
        rank = (np.cumsum(self.prior[order], axis=1) <= out).sum(axis=1, keepdims=True)
        return np.take_along_axis(values, np.take_along_axis(order, rank, 1), 1)

    def best(self, z: Array, share: float, keep: int) -> Array:
        """The best few of the guesses (D, S, p), by the rows that each fits best."""
        D, S, p = z.shape
        values = self.rows(z.reshape(-1, p), np.arange(D).repeat(S))
        merit = np.maximum(values, self.threshold(values, share)) @ self.prior
        order = np.argsort(-merit.reshape(D, S), axis=1, kind="stable")
        return z[np.arange(D)[:, None], order[:, :keep]]


def _newton(problem: Likelihood, z: Array, owner: Array, w: Array) -> tuple[Array, Array]:
    """An uphill step for the weighted likelihood, and the gain that it promises."""
    density = problem.density
    arguments = density.arguments(z, problem.covariates)
    _, first, second = density.slopes(Nodes(problem.y[owner]), arguments)
    terms = np.array([w * entry for entry in first + second])
    sums = np.where(np.isfinite(terms), terms, 0).sum(axis=2)
    gradient = sums[: len(first)].T
    hessian = np.array(density.square(sums[len(first) :])).transpose(2, 0, 1)
    scale = np.sqrt(abs(hessian.diagonal(axis1=1, axis2=2)))
    scale = np.where(scale > 0, scale, abs(gradient) + (gradient == 0))
    unit = np.clip(np.nan_to_num(hessian / scale[:, None] / scale[:, :, None]), -1e6, 1e6)
    values, vectors = np.linalg.eigh(unit)
    slope = np.einsum("bij,bi->bj", vectors, gradient / scale)
    size = slope / np.maximum(abs(values), 1e-12)
    step = np.einsum("bij,bj->bi", vectors, size) / scale
    longest = abs(step[:, density.positive]).max(axis=1, initial=2, keepdims=True)
    return step * (2 / longest), (size * slope).sum(axis=1) / longest[:, 0]


def _stride(
    problem: Likelihood, z: Array, owner: Array, w: Array, values: Array
) -> tuple[Array, Array, Array]:
    """Take one step; return the new guesses, their rows' values and their gains."""
    step, promise = _newton(problem, z, owner, w)
    moved, reached, gain = z.copy(), values.copy(), np.zeros(len(z))
    live = np.arange(len(z))
    for attempt in range(24):
        trial = z[live] + step[live]
        there = problem.rows(trial, owner[live])
        change = (w[live] * (there - values[live])).sum(axis=1)
        better, stuck = change > gain[live], gain[live] == 0
        won = live[better]
        moved[won], reached[won], gain[won] = trial[better], there[better], change[better]
        longer = better & (change > 1.1 * promise[live]) & (~stuck | (attempt == 0))
        shorter = ~better & stuck & (promise[live] > 1e-8)
        step[live] *= np.where(longer, 2, 0.25)[:, None]
        if not len(live := live[longer | shorter]):
            break
    return moved, reached, gain


def climb(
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
            z[live], values, gain = _stride(problem, z[live], owner[live], w, values)
            # A density above e^100 is a spike on rows that fit exactly.
            going = (gain > 1e-4) & (values.max(axis=1) < 100)
            live, values = live[going], values[going]
            if not len(live):
                break
    return z.reshape(D, S, p)


def _typical(values: Array) -> Array:
    """The median size of the entries that are not zero, along the last axis."""
    sizes = np.sort(abs(values), axis=-1)
    middle = np.minimum(
        (sizes.shape[-1] + (sizes == 0).sum(axis=-1)) // 2, sizes.shape[-1] - 1
    )
    found = np.take_along_axis(sizes, middle[..., None], axis=-1)[..., 0]
    return np.where(found > 0, found, 1)


def seeds(problem: Likelihood, count: int) -> Array:
    """Guesses (D, count, p) made of the data's own magnitudes; the first is z = 0."""
    rng, positive = np.random.default_rng(0), problem.density.positive
    centre = np.median(problem.y, axis=1)
    size, spread = _typical(problem.y), _typical(problem.y - centre[:, None])
    one = np.ones_like(size)
    sizes = [one, one, one, one / 2, one / 10, 3 * one, centre, centre, size, 2 * size]
    sizes += [spread, spread, spread**2, 1 / size, 1 / spread, (size / spread) ** 2]
    sizes += [np.log(size), np.log(size), -np.log(size), np.log(spread), 2 * np.log(spread)]
    typical = _typical(problem.covariates.T)
    units = np.concatenate([np.ones(1 + 3 * len(typical)), typical, 1 / typical])
    shape = count, len(positive)
    theta = np.array(sizes).T[:, rng.integers(len(sizes), size=shape)] * rng.choice(
        units, shape
    )
    signs = rng.choice([1, 1, 1, 1, -1], shape) * (
        rng.random(shape) > rng.random((count, 1))
    )
    z = np.where(positive, np.log(abs(theta) + (theta == 0)), theta * signs)
    z[:, 0] = 0
    return z


def _subsets(problem: Likelihood, count: int) -> Array:
    n, size = len(problem.prior), len(problem.density.positive) + 2
    keys = np.random.default_rng(1).standard_exponential((count, n)) / problem.prior
    return (keys <= np.sort(keys, axis=1)[:, min(size, n) - 1, None]) / size


def _without_repeats(problem: Likelihood, z: Array) -> Array:
    D, S, p = z.shape
    values = problem.rows(z.reshape(-1, p), np.arange(D).repeat(S))
    values = np.maximum(values, problem.threshold(values, 0.5) - 6).reshape(D, S, -1)
    for j in range(1, S):
        z[(abs(values[:, :j] - values[:, j, None]).max(axis=2) < 0.7).any(axis=1), j] = (
            np.nan
        )
    return z


def trimmed_starts(problem: Likelihood, tau: float, effort: float) -> Array:
    """Starts (D, S, p), the classical one first; those not needed are NaN."""
    p, keep = len(problem.density.positive), max(1, int(2 * effort))
    drawn = seeds(problem, int(effort * min(50 * p, 400)) + 2)
    guesses = np.concatenate(
        [drawn[:, :1], problem.best(drawn[:, 1:], 0.75, 3 * keep)], axis=1
    )
    guesses = problem.best(climb(problem, guesses, 60, 0.75), 0.75, keep + 1)
    classical = problem.best(climb(problem, guesses, 100), 1, 1 if tau else keep + 1)
    if tau == 0:
        return _without_repeats(problem, classical)
    subsets = _subsets(problem, int(effort * min(6 + 4 * p, 50)) + 1)
    local = climb(problem, guesses[:, :1].repeat(len(subsets), axis=1), 4, subsets=subsets)
    guesses = np.concatenate([guesses, classical, climb(problem, local, 2, 0.55)], axis=1)
    found = [classical]
    for share in (0.75, 0.55):
        top = climb(problem, problem.best(guesses, share, keep), 30, share)
        found.append(climb(problem, top, 10, share, slack=3))
    if tau > 0.5:  # H may then prefer a tight fit to a bare majority
        found.append(top)
    return _without_repeats(problem, np.concatenate(found, axis=1))


@np.errstate(all="ignore")
def outclassed(problem: Likelihood, z: Array, usable: Array, tau: float) -> Array:
    """For starts (D, S, p), whether a usable one leaves the first no chance."""
    D, S, p = z.shape
    values = problem.rows(z.reshape(-1, p), np.arange(D).repeat(S))
    lead = problem.threshold(values, 0.75).reshape(D, S) - problem.threshold(
        values[::S], 0.5
    )
    return (usable & (tau * lead > np.log(2))).any(axis=1)
