# Generated from nbs/internals/results/tables.ipynb. Edit the notebook.
"""Coefficients, terms, minima and outliers as labelled frames."""

__all__ = ["standard_errors", "coefficients", "term_tests", "minima", "outliers"]

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, check_probability
from ..base.errors import UndefinedError
from ..inference.hypotheses import Linear
from ..solver.status import Status
from .prediction import residuals
from .state import State
from .testing import read_method, run_test, separate_references


def standard_errors(fit: State) -> Array:
    """The coefficients' standard errors; 0 for an exact fit."""
    k = fit.model.ncoef
    root = (fit.inference() if fit.root is None else fit.root)[:k]
    size = abs(root).max(axis=1) + 1e-300  # so that the squares cannot overflow
    errors = size * np.linalg.norm(root / size[:, None], axis=1)
    return np.where(fit.infinite[:k], np.nan, errors)


def coefficients(fit: State, alpha: Any, method: Any, draws: Any, rng: Any) -> pd.DataFrame:
    """Each coefficient with its test and interval, if the fit has any inference."""
    alpha, method = check_probability(alpha, "alpha"), read_method(fit, method)
    k = fit.model.ncoef
    estimate = np.where(fit.infinite, np.nan, fit.theta)[:k]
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
        if columns and not fit.infinite[list(columns)].any()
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


def outliers(fit: State, alpha: Any) -> pd.DataFrame:
    """The rows outside the central 1 - alpha of their distributions, the worst first."""
    bound = -special.ndtri(check_probability(alpha, "alpha") / 2)
    scores = np.asarray(residuals(fit, "response" if fit.exact else "quantile", None))
    rows = np.flatnonzero(fit.weights == 0 if fit.exact else abs(scores) > bound)
    rows = rows[np.argsort(-abs(scores[rows]), kind="stable")]
    columns = fit.y[0, rows], fit.expected(rows), scores[rows], fit.weights[rows]
    return pd.DataFrame(
        np.column_stack([np.asarray(column) for column in columns]),
        rows if fit.labels is None else fit.labels[rows],
        ["response", "fitted", "residual", "weight"],
    )
