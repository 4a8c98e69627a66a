# Generated from nbs/internals/inference/sketch.ipynb. Edit the notebook.
"""One pass over the rows rules out most of the grid."""

__all__ = [
    "FEW_ROWS",
    "SAMPLE_ROWS",
    "BIAS_SLACK",
    "VARIANCE_SLACK",
    "MOST_SLACK",
    "Sketch",
]

from contextlib import suppress

import numpy as np

from ..base.checks import Array
from ..core.objective import Objective, psi_and_omega
from ..core.protocol import BaseModel
from .asymptotics import sandwich_root

FEW_ROWS = 20_000  # below this, the passes that are spared cost less than the searches
SAMPLE_ROWS = 3000
BIAS_SLACK = 3  # times the root of the highest leverage: the bias may be this much smaller
VARIANCE_SLACK = 0.1  # of that slack; a ratio of covariances hardly depends on the rows
MOST_SLACK = 0.5  # beyond it some coefficient rests on too few rows for H to be quadratic


def _highest_leverage(part: BaseModel, _: Array) -> float:
    return part.leverage().max()


class Sketch:
    """Lower bounds on the estimated mean squared errors, for one response vector."""

    def __init__(self, model: BaseModel, y: Array) -> None:
        self.model, self.y = model, y
        leverage = max(len(model.names), *model.map_blocks(_highest_leverage))
        self.slack = BIAS_SLACK * np.sqrt(leverage / model.nrows)
        self.sample = model.thin(y, SAMPLE_ROWS)[0]

    def _root(self, z: Array, tau: float) -> Array:
        return sandwich_root(*psi_and_omega(self.sample, z[None], tau))[0]

    @np.errstate(all="ignore")
    def bounds(self, z: Array, root: Array, pilot: float, taus: Array) -> Array:
        """The bound at each tau, given the pilot's z and F; 0 where none is known."""
        bounds = np.zeros(len(taus))
        if self.slack > MOST_SLACK:
            return bounds
        with suppress(np.linalg.LinAlgError):
            whiten, relative = np.linalg.inv([root, self._root(z, pilot)])
            for j, tau in enumerate(taus):
                objective = Objective(self.model, self.y, tau)
                objective.fixed_psi = self.model.pattern.store(np.eye(len(z))[None])
                sums = objective.sums(z[None], np.zeros(1, int))
                step = np.linalg.solve(sums.hessian[0], sums.gradient[0])
                bias = self.model.nobs * np.square(whiten @ step).sum()
                variance = np.nansum(np.square(relative @ self._root(z - step, tau)))
                bounds[j] = (1 - self.slack) * bias
                bounds[j] += (1 - VARIANCE_SLACK * self.slack) * variance
        return np.where(np.isfinite(bounds), bounds, 0)
