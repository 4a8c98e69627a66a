# Generated from nbs/internals/formula/formula.ipynb. Edit the notebook.
"""A fit from a formula and a data frame."""

__all__ = ["glm"]

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, check_choice, listing, name_rows, refuse_rows
from ..base.errors import DPDWarning, UndefinedError, warn
from ..base.linalg import aliased_columns, describe_aliases, triangle_of
from ..families.registry import find_family, find_link
from ..models.regression.design import check_size
from ..models.regression.glm import GLM
from ..results.fit import Fit
from ..results.fitting import fit_model
from ..results.state import Source
from .encoding import Layout, Variable
from .evaluation import Expression, visible_names
from .frames import Frame, Sample, complete_rows, normal_form
from .responses import Response, read_response
from .syntax import Piece, read_formula


def _key(argument: str, value: Any) -> str:
    return normal_form(value) if isinstance(value, str) else f"{argument}="


def _gather(
    frame: Frame, pieces: Iterable[Piece], given: Mapping[str, Any], drop: bool
) -> tuple[Sample, dict[str, str]]:
    """The complete rows, and the name under which each argument is filed."""
    names = dict.fromkeys(name for piece in pieces for _, name in piece.columns)
    columns = {name: frame.column(name) for name in names}
    keys = {argument: _key(argument, value) for argument, value in given.items()}
    columns |= {keys[a]: frame.argument(value, a) for a, value in given.items()}
    return complete_rows(columns, frame.labels, drop), keys


_SIZES = ("exposure", "trials")


def _drop_empty(
    sample: Sample, keys: dict[str, str], response: Response
) -> tuple[Sample, Response]:
    sizes = {a: sample.numbers(key) for a, key in keys.items() if a in _SIZES}
    if response.trials is not None:
        sizes["trials"] = response.trials
    if "freq_weights" in keys:
        sizes = {"frequency": sample.numbers(keys["freq_weights"])} | sizes
    kept = np.ones(len(response.y), bool)
    for what, size in sizes.items():
        empty, y = size[kept] == 0, response.y[kept]
        if what != "frequency":
            fault = f"With zero {what}, {response.name} must be 0"
            remedy = "Correct or remove those rows."
            refuse_rows(empty & (y != 0), y, fault, remedy, sample.labels)
        sample = sample.without(empty, f"zero {what}")
        kept &= size != 0
    trials = sizes["trials"][kept] if "trials" in sizes else None
    return sample, replace(response, y=response.y[kept], trials=trials)


def _offset(sample: Sample, keys: dict[str, str], link: str) -> Array | None:
    """The offset plus the logarithm of the exposure."""
    offset = sample.numbers(keys["offset"]) if "offset" in keys else None
    if "exposure" not in keys:
        return offset
    if link != "log":
        raise ValueError(
            f"exposure= multiplies the mean, which needs the log link, not {link}. Use "
            "link='log', or give the term to add to the predictor in offset=."
        )
    exposure = sample.numbers(keys["exposure"])
    fault, remedy = "exposure must not be negative", "Give it as it is, not its logarithm."
    refuse_rows(exposure < 0, exposure, fault, remedy, sample.labels)
    # A new row may have no exposure. Its offset is finite, but its mean underflows to 0.
    logs = np.log(exposure, out=np.full(len(exposure), -1500.0), where=exposure > 0)
    return logs if offset is None else offset + logs


@dataclass(frozen=True)
class _Aliases:
    kept: list[int]
    vectors: Array  # (k, dropped)
    slack: Array  # the rounding error of X @ vectors in the fitted rows
    words: str

    def check(self, X: Array, labels: pd.Index) -> None:
        """Refuse rows whose mean the data do not determine."""
        bound = 1e-9 * abs(X) @ abs(self.vectors) + 10 * self.slack
        if (bad := (abs(X @ self.vectors) > bound).any(axis=1)).any():
            raise UndefinedError(
                f"The mean is not estimable in {name_rows(bad, labels)} of new, because in "
                f"the fitted rows {self.words}. Leave them out, or simplify the model."
            )


def _find_aliases(X: Array, names: list[str]) -> _Aliases | None:
    if len(X) <= len(names) and np.isfinite(X).all():
        scaled = X / (abs(X).max(axis=0) + 1e-300)
        if np.linalg.matrix_rank(scaled) == len(X):
            return None  # too few rows, whichever columns are dropped
    R = triangle_of(X)
    aliased = aliased_columns(R) if np.isfinite(R).all() else {}
    kept = [j for j in range(len(names)) if j not in aliased]
    if not aliased or not 0 < len(kept) < len(X):
        return None
    vectors = np.column_stack(list(aliased.values()))
    slack = abs(X @ vectors).max(axis=0)
    return _Aliases(kept, vectors, slack, describe_aliases(aliased, names))


