# Generated from nbs/internals/solver/multistart.ipynb. Edit the notebook.
"""Many descents begin, and few need to finish."""

__all__ = ["Pruning", "Search"]

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective
from ..core.protocol import BaseModel
from . import thresholds as th
from .minima import Minima, judge
from .newton import Descents, Restriction, State, Step, descend
from .status import Status, among


class Pruning:
    """Watches D searches of S descents. The first of each is exempt from the third rule."""

    def __init__(self, objective: Objective, starts: Array, survivors: int) -> None:
        D, self.S, p = starts.shape
        self.needed = (objective.majority - 0.5) / objective.nobs
        self.survivors, self.steps, self.pattern = survivors, -1, objective.model.pattern
        self.value, self.target = np.full(D * self.S, np.inf), np.zeros((D * self.S, p))
        self.sound, self.met_convex = np.zeros((2, D * self.S), bool)

    def __call__(self, state: State, step: Step) -> Array:
        self.steps += 1
        live, here, search = state.index, state.here, state.index // self.S
        settled = step.convex & (step.decrement < th.SETTLED)
        self.value[live] = np.where(settled, here.value, np.inf)
        self.target[live] = step.target
        self.sound[live] = settled & (here.typical > self.needed)
        self.met_convex[live] |= step.convex
        leader = search * self.S + self.value.reshape(-1, self.S).argmin(axis=1)[search]

        gap = (step.target - self.target[leader])[:, None]
        apart = (self.pattern.times(gap, step.metric) * gap).sum(axis=(1, 2))
        out = settled & (live != leader) & (apart < th.SAME_TARGET * step.decrement)
        if self.steps >= th.TRIAL_STEPS:
            behind = here.value > self.value[leader] + th.FAR_BEHIND * here.mass
            out |= self.sound[leader] & ~self.met_convex[live] & behind
        if self.steps == th.TRIAL_STEPS:
            order = np.lexsort((here.value, live % self.S > 0, out, search))
            position = np.arange(len(live)) - np.searchsorted(search, search)
            out[order] |= position > self.survivors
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
        self, objective: Objective, starts: Array, prune: Pruning | None = None
    ) -> Descents:
        """Descend from starts of shape (D, S, p)."""
        D, S, p = starts.shape
        flat, owner = starts.reshape(-1, p), np.arange(D).repeat(S)
        ends = descend(objective, flat, owner, self.max_iter, self.restriction, prune)
        return ends[np.arange(D * S).reshape(D, S)]

    def multistart(self, objective: Objective, starts: Array, survivors: int) -> Descents:
        """Run the first start, and about `survivors` of the best others, to their ends."""
        survivors = int(survivors * self.effort)
        tried = 1 + th.ENTRANTS * survivors
        if starts.shape[1] > tried and self.restriction is None:
            value = _values(objective, starts)
            value[:, 0] = -np.inf
            lowest = np.argsort(value, axis=1, kind="stable")[:, :tried, None]
            starts = np.take_along_axis(starts, lowest, axis=1)
        return self.advance(objective, starts, Pruning(objective, starts, survivors))

    def explore(self, model: BaseModel, y: Array) -> Minima:
        """Search on every row, for each of the D response vectors in y."""
        objective = Objective(model, y, self.tau)
        starts = model.starts(y, self.tau, self.effort)
        found = judge(objective, self.multistart(objective, starts, th.SURVIVORS))
        if self.tau == 0:
            return found
        found = self.try_neighbours(model, y, found)
        lost = np.flatnonzero(found.status[:, 0] == Status.COLLAPSED)
        if len(lost) and model.spread_parameters().any():  # there is something to hold
            objective = Objective(model, y[lost], self.tau)
            found, _ = _merge(objective, found, lost, self.hold(objective, starts[lost]))
        return found

    def try_neighbours(self, model: BaseModel, y: Array, found: Minima) -> Minima:
        """Restart next to the best end of each search, for as long as that improves it."""
        hopeful = np.flatnonzero(~among(found.status[:, 0], (Status.EXACT, Status.CAPPED)))
        for _ in range(th.ROUNDS_PER_PARAMETER * len(model.names)):
            if not len(hopeful):
                break
            objective, best = Objective(model, y[hopeful], self.tau), found.z[hopeful, :1]
            nearby = model.neighbours(best[:, 0], objective.y, self.tau)
            if not nearby.size:
                break
            starts = np.concatenate([best, nearby], axis=1)
            ends = self.multistart(objective, starts, th.NEIGHBOUR_SURVIVORS)
            if among(ends.status[:, 1:], Status.DISCARDED).all():
                break
            found, improved = _merge(objective, found, hopeful, ends)
            hopeful = hopeful[improved]
        return found

    def hold(self, objective: Objective, starts: Array) -> Descents:
        """The last resort: descend with the spread held at a start's."""
        axes = np.eye(starts.shape[2])[objective.model.spread_parameters()]
        held = replace(self, restriction=partial(_held, axes, self.restriction))
        best = starts[np.arange(len(starts)), _values(objective, starts).argmin(axis=1)]
        ends = held.advance(objective, best[:, None])
        ends.status[~among(ends.status, Status.UNUSABLE)] = Status.HELD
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
    """Add new ends to some of the searches, and say which have a new best."""
    old = found[which]
    shared = zip(old.arrays(), ends.arrays(), strict=False)  # Minima has further fields
    new = judge(objective, Descents(*(np.concatenate(pair, axis=1) for pair in shared)))
    had, has = found.value.shape[1], new.value.shape[1]
    merged = found[:, np.minimum(np.arange(max(had, has)), had - 1)]
    merged.status[:, had:] = merged.status[which] = Status.PRUNED  # padding
    merged[which, :has] = new
    lower = new.value[:, 0] < old.value[:, 0] - th.SAME_VALUE * abs(old.value[:, 0])
    return merged, new.admissible[:, 0] & (lower | ~old.admissible[:, 0])
