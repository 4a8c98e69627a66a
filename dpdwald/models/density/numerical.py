# Generated from nbs/internals/models/density/numerical.ipynb. Edit the notebook.
"""Tilted moments, tails, quantiles and samples from nothing but a log-density."""

__all__ = ["Batch", "Cumulative", "NumericalDensities"]

from functools import partial
from typing import Any

import numpy as np

from ...base.checks import Array
from ...base.errors import UndefinedError
from ...core.protocol import Densities
from ...families.family import Derivatives, Moments
from .axes import Axis, Nodes, Panels, make_axis
from .expressions import LogDensity
from .quadrature import Integrals, Outcome, integrate, measure, refine


class Batch:
    """Distributions with one log-density, each with its own arguments and ends."""

    def __init__(
        self, density: LogDensity, arguments: Array, ends: Array, discrete: bool
    ) -> None:
        self.density, self.arguments = density, arguments
        self.axis = make_axis(self.log_f, ends, discrete)
        self.everyone = np.arange(ends.shape[1])

    def log_f(self, owner: Array, at: Nodes) -> Array:
        return self.density.value(at, list(self.arguments[:, owner]))

    def plain(self, owner: Array, at: Nodes) -> Array:
        return np.fmax(np.exp(self.log_f(owner, at) + at.log_slope), 0)[None]

    def tilted(self, a: float) -> Integrals:
        """The integrals of f, and of f ** (1 + a) times 1, u, u u' and du."""
        p, pairs = len(self.density.positive), self.density.pairs
        products = sorted(pairs, key=lambda pair: pair[0] != pair[1])
        middle = self.axis.nodes(self.everyone, np.zeros(len(self.everyone)))
        floor = a * np.nan_to_num(self.log_f(self.everyone, middle), neginf=0) - 90

        def integrand(owner: Array, at: Nodes) -> Array:
            log_f, u, du = self.density.slopes(at, list(self.arguments[:, owner]))
            log_mass = log_f + at.log_slope
            log_weight = log_mass + a * log_f
            values = np.empty((2 + p + 2 * len(pairs), *log_mass.shape))
            values[0], values[1] = np.exp(log_mass), np.exp(log_weight)
            for out, factor in zip(values[2 + len(pairs) :], u + du, strict=True):
                np.multiply(values[1], factor, out=out)
            for out, (i, j) in zip(values[2:], products, strict=False):
                np.multiply(values[2 + len(pairs) + i], u[j], out=out)
            if not np.isfinite(values.sum()):
                faint = ~(log_weight > np.minimum(floor[owner], -90))
                values[~np.isfinite(values) & faint] = 0
            return values

        found = integrate(self.axis, integrand, checked=2 + p)
        scores, order = 2 + len(pairs), [2 + products.index(pair) for pair in pairs]
        rows = [
            0,
            1,
            *range(scores, scores + p),
            *order,
            *range(scores + p, len(found.values)),
        ]
        return found._replace(values=found.values[rows])

    def average(self, origin: Array, power: int) -> tuple[Array, Array]:
        """The mean of (Y - origin) ** power, and the outcome of integrating it."""

        def integrand(owner: Array, at: Nodes) -> Array:
            f, term = (
                self.plain(owner, at)[0],
                ((at.anchor - origin[owner]) + at.offset) ** power,
            )
            return np.array([f, f * np.maximum(term, 0), f * np.maximum(-term, 0)])

        (mass, gain, loss), outcome, _, _ = integrate(self.axis, integrand, checked=3)
        return np.where(outcome == Outcome.FOUND, (gain - loss) / mass, np.nan), outcome


