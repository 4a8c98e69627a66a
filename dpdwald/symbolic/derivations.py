# Generated from nbs/internals/symbolic/derivations.ipynb. Edit the notebook.
"""Every formula of the normal linear model, worked out by SymPy from the density."""

__all__ = [
    "tau",
    "phi",
    "z",
    "LIMITS",
    "Symbols",
    "read_setting",
    "symbols",
    "restrictions",
    "quantities",
    "check_request",
    "derive",
]

from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ..base.checks import as_number, check_choice
from .algebra import as_design, as_restrictions, inverse, split_powers
from .formulas import Setting, meanings, setting_of, work_out
from .laws import read_density
from .matrices import OF_ONE_ROW, general_forms, matrix_symbols

tau, phi = sp.symbols("tau phi", positive=True)
z = sp.Symbol("z", real=True)


@cache
def _density_and_score() -> tuple[sp.Expr, sp.Matrix]:
    y, mu = sp.symbols("y mu", real=True)
    density = sp.exp(-((y - mu) ** 2) / (2 * phi)) / sp.sqrt(2 * sp.pi * phi)
    score = sp.ImmutableMatrix([sp.log(density).diff(name) for name in (mu, phi)])
    return density.subs(y, mu + z), score.subs(y, mu + z).expand()


@cache
def _moment(j: int) -> sp.Expr:
    """∫ zʲ f^(1+τ) dz."""
    density, power = _density_and_score()[0], sp.Dummy(positive=True)
    integral = sp.integrate(z**j * density**power, (z, -sp.oo, sp.oo))
    return split_powers(integral.subs(power, 1 + tau))


def _tilted(polynomials: sp.Matrix, tilt: sp.Expr) -> sp.Matrix:
    """Integrate each entry against f^(1+tilt)."""

    def integrate(entry: sp.Expr) -> sp.Expr:
        terms = sp.Poly(entry, z).terms()
        return sp.factor(sum(c * _moment(j).subs(tau, tilt) for (j,), c in terms))

    return polynomials.applyfunc(integrate)


@cache
def _one_response() -> dict[str, sp.Matrix]:
    """The matrices of one response in (μ, φ), and its influence at the residual z."""
    density, score = _density_and_score()
    xi = _tilted(score, tau)
    psi = _tilted(score * score.T, tau)
    omega = _tilted(score * score.T, 2 * tau) - xi * xi.T
    if not (psi.is_diagonal() and omega.is_diagonal()):
        raise ArithmeticError("The mean and the variance should be orthogonal.")
    bread = inverse(psi)
    sigma = _tidy(bread * omega * bread)
    influence = _tidy(bread * split_powers(density**tau) * score) - _tidy(bread * xi)
    return {"xi": xi, "psi": psi, "omega": omega, "sigma": sigma, "influence": influence}


def _tidy(matrix: sp.Matrix) -> sp.Matrix:
    """Cancel the powers of 2πφ."""
    return matrix.applyfunc(lambda entry: sp.powsimp(sp.together(entry), combine="exp"))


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


def read_setting(X: Any, density: Any) -> Setting:
    """A density with its design, if it has one."""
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
    if density is not None:
        return read_setting(X, density).public()
    if isinstance(X, sp.MatrixSymbol):
        return matrix_symbols(X)
    if X is None:
        X = [[1, x] for x in sp.symbols("x1:4", real=True)]
    X = as_design(X)
    r = sp.ImmutableMatrix(sp.symbols(f"r1:{X.rows + 1}", real=True))
    d = sp.ImmutableMatrix(sp.symbols(f"d1:{X.cols + 1}", real=True))
    K, delta = sp.symbols("K delta", positive=True)
    v = sp.Symbol("v", integer=True, nonnegative=True)
    taken = {symbol.name for symbol in [tau, phi, K, delta, v, *r, *d]}
    if clashes := sorted(taken & {symbol.name for symbol in X.free_symbols}):
        raise ValueError(f"X uses the reserved name {clashes[0]}. Rename that symbol.")
    return Symbols(tau, phi, X, r, d, K, delta, v)


def _inverse_gram(X: sp.Matrix) -> sp.Matrix:
    """(XᵀX)⁻¹, with the determinant as a common denominator."""
    gram = X.T * X
    return gram.adjugate().expand() / sp.factor_terms(sp.expand(gram.det()))


def _pull(s: Symbols, rows: range) -> tuple[sp.Expr, sp.Matrix]:
    """Σ xᵢ IF(rᵢ) over the rows, as a constant and a vector m."""
    gain, shape = _one_response()["influence"][0].as_independent(z)
    terms = (s.X[i, :].T * shape.subs(z, s.r[i]) for i in rows)
    return gain, sum(terms, sp.zeros(s.X.cols, 1))


def _estimator(s: Symbols) -> dict[str, Any]:
    """The matrices and the influence of the estimator of θ = (β, φ)."""
    one, n = _one_response(), s.X.rows
    C, spread = s.X.T * s.X / n, _inverse_gram(s.X)

    def influence(rows: range) -> sp.Matrix:
        gain, m = _pull(s, rows)
        on_phi = sum(one["influence"][1].subs(z, s.r[i]) for i in rows) / n
        return sp.Matrix([spread * m * gain, [on_phi]])

    upsilon_beta, upsilon_phi = one["sigma"].diagonal()
    return {
        "xi": sp.Matrix([s.X[0, :].T * one["xi"][0], [one["xi"][1]]]),
        "psi": sp.diag(one["psi"][0, 0] * C, one["psi"][1, 1]),
        "omega": sp.diag(one["omega"][0, 0] * C, one["omega"][1, 1]),
        "sigma": sp.diag(upsilon_beta * n * spread, upsilon_phi),
        "upsilon_beta": upsilon_beta,
        "upsilon_phi": upsilon_phi,
        "efficiency_beta": sp.limit(upsilon_beta, tau, 0) / upsilon_beta,
        "efficiency_phi": sp.limit(upsilon_phi, tau, 0) / upsilon_phi,
        "if_one": influence(range(1)),
        "if_all": influence(range(n)),
    }


