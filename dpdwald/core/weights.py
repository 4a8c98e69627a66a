# Generated from nbs/internals/core/weights.ipynb. Edit the notebook.
"""Frequencies, precisions and discounts, and what each must satisfy."""

__all__ = ["refuse_plain_weights", "refuse_named_weights", "check_weights"]

from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, refuse_rows


def refuse_plain_weights(weights: Any) -> None:
    """Refuse `weights=`, and explain the three arguments that it could mean."""
    if weights is not None:
        raise ValueError(
            "weights= could mean three things. Use var_weights= if a row is the mean of m "
            "observations or has a known precision m, as in weighted least squares; "
            "freq_weights= if a row stands for m identical observations; or "
            "design_weights= to discount rows for their covariates."
        )


def refuse_named_weights(design_weights: Any) -> None:
    """Refuse a rule for design weights that the model has not turned into numbers."""
    if isinstance(design_weights, str):
        raise ValueError(
            f"design_weights={design_weights!r} is not available. Give one weight per "
            "row or, for a GLM in memory, 'robust'."
        )


def check_weights(
    freq_weights: Array | None, design_weights: Array | None, labels: pd.Index | None
) -> None:
    """Refuse weights that are negative, and frequencies that are not whole."""
    given = {"freq_weights": freq_weights, "design_weights": design_weights}
    for name, weights in given.items():
        if weights is not None:
            bad = ~((weights >= 0) & (weights < np.inf))
            fault = f"{name} must be finite and not negative"
            refuse_rows(bad, weights, fault, "Correct them.", labels)
    if freq_weights is not None:
        fault = "freq_weights count repeated rows, so they must be whole numbers"
        remedy = "To discount rows, use design_weights=."
        refuse_rows(freq_weights % 1 != 0, freq_weights, fault, remedy, labels)
