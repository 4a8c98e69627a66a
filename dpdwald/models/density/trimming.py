# Generated from nbs/internals/models/density/trimming.ipynb. Edit the notebook.
"""Robust first guesses when nothing is known about what the parameters mean."""

__all__ = [
    "Likelihood",
    "climb",
    "working",
    "seeds",
    "shaped",
    "curve_seeds",
    "trimmed_starts",
    "outclassed",
]

import numpy as np

from ...base.blocks import CELLS, split
from ...base.checks import Array
from .axes import Nodes
from .expressions import Curve, LogDensity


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


def working(density: LogDensity, theta: Array) -> Array:
    """The solver's coordinates z."""
    return np.where(density.positive, np.log(abs(theta) + (theta == 0)), theta)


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
    z = working(problem.density, np.where(positive, theta, theta * signs))
    z[:, 0] = 0
    return z


def shaped(density: LogDensity, covariates: Array, count: int) -> Array:
    """Values of theta, (count, p), at which the formula bends among the covariates."""
    rng, shape = np.random.default_rng(2), (count, len(density.positive))
    signs = np.where(density.positive, 1, rng.choice([1, 1, -1], shape))
    theta = signs * np.exp(rng.normal(0, 1, shape))
    rows = covariates[rng.integers(len(covariates), size=(shape[1], 2, count))]
    changes = 0.3 * 100 ** rng.random(shape)
    for j, sign, parts in 2 * density.knobs:  # twice, as each may depend on the others
        term, rest, power, _ = np.broadcast_arrays(
            *parts(*theta.T, *np.moveaxis(rows[j], -1, 0)), np.empty((2, count))
        )
        ratio = sign * rest[0] / term[0] if sign else changes[:, j] / np.ptp(term, axis=0)
        flip = (ratio < 0) & (abs(power[0]) == 1) & ~density.positive[j]
        new = theta[:, j] * abs(ratio) ** (1 / power[0]) * np.where(flip, -1, 1)
        theta[:, j] = np.where(np.isfinite(new) & (new != 0), new, theta[:, j])
    return theta


def _regress(
    columns: Array, residuals: Array, kept: Array, damping: Array | float
) -> Array:
    """Damped least squares for columns (B, k, m) on the kept rows, (B, k)."""
    columns = np.where(np.isfinite(columns) & kept[:, None], columns, 0)
    size = abs(columns).max(axis=2, keepdims=True) + 1e-300
    unit, right = columns / size, np.where(kept, residuals, 0)[..., None]
    gram = unit @ unit.transpose(0, 2, 1) + damping * np.eye(columns.shape[1])
    return (np.linalg.solve(gram, unit @ right) / size)[..., 0]


