# Generated from nbs/internals/core/objective.ipynb. Edit the notebook.
"""H, its gradient and Hessian, and the matrices Ψ and Ω, as sums over rows."""

__all__ = [
    "SMALL_TAU",
    "NO_DENSITY",
    "TYPICAL_DROP",
    "MAX_INFORMATION",
    "UNEVEN_INFORMATION",
    "shift",
    "pulls",
    "Sums",
    "in_batches",
    "Objective",
    "psi_and_omega",
]

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base.arrow import Full
from ..base.blocks import CELLS, split
from ..base.checks import Array
from ..families.family import Derivatives, Matrix, Vector
from .divergence import loss, pull
from .protocol import BaseModel, Densities

SMALL_TAU = 0.01  # below this, the constant 1 / tau would cost H two digits or more
NO_DENSITY = -1e30  # a log-density so low that its derivatives may overflow
TYPICAL_DROP = 5.4  # in log-density; for a normal, about the central 99.9%
MAX_INFORMATION = 100  # of a row in the preconditioner, in units of the typical rows' most
UNEVEN_INFORMATION = 1e4  # a narrower range among the rows is harmless, and is not capped


def shift(tau: float) -> float:
    """The constant by which computed values exceed H, for each unit of weight."""
    return 1 / tau if 0 < tau < SMALL_TAU else 0.0


def _terms(log_f: Array, power: Array, mass: Any, tau: float) -> Array:
    if shift(tau):
        return mass - power - np.expm1(tau * log_f) / tau
    return loss(log_f, power, mass, tau)


def _row_sum(entry: Any, weights: Array | None, shape: tuple[int, ...]) -> Array:
    """The weighted sum over rows of anything that broadcasts to `shape`."""
    if np.shape(entry)[-1:] != shape[-1:]:
        total = shape[-1] if weights is None else weights.sum()
        return np.ravel(entry * total) + np.zeros(shape[0])
    total = entry.sum(axis=-1) if weights is None else entry @ weights
    return total + np.zeros(shape[0])


def _weighted_terms(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    rows, weights = part.at(z), part.weights()
    log_f = rows.log_density(y)
    terms = _terms(log_f, np.exp(tau * log_f), rows.moments(tau).mass if tau else 1, tau)
    return terms if weights is None else terms * weights


def _value(z: Array, tau: float, part: BaseModel, y: Array) -> Array:
    return _weighted_terms(z, tau, part, y).sum(axis=1)


def _symmetric(entry: Callable[[int, int], Any], size: int) -> Matrix:
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(size)]
    return [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]


def _finite_derivatives(rows: Densities, y: Array, log_f: Array, tau: float) -> Derivatives:
    """The derivatives, set to zero in rows that have no weight at all."""
    first, second = found = rows.derivatives(y)
    if tau == 0 or log_f.min() > NO_DENSITY:
        return found
    wild = log_f <= NO_DENSITY
    return Derivatives(
        [np.where(wild, 0, u) for u in first],
        _symmetric(lambda i, j: np.where(wild, 0, second[i][j]), len(first)),
    )


def pulls(rows: Densities, y: Array, tau: float) -> Vector:
    """D(y) of each row, in the coordinates in which `rows` differentiates."""
    log_f = rows.log_density(y)
    power = np.exp(tau * log_f) if tau else 1.0
    scores, xi = _finite_derivatives(rows, y, log_f, tau).first, rows.moments(tau).score
    return [pull(u, power, centre) for u, centre in zip(scores, xi, strict=False)]


class Sums:
    """Means over rows at B parameter values; derivatives are divided by 1 + tau."""

    def __init__(self, packed: Array, p: int, pattern: Full) -> None:
        self.packed, self.pattern = packed, pattern
        self.value, self.mass, self.typical = packed[:, :3].T
        self.gradient = packed[:, 3 : 3 + p]
        height = (packed.shape[1] - 3 - p) // (2 * p)
        both = packed[:, 3 + p :].reshape(-1, 2, height, p)
        self.stored_hessian, self.stored_psi = both[:, 0], both[:, 1]

    def __getitem__(self, index: Array) -> "Sums":
        return Sums(self.packed[index], self.gradient.shape[1], self.pattern)

    @property
    def hessian(self) -> Array:
        return self.pattern.expand(self.stored_hessian)

    @property
    def psi(self) -> Array:
        return self.pattern.expand(self.stored_psi)


def _damping(information: Any, typical: Array) -> Any:
    """Factors that keep rows with no weight, but a wild mean, from swamping Psi."""
    varies = np.shape(information) == typical.shape
    if not varies or information.max() < UNEVEN_INFORMATION * information.min():
        return 1.0
    ceiling = MAX_INFORMATION * np.max(information * typical, axis=1, keepdims=True)
    return np.where((information > ceiling) & (ceiling > 0), ceiling / information, 1.0)


