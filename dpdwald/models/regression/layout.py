# Generated from nbs/internals/models/regression/layout.ipynb. Edit the notebook.
"""From a family and some designs to the entries of θ."""

__all__ = ["RIDGE", "Predictor", "Layout", "check_dispersion", "check_predictors"]

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ...base.checks import Array, as_number, listing
from ...core.chart import Chart
from ...families.family import Family

RIDGE = 1e-13  # of the trace: lets a Psi that is singular to rounding error be factored


class Predictor(NamedTuple):
    """One of a family's parameters that is to be estimated."""

    name: str  # "" for the first
    place: int  # among the family's derivatives
    span: slice  # in theta
    columns: tuple[str, ...]  # of its design; none for a constant


class Layout:
    """The predictors in the order of theta, given each design's column names."""

    def __init__(
        self, family: Family, columns: Mapping[str, Sequence[str]], known_dispersion: bool
    ) -> None:
        order, self.links = ["", *family.parameters], family.parameters
        free = [name for name in order if name != "dispersion" or not known_dispersion]
        self.predictors: list[Predictor] = []
        self.names: list[str] = []
        for name in sorted(free, key=lambda name: name not in columns):
            own = tuple(columns.get(name, ()))
            labels = [f"{name}~{column}" if name else column for column in own]
            labels = labels or [name + "_" * (name in self.names)]
            span = slice(len(self.names), len(self.names) + len(labels))
            self.predictors.append(Predictor(name, order.index(name), span, own))
            self.names += labels
        self.designed = self.predictors[: len(columns)]
        self.spans = {predictor.name: predictor.span for predictor in self.predictors}
        self.ncoef = self.designed[-1].span.stop

    def on_log_scale(self) -> Array:
        """Which entries of theta belong to a further parameter with a log link."""
        marked = np.zeros(len(self.names), bool)
        for predictor in self.predictors[1:]:
            marked[predictor.span] = self.links[predictor.name] == "log"
        return marked

    def chart(self, factors: Sequence[Array], leading: Array | None = None) -> Chart:
        """The working coordinates, from each design's factor; see `Chart` for `leading`."""
        constants = self.predictors[len(self.designed) :]
        links = np.array(
            ["identity"] * self.ncoef + [self.links[c.name] for c in constants]
        )
        factor = factors[0] if len(factors) == 1 else block_diag(*factors)
        return Chart(tuple(self.names), links == "log", factor, links == "logit", leading)

    def rebased(self, chart: Chart, psi: Array, levels: Array) -> Chart:
        """Coordinates in which each design's block of `psi` is near the identity."""
        factors, leading = [], None
        for name, _, span, columns in self.designed:
            # With the levels first, the triangle keeps each in a coordinate of its own.
            first, eye = levels[:0] if name else levels, np.eye(len(columns))
            order = np.append(first, np.delete(np.arange(len(columns)), first))
            block = psi[span, span] / np.trace(psi[span, span]) + RIDGE * eye
            upper = np.linalg.cholesky(block[np.ix_(order, order)]).T
            back = np.ix_(order.argsort(), order.argsort())
            factors.append(upper[back] @ chart.factor[span, span])
            if not (name or chart.triangular):
                leading = chart.basis[span, span] @ solve_triangular(upper, eye)[back]
        return self.chart(factors, leading)


def check_dispersion(dispersion: Any, family: Family) -> float | None:
    """A known dispersion as a number, or None if it is not known."""
    if dispersion is None or (not family.has_dispersion and dispersion == 1):
        return None
    if not family.has_dispersion:
        raise ValueError(
            f"The {family.name} family has no dispersion, but dispersion={dispersion!r} "
            "was given. For extra spread use cov_type='sandwich', or negative_binomial."
        )
    if as_number(dispersion, "dispersion") <= 0:
        raise ValueError(
            f"dispersion must be positive, or None to estimate it; got {dispersion}."
        )
    return float(dispersion)


def check_predictors(
    predictors: Any, family: Family, dispersion: float | None
) -> dict[str, Any]:
    """The further parameters' designs, in the family's order."""
    predictors = {} if predictors is None else predictors
    if not isinstance(predictors, Mapping):
        raise ValueError(
            "predictors must be a dict from a parameter's name to its design, such as "
            f"{{'dispersion': Z}}; got {type(predictors).__name__}."
        )
    if unknown := [name for name in predictors if name not in family.parameters]:
        remedy = "Choose a family that has it, or leave it out."
        if family.parameters:
            remedy = f"Choose from {listing(family.parameters)}, or another family."
        raise ValueError(
            f"The {family.name} family has no parameter {unknown[0]!r}. {remedy}"
        )
    if dispersion is not None and "dispersion" in predictors:
        raise ValueError(
            "The dispersion is both given, in dispersion=, and modelled. Leave one out."
        )
    return {name: predictors[name] for name in family.parameters if name in predictors}
