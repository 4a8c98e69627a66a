# Generated from nbs/internals/models/density/batch.ipynb. Edit the notebook.
"""Tilted moments, means, tails and quantiles from nothing but a log-density."""

__all__ = [
    "LOG_NEGLIGIBLE",
    "TAIL_POINTS",
    "LEAST_DECAY",
    "FAR_TAIL",
    "TABLE_ERROR",
    "QUANTILE_TOLERANCE",
    "MAX_BISECTIONS",
    "ROUNDING",
    "LOPSIDED",
    "Batch",
    "Cumulative",
    "Quantity",
    "moments",
    "proper",
    "quantile",
    "mean",
    "variance",
]

import copy
from typing import Any, NamedTuple

import numpy as np

from dpdwald.models.density.quadrature import (
    PANEL_TOLERANCE,
    Integrals,
    Outcome,
    integrate,
    measure,
    refine,
)

from ...base.checks import Array
from .axes import Nodes, Panels, make_axis
from .expressions import LogDensity

LOG_NEGLIGIBLE = -90  # 1e-39, times any likely score, is lost in rounding
TAIL_POINTS = np.exp([-2, -1, 0])[:, None]  # as shares of the furthest response
LEAST_DECAY = 1e-5  # rounding error in a smaller s would spoil the rest of the integral


class Batch:
    """Distributions with one log-density, and arguments (argument, distribution)."""

    def __init__(self, density: LogDensity, arguments: Array) -> None:
        self.density, self.arguments = density, arguments
        self.everyone = np.arange(arguments.shape[1])
        ends = density.ends(list(arguments[len(density.params) :]), len(self.everyone))
        self.axis = make_axis(self.log_f, ends, density.discrete)
        self.centre = self.axis.nodes(self.everyone, np.zeros(len(self.everyone)))
        self._cumulative: Cumulative | None = None

    @property
    def cumulative(self) -> "Cumulative":
        self._cumulative = self._cumulative or Cumulative(self)
        return self._cumulative

    def log_f(self, owner: Array, at: Nodes) -> Array:
        return self.density.value(at, list(self.arguments[:, owner]))

    def plain(self, owner: Array, at: Nodes) -> Array:
        return np.fmax(np.exp(self.log_f(owner, at) + at.log_slope), 0)[None]

    def tilted(self, a: float) -> Integrals:
        """The integrals of f, and of f ** (1 + a) times 1, u u', u and du."""
        p, pairs = len(self.density.params), self.density.pairs
        peak = self.log_f(self.everyone, self.centre) + self.density.log_jacobian(
            self.centre
        )
        peak = a * np.nan_to_num(peak, neginf=0)
        floor = np.minimum(peak, 0) + LOG_NEGLIGIBLE

        def integrand(owner: Array, at: Nodes) -> Array:
            log_f, u, du = self.density.slopes(at, list(self.arguments[:, owner]))
            log_mass = log_f + at.log_slope
            log_weight = log_mass + a * (log_f + self.density.log_jacobian(at))
            values = np.empty((2 + p + 2 * len(pairs), *log_mass.shape))
            values[0], values[1] = np.exp(log_mass), np.exp(log_weight)
            for out, factor in zip(values[2 + len(pairs) :], u + du, strict=True):
                np.multiply(values[1], factor, out=out)
            for out, (i, j) in zip(values[2:], pairs, strict=False):
                np.multiply(values[2 + len(pairs) + i], u[j], out=out)
            if not np.isfinite(values.sum()):
                values[~np.isfinite(values) & ~(log_weight > floor[owner])] = 0
            return values

        return integrate(self.axis, integrand, checked=2 + p)

    def _beyond(self, origin: Array, power: int, side: int) -> Array:
        """Two estimates of a moment's part beyond the lower (0) or upper (1) limit."""
        y = TAIL_POINTS * self.axis.before(self.everyone, self.axis.limits[side])
        log_size = self.log_f(self.everyone, Nodes(y)) + (power + 1) * np.log(
            abs(y - origin)
        )
        decay, size = -np.diff(log_size, axis=0), np.exp(log_size[-1])
        rest = np.where(decay > LEAST_DECAY, size / decay, np.nan)
        endless = np.isinf((self.axis.lower, self.axis.upper)[side])
        return np.where(endless & (size > 0), np.sign(y[-1]) ** power * rest, 0)

    def average(self, origin: Array, power: int) -> tuple[Array, Array]:
        """The mean of (Y - origin) ** power, and the outcome of integrating it."""

        def integrand(owner: Array, at: Nodes) -> Array:
            f = self.plain(owner, at)[0]
            term = ((at.anchor - origin[owner]) + at.offset) ** power
            return np.array([f, f * np.maximum(term, 0), f * np.maximum(-term, 0)])

        (mass, gain, loss), outcome, _, _ = integrate(self.axis, integrand, checked=3)
        found = np.where(outcome == Outcome.FOUND, (gain - loss) / mass, np.nan)
        if not (alive := outcome == Outcome.DIVERGES).any():
            return found, outcome
        check, rest = self._beyond(origin, power, 0) + self._beyond(origin, power, 1)
        closed = copy.copy(self.axis)
        closed.open_ends, closed.possible = np.zeros(2, bool), alive & np.isfinite(rest)
        if closed.possible.any():
            (mass, gain, loss), within, _, _ = integrate(closed, integrand, checked=3)
            agreed = abs(check - rest) < PANEL_TOLERANCE * (gain + loss + abs(rest))
            done = agreed & (within == Outcome.FOUND)
            found[done], outcome[done] = ((gain - loss + rest) / mass)[done], Outcome.FOUND
        return found, outcome


