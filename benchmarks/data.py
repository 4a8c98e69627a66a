"""The regression problems that are timed, and the check that an answer is right."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import dpdwald as dw

TAU = 0.5
DISPERSION = {
    "gaussian": [1.0],
    "gamma": [0.2],
    "negative_binomial": [0.3],
    "weibull": [0.5],
}


@dataclass
class Data:
    family: str
    X: np.ndarray
    y: np.ndarray
    theta: np.ndarray


def coefficients(family: str, k: int, level: float = 1.5) -> np.ndarray:
    slopes = np.resize([0.6, -0.6], k - 1) / np.sqrt(k)
    beta = [0.2, *3 * slopes] if family == "binomial" else [level, *slopes]
    return np.array([*beta, *DISPERSION.get(family, [])])


def responses(family: str, X: np.ndarray, theta: np.ndarray, seed: int) -> np.ndarray:
    """Draws from the model, with one in twenty grossly wrong."""
    rng = np.random.default_rng([seed, 1])
    y = dw.GLM(X, family).sample(theta, rng=rng)
    bad = rng.permutation(len(y))[: len(y) // 20]
    y[bad] = 1 - y[bad] if family == "binomial" else 10 * (abs(y[bad]) + 10)
    return y


def make(family: str, n: int, k: int, level: float = 1.5, seed: int = 0) -> Data:
    X = np.random.default_rng(seed).normal(size=(n, k))
    X[:, 0] = 1
    theta = coefficients(family, k, level)
    return Data(family, X, responses(family, X, theta, seed), theta)


def with_factor(n: int, levels: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Counts for "y ~ a + b + c + g", and the true coefficients."""
    rng = np.random.default_rng(0)
    X, group = rng.normal(size=(n, 3)), rng.integers(levels, size=n)
    slopes, effects = np.array([0.3, -0.3, 0.2]), rng.normal(1.5, 0.3, levels)
    y = responses("poisson", (X @ slopes + effects[group])[:, None], np.ones(1), 0)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(g=pd.Categorical(group), y=y)
    return frame, np.array([effects[0], *slopes, *(effects[1:] - effects[0])])


def check(fit: dw.Fit, y: np.ndarray, theta: np.ndarray) -> None:
    """The fit must be the minimum next to the truth, and must solve its equations."""
    nearest = fit.model.fit(y, fit.tau, start=theta)
    assert fit.converged and not fit.warnings, fit.warnings
    assert (abs(fit.params - nearest.params) < 1e-4 * fit.bse).all()
    # Flipped binary responses are not implausible, so they do shrink the estimate.
    if fit.model.family.name != "binomial":
        assert (abs(fit.params - theta[: len(fit.params)]) < 0.02 + 5 * fit.bse).all()
