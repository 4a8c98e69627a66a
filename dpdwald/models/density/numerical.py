# Generated from nbs/internals/models/density/numerical.ipynb. Edit the notebook.
"""The model protocol, answered from tables or by direct integration."""

__all__ = ["FEW_ROWS", "TABLE_CELLS", "TABLE_ROWS", "MEDIANS", "NumericalDensities"]

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dpdwald.models.density.batch import (
    Batch,
    Quantity,
    mean,
    moments,
    proper,
    quantile,
    variance,
)

from ...base.blocks import fingerprints
from ...base.checks import Array
from ...base.errors import DPDWarning, UndefinedError, warn
from ...core.protocol import Densities
from ...families.family import Derivatives, Moments
from .axes import ORDER, Nodes
from .expressions import LogDensity
from .indices import reduction
from .tables import tabulate

FEW_ROWS = 8  # enough to try a formula on
TABLE_CELLS = 1000  # fewer integrals than this take no longer than a table's rounds
TABLE_ROWS = 3 * ORDER  # different rows at one theta, to repay a cell's nodes


def _points(
    arguments: Sequence[Any], shape: tuple[int, ...], rows: Any = slice(None)
) -> Array:
    """The arguments of some of the B * n rows, (argument, row)."""
    return np.array(
        [np.broadcast_to(entry, shape)[rows].ravel() for entry in arguments], float
    )


def _distinct(density: LogDensity, points: Array) -> tuple[Batch, Array]:
    """The different distributions among the points, and the one that each point has."""
    order = np.argsort(fingerprints([points.T]))
    ranked, new = points[:, order], np.ones(len(order), bool)
    new[1:] = (ranked[:, 1:] != ranked[:, :-1]).any(axis=0)
    owner = np.empty_like(order)
    owner[order] = np.cumsum(new) - 1
    return Batch(density, ranked[:, new]), owner


