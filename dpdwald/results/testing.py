# Generated from nbs/internals/results/testing.ipynb. Edit the notebook.
"""From a hypothesis to a p-value, by any of the reference distributions."""

__all__ = [
    "METHODS",
    "ALTERNATIVES",
    "FEW_CLUSTERS",
    "choose_method",
    "read_method",
    "check_bootstrap",
    "reference_for",
    "separate_references",
    "reliability_notes",
    "read_null",
    "errors_of",
    "run_test",
    "verdict",
]

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpdwald.inference.bootstrap import (
    Rule,
    Studentised,
    monte_carlo_pvalue,
    null_departures,
    restricted_estimate,
)

from ..base.checks import Array, check_choice, check_count, listing
from ..base.errors import DPDWarning, UndefinedError, warn
from ..base.linalg import standardise
from ..core.protocol import BaseModel
from ..inference.asymptotics import covariance_root
from ..inference.calibration import f_reference, is_liberal
from ..inference.hypotheses import Nonlinear, Null, bind, linear_null
from ..inference.statistic import Reference, departures, extremity
from .covariance import NEGLIGIBLE, expected_root
from .outcome import Estimates, WaldResult
from .state import State

METHODS = ("chi2", "f", "satterthwaite", "bootstrap")
ALTERNATIVES = ("two-sided", "greater", "less")


def choose_method(model: BaseModel, rule: Rule, method: Any) -> str:
    """The method asked for, or the one that suits this kind of fit."""
    corrected = model.guarded and rule.cov_type != "model"
    if method is None:
        return "satterthwaite" if corrected else "f" if model.guarded else "chi2"
    if check_choice(method, "method", METHODS) == "satterthwaite" and not corrected:
        raise ValueError(
            "method='satterthwaite' belongs to the guard's covariance. Fit with guard=True "
            "and the default cov_type, or use method='f'."
        )
    return method


def read_method(fit: State, method: Any) -> str:
    return choose_method(fit.model, fit.rule, method)


def check_bootstrap(fit: State, draws: Any) -> int:
    """Refuse a bootstrap that would not mimic the data."""
    if fit.clusters:
        raise ValueError(
            "The bootstrap simulates independent rows, so it cannot calibrate clustered "
            "errors. Use method='f'."
        )
    if fit.infinite.any():
        raise UndefinedError(f"There is no finite fit to simulate from. {fit.warnings[0]}")
    return check_count(draws, "draws")


def reference_for(fit: State, method: str, slopes: Array) -> Reference:
    """The reference of m tests, each of r restrictions with these slopes, (m, r, p)."""
    if method == "satterthwaite" and fit.shares:
        return fit.shares.reference(slopes)
    if method == "f":
        return f_reference(fit.believed()[0], fit.z, fit.clusters)
    return Reference()


def separate_references(
    fit: State, method: str, L: Array, draws: Any = 999, rng: Any = None
) -> Reference | Studentised:
    """The reference of each row of L theta, taken alone."""
    if method == "bootstrap":
        draws = check_bootstrap(fit, draws)
        return Studentised(fit.believed()[0], fit.z, fit.rule, L, draws, rng)
    return reference_for(fit, method, L[:, None])


FEW_CLUSTERS = 30  # below this, clustered tests reject well above their level


def reliability_notes(fit: State, df: int, method: str) -> tuple[str, ...]:
    """Reasons to doubt a p-value from this method."""
    model, notes = fit.model, []
    if method == "satterthwaite":
        return ()
    if fit.clusters:
        few = f"With only {fit.clusters} clusters p-values tend to be too small"
        remedy = '. method="f" helps.' if method == "chi2" else ', even with method="f".'
        remedy += " guard=True allows for few clusters." * (not model.guarded)
        return (few + remedy,) if fit.clusters < FEW_CLUSTERS else ()
    if method != "bootstrap" and is_liberal(model, model.nobs, fit.tau, df, method):
        notes.append(
            f"With {model.nobs:.0f} rows, {model.ncoef} coefficient"
            f"{'s' * (model.ncoef > 1)} and tau = {fit.tau:g} the "
            f"{'chi-square' if method == 'chi2' else 'F'} p-values are unreliable: they "
            'tend to be too small. Use guard=True, or method="bootstrap".'
        )
    if method != "bootstrap" and isinstance(fit.rule.tau, str):
        notes.append(
            'Tau was chosen from the data, which only method="bootstrap" allows for.'
        )
    doubted = ((fit.findings or {}).get(name) for name in ("leverage", "spread", "zeros"))
    notes += [found.advice for found in doubted if found and not found.serious]
    return tuple(notes)


def _refuse_impossible(fit: State, null: Null, j: int) -> None:
    """Refuse a linear null that puts parameter j outside its range."""
    chart = fit.model.chart
    origin = np.zeros((1, len(fit.z)))
    value = -null.values(origin)[0, 0] / null.slopes(origin)[0, 0, j]
    if chart.positive[j] and value < 0:
        raise ValueError(f"{null.text} is impossible: that parameter must be positive.")
    if chart.probability[j] and not 0 <= value <= 1:
        raise ValueError(f"{null.text} is impossible: that parameter is a probability.")


