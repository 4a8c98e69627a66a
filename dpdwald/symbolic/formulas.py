# Generated from nbs/internals/symbolic/formulas.ipynb. Edit the notebook.
"""From the tilted moments of one response to Σ, the influence functions and the test."""

__all__ = ["formulas", "setting_of", "meanings", "Setting", "Formulas"]

from functools import cached_property, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import sympy as sp

from .algebra import as_restrictions, cofactors, is_shorter, within
from .domain import Domain
from .integrals import power, tidy, tilted_moments
from .laws import ETA, LINKS, MEAN, TAU, Law, read_density

_MEANINGS = {
    "xi": "ξ of the first row: the integral of its score against f^(1+τ)",
    "psi": "Ψ",
    "omega": "Ω",
    "sigma": "Σ = Ψ⁻¹ΩΨ⁻¹",
    "efficiency": "efficiency for each parameter, relative to maximum likelihood",
    "if_one": "IF of the estimator, with the first row contaminated",
    "if_all": "IF of the estimator, with every row contaminated",
    "noncentrality": "δ of the test of Lθ = l₀ at the alternative θ + d/√n",
    "if2_one": "IF² of that test, with the first row contaminated",
    "if2_all": "IF² of that test, with every row contaminated",
    "pif": "PIF of that test, with K standing for K*(δ)",
    "fixed_variance": "σ² of that test at a fixed alternative θ, where Lθ − l₀ = Ld",
}


def meanings(law: Law) -> dict[str, str]:
    """The quantities of a density."""
    names, indices = dict(_MEANINGS), range(1, len(law.params) + 1)
    for j, x in enumerate(law.params, start=1):
        of = "the linear predictor" if j == 1 else x.name
        names[f"k_{j}"] = f"K{j}: the first row's score for {of}, at its point t"
        names[f"gamma_{j}"] = f"the integral of K{j} f^(1+τ), for the first row"
        for h in indices[j - 1 :]:
            names[f"gamma_{j}{h}"] = f"the integral of K{j} K{h} f^(1+τ), for the first row"
    tilted = [name for name in names if not name.startswith("k_")]
    return names | {f"{name}_limit": f"the limit of {name} as τ → 0" for name in tilted}


def _column(stem: str, size: int, **assumptions: bool) -> sp.Matrix:
    return sp.ImmutableMatrix(sp.symbols(f"{stem}1:{size + 1}", **assumptions))


