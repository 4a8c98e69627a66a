"""The coverage and error of the guard, beside the default, likelihood and robustbase."""

import subprocess
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import dpdwald as dw
from benchmarks.record import record
from benchmarks.speed import robustbase_version

DRAWS, SIZES = 400, (40, 200, 1000)
SHIFT = 6  # a wrong covariate is this many standard deviations too large
SHAPE = 4  # of the gamma responses, and of the gamma mixture that overdisperses counts
TRUTH = {
    "gaussian": (1.0, 1.0, -0.5, 0.5),
    "poisson": (1.5, 0.4, -0.3, 0.2),
    "gamma": (1.0, 0.5, -0.3, 0.2),
    "binomial": (0.0, 1.0, -0.5, 0.5),
}
LEVERAGE = ("leverage 5", "leverage 10", "leverage 20")
RESPONSES = ("responses 10", "responses 30")
CASES = {
    "gaussian": ("clean", "skewed", "t3", "unequal", *RESPONSES, *LEVERAGE, "mild 10"),
    "poisson": ("clean", "skewed", "overdispersed", *RESPONSES, *LEVERAGE, "mild 10"),
    "gamma": ("clean", "skewed", *RESPONSES, *LEVERAGE),
    "binomial": ("clean", "skewed", *LEVERAGE),
}
OURS = {"guard": {"guard": True}, "default": {}, "likelihood": {"tau": 0}}
LMROB = {"lmrob": "lmrob(y ~ X)", "lmrob KS2014": 'lmrob(y ~ X, setting = "KS2014")'}
GLMROB = {
    "glmrob": "glmrob(y ~ X, family)",
    "glmrob weights.on.x": 'glmrob(y ~ X, family, weights.on.x = "covMcd")',
}
R_FAMILIES = {"gamma": 'Gamma("log")'}
R_SCRIPT = """
suppressMessages(library(robustbase)); set.seed(1); family <- {family}
data <- array(readBin("{path}", "double", {n} * 4 * {draws}), c(4, {n}, {draws}))
for (d in 1:{draws}) {{
  y <- data[1, , d]; X <- t(data[2:4, , d])
  cat(tryCatch(suppressWarnings({{
    fit <- {call}
    q <- if (inherits(fit, "lmrob")) qt(0.975, fit$df.residual) else qnorm(0.975)
    c(coef(fit)[-1], q * sqrt(diag(vcov(fit))[2]))
  }}), error = function(e) rep(NA, 4)), "\\n")
}}
"""


class Cell(NamedTuple):
    family: str
    case: str
    n: int

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The response, and then three covariates."""
        n, (kind, _, percent) = self.n, self.case.partition(" ")
        X, bad = rng.normal(size=(n, 3)), slice(n * int(percent or 0) // 100)
        if kind == "skewed":  # log-normal, with mean 0 and variance 1
            X = (np.exp(0.75 * X) - 1.325) / 1.151
        eta = TRUTH[self.family][0] + X @ TRUTH[self.family][1:]
        mean = np.exp(eta)
        if self.family == "gaussian":
            noise = rng.standard_t(3, n) if kind == "t3" else rng.normal(size=n)
            y = eta + noise * (np.exp(X[:, 0] / 2) if kind == "unequal" else 1)
        elif self.family == "poisson":
            mixing = rng.gamma(SHAPE, 1 / SHAPE, n) if kind == "overdispersed" else 1
            y = rng.poisson(mean * mixing) * 1.0
        elif self.family == "gamma":
            y = rng.gamma(SHAPE, mean / SHAPE)
        else:
            y = rng.binomial(1, special.expit(eta)) * 1.0
        if kind == "responses":
            wrong = {"gaussian": y + 10, "poisson": 5 * y + 30, "gamma": 30 * y}
            y[bad] = wrong[self.family][bad]
        elif kind == "mild":
            size = rng.uniform(3, 4, n)
            counts = self.family == "poisson"
            y[bad] = (np.round(mean + size * mean**0.5) if counts else eta + size)[bad]
        elif kind == "leverage":
            X[bad, 0] += SHIFT
        return np.column_stack([y, X])


def ours(family: str, data: np.ndarray, options: dict[str, Any]) -> list[float]:
    """The three slopes, and half the width of the first one's interval."""
    X = np.column_stack([np.ones(len(data)), data[:, 1:]])
    with warnings.catch_warnings(), suppress(dw.UndefinedError):
        warnings.simplefilter("ignore", dw.DPDWarning)
        fit = dw.GLM(X, family).fit(data[:, 0], **options)
        method = "f" if options.get("tau") == 0 and family == "gaussian" else None
        lower, upper = fit.conf_int(method=method).iloc[1]
        return [*fit.params.iloc[1:], (upper - lower) / 2]
    return [np.nan] * 4


