# Generated from nbs/internals/models/density/starts.ipynb. Edit the notebook.
"""Robust first guesses when nothing is known about what the parameters mean."""

__all__ = [
    "MOST",
    "MAJORITY",
    "REWEIGHTING_SLACK",
    "RAW_STEPS",
    "CLASSICAL_STEPS",
    "FITTED_STEPS",
    "REWEIGHTING_STEPS",
    "SUBSET_STEPS",
    "CONCENTRATION_STEPS",
    "GUESSES",
    "MAX_GUESSES",
    "SUBSETS",
    "MAX_SUBSETS",
    "CONTRACTIONS",
    "LOG_NO_WEIGHT",
    "SAME_FIT",
    "OUTLYING",
    "MANY_ROWS",
    "within_range",
    "refuse_wild_rows",
    "trimmed_starts",
    "drop_ruined",
]

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.checks import Array, listing
from ...base.errors import UndefinedError
from ...core.protocol import BaseModel
from .curves import find_curve
from .guesses import curve_guesses, magnitude_guesses
from .numerical import FEW_ROWS
from .trimming import LOWEST, Likelihood, maximise
from .validity import STEEPEST_POLE, pole_order

MOST = 0.75  # the share of the rows that is kept under ordinary contamination
MAJORITY = 0.55  # and under the worst
REWEIGHTING_SLACK = 3  # in the log-likelihood: 2.7 standard deviations of a normal in all

# Limits on the steps, which are more where there is further to go.
RAW_STEPS, CLASSICAL_STEPS, FITTED_STEPS, REWEIGHTING_STEPS = 60, 100, 30, 10
SUBSET_STEPS, CONCENTRATION_STEPS = 4, 2  # enough to rank the subsets, as in FAST-LTS

GUESSES, MAX_GUESSES = 50, 400  # for each parameter; each costs one pass over the rows
SUBSETS, MAX_SUBSETS = 4, 50  # for each row in a subset, as clean ones get rarer


def _first_guesses(problem: Likelihood, effort: float, keep: int) -> Array:
    count = min(GUESSES * len(problem.positive), MAX_GUESSES)
    drawn = magnitude_guesses(problem, int(effort * count) + 2)
    found = [problem.best(drawn, MOST, 3 * keep)]
    if curve := find_curve(problem.density):
        found.append(
            problem.best(curve_guesses(problem, curve, MOST, effort), MOST, 2 * keep)
        )
    return problem.best(
        maximise(problem, np.hstack(found), RAW_STEPS, MOST), MOST, keep + 1
    )


def _subset_guesses(problem: Likelihood, base: Array, effort: float) -> Array:
    """Guesses fitted, from `base`, to random sets of a few more rows than parameters."""
    n, p = len(problem.prior), len(problem.positive)
    size = p + 2  # larger sets are less often clean
    count = int(effort * min(SUBSETS * size, MAX_SUBSETS)) + 1
    keys = np.random.default_rng(1).standard_exponential((count, n)) / problem.prior
    subsets = (keys <= np.sort(keys, axis=1)[:, min(size, n) - 1, None]) / size
    local = maximise(problem, base.repeat(count, axis=1), SUBSET_STEPS, subsets=subsets)
    return maximise(problem, local, CONCENTRATION_STEPS, MAJORITY)


def _candidates(problem: Likelihood, tau: float, effort: float) -> Array:
    keep, curve = max(1, int(2 * effort)), find_curve(problem.density)
    guesses = hopeful = _first_guesses(problem, effort, keep)
    if curve:
        hopeful = np.hstack(
            [guesses, problem.best(curve_guesses(problem, curve, 1, effort), 1, keep)]
        )
    classical = maximise(problem, hopeful, CLASSICAL_STEPS)
    if tau == 0:
        return problem.best(classical, 1, keep + 1)
    found = [problem.best(classical, 1, 1)]
    guesses = np.hstack([guesses, *found, _subset_guesses(problem, guesses[:, :1], effort)])
    for share in (MOST, MAJORITY):
        top = maximise(problem, problem.best(guesses, share, keep), FITTED_STEPS, share)
        found.append(maximise(problem, top, REWEIGHTING_STEPS, share, REWEIGHTING_SLACK))
    return np.hstack(found)


CONTRACTIONS = 0.9, 0.7, 0.4  # of the responses, the mildest first