FAR_TAIL = 1e-4  # below this, a difference from 1 has too few correct digits
TABLE_ERROR = 1e-9  # the most by which the panels' sum is likely to be off
QUANTILE_TOLERANCE = 1e-12  # in t, whose unit is a few standard deviations
MAX_BISECTIONS = 54  # the bits of a float


class Cumulative:
    """The distribution functions of a batch. `owner` says which one each value is for."""

    def __init__(self, batch: Batch) -> None:
        self.axis, self.f, self.discrete = batch.axis, batch.plain, batch.density.discrete
        found = integrate(self.axis, self.f)
        self.proper = found.outcome == Outcome.FOUND
        # A failed distribution keeps one panel, so that every search below finds its owner.
        failed, kept = np.flatnonzero(~self.proper), self.proper[found.panels.owner]
        blank = Panels(failed, 0.0 * failed, 0.0 * failed + 1, 0 * failed)
        panels = Panels.join([found.panels.take(kept), blank])
        order = np.lexsort((panels.low, panels.owner))
        self.panels, self.total = panels.take(order), found.values[0]
        masses = np.concatenate([found.masses[kept], blank.high])[order]
        self.passed = np.concatenate([[0], np.cumsum(masses, dtype=np.longdouble)])
        self.first = np.searchsorted(self.panels.owner, np.arange(len(self.proper) + 1))

    def _own(self, owner: Array, position: Array) -> tuple[Panels, Array]:
        """The owner's panel nearest to a position in the table, and the mass before it."""
        position = np.clip(position, self.first[owner], self.first[owner + 1] - 1)
        before = self.passed[position] - self.passed[self.first[owner]]
        return self.panels.take(position), before.astype(float)

    def _mass(self, panels: Panels, cut: Array) -> Array:
        mass = measure(self.axis, self.f, panels._replace(high=cut))[0][0]
        return np.where(cut > panels.low, mass, 0)

    def _far_tail(self, owner: Array, cut: Array, side: int) -> Array:
        axis, each = self.axis.take(owner), np.arange(len(owner))
        low, high = np.sort([cut, cut + side * axis.first_step], axis=0)
        panels = Panels(each, low, high, 0 * each + side).within(axis.limits)
        found = refine(axis, lambda i, at: self.f(owner[i], at), panels, axis.limits)
        return found.values[0]

    def tails(self, owner: Array, y: Array) -> Array:
        cut = np.clip(self.axis.cut(owner, y), *self.axis.limits[:, owner])
        keys = self.panels.owner + 1j * self.panels.low  # complex numbers sort by parts
        position = np.searchsorted(keys, owner + 1j * np.nan_to_num(cut)) - 1
        panels, before = self._own(owner, position)
        below = before + self._mass(panels, np.minimum(cut, panels.high))
        below /= self.total[owner]
        tails = np.where(self.proper[owner], [below, 1 - below], np.nan)
        for tail, side in zip(tails, (-1, 1), strict=True):
            if (far := tail < FAR_TAIL).any():
                # The table knows of any second bump; the fresh integral has more digits.
                fresh = self._far_tail(owner[far], cut[far], side)
                tail[far] = np.where(tail[far] > fresh + TABLE_ERROR, tail[far], fresh)
        return np.clip(tails, 0, 1)

    def quantile(self, owner: Array, probability: Any) -> Array:
        target = probability * self.total[owner]
        position = np.searchsorted(self.passed, self.passed[self.first[owner]] + target) - 1
        panels, before = self._own(owner, position)
        low, high, live = panels.low, panels.high, np.arange(len(owner))
        cut = self.axis.between(low, high)
        for _ in range(MAX_BISECTIONS):
            here, whose = cut[live], owner[live]
            excess = before[live] + self._mass(panels.take(live), here) - target[live]
            low, high = np.where(excess >= 0, low, here), np.where(excess >= 0, here, high)
            moved = self.axis.between(low, high)
            if not self.discrete:
                newton = here - excess / self.f(whose, self.axis.nodes(whose, here))[0]
                moved = np.where((low <= newton) & (newton <= high), newton, moved)
            cut[live], going = moved, abs(moved - here) > QUANTILE_TOLERANCE
            live, low, high = live[going], low[going], high[going]
            if not len(live):
                break
        return np.where(self.proper[owner], self.axis.before(owner, cut), np.nan)