def _labelled(
    X: Array, names: list[str], labels: pd.Index, aliases: _Aliases | None
) -> pd.DataFrame:
    if aliases:
        X, names = X.T[aliases.kept].T, [names[j] for j in aliases.kept]
    return pd.DataFrame(X, labels, names, copy=False)


def _build(
    X: Array, names: list[str], labels: pd.Index, **options: Any
) -> tuple[GLM, _Aliases | None]:
    try:
        return GLM(_labelled(X, names, labels, None), **options), None
    except ValueError:
        if not names or not (aliases := _find_aliases(X, names)):
            raise
    return GLM(_labelled(X, names, labels, aliases), **options), aliases


@dataclass(frozen=True)
class _Encoder:
    variables: list[Variable]
    layout: Layout
    aliases: _Aliases | None
    link: str
    used: dict[str, str | None]  # offset, exposure, trials: the column, if one was named

    def _arguments(self, frame: Frame, given: dict[str, Any]) -> dict[str, Any]:
        found = {a: name for a, name in self.used.items() if name in frame.names} | given
        for argument, name in self.used.items():
            if argument not in found and argument != "trials":
                column = f"a column {name!r} in new, or " if name else ""
                raise ValueError(f"The model has an {argument}. Give {column}{argument}=.")
        return found

    def __call__(self, new: Any, **given: Any) -> dict[str, Any]:
        frame, pieces = Frame(new, "new"), [v.expression.piece for v in self.variables]
        sample, keys = _gather(frame, pieces, self._arguments(frame, given), drop=False)
        X = self.layout.matrix([v.read(sample) for v in self.variables], len(sample.labels))
        if self.aliases:
            self.aliases.check(X, sample.labels)
        trials = sample.numbers(keys["trials"]) if "trials" in keys else None
        return {
            "new": _labelled(X, self.layout.names, sample.labels, self.aliases),
            "offset": _offset(sample, keys, self.link),
            # A row of no trials still has a chance of success.
            "trials": None if trials is None else np.where(trials == 0, 1, trials),
        }


def _source(formula: str, response: Response, sample: Sample, encoder: _Encoder) -> Source:
    names, variables = encoder.layout.names, encoder.variables
    kept = encoder.aliases.kept if encoder.aliases else range(len(names))
    place = {j: i for i, j in enumerate(kept)}
    notes = [*response.notes, *sample.notes, *(n for v in variables for n in v.notes)]
    if dropped := [name for j, name in enumerate(names) if j not in place]:
        notes.append(f"Dropped as aliased: {listing(dropped, 20)}.")
    terms = {
        term: tuple(place[j] for j in columns if j in place)
        for term, columns in encoder.layout.terms.items()
    }
    coding = {v.name: v.coding() for v in variables}
    return Source(response.name, formula, tuple(notes), terms, coding, encoder)


def _doubts(encoder: _Encoder) -> list[DPDWarning]:
    doubts = [doubt for variable in encoder.variables for doubt in variable.doubts]
    if encoder.aliases:
        doubts.append(
            f"Aliased columns were dropped: {encoder.aliases.words}. The other "
            "coefficients take up their effects."
        )
    return [DPDWarning(doubt) for doubt in doubts]


def _prepare(
    formula: str,
    frame: Frame,
    scope: Mapping[str, Any],
    given: dict[str, Any],
    drop: bool,
    **options: Any,
) -> tuple[GLM, Response, Sample, dict[str, str], _Encoder]:
    """The model, with the rows that it covers and the means to encode more."""
    named = {a: _key(a, value) for a, value in given.items() if isinstance(value, str)}
    left, terms = read_formula(formula, frame.names, set(named.values()))
    check_size(1, len(terms))
    pieces = list(dict.fromkeys(piece for term in terms for piece in term))
    if both := [piece.label for piece in left if piece in pieces]:
        raise ValueError(f"{both[0]} is on both sides of the formula. Remove it from one.")
    express = partial(Expression, scope=scope, names=frame.names, nrows=len(frame.labels))
    sides, variables = [express(p) for p in left], [Variable(express(p)) for p in pieces]
    family = find_family(options["family"])
    link = find_link(options["link"], family).name
    if "trials" in given and not family.has_trials:
        raise ValueError(f"trials= needs family='binomial', not {family.name}.")

    sample, keys = _gather(frame, left + pieces, given, drop)
    _offset(sample, keys, link)  # a misused exposure is refused before it drops any rows
    response = read_response(sides, sample, family.has_trials, "trials" in keys)
    sample, response = _drop_empty(sample, keys, response)

    values, n = [variable.learn(sample) for variable in variables], len(sample.labels)
    number = {piece: j for j, piece in enumerate(pieces)}
    shape = tuple(tuple(number[piece] for piece in term) for term in terms)
    layout = Layout(shape, [variable.kind for variable in variables], n)
    options |= {"offset": _offset(sample, keys, link), "trials": response.trials}
    model, aliases = _build(
        layout.matrix(values, n), layout.names, sample.labels, **options
    )
    used = {a: named.get(a) for a in given if a in ("offset", *_SIZES)}
    return model, response, sample, keys, _Encoder(variables, layout, aliases, link, used)