def _sums(z: Array, tau: float, part: BaseModel, y: Array, psi: bool = True) -> Array:
    rows, w = part.at(z), part.weights()
    log_f = rows.log_density(y)
    power = np.exp(tau * log_f) if tau else np.ones(rows.shape)
    u, du = _finite_derivatives(rows, y, log_f, tau)
    mass, xi, outer, slope = rows.moments(tau)

    def weigh(entry: Any) -> Any:
        return entry if w is None else w * entry

    q, typical = len(u), power >= mass * np.exp(-TYPICAL_DROP * tau)
    gradient = [weigh(xi[i] - power * u[i]) for i in range(q)]
    hessian = _symmetric(
        lambda i, j: weigh(slope[i][j] - power * (tau * u[i] * u[j] + du[i][j])), q
    )
    packed = [
        _row_sum(_terms(log_f, power, mass, tau), w, rows.shape),
        _row_sum(mass, w, rows.shape),
        part.count(typical),
        rows.total(gradient),
        rows.stored_total(hessian, gradient),
    ]
    if psi:
        factor = weigh(_damping(outer[0][0], typical))
        packed.append(rows.stored_total(_symmetric(lambda i, j: factor * outer[i][j], q)))
    return np.concatenate([entry.reshape(len(z), -1) for entry in packed], axis=1)


def in_batches(model: BaseModel, function: Callable[[slice], Array], count: int) -> Array:
    """Evaluate a batch in pieces small enough for the cache, and join the results."""
    size = CELLS // min(model.nrows, CELLS // 4)
    if count <= size:
        return function(slice(None))
    return np.concatenate([function(piece) for piece in split(count, size)])


class Objective:
    """H for one model, one tau and D response vectors, y of shape (D, n)."""

    def __init__(self, model: BaseModel, y: Array, tau: float) -> None:
        self.model, self.y, self.tau, self.nobs = model, y, tau, model.nobs
        counted = model.weights(0)
        self.counted = self.nobs if counted is None else float(counted.sum())
        self.majority = (self.counted + model.ncoef + 1) // 2
        self.fixed_psi: Array | None = None  # one stored preconditioner, to save a sum

    def add_up(self, function: Callable[..., Array], z: Array, owner: Array) -> Array:
        """Add `function(z, tau, part, y)` over the blocks, for a batch of z."""

        def evaluate(batch: slice) -> Array:
            y = self.y if len(self.y) == 1 else self.y[owner[batch]]
            return self.model.add_up(partial(function, z[batch], self.tau), y)

        return in_batches(self.model, evaluate, len(z))

    def value(self, z: Array, owner: Array) -> Array:
        """H plus its shift; infinite where the parameters are not allowed."""
        value = self.add_up(_value, z, owner) / self.nobs
        return np.where(np.isfinite(value), value, np.inf)

    def terms(self, z: Array) -> Array:
        """Each row's weighted term, (B, n), when there is one response vector."""
        return self.model.collect(partial(_weighted_terms, z, self.tau), self.y)

    def sums(self, z: Array, owner: Array) -> Sums:
        function = partial(_sums, psi=self.fixed_psi is None)
        packed = self.add_up(function, z, owner) / self.nobs
        if self.fixed_psi is not None:
            packed = np.hstack([packed, self.fixed_psi.reshape(1, -1)])
        packed[~np.isfinite(packed).all(axis=1), 0] = np.inf
        return Sums(packed, z.shape[1], self.model.pattern)

    def unshifted(self, value: Array) -> Array:
        """H itself."""
        weights = self.model.weights()
        mean_weight = 1 if weights is None else weights.sum() / self.nobs
        return value - shift(self.tau) * mean_weight


def _expectations(z: Array, tau: float, part: BaseModel, _: Array) -> Array:
    rows = part.at(z)
    once, twice = rows.moments(tau), rows.moments(2 * tau)
    xi, q = once.score, len(once.score)
    w1, w2 = (1.0 if w is None else w for w in (part.weights(1), part.weights(2)))
    psi = _symmetric(lambda i, j: w1 * once.outer[i][j], q)
    omega = _symmetric(lambda i, j: w2 * (twice.outer[i][j] - xi[i] * xi[j]), q)
    return np.stack([rows.stored_total(psi), rows.stored_total(omega)], axis=1)


def psi_and_omega(model: BaseModel, z: Array, tau: float) -> tuple[Array, Array]:
    """Psi and Omega in working coordinates, each (B, p, p)."""
    both = in_batches(
        model, lambda batch: model.add_up(partial(_expectations, z[batch], tau)), len(z)
    )
    expand = model.pattern.expand
    return expand(both[:, 0] / model.nobs), expand(both[:, 1] / model.nobs)