def read_null(fit: State, hypothesis: Any) -> Null:
    """Bind a hypothesis to a fit, refusing one that the fit cannot test."""
    model, scale = fit.model, np.linalg.norm(fit.inference(), axis=1)
    null = bind(hypothesis, model.chart, model.ncoef, fit.theta, scale)
    involved = null.slopes(fit.theta[None])[0].any(axis=0)
    if (involved & fit.infinite).any():
        terms = listing(np.array(model.names)[involved & fit.infinite])
        raise UndefinedError(f"A Wald test of {terms} is undefined. {fit.warnings[0]}")
    if null.theta0 is None and (gone := involved & model.vanished(fit.z[None])[0]).any():
        terms, words = listing(np.array(model.names)[gone]), model.limit(fit.z[None])[1]
        raise UndefinedError(f"A Wald test of the {terms} is undefined. {words}")
    if null.df == involved.sum() == 1 and not isinstance(hypothesis, Nonlinear):
        _refuse_impossible(fit, null, int(involved.argmax()))
    if fit.clusters and null.df >= fit.clusters:
        raise UndefinedError(
            f"{null.df} restrictions cannot be tested with {fit.clusters} clusters. "
            "Test fewer."
        )
    return null


def _observed(fit: State, null: Null) -> Array:
    model, theta, root = fit.believed()[0], fit.theta[None], fit.inference()
    if fit.rule.cov_type != "model":
        expected = expected_root(model, fit.z, fit.tau)
        expected = root if expected is None else expected / np.sqrt(model.nobs)
        relative = standardise(null.slopes(theta) @ expected, null.slopes(theta) @ root)[0]
        if not np.linalg.svd(np.nan_to_num(relative), compute_uv=False)[-1] > NEGLIGIBLE:
            raise UndefinedError(
                f"The {fit.rule.cov_type} covariance of these restrictions is singular: "
                "some of them rest on one row or cluster. Test fewer, or use "
                "cov_type='model'."
            )
    elif null.theta0 is not None:
        root = covariance_root(model, model.locate(null.theta0), fit.tau) / np.sqrt(
            model.nobs
        )
    observed = departures(null, theta, root[None], 1)[0]
    if np.isnan(observed).any():
        raise UndefinedError(
            "The covariance of these restrictions is singular. Test fewer."
        )
    return observed


def errors_of(loadings: Array) -> Array:
    """The length of each row of a covariance's root, safe from overflow."""
    return np.hypot.reduce(loadings, axis=1, initial=0)


def _tested(
    fit: State, null: Null, linear: bool, method: str, draws: Any, rng: Any
) -> Estimates:
    L = null.slopes(fit.theta[None])[0]
    if linear:
        nulls = (linear_null(row[None], np.zeros(1), fit.model.names) for row in L)
        names, estimate = [n.text.removesuffix(" = 0") for n in nulls], L @ fit.theta
    else:
        name, estimate = null.text.removesuffix(" = 0"), null.values(fit.theta[None])[0]
        names = [name + f"[{j}]" * (null.df > 1) for j in range(null.df)]
    reference: Any
    if method == "bootstrap":
        simulation = fit.believed()[0], fit.z, fit.rule, L, draws, copy.deepcopy(rng)
        reference = partial(Studentised, *simulation)
    else:
        reference = partial(Reference, *reference_for(fit, method, L[:, None]))
    return Estimates(names, estimate, errors_of(L @ fit.inference()), reference)


def _calibrate(
    fit: State, null: Null, result: WaldResult, score: float, draws: int, rng: Any
) -> WaldResult:
    model, y = fit.believed()
    start = fit.z if fit.rule.local or model.guarded else None
    origin = restricted_estimate(model, y, fit.tau, null, start)
    simulated, failed = null_departures(model, origin, fit.rule, null, draws, rng)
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
        result, pvalue=pvalue, draws=draws, failed=failed, mc_error=error, notes=notes
    )


def run_test(
    fit: State, hypothesis: Any, method: Any, alternative: str, draws: Any, rng: Any
) -> WaldResult:
    """The work of `Fit.wald_test`."""
    method = read_method(fit, method)
    check_choice(alternative, "alternative", ALTERNATIVES)
    null = read_null(fit, hypothesis)
    if alternative != "two-sided" and null.df > 1:
        raise ValueError(
            f"A one-sided test needs one restriction; {null.text} has {null.df}."
        )
    observed = _observed(fit, null)
    reference = reference_for(fit, method, null.slopes(fit.theta[None]))
    notes = (*(f"Warning: {warning}" for warning in fit.warnings), *null.notes)
    draws = check_bootstrap(fit, draws) if method == "bootstrap" else 0
    linear = not isinstance(hypothesis, Nonlinear)
    result = WaldResult(
        **verdict(observed, reference, alternative),
        null=null.text,
        method=method,
        converged=fit.converged,
        notes=notes + reliability_notes(fit, null.df, method),
        _tested=_tested(fit, null, linear, method, draws, rng),
    )
    if method != "bootstrap":
        return result
    with np.errstate(over="ignore"):
        score = float(extremity(observed, alternative))
    return _calibrate(fit, null, result, score, draws, rng)


def verdict(departure: Array, reference: Reference, alternative: str) -> dict[str, Any]:
    """The fields of a `WaldResult` that follow from one test's departures, (r,)."""
    factor, denominator = (np.ravel(entry)[0] for entry in reference)
    scaled, r, limit = departure * np.sqrt(factor), len(departure), np.isinf(denominator)
    with np.errstate(over="ignore"):
        W = float(scaled @ scaled)
    return {
        "statistic": W if limit else W / r,
        "df": r,
        "pvalue": reference.pvalue(departure[None], alternative).item(),
        "alternative": alternative,
        "z": float(scaled[0]) if r == 1 else None,
        "df_denom": None if limit else denominator.item(),
    }
