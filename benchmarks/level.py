"""The level and power of the three reference distributions, by simulation."""

import zlib
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import dpdwald as dw
from benchmarks.record import record
from dpdwald.inference.bootstrap import Rule
from dpdwald.inference.calibration import f_reference
from dpdwald.inference.local_view import LocalView
from dpdwald.inference.statistic import Reference

ALPHA, TRIALS = 0.05, 10
# The intercept, the dispersion, and the slope of the alternative at 50 rows.
FAMILIES: dict[str, tuple[float, list[float], float]] = {
    "gaussian": (1.0, [1.0], 0.4),
    "poisson": (1.5, [], 0.18),
    "gamma": (1.0, [0.25], 0.2),
    "binomial": (-0.8, [], 0.28),
}


class Cell(NamedTuple):
    family: str
    n: int
    tau: float | str
    dirty: bool = False
    effect: bool = False
    draws: int = 6000
    k: int = 3
    kept: int = 2  # the null says that the coefficients after these are 0

    def model(self, columns: int) -> dw.GLM:
        X = np.random.default_rng(self.n).normal(size=(self.n, self.k))
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        X[:, 0] = 1
        trials = TRIALS if self.family == "binomial" else None
        return dw.GLM(X[:, :columns], self.family, trials=trials)

    def theta(self) -> np.ndarray:
        level, phi, effect = FAMILIES[self.family]
        tested = [effect * self.effect] * (self.k - self.kept)
        return np.array([level, *[0.3] * (self.kept - 1), *tested, *phi])

    def test(self) -> dw.WaldTest:
        tau = 0.5 if isinstance(self.tau, str) else self.tau
        return dw.WaldTest(self.model(self.k), np.eye(self.k)[self.kept :], tau)


def spoil(cell: Cell, y: np.ndarray) -> np.ndarray:
    """Make a tenth of the responses grossly wrong, all where the tested column is high."""
    rows = np.argsort(cell.model(cell.k).X[:, -1])[-cell.n // 2 :: 5]
    y[:, rows] = TRIALS if cell.family == "binomial" else 10 * abs(y[:, rows]) + 30
    return y


def measure(cell: Cell) -> dict[str, Any]:
    """One bootstrap draw for each sample; together they give the critical value."""
    rng, rule = np.random.default_rng(zlib.crc32(repr(cell).encode())), Rule(cell.tau)
    test, small = cell.test(), cell.model(cell.kept)
    model, view = test.model, LocalView(test.model, test.hypothesis, cell.theta(), test.tau)
    y = model.sample(cell.theta(), cell.draws, rng)
    y = spoil(cell, y) if cell.dirty else y
    with np.errstate(all="ignore"):
        departure = rule.departures(model, y, view.z, view.null)
        # Under this null the restricted fit is the fit of the smaller model.
        theta, root, *_ = rule.refit(small, y, view.z)
        theta = theta[np.isfinite(root).all(axis=(1, 2))]
        again = small.at(small.chart.z(theta)).sample(rng)
        star = np.square(rule.departures(model, again, view.z, view.null)).sum(axis=1)
    departure = departure[~np.isnan(departure).any(axis=1)]
    W = np.square(departure).sum(axis=1)
    result = cell._asdict() | {
        "no test": cell.draws - len(W),
        "chi2": np.mean(Reference().pvalue(departure) <= ALPHA),
        "f": np.mean(f_reference(model, view.z).pvalue(departure) <= ALPHA),
        "bootstrap": np.mean(np.nanquantile(star, 1 - ALPHA) < W),
    }
    print(
        *(round(v, 3) if isinstance(v, float) else v for v in result.values()), flush=True
    )
    return result


def nested(cell: Cell) -> dict[str, Any]:
    """The procedure as a user runs it, with 19 bootstrap draws for each sample."""
    settings = {"method": "bootstrap", "bootstrap_draws": 19, "progress": False}
    run = dw.simulate(cell.test(), cell.theta(), draws=cell.draws, **settings)
    print(cell, run, flush=True)
    return cell._asdict() | {"bootstrap": run.rate, "error": run.error}


def cells() -> list[Cell]:
    sizes, taus, middle, both = (
        (20, 50, 200),
        (0, 0.25, 0.5, 1),
        (0, 0.3, 0.5),
        (False, True),
    )
    return [
        *(Cell(*c) for c in product(FAMILIES, sizes, taus)),
        *(Cell("gaussian", 50, tau, k=6, kept=1) for tau in taus),
        *(Cell(*c, True, draws=4000) for c in product(FAMILIES, sizes, middle)),
        *(Cell(*c, True, draws=2000) for c in product(FAMILIES, [50], middle, both)),
        *(Cell("gaussian", 50, "auto", dirty, draws=3000) for dirty in both),
    ]


def main() -> None:
    checks = [Cell(family, 20, 0.5, draws=2000) for family in FAMILIES]
    pooled = Parallel(-1)(map(delayed(measure), cells()))
    record("level", pooled=pooled, nested=Parallel(-1)(map(delayed(nested), checks)))
