# Generated from nbs/internals/models/density/starts.ipynb. Edit the notebook.
"""Robust first guesses when nothing is known about what the parameters mean."""

__all__ = [
    "MOST",
    "MAJORITY",
    "PEAK_SHARES",
    "REWEIGHTING_SLACK",
    "TIGHT_ABOVE",
    "RAW_STEPS",
    "CLASSICAL_STEPS",
    "FITTED_STEPS",
    "REWEIGHTING_STEPS",
    "SUBSET_STEPS",
    "CONCENTRATION_STEPS",
    "STEEPEST_POLE",
    "CONTRACTIONS",
    "SAME_FIT",
    "OUTLYING",
    "MANY_ROWS",
    "trimmed_starts",
    "drop_ruined",
]

from dataclasses import replace

import numpy as np

from ...base.checks import Array
from .curves import find_curve, multipliers
from .guesses import curve_guesses, magnitude_guesses
from .numerical import NumericalDensities
from .trimming import Likelihood, maximise
from .validity import pole_order

MOST, MAJORITY = (
    0.75,
    0.55,
)  # shares of the rows: for ordinary and for extreme contamination
PEAK_SHARES = 0.82, 0.9  # which keep a peak that rests on few rows
REWEIGHTING_SLACK = 3  # in the log-likelihood: 2.7 standard deviations of a normal in all
TIGHT_ABOVE = 0.5  # at a larger tau, H may prefer a tight fit to a bare majority
# Limits on the steps, which are more where there is further to go.
RAW_STEPS, CLASSICAL_STEPS, FITTED_STEPS, REWEIGHTING_STEPS = 60, 100, 30, 10
SUBSET_STEPS, CONCENTRATION_STEPS = 4, 2  # enough to rank the subsets, as in FAST-LTS


def _first_guesses(problem: Likelihood, effort: float, keep: int) -> Array:
    count = min(50 * len(problem.density.params), 400)  # each costs one pass over the rows
    drawn = magnitude_guesses(problem, int(effort * count) + 2)
    found = [drawn[:, :1], problem.best(drawn[:, 1:], MOST, 3 * keep)]
    if find_curve(problem.density) or multipliers(problem.density):
        found.append(problem.best(curve_guesses(problem, MOST, effort), MOST, 2 * keep))
    return problem.best(
        maximise(problem, np.hstack(found), RAW_STEPS, MOST), MOST, keep + 1
    )


def _subset_guesses(problem: Likelihood, base: Array, effort: float) -> Array:
    """Guesses fitted, from `base`, to random sets of a few more rows than parameters."""
    n, p = len(problem.prior), len(problem.density.params)
    count, size = (
        int(effort * min(6 + 4 * p, 50)) + 1,
        p + 2,
    )  # larger sets are less often clean
    keys = np.random.default_rng(1).standard_exponential((count, n)) / problem.prior
    subsets = (keys <= np.sort(keys, axis=1)[:, min(size, n) - 1, None]) / size
    local = maximise(problem, base.repeat(count, axis=1), SUBSET_STEPS, subsets=subsets)
    return maximise(problem, local, CONCENTRATION_STEPS, MAJORITY)


def _candidates(problem: Likelihood, tau: float, effort: float) -> Array:
    keep, curved = max(1, int(2 * effort)), find_curve(problem.density) is not None
    guesses = hopeful = _first_guesses(problem, effort, keep)
    if curved:
        hopeful = np.hstack(
            [guesses, problem.best(curve_guesses(problem, 1, effort), 1, keep)]
        )
    classical = maximise(problem, hopeful, CLASSICAL_STEPS)
    if tau == 0:
        return problem.best(classical, 1, keep + 1)
    found = [problem.best(classical, 1, 1)]
    guesses = np.hstack([guesses, *found, _subset_guesses(problem, guesses[:, :1], effort)])
    for share in (MOST, MAJORITY):
        top = maximise(problem, problem.best(guesses, share, keep), FITTED_STEPS, share)
        found.append(maximise(problem, top, REWEIGHTING_STEPS, share, REWEIGHTING_SLACK))
    for share in PEAK_SHARES if curved else ():
        wide = problem.best(curve_guesses(problem, share, effort), share, 1)
        found.append(maximise(problem, wide, REWEIGHTING_STEPS, share, REWEIGHTING_SLACK))
    return np.hstack([*found, top] if tau > TIGHT_ABOVE else found)


STEEPEST_POLE = 0.9  # of f ** (1 + tau); the integral ends at 1, the quadrature at 0.94
CONTRACTIONS = 0.9, 0.7, 0.4  # of the responses, the mildest first


def _away_from_poles(problem: Likelihood, z: Array, tau: float) -> Array:
    density, centre = problem.density, np.median(problem.y, axis=1, keepdims=True)
    for contraction in CONTRACTIONS:
        arguments = density.arguments(z.reshape(-1, z.shape[2]), problem.covariates)
        rows = NumericalDensities(density, arguments, (z[..., 0].size, len(problem.prior)))
        order = pole_order(rows).max(axis=1).reshape(*z.shape[:2], 1)
        if not (steep := (1 + tau) * order > STEEPEST_POLE).any():
            break
        milder = replace(problem, y=centre + contraction * (problem.y - centre))
        z = np.where(steep, maximise(milder, z, FITTED_STEPS, MOST, REWEIGHTING_SLACK), z)
    return z


SAME_FIT = 0.7  # no row's density differs by more than a factor of 2
OUTLYING = 6  # rows this far below the median log-likelihood are not compared
MANY_ROWS = 200  # with fewer, the classical descent is cheap and sometimes wins


@np.errstate(all="ignore")
def trimmed_starts(problem: Likelihood, tau: float, effort: float) -> Array:
    """Starts (D, S, p), the classical one first; those not needed are NaN."""
    z = _candidates(problem, tau, effort)
    z = _away_from_poles(problem, z, tau) if tau else z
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
