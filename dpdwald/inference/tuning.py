# Generated from nbs/theory/tuning.ipynb. Edit the notebook.
"""The τ that minimises an estimated mean squared error."""

__all__ = ["GRID", "PILOT", "Path"]

from dataclasses import replace

import numpy as np

from ..base.checks import Array
from ..core.objective import psi_and_omega
from ..core.protocol import BaseModel
from ..solver.multistart import Search
from ..solver.search import find_best
from .asymptotics import sandwich_root, solve_positive

GRID = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
PILOT = 0.5


class Path:
    """Fits of D response vectors at every tau on the grid; arrays are (D, taus, ...)."""

    def __init__(
        self, search: Search, model: BaseModel, y: Array, start: Array | None = None
    ) -> None:
        fits = [find_best(replace(search, tau=tau), model, y, start) for tau in GRID]
        self.n = model.nobs
        self.z = np.stack([fit.z for fit in fits], axis=1)
        self.status = np.stack([fit.status for fit in fits], axis=1)
        with np.errstate(all="ignore"):
            pairs = zip(GRID, fits, strict=True)
            roots = [sandwich_root(*psi_and_omega(model, fit.z, tau)) for tau, fit in pairs]
        self.root = np.stack(roots, axis=1)
        self.exact = np.isneginf(np.stack([fit.value for fit in fits], axis=1))
        self.usable = np.stack([fit.admissible for fit in fits], axis=1)
        self.usable &= np.isfinite(self.root).all(axis=(2, 3)) & ~self.exact

    def errors(self, pilot: Array) -> Array:
        """The estimated mean squared errors, given each vector's pilot on the grid."""
        draws, (D, T, p) = np.arange(len(pilot)), self.z.shape
        root = self.root[draws, pilot]
        with np.errstate(all="ignore"):
            bias = np.sqrt(self.n) * (self.z - self.z[draws, pilot][:, None])
            parts = np.concatenate([bias[..., None], self.root], axis=3).transpose(
                0, 2, 1, 3
            )
            parts = parts.reshape(D, p, -1)
            squares = parts * solve_positive(root @ root.transpose(0, 2, 1), parts)
            errors = squares.reshape(D, p, T, -1).sum(axis=(1, 3))
        return np.where(self.usable & np.isfinite(errors), errors, np.inf)

    def choose(self, iterate: bool) -> Array:
        """The position on the grid of each vector's choice."""
        distance = abs(np.array(GRID) - PILOT) + 2 * ~self.usable
        pilot = distance.argmin(axis=1)
        for _ in range(len(GRID) if iterate else 1):
            errors = self.errors(pilot)
            pilot = np.where(np.isfinite(errors.min(axis=1)), errors.argmin(axis=1), pilot)
        return np.where(self.exact[:, GRID.index(PILOT)], GRID.index(PILOT), pilot)
