# Generated from nbs/internals/solver/search.ipynb. Edit the notebook.
"""The same estimate for shuffled rows, and for a million in a few passes."""

__all__ = ["find_minima", "find_best"]

from contextlib import nullcontext

import numpy as np

from ..base.blocks import one_blas_thread, parallel_map, split
from ..base.checks import Array
from ..core.objective import Objective
from ..core.protocol import BaseModel
from . import thresholds as th
from .minima import Minima, judge
from .multistart import Search
from .status import Status, among


def _in_standard_order(model: BaseModel, y: Array) -> tuple[BaseModel, Array]:
    columns = [np.reshape(column, (model.nrows, -1)) for column in model.columns()]
    table = np.concatenate([np.zeros((model.nrows, 1)), *columns], axis=1)
    order = np.lexsort(table.T[::-1])
    table, y = table[order], y[:, order]
    group = np.concatenate([[0], (table[1:] != table[:-1]).any(axis=1).cumsum()])
    if group[-1] < model.nrows - 1:
        y = np.take_along_axis(y, np.lexsort((y, np.broadcast_to(group, y.shape))), axis=1)
    return model.take(order), y


def _sample_size(search: Search, model: BaseModel) -> int:
    return int((th.SAMPLE_ROWS + th.ROWS_PER_PARAMETER * len(model.names)) * search.effort)


def _needs_sample(search: Search, model: BaseModel) -> bool:
    return model.nrows > th.WORTH_SAMPLING * _sample_size(search, model)


def _contenders(sample: Objective, found: Minima) -> Array:
    """The ends whose H on the sample is within a few standard errors of the best."""
    usable = np.flatnonzero(~among(found.status[0], Status.UNUSABLE))
    if len(usable) < 2 or not np.isfinite(found.value[0, 0]):
        return np.zeros(1, int)
    terms = sample.terms(found.z[0, usable])
    error = np.sqrt(np.square(terms - terms[0]).sum(axis=1)) / sample.nobs
    close = found.value[0, usable] - found.value[0, 0] <= th.CONTENDER_ERRORS * error
    plausible = found.share[0, usable] >= min(th.PLAUSIBLE_SHARE, found.share[0, 0])
    return usable[close & plausible][: th.CONTENDERS]


def _search_sample(search: Search, model: BaseModel, y: Array) -> Minima:
    size = _sample_size(search, model)
    larger = min(model.nrows // th.STAGE_DIVISOR, th.STAGE_ROWS)
    staged = larger > th.WORTH_STAGING * size and not model.lazy
    stage = model.thin(y, larger) if staged else (model, y)
    part, sample = _in_standard_order(*stage[0].thin(stage[1], size))
    found, rough = search.explore(part, sample), Objective(part, sample, search.tau)
    found = found[:, _contenders(rough, found)]
    objective, z = Objective(model, y, search.tau), found.z
    if found.status[0, 0] == Status.EXACT:
        found = judge(objective, found)
        if found.status[0, 0] == Status.EXACT:
            return found
    if found.status[0, 0] == Status.HELD:
        return judge(objective, search.hold(objective, z[:, :1]))
    if found.status.tolist() == [[Status.MINIMUM]]:
        objective.fixed_psi = rough.sums(z[0], np.zeros(1, int)).stored_psi
    if staged:
        middle = Objective(*stage, search.tau)
        middle.fixed_psi = objective.fixed_psi
        ends = search.advance(middle, z)
        z = np.where((ends.status == Status.MINIMUM)[..., None], ends.z, z)
    ends = search.advance(objective, z)
    if (ends.status == Status.INVALID).all():  # some other row is outside a link's domain
        objective.fixed_psi, starts = None, part.starts(sample, search.tau, search.effort)
        return judge(objective, search.multistart(objective, starts, th.SURVIVORS))
    # A plain minimum with a share far above a half need not be examined on every row.
    safe = (found.share > th.SAFE_SHARE) & (
        abs(ends.typical - found.typical) < th.SAFE_CHANGE
    )
    safe &= (found.status == Status.MINIMUM) & (ends.status == Status.MINIMUM)
    safe &= ~ends.doubtful.any(axis=2)
    found = judge(objective, ends, found.share if safe.all() else None)
    if search.tau and len(model.pattern.levels):  # a few of its rows may misjudge a level
        return search.try_neighbours(model, y, found)
    return found


def find_minima(
    search: Search, model: BaseModel, y: Array, start: Array | None = None
) -> Minima:
    """The ranked minima for one response vector, (1, n); `start` replaces the search."""
    with np.errstate(all="ignore"):
        if start is not None:
            objective = Objective(model, y, search.tau)
            return judge(objective, search.advance(objective, start[None, None]))
        if _needs_sample(search, model) or model.lazy:
            narrow = len(model.names) < th.THREADED_PARAMETERS
            with one_blas_thread() if narrow else nullcontext():
                return _search_sample(search, model, y)
        return search.explore(*_in_standard_order(model, y))


def find_best(
    search: Search, model: BaseModel, y: Array, start: Array | None = None
) -> Minima:
    """The winner for each of many response vectors, (D,), by the rule of `find_minima`."""

    def solve(draws: slice) -> Minima:
        if start is not None:
            objective = Objective(model, y[draws], search.tau)
            starts = np.tile(start, (len(objective.y), 1, 1))
            return judge(objective, search.advance(objective, starts))[:, 0]
        if len(y[draws]) == 1:
            return find_minima(search, model, y[draws])[:, 0]
        return search.explore(*_in_standard_order(model, y[draws]))[:, 0]

    size = int(th.BATCH_CELLS / (model.nrows + len(model.names) ** 2) / search.effort)
    parts = parallel_map(solve, split(len(y), 1 if _needs_sample(search, model) else size))
    return Minima(
        *map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True))
    )
