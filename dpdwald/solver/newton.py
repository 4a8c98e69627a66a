# Generated from nbs/internals/solver/newton.ipynb. Edit the notebook.
"""Newton's method, safeguarded for an objective that is not convex."""

__all__ = [
    "Restriction",
    "Batch",
    "State",
    "Descents",
    "Axes",
    "Step",
    "propose",
    "try_step",
    "stopping_rule",
    "descend",
]

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..base.arrow import Arrow, Full
from ..base.checks import Array
from ..core.objective import Objective, Sums
from . import thresholds as th
from .status import Status


def _preconditioner(metric: Array) -> Array:
    """W with W' metric W = I, for a batch of positive semidefinite matrices."""
    scale = 1 / np.sqrt(np.maximum(metric.diagonal(axis1=1, axis2=2), th.TINY))
    unit, eye = metric * scale[:, None] * scale[:, :, None], np.eye(metric.shape[1])
    try:
        lower = np.linalg.cholesky(unit + th.RIDGE * len(eye) * eye)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.clip(np.nan_to_num(unit), -1, 1))
        return scale[:, :, None] * vectors / np.sqrt(np.maximum(values, th.RIDGE))[:, None]
    return scale[:, :, None] * np.linalg.inv(lower).transpose(0, 2, 1)


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


class Restriction(Protocol):
    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The values (B, r) that must vanish, and their derivatives (B, r, p)."""
        ...


def _normals(restriction: Restriction, z: Array, W: Array) -> tuple[Array, Array, Array]:
    """h, its derivative along the axes W, and that matrix's pseudo-inverse."""
    h, slope = restriction(z)
    normals = np.nan_to_num(slope @ W, posinf=0, neginf=0)
    size = np.linalg.norm(normals, axis=2)[..., None] + th.TINY
    return h, normals, np.linalg.pinv(normals / size) / size.transpose(0, 2, 1)


def _project(restriction: Restriction, z: Array, W: Array, positive: Array) -> Array:
    """The point on the surface next to z; NaN if none is found."""
    for _ in range(th.PROJECTION_STEPS):
        h, normals, inverse = _normals(restriction, z, W)
        move = _apply(inverse, h)
        z = z - _shortened(_apply(W, move), positive)
        length = np.linalg.norm(move, axis=1)
        if not (length > th.PROJECTED).any():
            break
    unmet = abs(_apply(normals, move) - h) / (np.linalg.norm(normals, axis=2) + th.TINY)
    reached = (length < th.ON_SURFACE) & (unmet < th.ON_SURFACE).all(axis=1)
    return np.where(reached[:, None], z, np.nan)


def _tangent(
    restriction: Restriction, z: Array, W: Array, gradient: Array, hessian: Array
) -> tuple[Array, Array]:
    """The gradient and Hessian within the surface, along the axes W."""
    _, normals, inverse = _normals(restriction, z, W)
    multipliers, h = gradient[:, None] @ inverse, th.DIFFERENCE_STEP
    bend = [
        multipliers @ (restriction(z + h * axis)[1] @ W - normals) / h
        for axis in W.transpose(2, 0, 1)
    ]
    hessian = hessian - np.nan_to_num(np.concatenate(bend, axis=1))
    across = inverse @ normals
    along = np.eye(z.shape[1]) - across
    return _apply(along, gradient), along @ hessian @ along + across


class Batch:
    """A dataclass whose fields share their leading axes."""

    def arrays(self) -> list[Any]:
        return list(vars(self).values())

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(array[index] for array in self.arrays()))

    def __setitem__(self, index: Any, other: Self) -> None:
        for mine, theirs in zip(self.arrays(), other.arrays(), strict=True):
            mine[index] = theirs


@dataclass
class State(Batch):
    """The descents that are still running."""

    index: Array  # of each among the starts
    z: Array
    here: Sums
    first_mass: Array
    radius: Array  # of the trust region
    last_step: Array  # 0 after a failed step
    last_decrement: Array  # infinite after a failed step
    last_diagonal: Array  # of the Hessian, before the last step that was taken
    repeats: Array  # how many steps in a row have been like the one before


