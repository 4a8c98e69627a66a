# Generated from nbs/internals/results/covariance.ipynb. Edit the notebook.
"""Standard errors of the kind asked for, or the reason why there are none."""

__all__ = [
    "NEGLIGIBLE",
    "FAIR_PART",
    "VERY_FLAT",
    "expected_root",
    "Covariance",
    "covariance",
]

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..base.checks import Array, listing
from ..base.errors import DPDWarning, UndefinedError
from ..core.protocol import BaseModel
from ..inference.asymptotics import covariance_root
from ..inference.sandwich import cluster_root, empirical_root
from ..solver.status import Status
from .diagnosis import Diagnosis, flatness

NEGLIGIBLE = 1e-6  # an empirical standard error this far below the model's is really 0
FAIR_PART = 0.3  # of a standard error; to lose less than this changes it by under 5%
VERY_FLAT = 35.0**-2  # curvature at which the model's errors are certainly far too small


def expected_root(model: BaseModel, z: Array, tau: float) -> Array | None:
    """The model's own F, as a yardstick for an empirical one; None if it overflows."""
    model.check_tilt(model.chart.theta(z), tau)
    try:
        return covariance_root(model, z, tau)
    except UndefinedError:
        return None


def _unsupported(root: Array, expected: Array) -> Array:
    """Which parameters have a fair part of their variance where `root` shows none."""
    unit = np.linalg.norm(expected, axis=1, keepdims=True)
    with suppress(np.linalg.LinAlgError):  # a quick proof that no direction is negligible
        ratio = np.linalg.solve(expected / unit, root / unit)
        margin = NEGLIGIBLE**2 * max(1, np.square(ratio).sum()) * np.eye(len(ratio))
        np.linalg.cholesky(ratio @ ratio.T - margin)
        return np.zeros(len(root), bool)
    directions, sizes, _ = np.linalg.svd(np.linalg.lstsq(expected / unit, root / unit)[0])
    return (
        np.linalg.norm(expected / unit @ directions[:, sizes < NEGLIGIBLE], axis=1)
        > FAIR_PART
    )


def _empirical(
    fit: Diagnosis, codes: Array | None, clusters: int, working: Array | None
) -> tuple[Array, str]:
    model, y, z = fit.model, fit.objective.y, fit.found.z[:1]
    expected = expected_root(model, z[0], fit.tau)
    if working is None and codes is None:
        working = empirical_root(model, y, z, fit.tau)
    elif working is None and codes is not None:
        working = cluster_root(model, y, z, fit.tau, codes, clusters)
    root = (model.chart.jacobian(z) @ working)[0]
    floor = 0 if expected is None else NEGLIGIBLE * abs(expected).max(axis=1)
    # A vanished parameter has no error to estimate, and a warning of its own.
    gone = model.vanished(z)[0]
    if not ((abs(root).max(axis=1) > floor) | gone)[: model.ncoef].all():
        raise UndefinedError(
            "The empirical covariance is singular, because some coefficient rests on one "
            "row or cluster or the fit is not at a minimum. Use cov_type='model'."
        )
    if expected is None or clusters:
        return root, ""
    if not (weak := _unsupported(root, expected) & ~gone).any():
        return root, ""
    return root, (
        f"The sandwich errors of {listing(np.array(model.names)[weak])} are too small: "
        "each rests partly on a single row, such as a level's only one, whose residual is "
        "0. Use cov_type='model', or merge those levels."
    )


class Covariance(NamedTuple):
    root: Array | None
    undefined: str  # why there is no inference, if there is none
    warnings: list[DPDWarning]


def covariance(
    fit: Diagnosis, kind: str, codes: Array | None, clusters: int, guard: Array | None
) -> Covariance:
    """The covariance and all the fit's warnings. A `guard` brings its own sandwich's F."""
    model, found, problems = fit.model, fit.found, fit.warnings()
    theta, status = model.chart.theta(found.z[0]), found.status[0]
    if status == Status.EXACT:
        return Covariance(np.zeros((len(theta),) * 2), str(problems[0]), problems)
    if status == Status.COLLAPSED or fit.collapsed.any():
        return Covariance(None, str(problems[0]), problems)
    caveats = [DPDWarning(text) for text in model.caveats(theta, fit.tau)]
    try:
        if kind == "model":
            root = covariance_root(model, found.z[0], fit.tau)
            extreme = fit.tau and not problems and found.curvature[0] < VERY_FLAT
            doubt = flatness(found.curvature[0]) if extreme else ""
        else:
            root, doubt = _empirical(fit, codes, clusters, guard)
    except UndefinedError as error:
        if status in (Status.DRIFT, Status.STALLED):
            return Covariance(None, str(problems[0]), problems)
        cause = fit.divergence() or (kind == "model" and fit.swamped()) or str(error)
        said = any(cause in str(problem) for problem in problems)
        missing = DPDWarning("There are no standard errors." + f" {cause}" * (not said))
        return Covariance(None, cause, [*problems, missing, *caveats])
    problems += [DPDWarning(doubt)] * bool(doubt) + caveats
    return Covariance(root / np.sqrt(model.nobs), "", problems)