ROUNDING = 1e-5  # times a table's tolerance, the rounding error of a location
LOPSIDED = 1e-3  # the quartiles' skewness; far above the error of a quantile


class Quantity(NamedTuple):
    values: Array  # (function, distribution)
    scales: Array


def moments(a: float, batch: Batch) -> Quantity:
    """The mass, the outer product, the score and its slope; matrices go by `pairs`."""
    found, (i, j) = batch.tilted(a), np.transpose(batch.density.pairs)
    values = np.where(found.outcome == Outcome.FOUND, found.values[1:], np.nan)
    values[-len(i) :] += (1 + a) * values[1 : 1 + len(i)]
    mass, root = values[:1], np.sqrt(values[1 : 1 + len(batch.density.params)])
    bounds = [mass, root[i] * root[j], np.sqrt(mass) * root, root[i] * root[j]]
    return Quantity(values, np.maximum(np.concatenate(bounds), abs(values)))


def proper(batch: Batch) -> Quantity:
    """1 where there is a distribution."""
    one = np.where(batch.cumulative.proper, 1.0, np.nan)[None]
    return Quantity(one, one)


def _location(batch: Batch, y: Array) -> Quantity:
    width = (
        np.minimum(abs(y), 1) if batch.density.discrete else np.exp(batch.centre.log_slope)
    )
    return Quantity(y[None], (width + ROUNDING * abs(y))[None])


def quantile(probability: float, batch: Batch) -> Quantity:
    return _location(batch, batch.cumulative.quantile(batch.everyone, probability))


def mean(batch: Batch) -> Quantity:
    """The mean, or else the median; and 1 where that is a lopsided density's median."""
    axis = batch.axis
    origin = next(x for x in (axis.lower, axis.upper, axis.centre) if not np.isinf(x).any())
    found = origin + batch.average(origin, 1)[0]
    marked = np.zeros((1, len(found)))
    if len(lacking := np.flatnonzero(np.isnan(found))):
        low, middle, high = (batch.cumulative.quantile(lacking, q / 4) for q in (1, 2, 3))
        found[lacking] = middle
        marked[0, lacking] = abs(low + high - 2 * middle) > LOPSIDED * (high - low)
    values, scales = _location(batch, found)
    return Quantity(np.vstack([values, marked]), np.vstack([scales, np.ones_like(marked)]))


def variance(batch: Batch) -> Quantity:
    """The variance; infinite where the tails are too heavy."""
    centre = mean(batch).values[0]
    found, outcome = batch.average(centre, 2)
    found[np.isin(outcome, [Outcome.DIVERGES, Outcome.UNRESOLVED]) & ~np.isnan(centre)] = (
        np.inf
    )
    return Quantity(found[None], found[None])
