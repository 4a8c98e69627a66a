# Generated from nbs/internals/solver/multistart.ipynb. Edit the notebook.
"""Many descents begin, and few need to finish."""

__all__ = ["Referee", "Search"]

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective, Sums
from ..core.protocol import BaseModel
from .minima import Minima, judge
from .newton import Descents, Proposal, Restriction, descend
from .status import Status


class Referee:
    """Watches D contests of S descents. The first of each has a place of its own."""

    def __init__(self, objective: Objective, starts: Array, places: int) -> None:
        D, self.S, p = starts.shape
        self.needed = (objective.majority - 0.5) / objective.nobs
        self.places, self.steps = places, -1
        self.value, self.target = np.full(D * self.S, np.inf), np.zeros((D * self.S, p))
        self.sound, self.adrift = np.zeros(D * self.S, bool), np.ones(D * self.S, bool)

    def __call__(self, live: Array, here: Sums, trial: Array, new: Proposal) -> Array:
        self.steps += 1
        contest, settled = live // self.S, new.convex & (new.decrement < 0.02)
        self.value[live], self.target[live] = np.where(settled, here.value, np.inf), trial
        leader = contest * self.S + self.value.reshape(-1, self.S).argmin(axis=1)[contest]
        gap = (trial - self.target[leader])[:, None]
        apart = (gap @ new.metric * gap).sum(axis=(1, 2))
        out = settled & (live != leader) & (apart < 0.2 * new.decrement)
        self.sound[live] = settled & (here.typical > self.needed)
        self.adrift[live] &= ~new.convex
        if self.steps >= 3:
            behind = here.value > self.value[leader] + 0.3 * here.mass
            out |= self.sound[leader] & self.adrift[live] & behind
        if self.steps == 3:
            rank = np.where(live % self.S == 0, -1, here.typical < self.needed)
            order = np.lexsort((here.value, rank, out, contest))
            place = np.arange(len(live)) - np.searchsorted(contest, contest)
            out[order] |= place > self.places
        self.value[live[out]], self.sound[live[out]] = np.inf, False
        return out


@dataclass(frozen=True)
class Search:
    """One rule for finding the estimate. `effort` scales the number of starts."""

    tau: float
    max_iter: int = 200
    effort: float = 1
    restriction: Restriction | None = None

    def advance(
        self, objective: Objective, starts: Array, referee: Referee | None = None
    ) -> Descents:
        """Descend from starts of shape (D, S, p)."""
        D, S, p = starts.shape
        flat, owner = starts.reshape(-1, p), np.arange(D).repeat(S)
        ends = descend(objective, flat, owner, self.max_iter, self.restriction, referee)
        return ends[np.arange(D * S).reshape(D, S)]

    def contest(self, objective: Objective, starts: Array, places: int) -> Descents:
        """Run the first start, and about `places` of the best others, to their ends."""
        places = int(places * self.effort)
        if starts.shape[1] > 1 + 3 * places and self.restriction is None:
            value = _values(objective, starts)
            value[:, 0] = -np.inf
            entered = np.argsort(value, axis=1, kind="stable")[:, : 1 + 3 * places, None]
            starts = np.take_along_axis(starts, entered, axis=1)
        return self.advance(objective, starts, Referee(objective, starts, places))

    def explore(self, model: BaseModel, y: Array) -> Minima:
        """Search on every row, for each of the D response vectors in y."""
        objective = Objective(model, y, self.tau)
        starts = model.starts(y, self.tau, self.effort)
        found = judge(objective, self.contest(objective, starts, places=4))
        final = (found.status[:, 0] == Status.EXACT) | (found.status[:, 0] == Status.CAPPED)
        hopeful = np.flatnonzero(~final & (self.tau > 0))
        for _ in range(2 * len(model.names)):
            if not len(hopeful):
                break
            objective, best = Objective(model, y[hopeful], self.tau), found.z[hopeful, :1]
            nearby = model.neighbours(best[:, 0], objective.y, self.tau)
            if not nearby.size:
                break
            ends = self.contest(objective, np.concatenate([best, nearby], axis=1), places=3)
            if (ends.status[:, 1:] == Status.INVALID).all():
                break
            found, improved = _merge(objective, found, hopeful, ends)
            hopeful = hopeful[improved]
        lost = np.flatnonzero((found.status[:, 0] == Status.COLLAPSED) & (self.tau > 0))
        if len(lost) and model.chart.positive.any():
            objective = Objective(model, y[lost], self.tau)
            found, _ = _merge(objective, found, lost, self.hold(objective, starts[lost]))
        return found

    def hold(self, objective: Objective, starts: Array) -> Descents:
        """The last resort: descend with the positive parameters held at a start's."""
        axes = np.eye(starts.shape[2])[objective.model.chart.positive]
        held = replace(self, restriction=partial(_held, axes, self.restriction))
        best = starts[np.arange(len(starts)), _values(objective, starts).argmin(axis=1)]
        ends = held.advance(objective, best[:, None])
        ends.status[ends.status < Status.HELD] = Status.HELD
        return ends


def _values(objective: Objective, starts: Array) -> Array:
    D, S, p = starts.shape
    return objective.value(starts.reshape(-1, p), np.arange(D).repeat(S)).reshape(D, S)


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
    had, has = found.value.shape[1], new.value.shape[1]
    merged = found[:, np.minimum(np.arange(max(had, has)), had - 1)]
    merged.status[:, had:] = merged.status[which] = Status.INVALID
    for name, array in vars(new).items():
        vars(merged)[name][which, :has] = array
    lower = new.value[:, 0] < old.value[:, 0] - 1e-9 * abs(old.value[:, 0])
    return merged, new.admissible[:, 0] & (lower | ~old.admissible[:, 0])
