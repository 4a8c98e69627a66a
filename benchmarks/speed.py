"""Time the default fit and its peers on the same data, in one run."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import statsmodels.api as sm
import sympy
from glum import GeneralizedLinearRegressor

import dpdwald as dw
from benchmarks.data import TAU, Data, check, make, with_factor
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
FACTORS = [(10**5, 200), (10**5, 1000), (10**6, 50)]  # rows and levels
GUARDED = [("gaussian", 10**5, ["lmrob"]), ("poisson", 10**5, []), ("poisson", 10**6, [])]
R_CALLS = {"glmrob": "glmrob(y ~ X - 1, family = poisson)", "lmrob": "lmrob(y ~ X - 1)"}
R_SCRIPT = """
suppressMessages(library(robustbase))
table <- matrix(readBin("{path}", "double", {n} * ({k} + 1)), {n}, byrow = TRUE)
y <- table[, 1]; X <- table[, -1]
once <- function() {{ t <- Sys.time(); {call}; as.numeric(Sys.time() - t, units = "secs") }}
cat(median(replicate({repeats} + 1, once())[-1]))
"""


def medians(jobs: dict[str, Job], budget: float = 5) -> dict[str, float]:
    """Median seconds of each job. They take turns, so that all meet the same load."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for turn in range(52):
        for name, job in jobs.items():
            if sum(times[name]) < budget and (turn < 6 or sum(times[name]) < 1):
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
    return {name: median(runs[1:] or runs) for name, runs in times.items()}


def robustbase_version() -> str | None:
    if not shutil.which("Rscript"):
        return None
    ask = ["Rscript", "-e", 'cat(format(packageVersion("robustbase")))']
    return subprocess.run(ask, capture_output=True, text=True).stdout or None


def in_r(peers: list[str], data: Data) -> dict[str, float]:
    wanted = [peer for peer in peers if peer in R_CALLS and robustbase_version()]
    return {peer: time_in_r(peer, data) for peer in wanted}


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
    times = medians({"dpdwald": ours(data), **jobs}) | in_r(peers, data)
    return row(f"{family}, {n:,} × {k}", times)


def large_counts() -> dict[str, Any]:
    data = make("poisson", 10**6, 10, level=20)
    return row("poisson, 1,000,000 × 10, counts near 5e8", medians({"dpdwald": ours(data)}))


def large_factor(n: int, levels: int) -> dict[str, Any]:
    (frame, theta), formula = with_factor(n, levels), "y ~ a + b + c + g"
    check(dw.glm(formula, frame, "poisson", TAU), frame["y"].to_numpy(), theta)
    glum = {"family": "poisson", "alpha": 0, "formula": formula, "drop_first": True}
    jobs: dict[str, Job] = {
        "dpdwald": lambda: dw.glm(formula, frame, "poisson", TAU).bse,
        "glum": lambda: GeneralizedLinearRegressor(**glum).fit(frame),
    }
    return row(f"poisson formula, {n:,} rows, {levels:,} levels", medians(jobs))


def with_option(family: str, n: int, peers: list[str], **option: Any) -> dict[str, Any]:
    data, ((name, value),) = make(family, n, 10), option.items()
    settings: dict[str, Any] = {"tau": TAU} | option
    jobs: dict[str, Job] = {
        "dpdwald": lambda: dw.GLM(data.X, family).fit(data.y, **settings).bse,
        "the default fit": ours(data),
    }
    times = medians(jobs) | in_r(peers, data)
    return row(f"{name}={value!r}, {family}, {n:,} × 10", times)


def symbolic_weibull(n: int = 10**5) -> list[dict[str, Any]]:
    y, scale, shape = sympy.symbols("y scale shape", positive=True)
    a, b, x = sympy.symbols("a b x", real=True)
    ratio = (y / scale) ** shape
    logpdf = sympy.log(shape) - sympy.log(y) + shape * sympy.log(y / scale) - ratio
    data, gamma = make("weibull", n, 2), ours(make("gamma", n, 2))

    def as_model() -> dw.Fit:
        written = logpdf.subs(scale, sympy.exp(a + b * x))
        model = dw.SymbolicModel(written, y, [a, b, shape], {x: data.X[:, 1]})
        return model.fit(data.y, TAU)

    def as_family() -> dw.Fit:
        family = dw.Density(logpdf, y, {scale: "log", shape: "log"})
        return dw.GLM(data.X, family).fit(data.y, TAU)

    expected, rows = dw.GLM(data.X, "weibull").fit(data.y, TAU).params, []
    for name, job in {"SymbolicModel": as_model, "Density": as_family}.items():
        assert np.allclose(job().theta[:2], expected, atol=1e-5)
        times = medians({"dpdwald": job, "the built-in gamma": gamma})
        rows.append(row(f"Weibull as a {name}, {n:,} rows", times))
    return rows


def bootstrap_at_the_limit() -> dict[str, Any]:
    data = make("poisson", 80, 3)
    y = dw.GLM(data.X, "poisson").sample(data.theta, rng=1)
    with warnings.catch_warnings():  # that the Poisson family would suffice
        warnings.simplefilter("ignore", dw.DPDWarning)
        fit, plain = (dw.GLM(data.X, f).fit(y) for f in ("negative_binomial", "poisson"))
    null = f"x1 = {data.theta[1]}"
    jobs: dict[str, Job] = {
        "dpdwald": lambda: fit.wald_test(null, "bootstrap", draws=999),
        "the Poisson family": lambda: plain.wald_test(null, "bootstrap", draws=999),
    }
    return row("999 bootstrap draws, negative_binomial, 80 × 3", medians(jobs))


def importing() -> dict[str, Any]:
    def job(modules: str) -> Job:
        return lambda: subprocess.check_call([sys.executable, "-c", f"import {modules}"])

    jobs = {
        "dpdwald": job("dpdwald"),
        "pandas and scipy.special": job("pandas, scipy.special"),
    }
    return row("import, in a new process", medians(jobs))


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
    times = medians({"small": ours(small), "large": job}, budget=10)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / large.X.nbytes
    tracemalloc.stop()
    print(family, times, f"peak memory {peak:.2f} of X", flush=True)
    return {"family": family, **times, "memory": peak}


def main() -> None:
    warnings.filterwarnings("ignore", module="statsmodels|glum")
    fits = [against_peers(*problem) for problem in PROBLEMS]
    fits += [large_counts(), *(large_factor(*size) for size in FACTORS)]
    fits += [with_option(*problem, guard=True) for problem in GUARDED]
    fits += [with_option("poisson", 10**5, [], tau="auto"), *symbolic_weibull()]
    fits += [bootstrap(), bootstrap_at_the_limit(), importing()]
    growth = [scaling(family) for family in ("poisson", "gaussian")]
    peers = ("glum", "statsmodels")
    record("speed", peers, robustbase=robustbase_version(), fits=fits, scaling=growth)
