# Generated from nbs/internals/inference/screening.ipynb. Edit the notebook.
"""How `guard=True` decides which rows to believe."""

__all__ = [
    "TAU_PER_ROW",
    "TAU_PER_EVENT",
    "SPREAD_POWER",
    "SPREAD_ERROR",
    "SPREAD_Z",
    "PILOT_TAUS",
    "BINARY_PILOT_TAUS",
    "FAINT",
    "WIDE",
    "CORE_TAU",
    "CLOSE",
    "GROSS",
    "DISCOVERY_RATE",
    "ROUNDS",
    "SETTLED",
    "SAMPLE_ROWS",
    "ROWS_PER_PARAMETER",
    "PLAIN_DROP",
    "REMOTE",
    "SAME_DIRECTION",
    "TAIL",
    "CLUSTER",
    "APART",
    "CLUSTER_SHARE",
    "COMPACT",
    "GRAVE",
    "MATERIAL",
    "BINARY_TAIL",
    "BINARY_CLUSTER",
    "WILD",
    "GROUPS",
    "FEW_ROWS",
    "Task",
    "Core",
    "Verdict",
    "Screening",
    "locate_rows",
    "screen",
]

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base.checks import Array, name_rows
from ..base.distances import MAD, Remoteness, remoteness
from ..core.objective import psi_and_omega
from ..core.protocol import BaseModel
from ..solver.multistart import Search
from ..solver.search import find_minima
from ..solver.status import Status
from .calibration import has_dispersion
from .residuals import predictive_residuals, quantile_residuals, whitener

TAU_PER_ROW = 0.08  # for each spare row per coefficient; a dispersion collapses above this
TAU_PER_EVENT = 0.015  # likewise for the rarer binary outcome; the data separate above it
SPREAD_POWER = 6  # keeps the bias from overdispersion well below the standard error
SPREAD_ERROR = 1.17  # the standard error of a MAD of normal residuals, times sqrt(n)
SPREAD_Z = 3  # an excess spread counts only if it is this many standard errors


def _median(values: Array, counts: Array) -> float:
    order = np.argsort(values)
    passed = np.cumsum(counts[order])
    low, high = (
        np.searchsorted(passed, passed[-1] / 2, side) for side in ("left", "right")
    )
    return float(values[order[[low, min(high, len(order) - 1)]]].mean())


def _spread(residuals: Array, counts: Array) -> float:
    """The standard deviation of the bulk of the residuals, and at least 1."""
    size = abs(residuals)
    bulk = size < 4 * max(1, _median(size, counts) / MAD)  # or outliers would inflate it
    return max(1, _median(size[bulk], counts[bulk]) / MAD)


PILOT_TAUS = (1, 0.5, 0.25, 0.1)
BINARY_PILOT_TAUS = (0.2, 0.1, 0)
FAINT = 1e-4  # the least design weight: a level with only remote rows must stay estimable
WIDE = 2  # a spread at which the pilot rests on few rows, and is repeated at a smaller tau


@dataclass(frozen=True)
class Task:
    """One response vector to screen."""

    model: BaseModel
    y: Array  # (1, n)
    counts: Array  # the observations that each row stands for
    max_iter: int
    binary: bool
    spent: int  # the degrees of freedom lost from the dispersion, if one is estimated

    @property
    def ceiling(self) -> float:
        """The largest tau that this many rows can bear."""
        if self.binary:
            ones = self.counts @ self.y[0]
            rarer = min(ones, self.counts.sum() - ones)
            return max(0.01, round(TAU_PER_EVENT * (rarer / self.model.ncoef - 1), 2))
        if not self.spent:
            return np.inf
        return max(0.01, round(TAU_PER_ROW * (self.counts.sum() / self.spent - 1), 2))

    def shrinkage(self, n: float, tau: float) -> float:
        """How much wider the errors are than the residuals of a fit to n rows."""
        return np.sqrt(n / max(n - self.spent * (1 + 2 * tau), 1))

    def excess(self, spread: float) -> float:
        """The spread, if it is clearly more than the family can allow for; otherwise 1."""
        clear = spread > 1 + SPREAD_Z * SPREAD_ERROR / self.counts.sum() ** 0.5
        return spread if clear and not has_dispersion(self.model) else 1

    def weighted(self, weights: Array) -> tuple[BaseModel, Array]:
        """The model and the responses without the rows of weight 0."""
        rows = np.flatnonzero(weights)
        part = copy.copy(self.model) if len(rows) == len(weights) else self.model.take(rows)
        if (weights[rows] != 1).any():
            own = 1 if part.design_weights is None else part.design_weights
            part.design_weights = own * weights[rows]
        return part, self.y[:, rows]

    def fit(self, weights: Array, tau: float, start: Array | None) -> tuple[Array, int]:
        """The estimate from rows with these weights, and how its descent ended."""
        found = find_minima(Search(tau, self.max_iter), *self.weighted(weights), start)
        return found.z[0, 0], found.status[0, 0]

    def residuals(self, z: Array) -> Array:
        found = self.model.collect(partial(quantile_residuals, z[None]), self.y)[0]
        return np.nan_to_num(found, nan=np.inf)


