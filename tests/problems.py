"""Seeded regression problems for every family, shared by the tests."""

import numpy as np

import dpdwald as dw

DISPERSION = {
    "gaussian": [0.5],
    "poisson": [],
    "binomial": [],
    "gamma": [0.1],
    "inverse_gaussian": [0.02],
    "negative_binomial": [0.2],
}
FAMILIES = list(DISPERSION)
CONTINUOUS = ["gaussian", "gamma", "inverse_gaussian"]


def design(n, k=3, seed=0):
    X = np.random.default_rng([seed, 1]).normal(size=(n, k))
    X[:, 0] = 1
    return X


def model_of(family, X, **options):
    return dw.GLM(X, family, trials=25 if family == "binomial" else None, **options)


def truth(family):
    return np.array([-1 if family == "binomial" else 2, 0.4, -0.3, *DISPERSION[family]])


def problem(family, n=80, outliers=0.1, seed=0):
    """X and y from `truth`, with the first rows of y grossly wrong."""
    X = design(n, seed=seed)
    y = model_of(family, X).sample(truth(family), rng=seed)
    bad = slice(int(outliers * n))
    y[bad] = 25 if family == "binomial" else 10 * abs(y[bad]) + 150
    return X, y


# Every parameter with a design: the main intercept, then the further coefficients.
MODELLED = {
    "gaussian": (2, [-1, 0.8]),
    "gamma": (2, [-2.5, 0.4]),
    "inverse_gaussian": (2, [-4, 0.4]),
    "negative_binomial": (2.5, [-1.5, 0.4]),
    "zero_inflated_poisson": (1.5, [-0.7, 0.6]),
    "zero_inflated_negative_binomial": (2.5, [-1.5, 0.3, -0.7, 0.6]),
    "beta": (-0.5, [-3.5, 0.4]),
    "lognormal": (1, [-2, 0.5]),
    "weibull": (1, [-1.2, 0.2]),
}


def modelled(family, n, seed=0):
    """A model whose further parameters follow its first two columns, and its theta."""
    X, (level, further) = design(n, seed=seed), MODELLED[family]
    names = dw.GLM(X, family).family.parameters
    model = dw.GLM(X, family, predictors=dict.fromkeys(names, X[:, :2]))
    return model, np.array([level, 0.4, -0.3, *further])
