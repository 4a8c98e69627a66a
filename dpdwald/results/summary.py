# Generated from nbs/internals/results/summary.ipynb. Edit the notebook.
"""One summary, as text, HTML or LaTeX."""

__all__ = ["Table", "LISTED", "LISTED_ASIDE", "Summary", "summarise"]

import html
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array
from ..inference.screening import Screening
from .state import State
from .tables import events_note, reasons
from .testing import read_method, reliability_notes

Table = list[list[str]]  # a header, then rows
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {c: "{" + c + "}" for c in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit's summary. Print it, show it in a notebook, or ask for a format.

    Examples
    --------
    >>> fit = dw.glm("time ~ 1", dw.datasets.load("newcomb"))
    >>> "Intercept" in fit.summary().as_latex()
    True
    """

    _parts: tuple[str | Table, ...]

    def as_text(self) -> str:
        """The summary for a terminal."""
        lines = []
        for part in self._parts:
            if isinstance(part, str):
                lines.append(textwrap.fill(part, 79))
                continue
            widths = [max(map(len, column)) for column in zip(*part, strict=True)]
            for name, *cells in part:
                padded = (c.rjust(w + 2) for c, w in zip(cells, widths[1:], strict=True))
                lines.append(name.ljust(widths[0]) + "".join(padded))
            lines.insert(len(lines) - len(part), "")
            lines.append("")
        return "\n".join(lines).rstrip()

    def as_html(self) -> str:
        """The summary as an HTML fragment."""

        def row(cells: list[str], tag: str) -> str:
            name, *rest = map(html.escape, cells)
            numbers = "".join(f'<{tag} style="text-align:right">{c}</{tag}>' for c in rest)
            return f'<tr><th style="text-align:left">{name}</th>{numbers}</tr>'

        body = (
            f'<p style="margin:0.3em 0">{html.escape(part)}</p>'
            if isinstance(part, str)
            else f'<table class="dataframe"><thead>{row(part[0], "th")}</thead><tbody>'
            + "".join(row(cells, "td") for cells in part[1:])
            + "</tbody></table>"
            for part in self._parts
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'

    def as_latex(self) -> str:
        """The summary as a LaTeX fragment."""
        pieces = []
        for part in self._parts:
            if isinstance(part, str):
                pieces.append(part.translate(_LATEX))
                continue
            rows = [
                " & ".join(c.translate(_LATEX) for c in cells) + r" \\" for cells in part
            ]
            opening = r"\begin{tabular}{l" + "r" * (len(part[0]) - 1) + "}"
            pieces.append(
                "\n".join([opening, rows[0], r"\hline", *rows[1:], r"\end{tabular}"])
            )
        return "\n\n".join(pieces)

    __repr__ = as_text
    _repr_html_ = as_html


def _heading(fit: State) -> list[str]:
    model, source = fit.model, fit.source
    chosen = " (chosen from the data)" * isinstance(fit.rule.tau, str)
    facts = [f"tau = {fit.tau:g}{chosen}", f"n = {int(model.nobs):,}"]
    facts.append("converged" if fit.converged else "NOT converged")
    constants = dict(zip(model.names, fit.theta, strict=True))
    facts += [f"{name} = {constants[name]:.4g}" for name in model.names[model.ncoef :]]
    given = model.dispersion_at(fit.theta)
    if given not in (None, 1, *fit.theta[model.ncoef :]):
        facts.append(f"dispersion = {given:.4g} (given)")
    facts.append(f"objective = {fit.found.value[0]:.6g}")
    title = "Guarded minimum" if model.guarded else "Minimum"
    lines = [f"{title} DPD fit of {source.formula or source.response}: {model.describe()}"]
    lines += [", ".join(facts), *source.notes]
    if fit.rule.cov_type != "model":
        kind = (
            f"clustered, {fit.clusters} clusters" if fit.clusters else "empirical sandwich"
        )
        corrected = ", corrected for leverage" * model.guarded
        lines.append(f"Standard errors: {kind}{corrected}.")
    if model.design_weights is not None:
        discounted = int(np.sum(model.design_weights < model.design_weights.max() / 2))
        lines.append(
            f"Design weights: {discounted} rows have less than half the full weight."
        )
    return lines


def _coefficients(fit: State, tidy: pd.DataFrame, alpha: float, method: str) -> Table:
    ends = f"{50 * alpha:g}%", f"{100 - 50 * alpha:g}%"
    header = [
        "",
        "estimate",
        "std error",
        "z" if method == "chi2" else "t",
        "p-value",
        *ends,
    ]
    formats = [".5g", ".4g", ".2f", ".3g", ".4g", ".4g"]
    table = [header[: 1 + tidy.shape[1]]]
    for j, (name, values) in enumerate(zip(fit.names, tidy.to_numpy(), strict=True)):
        cells = [
            format(v, f if abs(v) < 1e9 else ".3g")
            for v, f in zip(values, formats, strict=False)
        ]
        if len(cells) > 3 and values[3] < 1e-16:
            cells[3] = "<1e-16"
        if fit.blank[j]:
            word = "separated" if fit.model.discrete and fit.infinite[j] else "infinite"
            cells = [word, *["-"] * (len(cells) - 1)]
        table.append([name, *cells])
    return table


LISTED, LISTED_ASIDE = 6, 15  # rows; `outliers` has the rest


def _rows(fit: State, rows: Array, title: str, last: Iterable[str]) -> Table:
    columns = np.asarray(fit.y[0, rows]), fit.expected(rows)
    labels = rows if fit.labels is None else fit.labels[rows]
    return [["row", fit.source.response, "fitted", title]] + [
        [str(label), f"{y:.6g}", f"{mean:.4g}", entry]
        for label, y, mean, entry in zip(labels, *columns, last, strict=True)
    ]


def _guard(fit: State, screening: Screening) -> list[str | Table]:
    """What the guard did, and what it left out."""
    aside, parts = np.flatnonzero(~screening.kept), list[str | Table]()
    if len(aside):
        rest = " The first few are below, and all are in fit.outliers()."
        rest *= len(aside) > LISTED_ASIDE
        shown = aside[:LISTED_ASIDE]
        parts.append(
            f"The guard set aside {len(aside):,} of {fit.model.nrows:,} rows.{rest}"
        )
        parts.append(_rows(fit, shown, "why", reasons(screening, shown)))
    notes = [screening.omitted or "The guard set no row aside." * (not len(aside))]
    if remote := int(screening.doubtful.sum()):
        notes.append(
            f"It kept {remote:,} row{'s' * (remote > 1)} with extreme covariates that may "
            "disagree with the rest, and widened the standard errors to allow for that."
        )
    if scale := fit.model.response_scale:
        notes.append(f"The divergence is measured on the {scale} scale of the response.")
    asked = fit.rule.tau
    if not isinstance(asked, str) and fit.tau < asked:
        cause = (
            f"the residuals are {screening.spread:.1f} times as wide as the family allows"
            if screening.spread > 1
            else "there are few rows for each coefficient"
        )
        notes.append(f"Tau was lowered from {asked:g} because {cause}.")
    return [*parts, " ".join(filter(None, notes))] if any(notes) else parts


def _lightest(fit: State) -> list[str | Table]:
    weights, n, others = fit.weights, fit.model.nrows, ""
    if fit.screening and not (kept := fit.screening.kept).all():
        weights, n, others = np.where(kept, weights, 1), int(kept.sum()), "other "
    if not (low := int((weights < 0.5).sum())):
        none = f"No {others}row has a weight below 0.5."
        return [none if fit.tau else f"At tau = 0 no {others}row is down-weighted."]
    count = min(low, LISTED)
    if fit.model.lazy:
        rows = np.asarray(weights.argtopk(-count))  # type: ignore[attr-defined]
    else:
        rows = np.flatnonzero(weights <= np.partition(weights, count - 1)[count - 1])
        rows = rows[np.argsort(weights[rows], kind="stable")[:count]]
    head = f"{low:,} of {n:,} {others}rows have a weight below 0.5. Those that lost most:"
    table = _rows(fit, rows, "weight", (f"{w:.3f}" for w in np.asarray(weights[rows])))
    note = "" if fit.model.lazy else events_note(fit, np.flatnonzero(weights < 0.5))
    return [head, table, note] if note else [head, table]


def summarise(fit: State, tidy: pd.DataFrame, alpha: float, method: Any) -> Summary:
    """The work of `Fit.summary`."""
    method = read_method(fit, method)
    warnings = [f"Warning: {warning}" for warning in fit.warnings]
    notes = [] if fit.undefined else list(reliability_notes(fit, 1, method))
    if others := int(fit.found.admissible[1:].sum()):
        notes.append(f"Other admissible minima found: {others}. See fit.minima.")
    if failed := [name for name, found in (fit.findings or {}).items() if found]:
        notes.append(f"Checks that failed: {', '.join(failed)}. See fit.checks().")
    table = _coefficients(fit, tidy, alpha, method)
    guard = _guard(fit, fit.screening) if fit.screening else []
    return Summary((*_heading(fit), *warnings, table, *guard, *_lightest(fit), *notes))
