# Generated from nbs/internals/results/checks.ipynb. Edit the notebook.
"""Whether a fit has been misled, and what to do about it."""

__all__ = [
    "EXTREME",
    "SUSPECT_MOVE",
    "MOVE",
    "BEYOND_DOUBT",
    "SUSPECT_Z",
    "UNDERSTATED",
    "LOST_INFORMATION",
    "APART",
    "SIGNIFICANT",
    "REMNANT",
    "LEVEL",
    "GROSS",
    "CLIP",
    "MATERIAL_VARIANCE",
    "MATERIAL_CORRELATION",
    "ZERO_Z",
    "ZERO_SHARE",
    "MANY_COUNTS",
    "MOSTLY_ZEROS",
    "MANY",
    "TOO_MANY",
    "FEWEST_LOST",
    "FLAT",
    "COLLAPSE",
    "SEVERE_LEVEL",
    "VERY_FEW_CLUSTERS",
    "CHECKS",
    "leverage",
    "competing_minimum",
    "spread",
    "zeros",
    "rejected_rows",
    "levels",
    "dispersion",
    "sample_size",
    "examine",
    "alarm",
    "check_table",
]

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..base.checks import Array, listing, name_rows
from ..base.errors import DPDWarning
from ..core.objective import Objective, pulls
from ..inference.calibration import TOLERABLE_LEVEL, has_dispersion, likely_level
from ..inference.screening import TAU_PER_ROW
from ..solver.multistart import Search
from ..solver.search import find_minima
from ..solver.status import Status
from .evidence import Evidence
from .prediction import REJECTED
from .state import Finding, State
from .tables import coefficients
from .testing import FEW_CLUSTERS

EXTREME = 2.8  # robust standard deviations in one covariate
SUSPECT_MOVE, MOVE = 2, 3  # standard errors, by the screen and by the guard
BEYOND_DOUBT = 1.5  # of the guard's own standard errors, which lack the remote rows
SUSPECT_Z = 2.3  # mild, since a guarded fit has the last word
UNDERSTATED = 1.2  # a 5% test then rejects 10% of the time
LOST_INFORMATION = 1.5  # times what is left, in some direction


def _slopes(fit: State) -> Array:
    """Which coefficients are not intercepts. A bare design's first is taken to be one."""
    slopes = ~np.char.endswith(fit.names, "Intercept")
    slopes[0] &= bool(fit.source.formula) or len(slopes) == 1
    return slopes


def _gram(U: Array, weights: Array) -> Array:
    gram = (U.T * weights) @ U
    return gram + 1e-9 * np.eye(len(gram))


def _extreme_rows(U: Array, counts: Array) -> Array:
    """The rows that are far out in one covariate, or far from the others' correlations."""
    near = abs(U).max(axis=1) < EXTREME
    distances = (U @ np.linalg.inv(_gram(U, counts * near) / (counts @ near)) * U).sum(
        axis=1
    )
    return ~near | (distances > special.chdtri(U.shape[1], 0.005))


def _pull_together(ev: Evidence, U: Array, extreme: Array) -> bool:
    """Whether leaving out the extreme rows would move the fit far, by one Newton step."""
    rows, kept = ev.part.at(ev.z), ~ev.rejected
    pull = np.where(kept, pulls(rows, ev.y, ev.fit.tau)[0][0], 0)
    information = np.where(kept, rows.moments(ev.fit.tau).outer[0][0], 0).ravel()
    scale = ev.counts @ pull**2 / (ev.counts @ information)
    own = extreme * (1 if (weights := ev.part.weights(0)) is None else weights)
    whole = _gram(U, ev.counts * information) * ev.fit.model.nobs / ev.n
    theirs, score = _gram(U, own * information), U.T @ (own * pull) / np.sqrt(scale)
    step = np.linalg.lstsq(whole - theirs, score)[0]
    if not step @ whole @ step > SUSPECT_MOVE**2:
        return False
    variance = theirs - theirs @ np.linalg.solve(whole, theirs)
    return bool((score**2 > SUSPECT_Z**2 * variance.diagonal()).any())


