# Generated from nbs/internals/models/density/axes.ipynb. Edit the notebook.
"""Where each row's mass lies, and where to put the nodes."""

__all__ = [
    "PEAK_DEPTH",
    "ZOOM_POINTS",
    "RESOLVED",
    "MAX_ZOOMS",
    "COARSE_GRID",
    "ORDER",
    "NODES",
    "TO_LEGENDRE",
    "LINEAR_RANGE",
    "LogDensityAt",
    "LOG_NEAREST",
    "LOG_FURTHEST",
    "Nodes",
    "Panels",
    "find_peak",
    "Axis",
    "make_axis",
]

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ...base.checks import Array


class Nodes(NamedTuple):
    anchor: Any
    offset: Any = 0.0
    log_slope: Any = 0.0  # log dy/dt

    @property
    def y(self) -> Array:
        return self.anchor + self.offset


class Panels(NamedTuple):
    owner: Array
    low: Array
    high: Array
    side: Array  # -1 or 1 for an outermost panel, otherwise 0

    @staticmethod
    def join(parts: Sequence["Panels"]) -> "Panels":
        return Panels(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Any) -> "Panels":
        return Panels(*(field[which] for field in self))

    def within(self, limits: Array) -> "Panels":
        low, high = np.clip([self.low, self.high], *limits[:, self.owner])
        return self._replace(low=low, high=high).take(low < high)

    def touch(self, limits: Array) -> Array:
        first, last = limits[:, self.owner]
        return np.where(self.side < 0, self.low <= first, self.high >= last)

    def outward(self) -> "Panels":
        reach = 2 * (self.high - self.low)
        low = np.where(self.side < 0, self.low - reach, self.high)
        return self._replace(low=low, high=np.where(self.side < 0, self.low, low + reach))

    def halves(self, between: Callable[[Array, Array], Array]) -> "Panels":
        middle, inner = between(self.low, self.high), self._replace(side=0 * self.side)
        return Panels.join([inner._replace(high=middle), inner._replace(low=middle)])


PEAK_DEPTH = 1.5  # a normal log-density falls this far in sqrt(3) standard deviations
ZOOM_POINTS = 9  # so that each zoom narrows the search by up to four times
RESOLVED = 3  # a peak that spans this many of their gaps needs no further zoom
MAX_ZOOMS = 90  # enough to come down from 1e40 to 1e-14
# Points out to 1e40, further apart as they go.
COARSE_GRID = np.sinh([1.5, 3, 5, 7, 10, 14, 20, 30, 45, 60, 77, 94])


def find_peak(
    height: Callable[[Array, Array], Array], low: float, high: float, size: int
) -> tuple[Array, Array]:
    """The centre and scale of each log-density; NaN if it is nowhere finite."""
    centre, scale = np.full((2, size), np.nan)
    grid = np.unique(np.clip([*-COARSE_GRID, 0, *COARSE_GRID], low, high))
    live, x = np.arange(size), grid[:, None] + np.zeros(size)
    for attempt in range(MAX_ZOOMS):
        value = height(live, x) + np.zeros(x.shape)
        value[~np.isfinite(value)] = -np.inf
        top, each = value.max(axis=0), np.arange(len(live))
        near = value >= top - PEAK_DEPTH
        first, last = near.argmax(axis=0), len(x) - 1 - near[::-1].argmax(axis=0)
        left = x[np.maximum(first - 1, 0), each]
        right = x[np.minimum(last + 1, len(x) - 1), each]
        centre[live] = np.where(np.isfinite(top), x[value.argmax(axis=0), each], np.nan)
        width = (right - left + x[last, each] - x[first, each]) / 2  # outer and inner
        scale[live] = width / (2 * np.sqrt(2 * PEAK_DEPTH))
        going = np.isfinite(top) & ((last - first < RESOLVED) | (attempt == 0))
        if not going.any():
            break
        live, x = live[going], np.linspace(left[going], right[going], ZOOM_POINTS)
    return centre, scale


# The Gauss-Lobatto rule on [-1, 1].
ORDER = 20
NODES = np.concatenate([[-1], special.roots_jacobi(ORDER - 2, 1, 1)[0], [1]])
_WEIGHTS = 2 / (ORDER * (ORDER - 1) * special.eval_legendre(ORDER - 1, NODES) ** 2)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
LINEAR_RANGE = 3  # the map from t is nearly linear for this many scales about the centre

