# Generated from nbs/internals/results/criteria.ipynb. Edit the notebook.
"""One number to choose among models, and one to describe a fit."""

__all__ = ["aic", "rsquared"]

from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.errors import UndefinedError
from ..core.objective import Objective, psi_and_omega
from ..inference.conditioning import solve_positive
from .prediction import rejected
from .state import State


def _own_choice(fit: State) -> str:
    """What this fit chose for itself, if it makes the criterion incomparable."""
    if isinstance(fit.rule.tau, str):
        return "tau was chosen from the data"
    if fit.screening and not fit.screening.kept.all():
        return "the guard set rows aside"
    if fit.tau != fit.rule.tau:
        return "the guard lowered tau"
    if fit.tau and fit.model.response_scale != fit.given.response_scale:
        return f"the guard measured the response on the {fit.model.response_scale} scale"
    return "the rows have design weights" * (fit.model.design_weights is not None)


@np.errstate(all="ignore")
def aic(fit: State) -> float:
    """The work of `Fit.aic`."""
    if cause := _own_choice(fit):
        raise UndefinedError(
            f"This fit has no aic to compare with another model's, since {cause}. "
            "Fit every candidate to the same rows at one fixed tau, without guard= or "
            "design_weights=. If covariates may be wrong, first remove the rows that a "
            "guarded fit of the largest model sets aside. Or test terms with wald_test."
        )
    model, trace, H = fit.model, float(len(fit.z)), fit.found.value[0]
    if fit.tau:
        trace = np.trace(solve_positive(*psi_and_omega(model, fit.z[None], fit.tau))[0])
    elif model.response_scale != fit.given.response_scale:  # the likelihood of y itself
        H = Objective(fit.given, fit.y, 0).value(fit.z[None], np.zeros(1, int))[0]
    value = 2 * model.nobs * H + 2 * (1 + fit.tau) * trace
    if fit.exact or fit.root is None or not np.isfinite(value):
        cause = fit.undefined or "Its penalty does not exist. Lower tau or remove terms."
        raise UndefinedError(f"This fit has no aic. {cause}")
    return float(value)


def _through_origin(model: Any) -> bool:
    if getattr(getattr(model, "link", None), "name", "") != "identity":
        return False
    # The whitened columns are orthonormal, so this is a constant's part in their span.
    means = model.add_up(lambda part, _: part.design.totals(np.ones((1, part.nrows))))
    return bool(np.square(means / model.nrows).sum() < 1 - 1e-7)


def rsquared(fit: State) -> float:
    """The work of `Fit.rsquared`."""
    model, kept = fit.model, ~rejected(fit)

    def column(values: Any) -> Array:
        return np.ones(kept.sum()) if values is None else np.asarray(values)[kept]

    trials = column(getattr(model, "trials", None))
    weights = (
        column(model.weights(0)) * column(getattr(model, "var_weights", None)) * trials
    )
    y = column(fit.y[0]) / trials
    if not weights.any() or y.min() == y.max():
        return np.nan
    deviations = y - (0 if _through_origin(model) else np.average(y, weights=weights))
    unit = abs(deviations).max()  # so that the squares cannot overflow
    left, whole = (weights @ (v / unit) ** 2 for v in (y - column(fit.fitted), deviations))
    return float(1 - left / whole)
