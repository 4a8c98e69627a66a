# Generated from nbs/internals/models/density/validity.ipynb. Edit the notebook.
"""The checks on a hand-written log-density, and the reasons given when it fails."""

__all__ = [
    "EXACT",
    "SCORE_TOLERANCE",
    "SLOPE_TOLERANCE",
    "NO_SCORE",
    "TRIAL_SIZES",
    "STEEPEST_POLE",
    "NO_POLE",
    "NEAR_END",
    "UNBOUNDED_GROWTH",
    "SPIKE_WIDTH",
    "TAU_BISECTIONS",
    "TAU_MARGIN",
    "Fault",
    "find_fault",
    "in_words",
    "trial_values",
    "refuse_improper",
    "pole_order",
    "unbounded_influence",
    "influence_caveats",
    "divergence",
    "check_covariance",
    "check_responses",
]

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.blocks import row_blocks
from ...base.checks import Array, listing, name_rows, refuse_rows
from ...base.errors import UndefinedError
from .axes import Nodes
from .numerical import NumericalDensities
from .quadrature import Outcome

_FAULTS = {
    Outcome.IMPOSSIBLE: "logpdf is not a finite number anywhere on the support. Choose "
    "other values, and declare positive parameters with positive=True",
    Outcome.DIVERGES: "the density does not integrate to 1: its integral, or that of its "
    "squared score, diverges or converges too slowly. Check the signs and support=",
    Outcome.UNRESOLVED: "the integrals cannot be resolved: the density is too rough, a "
    "derivative is undefined (as on dividing by 0), or rounding error swamps the formula. "
    "Rewrite it, rescale the data, or use a built-in family",
    Outcome.IMPROPER: "the density integrates to {:.7g}, not 1. Include every constant in "
    "logpdf, and check support= and whether the response is discrete. If those are right, "
    "a parameter is out of its range, or rounding error or a remote second peak has "
    "defeated the quadrature",
}
_MOVING = (
    "the score does not have mean 0, so the density does not integrate to 1 at nearby "
    "values, or its support depends on the parameters. Include every factor in logpdf. "
    "If a parameter is huge, rounding error may be the cause: use the limiting model"
)
_KINKED = (
    "the score's variance is not minus its mean slope, so logpdf is not twice "
    "differentiable in the parameters. Smooth the kink: write sqrt(r**2 + c) for Abs(r), "
    "with its own constant, or use a logistic or t density"
)
EXACT = (
    "This is an exact fit: the density is no wider than the rounding error of the "
    "response, so there is no noise to test against."
)

SCORE_TOLERANCE = 1e-4  # of the score's spread: a hundred times the error allowed in a mass
SLOPE_TOLERANCE = 1e-2  # of the information; a kink is out by all of it
NO_SCORE = 1e-9  # rounding error, in a row that has no information


class Fault(NamedTuple):
    outcome: Outcome
    words: str
    kinked: bool = False  # whether it is a density, but lacks a second derivative


def _blocks(rows: NumericalDensities) -> Iterable[NumericalDensities]:
    return map(rows.take, row_blocks(rows.shape[1], len(rows.density.pairs)))


def _failed_identities(rows: NumericalDensities) -> Array:
    mass, score, outer, slope = rows.integrals(0)
    information, curvature = (np.einsum("jj...->j...", np.array(m)) for m in (outer, slope))
    allowed = SCORE_TOLERANCE * np.sqrt(information) + NO_SCORE
    moving = (abs(np.array(score)) > allowed).any(axis=0)
    kinked = (abs(curvature) > SLOPE_TOLERANCE * information + allowed).any(axis=0)
    return np.concatenate([np.isnan(mass), moving, kinked])


@np.errstate(all="ignore")
def find_fault(
    rows: NumericalDensities, values: str, labels: pd.Index | None = None
) -> Fault | None:
    """What is wrong, if anything, at the one theta that `values` describes."""
    failed, moving, kinked = np.hstack([_failed_identities(b) for b in _blocks(rows)])
    if failed.any():
        found = rows.take(failed.argmax(keepdims=True)).direct()[0].tilted(0)
        bad, outcome = failed, Outcome(found.outcome[0] or Outcome.UNRESOLVED)
        words = _FAULTS[outcome].format(found.values[0, 0])
    elif moving.any() or kinked.any():
        outcome = Outcome.IMPROPER
        bad, words = (moving, _MOVING) if moving.any() else (kinked, _KINKED)
    else:
        return None
    where = "" if bad.all() else f", in {name_rows(bad, labels)}"
    return Fault(outcome, f"At {values}{where}, {words}.", bad is kinked)


def in_words(names: Iterable[Any], values: Iterable[Any]) -> str:
    return listing((f"{n} = {v:.6g}" for n, v in zip(names, values, strict=True)), 12)


TRIAL_SIZES = np.array([1, 0.3, -1, 1e-2, 3, -1e-2, 1e-4, 1e-7, 1e-12])  # for any units


def trial_values(p: int) -> Array:
    """Values of z, uneven so that no missing factor happens to be 1."""
    uneven = np.random.default_rng(0).uniform(0.3, 0.9, (len(TRIAL_SIZES), p))
    return TRIAL_SIZES[:, None] * uneven


def refuse_improper(faults: list[Fault]) -> None:
    """Raise the most telling of the faults found at trial values, if any is telling."""
    for outcome in (Outcome.IMPROPER, Outcome.DIVERGES):
        for fault in faults:
            if fault.outcome == outcome:
                raise ValueError(fault.words)