def _pilot(task: Task, weights: Array, start: Array | None) -> tuple[Array, int, float]:
    """The pilot's estimate, its status and its tau."""
    taus = BINARY_PILOT_TAUS if task.binary else PILOT_TAUS
    attempts = []
    for tau in dict.fromkeys(min(tau, task.ceiling) for tau in taus):
        z, status = task.fit(weights, tau, start)
        if status in Status.CONVERGED:
            return z, status, tau
        attempts.append((z, status, tau))
    # Separated data drift at every tau, and the rest of such a fit is still robust.
    return next((each for each in attempts if each[1] == Status.DRIFT), attempts[-1])


CORE_TAU = 0.3
CLOSE = 2.5  # standard deviations from the pilot, for the first core
GROSS = 4.5  # a cut nearer than this trims wide but honest rows, and biases the sandwich
DISCOVERY_RATE = 0.01
ROUNDS = 3  # the core has nearly always settled by then
SETTLED = 0.002  # a share of the rows too small to move the core, if it changes sides


def _discoveries(p: Array, counts: Array, rate: float) -> Array:
    """The rows that the Benjamini-Hochberg rule rejects."""
    small = np.flatnonzero(p <= rate)
    small = small[np.argsort(p[small])]
    passing = p[small] <= rate * np.cumsum(counts[small]) / counts.sum()
    return p <= p[small][passing].max(initial=-1)


class Core(NamedTuple):
    """A fit to the core, and how far from it a good row may lie."""

    z: Array
    W: Array  # W W' is its covariance, by the model
    spread: float
    scale: float  # the spread, or more if few rows have estimated the dispersion
    df: float


class Verdict(NamedTuple):
    """Every row against the core."""

    residuals: Array  # in units of the core's scale
    scores: Array  # predictive residuals, likewise
    pvalues: Array
    gross: Array


def _verdict(core: Core, residuals: Array, counts: Array) -> Verdict:
    residuals, scores = residuals / core.scale
    pvalues = np.ones(len(scores))
    far = abs(scores) > 1  # no nearer row can be a discovery
    pvalues[far] = 2 * special.stdtr(core.df, -abs(scores[far]))
    gross = _discoveries(pvalues, counts, DISCOVERY_RATE) & (abs(scores) > GROSS)
    return Verdict(residuals, scores, pvalues, gross)


def _judge(
    task: Task, weights: Array, z: Array, tau: float, bulk: Array
) -> tuple[Core, Verdict]:
    """Every row against the fit z to the rows with these weights."""
    part, inside = task.weighted(weights)[0], weights == 1
    W = whitener(part.nobs * psi_and_omega(part, z[None], 0)[0][0])
    residuals = predictive_residuals(task.model, task.y, z, inside, W)
    n, spread = task.counts[inside].sum(), _spread(residuals[1, bulk], task.counts[bulk])
    scale = max(spread, task.shrinkage(n, tau))
    df = np.inf if scale == 1 else max(n - task.model.ncoef, 1) / (1 + 2 * tau)
    core = Core(z, W, spread, scale, df)
    return core, _verdict(core, residuals, task.counts)


def _core(task: Task, ratio: Array, start: Array | None) -> tuple[Core, Verdict] | None:
    """The fit to the core, and its verdict on every row; None if there is no such fit."""
    n, discount = task.counts.sum(), np.maximum(np.maximum(ratio, 1) ** -2, FAINT)
    z, status, tau = _pilot(task, discount, start)
    if status in (Status.EXACT, *Status.UNUSABLE):
        return None
    spread = _spread(residuals := task.residuals(z), task.counts)
    if spread > WIDE:
        z = task.fit(discount, tau / spread**2, start)[0]
        spread = _spread(residuals := task.residuals(z), task.counts)
    close = (abs(residuals) < CLOSE * max(spread, task.shrinkage(n, tau))) | task.binary
    outer, inside = FAINT * close * (ratio > 1), close & (ratio <= 1)
    for _ in range(ROUNDS):
        tau = min(CORE_TAU, task.ceiling) * task.excess(spread) ** -SPREAD_POWER
        weights = inside + outer
        weights[task.model.indispensable(weights * task.counts > 0)] = FAINT
        z = task.fit(weights, tau, z)[0]
        core, verdict = _judge(task, weights, z, tau, ratio <= 1)
        passed = ~verdict.gross | task.binary
        before, inside, spread = inside, passed & (ratio <= 1), core.spread
        if np.mean(before != inside) < SETTLED:
            break
    return core, verdict


