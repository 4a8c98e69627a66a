# Generated from nbs/internals/formula/scope.ipynb. Edit the notebook.
"""What a formula borrows from the code that calls it."""

__all__ = ["CALL_DEPTH", "visible_names", "borrow", "describe"]

import ast
import copy
import inspect
from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from numbers import Real
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .syntax import Piece


def _encloses(outer: CodeType, inner: CodeType) -> bool:
    parts = (part for part in outer.co_consts if isinstance(part, CodeType))
    return any(part is inner or _encloses(part, inner) for part in parts)


def visible_names(frame: FrameType) -> Mapping[str, Any]:
    """The names in sight of running code, innermost first."""
    scopes, code, outer = [frame.f_locals], frame.f_code, frame.f_back
    while outer and code.co_flags & inspect.CO_NEWLOCALS:
        if outer.f_globals is frame.f_globals and _encloses(outer.f_code, code):
            scopes.append(outer.f_locals)
            code = outer.f_code
        outer = outer.f_back
    return ChainMap(*scopes, frame.f_globals)


def borrow(piece: Piece, scope: Mapping[str, Any], nrows: int) -> dict[str, Any]:
    """The caller's values for the names that a piece uses."""
    nodes = [] if piece.bare else list(ast.walk(piece.tree()))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    own = {"C", "I", *(node.arg for node in nodes if isinstance(node, ast.arg))}
    own |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    borrowed = {}
    for node in names:
        if node.id not in scope or node.id in own:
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


CALL_DEPTH = 3  # how far to follow the functions that a borrowed function calls


def _instructions(code: CodeType) -> list[Any]:
    inner = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return [code.co_code, code.co_names, inner]


def _read_by(function: FunctionType) -> list[Any]:
    try:
        seen = inspect.getclosurevars(function)
    except ValueError:  # it mentions a variable that has no value yet
        return []
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    values = {**seen.globals, **seen.nonlocals}
    return [*defaults, *(values[name] for name in sorted(values))]


def describe(value: Any, depth: int = CALL_DEPTH) -> str:
    """A short text that is the same for equal values and differs for others."""
    if isinstance(value, ModuleType | np.ufunc):
        return value.__name__
    if isinstance(value, Real | str):
        return repr(float(value) if isinstance(value, Real) else str(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(describe(item, depth) for item in value)}]"
    if isinstance(value, partial):
        return describe([value.func, value.args, sorted(value.keywords.items())], depth)
    if isinstance(value, FunctionType):
        read = [describe(item, depth - 1) for item in _read_by(value)] if depth else []
        value = [_instructions(value.__code__), read]
    try:
        return f"<{joblib.hash(value)[:8]}>"
    except Exception:  # pickling may raise anything; such an object is equal only to itself
        return f"<{type(value).__name__} {id(value):x}>"
