# Generated from nbs/appendix/formula.ipynb. Edit the notebook.
"""A fit from a formula and a data frame."""

__all__ = ["glm"]

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.utils.context import capture_context

from ..models.glm import GLM
from ..results.fit import Fit
from ..results.fitting import fit_model
from ..results.state import Source


def _rows(frame: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any]:
    rows = {
        key: np.asarray(frame[value] if isinstance(value, str) else value)
        for key, value in given.items()
        if value is not None
    }
    if "exposure" in rows:
        rows["offset"] = rows.get("offset", 0) + np.log(rows.pop("exposure"))
    return rows


def _encode(spec: Any, named: dict[str, str], new: Any, **given: Any) -> dict[str, Any]:
    new = pd.DataFrame(new)
    found = {key: name for key, name in named.items() if name in new}
    return {"new": pd.DataFrame(spec.get_model_matrix(new)), **_rows(new, found | given)}


def glm(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    tau: float | str = 0.3,
    *,
    link: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    dispersion: float | None = None,
    freq_weights: Any = None,
    design_weights: Any = None,
    cov_type: str | None = None,
    clusters: Any = None,
    missing: str = "drop",
    start: Any = None,
    max_iter: int = 200,
) -> Fit:
    """Fit a generalised linear model from a formula."""
    frame = pd.DataFrame(data)
    if isinstance(exposure, str):
        frame = frame[frame[exposure] != 0]
    y, X = model_matrix(formula, frame, context=capture_context(1), na_action="raise")
    given = {"offset": offset, "exposure": exposure, "trials": trials}
    named = {key: value for key, value in given.items() if isinstance(value, str)}
    spec = X.model_spec
    terms = {str(t): tuple(j) for t, j in spec.term_indices.items() if str(t) != "1"}
    source = Source(y.columns[-1], formula, (), terms, {}, partial(_encode, spec, named))
    model = GLM(pd.DataFrame(X), family, link, dispersion=dispersion, **_rows(frame, given))
    others = _rows(frame, {"freq_weights": freq_weights, "clusters": clusters})
    if isinstance(design_weights, str) and design_weights != "robust":
        design_weights = frame[design_weights]
    return fit_model(
        model,
        y.iloc[:, -1],
        tau,
        start,
        cov_type=cov_type,
        design_weights=design_weights,
        max_iter=max_iter,
        source=source,
        **others,
    )
