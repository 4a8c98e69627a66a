# Generated from nbs/internals/symbolic/derivations.ipynb. Edit the notebook.
"""The formulas of the normal linear model, and the functions that derive any model's."""

__all__ = [
    "tau",
    "phi",
    "z",
    "OF_ONE_ROW",
    "LIMITS",
    "Symbols",
    "NormalSetting",
    "read_setting",
    "symbols",
    "quantities",
    "check_request",
    "derive",
]

from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ..base.checks import as_number, check_choice
from .algebra import as_design, as_restrictions, inverse
from .domain import Domain
from .formulas import Formulas, Setting, meanings, setting_of
from .integrals import tidy
from .laws import TAU, read_density
from .matrices import matrix_symbols

tau, phi, z = TAU, sp.Symbol("phi", positive=True), sp.Symbol("z", real=True)


@cache
def _one_response() -> dict[str, sp.Matrix]:
    """The matrices of one response in (μ, φ), and its influence at the residual z."""
    setting = Setting(read_density("gaussian"), None)
    one = Formulas(setting, None, tau, seconds=600)  # It takes one, and must not give up.
    found = {name: getattr(one, name) for name in ("xi", "psi", "omega", "sigma")}
    influence = one.if_one.xreplace({setting.t[0]: z, setting.theta[0]: sp.S.Zero})
    return found | {"influence": influence.applyfunc(lambda x: tidy(x, setting.law))}


def _inverse(matrix: Any) -> Any:
    if not isinstance(matrix, sp.MatrixBase):
        return sp.Inverse(matrix)
    return inverse(matrix.expand()).applyfunc(sp.factor)


def _for_any_design(s: Any, L: Any, m_one: Any, m_all: Any) -> dict[str, Any]:
    """The formulas in which no row is singled out. Scalars are 1 × 1 matrices."""
    one, n, gram = _one_response(), s.X.rows, s.X.T * s.X
    (upsilon_beta, upsilon_phi), G = one["sigma"].diagonal(), _inverse(gram)
    gain = one["influence"][0].as_independent(z)[0]
    # A is W / (n υ_β). With no L, the products of W and G cancel.
    W = gram if L is None else L.T * _inverse(L * G * L.T) * L
    left, both = (s.d.T, G) if L is None else (s.d.T * W * G, G * W * G)
    unit = 1 / (n * upsilon_beta)
    size = s.d.T * W * s.d * unit

    def blocks(name: str, matrix: Any) -> Any:
        corner = sp.ImmutableMatrix([one[name][1, 1]])
        return sp.BlockDiagMatrix(one[name][0, 0] * matrix, corner)

    return {
        "psi": blocks("psi", gram / n),
        "omega": blocks("omega", gram / n),
        "sigma": blocks("sigma", n * G),
        "upsilon_beta": upsilon_beta,
        "upsilon_phi": upsilon_phi,
        "efficiency_beta": upsilon_beta.subs(tau, 0) / upsilon_beta,
        "efficiency_phi": upsilon_phi.subs(tau, 0) / upsilon_phi,
        "if_one": G * m_one * gain,
        "if_all": G * m_all * gain,
        "noncentrality": size,
        "fixed_variance": 4 * size + size * size * (upsilon_phi / phi**2),
        "if2_one": m_one.T * both * m_one * (2 * gain**2 * unit),
        "if2_all": m_all.T * both * m_all * (2 * gain**2 * unit),
        "pif": left * m_all * (s.K * gain * unit),
    }


class Symbols(NamedTuple):
    """The symbols of the derived formulas; `symbols` describes them."""

    tau: sp.Symbol
    phi: sp.Symbol
    X: sp.Matrix
    r: sp.Matrix
    d: sp.Matrix
    K: sp.Symbol
    delta: sp.Symbol
    v: sp.Symbol


