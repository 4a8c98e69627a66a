"""Time the default fit and its peers on the same data, in one run."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor

import dpdwald as dw
from benchmarks.data import TAU, Data, check, coefficients, make, responses
from benchmarks.record import record

Job = Callable[[], Any]

# Family, rows, columns, and the peers.
PROBLEMS = [
    ("poisson", 100, 4, ["glmrob"]),
    ("gaussian", 100, 4, ["lmrob", "statsmodels RLM"]),
    ("poisson", 10**5, 10, ["glmrob"]),
    ("gaussian", 10**5, 10, ["lmrob"]),
    ("negative_binomial", 10**5, 10, ["statsmodels NegativeBinomial"]),
    ("poisson", 10**6, 10, ["glum", "statsmodels GLM"]),
    ("gaussian", 10**6, 10, ["statsmodels RLM"]),
    ("binomial", 10**6, 10, ["glum"]),
    ("gamma", 10**6, 10, ["glum"]),
    ("poisson", 10**5, 100, ["glum"]),
    ("gaussian", 10**5, 100, ["statsmodels RLM"]),
]
R_CALLS = {"glmrob": "glmrob(y ~ X - 1, family = poisson)", "lmrob": "lmrob(y ~ X - 1)"}
R_SCRIPT = """
suppressMessages(library(robustbase))
table <- matrix(readBin("{path}", "double", {n} * ({k} + 1)), {n}, byrow = TRUE)
y <- table[, 1]; X <- table[, -1]
once <- function() {{ t <- Sys.time(); {call}; as.numeric(Sys.time() - t, units = "secs") }}
cat(median(replicate({repeats} + 1, once())[-1]))
"""


def medians(jobs: dict[str, Job], budget: float = 12) -> dict[str, float]:
    """Median seconds of each job. They take turns, so that all meet the same load."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for turn in range(52):
        for name, job in jobs.items():
            if sum(times[name]) < budget and (turn < 8 or sum(times[name]) < 2):
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
    return {name: median(runs[1:] or runs) for name, runs in times.items()}


def robustbase_version() -> str | None:
    if not shutil.which("Rscript"):
        return None
    ask = ["Rscript", "-e", 'cat(format(packageVersion("robustbase")))']
    return subprocess.run(ask, capture_output=True, text=True).stdout or None


def time_in_r(peer: str, data: Data) -> float:
    n, k = data.X.shape
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data", Path(folder) / "fit.R"
        np.column_stack([data.y, data.X]).tofile(path)
        settings = {"call": R_CALLS[peer], "repeats": 51 if n < 1000 else 3}
        script.write_text(R_SCRIPT.format(path=path, n=n, k=k, **settings))
        return float(subprocess.check_output(["Rscript", script], text=True))


def python_peer(peer: str, data: Data) -> Job:
    X, y = data.X, data.y
    if peer == "glum":
        slopes = np.ascontiguousarray(X[:, 1:])
        return lambda: GeneralizedLinearRegressor(family=data.family, alpha=0).fit(
            slopes, y
        )
    return {
        "statsmodels RLM": lambda: sm.RLM(y, X).fit().bse,
        "statsmodels GLM": lambda: sm.GLM(y, X, sm.families.Poisson()).fit().bse,
        "statsmodels NegativeBinomial": lambda: sm.NegativeBinomial(y, X).fit(disp=0).bse,
    }[peer]


def ours(data: Data) -> Job:
    check(dw.GLM(data.X, data.family).fit(data.y, TAU), data.y, data.theta)
    return lambda: dw.GLM(data.X, data.family).fit(data.y, TAU).bse


def row(problem: str, times: dict[str, float]) -> dict[str, Any]:
    print(problem, {name: float(f"{t:.3g}") for name, t in times.items()}, flush=True)
    return {"problem": problem, "seconds": times.pop("dpdwald"), "peers": times}


def against_peers(family: str, n: int, k: int, peers: list[str]) -> dict[str, Any]:
    data = make(family, n, k)
    jobs = {peer: python_peer(peer, data) for peer in peers if peer not in R_CALLS}
    times = medians({"dpdwald": ours(data), **jobs})
    if robustbase_version():
        times |= {peer: time_in_r(peer, data) for peer in peers if peer in R_CALLS}
    return row(f"{family}, {n:,} × {k}", times)


def large_counts() -> dict[str, Any]:
    data = make("poisson", 10**6, 10, level=20)
    return row("poisson, 1,000,000 × 10, counts near 5e8", medians({"dpdwald": ours(data)}))


def large_factor(n: int = 10**5, levels: int = 200) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    group, x = rng.integers(levels, size=n), rng.normal(size=n)
    X = np.column_stack([np.ones(n), x, np.eye(levels)[group, 1:]])
    theta = np.append([1.5, 0.3], 5 * coefficients("poisson", levels)[1:])
    y = responses("poisson", X, theta, 0)
    frame = pd.DataFrame({"y": y, "x": x, "g": pd.Categorical(group)})
    check(dw.glm("y ~ x + g", frame, "poisson", TAU), y, theta)
    glum = {"family": "poisson", "alpha": 0, "formula": "y ~ x + g", "drop_first": True}
    jobs: dict[str, Job] = {
        "dpdwald": lambda: dw.glm("y ~ x + g", frame, "poisson", TAU).bse,
        "glum": lambda: GeneralizedLinearRegressor(**glum).fit(frame),
    }
    return row(f"poisson formula, {n:,} rows, {levels} levels", medians(jobs))


def bootstrap() -> dict[str, Any]:
    data = make("gaussian", 50, 3)
    fit = dw.GLM(data.X).fit(data.y, TAU)
    draws = fit.model.sample(fit.theta, 999, rng=0)
    jobs: dict[str, Job] = {
        "dpdwald": lambda: fit.wald_test("x1 = x2 = 0", "bootstrap", draws=999),
        "statsmodels RLM": lambda: [sm.RLM(y, data.X).fit() for y in draws],
    }
    return row("999 bootstrap draws, gaussian, 50 × 3", medians(jobs))


def scaling(family: str) -> dict[str, Any]:
    small, large = make(family, 10**6, 10), make(family, 10**7, 10)
    job = ours(large)
    times = medians({"small": ours(small), "large": job}, budget=25)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / large.X.nbytes
    tracemalloc.stop()
    print(family, times, f"peak memory {peak:.2f} of X", flush=True)
    return {"family": family, **times, "memory": peak}


def main() -> None:
    warnings.filterwarnings("ignore", module="statsmodels|glum")
    fits = [against_peers(*problem) for problem in PROBLEMS]
    fits += [large_counts(), large_factor(), bootstrap()]
    growth = [scaling(family) for family in ("poisson", "gaussian")]
    peers = ("glum", "statsmodels")
    record("speed", peers, robustbase=robustbase_version(), fits=fits, scaling=growth)
