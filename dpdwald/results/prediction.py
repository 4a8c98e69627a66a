# Generated from nbs/internals/results/prediction.ipynb. Edit the notebook.
"""Fitted means with intervals, and residuals on comparable scales."""

__all__ = [
    "FAR_TAILS",
    "FAR_SCORES",
    "STEP",
    "REJECTED",
    "predict",
    "residuals",
    "rejection_bound",
    "rejected",
]

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from dpdwald.base.checks import (
    Array,
    check_choice,
    check_probability,
    held_by_dask,
    name_rows,
)

from ..base.errors import UndefinedError
from ..base.tables import read_column, read_table
from ..core.objective import in_batches
from ..core.protocol import BaseModel, Densities
from ..inference.calibration import f_reference
from ..inference.residuals import quantile_residuals
from ..inference.statistic import Reference
from .state import State
from .testing import read_method, reference_for, separate_references


def _mean(z: Array, part: BaseModel, _: Any) -> Array:
    rows = part.at(z)
    return np.where(rows.possible(), rows.mean_at(rows.predictor()), np.nan)


def _widened(spread: Array, ends: Array, mean: Array) -> Array:
    """Add the error of the mean to the spread of a response, as variances add."""
    extra = np.hypot(spread - mean, ends - mean) - abs(spread - mean)
    return spread + np.array([[-1], [1]]) * extra


# Tail areas whose complements are exact floats, and their normal scores. Further out,
# 1 - tail loses its digits; a t reference with one or two degrees of freedom goes there.
FAR_TAILS = 2.0 ** np.array([-30, -40])
FAR_SCORES = -special.ndtri(FAR_TAILS)


def _quantiles(rows: Densities, score: float, logs: Array) -> Array:
    """Both quantiles at a normal score, (2, n), as logarithms where `logs` says so."""

    def both(tail: float) -> Array:
        ends = np.concatenate([rows.quantile(tail), rows.quantile(1 - tail)])
        return np.where(logs, np.log(ends), ends)

    if score <= FAR_SCORES[1]:
        return both(special.ndtr(-score))
    near, far = map(both, FAR_TAILS)
    return far + (far - near) * (score - FAR_SCORES[1]) / np.ptp(FAR_SCORES)


STEP = 0.01  # of a standard error: short enough to be linear, long enough to keep digits


def _changes(z: Array, directions: Array, part: BaseModel, _: Any = None) -> Array:
    """The derivative of each row's predictor along directions in z, (directions, n)."""
    steps = STEP * np.concatenate([directions, -directions])
    moved = in_batches(
        part, lambda batch: part.at(z + steps[batch]).predictor(), len(steps)
    )
    return (moved[: len(directions)] - moved[len(directions) :]) / (2 * STEP)


def _limits(
    z: Array, root: Array, new: float, width: Any, part: BaseModel, own: Any
) -> Array:
    """The mean and the ends of its interval, (3, n).

    `root` is in working coordinates. The width is one for all rows, or each row's `own`.
    For a new response, `new` is the normal score of the quantiles to add; otherwise 0.
    """
    rows, width = part.at(z), width if own is None else own
    error = np.linalg.norm(_changes(z, root.T, part), axis=0)
    mean, centre = _mean(z, part, None), rows.predictor()
    ends = np.concatenate([rows.mean_at(centre + sign * width * error) for sign in (-1, 1)])
    # An end that leaves the link's domain is at the end of the mean's range.
    rising = rows.mean_at(centre + 1e-3 * error) >= mean
    ends = np.where(rising, ends, ends[::-1])
    per_trial = np.where(mean == 0, 1, mean / rows.mean())
    support = np.concatenate([rows.quantile(0), rows.quantile(1)]) * per_trial
    # SciPy puts quantile 0 one below the support of a count.
    support[0] += part.discrete * per_trial[0]
    ends = np.where(np.array([[1], [-1]]) * (mean - ends) >= 0, ends, support)
    if new:
        # A positive, continuous response varies by factors.
        logs = (support[0] == 0) & (not part.discrete)
        scaled = (np.where(logs, np.log(v), v) for v in (ends, mean))
        ends = _widened(_quantiles(rows, new, logs) * per_trial, *scaled)
        ends = np.where(logs, np.exp(ends), ends)
        if part.discrete:
            ends = np.round(ends / per_trial) * per_trial
    return np.concatenate([mean, np.clip(ends, *support)])


