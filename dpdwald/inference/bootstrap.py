# Generated from nbs/internals/inference/bootstrap.ipynb. Edit the notebook.
"""Calibrating tests and intervals by simulating from a fit."""

__all__ = [
    "MAX_ROWS",
    "MAX_RATIOS",
    "TESTABLE",
    "Refits",
    "Rule",
    "restricted_estimate",
    "one_row_each",
    "monte_carlo_pvalue",
    "null_departures",
    "replicates",
    "Studentised",
]

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.blocks import distribute, seeded_chunks
from ..base.checks import Array
from ..base.errors import UndefinedError
from ..core.chart import Chart
from ..core.protocol import BaseModel
from ..solver.multistart import Search
from ..solver.search import find_best, find_minima
from ..solver.status import Status
from .asymptotics import model_root
from .guard import guarded_estimate
from .hypotheses import Null
from .sandwich import empirical_root
from .satterthwaite import Shares
from .screening import locate_rows
from .statistic import departures
from .tuning import GRID, Path

MAX_ROWS = 10_000_000
MAX_RATIOS = 100_000_000  # simulated numbers kept for intervals, 800 MB

TESTABLE = (Status.MINIMUM, Status.LIMIT, Status.HELD)


class Refits(NamedTuple):
    """The fits of D response vectors."""

    theta: Array
    root: Array  # F, which is NaN where the fit failed
    taus: Array
    shares: dict[int, Shares]  # for the reference of each guarded fit


@dataclass(frozen=True)
class Rule:
    """How a fit was made, so that it can be repeated on other responses."""

    tau: float | str
    max_iter: int = 200
    cov_type: str = "model"
    local: bool = False  # a descent from one given start, with no search

    def refit(self, model: BaseModel, y: Array, origin: Array) -> Refits:
        """The fit of each vector in y."""
        start = origin if self.local else None
        if model.guarded:
            return self._refit_guarded(model, y, start)
        if isinstance(self.tau, str):
            path = Path(Search(0, self.max_iter), model, y, start)
            chosen = np.arange(len(y)), path.choose(iterate=self.tau == "iterated")
            z, status, taus = path.z[chosen], path.status[chosen], np.take(GRID, chosen[1])
        else:
            found = find_best(Search(self.tau, self.max_iter), model, y, start)
            z, status, taus = found.z, found.status, np.full(len(y), self.tau)

        root = np.full((*z.shape, z.shape[1]), np.nan)
        fitted = np.isin(status, TESTABLE)
        for tau in np.unique(taus[fitted]):
            rows = fitted & (taus == tau)
            if self.cov_type == "model":
                root[rows] = model_root(model, z[rows], tau)
            else:
                working = empirical_root(model, y[rows], z[rows], tau)
                root[rows] = model.chart.jacobian(z[rows]) @ working
        return Refits(model.chart.theta(z), root, taus, {})

    def _refit_guarded(self, model: BaseModel, y: Array, start: Array | None) -> Refits:
        where, p = locate_rows(model), len(model.names)
        theta, root = np.zeros((len(y), p)), np.full((len(y), p, p), np.nan)
        taus, shares = np.zeros(len(y)), {}
        for d in range(len(y)):
            fit = guarded_estimate(model, y[[d]], where, self.tau, self.max_iter, start)
            z, taus[d] = fit.found.z[:1], fit.search.tau
            if fit.found.status[0] not in TESTABLE:
                continue
            theta[d] = model.chart.theta(z[0])
            if self.cov_type == "model":
                root[d] = model_root(fit.model, z, taus[d])[0]
            else:
                working, shares[d] = fit.root(None)
                root[d] = model.chart.jacobian(z)[0] @ working
            root[d] *= np.sqrt(model.nobs / fit.model.nobs)
        return Refits(theta, root, taus, shares)

    def test(
        self, model: BaseModel, y: Array, origin: Array, null: Null
    ) -> tuple[Array, Refits]:
        """The standardised restrictions for each vector in y; NaN where the fit failed."""
        theta, root, taus, _ = refits = self.refit(model, y, origin)
        fitted = np.isfinite(root).all(axis=(1, 2))
        if null.theta0 is not None and self.cov_type == "model":
            for tau in np.unique(taus):
                root[taus == tau] = model_root(model, model.chart.z(null.theta0[None]), tau)
        result = np.full((len(y), null.df), np.nan)
        if fitted.any():
            result[fitted] = departures(null, theta[fitted], root[fitted], model.nobs)
        return result, refits

    def departures(self, model: BaseModel, y: Array, origin: Array, null: Null) -> Array:
        return self.test(model, y, origin, null)[0]


def _in_working_coordinates(null: Null, chart: Chart, z: Array) -> tuple[Array, Array]:
    h, slopes = np.full((len(z), null.df), np.nan), np.zeros((len(z), null.df, z.shape[1]))
    theta = chart.theta(z)
    if (finite := np.isfinite(theta).all(axis=1)).any():
        h[finite] = null.values(theta[finite])
        slopes[finite] = null.slopes(theta[finite]) @ chart.jacobian(z[finite])
    return h, slopes


