# Generated from nbs/theory/search.ipynb. Edit the notebook.
"""The estimate is the lowest admissible local minimum; this is how it is found."""

__all__ = [
    "Ends",
    "Minima",
    "central",
    "negligible_variance",
    "judge",
    "Search",
    "find_minima",
    "find_best",
]

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..base.blocks import parallel_map, split
from ..base.checks import Array
from ..models.objective import Objective
from ..models.protocol import Model
from .newton import Descents, Restriction, Status, descend

Ends = TypeVar("Ends", bound=Descents)


@dataclass
class Minima(Descents):
    """The ends of D searches, (D, S), in order of preference."""

    share: Array  # of rows inside their central 99.9%
    admissible: Array


def central(model: Model, z: Array, y: Array) -> Array:
    """Which rows lie inside the central 99.9% of their distributions."""
    rows = model.at(z)
    below, above = rows.tails(y)
    if model.discrete:
        above = above + np.exp(rows.log_density(y))
    return (below >= 0.0005) & (above >= 0.0005)


def _count_central(z: Array, tau: float, part: Model, y: Array) -> Array:
    return part.count(central(part, z, y))


def _count_exact(z: Array, tau: float, part: Model, y: Array) -> Array:
    return part.count(part.fits_exactly(z, y))


def negligible_variance(objective: Objective, status: Array) -> Array:
    """The variance below which a row no longer restrains the fit."""
    stopped_short = (status != Status.MINIMUM) * 1e-10 ** (1 / (1 + objective.tau))
    return np.maximum(0.01 / objective.nobs, stopped_short)


def _repeats(ends: Descents) -> Array:
    """Mark ends that an earlier one of the same search has already reached."""
    value = ends.value[..., None]
    z = np.nan_to_num(ends.z)
    same = abs(value - value.transpose(0, 2, 1)) <= 1e-9 * abs(value)
    apart = abs(z[:, :, None] - z[:, None]).max(axis=3)
    same &= apart <= 1e-3 * abs(z).max(axis=2, keepdims=True) + 1e-9
    return np.tril(same, -1).sum(axis=2) > 0


def _pick(ends: Ends, order: Array) -> Ends:
    return ends[np.arange(len(order))[:, None], order]


def judge(objective: Objective, ends: Descents, share: Array | None = None) -> Minima:
    """Classify and rank the ends, (D, S), of some descents."""
    model, tau = objective.model, objective.tau
    ends = _pick(ends, order := np.lexsort((ends.value, ends.status)))
    status = np.where(_repeats(ends), Status.INVALID, ends.status)
    live = status != Status.INVALID
    z, owner, verdict = ends.z[live], np.nonzero(live)[0], status[live]
    known, share = share, np.zeros(status.shape)
    if len(z):
        if model.discrete:
            infinite = model.separated(z, negligible_variance(objective, verdict)).any(
                axis=1
            )
            verdict[model.limit(z)[0] & (verdict != Status.CAPPED)] = Status.LIMIT
            verdict[infinite] = Status.DRIFT
        else:
            needed = objective.majority if tau else objective.counted
            verdict[objective.add_up(_count_exact, z, owner) >= needed] = Status.EXACT
        status[live] = verdict
        if known is None:
            share[live] = objective.add_up(_count_central, z, owner) / objective.counted
        else:
            share = np.take_along_axis(known, order, axis=1)

    enough = (share * objective.counted > objective.majority - 0.5) | (tau == 0)
    admissible = enough & ((status == Status.MINIMUM) | (status == Status.LIMIT))
    admissible |= status == Status.EXACT
    rank = np.where(
        admissible, -1, np.where(enough & (status < Status.COLLAPSED), 0, 1 + status)
    )
    value = np.where(status == Status.EXACT, -np.inf, ends.value)
    order = np.lexsort((value, rank))
    return _pick(Minima(ends.z, value, ends.typical, status, share, admissible), order)


