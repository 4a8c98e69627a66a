"""What every family owes the solver, checked for each family and each of its links."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import dpdwald as dw
from dpdwald.core.objective import Objective, psi_and_omega, pulls
from dpdwald.families.family import Point
from dpdwald.families.registry import FAMILIES
from tests.problems import density


class Inflated:
    """A SciPy distribution of counts, with a share of structural zeros."""

    def __init__(self, plain, share):
        self.plain, self.share = plain, share

    def pmf(self, y):
        return self.share * (y == 0) + (1 - self.share) * self.plain.pmf(y)

    def logpmf(self, y):
        positive = np.log1p(-self.share) + self.plain.logpmf(y)
        return np.where(y == 0, np.log(self.pmf(0)), positive)

    def cdf(self, y):
        return self.share + (1 - self.share) * self.plain.cdf(y)

    def sf(self, y):
        return (1 - self.share) * self.plain.sf(y)

    def ppf(self, chance):
        return self.plain.ppf(np.maximum(chance - self.share, 1e-300) / (1 - self.share))

    def mean(self):
        return np.arange(400) @ self.pmf(np.arange(400)[:, None])

    def var(self):
        return np.arange(400) ** 2 @ self.pmf(np.arange(400)[:, None]) - self.mean() ** 2

    def rvs(self, random_state):
        return self.ppf(np.random.default_rng(random_state).random(N))


# SciPy's distribution from the first parameter, the dispersion and the trials.
LAWS = {
    "gaussian": lambda mu, phi, m: stats.norm(mu, np.sqrt(phi)),
    "poisson": lambda mu, phi, m: stats.poisson(mu),
    "binomial": lambda mu, phi, m: stats.binom(m, mu),
    "gamma": lambda mu, phi, m: stats.gamma(1 / phi, scale=mu * phi),
    "inverse_gaussian": lambda mu, phi, m: stats.invgauss(mu * phi, scale=1 / phi),
    "negative_binomial": lambda mu, phi, m: stats.nbinom(1 / phi, 1 / (1 + mu * phi)),
    "beta": lambda mu, phi, m: stats.beta(mu / phi, (1 - mu) / phi),
    "lognormal": lambda mu, phi, m: stats.lognorm(np.sqrt(phi), scale=mu),
    "weibull": lambda mu, phi, m: stats.weibull_min(1 / phi, scale=mu),
}
# The derivative of y in its transform.
JACOBIANS = {"": np.ones_like, "log": lambda y: y, "logit": lambda y: y * (1 - y)}
MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "inverse": lambda eta: 1 / eta,
    "inverse_squared": lambda eta: eta**-0.5,
    "sqrt": np.square,
}
N, ZERO = 12, 0.25


class Case:
    """A small model with an offset, a point z, and SciPy's account of both."""

    def __init__(self, name, link, kind, symbolic=False):
        self.name, family = name, density(name) if symbolic else FAMILIES[name]
        self.phi = 0.08 if name == "beta" else 0.3
        self.trials = 1 + np.arange(N) ** 2 // 2 if kind == "grouped" else 1
        self.precisions = 1 + np.arange(N) % 3 / 4 if kind == "weighted" else 1
        self.X = np.column_stack([np.ones(N), np.linspace(0, 1, N)])
        self.Z = np.column_stack([np.ones(N), np.cos(np.arange(N))])
        ends = np.array([0.2, 0.7] if family.scale == "logit" else [2.0, 9.0])
        low, high = dw.GLM(self.X, name, link).link.predictor(ends)
        self.offset = 0.02 * (high - low) * np.sin(np.arange(N))
        options = {
            "known": {"dispersion": self.phi},
            "grouped": {"trials": self.trials},
            "weighted": {"var_weights": self.precisions},
            "modelled": {"predictors": dict.fromkeys(family.parameters, self.Z)},
            "zero modelled": {"predictors": {"zero": self.Z}},
        }
        self.model = dw.GLM(self.X, family, link, self.offset, **options.get(kind, {}))
        if kind == "guarded":
            self.model = self.model.on_guard_scale()
        theta = {"x0": low, "x1": high - low, "dispersion": self.phi, "zero": ZERO}
        theta |= {"dispersion~x0": np.log(self.phi), "dispersion~x1": 0.2}
        theta |= {"zero~x0": -1.0, "zero~x1": 0.8}
        self.z = self.model.chart.z([theta[name] for name in self.model.names])
        self.rows = self.model.at(self.z[None])

    def law(self, z=None):
        values = self.model.chart.theta(self.z if z is None else z)
        theta = dict(zip(self.model.names, values, strict=True))

        def further(name, inverse_link, known):
            if f"{name}~x0" in theta:
                return inverse_link(self.Z @ [theta[f"{name}~x0"], theta[f"{name}~x1"]])
            return theta.get(name, known)

        mu = MEANS[self.model.link.name](self.X @ values[:2] + self.offset)
        phi = further("dispersion", np.exp, self.phi) / self.precisions
        name = self.name.removeprefix("zero_inflated_")
        share, plain = (
            further("zero", special.expit, None),
            LAWS[name](mu, phi, self.trials),
        )
        return plain if share is None else Inflated(plain, share)

    def jacobian(self, y):
        return JACOBIANS[self.model.response_scale](y)

    def log_density(self, y, z=None):
        if self.model.discrete:
            return self.law(z).logpmf(y)
        return self.law(z).logpdf(y) + np.log(self.jacobian(y))

    def nodes(self):
        """Points, as a column, and weights that turn a sum into the integral."""
        if self.model.family.has_trials:
            y = np.arange(np.max(self.trials) + 1.0)[:, None]
            return np.minimum(y, self.trials), y <= self.trials
        if self.model.discrete:
            return np.arange(180.0)[:, None], 1.0
        if self.name == "gaussian":
            return np.arange(-6, 18, 0.125)[:, None], 0.125
        if self.name == "beta":
            y = special.expit(np.arange(-16, 12, 0.125))[:, None]
            return y, 0.125 * y * (1 - y) / self.jacobian(y)
        step = 0.04 if self.name == "weibull" else 0.125
        y = np.exp(np.arange(-10, 8, step))[:, None]
        return y, step * y / self.jacobian(y)

    def mass(self, a, z=None):
        y, weights = self.nodes()
        return (weights * np.exp((1 + a) * self.log_density(y, z))).sum(axis=0)

    def slope(self, function):
        """Fourth-order central differences in each coordinate of z, along a last axis."""
        sizes = 2e-4 * np.where(self.model.chart.positive, 1, abs(self.z).min())
        columns = []
        for h, step in zip(sizes, np.diag(sizes), strict=True):
            near, far = (
                function(self.z + j * step) - function(self.z - j * step) for j in (1, 2)
            )
            columns.append((8 * near - far) / (12 * h))
        return np.stack(columns, axis=-1)

    def responses(self):
        y = self.law().rvs(random_state=1) * 1.0
        y[0] = self.law().ppf(0.9999)[0]
        return y


