# Generated from nbs/internals/families/numerics/stirling.ipynb. Edit the notebook.
"""Logarithms of gamma functions with the large parts taken out by hand."""

__all__ = ["remainder", "ratio_and_gap"]

from typing import Any

import numpy as np
from scipy import special

from ...base.checks import Array

_POWERS = np.arange(1, 14, 2)
_TERMS = special.bernoulli(14)[2::2] / (_POWERS * (_POWERS + 1))
_SERIES = _TERMS, -_POWERS * _TERMS, _POWERS * (_POWERS + 1) * _TERMS


def _by_series(x: Array, order: int) -> Array:
    r = 1 / x
    square, total = r * r, _SERIES[order][-1]
    for term in _SERIES[order][-2::-1]:
        total = total * square + term
    return total * (square * r if order == 2 else square if order else r)


def _trigamma(x: Array) -> Array:
    if x.size < 200:  # SciPy's costs far more for each number, but less for each call
        return special.zeta(2, x)
    far = x + 10  # the recurrence climbs to where the series is accurate
    total = _by_series(far, 2) + (1 + 0.5 / far) / far
    for step in range(9, -1, -1):
        total += 1 / np.square(x + step)
    return total


def _by_definition(x: Array, order: int) -> Array:
    if order == 0:
        return special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    if order == 1:
        return special.digamma(x) - np.log(x) + 0.5 / x
    return _trigamma(x) - (1 + 0.5 / x) / x


def remainder(x: Any, order: int = 0) -> Array:
    """What Stirling's formula leaves of log Gamma(x), or its first or second derivative."""
    x = np.asarray(x, float)
    value, small = np.asarray(_by_series(np.maximum(x, 10), order)), x < 10
    value[small] = _by_definition(x[small], order)
    return value


def ratio_and_gap(top: Any, bottom: Any) -> tuple[Array, Array]:
    """The ratio r of two positive numbers, and r - 1 - log(r)."""
    r = np.clip(top / bottom, 1e-323, 1e308)
    return r, (r - 1) - np.log(r)