def _worth_a_table(arguments: Sequence[Array], shape: tuple[int, ...]) -> bool:
    if shape[0] * shape[1] < TABLE_CELLS:
        return False
    some = _points(arguments, shape, np.s_[-1, :: 1 + shape[1] // TABLE_CELLS])
    return len(np.unique(fingerprints([some.T]))) >= TABLE_ROWS


MEDIANS = (
    "The density's tail is too heavy for a mean to be found in some or all rows, so their "
    "fitted values and predictions are medians."
)


class NumericalDensities(Densities):
    """A log-density at arguments that broadcast to `shape`, which is (B, n)."""

    def __init__(
        self, density: LogDensity, arguments: Sequence[Array], shape: tuple[int, ...]
    ) -> None:
        self.density, self.arguments, self.shape = density, arguments, shape
        self._direct: tuple[Batch, Array] | None = None
        self._known: dict[Any, Array] = {}

    def take(self, rows: Array | slice) -> "NumericalDensities":
        """Some of the rows."""
        arguments = [
            a[..., rows] if np.shape(a)[-1:] == self.shape[1:] else a
            for a in self.arguments
        ]
        shape = self.shape[0], len(np.arange(self.shape[1])[rows])
        return NumericalDensities(self.density, arguments, shape)

    def few(self) -> "NumericalDensities":
        """A few different rows, which do not depend on the order of the rows."""
        keys = fingerprints([_points(self.arguments, self.shape, 0).T])
        return self.take(np.unique(keys, return_index=True)[1][:FEW_ROWS])

    def direct(self) -> tuple[Batch, Array]:
        """The different distributions, and the position among them of all B * n rows."""
        if self._direct is None:
            self._direct = _distinct(self.density, _points(self.arguments, self.shape))
        return self._direct

    def _compute(self, quantity: Callable[[Batch], Quantity], chain: bool) -> Array:
        table = None
        if _worth_a_table(self.arguments, self.shape):
            reduced = reduction(self.density)
            points = _points(reduced.arguments(self.arguments), self.shape)
            table = tabulate(quantity, reduced.density, points, self.shape[1])
        if table is None:
            batch, owner = self.direct()
            return quantity(batch).values[:, owner].reshape(-1, *self.shape)
        table = table.reshape(-1, *self.shape)
        table = reduced.chain(table, self.arguments) if chain else table
        if (left := ~np.isfinite(table).all(axis=0)).any():
            batch, owner = _distinct(
                self.density, _points(self.arguments, self.shape, left)
            )
            table[:, left] = quantity(batch).values[:, owner]
        return table

    @np.errstate(all="ignore")
    def _each(self, quantity: Callable[..., Quantity], *given: float) -> Array:
        """A quantity for every row, (function, B, n)."""
        if (key := (quantity, *given)) not in self._known:
            self._known[key] = self._compute(partial(quantity, *given), quantity is moments)
        return self._known[key]

    def ends(self) -> Array:
        """The ends of each row's support, (2, B, n)."""
        return self.density.ends(self.arguments[len(self.density.params) :], self.shape)

    @np.errstate(all="ignore")
    def log_density(self, y: Array) -> Array:
        value = self.density.value(Nodes(y), self.arguments) + np.zeros(self.shape)
        return value + self.density.log_jacobian(Nodes(y))

    @np.errstate(all="ignore")
    def derivatives(self, y: Array) -> Derivatives:
        _, first, second = self.density.slopes(Nodes(y), self.arguments)
        return Derivatives(first, self.density.square(second))

    def integrals(self, a: float) -> Moments:
        """The tilted moments as they were computed, even where they are known exactly."""
        return self.density.unpack(self._each(moments, a))

    def moments(self, a: float) -> Moments:
        found = self.integrals(a)
        if a > 0:
            return found
        zeros = [0.0] * len(found.score)
        return Moments(1 + 0 * found.mass, zeros, found.outer, [zeros] * len(zeros))

    def possible(self) -> Array:
        return np.isfinite(self._each(proper)[0])

    @np.errstate(all="ignore")
    def tails(self, y: Array) -> tuple[Array, Array]:
        batch, owner = self.direct()
        tails = batch.cumulative.tails(owner, np.broadcast_to(y, self.shape).ravel())
        return tails[0].reshape(self.shape), tails[1].reshape(self.shape)

    def quantile(self, probability: float) -> Array:
        if probability in (0, 1):
            lower, upper = self.ends()
            return upper if probability else lower - self.density.discrete
        found = self._each(quantile, float(probability))[0]
        return np.round(found) if self.density.discrete else found

    @np.errstate(all="ignore")
    def sample(self, rng: np.random.Generator) -> Array:
        batch, owner = self.direct()
        y = batch.cumulative.quantile(owner, rng.random(owner.size)).reshape(self.shape)
        ends = self.ends()  # rounding must not put a continuous draw on one of them
        return y if self.density.discrete else np.clip(y, *np.nextafter(ends, ends[::-1]))

    def centre(self) -> Array:
        """The mean, or the median where there is none, without a warning."""
        return self._each(mean)[0]

    def mean(self) -> Array:
        if self._each(mean)[1].round().any():
            warn(DPDWarning(MEDIANS))
        return self.centre()

    def variance(self) -> Array:
        if np.isinf(found := self._each(variance)[0]).any():
            raise UndefinedError(
                "The tails of this density are too heavy for a variance. For residuals, "
                "use kind='quantile'."
            )
        return found

    def peak(self) -> Array:
        """The median or, for counts, the likeliest of it and its neighbours."""
        median = self.quantile(0.5)
        if not self.density.discrete:
            return median
        nearby = np.clip(median + np.arange(-1, 2)[:, None, None], *self.ends())
        return np.choose(self.log_density(nearby).argmax(axis=0), nearby)

    def log_peak(self) -> Array:
        return self.log_density(self.peak())