STEEPEST_POLE = 0.93  # of a power of f: its integral ends at 1, and the quadrature sooner
NO_POLE = 1e-6  # an order that is only rounding error
NEAR_END = np.array([1e-100, 1e-200])[:, None, None]
UNBOUNDED_GROWTH = 0.5  # in the log, between those points; a score like log y gains 0.69


@np.errstate(all="ignore")
def _near_ends(rows: NumericalDensities) -> dict[str, Nodes]:
    """Two points, (2, B, n), close to each end of the support that may hold a pole."""
    return {
        side: Nodes(end, inward * NEAR_END)
        for side, end, inward in zip(("lower", "upper"), rows.ends(), (1, -1), strict=True)
        if np.isfinite(end).all() and not rows.density.discrete and not rows.density.scale
    }


@np.errstate(all="ignore")
def pole_order(rows: NumericalDensities) -> Array:
    """The r for which each row's density grows like distance ** -r at an end, or 0."""
    order = np.zeros(rows.shape)
    for at in _near_ends(rows).values():
        near, nearer = rows.density.value(at, rows.arguments) + 0 * at.y
        order = np.fmax(order, (nearer - near) / np.log(NEAR_END[0] / NEAR_END[1]))
    return np.where(order > NO_POLE, order, 0)


def unbounded_influence(end: str) -> str:
    return (
        f"The influence is unbounded at {end} of the support, where f^tau times the score "
        "is infinite: the fit is not robust to responses very near it."
    )


@np.errstate(all="ignore")
def influence_caveats(rows: NumericalDensities, tau: float) -> list[str]:
    """A warning for each end of the support at which the influence is unbounded."""
    found = []
    for side, at in _near_ends(rows).items() if tau else ():
        log_f, scores, _ = rows.density.slopes(at, rows.arguments)
        near, nearer = tau * log_f + np.log(sum(abs(u) for u in scores) + 0 * at.y)
        if (nearer > near + UNBOUNDED_GROWTH).any():
            found.append(unbounded_influence(f"the {side} end"))
    return found


SPIKE_WIDTH = 16  # floating-point numbers between the quartiles
TAU_BISECTIONS = 8  # for two decimals
TAU_MARGIN = 0.95  # the estimate moves with tau, so the advice stops short of the limit


def _is_a_spike(rows: NumericalDensities) -> bool:
    low, high = rows.quantile(0.25), rows.quantile(0.75)
    return bool(np.mean(high - low <= SPIKE_WIDTH * np.spacing(abs(high))) > 0.5)


def _diverges(rows: NumericalDensities, tau: float) -> Array:
    return np.concatenate([np.isnan(b.moments(2 * tau).mass[0]) for b in _blocks(rows)])


def divergence(tau: float, largest: float) -> UndefinedError:
    """The error for a tau above the largest at which the covariance exists."""
    advice = np.floor(100 * TAU_MARGIN * largest) / 100
    return UndefinedError(
        f"At tau = {tau:g} the integral of f^(1 + 2 tau) diverges or cannot be resolved, "
        f"so the covariance does not exist. Use tau = {advice:g} or less."
    )


def check_covariance(
    rows: NumericalDensities, tau: float, values: str, labels: pd.Index | None = None
) -> None:
    """Raise UndefinedError unless the theory holds at the theta that `values` describes."""
    if not rows.density.discrete and _is_a_spike(rows.few()):
        raise UndefinedError(EXACT)
    if fault := find_fault(rows, values, labels):
        raise UndefinedError(fault.words)
    if tau == 0:
        return
    # Divergent integrals are slow, so the steepest pole is tried before the other rows.
    order = pole_order(rows)[0]
    worst = rows.take(order.argmax(keepdims=True))
    if not (order.any() and _diverges(worst, tau).any()):
        if not (bad := _diverges(rows, tau)).any():
            return
        worst = rows.take(np.flatnonzero(bad)).few()
    works, fails = 0.0, tau
    for _ in range(TAU_BISECTIONS):
        middle = (works + fails) / 2
        works, fails = (
            (works, middle) if _diverges(worst, middle).any() else (middle, fails)
        )
    raise divergence(tau, works)


def check_responses(
    rows: NumericalDensities, y: Array, name: str, labels: pd.Index | None
) -> None:
    """Refuse responses, (n,), that the rows cannot give at any of their trial values."""
    lower, upper = ends = rows.ends()[:, 0]
    same = (ends == ends[:, :1]).all()
    where = f"{lower[0]:.12g} to {upper[0]:.12g}" if same else "which varies by row"
    fault, remedy = f"{name} must lie in the support, {where}", "Correct those rows."
    refuse_rows((y < lower) | (y > upper), y, fault, remedy, labels)
    if rows.density.discrete:
        fault = f"{name} must be whole numbers, as the model is discrete"
        refuse_rows(y != np.floor(y), y, fault, remedy, labels)
    elif (edge := (y == lower) | (y == upper)).any():
        edge[edge] = ~np.isfinite(rows.take(edge).log_density(y[edge])).any(axis=0)
        fault = f"{name} must not be at an end of the support, where logpdf is not finite"
        if scale := rows.density.scale:
            fault = f"The guard compares {scale}({name}), which must be finite"
            remedy = "Correct those rows, or fit without guard=True."
        refuse_rows(edge, y, fault, remedy, labels)