SAMPLE_ROWS, ROWS_PER_PARAMETER = 3000, 50  # the core's error is then a few per cent
PLAIN_DROP = 6  # in log-density; 3.5 standard deviations of a normal, well short of gross


def _sample(task: Task) -> tuple[Task, Array | None]:
    """The task on a sample, with the positions of its rows; or the task itself."""
    model, size = task.model, SAMPLE_ROWS + ROWS_PER_PARAMETER * len(task.model.names)
    if model.nrows <= 2 * size:
        return task, None
    part, data = model.thin(np.vstack([task.y, np.arange(model.nrows)]), size)
    part.freq_weights = np.asarray(part.freq_weights) * (size / part.nobs)
    counts = np.asarray(part.weights(0))
    return replace(task, model=part, y=data[:1], counts=counts), data[1].astype(int)


def _drop(z: Array, part: BaseModel, y: Array) -> Array:
    rows = part.at(z)
    return rows.log_peak() - rows.log_density(y)


def _judge_all(task: Task, core: Core, remote: Array) -> Verdict:
    plain = task.model.collect(partial(_drop, core.z[None]), task.y)[0] < PLAIN_DROP
    rows, residuals = np.flatnonzero(remote | ~plain), np.zeros((2, len(plain)))
    if len(rows):
        part, unused = task.model.take(rows), np.zeros(len(rows))
        residuals[:, rows] = predictive_residuals(
            part, task.y[:, rows], core.z, unused, core.W
        )
    return _verdict(core, residuals, task.counts)


REMOTE = 1.4  # remoteness that few rows of a normal cloud reach
SAME_DIRECTION = 0.6  # a cosine; wide enough to hold a scattered cluster
TAIL = 3.3, 1.9  # standard errors at which a group's median is wrong, and doubtful
CLUSTER = 2.0, 1.0  # less evidence is needed against a compact cluster far from the bulk
APART = 1 / 3  # of the group's residual; a member below this is nearer to the core
CLUSTER_SHARE = 0.03  # of the rows; fewer may lie together by chance
COMPACT = 0.15  # a median deviation of the distances, relative to their median
GRAVE, MATERIAL = 1.5, 1.0  # the median's own size: a slight misfit is no error
BINARY_TAIL, BINARY_CLUSTER = (0.002, 0.1), (0.2, 0.9)  # the same, as false discovery rates
WILD = 100  # remoteness at which one gross row would outvote the rest of its group
GROUPS = 60  # half are led by the most remote rows, and half by a spread of others


def _is_cluster(ratio: Array, counts: Array, n: float) -> bool:
    """Whether a group lies at one distance, unlike the tail of a skewed covariate."""
    if counts.sum() <= max(1, CLUSTER_SHARE * n):
        return False
    distance = np.sqrt(ratio)
    middle = _median(distance, counts)
    compact = _median(abs(distance - middle), counts) < COMPACT * middle
    return middle**2 > REMOTE and compact


def _judge_group(
    residuals: Array,
    scores: Array,
    reach: Array,
    counts: Array,
    bounds: tuple[float, float],
) -> tuple[Any, bool]:
    """Which members are wrong, and whether the group is doubtful.

    A wrong slope gives residuals in proportion to `reach`, the signed distance along the
    group's direction. So they are scaled to one distance, and the far rows weigh most.
    """
    weights = counts * reach**2
    typical = _median(abs(reach), weights)
    scaled = residuals * typical / reach
    if not abs(median := _median(scaled, weights)) > MATERIAL:
        return False, False
    spread = max(1, _median(abs(scaled - median), weights) / MAD)
    # The core's error is common to the group, so it does not average out.
    common = _median(np.nan_to_num((residuals / scores) ** 2, nan=1), weights) - 1
    own = spread**2 * min(1, np.pi / 2 * typical**2 / weights.sum())
    size = abs(median) / np.sqrt(common + own)
    apart = (abs(median) > GROSS) & (scaled / median < APART) & (abs(scores) < CLOSE)
    if size > bounds[0] and abs(median) > GRAVE:
        return ~apart, False
    return False, size > bounds[1]