@dataclass
class Descents(Batch):
    """Where each descent ended."""

    z: Array
    value: Array
    typical: Array  # the share of rows with an ordinary density
    curvature: Array  # the least curvature of H, as a share of what Psi expects
    status: Array
    doubtful: Array  # for each coordinate, whether it might be on a plateau


class Axes(NamedTuple):
    values: Array  # the curvature along each axis, (B, p)
    slope: Array
    move: Callable[[Array], Array]  # from distances along the axes to a change of z
    unit: Any  # the distance that moves the rows concerned by a standard deviation
    escape: Array  # the distance to go from a saddle
    curvature: Array  # the least that concerns each coordinate; it broadcasts to (B, p)
    variance: Array  # the diagonal of the metric's inverse
    W: Array  # the preconditioner, for going back to a surface


def _eigenvectors(
    gradient: Array, hessian: Array, metric: Array, positive: Array, tangent: Any = None
) -> Axes:
    W = _preconditioner(metric)
    gradient, hessian = (gradient[:, None] @ W)[:, 0], W.mT @ hessian @ W
    if tangent is not None:
        gradient, hessian = tangent(W, gradient, hessian)
    hessian[~np.isfinite(hessian)] = 0
    values, vectors = np.linalg.eigh(hessian)

    def move(distance: Array) -> Array:
        return _apply(W, _apply(vectors, distance))

    slope, variance = (gradient[:, None] @ vectors)[:, 0], np.square(W).sum(axis=2)
    # An escape that had to be shortened would shorten the steps along the other axes too.
    reach = abs(W[:, positive] @ vectors).max(axis=1, initial=th.TINY)
    escape = np.minimum(th.SADDLE_STEP, th.MAX_LOG_STEP / reach)
    return Axes(values, slope, move, 1.0, escape, values[:, :1], variance, W)


def _levels_apart(
    arrow: Arrow, gradient: Array, hessian: Array, metric: Array, positive: Array
) -> Axes:
    F, D, _ = arrow.eliminate(hessian)
    expected_F, expected, _ = arrow.eliminate(metric)
    scale = 1 / np.sqrt(np.maximum(expected, th.TINY))
    own, pull = np.nan_to_num(D * scale**2), gradient[:, arrow.levels]
    F = np.where(own[:, None] > th.CONVEX, F, expected_F)
    rest = gradient[:, arrow.border] - _apply(F, pull)
    forms = arrow.followed(hessian, F), arrow.followed(metric, F)
    border = _eigenvectors(rest, *forms, positive[arrow.border])

    def move(distance: Array) -> Array:
        shared = border.move(distance[:, arrow.border])
        return arrow.join(distance[:, arrow.levels] * scale - _apply(F.mT, shared), shared)

    unit = np.sqrt(arrow.shares) * np.ones(own.shape)
    escape = th.SADDLE_STEP * unit / np.maximum(-own, 1)  # a steep fall needs no push
    return Axes(
        arrow.join(own, border.values),
        arrow.join(pull * scale, border.slope),
        move,
        arrow.join(unit, border.unit),
        arrow.join(escape, border.escape),
        arrow.join(own, border.curvature),
        arrow.join(scale**2, border.variance),
        border.W,
    )


@dataclass
class Step(Batch):
    move: Array
    target: Array  # where the move leads, back on the surface if there is one
    length: Array  # of its longest component
    decrement: Array
    curvature: Array  # the least that concerns each coordinate
    concave: Array
    convex: Array
    near: Array  # whether a minimum is so close that rounding error may hide the gain
    metric: Array  # as the model's pattern stores it
    variance: Array


def _shortened(move: Array, positive: Array) -> Array:
    """Shorten a move that would change a positive parameter too much."""
    largest = abs(move[:, positive]).max(axis=1, initial=th.MAX_LOG_STEP, keepdims=True)
    return move * (th.MAX_LOG_STEP / largest)


