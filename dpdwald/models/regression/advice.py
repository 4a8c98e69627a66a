# Generated from nbs/internals/models/regression/advice.ipynb. Edit the notebook.
"""Starts for a GLM, and the signs of an exact fit or of separation."""

__all__ = ["Specification", "Regression"]

from functools import partial
from typing import Any

import numpy as np

from ...base.blocks import row_blocks
from ...base.checks import Array
from ...families.family import Family
from ...families.links import Link
from ..model import Model
from . import starts
from .design import Design


class Specification(Model):
    """A family, a link and a design, and the questions that the family alone answers."""

    row_fields = ("design", "offset", "trials")
    family: Family
    link: Link
    design: Design
    offset: Array | None
    trials: Array | None
    dispersion: float | None

    def blocks(self) -> list[slice]:
        return row_blocks(self.nrows, self.ncoef)

    def describe(self) -> str:
        return f"{self.family.name} family, {self.link.name} link"

    def dispersion_at(self, theta: Array) -> float:
        return float(theta[-1]) if len(theta) > self.ncoef else self.dispersion or 1.0

    def check_support(self, y: Array, name: str) -> None:
        self.family.check(y, 1 if self.trials is None else self.trials, name, self.labels)

    def check_tilt(self, theta: Array, tau: float) -> None:
        self.family.check_tilt(self.dispersion_at(theta), tau)

    def caveats(self, theta: Array, tau: float) -> list[str]:
        # A known dispersion has no score, so its influence cannot be the borderline case.
        phi = self.dispersion_at(theta)
        return self.family.caveats(np.nextafter(phi, 0) if self.dispersion else phi, tau)


def _linearise(model: Specification, y: Array) -> tuple[starts.Linearised, Array]:
    """The stand-in regression, and a constant predictor that the link allows."""
    trials = 1.0 if model.trials is None else model.trials
    mu = model.family.start_mean(y, trials)
    if model.link.name not in ("identity", "inverse") and mu.min() <= 0:
        mu = np.where(mu > 0, mu, np.median(abs(mu), axis=1, keepdims=True) / 10 + 1e-100)
    eta = np.clip(model.link.predictor(mu), -1e300, 1e300)
    precision = trials * model.link.mean(eta).first ** 2 / model.family.variance(mu, 1.0)
    precision = np.where(np.isfinite(precision), precision, 0)
    target = eta if model.offset is None else eta - model.offset
    problem = starts.Linearised(model.design, target, precision, model.weights())
    return problem, problem.quantile(problem.target, 0.5)


def _with_dispersion(
    model: Specification,
    problem: starts.Linearised,
    guesses: Array,
    tau: float,
    classical: int,
) -> Array:
    """Complete guesses at beta; the first `classical` get a mean square."""
    if len(model.names) == model.ncoef:
        return guesses
    squares = problem.precision * problem.residuals(guesses) ** 2
    spread = problem.spread(squares)
    spread[:, :classical, 0] = squares[:, :classical] @ (
        problem.prior / problem.prior.sum()
    )
    log_phi = np.log(model.family.start_dispersion(np.maximum(spread, 1e-200), tau))
    return np.concatenate([guesses, log_phi], axis=2)


def _exact_rows(model: Specification, z: Array, y: Array) -> Array:
    beta, design = model.chart.theta(z)[:, : model.ncoef], model.design
    offset = 0 if model.offset is None else model.offset
    target = model.link.predictor(y)
    residuals = abs(target - offset - z[:, : model.ncoef] @ design.Z)
    unit = 1.0 if model.link.name == "log" else 0.0
    rounding = abs(beta) @ abs(design.X).max(axis=0)[:, None] + abs(offset) + unit
    sizes = np.sort(abs(target), axis=1)
    middle = np.minimum(
        (sizes.shape[1] + (sizes == 0).sum(axis=1)) // 2, sizes.shape[1] - 1
    )
    typical = np.take_along_axis(sizes, middle[:, None], axis=1) + unit
    return residuals <= np.minimum(4e-15 * rounding, 1e-10 * typical)


def _open_gram(z: Array, variance: Array, part: Specification, _: Any) -> Array:
    # Near certainty, the chance of any response but the likeliest is about the variance.
    undecided = (-np.expm1(part.at(z).log_peak()) > variance[:, None]) * 1.0
    weights = part.weights(0)
    return part.design.gram(undecided if weights is None else undecided * (weights > 0))


def _separated(model: Specification, z: Array, variance: Array) -> Array:
    values, vectors = np.linalg.eigh(model.add_up(partial(_open_gram, z, variance)))
    free = vectors * (values < 1e-11 * model.nrows)[:, None]
    basis = model.chart.basis[: model.ncoef, : model.ncoef]
    involved = np.linalg.norm(basis @ free, axis=2) > 1e-6 * np.linalg.norm(basis, axis=1)
    return np.concatenate([involved, np.zeros_like(z[:, model.ncoef :], bool)], axis=1)


class Regression(Specification):
    """A GLM's advice to the solver."""

    def starts(self, y: Array, tau: float, effort: float) -> Array:
        problem, level = _linearise(self, y)
        guesses = starts.guesses(problem, level, tau, effort)
        return _with_dispersion(self, problem, guesses, tau, 1 if tau else 2)

    def neighbours(self, z: Array, y: Array, tau: float) -> Array:
        rows, counts = self.at(z), self.weights(0)
        robustness = np.exp(
            max(tau, 0.3) * np.minimum(rows.log_density(y) - rows.log_peak(), 0)
        )
        accepted = robustness if counts is None else robustness * counts
        merit = starts.pliancy(self.design, accepted)
        if not merit.any():
            return super().neighbours(z, y, tau)
        (problem, _), beta = _linearise(self, y), z[:, None, : self.ncoef]
        moved = np.hstack([beta, starts.exchanges(problem, beta, robustness, merit)])
        nearby = _with_dispersion(self, problem, moved, tau, 0)
        # The same beta at its majority's own dispersion is worth a try if that is far off.
        nearby[abs(nearby[:, 0, -1] - z[:, -1]) < 0.7, 0] = np.nan
        return nearby[:, np.isfinite(nearby).all(axis=2).any(axis=0)]

    def leverage(self) -> Array:
        return np.einsum("jn,jn->n", self.design.Z, self.design.Z)

    def fits_exactly(self, z: Array, y: Array) -> Array:
        if self.discrete or len(self.names) == self.ncoef:
            return super().fits_exactly(z, y)
        return _exact_rows(self, z, y)

    def separated(self, z: Array, variance: Array) -> Array:
        return (
            _separated(self, z, variance)
            if self.discrete
            else super().separated(z, variance)
        )

    def limit(self, z: Array) -> tuple[Array, str]:
        if self.family.limit is None or len(self.names) == self.ncoef:
            return super().limit(z)
        words = (
            f"The dispersion goes to 0, where the {self.family.name} family becomes the "
            f"{self.family.limit.title()}: the data show no extra spread, and "
            f"family={self.family.limit!r} suffices."
        )
        largest = np.max(
            self.map_blocks(lambda part, _: part.at(z).mean().max(axis=1)), axis=0
        )
        return np.exp(z[:, -1]) * largest < 1e-5, words