# The log-density of the given distributions at some nodes, (node, distribution).
LogDensityAt = Callable[[Array, Nodes], Array]


class Axis:
    """The variable of integration t for many distributions with ends (2, size)."""

    reach = (-1e60, 1e60)  # of x; the fifth power of a response must not overflow
    open_ends = np.array([True, True])  # whether mass may lie beyond each limit
    first_step = 1 / 16  # the width of a far tail's first panel; such tails fall steeply

    def __init__(self, log_f: LogDensityAt, ends: Array) -> None:
        self.lower, self.upper = ends
        self.centre, self.scale = self.find_mass(log_f)
        self.possible = np.isfinite(self.centre)
        self.limits, self.inner_limits = self.bounds()

    def take(self, owner: Array) -> Self:
        """The axes of some of the distributions, which may be repeated."""
        part = copy.copy(self)
        ranges = "lower", "upper", "limits", "inner_limits"
        for name in ("centre", "scale", "possible", *ranges):
            setattr(part, name, getattr(self, name)[..., owner])
        return part

    def find_mass(self, log_f: LogDensityAt) -> tuple[Array, Array]:
        def height(owner: Array, x: Array) -> Array:
            at = self.place(owner, 0.0, x)
            return log_f(owner, at) + at.log_slope

        return find_peak(height, *self.reach, len(self.lower))

    def bounds(self) -> tuple[Array, Array]:
        """The range of t, and the part of it in which panels may grow."""
        distance = np.array(self.reach)[:, None] - self.centre
        limits = np.arcsinh(distance / LINEAR_RANGE / self.scale)
        return limits, limits

    def place(self, owner: Array, x: Any, step: Array) -> Nodes:
        """The responses at x + step."""
        return Nodes(x, step)

    def stretch(self, owner: Array, y: Array) -> Array:
        """The x of some responses."""
        return y

    def nodes(self, owner: Array, t: Array) -> Nodes:
        unit = LINEAR_RANGE * self.scale[owner]
        at = self.place(owner, self.centre[owner], unit * np.sinh(t))
        return at._replace(log_slope=at.log_slope + np.log(unit * np.cosh(t)))

    def cut(self, owner: Array, y: Array) -> Array:
        """The t that parts the responses up to y from those above it."""
        x = self.stretch(owner, np.clip(y, self.lower[owner], self.upper[owner]))
        return np.arcsinh((x - self.centre[owner]) / (LINEAR_RANGE * self.scale[owner]))

    def before(self, owner: Array, t: Array) -> Array:
        """The largest response before a cut."""
        return self.nodes(owner, t).y

    def between(self, low: Array, high: Array) -> Array:
        return (low + high) / 2

    def rule(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The nodes and weights of some panels, and which of the panels are exact."""
        half = (high - low) / 2
        t = low + half * (1 + NODES[:, None])
        return t, half * _WEIGHTS[:, None], np.zeros(len(low), bool)

    def cover(self, owner: Array, edges: Array) -> Panels:
        """Panels on both sides of the centre, between edges (count,) or (count, owner)."""
        edges = edges.reshape(len(edges), -1) + np.zeros(len(owner))
        edges = np.concatenate([-edges[:0:-1], edges])
        side = np.zeros(edges[1:].shape, int)
        side[0], side[-1] = -1, 1
        fields = np.tile(owner, len(side)), edges[:-1], edges[1:], side
        panels = Panels(*map(np.ravel, fields)).within(self.inner_limits)
        first, last = self.inner_limits[:, panels.owner]
        panels.side[(panels.low <= first) & (panels.low < 0)] = -1
        panels.side[(panels.high >= last) & (panels.high > 0)] = 1
        return panels


LOG_NEAREST = -600.0  # 1e-260 from an end, which leaves room to divide by the distance
LOG_FURTHEST = 140.0  # 1e60 from it, as on the whole line


class _Above(Axis):
    reach = (LOG_NEAREST, LOG_FURTHEST)

    def place(self, owner: Array, x: Any, step: Array) -> Nodes:
        return Nodes(self.lower[owner], np.exp(x + step), x + step)

    def stretch(self, owner: Array, y: Array) -> Array:
        return np.log(y - self.lower[owner])


class _Below(Axis):
    reach = (-LOG_FURTHEST, -LOG_NEAREST)

    def place(self, owner: Array, x: Any, step: Array) -> Nodes:
        return Nodes(self.upper[owner], -np.exp(-x - step), -x - step)

    def stretch(self, owner: Array, y: Array) -> Array:
        return -np.log(self.upper[owner] - y)


class _Between(Axis):
    reach = (LOG_NEAREST, -LOG_NEAREST)

    def place(self, owner: Array, x: Any, step: Array) -> Nodes:
        x, lower, upper = x + step, self.lower[owner], self.upper[owner]
        share = special.expit(-abs(x))
        gap = (upper - lower) * share
        anchor, offset = np.where(x < 0, lower, upper), np.where(x < 0, gap, -gap)
        return Nodes(anchor, offset, np.log(gap * (1 - share)))

    def stretch(self, owner: Array, y: Array) -> Array:
        return np.log(y - self.lower[owner]) - np.log(self.upper[owner] - y)


def _euler_maclaurin() -> Array:
    """The weights' coefficients of 1/h, h, h**3 and so on, (node, power)."""
    columns, bernoulli = [_WEIGHTS], special.bernoulli(ORDER)
    for j in range(2, ORDER + 1, 2):
        low, high = legendre.legval([-1, 1], legendre.legder(TO_LEGENDRE, j - 1)).T
        factor = (2.0 ** (1 - j) - 1) * bernoulli[j] / special.factorial(j)
        columns.append(factor * (high - low))
    return np.column_stack(columns)


_SUM_WEIGHTS = _euler_maclaurin()


class _Integers(Axis):
    reach = (-(2.0**52), 2.0**52)  # beyond which floats skip whole numbers
    first_step = ORDER
    least_scale = ORDER / 3.5  # the central panels then hold about ORDER terms each

    def find_mass(self, log_f: LogDensityAt) -> tuple[Array, Array]:
        self.open_ends = np.isinf([self.lower[0], self.upper[0]])
        self.ends = np.clip([self.lower, self.upper + 1], *self.reach)
        first = np.minimum(self.ends[0] + ORDER * ~self.open_ends[0], self.ends[1])
        stop = np.maximum(self.ends[1] - ORDER * ~self.open_ends[1], first)
        self.inner, base = np.array([first, stop]), np.clip(0, first, stop - 1)

        def height(owner: Array, x: Array) -> Array:
            y = base[owner] + np.round(x)
            inside = (y >= first[owner]) & (y < stop[owner])
            return np.where(inside, log_f(owner, Nodes(y)), -np.inf)

        lowest = self.reach[0] if self.open_ends[0] else 0
        centre, scale = find_peak(height, lowest, self.reach[1], len(base))
        scale = np.where(np.isnan(centre), 0, scale)
        return base + np.round(np.nan_to_num(centre)), np.maximum(scale, self.least_scale)

    def bounds(self) -> tuple[Array, Array]:
        return self.ends - self.centre, self.inner - self.centre

    def nodes(self, owner: Array, t: Array) -> Nodes:
        return Nodes(self.centre[owner] + t)

    def cut(self, owner: Array, y: Array) -> Array:
        return np.floor(y) + 1 - self.centre[owner]

    def before(self, owner: Array, t: Array) -> Array:
        return self.centre[owner] + t - 1

    def between(self, low: Array, high: Array) -> Array:
        return np.ceil((low + high) / 2)

    def rule(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        count, each = high - low, np.arange(ORDER)[:, None]
        exact, powers = count <= ORDER, np.arange(-1, ORDER, 2)[:, None]
        t = np.where(
            exact, np.minimum(each, count - 1), (count * (1 + NODES[:, None]) - 1) / 2
        )
        weights = np.where(exact, each < count, _SUM_WEIGHTS @ (2 / count) ** powers)
        return low + t, weights, exact

    def cover(self, owner: Array, edges: Array) -> Panels:
        counts = np.floor(LINEAR_RANGE * self.scale[owner] * np.sinh(edges[:-1, None]))
        whole, inner = self.limits[:, owner], self.inner_limits[:, owner]
        head = Panels(owner, whole[0], inner[0], 0 * owner)
        foot = Panels(owner, inner[1], whole[1], 0 * owner)
        return Panels.join([head, super().cover(owner, counts), foot]).within(self.limits)


def make_axis(log_f: LogDensityAt, ends: Array, discrete: bool) -> Axis:
    """The axis that suits supports with these ends, (2, distributions)."""
    below, above = np.isfinite(ends[:, 0]).tolist()
    kind = _Integers if discrete else [[Axis, _Below], [_Above, _Between]][below][above]
    return kind(log_f, ends)
