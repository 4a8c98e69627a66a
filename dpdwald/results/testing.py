# Generated from nbs/internals/results/testing.ipynb. Edit the notebook.
"""Running a Wald-type test, and a result that describes itself."""

__all__ = [
    "METHODS",
    "ALTERNATIVES",
    "WaldResult",
    "read_null",
    "check_bootstrap",
    "run_test",
    "reliability_notes",
]

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdwald.inference.bootstrap import (
    monte_carlo_pvalue,
    null_departures,
    restricted_estimate,
)
from dpdwald.inference.statistic import (
    departures,
    extremity,
    f_reference,
    small_sample_note,
    standardise,
    tail_area,
)

from ..base.checks import Array, check_choice, check_count, listing
from ..base.errors import DPDWarning, UndefinedError, warn
from ..inference.asymptotics import Asymptotics
from ..inference.hypotheses import Nonlinear, Null, bind
from .covariance import expected_root
from .diagnosis import flatness
from .state import Estimates

METHODS = ("chi2", "f", "bootstrap")
ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True, repr=False)
class WaldResult:
    """The outcome of a Wald-type test.

    Attributes
    ----------
    statistic : float
        W, or F for ``method="f"``.
    df : int
        The number of independent restrictions.
    pvalue : float
    null, alternative, method : str
    z : float or None
        For one restriction, the signed square root of the statistic.
    df_denom : float or None
        For ``method="f"``, the denominator degrees of freedom.
    draws, failed : int
        For the bootstrap, the draws used and the further ones whose fits failed.
    mc_error : float
        The Monte Carlo standard error of a bootstrap p-value.
    converged : bool
        Whether the fit converged.
    notes : tuple of str
        The fit's warnings, and any about this test.

    Examples
    --------
    >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
    >>> print(fit.wald_test("Intercept = 27"))
    Wald-type test of Intercept = 27
    W = 0.9276, chi-square(1), p = 0.3355
    """

    statistic: float
    df: int
    pvalue: float
    null: str
    alternative: str = "two-sided"
    method: str = "chi2"
    z: float | None = None
    df_denom: float | None = None
    draws: int = 0
    failed: int = 0
    mc_error: float = 0.0
    converged: bool = True
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        head = f"Wald-type test of {self.null}"
        statistic, law = f"W = {self.statistic:.4g}", f"chi-square({self.df})"
        if self.method == "f":
            statistic, law = (
                f"F = {self.statistic:.4g}",
                f"F({self.df}, {self.df_denom:.0f})",
            )
        if self.alternative != "two-sided":
            head += f", against {self.alternative}"
            statistic = f"z = {self.z:.4g}"
            law = f"t({self.df_denom:.0f})" if self.method == "f" else "normal"
        pvalue = f"p = {self.pvalue:.4g}" if self.pvalue else "p < 1e-300"
        if self.method == "bootstrap":
            law = f"{self.df} df, bootstrap with {self.draws} draws ({self.failed} failed)"
            pvalue += f" (Monte Carlo error {self.mc_error:.2g})"
        notes = [textwrap.fill(note, 79) for note in self.notes]
        return "\n".join([head, f"{statistic}, {law}, {pvalue}", *notes])


def read_null(fit: Estimates, hypothesis: Any) -> Null:
    """Bind a hypothesis to a fit, refusing one that the fit cannot test."""
    model, scale = fit.model, np.linalg.norm(fit._inference(), axis=1)
    null = bind(hypothesis, model.chart, model.ncoef, fit.theta, scale)
    involved = null.slopes(fit.theta[None])[0].any(axis=0)
    if (involved & fit._separated).any():
        terms = listing(np.array(model.names)[involved & fit._separated])
        raise UndefinedError(f"A Wald test of {terms} is undefined. {fit.warnings[0]}")
    at_limit, words = model.limit(fit._z[None])
    if at_limit[0] and null.theta0 is None and (involved & model.chart.positive).any():
        raise UndefinedError(f"A Wald test of the dispersion is undefined. {words}")
    if (
        null.df == involved.sum() == 1
        and model.chart.positive[involved][0]
        and not isinstance(hypothesis, Nonlinear)
    ):
        at_zero, here = null.values(np.array([0 * fit.theta, fit.theta]))[:, 0]
        if at_zero * (here - at_zero) > 0:
            raise ValueError(f"{null.text} is impossible: that parameter must be positive.")
    if fit._clusters and null.df >= fit._clusters:
        raise UndefinedError(
            f"{null.df} restrictions cannot be tested with {fit._clusters} clusters. "
            "Test fewer."
        )
    return null