def _pulls(s: Symbols) -> tuple[sp.Matrix, sp.Matrix]:
    """The vector m with the first row contaminated, and with every row."""
    shape = _one_response()["influence"][0].as_independent(z)[1]
    each = s.r.applyfunc(lambda r: shape.subs(z, r))
    return s.X[0, :].T * each[0], s.X.T * each


@lru_cache(maxsize=8)
def _written_out(s: Symbols, L: sp.Matrix | None) -> dict[str, Any]:
    one, known = _one_response(), _for_any_design(s, L, *_pulls(s))
    for name, value in known.items():
        if isinstance(value, sp.BlockDiagMatrix):
            known[name] = sp.ImmutableMatrix(sp.diag(*value.args))
        elif name in ("if_one", "if_all"):
            rows = s.r[:1] if name == "if_one" else s.r
            on_phi = sum(one["influence"][1].subs(z, r) for r in rows) / s.X.rows
            known[name] = sp.ImmutableMatrix([value, [on_phi]])
        elif value.is_Matrix:
            known[name] = value[0]
    known["if2_one"] = sp.factor(known["if2_one"])

    distance = sp.Dummy(positive=True)
    slope = one["influence"][0].diff(z).subs(z, distance)
    (peak,) = sp.solve(sp.factor_terms(slope), distance)
    poisson = sp.exp(-s.delta / 2) * (s.delta / 2) ** s.v / sp.factorial(s.v)
    return known | {
        "xi": sp.ImmutableMatrix([s.X[0, :].T * one["xi"][0], [one["xi"][1]]]),
        "if2_argmax": peak,
        "if2_max": known["if2_one"].xreplace({s.r[0]: peak}),
        "k_star_weight": sp.factor_terms(2 * poisson.diff(s.delta)),
    }


class NormalSetting:
    """The normal linear model with a design that is written out."""

    quadrature, theta = False, ("β", "φ")

    def __init__(self, X: Any) -> None:
        X = as_design([[1, x] for x in sp.symbols("x1:4", real=True)] if X is None else X)
        r = sp.ImmutableMatrix(sp.symbols(f"r1:{X.rows + 1}", real=True))
        d = sp.ImmutableMatrix(sp.symbols(f"d1:{X.cols + 1}", real=True))
        K, delta = sp.symbols("K delta", positive=True)
        v = sp.Symbol("v", integer=True, nonnegative=True)
        taken = {symbol.name for symbol in [tau, phi, K, delta, v, *r, *d]}
        if clashes := sorted(taken & {symbol.name for symbol in X.free_symbols}):
            raise ValueError(f"X uses the reserved name {clashes[0]}. Rename that symbol.")
        self.s, self.k = Symbols(tau, phi, X, r, d, K, delta, v), X.cols
        self.names = {x.name: x for x in sp.Tuple(*self.s).free_symbols}

    def public(self) -> Symbols:
        return self.s

    def declared(self, value: Any) -> Any:
        return value

    def domain(self, convergence: list[Any]) -> Domain:
        return Domain()

    def matrices(self, name: str) -> dict[str, sp.Matrix]:
        s, m = self.s, _pulls(self.s)[0 if name.endswith("_one") else 1]
        m = m.subs(tau, 0) if name.endswith("_limit") else m
        return {"X": s.X, "C": s.X.T * s.X / s.X.rows, "r": s.r, "d": s.d, "m": m}

    def work_out(self, name: str, L: Any, seconds: float) -> tuple[Any, list[Any]]:
        if L is not None:
            L = as_restrictions(L, self.k, self.k + 1)
            if any(L[:, self.k :]):
                raise ValueError("L restricts φ. For that, give density='gaussian' and X.")
            L = L[:, : self.k]
        value = _written_out(self.s, L)[stem := name.removesuffix("_limit")]
        return value if stem == name else value.xreplace({tau: sp.S.Zero}), []


OF_ONE_ROW = ("xi", "if2_max")  # A MatrixSymbol has no first row to put in these.