def in_r(cell: Cell, samples: np.ndarray, call: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data", Path(folder) / "fit.R"
        samples.tofile(path)
        family = R_FAMILIES.get(cell.family, f"{cell.family}()")
        settings = {"n": cell.n, "draws": len(samples), "family": family, "call": call}
        script.write_text(R_SCRIPT.format(path=path, **settings))
        lines = subprocess.check_output(["Rscript", script], text=True).splitlines()
    return np.genfromtxt(lines[-len(samples) :])


def score(cell: Cell, results: np.ndarray) -> dict[str, float]:
    """Among the fits that gave an interval. The errors are of all three slopes."""
    errors = results[:, :3] - TRUTH[cell.family][1:]
    given = np.isfinite(results).all(axis=1)
    if not given.any():
        return {"no interval": len(results)}
    distance = np.linalg.norm(errors[given], axis=1)
    return {
        "coverage": round(np.mean(abs(errors[given, 0]) <= results[given, 3]), 4),
        "median error": float(f"{np.median(distance):.4g}"),
        "mean square": float(f"{np.mean(distance**2):.4g}"),
        "no interval": int((~given).sum()),
    }


def seeded(*key: Any) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def measure(cell: Cell) -> list[dict[str, Any]]:
    rng = seeded(*cell)
    samples = np.array([cell.draw(rng) for _ in range(DRAWS)])
    results = {
        name: np.array([ours(cell.family, data, options) for data in samples])
        for name, options in OURS.items()
    }
    if robustbase_version():
        peers = LMROB if cell.family == "gaussian" else GLMROB
        results |= {name: in_r(cell, samples, call) for name, call in peers.items()}
    rows = [cell._asdict() | {"method": m} | score(cell, r) for m, r in results.items()]
    print(*cell, {row["method"]: row.get("coverage") for row in rows}, flush=True)
    return rows


def joint_problem(design: str, family: str, rng: Any) -> tuple[str, pd.DataFrame, dict]:
    """Clean data in which no covariate has any effect."""
    if design == "24-row factorial, k = 9":
        plots = np.array([[0, 1, 1], [1, 1, 0], [0, 0, 0], [1, 0, 1]])
        data = pd.DataFrame(np.vstack([plots, 1 - plots] * 3), columns=[*"NPK"])
        data["block"], formula = np.arange(24) // 4, "y ~ C(block) + N + P + K"
    else:
        n, k = (50, 5) if design == "n = 50, k = 6" else (120, 3)
        data = pd.DataFrame(rng.normal(size=(n, k))).add_prefix("x")
        formula = "y ~ " + " + ".join(data)
    eta, options = np.ones(len(data)), {}
    if design == "12 clusters of 10":  # a covariate and an error shared within each
        options["clusters"] = codes = np.arange(120) // 10
        data["x0"], eta = rng.normal(size=12)[codes], eta + rng.normal(0, 0.4, 12)[codes]
    data["y"] = {
        "gaussian": eta + rng.normal(size=len(data)),
        "poisson": rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(SHAPE, np.exp(eta) / SHAPE),
    }[family]
    return formula, data, options


def joint_level(design: str, family: str) -> dict[str, Any]:
    """How often a 5% test of all the slopes rejects."""
    rng, pvalues = seeded(design, family), {"guard": [], "default": []}
    for _ in range(5 * DRAWS // 2):
        formula, data, options = joint_problem(design, family, rng)
        for name, found in pvalues.items():
            with warnings.catch_warnings(), suppress(dw.UndefinedError):
                warnings.simplefilter("ignore", dw.DPDWarning)
                fit = dw.glm(formula, data, family, **OURS[name], **options)
                found.append(fit.wald_test(np.eye(len(fit.params))[1:]).pvalue)
    levels = {name: round(np.mean(np.less(p, 0.05)), 4) for name, p in pvalues.items()}
    print(design, family, levels, flush=True)
    return {"design": design, "family": family, "draws": len(pvalues["guard"]), **levels}


def main() -> None:
    cells = [Cell(f, case, n) for f in CASES for case in CASES[f] for n in SIZES]
    designs = ["n = 50, k = 6", "24-row factorial, k = 9", "12 clusters of 10"]
    tests = [(d, family) for d in designs for family in ("gaussian", "poisson", "gamma")]
    rows = Parallel(-1)(map(delayed(measure), cells))
    record(
        "coverage",
        robustbase=robustbase_version(),
        draws=DRAWS,
        cells=[row for cell in rows for row in cell],
        joint=Parallel(-1)(delayed(joint_level)(*test) for test in tests),
    )