def restricted_estimate(
    model: BaseModel, y: Array, tau: float, null: Null, start: Array | None = None
) -> Array:
    """The working coordinates of the estimate that satisfies the null."""
    if null.theta0 is not None:
        return model.locate(null.theta0, "theta0")
    restriction = partial(_in_working_coordinates, null, model.chart)
    found = find_minima(Search(tau, restriction=restriction), model, y, start)[0, 0]
    if found.status not in (Status.MINIMUM, Status.LIMIT, Status.DRIFT, Status.HELD):
        raise UndefinedError(
            f"No fit was found under the null hypothesis {null.text}, so there is nothing "
            "to simulate from. Check that the null is possible, or use method='chi2'."
        )
    return found.z


def one_row_each(model: BaseModel) -> BaseModel:
    """The model with each row repeated as often as it was observed."""
    if model.lazy or model.nobs > MAX_ROWS:
        raise ValueError(
            f"Simulation needs the design in memory, with at most {MAX_ROWS:,} "
            "observations. At this size the chi-square test is accurate: use "
            "method='chi2'."
        )
    if model.freq_weights is None:
        return model
    expanded = model.take(np.arange(model.nrows).repeat(model.freq_weights.astype(int)))
    expanded.freq_weights = None
    return expanded


def _chunk(
    measure: Callable[[Array], Array], model: BaseModel, z: Array, job: tuple[int, Any]
) -> tuple[Array, int]:
    (size, rng), failed = job, 0
    with np.errstate(all="ignore"):
        results = measure(model.at(np.tile(z, (size, 1))).sample(rng))
        while (missing := np.isnan(results).any(axis=1)).any():
            failed += int(missing.sum())
            if failed > 3 * size:
                break
            results[missing] = measure(model.at(np.tile(z, (missing.sum(), 1))).sample(rng))
    return results, failed


def _draw(
    measure: Any, model: BaseModel, z: Array, draws: int, rng: Any
) -> tuple[Array, int]:
    jobs = seeded_chunks(draws, model.nrows, rng)
    chunks = list(distribute(partial(_chunk, measure, model, z), jobs))
    return np.concatenate([c[0] for c in chunks]), sum(c[1] for c in chunks)


def monte_carlo_pvalue(simulated: Array, observed: float) -> float:
    """(1 + count) / (1 + draws); a draw with no statistic counts as extreme."""
    # Ties, which are common with counts, must not be broken by rounding error.
    below = simulated < observed * (1 - 1e-7 * np.sign(observed))
    return (1 + int(np.sum(~below))) / (1 + len(simulated))


def null_departures(
    model: BaseModel, z: Array, rule: Rule, null: Null, draws: int, rng: Any
) -> tuple[Array, int]:
    """Standardised restrictions simulated at z, (draws, r), and the number of failures."""
    model = one_row_each(model)
    return _draw(partial(rule.departures, model, origin=z, null=null), model, z, draws, rng)


def _replicate(rule: Rule, model: BaseModel, z: Array, L: Array, y: Array) -> Array:
    theta, root, *_ = rule.refit(model, y, z)
    error, loadings = (theta - model.chart.theta(z)) @ L.T, L @ root / np.sqrt(model.nobs)
    return np.concatenate([error[..., None], loadings], axis=2)


def _flat_replicate(*arguments: Any) -> Array:
    both = _replicate(*arguments)
    return both.reshape(len(both), -1)


def _studentised(*arguments: Any) -> Array:
    both = _replicate(*arguments)
    return abs(both[..., 0]) / np.linalg.norm(both[..., 1:], axis=2)


def replicates(
    model: BaseModel, z: Array, rule: Rule, L: Array, draws: int, rng: Any
) -> tuple[Array, Array]:
    """Simulated errors of L theta, (draws, r), and their roots, (draws, r, p)."""
    model = one_row_each(model)
    flat, _ = _draw(partial(_flat_replicate, rule, model, z, L), model, z, draws, rng)
    both = flat.reshape(draws, len(L), -1)
    return both[..., 0], both[..., 1:]


class Studentised:
    """The simulated law of error over standard error, for each row of L theta."""

    def __init__(
        self, model: BaseModel, z: Array, rule: Rule, L: Array, draws: int, rng: Any
    ) -> None:
        if len(L) * draws > MAX_RATIOS:
            raise ValueError(
                f"{len(L):,} bootstrap intervals of {draws:,} draws are too many; their "
                f"product is limited to {MAX_RATIOS:,}. Ask for fewer, or use method='f'."
            )
        model = one_row_each(model)
        self.ratios, self.failed = _draw(
            partial(_studentised, rule, model, z, L), model, z, draws, rng
        )

    def width(self, alpha: float) -> Array:
        """The multiple of each standard error that covers 1 - alpha."""
        draws = len(self.ratios)
        beyond = int(alpha * (draws + 1) + 1e-9)
        if not beyond:
            raise ValueError(
                f"draws = {draws} is too few for alpha = {alpha}. Use at least "
                f"{1 / alpha:.0f}."
            )
        critical = np.sort(self.ratios, axis=0)[-beyond]
        if np.isnan(critical).any():
            raise UndefinedError(
                f"{self.failed} simulated fits failed, too many for an interval. Lower tau "
                "or simplify the model."
            )
        return critical

    def pvalue(self, departure: Array) -> Array:
        """The two-sided p-values that agree with those intervals; `departure` is (m, 1)."""
        return np.array(list(map(monte_carlo_pvalue, self.ratios.T, abs(departure[:, 0]))))