class Cumulative:
    """The distribution functions of a batch. `owner` says which one each value is for."""

    def __init__(self, batch: Batch) -> None:
        self.axis: Axis = batch.axis
        self.f = batch.plain
        found = integrate(self.axis, self.f)
        self.sound = found.outcome == Outcome.FOUND
        # A failed distribution keeps one panel, so that every search below finds its owner.
        failed, kept = np.flatnonzero(~self.sound), self.sound[found.panels.owner]
        blank = Panels(failed, 0.0 * failed, 0.0 * failed + 1, 0 * failed)
        panels = Panels.join([found.panels.take(kept), blank])
        order = np.lexsort((panels.low, panels.owner))
        self.panels, self.total = panels.take(order), found.values[0]
        masses = np.concatenate([found.masses[kept], blank.high])[order]
        self.passed = np.concatenate([[0], np.cumsum(masses, dtype=np.longdouble)])
        self.first = np.searchsorted(self.panels.owner, np.arange(len(self.sound) + 1))

    def _own(self, owner: Array, position: Array) -> tuple[Panels, Array]:
        """The owner's panel nearest to a position in the table, and the mass before it."""
        position = np.clip(position, self.first[owner], self.first[owner + 1] - 1)
        before = self.passed[position] - self.passed[self.first[owner]]
        return self.panels.take(position), before.astype(float)

    def _mass(self, panels: Panels, cut: Array) -> Array:
        mass = measure(self.axis, self.f, panels._replace(high=cut))[0][0]
        return np.where(cut > panels.low, mass, 0)

    def _remote(self, owner: Array, cut: Array, side: int) -> Array:
        axis, each = self.axis.take(owner), np.arange(len(owner))
        low, high = np.sort([cut, cut + side * axis.first_step], axis=0)
        panels = Panels(each, low, high, 0 * each + side).within(axis.limits)
        return refine(axis, lambda i, at: self.f(owner[i], at), panels, axis.limits).values[
            0
        ]

    def tails(self, owner: Array, y: Array) -> Array:
        cut = np.clip(self.axis.cut(owner, y), *self.axis.limits[:, owner])
        keys = self.panels.owner + 1j * self.panels.low  # complex numbers sort by parts
        position = np.searchsorted(keys, owner + 1j * np.nan_to_num(cut)) - 1
        panels, before = self._own(owner, position)
        below = (before + self._mass(panels, np.minimum(cut, panels.high))) / self.total[
            owner
        ]
        tails = np.where(self.sound[owner], [below, 1 - below], np.nan)
        for tail, side in zip(tails, (-1, 1), strict=True):
            if (far := tail < 1e-4).any():
                # The table knows of any second bump; the fresh integral has more digits.
                fresh = self._remote(owner[far], cut[far], side)
                tail[far] = np.where(tail[far] > fresh + 1e-9, tail[far], fresh)
        return np.clip(tails, 0, 1)

    def quantile(self, owner: Array, probability: Any) -> Array:
        target = probability * self.total[owner]
        position = np.searchsorted(self.passed, self.passed[self.first[owner]] + target) - 1
        panels, before = self._own(owner, position)
        low, high = panels.low, panels.high
        for _ in range(52):
            middle = self.axis.between(low, high)
            if not (abs(high - middle) > 1e-12).any():
                break
            reached = before + self._mass(panels, middle) >= target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(self.sound[owner], self.axis.before(owner, high), np.nan)


