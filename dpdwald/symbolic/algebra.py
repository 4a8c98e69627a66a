# Generated from nbs/internals/symbolic/algebra.ipynb. Edit the notebook.
"""Reading SymPy input, reducing a difference to zero, and giving up in time."""

__all__ = [
    "split_powers",
    "residue",
    "as_matrix",
    "read_floats",
    "as_restrictions",
    "is_shorter",
    "cofactors",
    "inverse",
    "as_design",
    "within",
]

import ctypes
import itertools
import threading
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from ..inference.hypotheses import Linear


def split_powers(expression: sp.Expr) -> sp.Expr:
    """Write each root or symbolic power as a product of powers of irreducible factors."""
    return expression.replace(
        lambda part: part.is_Pow and not part.exp.is_Integer,
        lambda part: sp.expand_power_exp(
            sp.expand_power_base(sp.factor(part.base) ** sp.expand(part.exp))
        ),
    )


def residue(difference: sp.Expr) -> sp.Expr:
    """Rewrite over one denominator and multiply out the numerator; 0 proves equality."""
    # Each exponential becomes a power of a new variable, or it would join the denominator.
    stand_ins: dict[sp.Expr, sp.Dummy] = {}

    def mask(exponential: sp.Expr) -> sp.Expr:
        terms = [term.as_coeff_Mul() for term in sp.Add.make_args(exponential.exp.expand())]
        for _, rest in terms:
            stand_ins.setdefault(rest, sp.Dummy(positive=True))
        return sp.Mul(*(stand_ins[rest] ** -multiple for multiple, rest in terms))

    split = split_powers(difference)
    masks = {part: mask(part) for part in split.atoms(sp.exp) if part.exp.is_real}
    numerator, denominator = sp.together(split.xreplace(masks)).as_numer_denom()
    unmask = {dummy: sp.exp(-rest) for rest, dummy in stand_ins.items()}
    return sp.expand(numerator).xreplace(unmask) / denominator.xreplace(unmask)


def as_matrix(value: Any, name: str) -> sp.ImmutableMatrix:
    """Convert an expression, a list or a matrix to a matrix, without parsing any text."""
    if isinstance(value, sp.MatrixExpr) and not isinstance(value, sp.MatrixBase):
        if sp.Tuple(*value.shape).free_symbols:
            raise ValueError(f"{name} has a symbolic shape. Write out its entries.")
        value = value.as_explicit()
    table = np.array(value.tolist() if isinstance(value, sp.MatrixBase) else value, object)
    if table.ndim > 2 or table.size == 0:
        raise ValueError(f"{name} has shape {table.shape}. Give an expression or a matrix.")
    for entry in table.flat:
        if isinstance(entry, str | bytes):
            raise ValueError(
                f"{name} holds the string {entry!r}, and strings are never evaluated. "
                "Build a SymPy expression from dw.symbolic.symbols()."
            )
        number = isinstance(entry, int | float | Fraction | np.integer | np.floating)
        scalar = isinstance(entry, sp.Expr) and not entry.is_Matrix
        if isinstance(entry, bool) or not (number or scalar):
            raise ValueError(
                f"{name} must hold SymPy expressions or numbers, in rows of one length; "
                f"found {type(entry).__name__}."
            )
    matrix = sp.ImmutableMatrix(table.reshape(len(np.atleast_1d(table)), -1).tolist())
    return read_floats(matrix)


def read_floats(formula: sp.Basic) -> Any:
    """Replace each float by the exact number that it was meant to be, if there is one."""
    return formula.xreplace({number: _meant(number) for number in formula.atoms(sp.Float)})


def _meant(number: sp.Float) -> sp.Expr:
    """The short decimal or simple fraction that rounds to a float, or else the float."""
    if sp.Rational(number) == sp.Rational(nearest := float(number)):
        for guess in Fraction(f"{nearest:.12g}"), Fraction(nearest).limit_denominator(1000):
            if float(guess) == nearest:
                return sp.Rational(guess)
    return number


