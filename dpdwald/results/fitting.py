# Generated from nbs/internals/results/fitting.ipynb. Edit the notebook.
"""From the user's arguments to a fit and its warnings."""

__all__ = ["refit", "fit_model"]

import copy
from dataclasses import replace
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
from ..core.weights import refuse_plain_weights
from ..inference.bootstrap import Rule
from ..inference.guard import check_switch
from .assembly import assemble, count_clusters, reassemble
from .checks import alarm, examine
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
    if count_clusters(codes, model) < 2:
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


def refit(fit: State, tau: float) -> Fit:
    """The same data at another tau, by a full search. Its warnings are not issued."""
    return Fit(reassemble(fit, tau, fit.model.guarded))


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
    weights: None = None,
    var_weights: None = None,
    source: Source | None = None,
    doubts: tuple[DPDWarning, ...] = (),
) -> Fit:
    """Fit a model; the arguments are those of `Model.fit`, and a formula's own `doubts`."""
    refuse_plain_weights(weights)
    if var_weights is not None:
        raise ValueError(
            "var_weights= is part of the model, not of its fit. Give it to dw.GLM."
        )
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
    fit = assemble(model.verified(), y, rule, origin, codes, labels, source)
    findings = examine(fit)
    # The fit keeps the caller's model, which checks borrowed arrays at each later use.
    fit = replace(fit, given=model, model=model.on_guard_scale() if guard else model)
    problems = (*fit.warnings, *alarm(findings))
    for problem in problems:
        warn(problem)
    return Fit(replace(fit, warnings=(*problems, *doubts), findings=findings))