def _of_any_size(name: str, X: sp.MatrixSymbol, L: Any) -> Any:
    if not (L is None or isinstance(L, sp.MatrixSymbol) and L.cols == X.cols):
        raise ValueError(f"L must be a MatrixSymbol with {X.cols} columns, as X is.")
    if name in OF_ONE_ROW:
        raise ValueError(f"{name} concerns one row. Write the design out.")
    s, stem = matrix_symbols(X), name.removesuffix("_limit")
    if (value := _for_any_design(s, L, s.m, s.m).get(stem)) is None:
        return derive(name)
    return value if stem == name else value.xreplace({tau: sp.S.Zero, s.m: X.T * s.r})


def read_setting(X: Any, density: Any) -> Setting | NormalSetting:
    """A density with its design, if it has one."""
    if density is None:
        return NormalSetting(X)
    if isinstance(X, sp.MatrixSymbol):
        raise ValueError("With density=, X must be written out. Give a small design.")
    return setting_of(read_density(density), None if X is None else as_design(X))


def symbols(X: Any = None, *, density: Any = None) -> Any:
    """Return the symbols in which the formulas are written.

    Parameters
    ----------
    X : matrix, optional
        The design, of numbers or SymPy expressions, with at most 100 rows, 12 symbols
        and 6 columns (3 if it holds symbols). By default a straight line through three
        points: its rows are (1, x1), (1, x2) and (1, x3). A ``MatrixSymbol`` stands for
        a design of any size.
    density : Density or str, optional
        As in `derive`. By default, the normal linear model.

    Returns
    -------
    object with the symbols as attributes
        ``tau`` and ``phi``: the tuning parameter and the variance, both positive.
        ``X``: the design. ``r``: the column r1, r2, ... of contamination points less
        their null means. ``d``: the column d1, d2, ... of the contiguous alternative
        β₀ + d/√n. ``K``: the factor K*(δ) of the power influence function. ``delta``
        and ``v``: the argument of K*, and the index of its series from 0. With a
        ``MatrixSymbol`` there are also its sizes ``n`` and ``k``, and ``m``, the sum of
        xᵢ rᵢ exp(−τ rᵢ²/2φ) over the contaminated rows.

        A density has ``tau``, ``K``, ``d``, the contamination point ``t``, the column
        ``theta``, the response ``y``, and its ``params``, each also under its own name.
        A family's are ``mu`` (``p`` for the binomial and ``scale`` for the Weibull),
        ``phi`` and ``zero``. With `X` too, there are the columns ``beta`` and ``t``.

    Examples
    --------
    The top left block of Ψ is a multiple of this matrix:

    >>> s = dw.symbolic.symbols()
    >>> s.X.T * s.X
    Matrix([
    [           3,          x1 + x2 + x3],
    [x1 + x2 + x3, x1**2 + x2**2 + x3**2]])
    >>> dw.symbolic.symbols(density="gamma").params
    (mu, phi)
    """
    if density is None and isinstance(X, sp.MatrixSymbol):
        return matrix_symbols(X)
    return read_setting(X, density).public()


_MEANINGS = {
    "xi": "ξ of the first row: the integral of its score against f^(1+τ)",
    "psi": "Ψ, for θ = (β, φ)",
    "omega": "Ω, for θ = (β, φ)",
    "sigma": "Σ = Ψ⁻¹ΩΨ⁻¹",
    "upsilon_beta": "υ_β: the β block of Σ is υ_β (XᵀX/n)⁻¹",
    "upsilon_phi": "υ_φ: the φ entry of Σ",
    "efficiency_beta": "efficiency for β, relative to maximum likelihood",
    "efficiency_phi": "efficiency for φ, relative to maximum likelihood",
    "if_one": "IF of the estimator, with the first row contaminated",
    "if_all": "IF of the estimator, with every row contaminated",
    "noncentrality": "δ of the test of Lβ = l₀ at the alternative β₀ + d/√n",
    "fixed_variance": "σ² of that test at the fixed alternative β₀ + d",
    "if2_one": "IF² of that test, with the first row contaminated",
    "if2_all": "IF² of that test, with every row contaminated",
    "pif": "PIF of that test, with K standing for K*(δ)",
    "if2_argmax": "the positive r1 at which if2_one is largest",
    "if2_max": "the largest value of if2_one",
    "k_star_weight": "weight of P(χ²(r + 2v) > c) in the series for K*(δ)",
}
LIMITS = ["psi", "omega", "upsilon_beta", "upsilon_phi", "if_all", "if2_all", "pif"]