def propose(objective: Objective, state: State, restriction: Restriction | None) -> Step:
    here, pattern = state.here, objective.model.pattern
    positive, mass = objective.model.chart.positive, here.mass[:, None, None]
    gradient = here.gradient / mass[:, 0]
    hessian, metric = here.stored_hessian / mass, here.stored_psi / mass
    if isinstance(pattern, Arrow) and restriction is None:
        axes = _levels_apart(pattern, gradient, hessian, metric, positive)
    else:
        full = pattern.expand(hessian), pattern.expand(metric)
        tangent = restriction and partial(_tangent, restriction, state.z)
        axes = _eigenvectors(gradient, *full, positive, tangent)

    size = abs(axes.slope) / np.maximum(abs(axes.values), th.LEAST_CURVATURE)
    decrement = (size * abs(axes.slope)).sum(axis=1)
    size = np.maximum(size, axes.escape * (axes.values < th.CONCAVE))
    size = np.minimum(size, state.radius[:, None] * axes.unit)
    move = _shortened(axes.move(np.copysign(size, -axes.slope)), positive)
    target = state.z + move
    if restriction is not None:
        target = _project(restriction, target, axes.W, positive)

    length, least = (size / axes.unit).max(axis=1), axes.curvature.min(axis=1)
    shape = axes.curvature, least < th.CONCAVE, (convex := least > th.CONVEX)
    remaining = np.maximum(decrement, size.max(axis=1) ** 2)
    apart = (move**2 * pattern.diagonal(metric)).sum(axis=1)
    near = convex & (objective.counted * remaining < th.NEAR) & (apart < th.VALLEY)
    return Step(move, target, length, decrement, *shape, near, metric, axes.variance)


def try_step(objective: Objective, state: State, step: Step, owner: Array) -> None:
    here, there = state.here, objective.sums(step.target, owner[state.index])
    margin = np.where(step.near, th.NEAR / objective.counted, th.VALUE_ROUNDING)
    better = (there.value <= here.value + margin * here.mass) & (there.mass > 0)
    state.last_diagonal[better] = here.pattern.diagonal(here.stored_hessian)[better]
    state.z[better], here.packed[better] = step.target[better], there.packed[better]
    grown = np.maximum(state.radius, th.GROWTH * step.length)
    state.radius = np.where(better, grown, th.SHRINKAGE * step.length)
    state.last_step = step.move * better[:, None]
    state.last_decrement = np.where(better, step.decrement, np.inf)


def _repeats_last(pattern: Full, state: State, step: Step) -> Array:
    both = np.stack([step.move, state.last_step], axis=1)
    products = pattern.times(both, step.metric) @ both.mT
    square, cross, _, before = products.reshape(-1, 4).T
    aligned = cross > th.DRIFT_COSINE * np.sqrt(square * before)
    return aligned & (square > th.DRIFT_LENGTH * before)


def _collapsing(objective: Objective, state: State) -> Array:
    """Whether the peak of the density has risen while rows fell away from it."""
    if objective.tau == 0:
        return state.here.value < th.SPIKE_VALUE
    rise = np.log(state.here.mass / state.first_mass) / objective.tau
    share = state.here.typical * (objective.nobs / objective.majority)
    limit = np.where(share < th.MINORITY, th.RISE_WITH_MINORITY, th.RISE_WITH_MAJORITY)
    return rise > np.where(share < th.FEW_ROWS, th.RISE_WITH_FEW, limit)


