# Generated from nbs/internals/results/averages.ipynb. Edit the notebook.
"""Which rows to average, and the average of their means with its gradient."""

__all__ = ["ARGUMENTS", "EDGE", "DesignCovariates", "covariates_of", "row_counts", "total"]

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, listing
from ..base.errors import UndefinedError
from ..core.objective import in_batches
from .prediction import STEP, rejected
from .state import Covariates, State

ARGUMENTS = ("offset", "trials", "var_weights")


@dataclass(frozen=True)
class DesignCovariates:
    """The `Covariates` of a `GLM`: its columns, where designs share those of one name."""

    glm: Any

    def frame(self) -> pd.DataFrame:
        columns: dict[str, Array] = {}
        for each, design in zip(
            self.glm.layout.designed, self.glm.designs.each, strict=True
        ):
            for name, values in zip(each.columns, np.asarray(design).T, strict=True):
                if not np.array_equal(columns.setdefault(name, values), values):
                    raise ValueError(
                        f"Two designs have different columns named {name}. Give the "
                        "designs as frames, with one name for each variable."
                    )
        given = {f"{name}=": getattr(self.glm, name) for name in ARGUMENTS}
        return pd.DataFrame(columns | {k: v for k, v in given.items() if v is not None})

    def levels(self, frame: pd.DataFrame, name: str) -> None:
        return None

    def check(self, frame: pd.DataFrame, name: str, slope: bool) -> None:
        if name.endswith("="):
            return
        if frame[name].min() == frame[name].max():
            raise ValueError(
                f"{name} is constant, so it has no effect. Name another column."
            )
        frame = frame.loc[:, (frame.min() < frame.max()) & ~frame.columns.str.endswith("=")]
        # Columns are equal, in all likelihood, if one random combination of their rows is.
        X, mix = frame.to_numpy(), np.random.default_rng(0).normal(size=len(frame))
        products = (mix * frame[name].to_numpy()) @ X
        tied = np.isclose(products[:, None], mix @ X, 1e-10, 0).any(axis=0)
        tied = (tied | ((products == 0) & (not slope))) & (frame.columns != name)
        if tied.any():
            raise ValueError(
                f"{name} cannot change while {listing(frame.columns[tied])} is held fixed: "
                "they look like parts of one factor, power or interaction. Fit with a "
                "formula in dw.glm, which follows a variable through all of its columns."
            )

    def model(self, frame: pd.DataFrame) -> Any:
        designs = {p.name: frame[list(p.columns)] for p in self.glm.layout.designed}
        given = {name: frame.get(f"{name}=") for name in ARGUMENTS}
        return self.glm.on(designs.pop(""), predictors=designs, **given)


def covariates_of(fit: State) -> Covariates:
    if fit.source.covariates:
        return fit.source.covariates
    if fit.model.lazy or not hasattr(fit.model, "layout"):
        raise UndefinedError(
            "Effects and means need a fit by dw.glm, or by dw.GLM with its design in "
            "memory. Use predict at chosen rows, or wald_test with dw.Nonlinear."
        )
    return DesignCovariates(fit.model)


EDGE = 0.01  # at each end; not 0, or one row accepted by chance would vouch for a cluster


def row_counts(fit: State, frame: pd.DataFrame) -> Array:
    """How many times each row counts in an average; 0 if it is left out."""
    counts = fit.model.weights(0)
    counts = np.ones(len(frame)) if counts is None else counts
    doubted = rejected(fit)
    if not doubted.any() or not (trusted := counts * ~doubted).any():
        return counts
    extreme = np.zeros(len(frame), bool)
    if fit.screening:
        extreme |= fit.screening.remote & ~fit.screening.kept
    numbers = (frame[name] for name in frame if frame[name].dtype.kind in "iuf")
    for values in map(np.asarray, (fit.fitted, *numbers)):
        low, high = _central(values[trusted > 0], trusted[trusted > 0])
        extreme |= ~((low <= values) & (values <= high))
    return counts * ~(doubted & extreme)


def _central(values: Array, counts: Array) -> Array:
    weights = None if (counts == 1).all() else counts  # which is much quicker
    return np.quantile(values, [EDGE, 1 - EDGE], method="inverted_cdf", weights=weights)


def _total(z: Array, sizes: Array, part: Any, weights: Array) -> Array:
    def totals(points: Array) -> Array:
        rows = part.at(points)
        return rows.mean_at(rows.predictor()) @ weights

    rows, gradient = part.at(z), np.zeros(z.shape[1])
    value = np.where(rows.possible(), rows.mean_at(rows.predictor()), np.nan) @ weights
    if part.family.mean_link is None:
        slopes = part.link.mean(rows.predictor()).first * weights
        gradient[part.layout.spans[""]] = part.design.totals(slopes.reshape(1, -1))[0]
    else:
        steps = STEP * np.concatenate([np.diag(sizes), -np.diag(sizes)])
        moved = in_batches(part, lambda batch: totals(z + steps[batch]), len(steps))
        gradient = np.subtract(*moved.reshape(2, -1)) / (2 * STEP * sizes)
    return np.append(value, gradient)


def total(fit: State, model: Any, weights: Array) -> Array:
    """The weighted sum of a model's means at the estimate, then its gradient in theta."""
    inverse, sizes = np.eye(len(fit.z)), np.ones(len(fit.z))
    if not fit.undefined:
        inverse = fit.model.chart.inverse_jacobian(fit.theta)
        # A vanished parameter has a huge error, which is no guide to the step.
        sizes = np.minimum(np.linalg.norm(inverse @ fit.inference(), axis=1), 1)
    found = model.add_up(partial(_total, fit.z[None], sizes), weights)
    if not np.isfinite(found).all():
        raise UndefinedError(
            "The mean overflows, or is outside the family's range, in some rows. Choose "
            "values nearer to the data."
        )
    return np.append(found[0], found[1:] @ inverse)