def _masking(fit: State, guarded: State, errors: Array) -> str:
    """How far the remote rows that the guard sets aside have moved the fit, if far."""
    screening, k = guarded.screening, fit.model.ncoef
    change = abs(guarded.theta - fit.theta)[:k]
    theirs = 0 if guarded.root is None else np.linalg.norm(guarded.root[:k], axis=1)
    moved = change / errors * (change > theirs * BEYOND_DOUBT)
    if not (screening and (aside := screening.remote & ~screening.kept).any()):
        return ""
    j = np.lexsort((moved, (moved > MOVE) & _slopes(fit)))[-1]
    return (
        f"The fit has been pulled by {name_rows(aside, fit.labels)}, where the covariates "
        f"are extreme: otherwise {fit.names[j]} is {guarded.theta[j]:.3g}, not "
        f"{fit.theta[j]:.3g}. Look there for a wrong covariate or response, or for "
        "curvature."
    ) * bool(moved[j] > MOVE)


def _counted_in_vain(ev: Evidence, U: Array) -> str:
    """How much too small the standard errors are, if rejected rows inflate Psi."""
    weights = ev.counts * (1 if ev.part.design_weights is None else ev.part.design_weights)
    ratios = np.linalg.solve(_gram(U, weights * ~ev.rejected), _gram(U, weights))
    if np.linalg.eigvals(ratios).real.max() < LOST_INFORMATION:
        return ""
    return (
        "Rows with extreme covariates were rejected, but the standard errors still count "
        f"them, and should be up to {ev.understatement:.1f} times as large."
    ) * (ev.understatement > UNDERSTATED)


def leverage(ev: Evidence) -> Finding | None:
    fit, text = ev.fit, ""
    if fit.model.guarded or not (U := ev.covariates[0]).size:
        return None
    if not (extreme := _extreme_rows(U, ev.counts)).any():
        return None
    U = np.column_stack([np.ones(len(U)), U])
    if not fit.model.lazy and _pull_together(ev, U, extreme):
        text = _masking(fit, ev.guarded, ev.errors)
    if not text and fit.tau and (extreme & ev.rejected).any():
        text = _counted_in_vain(ev, U)
    return Finding(f"{text} Use guard=True.", True) if text else None


APART, SIGNIFICANT = 4, 2  # standard errors
REMNANT = 1 / 3  # an effect that shrinks below this share of itself counts as removed


def competing_minimum(ev: Evidence) -> Finding | None:
    fit, k = ev.fit, ev.fit.model.ncoef
    slopes = _slopes(fit)
    for z in fit.found.z[1:][fit.found.admissible[1:]]:
        ours, theirs = fit.model.chart.theta(np.array([fit.z, z]))[:, :k]
        if not (apart := abs(ours - theirs) / ev.errors).max() > APART:
            continue
        terms = Objective(ev.part, ev.y, fit.tau).terms(np.array([fit.z, z]))
        weights = ev.part.weights(0)
        gaps = np.nan_to_num((terms[1] - terms[0]) / (1 if weights is None else weights))
        if ev.counts @ gaps > SIGNIFICANT * np.sqrt(ev.counts @ gaps**2):
            continue
        flips = slopes & (apart > APART) & (abs(ours) > SIGNIFICANT * ev.errors)
        flips &= theirs / ours < REMNANT
        j = np.lexsort((apart, slopes & (apart > APART), flips))[-1]
        text = (
            f"Another minimum fits almost as well, with {fit.names[j]} = {theirs[j]:.3g} "
            f"in place of {ours[j]:.3g}. The data may hold two populations. Compare them "
            "in fit.minima, and try guard=True or another tau."
        )
        return Finding(text, bool(flips.any()))
    return None