@dataclass(frozen=True)
class Search:
    """One rule for finding the estimate. `effort` scales the number of starts."""

    tau: float
    max_iter: int = 200
    effort: float = 1
    restriction: Restriction | None = None

    def advance(
        self, objective: Objective, starts: Array, steps: int | None = None
    ) -> Descents:
        """Descend from starts of shape (D, S, p)."""
        D, S, p = starts.shape
        steps = min(steps or self.max_iter, self.max_iter)
        owner = np.arange(D).repeat(S)
        ends = descend(objective, starts.reshape(-1, p), owner, steps, self.restriction)
        return ends[np.arange(D * S).reshape(D, S)]

    def contest(
        self, objective: Objective, starts: Array, sure: int, size: int
    ) -> Descents:
        """Run the first `sure` starts and the best `size` of the others to their ends."""
        D, S, p = starts.shape
        size, draws = int(size * self.effort), np.arange(D)[:, None]
        if sure + 3 * size < S and self.restriction is None:
            value = objective.value(starts.reshape(-1, p), draws.repeat(S)).reshape(D, S)
            value[:, :sure] = -np.inf
            starts = starts[
                draws, np.argsort(value, axis=1, kind="stable")[:, : sure + 3 * size]
            ]
        if starts.shape[1] > sure + size:
            ends = self.advance(objective, starts, steps=3)
            thin = ends.typical * objective.nobs < objective.majority - 0.5
            rank = thin + 2 * _repeats(ends) + 4 * (ends.status >= Status.COLLAPSED)
            rank[:, :sure] = -1
            starts = _pick(ends, np.lexsort((ends.value, rank))[:, : sure + size]).z
        return self.advance(objective, starts)

    def explore(self, model: Model, y: Array) -> Minima:
        """Search on every row, for each of the D response vectors in y."""
        objective = Objective(model, y, self.tau)
        starts = model.starts(y, self.tau, self.effort)
        found = judge(objective, self.contest(objective, starts, sure=1, size=4))
        final = np.isin(found.status[:, 0], [Status.EXACT, Status.CAPPED])
        hopeful = np.flatnonzero(~final & (self.tau > 0))
        for _ in range(2 * len(model.names)):
            if not len(hopeful):
                break
            objective, best = Objective(model, y[hopeful], self.tau), found[hopeful]
            nearby = model.neighbours(best.z[:, 0], objective.y, self.tau)
            if not nearby.size:
                break
            ends = self.contest(objective, nearby, sure=0, size=2)
            found, improved = _merge(objective, found, hopeful, ends)
            hopeful = hopeful[improved]
        lost = np.flatnonzero((found.status[:, 0] == Status.COLLAPSED) & (self.tau > 0))
        if len(lost) and model.chart.positive.any():
            objective = Objective(model, y[lost], self.tau)
            found, _ = _merge(objective, found, lost, self.hold(objective, starts[lost]))
        return found

    def hold(self, objective: Objective, starts: Array) -> Descents:
        """The last resort: descend with the positive parameters held at a start's."""
        D, S, p = starts.shape
        value = objective.value(starts.reshape(-1, p), np.arange(D).repeat(S)).reshape(D, S)
        held = partial(_held, np.eye(p)[objective.model.chart.positive], self.restriction)
        best = starts[np.arange(D), value.argmin(axis=1), None]
        ends = replace(self, restriction=held).advance(objective, best)
        ends.status[ends.status < Status.HELD] = Status.HELD
        return ends


def _held(axes: Array, other: Restriction | None, z: Array) -> tuple[Array, Array]:
    """A restriction that forbids any move along the axes, on top of another."""
    h, slopes = np.zeros((len(z), len(axes))), np.tile(axes, (len(z), 1, 1))
    if other is None:
        return h, slopes
    more, more_slopes = other(z)
    return np.hstack([h, more]), np.hstack([slopes, more_slopes])


