# Generated from nbs/theory/statistic.ipynb. Edit the notebook.
"""A robust estimate, measured against its own covariance, gives a χ² test."""

__all__ = ["departures", "extremity", "Reference"]

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base.checks import Array
from ..base.linalg import standardise
from .hypotheses import Null


def departures(null: Null, theta: Array, root: Array, n: float) -> Array:
    """The standardised restrictions Z, (B, r). W is their sum of squares."""
    with np.errstate(all="ignore"):
        h, root_of_v = null.values(theta), null.slopes(theta) @ root
        return np.sqrt(n) * standardise(root_of_v, h[..., None])[..., 0]


def extremity(departure: Array, alternative: str) -> Array:
    """A score that is large when the departure favours the alternative."""
    if alternative == "two-sided":
        return np.square(departure).sum(axis=-1)
    return departure[..., 0] * (1 if alternative == "greater" else -1)


class Reference(NamedTuple):
    """Refer `factor` W / r to F(r, `denominator`). By default, the chi-square test."""

    factor: Any = 1.0
    denominator: Any = np.inf

    def pvalue(self, departure: Array, alternative: str = "two-sided") -> Array:
        """The p-value of standardised restrictions, (..., r)."""
        r, limit = departure.shape[-1], np.isinf(self.denominator).all()
        with np.errstate(over="ignore"):
            score = extremity(departure * np.sqrt(self.factor)[..., None], alternative)
        if alternative != "two-sided":
            return (
                special.ndtr(-score) if limit else special.stdtr(self.denominator, -score)
            )
        return (
            special.chdtrc(r, score)
            if limit
            else special.fdtrc(r, self.denominator, score / r)
        )

    def width(self, alpha: float) -> Any:
        """The half-width of an interval, in standard errors."""
        if np.isinf(self.denominator).all():
            return -special.ndtri(alpha / 2)
        return -special.stdtrit(self.denominator, alpha / 2) / np.sqrt(self.factor)
