# Generated from nbs/internals/results/fitting.ipynb. Edit the notebook.
"""Checking the arguments, searching, and assembling the result."""

__all__ = ["refit", "fit_model"]

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dpdwald.base.checks import (
    Array,
    check_choice,
    check_count,
    check_order,
    check_tau,
    name_rows,
)

from ..base.errors import DPDWarning, warn
from ..core.objective import Objective
from ..core.protocol import BaseModel
from ..inference.bootstrap import Rule
from ..inference.guard import Guarded, check_switch, guarded_estimate
from ..inference.screening import locate_rows
from ..inference.tuning import GRID, Path
from ..solver.minima import Minima
from ..solver.multistart import Search
from ..solver.search import find_minima
from ..solver.status import Status
from .covariance import covariance
from .diagnosis import Diagnosis
from .fit import Fit
from .state import Source, State


def _read_rule(
    tau: Any, max_iter: Any, cov_type: Any, clusters: Any, start: Any, guard: Any
) -> Rule:
    tau = (
        check_choice(tau, "tau", ["auto", "iterated"])
        if isinstance(tau, str)
        else check_tau(tau)
    )
    if cov_type is None or (cov_type == "sandwich" and clusters is not None):
        cov_type = ("sandwich" if guard else "model") if clusters is None else "cluster"
    check_choice(cov_type, "cov_type", ["model", "sandwich", "cluster"])
    if (cov_type == "cluster") != (clusters is not None):
        raise ValueError(
            "cov_type='cluster' and clusters= go together. Give both, or neither."
        )
    return Rule(tau, check_count(max_iter, "max_iter"), cov_type, start is not None)


def _count_clusters(codes: Array, model: BaseModel) -> int:
    return int(np.count_nonzero(np.bincount(codes, model.weights())))


def _read_clusters(clusters: Any, model: BaseModel) -> Array:
    """A code for each row."""
    if model.lazy:
        raise ValueError("clusters= needs the design in memory. Use cov_type='sandwich'.")
    check_order(clusters, "clusters", model.labels)
    if np.shape(clusters) != (model.nrows,):
        raise ValueError(
            f"clusters has shape {np.shape(clusters)}. Give one label for each of the "
            f"{model.nrows} rows."
        )
    codes = pd.factorize(
        pd.Series(clusters) if isinstance(clusters, list) else np.asarray(clusters)
    )[0]
    if codes.min() < 0:
        rows = name_rows(codes < 0, model.labels)
        raise ValueError(f"clusters is missing in {rows}. Label or remove them.")
    if _count_clusters(codes, model) < 2:
        raise ValueError(
            "clusters holds one cluster, which gives no variance. Dozens are needed."
        )
    return codes


def _check_enough_rows(objective: Objective) -> None:
    n, k = objective.counted, objective.model.ncoef
    if n <= k:
        raise ValueError(
            f"There are {n:.0f} observations for {k} coefficients; a fit needs more rows "
            "than coefficients. Use more rows or fewer terms."
        )


def _refuse_invalid(model: BaseModel, y: Array, tau: float, local: bool) -> ValueError:
    if local:
        return ValueError(
            "The objective is not finite at start. Give a start closer to the data."
        )
    largest = max(model.map_blocks(lambda _, y: abs(y).max(), y))
    if largest > 1e140:
        return ValueError(
            f"The objective overflows at tau = {tau:g}: a response is as large as "
            f"{largest:g}. Rescale the response or, if that value is an outlier, use tau > "
            "0."
        )
    return ValueError(
        f"No starting value gives a finite objective for this model ({model.describe()}) "
        f"at tau = {tau:g}. Give start=, use the default link, or lower tau."
    )


def _fitted_rows(z: Array, tau: float, exact: bool, part: BaseModel, y: Array) -> Array:
    rows = part.at(z)
    if exact:
        weights = part.fits_exactly(z, y) * 1.0
    elif tau == 0:
        weights = np.ones(rows.shape)
    else:
        weights = np.exp(tau * np.minimum(rows.log_density(y) - rows.log_peak(), 0))
        weights[np.isnan(weights)] = 0  # at the very edge of a link's domain
    return np.concatenate([rows.mean_at(rows.predictor()), weights])


