# Generated from nbs/theory/power.ipynb. Edit the notebook.
"""Power near the null and far from it, and the number of rows that a study needs."""

__all__ = ["noncentral_power", "k_star", "LocalView", "PowerAnalysis"]

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..base.checks import Array, as_floats, check_choice, check_probability, check_tau
from ..base.errors import DPDWarning, warn
from ..core.protocol import BaseModel
from .asymptotics import Asymptotics, model_root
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
        self, model: BaseModel, hypothesis: Any, theta: Any, tau: float, name: str
    ) -> None:
        self.model, self.z = model, model.locate(theta, name)
        self.law = Asymptotics(model, theta, tau, self.z)
        self.theta, self.root = self.law.theta, self.law._root
        scale = np.linalg.norm(self.root, axis=1) / np.sqrt(model.nobs)
        self.null: Null = bind(hypothesis, model.chart, model.ncoef, self.theta, scale)
        self.slopes = self.null.slopes(self.theta[None])
        simple = self.null.theta0
        root = self.root if simple is None else Asymptotics(model, simple, tau)._root
        self.loadings = self.slopes @ root
        self.h = self.null.values(self.theta[None])[0]
        self.s = float(np.square(self.standard(self.h)).sum())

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
                self.model, z, self.law.tau
            )
            s = np.square(standardise(loadings, self.h[None, :, None])).sum(axis=(1, 2))
            gradient += (s[: len(steps)] - s[len(steps) :]) / (2 * steps) @ root
        if not np.isfinite(gradient).all():
            raise ValueError(
                "theta is at the edge of the model's range. Use method='noncentral'."
            )
        return float(np.linalg.norm(gradient))


class PowerAnalysis:
    """The part of `WaldTest` that concerns clean data."""

    def __init__(
        self, model: BaseModel, hypothesis: Any, tau: float = 0.3, alpha: float = 0.05
    ) -> None:
        if not isinstance(model, BaseModel):
            raise ValueError(
                "model must be a model such as dw.GLM(X) or fit.model, not "
                f"{type(model).__name__}."
            )
        self.model, self.hypothesis = model, hypothesis
        self.tau, self.alpha = check_tau(tau), check_probability(alpha, "alpha")

    def _at(self, theta: Any, name: str = "theta") -> LocalView:
        return LocalView(self.model, self.hypothesis, theta, self.tau, name)

    def _at_null(self, theta0: Any) -> LocalView:
        view = self._at(theta0, "theta0")
        if view.s > 1e-8:
            warn(
                DPDWarning(
                    f"theta0 does not satisfy the null hypothesis {view.null.text}, so the "
                    "result is for a null moved to pass through theta0. For the power at "
                    "an alternative, use power()."
                )
            )
        return view

    def _directions(self, d: Any, name: str, length: int) -> Array:
        d = np.atleast_1d(as_floats(d, name))
        if d.shape[-1] != length or not np.isfinite(d).all():
            each = (
                "restriction" if name == "d_star" else "entry of theta, dispersion included"
            )
            raise ValueError(
                f"{name} must hold {length} finite numbers, one for each {each}; got {d}."
            )
        return d

    def contiguous_power(self, theta0: Any, d: Any = None, *, d_star: Any = None) -> Any:
        """The limiting power against theta0 + d / sqrt(n), or h = d_star / sqrt(n).

        Give one of `d` and `d_star`. Leading axes of either give an array of powers.
        """
        if (d is None) == (d_star is None):
            raise ValueError("Give exactly one of d and d_star.")
        view = self._at_null(theta0)
        if d is None:
            shift = view.standard(self._directions(d_star, "d_star", view.null.df))
        else:
            shift = view.shift(self._directions(d, "d", len(view.theta)))
        return noncentral_power(np.square(shift).sum(axis=-1), view.null.df, self.alpha)

    def _alternative(self, theta: Any) -> LocalView:
        view = self._at(theta)
        rounding = 1e-14 * abs(view.slopes[0]) @ abs(view.theta)
        if (abs(view.h) <= rounding).all():
            raise ValueError(
                f"theta satisfies the null hypothesis {view.null.text}, so the power stays "
                "at alpha for every n. Give a theta with the effect you want to detect."
            )
        return view

    def power(self, theta: Any, n: Any = None, method: str = "noncentral") -> Any:
        """The approximate power when `theta` is true.

        Parameters
        ----------
        theta : array_like
        n : array_like, optional
            Numbers of rows, as copies of the design. By default the design's own.
        method : {"noncentral", "normal"}
            The first is better near the null, and the second far from it.
        """
        normal = check_choice(method, "method", ["noncentral", "normal"]) == "normal"
        n = as_floats(self.model.nobs if n is None else n, "n")
        if not (np.isfinite(n) & (n > 0)).all():
            raise ValueError(f"n must be a positive number of rows; got {n}.")
        view = self._alternative(theta) if normal else self._at(theta)
        if not normal:
            return noncentral_power(n * view.s, view.null.df, self.alpha)
        c = special.chdtri(view.null.df, self.alpha)
        return special.ndtr(np.sqrt(n) * (view.s - c / n) / view.spread())

    def sample_size(
        self, theta: Any, power: float = 0.8, method: str = "noncentral"
    ) -> int:
        """The fewest rows, as copies of the design, that give this power at `theta`."""
        check_choice(method, "method", ["noncentral", "normal"])
        if check_probability(power, "power") <= self.alpha:
            raise ValueError(f"power must exceed alpha = {self.alpha}; got {power}.")
        view = self._alternative(theta)
        df, s = view.null.df, view.s
        c = special.chdtri(df, self.alpha)
        if method == "normal":
            a, b = (view.spread() * special.ndtri(power)) ** 2, 2 * s * c
            root = math.copysign(math.sqrt(a * (a + 2 * b)), power - 0.5)
            return math.floor((a + b + root) / (2 * s) / s) + 1
        delta = optimize.brentq(
            lambda delta: noncentral_power(delta, df, self.alpha) - power,
            0,
            _bounded(np.inf, c),
        )
        return math.ceil(delta / s)