def _with_intervals(
    fit: State, model: BaseModel, interval: Any, alpha: Any, method: Any
) -> Array:
    new = check_choice(interval, "interval", ["confidence", "prediction"]) == "prediction"
    alpha, chart, z = check_probability(alpha, "alpha"), model.chart, fit.z[None]
    if fit.infinite.any():
        raise UndefinedError(f"Intervals are undefined. {fit.warnings[0]}")
    root, inverse = fit.inference(), chart.inverse_jacobian(fit.theta)
    root = inverse @ root
    # A new response varies with the dispersion, whose own error calls for a t reference.
    spread = (
        f_reference(fit.model, fit.z)
        if len(fit.z) > fit.model.mean_rank(fit.z)
        else Reference()
    )
    chosen, own = read_method(fit, method), None
    if chosen == "chi2":
        spread = spread if new and method is None else Reference()
        width = spread.width(alpha)
    elif chosen == "f" or model.lazy:
        width = reference_for(fit, "f", root[None]).width(alpha)
    else:
        sizes = np.linalg.norm(root, axis=1)
        slopes = model.collect(partial(_changes, z, np.diag(sizes))).T / sizes @ inverse
        # A mean that has no error needs no width; any restriction will do in its place.
        slopes[~(np.linalg.norm(slopes, axis=1) > 0)] = 1
        width, own = None, separate_references(fit, chosen, slopes).width(alpha)
    return model.collect(partial(_limits, z, root, new * spread.width(alpha), width), own)


def _table(
    fit: State, model: BaseModel, labels: Any, interval: Any, alpha: Any, method: Any
) -> Any:
    if interval is None:
        table = model.collect(partial(_mean, fit.z[None]))
    else:
        table = _with_intervals(fit, model, interval, alpha, method)
    if model.lazy:
        return table[0] if interval is None else table.T
    if (bad := np.isnan(table).sum(axis=0) > 0).any():
        raise ValueError(
            "The predicted mean overflows or is outside the family's range in "
            f"{name_rows(bad, labels)}: they are too far from the data for this link. "
            "Leave them out."
        )
    return _labelled(table, labels)


def _labelled(table: Array, labels: Any) -> Any:
    if len(table) == 1:
        return pd.Series(table[0], labels, name="fitted")
    return pd.DataFrame(table.T, labels, ["mean", "lower", "upper"])


def _in_rows(value: Any, used: set[str], one_row: bool = False) -> tuple[Any, Array]:
    """A design or column in a form that a mask can index, and its incomplete rows."""
    if table := read_table(pd.DataFrame(value) if isinstance(value, Mapping) else value):
        value = table.frame
        if table.labels is None:
            value = pd.DataFrame({n: table.column(j) for j, n in enumerate(table.names)})
        wanted = np.isin(table.names, list(used))
        gaps = value.isna().to_numpy()[:, wanted | (not wanted.any())]
        return value, gaps.any(axis=1)
    if not isinstance(value, pd.Series):
        value = np.asanyarray(value if (column := read_column(value)) is None else column)
    gaps = np.asarray(pd.isna(value)) | np.ma.getmaskarray(value)
    if one_row and gaps.ndim == 1:
        return np.asarray(value)[None], gaps.any(keepdims=True)
    return value, gaps.any(axis=1) if gaps.ndim == 2 else gaps