def _merge(
    objective: Objective, found: Minima, which: Array, ends: Descents
) -> tuple[Minima, Array]:
    """Add new ends to some of the searches, and say which have a new winner."""
    old = found[which]
    joined = (np.concatenate([vars(old)[k], v], axis=1) for k, v in vars(ends).items())
    new = judge(objective, Descents(*joined))
    merged = found[:, np.minimum(np.arange(new.value.shape[1]), found.value.shape[1] - 1)]
    merged.status[:, found.value.shape[1] :] = Status.INVALID
    for name, array in vars(new).items():
        vars(merged)[name][which] = array
    lower = new.value[:, 0] < old.value[:, 0] - 1e-9 * abs(old.value[:, 0])
    return merged, new.admissible[:, 0] & (lower | ~old.admissible[:, 0])


def _in_standard_order(model: Model, y: Array) -> tuple[Model, Array]:
    columns = [np.reshape(column, (model.nrows, -1)) for column in model.columns()]
    table = np.concatenate([np.zeros((model.nrows, 1)), *columns], axis=1)
    order = np.lexsort(table.T[::-1])
    table, y = table[order], y[:, order]
    group = np.concatenate([[0], (table[1:] != table[:-1]).any(axis=1).cumsum()])
    if group[-1] < model.nrows - 1:
        y = np.take_along_axis(y, np.lexsort((y, np.broadcast_to(group, y.shape))), axis=1)
    return model.take(order), y


def _sample_size(model: Model) -> int:
    return 1500 + 25 * len(model.names)


def _contenders(sample: Objective, found: Minima) -> Array:
    """The ends whose H on the sample is within four standard errors of the best."""
    usable = np.flatnonzero(found.status[0] < Status.COLLAPSED)
    if len(usable) < 2 or not np.isfinite(found.value[0, 0]):
        return np.zeros(1, int)
    terms = sample.terms(found.z[0, usable])
    error = np.sqrt(np.square(terms - terms[0]).sum(axis=1)) / sample.nobs
    close = found.value[0, usable] - found.value[0, 0] <= 4 * error
    plausible = found.share[0, usable] >= min(0.45, found.share[0, 0])
    return usable[close & plausible][:4]


def _search_sample(search: Search, model: Model, y: Array) -> Minima:
    part, sample = _in_standard_order(
        *model.thin(y, int(_sample_size(model) * search.effort))
    )
    found = search.explore(part, sample)
    found = found[:, _contenders(Objective(part, sample, search.tau), found)]
    objective = Objective(model, y, search.tau)
    if found.status[0, 0] == Status.EXACT:
        found = judge(objective, found)
        if found.status[0, 0] == Status.EXACT:
            return found
    if found.status[0, 0] == Status.HELD:
        return judge(objective, search.hold(objective, found.z[:, :1]))
    ends = search.advance(objective, found.z)
    # A share far above a half need not be counted again on every row.
    settled = (found.share > 0.65) & (abs(ends.typical - found.typical) < 0.05)
    return judge(objective, ends, found.share if settled.all() else None)


def find_minima(
    search: Search, model: Model, y: Array, start: Array | None = None
) -> Minima:
    """The ranked minima for one response vector, (1, n); `start` replaces the search."""
    with np.errstate(all="ignore"):
        if start is not None:
            objective = Objective(model, y, search.tau)
            return judge(objective, search.advance(objective, start[None, None]))
        if model.nrows > 2 * _sample_size(model) * search.effort or model.lazy:
            return _search_sample(search, model, y)
        return search.explore(*_in_standard_order(model, y))


def find_best(search: Search, model: Model, y: Array, start: Array | None = None) -> Minima:
    """The winner for each of many response vectors, (D,), by the rule of `find_minima`."""

    def solve(draws: slice) -> Minima:
        if start is not None:
            objective = Objective(model, y[draws], search.tau)
            starts = np.tile(start, (len(objective.y), 1, 1))
            return judge(objective, search.advance(objective, starts))[:, 0]
        if len(y[draws]) == 1:
            return find_minima(search, model, y[draws])[:, 0]
        return search.explore(*_in_standard_order(model, y[draws]))[:, 0]

    together = model.nrows <= 2 * _sample_size(model) * search.effort
    size = (
        int(2**14 / (model.nrows + len(model.names) ** 2) / search.effort)
        if together
        else 1
    )
    parts = parallel_map(solve, split(len(y), size))
    return Minima(
        *(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0]))
    )