LEVEL = 0.002
GROSS = 4.5  # a residual beyond this is an outlier, and says nothing about the spread
CLIP = 2.5  # so that no single row decides a correlation
MATERIAL_VARIANCE = 1.25  # a smaller departure moves a standard error by under 12%
MATERIAL_CORRELATION = 0.1


def _is_binary(ev: Evidence) -> bool:
    return ev.part.discrete and ev.y.max() <= 1


def _spread_varies(ev: Evidence, weights: Array, size: Array) -> bool:
    fitted = ev.part.at(ev.z).predictor()[0]
    ranks = np.searchsorted(np.sort(fitted), fitted) / len(fitted)
    U, others = ev.covariates
    U = np.clip(U, -CLIP, CLIP)
    columns, n = np.column_stack([U, abs(U), others, ranks]), weights.sum()
    columns, size = columns - weights @ columns / n, size - weights @ size / n
    norms = np.sqrt(weights @ columns**2 * (weights @ size**2))
    correlation = np.max(abs((weights * size) @ columns) / (norms + 1e-9))
    bound = -special.ndtri(LEVEL / 2 / columns.shape[1])
    return bool(correlation > max(bound / np.sqrt(n), MATERIAL_CORRELATION))


def spread(ev: Evidence) -> Finding | None:
    model, weights = ev.fit.model, ev.counts * (abs(ev.residuals) < GROSS)
    if _is_binary(ev) or not (n := weights.sum()):
        return None
    size = np.minimum(abs(ev.residuals), CLIP)
    variance = weights @ size**2 / max(n * (1 - model.ncoef / model.nobs), 1)
    # The cube root of a mean square is close to normal.
    bound = -special.ndtri(LEVEL / 2) * np.sqrt(2 / (9 * n))
    wide = variance > max(MATERIAL_VARIANCE, (1 + bound) ** 3)
    narrow = variance < min(1 / MATERIAL_VARIANCE, (1 - bound) ** 3)
    if (wide or narrow) and not has_dispersion(model):
        text = f"The responses vary {'more' if wide else 'less'} than the family allows"
        example = ", such as 'negative_binomial' for counts" * model.discrete
        remedy = f"a family with a dispersion{example}"
    elif _spread_varies(ev, weights, size):
        text = "The spread changes from row to row in a way that the model does not allow"
        remedy = "a formula for the dispersion, as in ['y ~ x', 'dispersion ~ x']"
        remedy = remedy if has_dispersion(model) else "a family with a dispersion"
    else:
        return None
    if ev.fit.rule.cov_type != "model":
        text += ". The standard errors allow for that, but prediction intervals do not."
        return Finding(f"{text} For those, use {remedy}.", False)
    if serious := ev.understatement > UNDERSTATED:
        text += (
            f". The standard errors should be up to {ev.understatement:.1f} times larger"
        )
    return Finding(f"{text}. Use guard=True, or {remedy}.", serious)


ZERO_Z, ZERO_SHARE = 3.5, 0.05  # an excess must be this significant, and this large
MANY_COUNTS, MOSTLY_ZEROS = 0.1, 2 / 3  # shares of all rows, and of those not rejected


def _excess(ev: Evidence, z: Array, count: int, among: Any = True) -> float:
    """The share of the rows that have this count beyond those expected, if it is clear."""
    chance = np.nan_to_num(np.exp(ev.part.at(z).log_density(0 * ev.y + count))[0])
    excess = ev.share(among * ((ev.y[0] == count) - chance))
    error = np.sqrt(ev.share(among * chance * (1 - chance)) / ev.n)
    return excess if abs(excess) > max(ZERO_Z * error, ZERO_SHARE) else 0