class Setting:
    """A density and perhaps a design, with the symbols of their formulas."""

    quadrature = True  # A reader's integrals and sums are left for quadrature.

    def __init__(self, law: Law, X: sp.Matrix | None) -> None:
        self.law, self.X, self.K = law, X, sp.Symbol("K", positive=True)
        kind = law.y.assumptions0
        self.rows: list[dict]
        if X is None:
            self.beta, self.theta = sp.Tuple(), sp.ImmutableMatrix(law.params)
            self.t, self.rows = sp.ImmutableMatrix([sp.Symbol("t", **kind)]), [{}]
        else:
            self.beta = _column("beta", X.cols, real=True)
            self.theta = sp.ImmutableMatrix([*self.beta, *law.params[1:]])
            self.t = _column("t", X.rows, **kind)
            mean = LINKS[law.link].inverse
            self.rows = [{law.params[0]: mean.subs(ETA, eta)} for eta in X * self.beta]
        self.d = _column("d", len(self.theta), real=True)
        self.k = len(self.beta)
        symbols = [TAU, self.K, *self.theta, *self.t, *self.d]
        symbols += [] if X is None else X.free_symbols
        # A reader may write the response for the contamination point, and d for d1.
        self.names = {law.y.name: self.t[0], "t": self.t[0]}
        self.names |= {"d": self.d[0]} if len(self.d) == 1 else {}
        if X is None and law == read_density("binomial"):
            self.names["mu"] = law.params[0]  # As in every other family with a mean.
        self.names |= {x.name: x for x in symbols}
        names = [x.name for x in symbols]
        if clashes := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(
                f"The name {clashes[0]} has a meaning in the formulas, so the density or "
                "X cannot use it too. Rename that symbol."
            )

    def declared(self, value: Any) -> Any:
        """Put the reader's own symbols for the parameters into a result."""
        return value.xreplace(dict(zip(self.law.params, self.law.declared, strict=True)))

    def public(self) -> SimpleNamespace:
        """What `symbols` returns."""
        found = {x.name: x for x in self.law.declared}
        found |= {"tau": TAU, "K": self.K, "d": self.d, "theta": self.declared(self.theta)}
        found |= {"y": self.law.y, "params": self.law.declared, "t": self.t[0]}
        if self.X is not None:
            found |= {"X": self.X, "beta": self.beta, "t": self.t}
        return SimpleNamespace(**found)

    def matrices(self, name: str) -> dict[str, sp.Matrix]:
        """What each MatrixSymbol stands for."""
        if self.X is None:
            return {"d": self.d}
        C = self.X.T * self.X / self.X.rows
        return {
            "X": self.X,
            "C": C,
            "beta": self.beta,
            "d": self.d[: self.k, :],
            "t": self.t,
        }

    def work_out(self, name: str, L: Any, seconds: float) -> tuple[Any, list[Any]]:
        """A quantity, and the conditions under which its integrals converge."""
        stem, p = name.removesuffix("_limit"), len(self.theta)
        L = None if L is None else as_restrictions(L, self.k or p, p)
        known = formulas(self, L, TAU if stem == name else sp.S.Zero, seconds)
        value = getattr(known, stem) if stem in _MEANINGS else known.of_glm(stem)
        conditions = () if stem.startswith("k_") else known.one.conditions
        if stem in _MEANINGS and stem not in ("xi", "psi", "if_one", "if_all"):
            conditions = tuple(c.xreplace({TAU: 2 * TAU}) for c in conditions)  # For Ω.
        rows = self.rows if stem in _MEANINGS and stem != "xi" else self.rows[:1]
        needed = list(dict.fromkeys(c.xreplace(row) for c in conditions for row in rows))
        return sp.ImmutableMatrix(value) if value.is_Matrix else value, needed

    def domain(self, convergence: list[Any]) -> Domain:
        """Where every row has a density, and the integrals converge."""
        law, conditions = self.law, list(convergence)
        ranges = law.domain().ranges | dict.fromkeys(self.t, law.support)
        for row in self.rows:
            conditions += [condition.xreplace(row) for condition in law.conditions]
            for x, mean in row.items():
                conditions += [mean > 0] if x.is_positive else []
                conditions += [mean < 1] if x in law.probabilities else []
        if self.X is not None and law.link in ("sqrt", "inverse_squared"):
            conditions += [eta > 0 for eta in self.X * self.beta]
        return Domain(
            ranges, tuple(c for c in conditions if c != sp.true), tuple(self.beta)
        )


_TIDIED = 6000  # Nodes in a formula. A longer one is for computing with, not for reading.


