# Generated from nbs/internals/solver/minima.ipynb. Edit the notebook.
"""The estimate is the lowest admissible local minimum."""

__all__ = ["Ends", "Minima", "central", "negligible_variance", "repeats", "pick", "judge"]

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..base.checks import Array
from ..base.errors import UndefinedError
from ..core.objective import Objective
from ..core.protocol import BaseModel
from . import thresholds as th
from .newton import Descents
from .plateau import plateau
from .status import Status, among, preference

Ends = TypeVar("Ends", bound=Descents)


@dataclass
class Minima(Descents):
    """The ends of D searches, (D, S), in order of preference."""

    share: Array  # of rows inside their central 99.9%
    admissible: Array


def central(model: BaseModel, z: Array, y: Array) -> Array:
    """Which rows lie inside the central 99.9% of their distributions."""
    rows = model.at(z)
    below, above = rows.tails(y)
    if model.discrete:
        above = above + np.exp(rows.log_density(y))
    return (below >= th.TAIL) & (above >= th.TAIL)


def _count_central(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    if not part.discrete or part.nrows < th.WORTH_SIFTING:
        return part.count(central(part, z, y))
    # Both tails include the count itself, so only improbable counts need theirs.
    inside = part.at(z).log_density(y) > np.log(th.TAIL)
    if len(rest := np.flatnonzero(~inside.all(axis=0))):
        inside[:, rest] = central(part.take(rest), z, y[:, rest])
    return part.count(inside)


def _count_exact(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    return part.count(part.fits_exactly(z, y))


def negligible_variance(objective: Objective, status: Array) -> Array:
    """The variance below which a row no longer restrains the fit."""
    stopped_short = (status != Status.MINIMUM) * th.DRIFT_VARIANCE ** (
        1 / (1 + objective.tau)
    )
    return np.maximum(th.NEGLIGIBLE_ROWS / objective.nobs, stopped_short)


def repeats(ends: Descents) -> Array:
    """Mark ends that an earlier one of the same search has already reached."""
    value = ends.value[..., None]
    z = np.nan_to_num(ends.z)
    same = abs(value - value.transpose(0, 2, 1)) <= th.SAME_VALUE * abs(value)
    apart = abs(z[:, :, None] - z[:, None]).max(axis=3)
    same &= apart <= th.SAME_POINT * abs(z).max(axis=2, keepdims=True) + th.SAME_ZERO
    return np.tril(same, -1).sum(axis=2) > 0


def pick(ends: Ends, order: Array) -> Ends:
    return ends[np.arange(len(order))[:, None], order]


def _outside_theory(objective: Objective, z: Array) -> bool:
    try:
        objective.model.check_tilt(objective.model.chart.theta(z), objective.tau)
    except UndefinedError:
        return True
    return False


def _verdict(objective: Objective, z: Array, owner: Array, status: Array) -> Array:
    model = objective.model
    status = np.where((status == Status.MINIMUM) & model.singular(z), Status.DRIFT, status)
    if not model.discrete:
        needed = objective.majority if objective.tau else objective.counted
        exact = objective.add_up(_count_exact, z, owner) >= needed
        return np.where(exact, Status.EXACT, status)
    infinite = model.separated(z, negligible_variance(objective, status)).any(axis=1)
    simpler = model.limit(z)[0] & (status != Status.CAPPED)
    return np.where(infinite, Status.DRIFT, np.where(simpler, Status.LIMIT, status))


def _on_plateau(objective: Objective, ends: Descents, status: Array) -> Array:
    """Mark the ends that seem converged, but have run to infinity."""
    model, found = objective.model, np.zeros(status.shape, bool)
    doubtful = ends.doubtful & (status == Status.MINIMUM)[..., None]
    doubtful |= ends.doubtful & (status == Status.LIMIT)[..., None] & ~model.chart.positive
    for d, s in np.argwhere(doubtful.any(axis=2)):
        alone = Objective(model, objective.y[d : d + 1], objective.tau)
        found[d, s] = plateau(alone, ends.z[d, s], doubtful[d, s]).any()
    return found


def _exact_repeats(model: BaseModel, ends: Descents, exact: Array) -> Array:
    """Mark exact fits that differ from an earlier one only in how far the spread fell."""
    z = np.where(model.spread_parameters(), 0, ends.z)
    return repeats(replace(ends, z=z, value=np.where(exact, 0, np.nan)))


def judge(objective: Objective, ends: Descents, known: Array | None = None) -> Minima:
    """Classify and rank the ends, (D, S). Ends whose shares are `known` are only ranked."""
    order = np.lexsort((ends.value, preference(ends.status)))
    kept = ~among(ends.status, Status.DISCARDED)
    order = order[:, : max(1, kept.sum(axis=1).max())]
    ends = pick(ends, order)
    status = np.where(repeats(ends), Status.PRUNED, ends.status)
    live, share = ~among(status, Status.DISCARDED), np.zeros(status.shape)
    if known is not None:
        share = np.take_along_axis(known, order, axis=1)
    elif live.any():
        z, owner = ends.z[live], np.nonzero(live)[0]
        status[live] = _verdict(objective, z, owner, status[live])
        status[_on_plateau(objective, ends, status)] = Status.DRIFT
        if (exact := status == Status.EXACT).any():
            status[_exact_repeats(objective.model, ends, exact)] = Status.PRUNED
        share[live] = objective.add_up(_count_central, z, owner) / objective.counted

    enough = (share * objective.counted > objective.majority - 0.5) | (objective.tau == 0)
    exact = status == Status.EXACT
    admissible = exact | (enough & among(status, Status.CONVERGED))
    if objective.tau == 0:  # neither is interior, so the likelihood decides between them
        drift = np.where(status == Status.DRIFT, ends.value, np.inf).min(axis=1)[:, None]
        lower = drift < ends.value - th.CLEARLY_LOWER * abs(ends.value)
        admissible &= ~(lower & (status == Status.LIMIT))
    within_theory = admissible.copy()
    for d, s in np.argwhere(admissible & (admissible.sum(axis=1, keepdims=True) > 1)):
        within_theory[d, s] = not _outside_theory(objective, ends.z[d, s])
    describes_majority = enough & ~among(status, Status.UNUSABLE)
    failure = np.where(admissible | describes_majority, -1, preference(status))
    value = np.where(exact, -np.inf, ends.value)
    # The last key decides first, and False comes before True.
    order = np.lexsort((value, failure, ~admissible, ~(within_theory | exact)))
    judged = ends.z, value, ends.typical, ends.curvature, status, ends.doubtful
    return pick(Minima(*judged, share, admissible), order)
