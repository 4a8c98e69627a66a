# Generated from nbs/internals/families/numerics/long_tails.ipynb. Edit the notebook.
"""At most 178 terms, in place of a trillion."""

__all__ = ["head_sum", "tail_sum"]

from collections.abc import Callable

import numpy as np
from scipy import special

from ...base.checks import Array

_FIRST, _STEP = 5.0, 0.13  # where the switch starts, and the longest step that resolves it
_HEAD, _MOST = np.arange(50.0), 128


def _switch(y: Array) -> Array:
    return np.log(np.maximum(y, 1) / 16) / 0.16


def head_sum(terms: Callable[[Array], Array], ndim: int) -> Array:
    """The share of a sum that lies at small counts.

    `terms(y)` takes the counts along a new first axis, before `ndim` others, and returns
    several functions along yet another.
    """
    values = terms(_HEAD.reshape(-1, *[1] * ndim))
    return np.einsum("fy...,y->f...", values, special.ndtr(-_switch(_HEAD)))


def tail_sum(
    terms: Callable[[Array, Array], Array], low: Array, high: Array, width: Array
) -> Array:
    """The rest of the sum, for distributions that each live between `low` and `high`.

    `terms(y, which)` takes real y and the number of the distribution that each is for.
    """
    low = np.maximum(low, _FIRST)
    step = 1 / np.hypot(1 / _STEP, 1.4 / width)
    length = np.log(np.maximum(high / low, 1))
    counts = np.minimum(length / step + 2, _MOST).astype(int)
    excess = np.maximum(length - (counts - 1) * step, 0)
    which, first = np.arange(len(low)).repeat(counts), np.cumsum(counts) - counts
    t, step, excess = np.arange(len(which)) - first[which], step[which], excess[which]
    swell = special.expit((t - _MOST / 2) / 6)
    y = low[which] * np.exp(step * t + excess * swell)
    weights = special.ndtr(_switch(y)) * y * (step + excess * swell * (1 - swell) / 6)
    return np.add.reduceat(terms(y, which) * weights, first, axis=1)
