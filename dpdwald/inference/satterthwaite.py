# Generated from nbs/internals/inference/satterthwaite.ipynb. Edit the notebook.
"""The leverage correction and the degrees of freedom of a guarded fit."""

__all__ = [
    "KEPT_UNITS",
    "NEGLIGIBLE",
    "SATURATED",
    "SLIGHT",
    "Shares",
    "Rows",
    "corrected_root",
]

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.blocks import split
from ..base.checks import Array
from ..core.objective import Objective, pulls
from ..core.protocol import BaseModel, Densities
from .asymptotics import sandwich_root
from .residuals import information_roots, whitener
from .statistic import Reference

KEPT_UNITS = 2000
NEGLIGIBLE = 1e-3  # leverage whose bound alone allows a thousand degrees of freedom


@dataclass(frozen=True)
class Shares:
    """How the information is shared among the units of highest leverage."""

    basis: Array  # from whitened coordinates to theta
    roots: Array  # (N, p): rows whose squares add up to those units' information
    first: Array  # where each unit begins among them
    counts: Array  # how often each unit occurs
    rest: float  # the highest leverage of any other unit
    units: float
    spent: int  # how many of the units the fit has used up

    def _squares(self, parts: Array) -> Array:
        """Each root row's part of tr(A A), by the shorter loop: over r, or over a unit."""
        (_, N, r), total = parts.shape, np.zeros(parts.shape[:2])
        sizes = np.diff(self.first, append=N)
        if r <= sizes.max():
            for j in range(r):
                column = np.add.reduceat(parts * parts[..., j, None], self.first, axis=1)
                total[:, self.first] += np.square(column).sum(axis=2)
            return total
        unit = np.arange(len(sizes)).repeat(sizes)
        for lag in range(sizes.max()):
            inner = (parts[:, lag:] * parts[:, : N - lag]).sum(axis=2)
            total[:, lag:] += (2 if lag else 1) * inner**2 * (unit[lag:] == unit[: N - lag])
        return total

    def _degrees(self, slopes: Array) -> Array:
        r = slopes.shape[1]
        axes = np.linalg.qr((slopes @ self.basis).transpose(0, 2, 1))[0]
        parts = self.roots @ axes
        traces = np.add.reduceat(np.square(parts).sum(axis=2), self.first, axis=1)
        squares = np.add.reduceat(self._squares(parts), self.first, axis=1)
        unseen = np.maximum(r - traces @ self.counts, 0)
        return r * (r + 1) / ((traces**2 + squares) @ self.counts + 2 * self.rest * unseen)

    def reference(self, slopes: Array) -> Reference:
        """The reference of m tests, each of r restrictions on theta, (m, r, p)."""
        r, pieces = slopes.shape[1], split(len(slopes), 2**20 // len(self.roots))
        eta = np.concatenate([self._degrees(slopes[piece]) for piece in pieces])
        eta = np.maximum(eta * (1 - self.spent / self.units), 1)
        g = np.minimum(np.exp(-(r - 1) / eta), (self.units - r) / (self.units - 1))
        return Reference(g, g * eta)


SATURATED = 1 - 1e-6  # leverage at which a unit determines a direction by itself
SLIGHT = 0.01  # leverage below which one divisor serves for all of a cluster's directions


def _inflation(h: Array) -> Array:
    return np.where(h < SATURATED, 1 - h, 1) ** -0.5


def _ones_for(weights: Array | None, part: BaseModel) -> Array:
    return np.ones(part.nrows) if weights is None else weights


def _highest(h: Array) -> tuple[Array, float]:
    """The positions of the units to keep, and the highest leverage of any other."""
    order = np.argpartition(-h, min(KEPT_UNITS, len(h) - 1))[: KEPT_UNITS + 1]
    order = order[np.argsort(-h[order])]
    kept = np.clip(np.count_nonzero(h[order] > NEGLIGIBLE), 1, KEPT_UNITS)
    return order[:kept], h[order[kept:]].max(initial=0)


@dataclass(frozen=True)
class Rows:
    """The rows' pulls and leverages at an estimate; W W' is the inverse of n Psi."""

    z: Array  # (1, p)
    tau: float
    W: Array
    inverse: Array

    def leverage(self, rows: Densities, part: BaseModel) -> Array:
        h = rows.traces(rows.moments(self.tau).outer, self.inverse)[0]
        return h * _ones_for(part.design_weights, part)

    def roots(self, part: BaseModel) -> Array:
        """Each row's G, (n, q, p), in working coordinates."""
        weights = np.sqrt(_ones_for(part.design_weights, part))[:, None, None]
        return information_roots(part.at(self.z), self.tau) * weights

    def by_row(self, part: BaseModel, y: Array) -> tuple[Array, ...]:
        """One block's corrected meat, and the shares of its rows of highest leverage."""
        rows = part.at(self.z)
        h, D = self.leverage(rows, part), pulls(rows, y, self.tau)
        weights = _ones_for(part.weights(2), part) * _inflation(h) ** 2
        meat = rows.stored_total([[a * b * weights for b in D] for a in D])
        top, rest = _highest(h)
        counts = _ones_for(part.freq_weights, part)[top]
        return meat, h[top], self.roots(part.take(top)), counts, np.array([rest])

    def by_cluster(self, count: int, part: BaseModel, data: Array) -> Array:
        """Each cluster's leverage, and then its total pull, (count, 1 + p)."""
        rows, codes = part.at(self.z), data[1].astype(int)
        h = self.leverage(rows, part) * _ones_for(part.freq_weights, part)
        D = rows.per_row(pulls(rows, data[:1], self.tau))[0].T
        columns = [h, *D * _ones_for(part.weights(), part)]
        return np.column_stack([np.bincount(codes, column, count) for column in columns])


def _rows_as_units(model: BaseModel, y: Array, rows: Rows) -> tuple[Array, tuple]:
    blocks = zip(*model.map_blocks(rows.by_row, y), strict=True)
    meat, h, G, counts, rests = map(np.concatenate, blocks)
    top, rest = _highest(h)
    first, size = np.arange(len(top)) * G.shape[1], (model.nobs, model.ncoef)
    shares = np.concatenate(G[top]) @ rows.W, first, counts[top], max(rest, *rests), *size
    return rows.W.T @ model.pattern.expand(meat.sum(axis=0)[None])[0] @ rows.W, shares


def _clusters_as_units(
    model: BaseModel, y: Array, rows: Rows, codes: Array
) -> tuple[Array, tuple]:
    codes = np.unique(codes, return_inverse=True)[1]
    members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    totals = model.add_up(partial(rows.by_cluster, len(members)), np.vstack([y, codes]))
    h, D = totals[:, 0], totals[:, 1:] @ rows.W
    D *= np.where(h < SLIGHT, _inflation(h), 1)[:, None]
    (top, rest), roots = _highest(h), {}
    for g in {*top, *np.flatnonzero(h >= SLIGHT)}:
        part = model.take(members[g])
        G = rows.roots(part) * np.sqrt(_ones_for(part.freq_weights, part))[:, None, None]
        _, sizes, axes = np.linalg.svd(np.concatenate(G) @ rows.W, full_matrices=False)
        roots[g] = sizes[:, None] * axes
        if h[g] >= SLIGHT:
            D[g] += (axes @ D[g] * (_inflation(sizes**2) - 1)) @ axes
    kept = [roots[g] for g in top]
    first, size = np.cumsum([0, *map(len, kept[:-1])]), (np.count_nonzero(h), 1)
    return D.T @ D, (np.concatenate(kept), first, np.ones(len(kept)), rest, *size)


@np.errstate(all="ignore")
def corrected_root(
    model: BaseModel, y: Array, z: Array, tau: float, codes: Array | None
) -> tuple[Array, Shares]:
    """The corrected sandwich's F in working coordinates, and its reference's shares."""
    n, sums = model.nobs, Objective(model, y, tau).sums(z[None], np.zeros(1, int))
    W = whitener(n * sums.psi[0])
    rows = Rows(z[None], tau, W, W @ W.T)
    if codes is None:
        meat, shares = _rows_as_units(model, y, rows)
    else:
        meat, shares = _clusters_as_units(model, y, rows, codes)
    root = sandwich_root(n * W.T @ sums.hessian @ W, meat[None])[0]
    return np.sqrt(n) * W @ root, Shares(model.chart.jacobian(z[None])[0] @ W, *shares)
