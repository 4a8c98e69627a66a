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
