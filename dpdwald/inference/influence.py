# Generated from nbs/theory/influence.ipynb. Edit the notebook.
"""Whether a few bad rows can create a significant result, or hide a real one."""

__all__ = ["second_order", "contaminated_power", "on_power"]

from typing import Any

import numpy as np

from ..base.checks import Array
from .local_view import LocalView
from .power import k_star, noncentral_power


def second_order(view: LocalView, IF: Array) -> Any:
    """2 IF' A IF."""
    return 2 * np.square(view.shift(IF)).sum(axis=-1)


def contaminated_power(
    view: LocalView, d: Array, IF: Array, epsilon: Array, alpha: float
) -> Any:
    """Q(delta) at the shift d + epsilon IF."""
    delta = np.square(view.shift(d + epsilon[..., None] * IF)).sum(axis=-1)
    return noncentral_power(delta, view.null.df, alpha)


def on_power(view: LocalView, d: Array, IF: Array, alpha: float) -> Any:
    """The PIF, K*(d' A d) d' A IF."""
    effect = view.shift(d)
    slope = k_star(np.square(effect).sum(axis=-1), view.null.df, alpha)
    return slope * (effect * view.shift(IF)).sum(axis=-1) + 0.0  # never -0.0