def stopping_rule(objective: Objective, state: State, step: Step, first: bool) -> Array:
    """The status of each descent; where several apply, the last one set stands."""
    n, decrement, last = objective.counted, step.decrement, state.last_decrement
    small = decrement < min(th.DECREMENT, th.SQUARED_ERRORS / n)
    flat = ~step.convex & ~step.concave
    stalled = (small & flat) | (state.radius < th.LEAST_RADIUS)
    status = np.where(stalled, Status.STALLED, Status.RUNNING)

    level = decrement < max(th.DRIFT_DECREMENT, th.DRIFT_SQUARED_ERRORS / n)
    status[level & (state.repeats >= th.DRIFT_STEPS)] = Status.DRIFT
    if not objective.model.discrete:
        status[_collapsing(objective, state)] = Status.COLLAPSED

    negligible = min(th.NEXT_DECREMENT, th.NEXT_PER_ROW * n)
    next_small = (decrement < th.QUADRATIC) & (decrement**3 < negligible * last**2)
    arrived = (
        (small | (next_small & np.isfinite(last))) & (state.repeats == 0) & (not first)
    )
    arrived |= step.near & (decrement >= last) & (n * last < th.NEAR)  # rounding error
    status[arrived & step.convex & np.isfinite(step.target).all(axis=1)] = Status.MINIMUM
    return status


def _begin(
    objective: Objective, z: Array, owner: Array, restriction: Restriction | None
) -> State:
    here, ones = objective.sums(z, owner), np.ones(len(z))
    if restriction is not None:
        usable = np.isfinite(here.value)[:, None, None]
        metric = np.where(usable, here.psi / here.mass[:, None, None], np.eye(z.shape[1]))
        z = _project(
            restriction, z, _preconditioner(metric), objective.model.chart.positive
        )
        here = objective.sums(z, owner)
    # At tau = 0 no row can lose its weight, so a long step is safe to try.
    radius = ones * (th.FIRST_RADIUS if objective.tau else np.inf)
    history = np.zeros_like(z), np.inf * ones, np.zeros_like(z), 0 * ones
    return State(np.arange(len(z)), z.copy(), here, here.mass.copy(), radius, *history)


def _doubtful(state: State, step: Step) -> Array:
    pattern = state.here.pattern
    diagonal = pattern.diagonal(state.here.stored_hessian)
    unsteady = abs(diagonal - state.last_diagonal) > th.UNSTEADY * abs(diagonal)
    collinear = th.SOFT * step.variance * pattern.diagonal(step.metric) > 1
    return unsteady | collinear | (step.curvature < th.FLATTER)


def _ends(objective: Objective, state: State, step: Step, status: Array) -> Descents:
    """A descent at a minimum takes its last step, and the fall that Newton predicts."""
    here, arrived = state.here, status == Status.MINIMUM
    fall = arrived * step.decrement * here.mass * (1 + objective.tau) / 2
    z = np.where(arrived[:, None], step.target, state.z)
    value, doubtful = here.value - fall, _doubtful(state, step)
    return Descents(z, value, here.typical, step.curvature.min(axis=1), status, doubtful)


def descend(
    objective: Objective,
    start: Array,
    owner: Array,
    max_iter: int,
    restriction: Restriction | None = None,
    prune: Callable[[State, Step], Array] | None = None,
) -> Descents:
    """Descend from each row of `start`, (B, p), on the responses that `owner` names."""
    state = _begin(objective, start, owner, restriction)
    here, status = state.here, np.full(len(start), Status.INVALID)
    curvature, doubtful = np.ones(len(start)), np.zeros(start.shape, bool)
    ends = Descents(state.z, here.value, here.typical, curvature, status, doubtful)
    state, iteration = state[np.isfinite(here.value) & (here.mass > 0)], 0
    while len(state.index):
        step = propose(objective, state, restriction)
        state.repeats = (state.repeats + 1) * _repeats_last(here.pattern, state, step)
        status = stopping_rule(objective, state, step, first=iteration == 0)
        if prune is not None:
            status[prune(state, step)] = Status.PRUNED
        if iteration == max_iter:
            status[status == Status.RUNNING] = Status.CAPPED

        running = status == Status.RUNNING
        if not running.all():
            ends[state.index] = _ends(objective, state, step, status)
            if not running.any():
                break
            state, step = state[running], step[running]
        try_step(objective, state, step, owner)
        iteration += 1
    ends.doubtful &= restriction is None  # the test for a plateau would leave the surface
    return ends