def _test(s: Symbols, known: dict[str, Any], L: sp.Matrix | None) -> dict[str, Any]:
    """The influence on the test of Lβ = l₀, and on its power."""
    (n, k), epsilon = s.X.shape, sp.Dummy()
    m, single = sp.Matrix(sp.symbols(f"m:{k}", cls=sp.Dummy)), sp.Dummy()
    (gain, m_all), spread = _pull(s, range(n)), _inverse_gram(s.X)
    gram = s.X.T * s.X if L is None else L.T * inverse(L * spread * L.T) * L

    def form(shift: sp.Matrix) -> sp.Expr:
        return shift.dot(gram * shift) / n

    def derivative(start: sp.Matrix, pull: sp.Matrix, order: int) -> sp.Expr:
        # The pull is a placeholder, and the constants wait outside, for a tidy result.
        moved = form(start + epsilon * spread * pull).diff(epsilon, order)
        return sp.factor(moved.subs(epsilon, 0)) * gain**order / known["upsilon_beta"]

    null, everywhere = sp.zeros(k, 1), dict(zip(m, m_all, strict=True))
    first = {single: _one_response()["influence"][0].subs(z, s.r[0]) / gain}
    size = form(s.d) / known["upsilon_beta"]
    return {
        "noncentrality": size,
        "fixed_variance": 4 * size + known["upsilon_phi"] * size.diff(phi) ** 2,
        "if2_one": derivative(null, s.X[0, :].T * single, 2).xreplace(first),
        "if2_all": derivative(null, m, 2).xreplace(everywhere),
        "pif": s.K / 2 * derivative(s.d, m, 1).xreplace(everywhere),
    }


def _peak(s: Symbols, known: dict[str, Any]) -> dict[str, Any]:
    """The largest influence of the first row on the test, and its place."""
    distance = sp.Dummy(positive=True)
    curve = _one_response()["influence"][0].subs(z, distance)
    (place,) = sp.solve(sp.factor_terms(curve.diff(distance)), distance)
    return {"if2_argmax": place, "if2_max": known["if2_one"].xreplace({s.r[0]: place})}


def _series(s: Symbols) -> dict[str, Any]:
    """The weight of P(χ² with r + 2v degrees of freedom > c) in K*."""
    poisson = sp.exp(-s.delta / 2) * (s.delta / 2) ** s.v / sp.factorial(s.v)
    return {"k_star_weight": sp.factor_terms(2 * poisson.diff(s.delta))}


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


@lru_cache(maxsize=8)
def _everything(s: Symbols, L: sp.Matrix | None) -> dict[str, Any]:
    known = _estimator(s)
    known |= _test(s, known, L)
    known |= _peak(s, known) | _series(s)
    known |= {f"{name}_limit": known[name].xreplace({tau: sp.S.Zero}) for name in LIMITS}
    return {name: sp.sympify(value, strict=True) for name, value in known.items()}


def restrictions(L: Any, k: int) -> sp.Matrix | None:
    """The matrix of a hypothesis on β; it may have a last column of zeros for φ."""
    if L is None:
        return None
    L = as_restrictions(L, k, k + 1)
    if any(L[:, k:]):
        raise ValueError("L restricts φ. For that, give density='gaussian' and a design X.")
    return L[:, :k]


def _for_any_size(name: str, X: sp.MatrixSymbol, L: Any) -> Any:
    """A formula for a design that is a MatrixSymbol."""
    if not (L is None or isinstance(L, sp.MatrixSymbol) and L.cols == X.cols):
        raise ValueError(f"L must be a MatrixSymbol with {X.cols} columns, as X is.")
    one, stem = _one_response(), name.removesuffix("_limit")
    forms = general_forms(X, L, one, one["influence"][0].as_independent(z)[0])
    if name in OF_ONE_ROW:
        raise ValueError(f"{name} concerns one row. Write the design out.")
    if stem not in forms:
        return derive(name)
    s = matrix_symbols(X)
    return (
        forms[stem]
        if stem == name
        else forms[stem].xreplace({tau: sp.S.Zero, s.m: X.T * s.r})
    )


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
    if density is not None:
        setting = read_setting(X, density)
        return setting.declared(_only_where(*work_out(name, setting, L, seconds)))
    if isinstance(X, sp.MatrixSymbol):
        return _for_any_size(name, X, L)
    s = symbols(X)
    return _everything(s, restrictions(L, s.X.cols))[name]


def _only_where(value: Any, conditions: list[Any]) -> Any:
    """Leave a formula undefined where its integrals diverge."""
    if value.is_Matrix:
        return value.applyfunc(lambda entry: _only_where(entry, conditions))
    return (
        sp.Piecewise((value, sp.And(*conditions)), evaluate=False) if conditions else value
    )
