"""Seeded regression problems for every family, shared by the tests."""

from functools import cache

import numpy as np
import sympy as sp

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


@cache
def density(family):
    """A built-in family written out in SymPy, with the same parameters and links."""
    y = sp.Symbol("y", real=True)
    n = sp.Symbol("n", integer=True, nonnegative=True)
    t, mu, phi, zero = sp.symbols("t mu dispersion zero", positive=True)
    mu = sp.Symbol("mu", real=True) if family == "gaussian" else mu
    k, p, q = 1 / phi, mu / phi, (1 - mu) / phi
    poisson = mu**n * sp.exp(-mu) / sp.factorial(n)
    odds = (k / (k + mu)) ** k * (mu / (k + mu)) ** n
    f, response = {
        "gaussian": (sp.exp(-((y - mu) ** 2) / 2 / phi) / sp.sqrt(2 * sp.pi * phi), y),
        "poisson": (poisson, n),
        "gamma": ((k * t / mu) ** k * sp.exp(-k * t / mu) / t / sp.gamma(k), t),
        "negative_binomial": (sp.binomial(n + k - 1, n) * odds, n),
        "zero_inflated_poisson": (
            sp.Piecewise((zero, sp.Eq(n, 0)), (0, True)) + (1 - zero) * poisson,
            n,
        ),
        "beta": (t ** (p - 1) * (1 - t) ** (q - 1) / sp.beta(p, q), t),
        "weibull": (k / t * (t / mu) ** k * sp.exp(-((t / mu) ** k)), t),
    }[family]
    twin = dw.GLM(np.ones(1), family).family
    further = {sp.Symbol(name, positive=True): s for name, s in twin.parameters.items()}
    support = (0, 1) if family == "beta" else None
    return dw.Density(sp.log(f), response, {mu: twin.links[0], **further}, support)