class Formulas:
    """The quantities of the estimator and of the test of Lθ = l₀, at a tilt of τ or 0."""

    def __init__(self, setting: Setting, L: Any, tilt: sp.Expr, seconds: float) -> None:
        self.setting, self.law = setting, setting.law
        self.tilt, self.seconds, p = tilt, seconds, len(setting.theta)
        self.one = tilted_moments(self.law, tilt, seconds / 2)
        L = sp.eye(setting.k or p) if L is None else L
        self.L = L.row_join(sp.zeros(L.rows, p - L.cols))

    def tidy(self, value: Any) -> Any:
        """Tidy a result if that is quick; it is as right untidied."""
        if self.setting.X is not None or not is_shorter(value, _TIDIED):
            return value
        each = partial(tidy, law=self.law)
        task = partial(value.applyfunc, each) if value.is_Matrix else partial(each, value)
        done = within(self.seconds / 10, task)
        return value if done is None else done

    def jacobian(self, i: int) -> sp.Matrix:
        parameters = sp.Matrix(self.law.params).xreplace(self.setting.rows[i])
        return parameters.jacobian(self.setting.theta)

    def average(self, matrix: sp.Matrix) -> sp.Matrix:
        rows = self.setting.rows
        shares = [
            self.jacobian(i).T * matrix.xreplace(row) * self.jacobian(i)
            for i, row in enumerate(rows)
        ]
        return sp.ImmutableMatrix(sum(shares[1:], shares[0]) / len(rows))

    def pull(self, i: int, t: sp.Expr) -> sp.Matrix:
        """Dᵢ(t), the row's term in the estimating equation."""
        weighted = self.law.score() * power(self.law.logpdf, self.tilt)
        pull = weighted.xreplace({self.law.y: t}) - self.one.score
        return self.jacobian(i).T * pull.xreplace(self.setting.rows[i])

    @cached_property
    def xi(self) -> sp.Matrix:
        return self.jacobian(0).T * self.one.score.xreplace(self.setting.rows[0])

    @cached_property
    def psi(self) -> sp.Matrix:
        return self.average(self.one.outer)

    @cached_property
    def omega(self) -> sp.Matrix:
        doubled = self.one.outer.xreplace({TAU: 2 * TAU})
        return self.tidy(self.average(doubled - self.one.score * self.one.score.T))

    @cached_property
    def sigma(self) -> sp.Matrix:
        # Dividing last keeps the determinant from being repeated in every term.
        top, bottom = cofactors(self.psi)
        if self.tilt == 0:
            return self.tidy(top / bottom)
        return self.tidy(top * self.omega * top / bottom**2)

    @cached_property
    def efficiency(self) -> sp.Matrix:
        classical = formulas(self.setting, None, sp.S.Zero, self.seconds).sigma
        pairs = zip(classical.diagonal(), self.sigma.diagonal(), strict=True)
        return self.tidy(sp.ImmutableMatrix([best / ours for best, ours in pairs]))

    def influence(self, rows: int) -> sp.Matrix:
        top, bottom = cofactors(self.psi)
        return self.tidy(top * self.pulls(rows) / bottom)

    def pulls(self, rows: int) -> sp.Matrix:
        """The sum of Dᵢ(tᵢ)/n over the first rows."""
        (low, high), t = self.law.support, self.setting.t
        if self.law.y.is_integer and high - low == 1:
            # A function of two values is a straight line, which is easier to read.
            each = [
                (high - t[i]) * self.pull(i, low) + (t[i] - low) * self.pull(i, high)
                for i in range(rows)
            ]
        else:
            each = [self.pull(i, t[i]) for i in range(rows)]
        return sum(each[1:], each[0]) / len(t)

    def form(self, a: sp.Matrix, b: sp.Matrix) -> sp.Expr:
        """The form with the matrix Ψ⁻¹AΨ⁻¹. Its arguments are shifts in θ, times Ψ."""
        # Any multiple of LΨ⁻¹ will do for M, and one that is square cancels.
        M = sp.eye(self.L.rows) if self.L.is_square else self.L * cofactors(self.psi)[0]
        top, bottom = cofactors(M * self.omega * M.T)
        return ((M * a).T * top * (M * b))[0] / bottom

    @property
    def if_one(self) -> sp.Matrix:
        return self.influence(1)

    @property
    def if_all(self) -> sp.Matrix:
        return self.influence(len(self.setting.t))

    @property
    def noncentrality(self) -> sp.Expr:
        shift = self.psi * self.setting.d
        return self.tidy(self.form(shift, shift))

    @property
    def if2_one(self) -> sp.Expr:
        return self.tidy(2 * self.form(self.pulls(1), self.pulls(1)))

    @property
    def if2_all(self) -> sp.Expr:
        pulls = self.pulls(len(self.setting.t))
        return self.tidy(2 * self.form(pulls, pulls))

    @property
    def pif(self) -> sp.Expr:
        pulls = self.pulls(len(self.setting.t))
        return self.tidy(self.setting.K * self.form(self.psi * self.setting.d, pulls))

    @property
    def fixed_variance(self) -> sp.Expr:
        size, theta = self.noncentrality, self.setting.theta
        # Both θ and h = Ld move with the estimate.
        moves = zip(theta, self.setting.d, strict=True)
        gradient = sp.Matrix([size.diff(x) + size.diff(d) for x, d in moves])
        return self.tidy((gradient.T * self.sigma * gradient)[0])

    def of_glm(self, name: str) -> sp.Expr:
        """The paper's K or γ, for the first row."""
        kind, digits = name.split("_")
        index, (first, *rest) = [int(digit) - 1 for digit in digits], self.law.params
        # K1 is the score for the linear predictor, so it carries the link's slope.
        chain = sp.diag(LINKS[self.law.link].slope.subs(MEAN, first), *[1] * len(rest))
        scores = self.law.score().xreplace({self.law.y: self.setting.t[0]})
        if len(index) == 2:
            value = (chain * self.one.outer * chain)[tuple(index)]
        else:
            value = (chain * (scores if kind == "k" else self.one.score))[index[0]]
        return self.tidy(value).xreplace(self.setting.rows[0])


formulas = lru_cache(maxsize=16)(Formulas)
setting_of = lru_cache(maxsize=16)(Setting)
