# Generated from nbs/internals/formula/evaluation.ipynb. Edit the notebook.
"""Running the code in a formula, now and again for new rows."""

__all__ = ["EXACT_FLOATS", "Declared", "Expression", "as_parts", "as_finite"]

import ast
import copy
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, wraps
from itertools import count
from types import CodeType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import special

from ..base.checks import Array, check_order, name_rows, refuse_rows
from ..base.tables import as_numbers, not_numbers, plain
from ..models.regression.design import check_size
from .frames import Sample
from .misreads import no_column
from .scope import borrow, describe
from .syntax import Piece


@dataclass
class Declared:
    """What `C(data, contrasts, levels=...)` stands for in a formula."""

    data: Any
    contrasts: Any = None
    levels: Any = None

    def __post_init__(self) -> None:
        if isinstance(inner := self.data, Declared):
            self.data = inner.data
            self.levels = inner.levels if self.levels is None else self.levels
            self.contrasts = inner.contrasts if self.contrasts is None else self.contrasts


def _factor(data: Any, levels: Any = None) -> Declared:
    return Declared(data, levels=levels)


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
    "factor": _factor,
    "offset": TRANSFORMS["I"],
    "sqrt": np.sqrt,
}


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Rewriter(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        match node := self.generic_visit(node):
            case ast.Call():
                node.func = _call("_bind_", node.func)
            case ast.Compare():
                node.left = _call("_stored_", node.left)
                node.comparators = [_call("_stored_", side) for side in node.comparators]
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                return _call(
                    "_count_", ast.Constant(type(sign).__name__.lower()), left, right
                )
            case ast.UnaryOp(ast.USub(), operand):
                return _call("_count_", ast.Constant("neg"), operand)
        return node


def _count(operation: str, first: Any, *rest: Any) -> Any:
    types = (getattr(value, "dtype", type(value)) for value in (first, *rest))
    logical = all(map(pd.api.types.is_bool_dtype, types))
    return getattr(operator, operation)(1.0 * first if logical else first, *rest)


@lru_cache(1024)
def _compiled(code: str) -> CodeType:
    tree: Any = _Rewriter().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _run(code: str, names: dict[str, Any], states: list[dict[str, Any]]) -> Any:
    """Evaluate code, adding to `states` whatever its transforms have yet to learn."""
    calls = count()

    def bind(function: Any) -> Any:
        def remembering(*args: Any, **options: Any) -> Any:
            if (call := next(calls)) == len(states):
                states.append({})
            return function(*args, **options, _state=states[call], _context=names)

        def checked(*args: Any, **options: Any) -> Any:
            if len(args) > function.nin:  # NumPy would write its result into the next one
                base = " For a base, write log(x) / log(2)." * (function is np.log)
                raise TypeError(f"{function.__name__} has too many arguments.{base}")
            return function(*args, **options)

        if isinstance(function, np.ufunc):
            return checked
        stateful = getattr(function, "__is_stateful_transform__", False)
        return remembering if stateful else function

    # As globals, the names are in sight of a lambda or a generator inside the code.
    with np.errstate(all="ignore"):
        return eval(_compiled(code), names | {"_bind_": bind, "_count_": _count})


_ELEMENTWISE = (_FUNCTIONS["I"], _FUNCTIONS["cbind"], np.where, np.clip, np.round, abs)
_ROWWISE_IN_FIRST = [
    _FUNCTIONS[name]
    for name in ("C", "factor", "center", "scale", "standardize", "poly", "bs", "cr", "cc")
]
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)