def _complete_rows(model: Any, new: Any, columns: dict[str, Any]) -> dict[str, Any] | None:
    """What an encoder would give for a bare design; None if it has no gaps."""
    further = columns.get("predictors", {})
    if not hasattr(model, "layout") or not isinstance(further, Mapping):
        return None
    own = {name: value for name, value in columns.items() if name != "predictors"}
    given = {"": new, **further, **own}
    if any(sparse.issparse(v) or held_by_dask(v) for v in given.values()):
        return None
    names = {each.name: each.columns for each in model.layout.designed}
    used = {column for each in names.values() for column in each}
    read = {k: _in_rows(v, used, len(names.get(k, ())) > 1) for k, v in given.items()}
    if len({gaps.shape for _, gaps in read.values() if gaps.ndim}) != 1:
        return None
    missing = np.any(np.broadcast_arrays(*(gaps for _, gaps in read.values())), axis=0)
    if missing.ndim != 1 or not missing.any():
        return None
    kept = {k: value[~missing] if gaps.ndim else value for k, (value, gaps) in read.items()}
    return {name: kept[name] for name in own} | {
        "new": None if missing.all() else kept[""],
        "predictors": {name: kept[name] for name in further},
        "complete": ~missing,
        "labels": getattr(read[""][0], "index", pd.RangeIndex(len(missing))),
    }


def predict(
    fit: State, new: Any, interval: Any, alpha: Any, method: Any, columns: dict[str, Any]
) -> Any:
    """The work of `Fit.predict`."""
    options, given = (interval, alpha, method), " and ".join(columns)
    if new is None:
        if columns:
            raise ValueError(f"{given} describe new rows. Give new as well.")
        return _table(fit, fit.model, fit.labels, *options)
    arguments: dict[str, Any] | None
    if fit.source.encode is not None:
        if "predictors" in columns:
            raise ValueError(
                "predictors= is for fits made by dw.GLM. Put all the columns in new."
            )
        arguments = fit.source.encode(new, **columns)
    elif "exposure" in columns:
        raise ValueError(
            "exposure= is for fits made by dw.glm. Pass offset=np.log(exposure)."
        )
    elif columns and "offset" not in fit.model.row_fields:
        raise ValueError(f"{given} apply to a GLM only. Put them in new.")
    else:
        arguments = _complete_rows(fit.model, new, columns)
    if arguments is None:
        model = fit.model.on(new, **columns)
        return _table(fit, model, model.labels, *options)
    complete, labels = arguments.pop("complete"), arguments.pop("labels")
    table = np.full((1 if interval is None else 3, len(labels)), np.nan)
    if arguments["new"] is not None:
        model = fit.model.on(**arguments)
        table[:, complete] = _table(fit, model, labels[complete], *options).to_numpy().T
    return _labelled(table, labels)


def residuals(fit: State, kind: Any, rng: Any) -> Any:
    """The work of `Fit.residuals`."""
    check_choice(kind, "kind", ["response", "pearson", "quantile"])
    model, z, y = fit.model, fit.z[None], fit.y
    if kind != "response" and fit.exact:
        raise UndefinedError(f"Only kind='response' residuals exist. {fit.warnings[0]}")
    if rng is not None and not model.lazy:
        y = np.vstack([y, np.random.default_rng(rng).random(model.nrows)])

    def compute(part: BaseModel, data: Array) -> Array:
        if kind == "quantile":
            return quantile_residuals(z, part, data)
        rows, y = part.at(z), data[:1]
        mean = rows.mean()
        if kind == "pearson":
            ratio = np.where(np.isinf(mean), -mean, (y - mean) / np.sqrt(rows.variance()))
            return np.where(y == mean, 0, ratio)
        per_trial = rows.mean_at(rows.predictor())
        return (y - mean) * np.where(mean == per_trial, 1, per_trial / mean)

    return fit.by_row(model.collect(compute, y)[0], "residual")


REJECTED = -special.ndtri(0.001 / 2)  # a quantile residual outside the central 99.9%


def rejection_bound(fit: State) -> float:
    """How large a residual must be for rejection. The guard allows for extra spread."""
    return REJECTED * (fit.screening.spread if fit.screening else 1)


def rejected(fit: State) -> Array:
    """Which rows the fit does not describe."""
    if fit.exact:
        return np.asarray(fit.weights == 0)
    screening, model = fit.screening, fit.model
    aside = ~screening.kept if screening else np.zeros(model.nrows, bool)
    binary = model.discrete and np.max(fit.y) <= 1
    if binary or not (fit.tau or model.design_weights is not None):
        return aside
    sizes = abs(np.asarray(residuals(fit, "quantile", None)))
    return aside | (sizes > rejection_bound(fit))
