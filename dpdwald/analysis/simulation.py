# Generated from nbs/internals/analysis/simulation.ipynb. Edit the notebook.
"""The level and power of a test in a finite sample, with or without outliers."""

__all__ = ["Simulation", "simulate"]

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from dpdwald.base.checks import (
    Array,
    as_column,
    as_floats,
    as_number,
    check_count,
)
from dpdwald.inference.bootstrap import (
    Rule,
    monte_carlo_pvalue,
    null_departures,
    one_row_each,
    restricted_estimate,
)

from ..base.blocks import MOST_DRAWS, distribute, seeded_chunks
from ..base.errors import DPDWarning, UndefinedError, warn
from ..core.protocol import BaseModel
from ..inference.calibration import f_reference
from ..inference.guard import check_switch, guarded_estimate
from ..inference.hypotheses import Null
from ..inference.local_view import LocalView
from ..inference.screening import locate_rows
from ..inference.statistic import Reference
from ..inference.wald import WaldTest, warn_of_clusters
from ..results.testing import choose_method


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The outcome of `simulate`.

    Attributes
    ----------
    rate, error : float
        The share of rejections among the draws that gave a test, and its standard error.
    draws, failed : int
        The number of draws, and of those that gave no test (by separation, say).
    statistics, pvalues : ndarray
        W and its p-value for each draw that gave a test.

    Examples
    --------
    >>> test = dw.WaldTest(dw.GLM(np.ones((30, 1))), "x0 = 0")
    >>> dw.simulate(test, [2, 1], draws=50, progress=False)
    Rejected 100.0% (standard error 0.0%) of 50 draws; 0 gave no test
    """

    rate: float
    error: float
    draws: int
    failed: int
    statistics: Array
    pvalues: Array

    def __repr__(self) -> str:
        return (
            f"Rejected {self.rate:.1%} (standard error {self.error:.1%}) of "
            f"{self.draws - self.failed} draws; {self.failed} gave no test"
        )


@dataclass(frozen=True)
class _Experiment:
    model: BaseModel
    z: Array
    null: Null
    rule: Rule
    method: str
    bootstrap_draws: int
    share: float
    outliers: Any

    def spoil(self, y: Array, rng: np.random.Generator) -> Array:
        n = len(y)
        # Rounding at random keeps the mean share right when n times it is not whole.
        rows = rng.permutation(n)[: int(self.share * n + 1e-9 + rng.random() * (1 - 2e-9))]
        values = self.outliers(y.copy(), rng) if callable(self.outliers) else self.outliers
        y[rows] = as_column(values, "outliers", n)[rows]
        self.model.check_support(y, "outliers")
        return y

    def calibrate(self, y: Array, statistic: float, rng: np.random.Generator) -> float:
        model, data, tau, start = self.model, y[None], float(self.rule.tau), None
        if model.guarded:
            fit = guarded_estimate(model, data, locate_rows(model), tau, self.rule.max_iter)
            model, data, tau, start = fit.model, fit.y, fit.search.tau, fit.found.z[0]
        try:
            z = restricted_estimate(model, data, tau, self.null, start)
        except UndefinedError:
            return np.nan
        draws = self.bootstrap_draws
        simulated, _ = null_departures(model, z, self.rule, self.null, draws, rng)
        return monte_carlo_pvalue(np.square(simulated).sum(axis=1), statistic)

    def run(self, job: tuple[int, np.random.Generator]) -> Array:
        """The statistics and p-values of one chunk of draws, (2, size)."""
        size, rng = job
        with np.errstate(all="ignore"):
            y = self.model.at(np.tile(self.z, (size, 1))).sample(rng)
            if self.share:
                y = np.array([self.spoil(row, rng) for row in y])
            departure, fits = self.rule.test(self.model, y, self.z, self.null)
            W = np.square(departure).sum(axis=1)
        if self.method == "bootstrap":
            p = [
                w if np.isnan(w) else self.calibrate(v, w, rng)
                for v, w in zip(y, W, strict=True)
            ]
            return np.array([W, p])
        if self.method == "satterthwaite":
            own = np.full(size, np.nan)
            for d in np.flatnonzero(~np.isnan(W)).tolist():
                slopes = self.null.slopes(fits.theta[[d]])
                own[d] = fits.shares[d].reference(slopes).pvalue(departure[[d]])[0]
            return np.array([W, own])
        reference = f_reference(self.model, self.z) if self.method == "f" else Reference()
        return np.array([W, reference.pvalue(departure)])


def simulate(
    test: WaldTest,
    theta: Any,
    *,
    contamination: float | None = None,
    outliers: Any = None,
    draws: int = 1000,
    method: str | None = None,
    guard: bool | None = None,
    bootstrap_draws: int = 199,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Simulation:
    """Estimate a test's level or power by simulation.

    Parameters
    ----------
    test : WaldTest
    theta : array_like
        The true parameter. A point of the null gives the level, and any other the power.
    contamination : float, optional
        The share of responses replaced in each draw, in rows chosen at random. A number
        of rows that is not whole is rounded up or down at random.
    outliers : float, array_like or callable
        What they are replaced by: one value, one for each row, or a function
        ``outliers(y, rng)`` of the clean responses that returns one for each row.
    draws : int
    method : {"chi2", "f", "satterthwaite", "bootstrap"}, optional
        As in `Fit.wald_test`. The bootstrap makes `bootstrap_draws` fits for each draw.
    guard : bool, optional
        Whether each draw is fitted with ``guard=True``. By default it is if the test's
        model is that of a guarded fit.
    bootstrap_draws : int
    rng : int or Generator, optional
        The default is a fixed seed. The result does not depend on the number of workers.
    n_jobs : int, optional
        The number of joblib workers. ``joblib.parallel_config`` is honoured too.
    progress : bool
        Whether to show a progress bar.

    Examples
    --------
    With a tenth of the responses at 8, the classical test rejects a true null most of the
    time, and the robust test does not:

    >>> for tau in (0, 0.3):
    ...     test = dw.WaldTest(dw.GLM(np.ones((100, 1))), "x0 = 0", tau)
    ...     run = dw.simulate(
    ...         test, [0, 1], contamination=0.1, outliers=8, draws=200, progress=False
    ...     )
    ...     print(run.rate > 0.9, run.rate < 0.08)
    True False
    False True
    """
    if not isinstance(test, WaldTest):
        raise ValueError(f"test must be a dw.WaldTest, not {type(test).__name__}.")
    if (
        contamination is not None
        and not 0 <= as_number(contamination, "contamination") <= 1
    ):
        raise ValueError(f"contamination must be a share from 0 to 1; got {contamination}.")
    if contamination and outliers is None:
        raise ValueError("contamination needs outliers=, the values to put in those rows.")
    if outliers is not None and contamination is None:
        raise ValueError("outliers= needs contamination=, the share of rows to replace.")
    if n_jobs is not None and (n_jobs == 0 or as_number(n_jobs, "n_jobs") % 1):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs}."
        )
    if check_count(bootstrap_draws, "bootstrap_draws") > MOST_DRAWS:
        raise ValueError(f"bootstrap_draws is too large; the limit is {MOST_DRAWS:,}.")
    warn_of_clusters(model := copy.copy(test.model))
    model.guarded = guard = model.guarded if guard is None else check_switch(guard, "guard")
    model = model.on_guard_scale() if guard else model
    view = LocalView(model, test.hypothesis, theta, test.tau)
    rule = Rule(test.tau, cov_type="sandwich" if guard else "model")
    method = choose_method(model, rule, method)
    experiment = _Experiment(
        one_row_each(model),
        view.z,
        view.null,
        rule,
        method,
        int(bootstrap_draws),
        contamination or 0.0,
        outliers
        if callable(outliers) or outliers is None
        else as_floats(outliers, "outliers"),
    )
    work = model.nrows * (bootstrap_draws if method == "bootstrap" else 1)
    jobs, chunks = seeded_chunks(draws := check_count(draws, "draws"), work, rng), []
    with tqdm(total=draws, disable=not progress, unit="draw") as bar:
        for chunk in distribute(experiment.run, jobs, n_jobs):
            chunks.append(chunk)
            bar.update(chunk.shape[1])

    table = np.concatenate(chunks, axis=1)
    statistics, pvalues = table[:, ~np.isnan(table[1])]
    failed = draws - len(pvalues)
    if failed == draws:
        raise UndefinedError(
            "No draw gave a test. Use more rows, fewer terms or a smaller tau."
        )
    if failed > draws / 20:
        warn(
            DPDWarning(
                f"{failed} of {draws} draws gave no test; the rate is among the rest."
            )
        )
    rate = float(np.mean(pvalues <= test.alpha))
    error = (rate * (1 - rate) / len(pvalues)) ** 0.5
    return Simulation(rate, error, draws, failed, statistics, pvalues)
