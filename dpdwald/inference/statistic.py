# Generated from nbs/theory/statistic.ipynb. Edit the notebook.
"""The test statistic and its reference distributions."""

__all__ = [
    "standardise",
    "departures",
    "extremity",
    "f_reference",
    "f_width",
    "tail_area",
    "small_sample_note",
]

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


def f_reference(model: BaseModel, clusters: int = 0) -> tuple[float, float]:
    """The factor for the statistic, and the denominator degrees of freedom."""
    if clusters:
        return 1, clusters - 1
    spare = model.nobs - model.ncoef
    return (spare / model.nobs if len(model.names) > model.ncoef else 1), spare


def f_width(model: BaseModel, alpha: float, clusters: int = 0) -> float:
    """The half-width of an interval under the F reference, in standard errors."""
    factor, spare = f_reference(model, clusters)
    return -special.stdtrit(spare, alpha / 2) / np.sqrt(factor)


def tail_area(score: Array, df: int, denominator: float, alternative: str) -> Array:
    """The p-value of `extremity`; an infinite denominator gives chi-square or normal."""
    if alternative != "two-sided":
        return (
            special.ndtr(-score)
            if np.isinf(denominator)
            else special.stdtr(denominator, -score)
        )
    if np.isinf(denominator):
        return special.chdtrc(df, score)
    return special.fdtrc(df, denominator, score / df)


def small_sample_note(
    model: BaseModel, tau: float, df: int, method: str
) -> tuple[str, ...]:
    """A warning for the printout, if the reference distribution is likely to be liberal."""
    n, k = model.nobs, model.ncoef
    rate = (
        1.15 * (method == "chi2") + 3.5 * tau**2 if model.chart.positive.any() else tau**2
    )
    inflation = rate * (k + 2) / n
    if special.chdtrc(df, special.chdtri(df, 0.05) * np.exp(-inflation)) <= 0.07:
        return ()
    law = "chi-square" if method == "chi2" else "F"
    return (
        f"With n = {n:.0f}, k = {k} and tau = {tau:g} the {law} p-values are unreliable: "
        'they tend to be too small. Use wald_test(..., method="bootstrap").',
    )
