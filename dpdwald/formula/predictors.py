# Generated from nbs/internals/formula/predictors.ipynb. Edit the notebook.
"""The right side of one formula, as a design for the fitted rows and for new ones."""

__all__ = ["ESTIMABLE", "SLACK_MARGIN", "Aliases", "Predictor"]

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import Array, listing, name_rows
from ..base.coded import Coded, root_of
from ..base.errors import UndefinedError
from ..base.linalg import aliased_columns, describe_aliases
from ..models.regression.design import check_size
from .encoding import Layout
from .evaluation import Expression
from .frames import Sample
from .syntax import Piece
from .variables import Variable

# x'v counts as 0 below this share of the size of its terms, plus this many times the
# largest error among the fitted rows.
ESTIMABLE, SLACK_MARGIN = 1e-9, 10


@dataclass(frozen=True)
class Aliases:
    """The columns that repeat others in the fitted rows."""

    dropped: list[int]
    vectors: Array  # (k, dropped)
    slack: Array  # the rounding error of X @ vectors in the fitted rows
    words: str

    def check(self, X: Array, labels: pd.Index) -> None:
        """Refuse rows whose prediction the data do not determine."""
        bound = ESTIMABLE * (abs(X) @ abs(self.vectors)) + SLACK_MARGIN * self.slack
        if (bad := (abs(X @ self.vectors) > bound).any(axis=1)).any():
            raise UndefinedError(
                f"The mean is not estimable in {name_rows(bad, labels)} of new, because in "
                f"the fitted rows {self.words}. Leave them out, or simplify the model."
            )


def _find_aliases(X: Array, names: list[str]) -> Aliases | None:
    if len(X) <= len(names) and np.isfinite(X := np.asarray(X)).all():
        scaled = X / (abs(X).max(axis=0) + np.finfo(float).tiny)
        if np.linalg.matrix_rank(scaled) == len(X):
            return None  # too few rows, whichever columns are dropped
    R = root_of(X)
    aliased = aliased_columns(R) if np.isfinite(R).all() else {}
    if not aliased or not 0 < len(names) - len(aliased) < len(X):
        return None
    vectors = np.column_stack(list(aliased.values()))
    slack = abs(X @ vectors).max(axis=0)
    return Aliases(list(aliased), vectors, slack, describe_aliases(aliased, names))


class Predictor:
    """The terms of one formula, with what they learnt from the fitted rows."""

    layout: Layout
    coded: int | None  # the variable that is kept as codes
    reduced: Coded | None  # the coding that is left without the aliased columns

    def __init__(
        self,
        terms: Sequence[tuple[Piece, ...]],
        express: Callable[[Piece], Expression],
        prefix: str = "",
    ) -> None:
        check_size(1, len(terms))
        pieces = list(dict.fromkeys(piece for term in terms for piece in term))
        number = {piece: j for j, piece in enumerate(pieces)}
        self.shape = tuple(tuple(number[piece] for piece in term) for term in terms)
        self.variables = [Variable(express(piece)) for piece in pieces]
        self.prefix = prefix
        self.aliases: Aliases | None = None

    def learn(self, sample: Sample) -> Any:
        """Settle the coding, and give the design of the fitted rows."""
        values, n = [v.learn(sample) for v in self.variables], len(sample.labels)
        self.layout = Layout(self.shape, [v.kind for v in self.variables])
        self.names = [self.prefix + name for name in self.layout.names]
        self.kept = list(range(len(self.names)))
        self.coded = None if self.prefix else self.layout.large_factor(n)
        return self._labelled(self.layout.matrix(values, n, self.coded), sample.labels)

    def without_aliases(self, design: Any) -> Any:
        """Drop the aliased columns of the fitted design, and of every later one."""
        X: Any = design if isinstance(design, Coded) else design.to_numpy()
        self.aliases = _find_aliases(X, self.names) if self.names else None
        if not self.aliases:
            return design
        self.kept = sorted(set(self.kept) - set(self.aliases.dropped))
        X = X.keep(np.array(self.kept)) if isinstance(X, Coded) else X.T[self.kept].T
        self.reduced = X.take(np.arange(0)) if isinstance(X, Coded) else None
        return self._labelled(X, design.index)

    def read(self, sample: Sample) -> Any:
        """The design of new rows: a frame, or its coded form."""
        values = [v.read(sample) for v in self.variables]
        X = self.layout.matrix(values, len(sample.labels), self.coded)
        if self.aliases:
            self.aliases.check(X, sample.labels)
            if self.reduced is None:
                X = X[:, self.kept]
            else:
                dense = X[:, np.array(self.kept)[self.reduced.varying]]
                X = replace(self.reduced, codes=X.codes, dense=dense)
        return self._labelled(X, sample.labels)

    def _labelled(self, X: Any, labels: pd.Index) -> Any:
        names = [self.layout.names[j] for j in self.kept]
        if isinstance(X, Coded):
            return replace(X, columns=names, index=labels)
        return pd.DataFrame(X, labels, names, copy=False)

    def terms(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        kept = set(self.kept)
        return {
            self.prefix + term: [self.names[j] for j in columns if j in kept]
            for term, columns in self.layout.terms.items()
        }

    def notes(self) -> list[str]:
        """Lines for the summary."""
        notes = [note for variable in self.variables for note in variable.notes]
        if self.aliases:
            dropped = (self.names[j] for j in self.aliases.dropped)
            notes.append(f"Dropped as aliased: {listing(dropped, 20)}.")
        return notes

    def doubts(self) -> list[str]:
        """What the user should be warned of."""
        doubts = [doubt for variable in self.variables for doubt in variable.doubts]
        if self.aliases:
            doubts.append(
                f"Aliased columns were dropped: {self.aliases.words}. The other "
                "coefficients take up their effects."
            )
        return doubts