class NumericalDensities(Densities):
    """The rows of a `SymbolicModel`; rows of one `kind` have the same covariates."""

    def __init__(
        self, density: LogDensity, z: Array, covariates: Array, kind: Array, discrete: bool
    ) -> None:
        self.density, self.z, self.covariates, self.kind = density, z, covariates, kind
        self.shape, self.discrete = (len(z), len(kind)), discrete
        self._kept: dict[str, Any] = {}

    def _once(self, name: str, compute: Any) -> Any:
        if name not in self._kept:
            with np.errstate(all="ignore"):
                self._kept[name] = compute()
        return self._kept[name]

    def _distinct(self) -> tuple[Batch, Array]:
        _, rows, row = np.unique(self.kind, return_index=True, return_inverse=True)
        _, draws, draw = np.unique(self.z, axis=0, return_index=True, return_inverse=True)
        covariates = self.covariates[rows]
        arguments = self.density.arguments(self.z[draws], covariates)
        shape = len(draws), len(rows)
        flat = np.array([np.broadcast_to(entry, shape).ravel() for entry in arguments])
        ends = np.tile(self.density.ends(covariates), len(draws))
        owner = draw.reshape(-1, 1) * len(rows) + row
        return Batch(self.density, flat, ends, self.discrete), owner

    @property
    def batch(self) -> Batch:
        return self._once("distinct", self._distinct)[0]

    @property
    def owner(self) -> Array:
        """The position of each row's distribution in the batch, (B, n)."""
        return self._once("distinct", self._distinct)[1]

    @property
    def _table(self) -> Cumulative:
        return self._once("table", partial(Cumulative, self.batch))

    @np.errstate(all="ignore")
    def log_density(self, y: Array) -> Array:
        arguments = self.density.arguments(self.z, self.covariates)
        return self.density.value(Nodes(y), arguments) + np.zeros(self.shape)

    @np.errstate(all="ignore")
    def derivatives(self, y: Array) -> Derivatives:
        arguments = self.density.arguments(self.z, self.covariates)
        _, first, second = self.density.slopes(Nodes(y), arguments)
        return Derivatives(first, self.density.square(second))

    def integrals(self, a: float) -> tuple[Array, Array, Moments]:
        """The outcome, the integral of f and the tilted moments, whatever the outcome."""
        found = self._once(f"tilt {a}", partial(self.batch.tilted, a))
        total, mass, *rest = found.values[:, self.owner]
        p, square = self.z.shape[1], self.density.square
        outer, du = rest[p : p + len(self.density.pairs)], rest[-len(self.density.pairs) :]
        slope = [(1 + a) * uu + bend for uu, bend in zip(outer, du, strict=True)]
        moments = Moments(mass, rest[:p], square(outer), square(slope))
        return found.outcome[self.owner], total, moments

    @np.errstate(all="ignore")
    def moments(self, a: float) -> Moments:
        outcome, _, (mass, score, outer, slope) = self.integrals(a)
        one = np.where(outcome == Outcome.FOUND, 1.0, np.nan)
        outer = [[one * entry for entry in row] for row in outer]
        if a == 0:
            return Moments(
                one, [0.0] * len(score), outer, [[0.0] * len(score)] * len(score)
            )
        return Moments(one * mass, [one * entry for entry in score], outer, slope)

    def possible(self) -> Array:
        return self._table.sound[self.owner]

    @np.errstate(all="ignore")
    def tails(self, y: Array) -> tuple[Array, Array]:
        y = np.broadcast_to(y, self.shape).ravel()
        below, above = self._table.tails(self.owner.ravel(), y).reshape(2, *self.shape)
        return below, above

    @np.errstate(all="ignore")
    def quantile(self, probability: float) -> Array:
        if probability in (0, 1):
            axis = self.batch.axis
            return (axis.upper if probability else axis.lower - self.discrete)[self.owner]
        return self._table.quantile(self.batch.everyone, probability)[self.owner]

    @np.errstate(all="ignore")
    def sample(self, rng: np.random.Generator) -> Array:
        y = self._table.quantile(self.owner.ravel(), rng.random(self.owner.size))
        if not self.discrete:  # rounding must not put a draw on an end of the support
            lower, upper = self.batch.axis.lower, self.batch.axis.upper
            inside = np.nextafter([lower, upper], [upper, lower])
            y = np.clip(y, *inside[:, self.owner.ravel()])
        return y.reshape(self.shape)

    def _centres(self) -> Array:
        axis = self.batch.axis
        origin = next(
            x for x in (axis.lower, axis.upper, axis.centre) if not np.isinf(x).any()
        )
        mean = origin + self.batch.average(origin, 1)[0]
        if len(lacking := np.flatnonzero(np.isnan(mean))):
            mean[lacking] = self._table.quantile(lacking, 0.5)
        return mean

    def mean(self) -> Array:
        return self._once("mean", self._centres)[self.owner]

    @np.errstate(all="ignore")
    def variance(self) -> Array:
        variance, outcome = self.batch.average(self._once("mean", self._centres), 2)
        if np.isin(outcome, [Outcome.DIVERGES, Outcome.UNRESOLVED]).any():
            raise UndefinedError(
                "The tails of this density are too heavy for a variance. For residuals, "
                "use kind='quantile'."
            )
        return variance[self.owner]

    def log_peak(self) -> Array:
        median = self.quantile(0.5)
        if not self.discrete:
            return self.log_density(median)
        nearby = median + np.arange(-1, 2)[:, None, None]
        inside = np.clip(nearby, self.quantile(0) + 1, self.quantile(1))
        return np.max([self.log_density(y) for y in inside], axis=0)
