# Generated from nbs/theory/statistic.ipynb. Edit the notebook.
"""The test statistic and its reference distributions."""

__all__ = [
    "DISPERSION_BIAS",
    "DISPERSION_COLLAPSE",
    "TOLERABLE_LEVEL",
    "standardise",
    "departures",
    "extremity",
    "Reference",
    "f_reference",
    "has_dispersion",
    "likely_level",
    "is_liberal",
]

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base.checks import Array
from ..base.linalg import upper_factor
from ..core.protocol import BaseModel
from .hypotheses import Null


def standardise(loadings: Array, right: Array) -> Array:
    """inv(R') right, where R'R = loadings loadings'; NaN where that matrix is singular.

    `loadings` is (B, r, p) and `right` is (B, r, columns).
    """
    with np.errstate(all="ignore"):
        size = abs(loadings).max(axis=2, keepdims=True)
        unit = np.nan_to_num(loadings / size)
        lower = upper_factor(unit.transpose(0, 2, 1)).transpose(0, 2, 1)
        diagonal = lower.diagonal(axis1=1, axis2=2)
        regular = (abs(diagonal).min(axis=1) > 1e-15)[:, None, None]
        lower = np.where(regular, lower * np.sign(diagonal)[:, None], np.eye(size.shape[1]))
        return np.where(regular, np.linalg.solve(lower, right / size), np.nan)


def departures(null: Null, theta: Array, root: Array, n: float) -> Array:
    """The standardised restrictions, (B, r). The statistic is their sum of squares."""
    with np.errstate(all="ignore"):
        loadings = null.slopes(theta) @ root
        return np.sqrt(n) * standardise(loadings, null.values(theta)[..., None])[..., 0]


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


def f_reference(model: BaseModel, z: Array, clusters: int = 0) -> Reference:
    """The reference of method="f", for an estimate z."""
    if clusters:
        return Reference(1.0, clusters - 1)
    n, k = model.nobs, model.mean_rank(z)
    return Reference((n - k) / n if len(z) > k else 1.0, n - k)


# The logarithm of the inflation, for each (k + 2) / n, as fitted to simulated normal data.
DISPERSION_BIAS = 1.15  # from a dispersion that is too small, which F allows for
DISPERSION_COLLAPSE = 3.5  # times tau squared: from a fit that hugs some of the rows
TOLERABLE_LEVEL = 0.07  # for a test at 5%


def has_dispersion(model: BaseModel) -> bool:
    """Whether the spread is estimated, as a positive constant or by a formula."""
    modelled = (name.startswith("dispersion~") for name in model.names)
    return bool(model.chart.positive.any()) or any(modelled)


def likely_level(model: BaseModel, n: float, tau: float, df: int, method: str) -> float:
    """Roughly how often a 5% test on n rows rejects a true null."""
    rate = tau**2
    if has_dispersion(model):
        rate = DISPERSION_BIAS * (method == "chi2") + DISPERSION_COLLAPSE * tau**2
    critical = special.chdtri(df, 0.05) * np.exp(-rate * (model.ncoef + 2) / n)
    return float(special.chdtrc(df, critical))


def is_liberal(model: BaseModel, n: float, tau: float, df: int, method: str) -> bool:
    return likely_level(model, n, tau, df, method) > TOLERABLE_LEVEL
