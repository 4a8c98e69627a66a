# Generated from nbs/internals/results/tables.ipynb. Edit the notebook.
"""Coefficients, terms, minima and outliers as labelled frames."""

__all__ = [
    "RARE",
    "standard_errors",
    "coefficients",
    "term_tests",
    "minima",
    "reasons",
    "events_note",
    "outliers",
]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, check_probability
from ..base.errors import DPDWarning, UndefinedError, warn
from ..inference.hypotheses import Linear
from ..inference.screening import Screening
from ..solver.status import Status
from .prediction import residuals
from .state import State
from .testing import read_method, run_test, separate_references

RARE = 0.1  # the share below which one outcome of a binary response counts as rare


def standard_errors(fit: State) -> Array:
    """The coefficients' standard errors; 0 for an exact fit."""
    k = fit.model.ncoef
    root = (fit.inference() if fit.root is None else fit.root)[:k]
    size = abs(root).max(axis=1) + 1e-300  # so that the squares cannot overflow
    errors = size * np.linalg.norm(root / size[:, None], axis=1)
    return np.where(fit.blank, np.nan, errors)


def coefficients(fit: State, alpha: Any, method: Any, draws: Any, rng: Any) -> pd.DataFrame:
    """Each coefficient with its test and interval, if the fit has any inference."""
    alpha, method = check_probability(alpha, "alpha"), read_method(fit, method)
    k = fit.model.ncoef
    estimate = np.where(fit.blank, np.nan, fit.theta[:k])
    columns = {"estimate": estimate}
    if not fit.undefined:
        error = standard_errors(fit)
        reference = separate_references(fit, method, np.eye(len(fit.z))[:k], draws, rng)
        ratio, width = estimate / error, reference.width(alpha)
        columns |= {"std_error": error, "statistic": ratio}
        columns["p_value"] = reference.pvalue(ratio[:, None])
        columns |= {"lower": estimate - width * error, "upper": estimate + width * error}
    return pd.DataFrame(columns, fit.names)


def term_tests(fit: State, method: Any, draws: Any, rng: Any) -> pd.DataFrame:
    """A joint test of each term's coefficients."""
    terms = fit.source.terms or {name: (j,) for j, name in enumerate(fit.names)}
    eye = np.eye(len(fit.model.names))
    results = {
        term: run_test(fit, Linear(eye[list(columns)]), method, "two-sided", draws, rng)
        for term, columns in terms.items()
        if columns and not fit.blank[list(columns)].any()
    }
    if not results:
        raise UndefinedError(f"No term can be tested. {fit.warnings[0]}")
    rows = [(result.statistic, result.df, result.pvalue) for result in results.values()]
    table = pd.DataFrame(
        rows, pd.Index(results, name="term"), ["statistic", "df", "p_value"]
    )
    if not fit.converged:
        table["converged"] = False
    table.attrs["notes"] = list(dict.fromkeys(n for r in results.values() for n in r.notes))
    return table


def minima(fit: State) -> pd.DataFrame:
    """The estimate, then the other local minima."""
    listed = np.isin(fit.found.status, Status.CONVERGED)
    listed[0] = True
    found = fit.found[listed]
    theta = np.vstack([fit.theta, fit.model.chart.theta(found.z[1:])])
    facts = {"objective": found.value, "admissible": found.admissible, "share": found.share}
    return pd.concat(
        [pd.DataFrame(facts), pd.DataFrame(theta, columns=fit.model.names)], axis=1
    )


def reasons(screening: Screening, rows: Array) -> Array:
    """Why the guard set each of these rows aside; blank for a row that it kept."""
    why = np.where(screening.remote[rows], "remote and off the fit", "response")
    return np.where(screening.kept[rows], "", why)


def events_note(fit: State, rows: Array) -> str:
    """A caution, if these rows are just the rare outcomes of a binary response."""
    if not (len(rows) and fit.model.discrete) or fit.model.lazy:
        return ""
    y, trials = fit.y[0], getattr(fit.model, "trials", None)
    if not ((y == 0) | (y == 1)).all() or (trials is not None and trials.max() > 1):
        return ""
    ones = fit.model.count(y == 1) / fit.model.nobs
    rare = y == (ones < 0.5)
    if min(ones, 1 - ones) > RARE or rare[rows].mean() < 0.5:
        return ""
    return (
        f"{rare[rows].sum()} of these {len(rows)} rows are among the {rare.sum()} rare "
        "events. A rare event is always improbable, so they are not errors: do not remove "
        "them."
    )


def outliers(fit: State, alpha: Any) -> pd.DataFrame:
    """The rows outside the central 1 - alpha of their distributions, the worst first."""
    bound = -special.ndtri(check_probability(alpha, "alpha") / 2)
    scores = np.asarray(residuals(fit, "response" if fit.exact else "quantile", None))
    listed = np.asarray(fit.weights == 0 if fit.exact else abs(scores) > bound)
    rows = np.flatnonzero(listed | ~fit.screening.kept if fit.screening else listed)
    rows = rows[np.argsort(-abs(scores[rows]), kind="stable")]
    columns = fit.y[0, rows], fit.expected(rows), scores[rows], fit.weights[rows]
    table = pd.DataFrame(
        np.column_stack([np.asarray(column) for column in columns]),
        rows if fit.labels is None else fit.labels[rows],
        ["response", "fitted", "residual", "weight"],
    )
    if fit.screening:
        table["set_aside"] = reasons(fit.screening, rows)
    if note := events_note(fit, rows):
        table.attrs["notes"] = [note]
        warn(DPDWarning(note))
    return table
