"""Random problems: does the default fit crash, stop short in silence, or miss a minimum?"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from joblib import Parallel, delayed

import dpdwald as dw
from benchmarks.record import record
from dpdwald.core.objective import Objective
from dpdwald.families.links import LINKS
from dpdwald.families.registry import find_family
from dpdwald.solver.multistart import Search
from dpdwald.solver.search import find_minima

ZIP, ZINB = "zero_inflated_poisson", "zero_inflated_negative_binomial"
t, scale, shape = sp.symbols("t scale shape", positive=True)
LOG_LOGISTIC = dw.Density(
    sp.log(shape / t * (t / scale) ** shape / (1 + (t / scale) ** shape) ** 2),
    response=t,
    params={scale: "log", shape: "log"},
)

# Family, links, trials, range of the intercept, size of the slopes, range of phi.
KINDS: dict[str, tuple[Any, ...]] = {
    "gaussian": ("gaussian", ["identity"], None, (-5, 5), 2.0, (0.1, 4)),
    "poisson": ("poisson", ["log"], None, (0, 5), 0.5, None),
    "bernoulli": ("binomial", ["logit", "probit", "cloglog"], None, (-1, 1), 1.0, None),
    "binomial": ("binomial", ["logit", "probit", "cloglog"], 40, (-1, 1), 0.7, None),
    "gamma": ("gamma", ["log"], None, (-2, 5), 0.5, (0.02, 0.8)),
    "inverse_gaussian": ("inverse_gaussian", ["log"], None, (-1, 1), 0.4, (0.02, 0.5)),
    "negative_binomial": ("negative_binomial", ["log"], None, (1, 4), 0.5, (0.05, 1)),
    "beta": ("beta", ["logit", "probit"], None, (-0.7, 0.7), 0.3, (0.005, 0.08)),
    "lognormal": ("lognormal", ["log"], None, (-2, 5), 0.5, (0.02, 0.8)),
    "weibull": ("weibull", ["log"], None, (-2, 5), 0.5, (0.1, 0.9)),
    ZIP: (ZIP, ["log"], None, (0.5, 4), 0.5, None),
    ZINB: (ZINB, ["log"], None, (1, 4), 0.5, (0.05, 1)),
    "density": (LOG_LOGISTIC, ["log"], None, (-2, 5), 0.5, (2.5, 15)),
}
ZERO_SHARES = 0.02, 0.5
MODELLED = 0.3  # the share of problems in which the further parameters have a covariate
EFFORT = 20


@dataclass
class Problem:
    kind: str
    model: dw.GLM
    theta: np.ndarray
    clean: np.ndarray
    y: np.ndarray
    tau: float


def covariates(rng: np.random.Generator, n: int, k: int) -> np.ndarray:
    """Normal or skewed columns, with a factor in a third of the designs."""
    X = rng.normal(size=(n, k)) if rng.random() < 0.7 else rng.exponential(size=(n, k)) - 1
    if k > 1 and rng.random() < 1 / 3:
        levels = rng.integers(2, k + 1)
        group = rng.choice(levels, n, p=rng.dirichlet(np.full(levels, 3)))
        group[: 2 * levels] = np.arange(2 * levels) % levels
        X[:, :levels] = np.eye(levels)[group]
    X[:, 0] = 1
    return X


def spoil(rng: np.random.Generator, model: dw.GLM, y: np.ndarray) -> np.ndarray:
    """Wrong responses for every row: one tight cluster, or scattered."""
    if model.trials is not None:
        return np.where(y < model.trials / 2, model.trials, 0)
    if model.family.name == "binomial":
        return 1 - y
    size = rng.uniform(3, 10, size=None if rng.random() < 0.5 else len(y))
    if model.family.name == "gaussian":
        return y + size * y.std() * rng.choice([-1, 1])
    if model.family.name == "beta":
        odds = y / (1 - y) * size ** rng.choice([-2, 2])
        return odds / (1 + odds)
    return np.round((y + 2) * size) if model.discrete else y * size ** rng.choice([-1, 1])


def problem(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    family, links, most, level, slope, dispersion = KINDS[kind]
    k = rng.integers(1, 9)
    n = (
        6000
        if rng.random() < 0.02
        else int(np.geomspace(max(20, 6 * k), 400)[rng.integers(50)])
    )
    X = covariates(rng, n, k)
    beta = np.append(rng.uniform(*level), rng.normal(size=k - 1) * slope / np.sqrt(k))
    phi = [np.exp(rng.uniform(*np.log(dispersion)))] if dispersion else []
    settings = {"link": str(rng.choice(links)), "trials": most and rng.integers(5, most, n)}
    further = find_family(family).parameters
    phi += [rng.uniform(*ZERO_SHARES)] if "zero" in further else []
    if further and k > 1 and n >= 100 and rng.random() < MODELLED:
        settings["predictors"] = dict.fromkeys(further, X[:, :2].copy())
        levels = (LINKS[s].predictor(v) for s, v in zip(further.values(), phi, strict=True))
        phi = [entry for level in levels for entry in (level, rng.uniform(-0.2, 0.2))]
    model = dw.GLM(X, family, **settings)
    clean = model.sample([*beta, *phi], rng=rng)

    bad = rng.permutation(n) < rng.uniform(0, 0.3) * n
    y = np.where(bad, spoil(rng, model, clean), clean)
    if rng.random() < 0.3 and len(np.unique(X[:, -1])) > 2:
        X[bad, -1] += rng.uniform(3, 8)  # bad leverage
    units = 10.0 ** rng.integers(-4, 5, k)
    model, theta = dw.GLM(X * units, family, **settings), np.append(beta / units, phi)
    return Problem(kind, model, theta, clean, y, rng.choice([0.1, 0.25, 0.3, 0.5, 0.75, 1]))


def is_minimum(fit: dw.Fit, objective: Objective) -> bool:
    """Whether H is higher a hundredth of a standard error away, in every direction."""
    chart = fit.model.chart
    sigma = fit.model.asymptotics(fit.theta, fit.tau)._root / np.sqrt(fit.nobs)
    steps = 0.01 * (chart.inverse_jacobian(fit.theta) @ sigma).T
    z = chart.z(fit.theta) + np.vstack([0 * steps[:1], steps, -steps])
    values = objective.value(z, np.zeros(len(z), int))
    return bool(values[1:].min() >= values[0] - 1e-13 * abs(values[0]))


def lowest_known(case: Problem, objective: Objective) -> float:
    """The best admissible H from a far larger search, and starts that know the truth."""
    model, search = case.model, Search(case.tau, max_iter=500)
    runs = [find_minima(Search(case.tau, 500, EFFORT), model, objective.y)]
    oracle = find_minima(search, model, case.clean[None]).z[0, 0]
    for start in (model.chart.z(case.theta), oracle):
        runs.append(find_minima(search, model, objective.y, start))
    values = np.concatenate([run.value[run.admissible] for run in runs])
    return float(objective.unshifted(values).min(initial=np.inf))


def examine(seed: int) -> dict[str, Any]:
    case = problem(seed)
    row = {"seed": seed, "kind": case.kind, "crashed": False, "warned": False}
    row |= {"silently unconverged": False, "beaten": False}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dw.DPDWarning)
        try:
            fit = case.model.fit(case.y, case.tau)
            if "nan" in str(fit.summary()).split():
                raise ArithmeticError("NaN in the summary")
        except Exception as error:
            print(f"seed {seed}: {error!r}")
            return row | {"crashed": True}
    objective = Objective(case.model, case.y[None], case.tau)
    ours = fit.objective if fit.minima["admissible"].iloc[0] else np.inf
    best = lowest_known(case, objective)
    return row | {
        "warned": bool(fit.warnings),
        "silently unconverged": not fit.warnings and not is_minimum(fit, objective),
        "beaten": best + 1e-7 * abs(best) < ours,
    }


def study(seeds: range) -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(examine)(seed) for seed in seeds))


def main() -> None:
    rows = study(range(200_000, 202_000)).drop(columns="seed").assign(problems=1)
    table = rows.groupby("kind").sum().astype(int)
    print(table, table.sum(), sep="\n")
    record("reliability", effort=EFFORT, counts=table.to_dict("index"))