def _observed(fit: Estimates, null: Null) -> Array:
    model, theta, root = fit.model, fit.theta[None], fit._inference()
    if fit.cov_type != "model":
        expected = expected_root(model, fit._z, fit.tau)
        expected = root if expected is None else expected / np.sqrt(model.nobs)
        relative = standardise(null.slopes(theta) @ expected, null.slopes(theta) @ root)[0]
        if not np.linalg.svd(np.nan_to_num(relative), compute_uv=False)[-1] > 1e-6:
            raise UndefinedError(
                f"The {fit.cov_type} covariance of these restrictions is singular: some of "
                "them rest on one row or cluster. Test fewer, or use cov_type='model'."
            )
    elif null.theta0 is not None:
        root = Asymptotics(model, null.theta0, fit.tau)._root / np.sqrt(model.nobs)
    observed = departures(null, theta, root[None], 1)[0]
    if np.isnan(observed).any():
        raise UndefinedError(
            "The covariance of these restrictions is singular. Test fewer."
        )
    return observed


def check_bootstrap(fit: Estimates, draws: Any) -> int:
    """Refuse a bootstrap that would not mimic the data."""
    if fit._clusters:
        raise ValueError(
            "The bootstrap simulates independent rows, so it cannot calibrate clustered "
            "errors. Use method='f'."
        )
    if fit._separated.any():
        raise UndefinedError(f"There is no finite fit to simulate from. {fit.warnings[0]}")
    return check_count(draws, "draws")


def _calibrate(
    fit: Estimates, null: Null, result: WaldResult, score: float, draws: int, rng: Any
) -> WaldResult:
    origin = restricted_estimate(
        fit.model, fit._y, fit.tau, null, fit._z if fit._rule.local else None
    )
    simulated, failed = null_departures(fit.model, origin, fit._rule, null, draws, rng)
    scores = extremity(simulated, result.alternative)
    pvalue = monte_carlo_pvalue(scores, score)
    notes = result.notes
    if unfilled := int(np.isnan(scores).sum()):
        text = (
            f"Most simulated fits failed, and {unfilled} draws count against rejection, so "
            "the p-value is only an upper bound. Lower tau or simplify the model."
        )
        warn(DPDWarning(text))
        notes += (text,)
    error = float(np.sqrt(pvalue * (1 - pvalue) / draws))
    return replace(
        result,
        pvalue=pvalue,
        draws=draws,
        failed=failed,
        mc_error=error,
        notes=notes,
    )


def run_test(
    fit: Estimates, hypothesis: Any, method: str, alternative: str, draws: Any, rng: Any
) -> WaldResult:
    """The work of `Fit.wald_test`."""
    check_choice(method, "method", METHODS)
    check_choice(alternative, "alternative", ALTERNATIVES)
    null = read_null(fit, hypothesis)
    if alternative != "two-sided" and null.df > 1:
        raise ValueError(
            f"A one-sided test needs one restriction; {null.text} has {null.df}."
        )
    factor, denominator = (
        f_reference(fit.model, fit._clusters) if method == "f" else (1, np.inf)
    )
    observed = _observed(fit, null) * np.sqrt(factor)
    with np.errstate(over="ignore"):
        score, W = float(extremity(observed, alternative)), float(observed @ observed)

    notes = (*(f"Warning: {warning}" for warning in fit.warnings), *null.notes)
    notes += reliability_notes(fit, null.df, method)
    result = WaldResult(
        statistic=W / null.df if method == "f" else W,
        df=null.df,
        pvalue=float(tail_area(np.array(score), null.df, denominator, alternative)),
        null=null.text,
        alternative=alternative,
        method=method,
        z=float(observed[0]) if null.df == 1 else None,
        df_denom=denominator if method == "f" else None,
        converged=fit.converged,
        notes=notes,
    )
    if method == "bootstrap":
        return _calibrate(fit, null, result, score, check_bootstrap(fit, draws), rng)
    return result


def reliability_notes(fit: Estimates, df: int, method: str) -> tuple[str, ...]:
    """Reasons to doubt a p-value from this method."""
    if fit._clusters:
        few = f"With only {fit._clusters} clusters p-values tend to be too small."
        return (f'{few} method="f" helps.',) * (fit._clusters < 30 and method == "chi2")
    notes: tuple[str, ...] = ()
    if method != "bootstrap":
        notes += small_sample_note(fit.model, fit.tau, df, method)
        chosen = 'Tau was chosen from the data, which only method="bootstrap" allows for.'
        notes += (chosen,) * isinstance(fit._rule.tau, str)
    curvature = fit._found.curvature[0]
    if fit.tau and fit.cov_type == "model" and curvature < 0.25 and not fit.warnings:
        notes += (flatness(curvature),)
    return notes