def variants():
    for name, family in FAMILIES.items():
        every_link = {
            "plain": True,
            "known": family.has_dispersion,
            "grouped": family.has_trials,
        }
        one_link = {
            "weighted": family.has_dispersion,
            "modelled": family.parameters,
            "zero modelled": len(family.parameters) > 1,
            "guarded": family.guard_scale,
        }
        for links, kinds in [(family.links, every_link), (family.links[-1:], one_link)]:
            for link, kind in product(links, filter(kinds.get, kinds)):
                yield pytest.param((name, link, kind), id=f"{name}-{link}-{kind}")
    for name, link, kind in [
        ("gaussian", "identity", "modelled"),
        ("poisson", "log", "plain"),
        ("zero_inflated_poisson", "log", "modelled"),
        ("weibull", "log", "plain"),
        ("gamma", "log", "guarded"),
        ("beta", "logit", "guarded"),
    ]:
        yield pytest.param((name, link, kind, True), id=f"density-{name}-{kind}")


@pytest.fixture(scope="module", params=list(variants()))
def case(request):
    return Case(*request.param)


def assert_close(ours, theirs, tolerance):
    """Agreement relative to the largest entry."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def test_log_density_is_scipys(case):
    y = case.responses()
    assert_close(case.rows.log_density(y)[0], case.log_density(y), 1e-12)


def test_score_is_the_slope_of_the_log_density(case):
    y = case.responses()
    score = case.rows.per_row(case.rows.derivatives(y).first)[0]
    assert_close(score, case.slope(lambda z: case.log_density(y, z)), 1e-8)


def test_second_derivatives_are_the_slope_of_the_score(case):
    y = case.responses()

    def score(z):
        rows = case.model.at(z[None])
        return rows.total(rows.derivatives(y).first)[0]

    first, second = case.rows.derivatives(y)
    assert_close(case.rows.total_matrix(second, first)[0], case.slope(score), 1e-8)


@pytest.mark.parametrize("tau", [0, 0.005, 0.6])
def test_objective_with_its_gradient_and_hessian(case, tau):
    y, owner = case.responses(), np.zeros(1, int)
    objective = Objective(case.model, y[None], tau)

    def plain(z):
        log_f = case.log_density(y, z)
        if tau == 0:
            return -log_f.mean()
        return np.mean(case.mass(tau, z) - (1 + 1 / tau) * np.exp(tau * log_f))

    sums = objective.sums(case.z[None], owner)
    for value in (sums.value, objective.value(case.z[None], owner)):
        assert objective.unshifted(value)[0] == pytest.approx(plain(case.z), abs=1e-9)
    assert_close((1 + tau) * sums.gradient[0], case.slope(plain), 1e-7)
    hessian = case.slope(lambda z: objective.sums(z[None], owner).gradient[0])
    assert_close(sums.hessian[0], hessian, 1e-6)


@pytest.mark.parametrize("a", [0, 0.3, 2])
def test_tilted_moments_and_their_slope(case, a):
    y, weights = case.nodes()
    rows = case.model.at(np.tile(case.z, (len(y), 1)))
    tilted = weights * np.exp((1 + a) * case.log_density(y))
    u = rows.per_row(rows.derivatives(y).first)
    mass, xi, outer, slope = case.rows.moments(a)
    size = np.sqrt(np.einsum("yn,ynp->np", tilted, u**2))

    def total_xi(z):
        rows = case.model.at(z[None])
        return rows.total(rows.moments(a).score)[0]

    assert_close(mass + np.zeros((1, N)), [tilted.sum(axis=0)], 1e-8)
    error = case.rows.per_row(xi)[0] - np.einsum("yn,ynp->np", tilted, u)
    assert (abs(error) <= 1e-8 * size).all()
    products = np.einsum("yn,ynp,ynq->pq", tilted, u, u)
    assert_close(case.rows.total_matrix(outer)[0], products, 1e-8)
    error = case.rows.total_matrix(slope, xi)[0] - case.slope(total_xi)
    assert abs(error).max() <= 1e-6 * products.max()


@pytest.mark.parametrize("tau", [0, 0.4])
def test_pulls_have_mean_zero_and_variance_omega(case, tau):
    y, weights = case.nodes()
    rows = case.model.at(np.tile(case.z, (len(y), 1)))
    chance = weights * np.exp(case.log_density(y))
    D = rows.per_row(pulls(rows, y + np.zeros(N), tau))
    spread = np.sqrt(np.einsum("yn,ynp->np", chance, D**2))
    assert (abs(np.einsum("yn,ynp->np", chance, D)) <= 1e-8 * spread).all()
    omega = psi_and_omega(case.model, case.z[None], tau)[1][0]
    assert_close(omega, np.einsum("yn,ynp,ynq->pq", chance, D, D) / N, 1e-8)


def test_a_batch_is_its_members_one_by_one(case):
    z = case.z * np.linspace(0.98, 1.02, 5)[:, None]
    objective = Objective(case.model, case.responses()[None], 0.3)
    together = objective.sums(z, np.zeros(5, int)).packed
    for member, expected in zip(z, together, strict=True):
        assert_close(
            objective.sums(member[None], np.zeros(1, int)).packed[0], expected, 1e-8
        )


def test_mean_variance_tails_and_quantiles(case):
    law, y = case.law(), case.responses()
    below, above = case.rows.tails(y)
    pairs = [
        (case.rows.mean(), law.mean()),
        (case.rows.variance(), law.var()),
        (below, law.cdf(y)),
        (above, law.sf(y)),
        (case.rows.quantile(0.93), law.ppf(0.93)),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours[0], theirs, rtol=1e-9)


def test_no_response_is_likelier_than_the_mode(case):
    mode = case.model.family.mode(case.rows.point)
    if isinstance(case.model.family, dw.Density):  # whose weights refer to the median
        assert (case.log_density(case.law().ppf(0.5)) <= case.rows.log_peak() + 1e-9).all()
        return
    beside = mode + [[-1], [1]] if case.model.discrete else mode * [[0.9999], [1.0001]]
    for y in (case.nodes()[0], beside):
        structural = (y == 0) & ("zero" in case.model.family.parameters)
        assert ((case.log_density(y) <= case.rows.log_peak() + 1e-12) | structural).all()
    assert np.isfinite(case.log_density(mode)).all()


def test_samples_follow_the_law(case):
    rng, law = np.random.default_rng(0), case.law()
    y = case.model.sample(case.model.chart.theta(case.z), size=1000, rng=rng)
    case.model.check_support(y[0], "y")
    uniform = law.cdf(y)
    if case.model.discrete:
        uniform -= rng.random(y.shape) * law.pmf(y)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", FAMILIES)
def test_impossible_parameters_spoil_only_their_own_moments(name):
    nu = np.linspace(0, 1, 20) + np.array([[0], [np.nan], [np.inf], [-np.inf], [1e5], [0]])
    phi = np.array([[0.3], [0.3], [0], [np.inf], [1e-300], [np.nan]])
    zero = {"zero": -1.0}
    with np.errstate(all="ignore"):
        mixed = FAMILIES[name].moments(Point(nu, phi, further=zero), 0.5).mass
    alone = FAMILIES[name].moments(Point(nu[:1], phi[:1], further=zero), 0.5).mass
    np.testing.assert_allclose(mixed[:1], alone, rtol=1e-8)
