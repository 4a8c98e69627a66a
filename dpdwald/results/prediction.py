# Generated from nbs/internals/results/prediction.ipynb. Edit the notebook.
"""Fitted means with intervals, and residuals on comparable scales."""

__all__ = ["predict", "residuals"]

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, check_choice, check_probability, name_rows
from ..base.errors import UndefinedError
from ..core.objective import in_batches
from ..core.protocol import BaseModel, Densities
from ..inference.statistic import f_width
from .state import Estimates


def _mean(z: Array, part: BaseModel, _: Any) -> Array:
    rows = part.at(z)
    return np.where(rows.possible(), rows.mean_at(rows.predictor()), np.nan)


def _widened(spread: Array, ends: Array, mean: Array) -> Array:
    """Add the error of the mean to the spread of a response, as variances add."""
    extra = np.hypot(spread - mean, ends - mean) - abs(spread - mean)
    return spread + np.array([[-1], [1]]) * extra


def _limits(
    z: Array, root: Array, width: float, new: bool, part: BaseModel, _: Any
) -> Array:
    """The mean and the ends of its interval, (3, n). `root` is in working coordinates."""
    rows, steps = part.at(z), 0.01 * np.concatenate([root.T, -root.T])
    moved = in_batches(
        part, lambda batch: part.at(z + steps[batch]).predictor(), len(steps)
    )
    error = np.linalg.norm(moved[: len(root)] - moved[len(root) :], axis=0) / 0.02
    mean, centre = _mean(z, part, None), rows.predictor()
    ends = np.concatenate([rows.mean_at(centre + sign * width * error) for sign in (-1, 1)])
    # An end that leaves the link's domain is at the end of the mean's range.
    rising = rows.mean_at(centre + 1e-3 * error) >= mean
    ends = np.where(rising, ends, ends[::-1])
    per_trial = np.where(mean == 0, 1, mean / rows.mean())
    support = np.concatenate([rows.quantile(0), rows.quantile(1)]) * per_trial
    support[0] += (
        part.discrete * per_trial[0]
    )  # SciPy puts quantile 0 one below the support
    ends = np.where(np.array([[1], [-1]]) * (mean - ends) >= 0, ends, support)
    if new:
        tail = special.ndtr(-width)
        spread = np.concatenate([rows.quantile(tail), rows.quantile(1 - tail)]) * per_trial
        logs = (support[0] == 0) & (
            not part.discrete
        )  # a positive response varies by factors
        scaled = (np.where(logs, np.log(v), v) for v in (spread, ends, mean))
        ends = _widened(*scaled)
        ends = np.where(logs, np.exp(ends), ends)
        if part.discrete:
            ends = np.round(ends / per_trial) * per_trial
    return np.concatenate([mean, np.clip(ends, *support)])


def _new_rows(fit: Estimates, new: Any, columns: dict[str, Any]) -> BaseModel:
    if new is None:
        if columns:
            raise ValueError(
                f"{' and '.join(columns)} describe new rows. Give new as well."
            )
        return fit.model
    if fit._source.encode is not None:
        return fit.model.on(**fit._source.encode(new, **columns))
    if "exposure" in columns:
        raise ValueError(
            "exposure= is for fits made by dw.glm. Pass offset=np.log(exposure)."
        )
    if columns and "offset" not in fit.model.row_fields:
        raise ValueError(f"{' and '.join(columns)} apply to a GLM only. Put them in new.")
    return fit.model.on(new, **columns)


def predict(
    fit: Estimates, new: Any, interval: Any, alpha: Any, columns: dict[str, Any]
) -> Any:
    """The work of `Fit.predict`."""
    model, z = _new_rows(fit, new, columns), fit._z[None]
    function: Any = partial(_mean, z)
    if interval is not None:
        response = (
            check_choice(interval, "interval", ["confidence", "prediction"]) == "prediction"
        )
        width: float = -special.ndtri(check_probability(alpha, "alpha") / 2)
        if response and len(model.names) > model.ncoef:
            width = f_width(fit.model, alpha)
        if fit._separated.any():
            raise UndefinedError(f"Intervals are undefined. {fit.warnings[0]}")
        root = model.chart.inverse_jacobian(fit.theta) @ fit._inference()
        function = partial(_limits, z, root, width, response)
    table = model.collect(function)
    if model.lazy:
        return table[0] if interval is None else table.T
    labels = fit._labels if new is None else model.labels
    if (bad := np.isnan(table).sum(axis=0) > 0).any():
        raise ValueError(
            "The predicted mean overflows or is outside the family's range in "
            f"{name_rows(bad, labels)}: they are too far from the data for this link. "
            "Leave them out."
        )
    if interval is None:
        return pd.Series(table[0], labels, name="fitted")
    return pd.DataFrame(table.T, labels, ["mean", "lower", "upper"])


def _quantile_residuals(discrete: bool, position: Any, rows: Densities, y: Array) -> Array:
    (below, above), log_f = rows.tails(y), rows.log_density(y)
    if discrete:
        below = rows.tails(y - 1)[0] + position * np.exp(log_f)
        above = above + (1 - position) * np.exp(log_f)
    tail = np.minimum(below, above)
    remote = np.sqrt(2 * np.clip(rows.log_peak() - log_f, 684, 1e307))
    return np.where(tail > 1e-299, -special.ndtri(tail), remote) * np.where(
        below < above, -1, 1
    )


def residuals(fit: Estimates, kind: Any, rng: Any) -> Any:
    """The work of `Fit.residuals`."""
    check_choice(kind, "kind", ["response", "pearson", "quantile"])
    model, z, y = fit.model, fit._z[None], fit._y
    if kind != "response" and fit.dispersion == 0:
        raise UndefinedError(f"Only kind='response' residuals exist. {fit.warnings[0]}")
    if rng is not None and not model.lazy:
        y = np.vstack([y, np.random.default_rng(rng).random(model.nrows)])

    def compute(part: BaseModel, data: Array) -> Array:
        rows, y = part.at(z), data[:1]
        if kind == "quantile":
            return _quantile_residuals(
                part.discrete, data[1] if len(data) > 1 else 0.5, rows, y
            )
        mean = rows.mean()
        if kind == "pearson":
            ratio = np.where(np.isinf(mean), -mean, (y - mean) / np.sqrt(rows.variance()))
            return np.where(y == mean, 0, ratio)
        per_trial = rows.mean_at(rows.predictor())
        return (y - mean) * np.where(mean == per_trial, 1, per_trial / mean)

    return fit._by_row(model.collect(compute, y)[0], "residual")
