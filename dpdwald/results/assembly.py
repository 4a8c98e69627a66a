# Generated from nbs/internals/results/assembly.ipynb. Edit the notebook.
"""From checked arguments to the record of a fit."""

__all__ = ["count_clusters", "assemble", "reassemble"]

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..core.objective import Objective
from ..core.protocol import BaseModel
from ..inference.bootstrap import Rule
from ..inference.calibration import has_dispersion
from ..inference.guard import Guarded, guarded_estimate
from ..inference.screening import locate_rows
from ..inference.tuning import GRID, Path
from ..solver.minima import Minima
from ..solver.multistart import Search
from ..solver.search import find_minima
from ..solver.status import Status
from .covariance import covariance
from .diagnosis import Diagnosis
from .state import Source, State


def count_clusters(codes: Array, model: BaseModel) -> int:
    return int(np.count_nonzero(np.bincount(codes, model.weights())))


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


def assemble(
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
    tau = float(objective.tau)
    if found.status[0] == Status.INVALID:
        if not has_dispersion(model):  # a given dispersion may be the cause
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
    clusters = 0 if used[2] is None else count_clusters(used[2], objective.model)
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


def reassemble(fit: State, tau: float, guard: bool) -> State:
    """The same data at another tau, with or without the guard, by a full search."""
    model, rule = copy.copy(fit.given), replace(fit.rule, tau=tau, local=False)
    if guard and not model.guarded and rule.cov_type == "model":
        rule = replace(rule, cov_type="sandwich")
    model.guarded = guard
    return assemble(model, fit.y, rule, None, fit.codes, fit.labels, fit.source)
