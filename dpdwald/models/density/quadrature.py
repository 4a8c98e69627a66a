# Generated from nbs/internals/models/density/quadrature.ipynb. Edit the notebook.
"""Thousands of integrals at once, each with its own location, scale and error check."""

__all__ = [
    "Integrand",
    "PANELS_AT_ONCE",
    "PANEL_TOLERANCE",
    "TAIL_TOLERANCE",
    "UNDERFLOW",
    "MAX_PANELS",
    "MASS_TOLERANCE",
    "FIRST_EDGES",
    "FINE_EDGES",
    "measure",
    "Outcome",
    "Integrals",
    "refine",
    "integrate",
]

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...base.blocks import split
from ...base.checks import Array
from .axes import ORDER, TO_LEGENDRE, Axis, Nodes, Panels

# Given the distribution of each panel and its nodes, the values (function, node, panel).
Integrand = Callable[[Array, Nodes], Array]
PANELS_AT_ONCE = 512  # so that their nodes stay in the cache


def measure(
    axis: Axis, integrand: Integrand, panels: Panels, checked: int = 1
) -> tuple[Array, Array, Array]:
    """Each panel's integrals, their errors, and the integrands' size at its outer rim."""
    found = []
    for part in split(len(panels.owner), PANELS_AT_ONCE):
        owner, low, high, side = panels.take(part)
        t, weights, exact = axis.rule(low, high)
        values = integrand(owner, axis.nodes(owner, t))
        watched, width = values[:checked], high - low
        error = abs(TO_LEGENDRE[-2:] @ watched).sum(axis=1) * width * ~exact
        rim = np.where(side < 0, watched[:, 0], watched[:, ORDER - 1]) * width
        found.append((np.einsum("ckp,kp->cp", values, weights), error, rim))
    value, error, rim = (np.concatenate(each, axis=1) for each in zip(*found, strict=True))
    return value, error, rim


PANEL_TOLERANCE = 1e-7  # of the whole integral; the true error is nearer its square
TAIL_TOLERANCE = 1e-11  # of the whole integral; a smaller tail is left out
UNDERFLOW = 1e-305  # errors among the subnormal numbers mean nothing
MAX_PANELS = 250  # a kink takes about 40


class Outcome(IntEnum):
    FOUND = 0
    IMPOSSIBLE = 1  # the log-density is nowhere finite
    DIVERGES = 2
    UNRESOLVED = 3
    IMPROPER = 4  # the density does not integrate to 1


class Integrals(NamedTuple):
    values: Array  # (function, distribution)
    outcome: Array
    panels: Panels  # those that were accepted
    masses: Array  # the density's integral over each of them


def _by_owner(values: Array, owner: Array, size: int) -> Array:
    return np.stack([np.bincount(owner, row, size) for row in values])


def refine(
    axis: Axis, integrand: Integrand, panels: Panels, limits: Array, checked: int = 1
) -> Integrals:
    """Halve and extend the panels, within limits (2, distributions), until all is well."""
    size = len(axis.centre)
    outcome = np.where(axis.possible, Outcome.FOUND, Outcome.IMPOSSIBLE)
    total, used, accepted, masses = np.zeros((1, size)), np.zeros(size), [], []
    while True:
        value, error, rim = measure(axis, integrand, panels, checked)
        owner = panels.owner
        scale = (total[:checked] + _by_owner(value[:checked], owner, size))[:, owner]
        rough = (error > PANEL_TOLERANCE * scale + UNDERFLOW).any(axis=0)
        has_tail = (rim > TAIL_TOLERANCE * scale).any(axis=0) & (panels.side != 0)
        at_limit = has_tail & panels.touch(limits)

        used += np.bincount(owner, minlength=size)
        outcome[used > MAX_PANELS] = Outcome.UNRESOLVED
        outcome[owner[~np.isfinite(value).all(axis=0)]] = Outcome.UNRESOLVED
        endless = at_limit & axis.open_ends[(panels.side > 0) * 1]
        outcome[owner[endless | np.isinf(value[:checked]).any(axis=0)]] = Outcome.DIVERGES

        total = total + _by_owner(value[:, ~rough], owner[~rough], size)
        accepted.append(panels.take(~rough))
        masses.append(value[0, ~rough])
        further = panels.take(has_tail & ~at_limit).outward().within(limits)
        panels = Panels.join([panels.take(rough).halves(axis.between), further])
        panels = panels.take(outcome[panels.owner] == Outcome.FOUND)
        if not len(panels.owner):
            return Integrals(total, outcome, Panels.join(accepted), np.concatenate(masses))


MASS_TOLERANCE = 1e-6  # ten times a panel's, since errors add up
FIRST_EDGES = np.arange(3.0)  # in t: two panels on each side, out to 11 scales
FINE_EDGES = np.arange(25) / 4  # out to 600 scales


def integrate(axis: Axis, integrand: Integrand, checked: int = 1) -> Integrals:
    """Integrate over the whole support of each distribution."""

    def attempt(which: Array, edges: Array) -> Integrals:
        panels = axis.cover(np.flatnonzero(which), edges)
        return refine(axis, integrand, panels, axis.inner_limits, checked)

    found = attempt(axis.possible, FIRST_EDGES)
    empty = (found.outcome == Outcome.FOUND) & (found.values[0] == 0)
    found.outcome[empty] = Outcome.IMPOSSIBLE
    short = (found.outcome == Outcome.FOUND) & (found.values[0] < 1 - MASS_TOLERANCE)
    if short.any():
        again, kept = attempt(short, FINE_EDGES), ~short[found.panels.owner]
        found = Integrals(
            np.where(short, again.values, found.values),
            np.where(short, again.outcome, found.outcome),
            Panels.join([found.panels.take(kept), again.panels]),
            np.concatenate([found.masses[kept], again.masses]),
        )
    improper = abs(found.values[0] - 1) > MASS_TOLERANCE
    found.outcome[improper & (found.outcome == Outcome.FOUND)] = Outcome.IMPROPER
    return found
