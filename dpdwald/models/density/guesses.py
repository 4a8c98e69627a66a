# Generated from nbs/internals/models/density/guesses.ipynb. Edit the notebook.
"""Values to try when nothing is known about what the parameters mean."""

__all__ = [
    "LEAST_CHANGE",
    "CHANGE_RANGE",
    "CURVE_ROWS",
    "MIN_DAMPING",
    "FIRST_DAMPING",
    "UNDAMPED",
    "DAMPING_DOWN",
    "DAMPING_UP",
    "MAX_STEPS",
    "SETTLED",
    "WRONG_SIGN",
    "GUESSES_PER_PARAMETER",
    "MOST_PARAMETERS",
    "REFINED",
    "SPARE_ROWS",
    "TRIMMING_STEPS",
    "UNTRIMMED",
    "typical_size",
    "magnitude_guesses",
    "covariate_guesses",
    "curve_guesses",
]

import numpy as np

from ...base.checks import Array
from .curves import Curve, multipliers
from .expressions import LogDensity
from .trimming import Likelihood


def typical_size(values: Array) -> Array:
    """The median size of the entries that are not zero, along the last axis."""
    sizes = np.sort(abs(values), axis=-1)
    n = sizes.shape[-1]
    middle = np.minimum((n + (sizes == 0).sum(axis=-1)) // 2, n - 1)
    found = np.take_along_axis(sizes, middle[..., None], axis=-1)[..., 0]
    return np.where(found > 0, found, 1)


def magnitude_guesses(problem: Likelihood, count: int) -> Array:
    """Guesses (D, count, p) made of the data's own magnitudes; the first is z = 0."""
    rng, positive = np.random.default_rng(0), problem.positive
    centre = np.median(problem.y, axis=1)
    size, spread = typical_size(problem.y), typical_size(problem.y - centre[:, None])
    one = np.ones_like(size)
    sizes = [one, one, one, one / 2, one / 10, 3 * one, centre, centre, size, 2 * size]
    sizes += [spread, spread, spread**2, 1 / size, 1 / spread, (size / spread) ** 2]
    sizes += [np.log(size), np.log(size), -np.log(size), np.log(spread), 2 * np.log(spread)]
    typical = typical_size(problem.covariates.T)
    units = np.concatenate([np.ones(1 + 3 * len(typical)), typical, 1 / typical])
    shape = count, len(positive)
    theta = np.array(sizes).T[:, rng.integers(len(sizes), size=shape)]
    theta *= rng.choice(units, shape)
    # A fifth of the real parameters are negative, and a random share of them zero.
    signs = rng.choice([1, 1, 1, 1, -1], shape)
    signs *= rng.random(shape) > rng.random((count, 1))
    z = problem.density.working(np.where(positive, theta, theta * signs))
    z[:, 0] = 0
    return z


LEAST_CHANGE, CHANGE_RANGE = 0.3, 100  # from a gentle bend to a step


def covariate_guesses(density: LogDensity, covariates: Array, count: int) -> Array:
    """Values of theta, (count, p), at which the formula bends among the covariates."""
    rng, shape = np.random.default_rng(2), (count, len(density.positive))
    signs = np.where(density.positive, 1, rng.choice([1, 1, -1], shape))
    theta = signs * np.exp(rng.normal(0, 1, shape))
    rows = covariates[rng.integers(len(covariates), size=(shape[1], 2, count))]
    changes = LEAST_CHANGE * CHANGE_RANGE ** rng.random(shape)
    for j, sign, parts in multipliers(density):
        term, rest, power, _ = np.broadcast_arrays(
            *parts(*theta.T, *np.moveaxis(rows[j], -1, 0)), np.empty((2, count))
        )
        ratio = sign * rest[0] / term[0] if sign else changes[:, j] / np.ptp(term, axis=0)
        flip = (ratio < 0) & (abs(power[0]) == 1) & ~density.positive[j]
        new = theta[:, j] * abs(ratio) ** (1 / power[0]) * np.where(flip, -1, 1)
        theta[:, j] = np.where(np.isfinite(new) & (new != 0), new, theta[:, j])
    return theta


CURVE_ROWS = 100  # enough to outline any curve that a few parameters describe
MIN_DAMPING, FIRST_DAMPING = 1e-12, 1e-3  # the least keeps the equations solvable
UNDAMPED = 1e-6  # below this a step is Gauss-Newton's, and a small gain means convergence
DAMPING_DOWN, DAMPING_UP = 0.03, 20  # bold, since there are only MAX_STEPS
MAX_STEPS = 25
SETTLED = 1e-3  # a relative change in the mean square; the likelihood does the rest
WRONG_SIGN = -1e-3  # makes a positive parameter that came out negative small instead


def _regress(
    columns: Array, residuals: Array, kept: Array, damping: Array | float
) -> Array:
    """Damped least squares for columns (B, k, m) on the kept rows, (B, k)."""
    columns = np.where(np.isfinite(columns) & kept[:, None], columns, 0)
    size = abs(columns).max(axis=2, keepdims=True) + np.finfo(float).tiny
    unit, right = columns / size, np.where(kept, residuals, 0)[..., None]
    gram = unit @ unit.transpose(0, 2, 1) + damping * np.eye(columns.shape[1])
    return (np.linalg.solve(gram, unit @ right) / size)[..., 0]


class _TrimmedSquares:
    """Trimmed least squares for a curve, with as many guesses for each response vector."""

    def __init__(self, problem: Likelihood, curve: Curve, share: float) -> None:
        m = min(len(problem.prior), CURVE_ROWS) if problem.weights is None else CURVE_ROWS
        rows = np.searchsorted(np.cumsum(problem.prior), (np.arange(m) + 0.5) / m)
        self.curve, self.positive = curve, problem.positive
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
            found = _regress(columns, rest, kept, MIN_DAMPING)
            wrong = self.positive[linear] & (found < 0)
            theta[:, linear] = np.where(wrong, WRONG_SIGN * found, found)
            kept, loss = self._trim(rest - (theta[:, None, linear] @ columns)[:, 0])
        return theta, kept, loss

    def refine(self, theta: Array, kept: Array, loss: Array) -> tuple[Array, Array]:
        damping = np.full(len(theta), FIRST_DAMPING)
        moving = self.curve.linear + self.curve.nonlinear
        for _ in range(MAX_STEPS):
            residuals, slopes = self._at(theta)
            step = np.zeros_like(theta)
            step[:, moving] = _regress(slopes, residuals, kept, damping[:, None, None])
            trial = np.where(self.positive, theta * np.exp(step / theta), theta + step)
            trial, rows, there = self.solve(trial, kept, 1)
            better, settled = there < loss, abs(there - loss) < SETTLED * loss
            theta[better], kept[better] = trial[better], rows[better]
            loss = np.where(better, there, loss)
            if (settled & (damping < UNDAMPED)).all():
                break
            damping *= np.where(better | settled, DAMPING_DOWN, DAMPING_UP)
            damping = np.maximum(damping, MIN_DAMPING)
        return theta, loss


GUESSES_PER_PARAMETER, MOST_PARAMETERS = 100, 4  # for each nonlinear one, up to so many
REFINED = 20  # of those guesses
SPARE_ROWS = 3  # in a random subset, beyond one for each linear parameter
TRIMMING_STEPS = 3  # the kept rows seldom change after that
UNTRIMMED = 1.5  # a normal's standard deviation, over that of its central three quarters


def _lowest(loss: Array, D: int, keep: int) -> Array:
    """The positions of the lowest few in each of D equal runs."""
    order = np.argsort(loss.reshape(D, -1), axis=1, kind="stable")[:, :keep]
    return (order + np.arange(D)[:, None] * (len(loss) // D)).ravel()


def curve_guesses(problem: Likelihood, curve: Curve, share: float, effort: float) -> Array:
    """Guesses (D, S, p) whose curves pass near this share of the responses."""
    density, D = problem.density, len(problem.y)
    count = int(effort * GUESSES_PER_PARAMETER * min(len(curve.nonlinear), MOST_PARAMETERS))
    count += 4  # so that some of each kind are left at the least effort
    theta = np.tile(covariate_guesses(density, problem.covariates, count), (D, 1, 1))
    plain = magnitude_guesses(problem, count // 4)  # for those that are not multipliers
    plain = np.where(density.positive, np.exp(plain), plain)
    theta = np.concatenate([theta, plain], axis=1)
    squares, (_, S, p) = _TrimmedSquares(problem, curve, share), theta.shape
    ranks = np.random.default_rng(3).random((S, len(squares.covariates))).argsort(axis=1)
    kept = (ranks < len(curve.linear) + SPARE_ROWS) | (np.arange(S)[:, None] % 2 == 0)
    theta, kept, loss = squares.solve(
        theta.reshape(-1, p), np.tile(kept, (D, 1)), TRIMMING_STEPS
    )
    best = _lowest(loss, D, int(REFINED * effort) + 2)
    theta, loss = squares.refine(theta[best], kept[best], loss[best])
    sd = UNTRIMMED * np.sqrt(loss)
    scales = np.array([sd, sd**2, 1 / sd, sd**-2, np.log(sd), sd**0, 0.1 * sd**0])
    inside = np.isin(np.arange(p), curve.linear + curve.nonlinear)
    theta = np.where(inside, theta[:, None], scales.T[..., None])
    return density.working(theta.reshape(D, -1, p))
