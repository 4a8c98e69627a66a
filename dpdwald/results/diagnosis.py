# Generated from nbs/internals/results/diagnosis.ipynb. Edit the notebook.
"""From the solver's verdict to a warning that names the cause and the remedy."""

__all__ = [
    "TIES_IF_EXACT",
    "TIES_IF_CONVERGED",
    "TIES_IF_FAILED",
    "GLIMPSE_ROWS",
    "TIE_CANDIDATES",
    "EDGE_VARIANCE",
    "WILD_VARIANCE",
    "LOST_DENSITY",
    "FULL_WEIGHT",
    "INFLATION",
    "RIVAL_SHARE",
    "flatness",
    "Diagnosis",
]

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dpdwald.base.errors import (
    ConvergenceWarning,
    DPDWarning,
    ExactFitWarning,
    SeparationWarning,
    UndefinedError,
)

from ..base.checks import Array, listing, name_rows
from ..core.objective import Objective
from ..inference.calibration import has_dispersion
from ..solver.minima import Minima, negligible_variance
from ..solver.multistart import Search
from ..solver.plateau import plateau
from ..solver.search import find_minima
from ..solver.status import Status
from ..solver.thresholds import CLEARLY_LOWER

# Shares of tied responses that are worth a mention: the worse the fit, the fewer.
TIES_IF_EXACT, TIES_IF_CONVERGED, TIES_IF_FAILED = 0.4, 0.35, 0.15
GLIMPSE_ROWS, TIE_CANDIDATES = 512, 16  # rows of a block and values, to spare a full sort
EDGE_VARIANCE = 1e-5  # a descent stalls this close to the edge of a link's domain
WILD_VARIANCE = 1e12  # times the median; leaves the other rows four digits of Psi
LOST_DENSITY = 0.001  # as a share of the peak; such a row has lost its weight
FULL_WEIGHT = 1 - 1e-9  # the weight of the likeliest response, less rounding error
INFLATION = 3  # down-weighting alone seldom trebles a coefficient

RIVAL_SHARE = 0.75  # an unfinished descent that covers fewer rows may be a collapse