def zeros(ev: Evidence) -> Finding | None:
    # Zeros that only the guard's allowance for extra spread has kept are overdispersion.
    zero, kept = ev.y[0] == 0, ~ev.rejected & (abs(ev.residuals) <= REJECTED)
    if not ev.part.discrete or _is_binary(ev) or ev.share(zero) < ZERO_SHARE:
        return None
    if (excess := _excess(ev, ev.z, 0)) > 0:
        serious = _excess(ev, ev.z, 0, kept) > 0
    else:
        settled = ev.share(zero & kept) > MOSTLY_ZEROS * ev.share(kept)
        settled &= ev.share(~zero & ~kept) > MANY_COUNTS
        if serious := settled or _excess(ev, ev.z, 1, kept) < 0:
            excess = _excess(ev, find_minima(Search(0), ev.part, ev.y).z[0, :1], 0)
    if excess <= 0:
        return None
    text = (
        f"{ev.share(zero):.0%} of the responses are 0, where the family would give "
        f"{ev.share(zero) - excess:.0%}. If some are structural zeros, the estimates may "
        "describe those and not the counts: use family='zero_inflated_poisson' or "
        "'zero_inflated_negative_binomial'. Overdispersion also gives extra zeros."
    )
    return Finding(text, serious)


MANY, TOO_MANY = 0.25, 0.35  # shares of the rows
FEWEST_LOST = 2  # one rejected row is no pattern
FLAT = 0.7  # the objective's curvature is far below this if a level has lost half its rows


def rejected_rows(ev: Evidence) -> Finding | None:
    share = ev.share(ev.rejected)
    if share <= MANY or _is_binary(ev):
        return None
    text = (
        f"{share:.0%} of the rows are rejected, which is more than errors usually explain. "
        "The fit describes only the rest. Look in fit.outliers() for a missing term, a "
        "second population or a wrong family."
    )
    if not (ev.fit.tau or ev.fit.model.guarded):
        text = (
            f"{share:.0%} of the rows are far from the fit. At tau = 0 a few outliers can "
            "do that, and so can a wrong family. Use guard=True."
        )
    return Finding(text, share > TOO_MANY)


def _tally(part: Any, lost: Array) -> Array:
    """Each column's entries other than 0 and 1, its ones, and its ones in lost rows."""
    weights, tally = part.weights(0), part.design.tally
    weights = np.ones(part.nrows) if weights is None else weights
    mixed = tally(lambda X: (X != 0) & (X != 1), weights)
    ones = [tally(lambda X: X == 1, w) for w in (weights, weights * (lost[0] > 0))]
    return np.array([mixed, *ones])


def levels(ev: Evidence) -> Finding | None:
    fit, model = ev.fit, ev.fit.model
    suspect = fit.found.curvature[0] < FLAT or (
        fit.screening and not fit.screening.kept.all()
    )
    if not (suspect and hasattr(model, "design")) or model.lazy or _is_binary(ev):
        return None
    lost = fit.weights < np.exp(-fit.tau * REJECTED**2 / 2)
    if lost.sum() < FEWEST_LOST or ev.covariates[0].shape[1] + 1 >= model.ncoef:
        return None
    mixed, size, gone = model.add_up(_tally, lost[None])
    n, all_gone = model.count(np.ones(model.nrows)), model.count(lost)
    found: dict[str, tuple[float, float]] = {}
    terms = fit.source.terms or {fit.names[j]: (j,) for j in range(len(size))}
    for term, columns in terms.items():
        if not columns or max(columns) >= len(size) or mixed[own := list(columns)].any():
            continue
        found |= {fit.names[j]: (gone[j], size[j]) for j in own if size[j] < n}
        found[f"the reference of {term}"] = all_gone - gone[own].sum(), n - size[own].sum()
    found = {
        name: (g, s) for name, (g, s) in found.items() if FEWEST_LOST <= g <= s < 2 * g
    }
    if not found:
        return None
    text = listing(f"{name} ({g:.0f} of {s:.0f})" for name, (g, s) in found.items())
    text = (
        f"Most rows were rejected in {text}, so that estimate rests on a minority. Look at "
        "those rows in fit.outliers(), and merge the level or give it its own dispersion."
    )
    return Finding(text, max(g for g, _ in found.values()) > FEWEST_LOST)


