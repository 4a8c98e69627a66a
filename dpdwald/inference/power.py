# Generated from nbs/theory/power.ipynb. Edit the notebook.
"""Power near the null and far from it, and the number of rows that a study needs."""

__all__ = [
    "noncentral_power",
    "k_star",
    "LocalView",
    "normal_power",
    "normal_size",
    "noncentral_size",
]

import math
from typing import Any

import numpy as np
from scipy import special

from ..base.checks import Array
from ..base.lazy import optimize, stats
from ..core.protocol import BaseModel
from .asymptotics import Asymptotics, covariance_root, model_root
from .hypotheses import Null, bind
from .statistic import standardise


def _bounded(delta: Any, c: Any) -> Any:
    # SciPy's series fails outside this range, where the power no longer changes.
    return np.where(delta < 1e-20, 0, np.minimum(delta, (np.sqrt(c) + 40) ** 2))


def noncentral_power(delta: Any, df: int, alpha: float) -> Any:
    """Q_r(delta)."""
    c = special.chdtri(df, alpha)
    return stats.ncx2.sf(c, df, _bounded(delta, c))


def k_star(delta: Any, df: int, alpha: float) -> Any:
    """K*_r(delta), twice the derivative of Q_r."""
    c = special.chdtri(df, alpha)
    return 2 * stats.ncx2.pdf(c, df + 2, _bounded(delta, c))


class LocalView:
    """A hypothesis and the estimator's law, at one parameter value."""

    def __init__(
        self, model: BaseModel, hypothesis: Any, theta: Any, tau: float, name: str = "theta"
    ) -> None:
        self.model, self.z = model, model.locate(theta, name)
        self.theta, self.tau = model.chart.check(theta), tau
        self.root = covariance_root(model, self.z, tau)
        scale = np.linalg.norm(self.root, axis=1) / np.sqrt(model.nobs)
        self.null: Null = bind(hypothesis, model.chart, model.ncoef, self.theta, scale)
        self.slopes = self.null.slopes(self.theta[None])
        simple = self.null.theta0
        root = (
            self.root
            if simple is None
            else covariance_root(model, model.locate(simple), tau)
        )
        self.loadings = self.slopes @ root
        self.h = self.null.values(self.theta[None])[0]
        self.s = float(np.square(self.standard(self.h)).sum())

    @property
    def law(self) -> Asymptotics:
        return Asymptotics(self.model, self.theta, self.tau, self.z)

    def standard(self, h: Array) -> Array:
        """Standardise departures in h, along the last axis."""
        flat = h.reshape(-1, self.null.df).T
        return standardise(self.loadings, flat[None])[0].T.reshape(h.shape)

    def shift(self, d: Array) -> Array:
        """Standardise departures in theta: d'Ad is the squared length of the result."""
        return self.standard(d @ self.slopes[0].T)

    def spread(self) -> float:
        """Sigma of the fixed-alternative theorem."""
        gradient = 2 * self.shift(self.root.T) @ self.standard(self.h)
        if self.null.theta0 is None:
            chart = self.model.chart
            root = chart.inverse_jacobian(self.theta) @ self.root
            steps = np.maximum(1e-4 * np.linalg.norm(root, axis=1), 1e-7 * abs(self.z))
            z = self.z + np.concatenate([np.diag(steps), -np.diag(steps)])
            loadings = self.null.slopes(chart.theta(z)) @ model_root(
                self.model, z, self.tau
            )
            s = np.square(standardise(loadings, self.h[None, :, None])).sum(axis=(1, 2))
            gradient += (s[: len(steps)] - s[len(steps) :]) / (2 * steps) @ root
        if not np.isfinite(gradient).all():
            raise ValueError(
                "theta is at the edge of the model's range. Use method='noncentral'."
            )
        return float(np.linalg.norm(gradient))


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


def noncentral_size(view: LocalView, power: float, alpha: float) -> int:
    """The n at which Q(n s) reaches this power."""
    df = view.null.df
    largest = _bounded(np.inf, special.chdtri(df, alpha))
    delta = optimize.brentq(lambda d: noncentral_power(d, df, alpha) - power, 0, largest)
    return math.ceil(delta / view.s)
