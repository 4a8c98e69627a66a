# Generated from nbs/internals/models/regression/advice.ipynb. Edit the notebook.
"""The signs of an exact fit, of separation, and of a family that is richer than needed."""

__all__ = [
    "ROUNDING",
    "NEGLIGIBLE",
    "NO_EXCESS",
    "FREE",
    "INVOLVED",
    "exact_rows",
    "largest_excess",
    "describe_limit",
    "restraint",
    "unrestrained",
]

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.checks import Array
from ...families.family import Family
from .proposals import Regression

ROUNDING = 4e-15  # of the size of the terms: some twenty roundings
NEGLIGIBLE = 1e-10  # of a typical response: finer than any measurement


def exact_rows(model: Regression, z: Array, y: Array) -> Array:
    """Which rows are reproduced to within rounding error, (B, n)."""
    design, span = model.designs.each[0], model.layout.spans[""]
    beta = model.chart.theta(z)[:, span]
    offset = 0 if model.offset is None else model.offset
    target = model.link.predictor(y)
    residuals = abs(target - offset - z[:, span] @ design.Z)
    # On these scales, a relative error in y is an absolute one.
    unit = 1.0 if model.link.name in ("log", "logit", "probit", "cloglog") else 0.0
    rounding = abs(beta) @ abs(design.X).max(axis=0)[:, None] + abs(offset) + unit
    sizes = np.sort(abs(target), axis=1)
    middle = np.minimum(
        (sizes.shape[1] + (sizes == 0).sum(axis=1)) // 2, sizes.shape[1] - 1
    )
    typical = np.take_along_axis(sizes, middle[:, None], axis=1) + unit
    return residuals <= np.minimum(ROUNDING * rounding, NEGLIGIBLE * typical)


NO_EXCESS = 1e-5  # a share of extra variance or of extra zeros that no sample could show
_VANISHING = {
    "dispersion": ("dispersion", "extra spread"),
    "zero": ("zero share", "excess zeros"),
}


def largest_excess(z: Array, part: Regression, _: Any) -> Array:
    """The most that each parameter sets any row apart from the simpler family, (B, p)."""
    rows, largest = part.at(z), np.full(z.shape, np.inf)
    for name, excess in part.family.excess(rows.point, rows.mean()).items():
        if name in part.layout.spans:
            largest[:, part.layout.spans[name]] = np.max(excess, axis=1, keepdims=True)
    return largest


def describe_limit(family: Family, vanished: Sequence[str]) -> str:
    """Say that these parameters vanish, and which family is left."""
    if not vanished:
        return ""
    words = [_VANISHING.get(name, (name, f"need for {name}")) for name in vanished]
    parameters, features = zip(*words, strict=True)
    simpler = str(family.simpler(vanished))
    return (
        f"The {' and the '.join(parameters)} {'go' if len(words) > 1 else 'goes'} to 0, "
        f"where the {family.name} family becomes the "
        f"{simpler.replace('poisson', 'Poisson').replace('_', ' ')}: the data show no "
        f"{' or '.join(features)}, and family={simpler!r} suffices."
    )


FREE = 1e-11  # of the information in all rows: what rounding leaves of none
INVOLVED = 1e-6  # of a coefficient's own direction


def restraint(z: Array, variance: Array, part: Regression, _: Any) -> Array:
    """The cross-products of the rows that still restrain each design, (B, k, k)."""
    rows, weights, k = part.at(z), part.weights(0), part.layout.ncoef
    # Near certainty, the chance of any response but the likeliest is about the variance.
    undecided = -np.expm1(rows.log_peak()) > variance[:, None]
    if weights is not None:
        undecided &= weights > 0
    several = len(part.designs.each) > 1
    excess = part.family.excess(rows.point, rows.mean()) if several else {}
    gram = np.zeros((len(z), k, k))
    for (name, _, span, _), design in zip(
        part.layout.designed, part.designs.each, strict=True
    ):
        restraining = undecided & (excess.get(name, np.inf) > variance[:, None])
        gram[:, span, span] = design.gram(restraining * 1.0)
    return gram


def unrestrained(gram: Array, basis: Array, nrows: int) -> Array:
    """Which parameters take part in a direction that `gram` leaves free, (B, p)."""
    values, vectors = np.linalg.eigh(gram)
    free = vectors * (values < FREE * nrows)[:, None]
    moves = np.linalg.norm(basis[:, : gram.shape[1]] @ free, axis=2)
    return moves > INVOLVED * np.linalg.norm(basis, axis=1)