def glm(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    tau: float | str = 0.3,
    *,
    guard: bool = False,
    link: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    dispersion: float | None = None,
    freq_weights: Any = None,
    design_weights: Any = None,
    cov_type: str | None = None,
    clusters: Any = None,
    missing: str = "drop",
    start: Any = None,
    max_iter: int = 200,
) -> Fit:
    """Fit a generalised linear model robustly, from a formula and a data frame.

    A formula is code: it is run as Python, as in formulaic. Never pass one that comes
    from someone you do not trust.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x * group + log(dose)"``, in formulaic's grammar. It may use ``np``,
        ``C``, ``I``, ``center``, ``scale``, ``poly``, ``bs``, and your own functions and
        constants. A name with signs other than dots and spaces goes in backticks. A dot
        stands for the columns that neither the response nor another argument names. A
        binomial response may be boolean, two labels, or ``successes + failures``.
    data : pandas or Polars DataFrame, or dict of columns
        Results for each row carry its index, less the rows dropped.
    family : str or Family, default "gaussian"
        "gaussian", "poisson", "binomial", "gamma", "inverse_gaussian" or
        "negative_binomial".
    tau : float, "auto" or "iterated", default 0.3
        0 is maximum likelihood; larger is more robust and less efficient. The two words
        choose it from the data.
    guard : bool, default False
        Resist wrong covariates too, with a covariance and a reference distribution that
        need neither the right variance function nor a large sample. Without it you get
        the paper's test.
    link : str, optional
        As in `GLM`.
    offset, exposure, trials : str or array_like, optional
        A column's name, or a value for each row of `data`, by position. The offset is added
        to the linear predictor. The exposure multiplies the mean, and needs the log link.
        Rows with zero exposure or trials are dropped; their response must be 0.
    dispersion : float, optional
        A known phi. By default it is estimated, if the family has one.
    freq_weights : str or array_like, optional
        How many times each row occurs. Rows that occur 0 times are dropped.
    design_weights : str or array_like, optional
        Weights that discount rows for their covariates, or "robust" to derive them.
    cov_type : {"model", "sandwich", "cluster"}, optional
        The default is "model", or "cluster" if `clusters` is given.
    clusters : str or array_like, optional
        A label for each row, for clustered standard errors.
    missing : {"drop", "raise"}
        What to do with a row that has None, NaN, NA or blank text in any column used.
        Dropped rows are counted in the summary. Infinities are always refused.
    start : array_like, optional
        A theta to descend from, in place of the search.
    max_iter : int
        The most Newton steps from one start.

    Returns
    -------
    Fit

    Warns
    -----
    DPDWarning
        If aliased columns are dropped, a factor's levels look mistaken, or the fit is
        exact, separated or not converged.

    See Also
    --------
    GLM : The same from a design matrix.

    Notes
    -----
    Text and categorical columns are factors, with the first level as the reference. Text
    that looks like numbers, and dates, are refused unless they are wrapped in ``C()``.

    Examples
    --------
    Ships that were in service after 1974 were damaged about 1.5 times as often, month for
    month. The six kinds of ship with no service are dropped:

    >>> ships = dw.datasets.load("ships")
    >>> formula = "incidents ~ type + C(year) + C(period)"
    >>> fit = dw.glm(formula, ships, "poisson", exposure="service")
    >>> print(fit.nobs, np.exp(fit.params["C(period)[T.75]"]).round(1))
    34 1.5
    """
    drop = check_choice(missing, "missing", ["drop", "raise"]) == "drop"
    robust = isinstance(design_weights, str) and design_weights == "robust"
    given = {
        "offset": offset,
        "exposure": exposure,
        "trials": trials,
        "freq_weights": freq_weights,
        "design_weights": None if robust else design_weights,
        "clusters": clusters,
    }
    given = {argument: value for argument, value in given.items() if value is not None}
    scope = visible_names(sys._getframe(1))
    options = {"family": family, "link": link, "dispersion": dispersion}
    model, response, sample, keys, encoder = _prepare(
        formula, Frame(data), scope, given, drop, **options
    )
    rows: dict[str, Any] = {"design_weights": design_weights}
    rows |= {a: sample.numbers(key) for a, key in keys.items() if a.endswith("weights")}
    if clusters is not None:
        rows["clusters"] = pd.factorize(sample.columns[keys["clusters"]])[0]
    if guard:
        rows["guard"] = guard
    doubts, source = _doubts(encoder), _source(formula, response, sample, encoder)
    for doubt in doubts:
        warn(doubt)
    fit = fit_model(
        model,
        response.y,
        tau,
        start,
        cov_type=cov_type,
        max_iter=max_iter,
        source=source,
        **rows,
    )
    return replace(fit, warnings=(*fit.warnings, *doubts))
