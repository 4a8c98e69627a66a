# Generated from nbs/internals/inference/guard.ipynb. Edit the notebook.
"""From the screened rows to an estimate and its covariance."""

__all__ = ["Guarded", "check_switch", "guarded_estimate"]

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.distances import Remoteness
from ..base.linalg import upper_factor
from ..core.protocol import BaseModel
from ..solver.minima import Minima
from ..solver.multistart import Search
from ..solver.search import find_minima
from ..solver.status import Status
from .satterthwaite import Shares, corrected_root
from .screening import Screening, screen
from .tuning import GRID, Path


@dataclass(frozen=True)
class Guarded:
    """A guarded estimate, with the rows that it rests on."""

    screening: Screening
    model: BaseModel  # over the rows that were kept
    y: Array
    search: Search
    found: Minima  # (S,)

    def root(self, codes: Array | None) -> tuple[Array, Shares]:
        """The covariance's F in working coordinates; `codes` label the rows kept."""
        z, sure = self.found.z[0], ~self.screening.doubtful[self.screening.kept]
        root, shares = corrected_root(self.model, self.y, z, self.search.tau, codes)
        if not sure.all() and np.isfinite(root).all():
            part = self.model.take(np.flatnonzero(sure))
            without = find_minima(self.search, part, self.y[:, sure], z)[0, 0]
            if without.status in Status.CONVERGED:
                change = np.sqrt(self.model.nobs) * (without.z - z)
                root = upper_factor(np.vstack([root.T, change])).T
        return root, shares


def check_switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def guarded_estimate(
    model: BaseModel,
    y: Array,
    where: Remoteness | None,
    tau: float | str,
    max_iter: int,
    start: Array | None = None,
) -> Guarded:
    """The whole procedure for one response vector, (1, n), on the guard's scale."""
    screening = screen(model, y, where, max_iter, start)
    if not screening.kept.all():
        model, y = model.take(np.flatnonzero(screening.kept)), y[:, screening.kept]
    if isinstance(tau, str):
        path = Path(Search(0, max_iter), model, y, screening.starts[0])
        tau = float(GRID[path.choose(iterate=tau == "iterated")[0]])
    search = Search(screening.limit(tau), max_iter)
    ends = [find_minima(search, model, y, z)[0] for z in screening.starts]
    if not any(end.admissible[0] for end in ends) and screening.starts[0] is not None:
        ends.insert(0, find_minima(search, model, y)[0])
    found = min(ends, key=lambda end: (not end.admissible[0], end.value[0]))
    return Guarded(screening, model, y, search, found)