class _Sketch:
    """Trimmed least squares for a curve, with as many guesses for each response vector."""

    def __init__(self, problem: Likelihood, curve: Curve, share: float) -> None:
        m = min(len(problem.prior), 100) if problem.weights is None else 100
        rows = np.searchsorted(np.cumsum(problem.prior), (np.arange(m) + 0.5) / m)
        self.curve, self.positive = curve, problem.density.positive
        self.covariates = problem.covariates[rows]
        self.targets = curve.target(problem.y[:, rows], *self.covariates.T)[0]
        self.rank = min(max(int(share * m), (m + len(self.positive) + 1) // 2), m) - 1

    def _at(self, theta: Array) -> tuple[Array, Array]:
        """The residuals (B, m) and the curve's slopes (B, k, m)."""
        targets = self.targets.repeat(len(theta) // len(self.targets), axis=0)
        parts = self.curve.parts(*theta.T[..., None], *self.covariates.T)
        _, value, *slopes = np.broadcast_arrays(targets, *parts)
        return targets - value, np.stack(slopes, axis=1)

    def _trim(self, residuals: Array) -> tuple[Array, Array]:
        """The rows that fit best, and their mean square."""
        squares = np.where(np.isnan(residuals), np.inf, residuals**2)
        kept = squares <= np.partition(squares, self.rank, axis=1)[:, self.rank, None]
        return kept, np.mean(squares, axis=1, where=kept)

    def solve(self, theta: Array, kept: Array, rounds: int) -> tuple[Array, Array, Array]:
        """Fit the linear parameters; return theta, the rows kept and their mean square."""
        theta, linear = theta.copy(), self.curve.linear
        theta[:, linear] = 0
        rest, slopes = self._at(theta)
        columns = slopes[:, : len(linear)]
        for _ in range(rounds):
            found = _regress(columns, rest, kept, 1e-12)
            theta[:, linear] = found * np.where(
                self.positive[linear] & (found < 0), -1e-3, 1
            )
            kept, loss = self._trim(rest - (theta[:, None, linear] @ columns)[:, 0])
        return theta, kept, loss

    def polish(self, theta: Array, kept: Array, loss: Array) -> tuple[Array, Array]:
        damping, moving = np.full(len(theta), 1e-3), self.curve.linear + self.curve.bent
        for _ in range(25):
            residuals, slopes = self._at(theta)
            step = np.zeros_like(theta)
            step[:, moving] = _regress(slopes, residuals, kept, damping[:, None, None])
            trial = np.where(self.positive, theta * np.exp(step / theta), theta + step)
            trial, rows, there = self.solve(trial, kept, 1)
            better, settled = there < loss, abs(there - loss) < 1e-3 * loss
            theta[better], kept[better], loss[better] = (
                trial[better],
                rows[better],
                there[better],
            )
            if (settled & (damping < 1e-6)).all():
                break
            damping = np.maximum(damping * np.where(better | settled, 0.03, 20), 1e-12)
        return theta, loss


def _lowest(loss: Array, D: int, keep: int) -> Array:
    """The positions of the lowest few in each of D equal runs."""
    order = np.argsort(loss.reshape(D, -1), axis=1, kind="stable")[:, :keep]
    return (order + np.arange(D)[:, None] * (len(loss) // D)).ravel()


def curve_seeds(problem: Likelihood, share: float, effort: float) -> Array:
    """Guesses (D, S, p) whose curves pass near this share of the responses."""
    density, curve, (D, _) = problem.density, problem.density.curve, problem.y.shape
    count = int(effort * 100 * (min(len(curve.bent), 4) if curve else 1)) + 4
    theta = np.tile(shaped(density, problem.covariates, count), (D, 1, 1))
    if curve is None:
        return working(density, theta)
    plain = seeds(problem, count // 4)  # for parameters that are not knobs
    plain = np.where(density.positive, np.exp(plain), plain)
    theta = np.concatenate([theta, plain], axis=1)
    sketch, (_, S, p) = _Sketch(problem, curve, share), theta.shape
    ranks = np.random.default_rng(3).random((S, len(sketch.covariates))).argsort(axis=1)
    kept = (ranks < len(curve.linear) + 3) | (np.arange(S)[:, None] % 2 == 0)
    theta, kept, loss = sketch.solve(theta.reshape(-1, p), np.tile(kept, (D, 1)), 3)
    best = _lowest(loss, D, int(20 * effort) + 2)
    theta, loss = sketch.polish(theta[best], kept[best], loss[best])
    sd = 1.5 * np.sqrt(loss)
    scales = np.array([sd, sd**2, 1 / sd, sd**-2, np.log(sd), sd**0, 0.1 * sd**0])
    inside = np.isin(np.arange(p), curve.linear + curve.bent)
    theta = np.where(inside, theta[:, None], scales.T[..., None])
    return working(density, theta.reshape(D, -1, p))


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
    curved = problem.density.curve is not None
    if curved or problem.density.knobs:
        fitted = problem.best(curve_seeds(problem, 0.75, effort), 0.75, 2 * keep)
        guesses = np.concatenate([guesses, fitted], axis=1)
    guesses = hopeful = problem.best(climb(problem, guesses, 60, 0.75), 0.75, keep + 1)
    if curved:
        fitted = problem.best(curve_seeds(problem, 1, effort), 1, keep)
        hopeful = np.concatenate([guesses, fitted], axis=1)
    classical = problem.best(climb(problem, hopeful, 100), 1, 1 if tau else keep + 1)
    if tau == 0:
        return _without_repeats(problem, classical)
    subsets = _subsets(problem, int(effort * min(6 + 4 * p, 50)) + 1)
    local = climb(problem, guesses[:, :1].repeat(len(subsets), axis=1), 4, subsets=subsets)
    guesses = np.concatenate([guesses, classical, climb(problem, local, 2, 0.55)], axis=1)
    found = [classical]
    for share in (0.75, 0.55):
        top = climb(problem, problem.best(guesses, share, keep), 30, share)
        found.append(climb(problem, top, 10, share, slack=3))
    if curved:  # a narrow peak rests on few rows, and trimming a quarter would remove it
        for share in (0.82, 0.9):
            wide = problem.best(curve_seeds(problem, share, effort), share, 1)
            found.append(climb(problem, wide, 10, share, slack=3))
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
