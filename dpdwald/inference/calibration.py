# Generated from nbs/internals/inference/calibration.ipynb. Edit the notebook.
"""The F reference, and the rule that decides when to warn of a liberal test."""

__all__ = [
    "DISPERSION_BIAS",
    "DISPERSION_COLLAPSE",
    "TOLERABLE_LEVEL",
    "f_reference",
    "has_dispersion",
    "likely_level",
    "is_liberal",
]

import numpy as np
from scipy import special

from ..base.checks import Array
from ..core.protocol import BaseModel
from .statistic import Reference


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
    return bool(model.spread_parameters().any())


def likely_level(model: BaseModel, n: float, tau: float, df: int, method: str) -> float:
    """Roughly how often a 5% test on n rows rejects a true null."""
    rate = tau**2
    if has_dispersion(model):
        rate = DISPERSION_BIAS * (method == "chi2") + DISPERSION_COLLAPSE * tau**2
    critical = special.chdtri(df, 0.05) * np.exp(-rate * (model.ncoef + 2) / n)
    return float(special.chdtrc(df, critical))


def is_liberal(model: BaseModel, n: float, tau: float, df: int, method: str) -> bool:
    return likely_level(model, n, tau, df, method) > TOLERABLE_LEVEL