def _estimate(
    model: BaseModel, y: Array, rule: Rule, origin: Array | None
) -> tuple[Objective, Minima, Guarded | None]:
    """The objective that was minimised, its minima, and the guard's work if any."""
    tau, max_iter = rule.tau, rule.max_iter
    if model.guarded:
        guard = guarded_estimate(model, y, locate_rows(model), tau, max_iter, origin)
        return Objective(guard.model, guard.y, guard.search.tau), guard.found, guard
    if isinstance(tau, str):
        path = Path(Search(0, max_iter), model, y, origin)
        tau = float(GRID[path.choose(iterate=tau == "iterated")[0]])
    found = find_minima(Search(tau, max_iter), model, y, origin)[0]
    return Objective(model, y, tau), found, None


def _assemble(
    given: BaseModel,
    y: Array,
    rule: Rule,
    origin: Array | None,
    codes: Array | None,
    labels: pd.Index | None,
    source: Source,
) -> State:
    scaled = given.on_guard_scale() if given.guarded else given
    model = scaled.verified()
    objective, found, guard = _estimate(model, y, rule, origin)
    tau = objective.tau
    if found.status[0] == Status.INVALID:
        if not model.chart.positive.any():
            model.check_tilt(np.zeros(len(model.names)), tau)
        raise _refuse_invalid(model, y, tau, rule.local)
    found.value = objective.unshifted(found.value)

    exact = found.status[0] == Status.EXACT
    rows = model.collect(partial(_fitted_rows, found.z[:1], tau, exact), y)
    used = labels, rows[1], codes
    if guard and not (kept := guard.screening.kept).all():
        rows[1, ~kept] = 0
        names = pd.RangeIndex(len(kept)) if labels is None else labels
        used = names[kept], rows[1, kept], None if codes is None else codes[kept]
    diagnosis = Diagnosis(objective, found, used[0], rule.max_iter, used[1])
    clusters = 0 if used[2] is None else _count_clusters(used[2], objective.model)
    working, shares = None, None
    if guard and rule.cov_type != "model" and not exact:
        working, shares = guard.root(used[2])
    root, undefined, problems = covariance(
        diagnosis, rule.cov_type, used[2], clusters, working
    )
    return State(
        given=given,
        model=scaled,
        screening=guard.screening if guard else None,
        shares=shares,
        y=y,
        labels=labels,
        source=source,
        rule=rule,
        codes=codes,
        clusters=clusters,
        tau=tau,
        found=found,
        fitted=rows[0],
        weights=rows[1],
        infinite=diagnosis.separated,
        root=root,
        undefined=undefined,
        warnings=tuple(problems),
    )


def refit(fit: State, tau: float) -> Fit:
    """The same data at another tau, by a full search. Its warnings are not issued."""
    rule = replace(fit.rule, tau=tau, local=False)
    return Fit(_assemble(fit.given, fit.y, rule, None, fit.codes, fit.labels, fit.source))


def fit_model(
    model: BaseModel,
    y: Any,
    tau: float | str = 0.3,
    start: Any = None,
    *,
    guard: bool = False,
    cov_type: str | None = None,
    clusters: Any = None,
    freq_weights: Any = None,
    design_weights: Any = None,
    max_iter: int = 200,
    source: Source | None = None,
    doubts: tuple[DPDWarning, ...] = (),
) -> Fit:
    """Fit a model; the arguments are those of `Model.fit`, and a formula's own `doubts`."""
    for doubt in doubts:  # first, since they may explain an error below
        warn(doubt)
    guard = check_switch(guard, "guard")
    rule = _read_rule(tau, max_iter, cov_type, clusters, start, guard)
    model = model.weighted(freq_weights, design_weights)
    labels = model.labels
    if labels is None and isinstance(y, pd.Series):
        labels = y.index
    source = source or Source(str(y.name) if isinstance(y, pd.Series) and y.name else "y")
    y = model.response(y, source.response)
    codes = None if clusters is None else _read_clusters(clusters, model)
    origin = None if start is None else model.locate(start, "start")
    _check_enough_rows(Objective(model, y, 0))
    if (model.clustered, model.guarded) != (codes is not None, guard):
        model = copy.copy(model)
        model.clustered, model.guarded = codes is not None, guard
    fit = _assemble(model, y, rule, origin, codes, labels, source)
    for problem in fit.warnings:
        warn(problem)
    return Fit(replace(fit, warnings=(*fit.warnings, *doubts)))