def _callee(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Name(name):
            return names.get(name, abs if name == "abs" else None)
        case ast.Attribute(ast.Name(module), name) if names.get(module) is np:
            return vars(np).get(name)
    return None


def _is_rowwise(node: ast.expr, names: Mapping[str, Any]) -> bool:
    """Whether the code plainly treats each row by itself. Columns are not in names."""
    parts: list[ast.expr]
    match node:
        case ast.Constant():
            return True
        case ast.Name(name):
            return np.isscalar(names.get(name, 0))
        case ast.UnaryOp(ast.USub(), operand):
            parts = [operand]
        case ast.BinOp(left, sign, right) if isinstance(sign, _ARITHMETIC):
            parts = [left, right]
        case ast.Compare(left, [test], [right]) if not isinstance(test, ast.In | ast.NotIn):
            parts = [left, right]
        case ast.Call(function, [first, *rest], keywords):
            called = _callee(function, names)
            parts = [first, *rest, *(keyword.value for keyword in keywords)]
            if any(called is known for known in _ROWWISE_IN_FIRST):
                parts = [first]
            elif not any(called is known for known in _ELEMENTWISE) and (
                not isinstance(called, np.ufunc) or called.signature
            ):
                return False
        case _:
            return False
    return all(_is_rowwise(part, names) for part in parts)


EXACT_FLOATS = 2**53  # floats hold every integer up to this


def _operand(column: pd.Series, numbers: Any, logical: bool) -> pd.Series:
    """A column with its integers and booleans as `numbers`: float, int or object."""
    kind = column.dtype.kind
    if kind == "b" and (logical or numbers is int):
        return column.copy()
    if kind in "biuf" and (kind == "f" or numbers is float):
        return pd.Series(np.array(column, float), copy=False)
    if kind in "biu" and (numbers is object or column.dtype != np.uint64):
        return column.astype(object if numbers is object else np.int64)
    return column.copy()


def _alike(first: Any, second: Any) -> bool:
    """Whether two values of an expression agree, up to rounding if they are numbers."""
    if first is None or second is None or first.shape != second.shape:
        return False
    if first.dtypes.map(lambda dtype: dtype.kind in "biu").all():
        return bool((first.astype(object) == second.astype(object)).all(axis=None))
    try:
        return np.allclose(first.to_numpy(), second.to_numpy(), 1e-12, 0, equal_nan=True)
    except TypeError:
        return first.astype(object).equals(second.astype(object))


def _conform(column: pd.Series, fitted: Any, name: str, labels: pd.Index) -> pd.Series:
    if isinstance(fitted, pd.CategoricalDtype):
        column = column.astype(object)
        unseen = column[~column.isin(fitted.categories)].unique().tolist()
        if unseen and fitted.ordered:
            raise ValueError(
                f"{name} has the new level {unseen[0]!r}, which has no place in its order. "
                "Correct or remove those rows."
            )
        levels = [*fitted.categories, *unseen] if unseen else fitted.categories
        return column.astype(pd.CategoricalDtype(levels, fitted.ordered))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if fitted.kind in "biuf":
        values = as_numbers(column, name, labels)
        if fitted.kind == "b" and np.isin(values, [0, 1]).all():
            return column.astype(bool)
        if fitted.kind in "iu" and ((values % 1 == 0) & (abs(values) < 2.0**63)).all():
            unsigned = fitted == np.uint64 and values.min() >= 0
            return column.astype(np.uint64 if unsigned else np.int64)
        return column.astype(float) if fitted.kind == "f" else column
    if fitted.kind in "mM" and column.dtype.kind == fitted.kind:
        if hasattr(fitted, "tz") != hasattr(column.dtype, "tz"):
            raise ValueError(
                f"{name} has a time zone in only one of the fitted and the new rows. Give "
                "both one, or neither."
            )
        return column.astype(fitted)
    if isinstance(fitted, pd.StringDtype) and column.dtype.kind in "biuf":
        raise ValueError(f"{name} was text in the fit, but is numbers in new. Convert it.")
    return column


def _explain(
    error: Exception, piece: Piece, sample: Sample, fitted: dict[str, Any]
) -> ValueError:
    cause = str(error).rstrip(".") + "."
    text = [n for _, n in piece.columns if sample.columns[n].dtype.kind not in "biuf"]
    if isinstance(error, NameError):
        cause = f"{error.name} is neither a column of data nor a function in sight."
        if isinstance(vars(np).get(error.name or ""), np.ufunc):
            cause += f" For NumPy's, write np.{error.name}."
    elif "^" in piece.code:
        cause += " A power is written **, not ^."
    elif "truth value" in cause and " in " in piece.code:
        cause = "in does not work row by row. Write it as g.isin(['a', 'b'])."
    elif dates := [
        n for n in text if fitted[n].kind == "M" != sample.columns[n].dtype.kind
    ]:
        cause = f"{dates[0]} held dates in the fit. Convert it with pd.to_datetime."
    elif text and not piece.code.startswith(("C(", "factor(")):
        cause = f"{not_numbers(sample.columns[text[0]], text[0], sample.labels)} ({cause})"
    return ValueError(f"Cannot evaluate {piece.label}: {cause}")


def _core(node: ast.expr, names: Mapping[str, Any]) -> ast.expr:
    """The code inside any C() or I(), which change no value."""
    while isinstance(node, ast.Call) and node.args:
        if not any(
            _callee(node.func, names) is _FUNCTIONS[f] for f in ("C", "factor", "I")
        ):
            break
        node = node.args[0]
    return node


def _spelt(learnt: Any) -> list[str]:
    if isinstance(learnt, dict | list):
        items = learnt.values() if isinstance(learnt, dict) else learnt
        return [text for item in items for text in _spelt(item)]
    values = np.ravel(np.array(learnt, object))
    # Ten digits, so that the order in which rows were summed does not matter.
    return [
        f"{v:.10g}" if isinstance(v, float) else str(v) for v in values if v is not None
    ]


def _constants(state: dict[str, Any]) -> list[str]:
    """What a transform has learnt, as phrases such as "center 2.5"."""
    # formulaic also files the argument ddof there, which the code already shows.
    texts = {name: " ".join(_spelt(v)) for name, v in state.items() if name != "ddof"}
    return [f"{name} {text}" for name, text in texts.items() if text]


class Expression:
    """A piece of a formula, with the names and learnt constants that it needs."""

    def __init__(
        self, piece: Piece, scope: Mapping[str, Any], names: Sequence[str], nrows: int
    ) -> None:
        tree, borrowed = piece.tree(), borrow(piece, scope, nrows)
        if not piece.columns:
            words = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
            raise no_column(words[-1] if len(words) > 1 else piece.label, names)
        self.piece, self.borrowed = piece, joblib.wrap_non_picklable_objects(borrowed)
        self.states: list[dict[str, Any]] = []
        self.dtypes: dict[str, Any] = {}
        self.numbers: Any = float

        known = _FUNCTIONS | borrowed
        core = _core(tree, known)
        self.rowwise = _is_rowwise(tree, known)
        self.unchanged = isinstance(core, ast.Name)
        self.centred = isinstance(core, ast.Call) and (
            _callee(core.func, known) is _FUNCTIONS["center"]
        )
        used = {node.id for node in ast.walk(core) if isinstance(node, ast.Name)}
        self.meaning = piece.spell(ast.unparse(core).replace("np.", "")) + "".join(
            f" with {name} = {describe(value)}"
            for name, value in borrowed.items()
            if name in used and value is not np
        )

    def _evaluate(self, sample: Sample, numbers: Any, states: list[dict[str, Any]]) -> Any:
        logical = any(sign in self.piece.code for sign in "&|~[")
        columns = {
            stand_in: _operand(sample.columns[name], numbers, logical)
            for stand_in, name in self.piece.columns
        }
        types = {id(columns[s]): self.dtypes[name] for s, name in self.piece.columns}

        def stored(value: Any) -> Any:
            narrow = types.get(id(value)) in (np.float32, np.float16)
            return value.astype(types[id(value)]) if narrow else value

        names = _FUNCTIONS | self.borrowed.copy() | columns | {"_stored_": stored}
        return _run(self.piece.code, names, states)

    def _needs_integers(self, sample: Sample) -> bool:
        def attempt(numbers: Any) -> pd.DataFrame | None:
            try:
                value = self._evaluate(sample, numbers, [])
                return pd.DataFrame(as_parts(value, "", sample.labels))
            except Exception:  # the caller's code may raise anything
                return None

        code = self.piece.code
        columns = {stand_in: sample.columns[name] for stand_in, name in self.piece.columns}
        whole = {s: column for s, column in columns.items() if column.dtype.kind in "iu"}
        if self.unchanged or not any(c.dtype.kind in "biu" for c in columns.values()):
            return self.unchanged
        # On integers, ^ and ~ work on bits. Nobody means that, and floats refuse it.
        if "^" in code or any(f"~{stand_in}" in code for stand_in in whole):
            return False
        if self.rowwise and all(abs(c).max() <= EXACT_FLOATS for c in whole.values()):
            return False
        if (integers := attempt(int)) is None:
            return False
        if (floats := attempt(float)) is None:
            return True
        return not _alike(integers, floats) and _alike(integers, attempt(object))

    def conform(self, sample: Sample) -> Sample:
        """The columns that this reads, with the types that they had in the fit."""
        columns = {name: sample.columns[name] for _, name in self.piece.columns}
        for name, dtype in {} if self.unchanged else self.dtypes.items():
            columns[name] = _conform(columns[name], dtype, name, sample.labels)
        return Sample(columns, sample.labels)

    def __call__(self, sample: Sample) -> Any:
        if self.piece.bare:
            return sample.columns[self.piece.label]
        if not self.dtypes:
            self.dtypes = {n: sample.columns[n].dtype for _, n in self.piece.columns}
            self.numbers = int if self._needs_integers(sample) else float
        try:
            return self._evaluate(sample, self.numbers, self.states)
        except Exception as error:  # the caller's code may raise anything
            raise _explain(error, self.piece, sample, self.dtypes) from error

    def argument(self, sample: Sample) -> Any:
        """The first argument of the outermost call, such as a spline's variable."""
        if not (isinstance(call := self.piece.tree(), ast.Call) and call.args):
            return None
        inner = copy.copy(self)
        inner.piece = replace(self.piece, code=ast.unparse(call.args[0]))
        return inner._evaluate(sample, self.numbers, [])

    def describe(self, centre: bool = True) -> str:
        """What it computes, with its constants; an outermost `centre` may be left out."""
        states = self.states[:-1] if self.centred and not centre else self.states
        phrases = [phrase for state in states for phrase in _constants(state)]
        for s, name in self.piece.columns:
            levels = getattr(self.dtypes.get(name), "categories", None)
            ranked = re.search(rf"{s}(\.cat\.codes| [<>])|[<>]=? {s}", self.piece.code)
            if ranked and levels is not None:
                phrases.append(f"levels {' < '.join(map(str, levels))}")
        return f"{self.meaning} with {', '.join(phrases)}" if phrases else self.meaning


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
        parts[suffix] = plain(part.reset_index(drop=True))
    return parts


def as_finite(column: pd.Series, name: str, labels: pd.Index) -> Array:
    """An expression's column as finite floats."""
    values = as_numbers(column, name, labels)
    remedy = "Change the transform, or remove those rows."
    refuse_rows(~np.isfinite(values), values, f"{name} must be finite", remedy, labels)
    return values
