# Generated from nbs/internals/solver/status.ipynb. Edit the notebook.
"""The codes that the solver reports."""

__all__ = ["Status", "among", "preference"]

import numpy as np

from ..base.checks import Array


class Status:  # plain integers, which NumPy compares much faster than an Enum's members
    MINIMUM = 0  # an interior local minimum
    EXACT = 1  # a majority fits without error
    LIMIT = 2  # the best fit is a simpler model on the boundary
    DRIFT = 3  # H levels off as the parameters run to infinity
    CAPPED = 4  # out of iterations
    STALLED = 5  # no step helps: flat ground, or the edge of a link's domain
    HELD = 6  # the best fit with the dispersion held at a robust guess
    COLLAPSED = 7  # the density is turning into a spike
    INVALID = 8  # H is not finite at the start
    PRUNED = 9  # dropped, as a repeat of another descent or as unpromising
    RUNNING = 10  # not ended yet; never returned

    CONVERGED = (MINIMUM, EXACT, LIMIT)
    UNFINISHED = (CAPPED, STALLED)
    DISCARDED = (INVALID, PRUNED)
    UNUSABLE = (COLLAPSED, *DISCARDED)  # no fit at all, however many rows it covers

    BEST_FIRST = (*CONVERGED, DRIFT, *UNFINISHED, HELD, COLLAPSED, PRUNED, INVALID)


_PLACE = np.zeros(max(Status.BEST_FIRST) + 1, int)
_PLACE[list(Status.BEST_FIRST)] = range(len(Status.BEST_FIRST))


def among(status: Array, codes: tuple[int, ...]) -> Array:
    """As `np.isin`, at a tenth of its cost for a few descents."""
    return (sum(1 << code for code in codes) >> status & 1).astype(bool)


def preference(status: Array) -> Array:
    """The place of each status in `Status.BEST_FIRST`."""
    return _PLACE[status]