def as_restrictions(L: Any, k: int, p: int) -> sp.ImmutableMatrix:
    """Convert to an exact matrix of full row rank, with k or p columns."""
    L = as_matrix(L.L if isinstance(L, Linear) else L, "L")
    L = L.T if L.cols == 1 and L.rows in (k, p) else L
    if L.cols not in (k, p):
        raise ValueError(
            f"L has shape {L.shape}. Give one row for each restriction, with "
            f"{' or '.join(map(str, sorted({k, p})))} columns."
        )
    if L.free_symbols or not all(entry.is_real for entry in L):
        raise ValueError("L must hold finite real numbers. For any L, use a MatrixSymbol.")
    L = L.xreplace({number: sp.Rational(number) for number in L.atoms(sp.Float)})
    if L.rank() < L.rows:
        raise ValueError("L has linearly dependent rows. Remove the redundant ones.")
    return L


def is_shorter(expression: sp.Basic, nodes: int) -> bool:
    """Whether an expression has fewer nodes, without walking the whole of a huge one."""
    return (
        next(itertools.islice(sp.preorder_traversal(expression), nodes, None), None) is None
    )


def cofactors(matrix: sp.Matrix) -> tuple[sp.Matrix, sp.Expr]:
    """The inverse as a matrix over a denominator, with no attempt to simplify them."""
    if all(matrix[i, j] == 0 for i, j in itertools.permutations(range(matrix.rows), 2)):
        return sp.ImmutableMatrix(sp.diag(*(1 / x for x in matrix.diagonal()))), sp.S.One
    names = {entry: sp.Dummy() for entry in matrix if not entry.is_Number}
    plain, back = matrix.xreplace(names), {v: k for k, v in names.items()}
    adjugate = sp.ImmutableMatrix(plain.adjugate("laplace"))
    return adjugate.xreplace(back), plain.det("laplace").xreplace(back)


def inverse(matrix: sp.Matrix) -> sp.Matrix:
    top, bottom = cofactors(matrix)
    return top / bottom


def as_design(X: Any) -> sp.ImmutableMatrix:
    """Convert to an exact design of full rank, small enough for symbolic work."""
    X = as_matrix(X, "X")
    if X.rows > 100 or X.cols > (3 if X.free_symbols else 6) or len(X.free_symbols) > 12:
        raise ValueError(
            f"X has shape {X.shape} and {len(X.free_symbols)} symbols. The limits are 100 "
            "rows, 12 symbols and 6 columns (3 if there are symbols). Use "
            "model.asymptotics for a larger design."
        )
    if X.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise ValueError("X must be real, finite and not missing. Correct those entries.")
    X = X.xreplace({number: sp.Rational(number) for number in X.atoms(sp.Float)})
    X = X.xreplace(
        {x: sp.Symbol(x.name, real=True) for x in X.free_symbols if not x.is_real}
    )
    if sp.expand((X.T * X).det()) == 0:
        raise ValueError("X has linearly dependent columns. Remove the redundant ones.")
    return X


_Result = TypeVar("_Result")


class _OutOfTime(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _thread_clock() -> Callable[[], float]:
    """This thread's processor time, or the whole process's where that is all there is."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(
            time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident())
        )
    return time.process_time


def within(seconds: float, task: Callable[[], _Result]) -> _Result | None:
    """Run a task, or return None if it needs more processor time than allowed."""
    clock, worker = _thread_clock(), ctypes.c_ulong(threading.get_ident())
    end = clock() + seconds
    running, wake = True, threading.Event()

    def watch() -> None:
        # Keep trying, since an exception that lands in a finaliser is ignored.
        while not wake.wait(0.02) and running:
            if clock() > end:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    worker, ctypes.py_object(_OutOfTime)
                )

    watchdog = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watchdog.start()
            return task()
        finally:
            running = False  # An assignment cannot be interrupted, as a call can.
            wake.set()
            watchdog.join()
    except (_OutOfTime, RecursionError):
        return None
