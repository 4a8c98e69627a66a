# Generated from nbs/internals/inference/local_view.ipynb. Edit the notebook.
"""The quantities that the formulas for power and influence are written in."""

__all__ = ["LocalView"]

from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.linalg import standardise
from ..core.protocol import BaseModel
from .asymptotics import Asymptotics, covariance_root, model_root
from .hypotheses import Null, bind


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