def quantities(density: Any = None) -> dict[str, str]:
    """Return the names that `derive` and `check` know, each with its meaning.

    Parameters
    ----------
    density : Density or str, optional
        As in `derive`. By default, the normal linear model.

    Examples
    --------
    A name that ends in ``_limit`` is the classical, maximum likelihood case:

    >>> dw.symbolic.quantities()["pif_limit"]
    'the limit of pif as τ → 0'
    >>> dw.symbolic.quantities("poisson")["gamma_11"]
    'the integral of K1 K1 f^(1+τ), for the first row'
    """
    if density is not None:
        return meanings(read_density(density))
    limits = {f"{name}_limit": f"the limit of {name} as τ → 0" for name in LIMITS}
    return _MEANINGS | limits


def check_request(name: str, density: Any, seconds: float) -> None:
    """Refuse a quantity that the model lacks, or a time limit that is not one."""
    if as_number(seconds, "seconds") <= 0:
        raise ValueError(f"seconds must be positive; got {seconds}.")
    if density is None and str(name) in quantities("gaussian").keys() - quantities().keys():
        raise ValueError(f"{name} is a quantity of a density. Give density= too.")
    check_choice(name, "quantity", quantities(density))


def derive(
    name: str, X: Any = None, *, density: Any = None, L: Any = None, seconds: float = 20.0
) -> Any:
    """Derive a quantity from a density: by default, that of the normal linear model.

    Parameters
    ----------
    name : str
        One of the keys of ``quantities(density)``, such as "psi", "sigma" or "pif".
    X : matrix, optional
        The design, as in `symbols`. If it is a ``MatrixSymbol``, the influence of the
        estimator is that on β.
    density : Density or str, optional
        A density, or the name of a family. θ is its parameters, in order and on their
        natural scale, for one response. With `X` too, the first parameter follows its
        link, and θ is β and then the others.
    L : matrix, optional
        The test is of Lθ = l₀. By default it is of all of β or, with no design, of θ.
    seconds : float, default 20
        Roughly the most processor time to spend on closed forms. An integral or a sum
        that SymPy has not done by then is left unevaluated.

    Returns
    -------
    SymPy expression or immutable matrix
        Written in the symbols of ``symbols(X, density=density)``. If the integrals do
        not always converge, each entry is a ``Piecewise`` that says where they do.

    Examples
    --------
    At τ = 1/2 the estimate of β keeps 84% of the efficiency of least squares:

    >>> efficiency = dw.symbolic.derive("efficiency_beta")
    >>> efficiency
    (2*tau + 1)**(3/2)/(tau + 1)**3
    >>> round(float(efficiency.subs(dw.symbolic.symbols().tau, 0.5)), 2)
    0.84

    The estimate of a single probability is the same at every τ:

    >>> dw.symbolic.derive("sigma", density="binomial")
    Matrix([[p*(1 - p)]])
    """
    check_request(name, density, seconds)
    if density is None and isinstance(X, sp.MatrixSymbol):
        return _of_any_size(name, X, L)
    setting = read_setting(X, density)
    return setting.declared(_only_where(*setting.work_out(name, L, seconds)))


def _only_where(value: Any, conditions: list[Any]) -> Any:
    """Leave a formula undefined where its integrals diverge."""
    if value.is_Matrix:
        return value.applyfunc(lambda entry: _only_where(entry, conditions))
    return (
        sp.Piecewise((value, sp.And(*conditions)), evaluate=False) if conditions else value
    )