COLLAPSE = 2.5  # a ratio of dispersions that chance alone seldom gives
SEVERE_LEVEL, VERY_FEW_CLUSTERS = 0.13, 8


def dispersion(ev: Evidence) -> Finding | None:
    fit, model = ev.fit, ev.fit.model
    if fit.found.status[0] in (Status.HELD, Status.COLLAPSED):
        return Finding(str(fit.warnings[0]), True)
    crowded = fit.tau > TAU_PER_ROW * (model.nobs / model.ncoef - 1)
    if model.guarded or not (crowded and has_dispersion(model) and ev.rejected.any()):
        return None
    ours, theirs = (model.dispersion_at(each.theta) for each in (fit, ev.guarded))
    if not (ours and theirs and theirs > COLLAPSE * ours):
        return None
    text = (
        f"The dispersion may have collapsed: it is {ours:.3g}, against {theirs:.3g} with "
        "the guard. With so few rows for each coefficient the fit can pass close to some "
        "and reject the rest, which makes noise look significant. Use guard=True."
    )
    return Finding(text, True)


def _significant(fit: State) -> Array:
    table = coefficients(fit, 0.05, None, 0, None).reindex(columns=["p_value"])
    return _slopes(fit) & (table["p_value"].to_numpy() < 0.05)


def sample_size(ev: Evidence) -> Finding | None:
    fit, model = ev.fit, ev.fit.model
    few = f"{fit.clusters} clusters are too few"
    if model.guarded:
        text = f"{few} for any test to be reliable. Treat the p-values as rough."
        return Finding(text, False) if 0 < fit.clusters < VERY_FEW_CLUSTERS else None
    level = likely_level(model, model.nobs, fit.tau, 1, "chi2")
    if 0 < fit.clusters < FEW_CLUSTERS:
        severe = fit.clusters < VERY_FEW_CLUSTERS
    elif level > TOLERABLE_LEVEL:
        few = f"{model.nobs:.0f} rows are too few, with {model.ncoef} coefficients,"
        severe = level > SEVERE_LEVEL
    else:
        return None
    text = f"{few} for the chi-square test, whose p-values are too small. Use guard=True."
    if severe and (found := _significant(fit)).any():
        return Finding(text, bool((found & ~_significant(ev.guarded)).any()))
    return Finding(text, False)


CHECKS: list[Callable[[Evidence], Finding | None]] = [
    leverage,
    competing_minimum,
    spread,
    zeros,
    rejected_rows,
    levels,
    dispersion,
    sample_size,
]


@np.errstate(all="ignore")
def examine(fit: State) -> dict[str, Finding | None]:
    """The outcome of every check that can be made."""
    troubles = [str(warning) for warning in fit.warnings if type(warning) is not DPDWarning]
    trouble = " ".join(troubles) or fit.undefined
    found = {"convergence": Finding(trouble, False) if trouble else None}
    if fit.undefined or fit.infinite.any():
        return found
    evidence = Evidence(fit)
    return found | {check.__name__: check(evidence) for check in CHECKS}


def alarm(findings: dict[str, Finding | None]) -> list[DPDWarning]:
    """One warning for the serious findings, if there are any."""
    serious = [found.advice for found in findings.values() if found and found.serious]
    if not serious or findings["convergence"]:
        return []
    if findings["leverage"]:  # a misled fit fails other checks as a symptom
        serious = serious[:1]
    return [DPDWarning(" ".join([*serious, "See fit.checks()."]))]


def check_table(fit: State) -> pd.DataFrame:
    """The work of `Fit.checks`."""
    findings = fit.findings or examine(fit)
    rows = [(not found, found.advice if found else "") for found in findings.values()]
    return pd.DataFrame(rows, pd.Index(findings, name="check"), ["passed", "advice"])
