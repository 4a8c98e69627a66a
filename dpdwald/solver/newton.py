# Generated from nbs/internals/solver/newton.ipynb. Edit the notebook.
"""Newton's method, safeguarded for an objective that is not convex."""

__all__ = ["Referee", "Restriction", "Proposal", "Descents", "descend"]

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective, Sums
from .status import Status


def _whitener(metric: Array) -> Array:
    """W with W' metric W = I, for a batch of positive semidefinite matrices."""
    scale = 1 / np.sqrt(np.maximum(metric.diagonal(axis1=1, axis2=2), 1e-300))
    unit, eye = metric * scale[:, None] * scale[:, :, None], np.eye(metric.shape[1])
    try:
        lower = np.linalg.cholesky(unit + 1e-14 * len(eye) * eye)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.clip(np.nan_to_num(unit), -1, 1))
        return scale[:, :, None] * vectors / np.sqrt(np.maximum(values, 1e-14))[:, None]
    return scale[:, :, None] * np.linalg.inv(lower).transpose(0, 2, 1)


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


class Restriction(Protocol):
    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The values (B, r) that must vanish, and their derivatives (B, r, p)."""
        ...


def _normals(restriction: Restriction, z: Array, W: Array) -> tuple[Array, Array, Array]:
    """h, its derivative along the whitened axes, and that matrix's pseudo-inverse."""
    h, slope = restriction(z)
    normals = np.nan_to_num(slope @ W, posinf=0, neginf=0)
    size = np.linalg.norm(normals, axis=2)[..., None] + 1e-300
    return h, normals, np.linalg.pinv(normals / size) / size.transpose(0, 2, 1)


def _project(restriction: Restriction, z: Array, W: Array, positive: Array) -> Array:
    """The point on the surface next to z; NaN if none is found."""
    for _ in range(50):
        h, normals, inverse = _normals(restriction, z, W)
        move = _apply(inverse, h)
        z = z - _tame(_apply(W, move), positive)
        length = np.linalg.norm(move, axis=1)
        if not (length > 1e-9).any():
            break
    unmet = abs(_apply(normals, move) - h) / (np.linalg.norm(normals, axis=2) + 1e-300)
    reached = (length < 1e-3) & (unmet < 1e-3).all(axis=1)
    return np.where(reached[:, None], z, np.nan)


def _tangent(
    restriction: Restriction, z: Array, W: Array, gradient: Array, hessian: Array
) -> tuple[Array, Array]:
    """The gradient and Hessian within the surface, along the whitened axes."""
    _, normals, inverse = _normals(restriction, z, W)
    multipliers = gradient[:, None] @ inverse
    bend = [
        multipliers @ (restriction(z + 1e-4 * axis)[1] @ W - normals) / 1e-4
        for axis in W.transpose(2, 0, 1)
    ]
    hessian = hessian - np.nan_to_num(np.concatenate(bend, axis=1))
    across = inverse @ normals
    along = np.eye(z.shape[1]) - across
    return _apply(along, gradient), along @ hessian @ along + across


def _tame(step: Array, positive: Array) -> Array:
    """Shorten a step that would change a positive parameter more than twentyfold."""
    largest = abs(step[:, positive]).max(axis=1, initial=3, keepdims=True)
    return step * (3 / largest)


@dataclass
class Proposal:
    step: Array
    length: Array  # of its longest component
    decrement: Array
    curvature: Array  # the least eigenvalue
    metric: Array
    whitener: Array

    def __post_init__(self) -> None:
        self.convex = self.curvature > 1e-11


def _propose(
    here: Sums, z: Array, radius: Array, restriction: Restriction | None
) -> Proposal:
    mass = here.mass[:, None]
    metric = here.psi / mass[..., None]
    W = _whitener(metric)
    gradient = ((here.gradient / mass)[:, None] @ W)[:, 0]
    hessian = W.transpose(0, 2, 1) @ (here.hessian / mass[..., None]) @ W
    if restriction is not None:
        gradient, hessian = _tangent(restriction, z, W, gradient, hessian)
    hessian[~np.isfinite(hessian)] = 0
    values, vectors = np.linalg.eigh(hessian)
    slope = (gradient[:, None] @ vectors)[:, 0]
    size = abs(slope) / np.maximum(abs(values), 1e-13)
    decrement = (size * abs(slope)).sum(axis=1)
    size = np.minimum(np.maximum(size, 0.3 * (values < -1e-6)), radius[:, None])
    step = _apply(W, _apply(vectors, np.copysign(size, -slope)))
    decrement += 1e-3 * (values[:, 0] < -1e-6)  # there is always more to gain on a ridge
    return Proposal(step, size.max(axis=1), decrement, values[:, 0], metric, W)


@dataclass
class Descents:
    """Where each descent ended; all arrays share their leading axes."""

    z: Array
    value: Array
    typical: Array  # the share of rows with an ordinary density
    curvature: Array  # the least curvature of H, as a share of what Psi expects
    status: Array

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(array[index] for array in vars(self).values()))


