# Generated from nbs/internals/models/density/quadrature.ipynb. Edit the notebook.
"""Thousands of integrals at once, each with its own location, scale and error check."""

__all__ = ["Integrand", "measure", "Outcome", "Integrals", "refine", "integrate"]

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...base.blocks import split
from ...base.checks import Array
from .axes import ORDER, TO_LEGENDRE, Axis, Nodes, Panels

# Given the distribution of each panel and its nodes, the values (function, node, panel).
Integrand = Callable[[Array, Nodes], Array]


def measure(
    axis: Axis, integrand: Integrand, panels: Panels, checked: int = 1
) -> tuple[Array, Array, Array]:
    """Each panel's integrals, their errors, and the integrands' size at its outer rim."""
    found = []
    for part in split(len(panels.owner), 512):
        owner, low, high, side = panels.take(part)
        t, weights, exact = axis.rule(low, high)
        values = integrand(owner, axis.nodes(owner, t))
        watched, width = values[:checked], high - low
        error = abs(TO_LEGENDRE[-2:] @ watched).sum(axis=1) * width * ~exact
        rim = np.where(side < 0, watched[:, 0], watched[:, ORDER - 1]) * width
        found.append((np.einsum("ckp,kp->cp", values, weights), error, rim))
    value, error, rim = (np.concatenate(each, axis=1) for each in zip(*found, strict=True))
    return value, error, rim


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
        rough = (error > 1e-7 * scale + 1e-305).any(axis=0)
        alive = (rim > 1e-11 * scale).any(axis=0) & (panels.side != 0)
        cornered = alive & panels.touch(limits)

        used += np.bincount(owner, minlength=size)
        outcome[used > 250] = Outcome.UNRESOLVED
        outcome[owner[~np.isfinite(value).all(axis=0)]] = Outcome.UNRESOLVED
        endless = cornered & axis.open_ends[(panels.side > 0) * 1]
        outcome[owner[endless | np.isinf(value[:checked]).any(axis=0)]] = Outcome.DIVERGES

        total = total + _by_owner(value[:, ~rough], owner[~rough], size)
        accepted.append(panels.take(~rough))
        masses.append(value[0, ~rough])
        further = panels.take(alive & ~cornered).outward().within(limits)
        panels = Panels.join([panels.take(rough).halves(axis.between), further])
        panels = panels.take(outcome[panels.owner] == Outcome.FOUND)
        if not len(panels.owner):
            return Integrals(total, outcome, Panels.join(accepted), np.concatenate(masses))


def integrate(axis: Axis, integrand: Integrand, checked: int = 1) -> Integrals:
    """Integrate over the whole support of each distribution."""

    def attempt(which: Array, edges: Array) -> Integrals:
        panels = axis.cover(np.flatnonzero(which), edges)
        return refine(axis, integrand, panels, axis.inner_limits, checked)

    found = attempt(axis.possible, np.arange(3.0))
    found.outcome[(found.outcome == Outcome.FOUND) & (found.values[0] == 0)] = (
        Outcome.IMPOSSIBLE
    )
    short = (found.outcome == Outcome.FOUND) & (found.values[0] < 1 - 1e-6)
    if short.any():
        again, kept = attempt(short, np.arange(25) / 4), ~short[found.panels.owner]
        found = Integrals(
            np.where(short, again.values, found.values),
            np.where(short, again.outcome, found.outcome),
            Panels.join([found.panels.take(kept), again.panels]),
            np.concatenate([found.masses[kept], again.masses]),
        )
    improper = (found.outcome == Outcome.FOUND) & (abs(found.values[0] - 1) > 1e-6)
    found.outcome[improper] = Outcome.IMPROPER
    return found
