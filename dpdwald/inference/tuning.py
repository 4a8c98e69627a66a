# Generated from nbs/internals/inference/tuning.ipynb. Edit the notebook.
"""The τ that minimises an estimated mean squared error."""

__all__ = ["GRID", "PILOT", "Path"]

from dataclasses import replace

import numpy as np

from ..base.checks import Array
from ..core.objective import psi_and_omega
from ..core.protocol import BaseModel
from ..solver.multistart import Search
from ..solver.search import find_best
from ..solver.status import Status
from .asymptotics import sandwich_root
from .conditioning import solve_positive
from .sketch import FEW_ROWS, Sketch

GRID = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
PILOT = 0.5


class Path:
    """Fits of D response vectors at the taus that may win; arrays are (D, taus, ...)."""

    def __init__(
        self, search: Search, model: BaseModel, y: Array, start: Array | None = None
    ) -> None:
        self.search, self.model, self.y, self.start = search, model, y, start
        self.n, shape, p = model.nobs, (len(y), len(GRID)), len(model.names)
        self.z, self.root = np.zeros((*shape, p)), np.zeros((*shape, p, p))
        self.status, self.pending = np.full(shape, Status.PRUNED), set(range(len(GRID)))
        self.exact, self.usable = np.zeros((2, *shape), bool)
        self._fit(GRID.index(PILOT))
        if len(y) > 1 or model.nrows < FEW_ROWS or not self.usable.any():
            for j in list(self.pending):
                self._fit(j)

    def _fit(self, j: int) -> None:
        fit = find_best(replace(self.search, tau=GRID[j]), self.model, self.y, self.start)
        with np.errstate(all="ignore"):
            root = sandwich_root(*psi_and_omega(self.model, fit.z, GRID[j]))
        self.z[:, j], self.status[:, j], self.root[:, j] = fit.z, fit.status, root
        self.exact[:, j] = exact = np.isneginf(fit.value)
        self.usable[:, j] = fit.admissible & np.isfinite(root).all(axis=(1, 2)) & ~exact
        self.pending.remove(j)

    def _fit_rivals(self, sketch: Sketch, pilot: Array) -> None:
        """Make the fits that might beat the best so far, the most promising first."""
        (at,), rivals = pilot, sorted(self.pending)
        taus = np.take(GRID, rivals)
        bounds = sketch.bounds(self.z[0, at], self.root[0, at], GRID[at], taus)
        for bound, j in sorted(zip(bounds, rivals, strict=True)):
            if bound > self.errors(pilot).min():
                break
            self._fit(j)

    def errors(self, pilot: Array) -> Array:
        """The estimated mean squared errors, given each vector's pilot on the grid."""
        draws, (D, _, p) = np.arange(len(pilot)), self.z.shape
        root, some = self.root[draws, pilot], self.usable.any(axis=0)
        errors = np.full(self.usable.shape, np.inf)
        with np.errstate(all="ignore"):
            bias = np.sqrt(self.n) * (self.z - self.z[draws, pilot][:, None])
            parts = np.concatenate([bias[:, some, :, None], self.root[:, some]], axis=3)
            parts = parts.transpose(0, 2, 1, 3).reshape(D, p, some.sum() * (p + 1))
            squares = parts * solve_positive(root @ root.mT, parts)
            errors[:, some] = squares.reshape(D, p, some.sum(), p + 1).sum(axis=(1, 3))
        return np.where(self.usable & np.isfinite(errors), errors, np.inf)

    def choose(self, iterate: bool) -> Array:
        """The position on the grid of each vector's choice."""
        distance = abs(np.array(GRID) - PILOT) + 2 * ~self.usable
        pilot = distance.argmin(axis=1)
        sketch = Sketch(self.model, self.y) if self.pending else None
        for _ in range(len(GRID) if iterate else 1):
            if sketch:
                self._fit_rivals(sketch, pilot)
            errors, last = self.errors(pilot), pilot
            pilot = np.where(np.isfinite(errors.min(axis=1)), errors.argmin(axis=1), pilot)
            if (pilot == last).all():
                break
        return np.where(self.exact[:, GRID.index(PILOT)], GRID.index(PILOT), pilot)
