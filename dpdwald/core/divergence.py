# Generated from nbs/theory/divergence.ipynb. Edit the notebook.
"""One number, τ, turns maximum likelihood into a robust method for any model."""

__all__ = ["loss", "pull"]

from typing import Any

from ..base.checks import Array


def loss(log_f: Array, power: Array, mass: Any, tau: float) -> Array:
    """Each row's term V of the objective H."""
    if tau == 0:
        return -log_f
    return mass - (1 + 1 / tau) * power


def pull(score: Any, power: Any, xi: Any) -> Any:
    """Each row's term D of the estimating equation."""
    return power * score - xi