def _creeping(step: Array, last: Array, metric: Array) -> Array:
    both = np.stack([step, last], axis=1)
    products = both @ metric @ both.transpose(0, 2, 1)
    square, cross, _, before = products.reshape(-1, 4).T
    return (square > 0.1 * before) & (cross > 0.8 * np.sqrt(square * before))


def _arrived(decrement: Array, previous: Array, n: float) -> Array:
    """Whether one more step is enough; `previous` is infinite after a discarded step."""
    foretold = (decrement < 1e-7) & (decrement**3 < min(1e-16, 1e-20 * n) * previous**2)
    return (decrement < min(1e-11, 1e-7 / n)) | foretold & (previous < 0.01)


def _collapsing(objective: Objective, here: Sums, first_mass: Array) -> Array:
    """Whether the peak of the density has risen while rows fell away from it."""
    if objective.tau == 0:
        return here.value < -200
    rise = np.log(here.mass / first_mass) / objective.tau
    share = here.typical * (objective.nobs / objective.majority)
    return rise > np.where(share < 0.75, 0.7, np.where(share < 0.999, 7, 45))


Referee = Callable[[Array, Sums, Array, Proposal], Array]  # of live, here, trial, proposal


def _begin(
    objective: Objective, z: Array, owner: Array, restriction: Restriction | None
) -> tuple[Array, Sums]:
    here = objective.sums(z, owner)
    if restriction is None:
        return z.copy(), here
    usable = np.isfinite(here.value)[:, None, None]
    metric = np.where(usable, here.psi / here.mass[:, None, None], np.eye(z.shape[1]))
    z = _project(restriction, z, _whitener(metric), objective.model.chart.positive)
    return z, objective.sums(z, owner)


def descend(
    objective: Objective,
    start: Array,
    owner: Array,
    max_iter: int,
    restriction: Restriction | None = None,
    referee: Referee | None = None,
) -> Descents:
    """Descend from each row of `start`, (B, p), on the responses that `owner` names."""
    model, n, p = objective.model, objective.counted, start.shape[1]
    z, here = _begin(objective, start, owner, restriction)
    live = np.flatnonzero(np.isfinite(here.value) & (here.mass > 0))
    status = np.full(len(z), Status.INVALID)
    end = Descents(z, here.value.copy(), here.typical.copy(), np.ones(len(z)), status)

    z, here, first_mass = z[live], Sums(here.packed[live], p), here.mass[live]
    radius = np.full(len(live), 1.0 if objective.tau else 1e100)
    last, previous, run = np.zeros_like(z), np.full(len(live), np.inf), np.zeros(len(live))
    for iteration in range((max_iter + 1) * bool(len(live))):
        new = _propose(here, z, radius, restriction)
        step, decrement = _tame(new.step, model.chart.positive), new.decrement
        trial, length = z + step, new.length
        if restriction is not None:
            trial = _project(restriction, trial, new.whitener, model.chart.positive)

        run = (run + 1) * _creeping(step, last, new.metric)
        near = new.convex & (n * np.maximum(decrement, length**2) < 1e-3)
        arrived = _arrived(decrement, previous, n) & (run == 0) & (iteration > 0)
        arrived |= near & (decrement >= previous) & (n * previous < 1e-3)  # rounding error
        arrived &= new.convex & np.isfinite(trial).all(axis=1)
        flat = ~new.convex & (decrement < min(1e-11, 1e-7 / n))
        status = np.where((radius < 1e-9) | flat, Status.STALLED, Status.CAPPED)
        status[(run >= 5) & (decrement < max(1e-13, 1e-9 / n))] = Status.DRIFT
        if not model.discrete:
            status[_collapsing(objective, here, first_mass)] = Status.COLLAPSED
        status[arrived] = Status.MINIMUM
        if referee is not None:
            status[referee(live, here, trial, new)] = Status.INVALID

        going = (status == Status.CAPPED) & (iteration < max_iter)
        if not going.all():
            gain = arrived * decrement * here.mass * (1 + objective.tau) / 2
            end.z[live] = np.where(arrived[:, None], trial, z)
            end.value[live], end.typical[live] = here.value - gain, here.typical
            end.curvature[live], end.status[live] = new.curvature, status
            if not going.any():
                break
            live, z, trial, step = live[going], z[going], trial[going], step[going]
            radius, length, near, run = (
                radius[going],
                length[going],
                near[going],
                run[going],
            )
            first_mass, decrement = first_mass[going], decrement[going]
            here = Sums(here.packed[going], p)

        there = objective.sums(trial, owner[live])
        # Close to a minimum the change in H is below its rounding error: trust the step.
        margin = np.where(near, 1e-3 / n, 1e-14) * here.mass
        better = (there.value <= here.value + margin) & (there.mass > 0)
        z[better], here.packed[better] = trial[better], there.packed[better]
        radius = np.where(better, np.maximum(radius, 2.5 * length), length / 4)
        last, previous = step * better[:, None], np.where(better, decrement, np.inf)
    return end
