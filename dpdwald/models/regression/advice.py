# Generated from nbs/internals/models/regression/advice.ipynb. Edit the notebook.
"""The signs of an exact fit, of separation, and of a family that is richer than needed."""

__all__ = [
    "ROUNDING",
    "NEGLIGIBLE",
    "NO_EXCESS",
    "COLLAPSE",
    "FREE",
    "INVOLVED",
    "exact_rows",
    "vanished",
    "describe_limit",
    "worst_pole",
    "can_collapse",
    "spread_restraint",
    "caveats",
    "restraint",
    "unrestrained",
    "indispensable",
]

from functools import partial
from typing import Any

import numpy as np

from ...base.arrow import Full
from ...base.checks import Array
from ...base.linalg import aliased_columns, triangle_of
from .design import Design, FactorDesign
from .proposals import Regression

ROUNDING = 4e-15  # of the size of the terms: some twenty roundings
NEGLIGIBLE = 1e-10  # of a typical response: finer than any measurement


def exact_rows(model: Regression, z: Array, y: Array) -> Array:
    """Which rows are reproduced to within rounding error, (B, n)."""
    design, span = model.designs.each[0], model.layout.spans[""]
    beta = model.chart.theta(z)[:, span]
    offset = 0 if model.offset is None else model.offset
    target = model.link.predictor(y)
    residuals = abs(target - offset - design.predict(z[:, span]))
    # On these scales, a relative error in y is an absolute one.
    unit = 1.0 if model.link.name in ("log", "logit", "probit", "cloglog") else 0.0
    rounding = abs(beta) @ design.largest()[:, None] + abs(offset) + unit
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


def _largest_excess(z: Array, part: Regression, _: Any) -> Array:
    """The most that each parameter sets any row apart from the simpler family, (B, p)."""
    rows, largest = part.at(z), np.full(z.shape, np.inf)
    for name, excess in part.family.excess(rows.point, rows.mean()).items():
        if name in part.layout.spans:
            largest[:, part.layout.spans[name]] = np.max(excess, axis=1, keepdims=True)
    return largest


def vanished(model: Regression, z: Array) -> Array:
    """Which entries of z belong to a parameter that has vanished, (B, p)."""
    if model.family.limit is None or len(model.layout.predictors) == 1:
        return np.zeros(z.shape, bool)
    excess = np.max(model.map_blocks(partial(_largest_excess, z)), axis=0)
    # One structural zero in a very large sample is an excess, however small its share.
    return excess < min(NO_EXCESS, 0.1 / model.nobs)


def describe_limit(model: Regression, gone: Array) -> str:
    """Say which parameters these entries of z belong to, and which family is left."""
    family = model.family
    names = [name for name, span in model.layout.spans.items() if gone[:, span].any()]
    if not names:
        return ""
    words = [_VANISHING.get(name, (name, f"need for {name}")) for name in names]
    parameters, features = zip(*words, strict=True)
    simpler = str(family.simpler(names))
    return (
        f"The {' and the '.join(parameters)} {'go' if len(words) > 1 else 'goes'} to 0, "
        f"where the {family.name} family becomes the "
        f"{simpler.replace('poisson', 'Poisson').replace('_', ' ')}: the data show no "
        f"{' or '.join(features)}, and family={simpler!r} suffices."
    )


COLLAPSE = 1e-12  # of the median dispersion: a spread a million times smaller


def _largest_pole(z: Array, part: Regression, _: Any) -> float:
    return float(np.max(part.family.pole(part.at(z).point)))


def worst_pole(model: Regression, theta: Array) -> float:
    """The largest dispersion of any row, or what else the family judges a row by."""
    if not (model.family.has_dispersion or model.family.pole_follows_mean):
        return 1.0
    phi = model.dispersion_at(theta)
    if phi is not None and model.var_weights is None and not model.family.pole_follows_mean:
        return phi
    with np.errstate(divide="ignore"):
        return max(model.map_blocks(partial(_largest_pole, model.chart.z(theta)[None])))


def can_collapse(model: Regression) -> bool:
    """Whether a continuous family's dispersion has a design."""
    designed = any(predictor.name == "dispersion" for predictor in model.layout.designed)
    return designed and model.family.has_dispersion and not model.family.discrete


def _collapsed(z: Array, part: Regression, _: Any) -> Array:
    phi = part.at(z).point.phi
    return phi < COLLAPSE * np.median(phi)


def spread_restraint(z: Array, part: Regression, _: Any) -> Array:
    """As `restraint` below, where a row restrains the dispersion until it collapses."""
    entries: list[list[Any]] = np.eye(len(part.layout.predictors)).tolist()
    j = [predictor.name for predictor in part.layout.predictors].index("dispersion")
    entries[j][j] = 1.0 - _collapsed(z, part, None)
    return part.at(z).cross_products(entries)


def caveats(model: Regression, theta: Array, tau: float) -> list[str]:
    """The warnings that the dispersions at theta deserve."""
    # A known dispersion has no score, so its influence cannot be the borderline case.
    phi = worst_pole(model, theta)
    found = model.family.caveats(np.nextafter(phi, 0) if model.dispersion else phi, tau)
    z = model.chart.z(theta)[None] if can_collapse(model) else None
    if z is not None and any(map(np.any, model.map_blocks(partial(_collapsed, z)))):
        return [
            "The dispersion collapses towards 0 in a few rows that the fit passes through. "
            "Lower tau, or give the dispersion fewer terms."
        ]
    return found


FREE = 1e-11  # of the information in all rows: what rounding leaves of none
INVOLVED = 1e-6  # of a coefficient's own direction


def restraint(z: Array, variance: Array, part: Regression, _: Any) -> Array:
    """The stored cross-products of the rows that still restrain each predictor."""
    rows, weights, q = part.at(z), part.weights(0), len(part.layout.predictors)
    # Near certainty, the chance of any response but the likeliest is about the variance.
    likeliest = rows.log_peak()
    if "zero" in part.family.parameters:
        likeliest = np.maximum(likeliest, rows.log_density(np.zeros(1)))
    undecided = -np.expm1(likeliest) > variance[:, None]
    if weights is not None:
        undecided &= weights > 0
    several = len(part.designs.each) > 1
    excess = part.family.excess(rows.point, rows.mean()) if several else {}
    entries: list[list[Any]] = np.eye(q).tolist()  # a constant is never separated
    for j, predictor in enumerate(part.layout.designed):
        own = excess.get(predictor.name, np.inf) > variance[:, None]
        entries[j][j] = (undecided & own) * 1.0
    return rows.cross_products(entries)


def unrestrained(pattern: Full, gram: Array, basis: Array, nrows: int) -> Array:
    """Which parameters take part in a direction that `gram` leaves free, (B, p)."""
    values, vectors = pattern.diagonalise(pattern.expand(gram))
    free = values < FREE * nrows
    some = free.any(axis=0)
    moves = np.linalg.norm(basis @ (vectors[..., some] * free[:, None, some]), axis=2)
    return moves > INVOLVED * np.linalg.norm(basis, axis=1)


def indispensable(design: Design, kept: Array) -> Array:
    """The rows that lie outside the span of those kept."""
    if kept.all():
        return ~kept
    X, needed = design.numbers(), np.zeros(len(kept), bool)
    if isinstance(design, FactorDesign):
        needed = (X.by_level(kept * 1.0) == 0)[X.codes]
        X = np.column_stack([np.ones(len(kept)), X.dense])
    for vector in aliased_columns(triangle_of(X, kept)).values():
        needed |= abs(X @ vector) > INVOLVED * (abs(X) @ abs(vector))
    return needed & ~kept