def _away_from_poles(problem: Likelihood, z: Array, tau: float) -> Array:
    centre, owner = np.median(problem.y, axis=1, keepdims=True), np.arange(len(z))
    for contraction in CONTRACTIONS if tau else ():
        rows = problem.at(z.reshape(-1, z.shape[2]), owner.repeat(z.shape[1]))
        order = pole_order(rows).max(axis=1).reshape(*z.shape[:2], 1)
        if not (steep := (1 + tau) * order > STEEPEST_POLE).any():
            break
        milder = replace(problem, y=centre + contraction * (problem.y - centre))
        z = np.where(steep, maximise(milder, z, FITTED_STEPS, MOST, REWEIGHTING_SLACK), z)
    return z


LOG_NO_WEIGHT = -10  # a row with this log weight is rejected beyond doubt


@np.errstate(all="ignore")
def within_range(
    problem: Likelihood, z: Array, tau: float, resets: Iterable[int], safe: Any = 0
) -> Array:
    """Mend starts (D, S, p) with one of these coordinates of `safe`; say which work."""
    rows = np.unique(np.linspace(0, len(problem.prior) - 1, FEW_ROWS).astype(int))
    usable, finite = np.zeros(z.shape[:2], bool), np.isfinite(z).all(axis=2)
    for reset in (None, *resets):
        if (left := finite & ~usable).any():
            trial = np.where(np.arange(z.shape[2]) == reset, safe, z)[left]
            mass = problem.at(trial, np.nonzero(left)[0]).take(rows).moments(tau).mass
            usable[left] = works = np.isfinite(mass).all(axis=1)
            z[left] = np.where(works[:, None], trial, z[left])
    return usable


@np.errstate(all="ignore")
def refuse_wild_rows(model: BaseModel, y: Array, z: Array, tau: float) -> None:
    """Refuse one response vector if its best start fails only in rows that it rejects."""
    if tau == 0 or len(z) > 1:
        return
    values = np.fmax(model.at(z[0]).log_density(y), LOWEST)
    trimmed = np.maximum(values, np.quantile(values, 1 - MOST, axis=1, keepdims=True))
    best = np.argmax(np.average(trimmed, axis=1, weights=model.weights()))
    ranked = np.argsort(values[best])
    rows = np.append(ranked[:FEW_ROWS], ranked[len(ranked) // 2])
    failed = ~np.isfinite(model.take(rows).at(z[0, best, None]).moments(tau).mass[0])
    rejected = tau * (values[best, rows] - values[best, rows[-1]]) < LOG_NO_WEIGHT
    if failed.any() and rejected[failed].all():
        raise UndefinedError(
            "The fit that suits most rows gives others, with the responses "
            f"{listing(f'{value:.6g}' for value in y[0, rows[failed]])}, distributions too "
            "extreme to integrate. Look for wild covariates there, and correct or remove "
            "those rows, or use a built-in family."
        )


SAME_FIT = 0.7  # no row's density differs by more than a factor of 2
OUTLYING = 6  # rows this far below the median log-likelihood are not compared
MANY_ROWS = 200  # with fewer, the classical descent is cheap and sometimes wins


@np.errstate(all="ignore")
def trimmed_starts(problem: Likelihood, tau: float, effort: float) -> Array:
    """Starts (D, S, p), the classical one first; those not needed are NaN."""
    z = _away_from_poles(problem, _candidates(problem, tau, effort), tau)
    values = problem.of_each(z)
    values = np.maximum(values, problem.threshold(values, 0.5) - OUTLYING)
    values = values.reshape(*z.shape[:2], -1)
    for j in range(1, z.shape[1]):
        distance = abs(values[:, :j] - values[:, j, None]).max(axis=2)
        z[(distance < SAME_FIT).any(axis=1), j] = np.nan
    return z


@np.errstate(all="ignore")
def drop_ruined(problem: Likelihood, z: Array, usable: Array, tau: float) -> None:
    """Set the classical start to NaN wherever a usable one leaves it no chance."""
    if len(problem.prior) > MANY_ROWS:
        values = problem.of_each(z)
        robust = problem.threshold(values, MOST).reshape(usable.shape)
        lead = robust - problem.threshold(values[:: z.shape[1]], 0.5)
        z[(usable & (tau * lead > np.log(2))).any(axis=1), 0] = np.nan
