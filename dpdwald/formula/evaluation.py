# Generated from nbs/internals/formula/evaluation.ipynb. Edit the notebook.
"""Running the code in a formula, now and again for new rows."""

__all__ = ["Declared", "visible_names", "Expression", "as_parts", "as_finite"]

import ast
import copy
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from types import FrameType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval
from scipy import special

from ..base.checks import Array, check_order, name_rows, refuse_rows
from ..models.regression.design import check_size
from .frames import Sample, as_numbers, no_column, not_numbers, plain
from .syntax import Piece


@dataclass
class Declared:
    """What `C(data, contrasts, levels=...)` stands for in a formula."""

    data: Any
    contrasts: Any = None
    levels: Any = None


def _limited(transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def limited(x: Any, *args: Any, **options: Any) -> Any:
        sizes = [*args[:1], options.get("df"), options.get("degree")]
        check_size(len(x), max((s for s in sizes if isinstance(s, int)), default=1))
        return transform(x, *args, **options)

    return limited


_FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: _limited(TRANSFORMS[name]) for name in ("poly", "bs", "cr", "cs", "cc")},
    "C": Declared,
    "cbind": lambda *columns: np.column_stack(columns),
    "exp10": special.exp10,
    "sqrt": np.sqrt,
}


def visible_names(frame: FrameType) -> Mapping[str, Any]:
    """The names in sight of running code, also from inside a comprehension."""
    scopes = [frame.f_locals]
    while frame.f_back and frame.f_code.co_name.endswith(("comp>", "<genexpr>")):
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals)


def _borrow(piece: Piece, scope: Mapping[str, Any], nrows: int) -> dict[str, Any]:
    nodes = [] if piece.bare else list(ast.walk(ast.parse(piece.code, mode="eval")))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    borrowed = {}
    for node in nodes:
        if not isinstance(node, ast.Name) or node.id not in scope or node.id in ("C", "I"):
            continue
        value = scope[node.id]
        if node in called and not callable(value):
            continue
        if getattr(value, "shape", None) == (nrows,):
            raise ValueError(
                f"{piece.label} uses {node.id}, which is not a column of data. Add it to "
                "the frame."
            )
        changeable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
        borrowed[node.id] = copy.deepcopy(value) if changeable else value
    return borrowed


def _operand(column: pd.Series, stand_in: str, code: str) -> pd.Series:
    labels = code.startswith((f"C({stand_in})", f"C({stand_in},"))
    logical = column.dtype.kind == "b" and any(sign in code for sign in "&|~[")
    if column.dtype.kind in "biuf" and not (labels or logical):
        return pd.Series(np.array(column, float), copy=False)
    return column.copy()


def _explain(error: Exception, piece: Piece, sample: Sample) -> ValueError:
    cause = str(error).rstrip(".") + "."
    text = [n for _, n in piece.columns if sample.columns[n].dtype.kind not in "biuf"]
    if isinstance(error, NameError):
        cause = f"{error.name} is neither a column of data nor a function in sight."
        cause += " Give an offset in offset= or exposure=." * (error.name == "offset")
    elif "^" in piece.code:
        cause += " A power is written **, not ^."
    elif text and not piece.code.startswith("C("):
        cause = f"{not_numbers(sample.columns[text[0]], text[0], sample.labels)} ({cause})"
    return ValueError(f"Cannot evaluate {piece.label}: {cause}")


class Expression:
    """A piece of a formula, with the names and learnt constants that it needs."""

    def __init__(
        self, piece: Piece, scope: Mapping[str, Any], names: Sequence[str], nrows: int
    ) -> None:
        if not piece.columns:
            nodes = ast.walk(ast.parse(piece.code, mode="eval"))
            words = [node.id for node in nodes if isinstance(node, ast.Name)]
            raise no_column(words[-1] if len(words) > 1 else piece.label, names)
        self.piece = piece
        self.state: dict[str, Any] = {}
        self.borrowed = joblib.wrap_non_picklable_objects(_borrow(piece, scope, nrows))

    def __call__(self, sample: Sample) -> Any:
        piece = self.piece
        if piece.bare:
            return sample.columns[piece.label]
        columns = {s: _operand(sample.columns[n], s, piece.code) for s, n in piece.columns}
        names = _FUNCTIONS | self.borrowed.copy() | columns
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(piece.code, names, None, self.state, None)
        except Exception as error:  # the caller's code may raise anything
            raise _explain(error, piece, sample) from error


def as_parts(value: Any, name: str, labels: pd.Index) -> dict[str, pd.Series]:
    """An expression's value as plain columns, keyed by the suffixes of their names."""
    value = value.data if isinstance(value, Declared) else value
    fields = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = dict(zip(fields or range(value.shape[1]), value.T, strict=True))
    parts = {"": value}
    if isinstance(value, dict | pd.DataFrame):
        parts = {f"[{k}]": v for k, v in value.items() if not str(k).startswith("__")}
    if not parts or any(np.shape(part) != (len(labels),) for part in parts.values()):
        raise ValueError(f"{name} must give one value for each row of the data.")
    for suffix, part in parts.items():
        check_order(part, name, pd.RangeIndex(len(labels)))
        part = part if isinstance(part, pd.Series) else pd.Series(part, copy=False)
        if part.dtype.kind != "f" and (gaps := part.isna().to_numpy()).any():
            raise ValueError(
                f"{name} gives no value in {name_rows(gaps, labels)}. Change the "
                "transform, or remove those rows."
            )
        parts[suffix] = plain(part)
    return parts


def as_finite(column: pd.Series, name: str, labels: pd.Index) -> Array:
    """An expression's column as finite floats."""
    values = as_numbers(column, name, labels)
    remedy = "Change the transform, or remove those rows."
    refuse_rows(~np.isfinite(values), values, f"{name} must be finite", remedy, labels)
    return values