def _ties(objective: Objective, least: float) -> str:
    """A sentence on the commonest response, if more than this share of rows have it."""
    model, y = objective.model, objective.y
    if model.discrete or not has_dispersion(model):
        return ""
    glimpses = model.map_blocks(lambda part, y: y[0, :: 1 + part.nrows // GLIMPSE_ROWS], y)
    values, counts = np.unique(np.concatenate(glimpses), return_counts=True)
    if model.freq_weights is None and counts.max() < 0.5 * least * counts.sum():
        return ""
    common = values[np.argsort(-counts)[:TIE_CANDIDATES], None]
    tied = model.add_up(lambda part, y: part.count(y == common), y)
    if tied.max() <= max(least * objective.counted, model.ncoef + 2):
        return ""
    return (
        f" There are heavy ties: {tied.max():.0f} of {objective.counted:.0f} responses "
        f"equal {common[tied.argmax(), 0]:.10g}, which a continuous family does not "
        "expect. Consider a family for counts, or tau=0."
    )


def flatness(curvature: float) -> str:
    """Why the model's standard errors are too small, if H is this flat at the estimate."""
    return (
        f"In one direction the objective has only {curvature:.1%} of the curvature that "
        "the model expects, as when rows that lost their weight have extreme covariates. "
        "Some standard errors are too small: use guard=True or cov_type='sandwich'."
    )


def _separated(objective: Objective, found: Minima) -> Array:
    if found.status[0] != Status.DRIFT:
        return np.zeros(found.z.shape[1], bool)
    with np.errstate(all="ignore"):
        return objective.model.separated(
            found.z[:1], negligible_variance(objective, found.status[:1])
        )[0]


def _infinite(objective: Objective, found: Minima) -> Array:
    """The parameters with no finite estimate, through separation or on a plateau."""
    separated = _separated(objective, found)
    if found.status[0] not in (Status.DRIFT, Status.STALLED):
        return separated
    with np.errstate(all="ignore"):
        return separated | plateau(objective, found.z[0], found.doubtful[0], separated)


@dataclass
class Diagnosis:
    objective: Objective
    found: Minima  # (S,)
    labels: pd.Index | None
    max_iter: int
    weights: Array  # the robustness weights

    def __post_init__(self) -> None:
        self.model, self.tau = self.objective.model, self.objective.tau
        self.collapsed = np.zeros(len(self.model.names), bool)
        if self.found.status[0] not in Status.CONVERGED:
            self.collapsed = self.model.collapsed(self.found.z[0])
        self.separated = self.collapsed
        if not self.collapsed.any():  # H falls without bound there, and is no plateau
            self.separated = _infinite(self.objective, self.found)

    def exact(self) -> DPDWarning:
        z, y = self.found.z[:1], self.objective.y
        count = self.model.add_up(lambda part, y: part.count(part.fits_exactly(z, y)), y)[0]
        text = (
            f"Exact fit: {count:.0f} of {self.objective.counted:.0f} observations lie on "
            "the fit without error, so the dispersion is 0 and there is no noise to test "
            "against."
        )
        if count < self.objective.counted and not self.model.lazy:
            off = ~self.model.collect(lambda part, y: part.fits_exactly(z, y), y)[0]
            text += f" Outliers, off the fit: {name_rows(off, self.labels)}."
        return ExactFitWarning(text + _ties(self.objective, TIES_IF_EXACT))

    @cached_property
    def classical(self) -> Minima:
        """The fit at tau = 0, which tells faults of the data from those of tau."""
        return find_minima(Search(0), self.model, self.objective.y)[0]

    def separated_in_data(self) -> Array:
        return _separated(Objective(self.model, self.objective.y, 0), self.classical)

    def on_plateau(self) -> DPDWarning:
        terms = listing(np.array(self.model.names)[self.separated], 12)
        text = (
            f"The fit did not converge: there is no finite estimate for {terms}. The "
            "objective levels off on the way to infinity or to the edge of the range. "
        )
        if self.tau == 0 or self.classical.status[0] not in Status.CONVERGED:
            return ConvergenceWarning(
                f"{text}The cause is in the data, not tau: even maximum likelihood does "
                "not converge. Remove or merge those terms or levels, or change the link "
                "or the model."
            )
        text += (
            f"The cause is tau = {self.tau:g}: the rows that would fix the estimate have "
            "too little weight, and the fit at tau = 0 is finite. Use a smaller tau, "
            "merge small levels, or give a start= near that fit."
        )
        if not self.model.discrete:
            text += " In the gamma and inverse Gaussian families, try guard=True."
        return ConvergenceWarning(text)

    def drift(self) -> DPDWarning:
        if not self.separated.any():
            return ConvergenceWarning(
                "The fit did not converge: the objective levels off as the parameters run "
                "to infinity or to the edge of their range. Give start=, simplify the "
                "model, or lower tau."
            )
        if not _separated(self.objective, self.found).any():
            return self.on_plateau()
        terms = listing(np.array(self.model.names)[self.separated], 12)
        cause = (
            "The cause is in the data, not tau: even maximum likelihood has none. Remove "
            "or merge those terms or levels."
            if self.tau == 0 or self.separated_in_data().any()
            else f"The cause is tau = {self.tau:g}: the data overlap only in rows that "
            "lose their weight, and the fit at tau = 0 is finite. Use a smaller tau."
        )
        return SeparationWarning(
            "Separation: some rows are predicted perfectly, so there is no finite "
            f"estimate for {terms}. {cause}"
        )

    def stall(self) -> DPDWarning:
        with np.errstate(all="ignore"):
            terms = self.model.separated(self.found.z[:1], np.array([EDGE_VARIANCE]))[0]
        if self.model.discrete and not terms.any():
            terms = self.separated_in_data()
        if terms.any():
            names = listing(np.array(self.model.names)[terms], 12)
            return SeparationWarning(
                f"Separation: the fit did not converge, because {names} can put some rows' "
                "means at the very edge of their range, as when a level has only zeros. "
                "Remove or merge those terms or levels."
            )
        if self.separated.any():
            return self.on_plateau()
        return ConvergenceWarning(
            "The fit did not converge: no step lowers the objective, yet this is not an "
            "interior minimum. The estimate may be at the edge of the model's range (in a "
            "GLM, try the default link), or some terms rest only on rows that lost all "
            "their weight. Another start= may help."
        )

    def swamped(self) -> str:
        """Why the model's covariance fails, if rows with wild means are to blame."""
        if not self.model.discrete or self.model.lazy or not (self.weights == 0).any():
            return ""
        z = self.found.z[:1]
        variance = self.model.collect(lambda part, _: part.at(z).variance())[0]
        wild = (self.weights == 0) & ~(variance < WILD_VARIANCE * np.median(variance))
        return (
            f"The covariates of {name_rows(wild, self.labels)} give a wild fitted mean. "
            "That costs all weight in the fit, but swamps the model's covariance. Correct "
            "the covariates, or use cov_type='sandwich'."
        ) * bool(wild.any())

    def near_separation(self) -> list[DPDWarning]:
        """A finite estimate, when the rows that lost their weight all but held it there."""
        if not self.model.discrete or self.tau == 0 or self.model.lazy:
            return []
        lost = self.weights < LOST_DENSITY**self.tau
        overlap = self.model.count((self.weights < FULL_WEIGHT) & ~lost)
        value = self.found.value
        lower = (self.found.status == Status.DRIFT) & (value < value[0])
        if lower.any():
            terms = _separated(self.objective, self.found[lower])
            state = "the objective is lower still at infinity, where they are separated"
        elif self.model.count(lost) and overlap <= self.model.ncoef:
            both = np.array([self.found.z[0], self.classical.z[0]])
            robust, plain = self.model.chart.theta(both)
            terms = abs(robust) > INFLATION * abs(plain)
            rows = name_rows(lost, self.labels)
            state = f"without {rows}, which lost all weight, they are almost separated"
        else:
            return []
        text = (
            f"Near separation: the data barely overlap, and {state}. The estimates of "
            f"{listing(np.array(self.model.names)[terms], 12)} are unstable, and their "
            f"Wald tests have little power. The cause is tau = {self.tau:g}. Use a smaller "
            "tau."
        )
        return [SeparationWarning(text)] * bool(terms.any())

    def inadmissible(self) -> DPDWarning:
        return ConvergenceWarning(
            f"No admissible minimum: the best has only {self.found.share[0]:.0%} of the "
            "rows inside their fitted central 99.9%, short of the majority needed. The "
            "model does not describe these data, and its standard errors are not to be "
            "trusted. "
            + (
                "The responses may be overdispersed. Try guard=True or, for counts with no "
                "upper limit, family='negative_binomial' or its zero-inflated form."
                if self.model.discrete and not has_dispersion(self.model)
                else "Lower tau, or change the family, the terms or a given dispersion."
            )
            + _ties(self.objective, TIES_IF_FAILED)
        )

    def partial_collapse(self) -> DPDWarning:
        terms = listing(np.array(self.model.names)[self.collapsed], 12)
        return ConvergenceWarning(
            f"The fit did not converge: there is no finite estimate for {terms}. The "
            "dispersion goes to 0 in rows that the fit passes through, as in a level with "
            "few rows or equal responses. Merge such levels, or give the dispersion fewer "
            "terms."
        )

    def collapse(self) -> DPDWarning:
        text = (
            f"No admissible minimum, so the fit did not converge: at tau = {self.tau:g} "
            "the dispersion collapses towards 0 around some of the rows. "
        )
        if self.found.status[0] == Status.HELD:
            text += "The dispersion is held at a robust guess instead. "
        text += "Lower tau, or use fewer terms."
        return ConvergenceWarning(text + _ties(self.objective, TIES_IF_FAILED))

    def divergence(self) -> str:
        """Why the integrals diverge at this tau, if they do at the classical estimate."""
        if self.tau == 0 or not has_dispersion(self.model):
            return ""
        try:
            self.model.check_tilt(self.model.chart.theta(self.classical.z[0]), self.tau)
        except UndefinedError as error:
            return f"Judging by the fit at tau = 0: {error}"
        return ""

    def warnings(self) -> list[DPDWarning]:
        """Whatever the user must know about how the search ended."""
        status = self.found.status[0]
        if status == Status.EXACT:
            return [self.exact()]
        if self.collapsed.any():
            return [self.partial_collapse()]
        if status == Status.DRIFT:
            return [self.drift()]
        if not self.found.admissible[0] and (cause := self.divergence()):
            return [ConvergenceWarning(f"No admissible minimum was found. {cause}")]
        if status in (Status.HELD, Status.COLLAPSED):
            return [self.collapse()]
        if status == Status.CAPPED:
            text = (
                f"The fit did not converge in max_iter = {self.max_iter} iterations. "
                "Raise max_iter, or give start=."
            )
            return [ConvergenceWarning(text)]
        if status == Status.STALLED:
            return [self.stall()]
        found = [] if self.found.admissible[0] else [self.inadmissible()]
        if status == Status.LIMIT:
            found.append(DPDWarning(self.model.limit(self.found.z[:1])[1]))
        elif (
            not found
            and self.tau > 0
            and (ties := _ties(self.objective, TIES_IF_CONVERGED))
        ):
            found.append(DPDWarning("The dispersion may be too small." + ties))
        unfinished, value = np.isin(self.found.status, Status.UNFINISHED), self.found.value
        lower = value < value[0] - CLEARLY_LOWER * abs(value[0])
        if (unfinished & lower & (self.found.share > RIVAL_SHARE)).any():
            text = (
                "The estimate may be the wrong minimum: another descent reached a lower "
                "objective but did not converge. Look for extreme covariates, and try "
                "guard=True or a larger max_iter."
            )
            found.append(ConvergenceWarning(text))
        return found + self.near_separation()