def _groups(where: Remoteness, counts: Array) -> Iterator[tuple[Array, Array]]:
    """The positions of each group's members, and their signed distances."""
    outside = np.flatnonzero(where.ratio > 1)
    ratio, present, seen = where.ratio[outside], counts[outside] > 0, set()
    leaders = np.argsort(-ratio)[: np.count_nonzero(ratio > REMOTE)]
    first, others = np.split(leaders, [GROUPS // 2])
    for leader in [*first, *others[:: 1 + 2 * len(others) // GROUPS]]:
        cosine = where.directions @ where.directions[leader] * present
        same = cosine > SAME_DIRECTION
        for near in same, same | (cosine < -SAME_DIRECTION) & (ratio > REMOTE):
            if near.any() and (key := np.packbits(near).tobytes()) not in seen:
                seen.add(key)
                yield outside[near], cosine[near] * np.sqrt(ratio[near])


def _judge_remote(task: Task, where: Remoteness, core: Verdict) -> tuple[Array, Array]:
    """Which rows are in a group that contradicts the core, and which in a doubtful one."""
    (wrong, doubtful), n = np.zeros((2, len(where.ratio)), bool), task.counts.sum()
    wild = core.gross & (where.ratio > WILD)  # already set aside, on their own evidence
    for group, reach in _groups(where, task.counts * ~wild):
        counts = task.counts[group]
        cluster = _is_cluster(where.ratio[group], counts, n)
        bad: Any  # for the whole group, or for each member
        if task.binary:
            rates = BINARY_CLUSTER if cluster else BINARY_TAIL
            bad, unsure = map(
                bool, (_discoveries(core.pvalues[group], counts, q).any() for q in rates)
            )
        else:
            residuals, scores = core.residuals[group], core.scores[group]
            bounds = CLUSTER if cluster else TAIL
            bad, unsure = _judge_group(residuals, scores, reach, counts, bounds)
        wrong[group] |= bad
        doubtful[group] |= unsure
    return wrong, doubtful


@dataclass(frozen=True)
class Screening:
    """What the guard decided about the rows of one data set."""

    kept: Array
    remote: Array  # outside the bulk of the covariates
    doubtful: Array
    starts: list[Array | None]  # None stands for the ordinary search
    ceiling: float  # on tau, from the number of rows
    spread: float = 1  # of the residuals, if that is clearly above 1
    omitted: str = ""  # what could not be done, and why

    def limit(self, tau: float) -> float:
        """The tau to use in place of the one asked for."""
        tau = min(tau, self.ceiling)
        return tau if self.spread == 1 else round(tau * self.spread**-SPREAD_POWER, 2)


def locate_rows(model: BaseModel) -> Remoteness | None:
    """The remoteness of a model's rows, which does not depend on the responses."""
    table = model.covariate_table()
    return None if table is None else remoteness(table, model.weights(0))


FEW_ROWS = 100  # for each parameter; with more, the dispersion loses nothing that matters


def _task(model: BaseModel, y: Array, max_iter: int, start: Array | None) -> Task:
    counts, p, spent = model.weights(0), len(model.names), 0
    if model.nobs < FEW_ROWS * p:
        rank = model.mean_rank(model.starts(y, 0, 1)[0, 0] if start is None else start)
        spent = rank if p > rank else 0
    binary = model.discrete and bool(((y == 0) | (y == 1)).all())
    counts = np.ones(model.nrows) if counts is None else counts
    return Task(model, y, counts, max_iter, binary, spent)


@np.errstate(all="ignore")
def screen(
    model: BaseModel, y: Array, where: Remoteness | None, max_iter: int, start: Array | None
) -> Screening:
    """Decide which rows to believe. The model must be on the guard's scale."""
    none = np.zeros(model.nrows, bool)
    if model.lazy:
        omitted = "The rows are held by Dask, so none was screened or set aside."
        return Screening(~none, none, none, [start], np.inf, 1, omitted)
    task, omitted = _task(model, y, max_iter, start), ""
    if where is None:
        where = Remoteness(np.zeros(model.nrows), np.zeros((0, 1)))
        omitted = "No covariate is known to be continuous, so only responses were screened."
    remote, (sample, rows) = where.ratio > 1, _sample(task)
    found = _core(sample, where.ratio if rows is None else where.ratio[rows], start)
    if found is None:
        omitted = "The pilot fit was exact or failed, so no row was screened or set aside."
        return Screening(~none, remote, none, [start], task.ceiling, 1, omitted)
    core, verdict = found
    if rows is not None:
        verdict = _judge_all(task, core, remote)
    wrong, doubtful = _judge_remote(task, where, verdict)
    kept, starts = ~(wrong | verdict.gross & (remote | (not task.binary))), [core.z]
    if (needed := model.indispensable(kept & (task.counts > 0)) & ~kept).any():
        kept |= needed
        omitted += (
            f" The guard kept {name_rows(needed, model.labels)} against its verdict, as "
            "some coefficient has no other data."
        )
    excused = (abs(verdict.residuals) > CLOSE) & (
        abs(verdict.residuals - verdict.scores) > MATERIAL / 2
    )
    if (kept & remote & excused).any() or (task.binary and rows is None):
        starts.append(task.fit(kept * 1.0, 0, None)[0])
    spread = sample.excess(core.spread)
    return Screening(
        kept, remote, doubtful & kept, [*starts], task.ceiling, spread, omitted.strip()
    )
