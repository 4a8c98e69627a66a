# Generated from nbs/theory/power.ipynb. Edit the notebook.
"""How often the test finds a real effect, and how many rows a study needs."""

__all__ = ["noncentral_power", "noncentral_size", "normal_power", "normal_size", "k_star"]

import math
from typing import Any

import numpy as np
from scipy import special

from ..base.checks import Array
from ..base.lazy import optimize, stats
from .local_view import LocalView


def _bounded(delta: Any, c: Any) -> Any:
    # SciPy's series fails outside this range, where the power is constant.
    return np.where(delta < 1e-20, 0, np.minimum(delta, (np.sqrt(c) + 40) ** 2))


def noncentral_power(delta: Any, df: int, alpha: float) -> Any:
    """Q_r(delta)."""
    c = special.chdtri(df, alpha)
    return stats.ncx2.sf(c, df, _bounded(delta, c))


def noncentral_size(view: LocalView, power: float, alpha: float) -> int:
    """The n at which Q(n s) reaches this power."""
    df = view.null.df
    top = _bounded(np.inf, special.chdtri(df, alpha))
    delta = optimize.brentq(lambda d: noncentral_power(d, df, alpha) - power, 0, top)
    return math.ceil(delta / view.s)


def normal_power(view: LocalView, n: Array, alpha: float) -> Any:
    """The power at a fixed alternative, from the normal law of s."""
    c = special.chdtri(view.null.df, alpha)
    return special.ndtr(np.sqrt(n) * (view.s - c / n) / view.spread())


def normal_size(view: LocalView, power: float, alpha: float) -> int:
    """The n at which `normal_power` reaches this power."""
    a = (view.spread() * special.ndtri(power)) ** 2
    b = 2 * view.s * special.chdtri(view.null.df, alpha)
    root = math.copysign(math.sqrt(a * (a + 2 * b)), power - 0.5)
    return math.floor((a + b + root) / (2 * view.s) / view.s) + 1


def k_star(delta: Any, df: int, alpha: float) -> Any:
    """K*_r(delta), twice the derivative of Q_r."""
    c = special.chdtri(df, alpha)
    return 2 * stats.ncx2.pdf(c, df + 2, _bounded(delta, c))
