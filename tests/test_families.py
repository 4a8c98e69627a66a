"""The families at extreme parameters, and in fits."""

import json
import re
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import dpdwald as dw
from dpdwald.families.family import Point
from dpdwald.families.registry import FAMILIES
from dpdwald.solver.search import Search, find_best

DISPERSED = ["gamma", "inverse_gaussian", "negative_binomial"]
REFERENCE = json.loads((Path(__file__).parent / "data" / "fits.json").read_text())


def design(n):
    return np.column_stack([np.ones(n), np.linspace(0, 1, n)])


def problem(name, link="log", n=150, ends=(4.0, 12.0)):
    """A model, its true theta and a sample, with means that run between two ends."""
    model = dw.GLM(design(n), name, link)
    low, high = model.link.predictor(np.array(ends))
    phi = 0.02 if name == "inverse_gaussian" else 0.2
    theta = np.array([low, high - low, phi][: len(model.names)])
    return model, theta, model.sample(theta, rng=3)


# Accuracy, against the textbook densities in 80 digits.


def exact_log_density(name, y, nu, log_phi):
    mu, k, log, log_gamma = (
        mpmath.exp(nu),
        mpmath.exp(-log_phi),
        mpmath.log,
        mpmath.loggamma,
    )
    if name == "gamma":
        return k * log(k * y / mu) - k * y / mu - log(y) - log_gamma(k)
    if name == "inverse_gaussian":
        return log(k / (2 * mpmath.pi * y**3)) / 2 - k * (y - mu) ** 2 / (2 * mu**2 * y)
    ways = log_gamma(y + k) - log_gamma(k) - log_gamma(y + 1)
    return ways + k * log(k / (k + mu)) + y * log(mu / (k + mu))


def exact_mass(name, a, nu, log_phi):
    mu, k, b = mpmath.exp(nu), mpmath.exp(-log_phi), 1 + a
    if name == "gamma":
        s = b * (k - 1) + 1
        return (k / mu) ** a * mpmath.gamma(s) / (mpmath.gamma(k) ** b * b**s)
    p, z = 1 - 3 * b / 2, b * k / mu
    return (k / 2 / mpmath.pi) ** (b / 2) * 2 * mu**p * mpmath.exp(z) * mpmath.besselk(p, z)


def jet(function, nu, phi):
    """The value, gradient and Hessian in (nu, log phi), by differences in 80 digits."""
    with mpmath.workdps(80):
        h, nu, log_phi = mpmath.mpf("1e-20"), mpmath.mpf(nu), mpmath.log(phi)
        f = {
            (i, j): function(nu + i * h, log_phi + j * h)
            for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
        }
        first = [(f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)]
        A, C, sum_ = (
            (f[i, j] - 2 * f[0, 0] + f[-i, -j]) / h**2 for i, j in [(1, 0), (0, 1), (1, 1)]
        )
        B = (sum_ - A - C) / 2
        return float(f[0, 0]), np.array(first, float), np.array([[A, B], [B, C]], float)


def dense(entries):
    """A family's nested lists, for one point, as an array."""
    if isinstance(entries, list):
        return np.array([dense(entry) for entry in entries])
    return np.ravel(entries)[0]


@pytest.mark.parametrize("name", DISPERSED)
@pytest.mark.parametrize("phi", [1e-12, 1e-5, 0.09, 1.0, 50.0])
@pytest.mark.parametrize("mu", [1e-9, 0.7, 30.0, 1e12])
def test_log_density_and_derivatives_keep_their_digits(name, phi, mu):
    family = FAMILIES[name]
    if family.discrete:
        mu = max(mu, 1e-3)
    elif name == "inverse_gaussian":
        phi /= mu  # the same range of coefficients of variation
    at, spread = Point(np.log([mu]), phi), np.sqrt(family.variance(mu, phi))
    points = [mu + 2.5 * spread, mu / (1 + 1.7 * spread / mu), 40 * mu]
    for y in [0.0, 2.0, *np.round(points)] if family.discrete else points:
        value, first, second = jet(
            lambda *z, y=y: exact_log_density(name, mpmath.mpf(y), *z), at.nu[0], phi
        )
        ours = family.derivatives(np.array([y]), at)
        assert family.log_density(np.array([y]), at) == pytest.approx(value, rel=1e-9)
        np.testing.assert_allclose(dense(ours.first), first, rtol=1e-8, atol=1e-30)
        np.testing.assert_allclose(dense(ours.second), second, rtol=1e-8, atol=1e-30)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("a", [1e-8, 0.45, 4.1])
@pytest.mark.parametrize("mu", [1e-9, 1e12])
def test_closed_forms_keep_their_digits(name, a, mu):
    largest = [0.9 * (1 + 1 / max(a, 1e-4))] if name == "gamma" else [40, 1e4, 1e9]
    for phi in np.array([1e-12, 1e-6, 0.03, 0.11, 0.9, *largest]):
        phi /= mu if name == "inverse_gaussian" else 1
        nu = np.log(mu)
        mass, first, second = jet(lambda *z: exact_mass(name, mpmath.mpf(a), *z), nu, phi)
        ours = FAMILIES[name].moments(Point(np.array([nu]), phi), a)
        size = np.sqrt(dense(ours.outer).diagonal() / mass) + 1
        assert dense(ours.mass) == pytest.approx(mass, rel=1e-11, abs=0)
        assert (abs(dense(ours.score) - first / (1 + a)) < 1e-10 * mass * size).all()
        error = abs(dense(ours.slope) - second / (1 + a))
        assert (error < 1e-9 * mass * np.outer(size, size)).all()


def assert_moments(family, at, a, y, weights, tolerance):
    """Compare with sums over the points y, on the scale of each score's own size."""
    tilted = weights * np.exp((1 + a) * family.log_density(y, at))
    first, second = family.derivatives(y, at)
    u = np.array([np.ones_like(tilted), *first])
    direct = np.einsum("iyn,jyn,yn->ijn", u, u, tilted)
    size = np.sqrt(np.einsum("iin->in", direct))
    mass, xi, outer, slope = family.moments(at, a)
    for i, row in enumerate([[mass, *xi], [xi[0], *outer[0]], [xi[1], *outer[1]]]):
        for j, ours in enumerate(row):
            assert (abs(ours - direct[i, j]) <= tolerance * size[i] * size[j]).all()
            if i and j:
                bend = (tilted * second[i - 1][j - 1]).sum(axis=0)
                error = abs(slope[i - 1][j - 1] - (1 + a) * direct[i, j] - bend)
                assert (error <= 10 * tolerance * (size[i] + size[0]) * size[j]).all()


@pytest.mark.parametrize("a", [0, 1e-8, 0.45, 4])
@pytest.mark.parametrize("mu", [1e-9, 1e12])
@pytest.mark.parametrize(
    ("name", "cv2"),
    [("gamma", phi) for phi in (1e-12, 1e-3, 0.3, 1.1)]
    + [("inverse_gaussian", phi) for phi in (1e-12, 1e-3, 0.1, 3, 1e3, 1e9)],
)
def test_closed_forms_match_quadrature(name, cv2, mu, a):
    reach = min(40 * cv2**0.5, 30) if cv2 < 1 else 70
    x, step = np.linspace(-reach, min(reach, 30), 1500, retstep=True)
    y = mu * np.exp(x)[:, None]
    at = Point(np.log([mu]), cv2 if name == "gamma" else cv2 / mu)
    assert_moments(FAMILIES[name], at, a, y, y * step, 1e-8)


@pytest.mark.parametrize("a", [0, 1e-8, 0.45, 4])
@pytest.mark.parametrize("phi", [1e-12, 0.004, 0.15, 1.0, 50.0])
@pytest.mark.parametrize("rows", [1, 9], ids=["summed", "interpolated"])
def test_negative_binomial_moments_match_sums_of_every_term(a, phi, rows):
    for mu in (1e-3, 0.8, 8, 17, 45, 400)[: 3 if phi > 1 else None]:
        y = np.arange(mu + 12 * np.sqrt(mu + phi * mu**2) + 40 * (1 + phi * mu))[:, None]
        at = Point(np.log(mu) - np.linspace(0, 0.01, rows), phi)
        assert_moments(FAMILIES["negative_binomial"], at, a, y, 1.0, 3e-8)


@pytest.mark.parametrize("a", [0, 0.45, 4])
@pytest.mark.parametrize("phi", [1e-12, 0.02, 0.3, 1.0, 1.25, 3.0, 50.0])
@pytest.mark.parametrize("mu", [1e9, 1e40])
def test_negative_binomial_moments_at_huge_means(a, phi, mu):
    # The first 3000 terms, then Gauss-Legendre panels with the midpoint rule's correction.
    spread = np.sqrt(phi + 1 / mu)
    low = 2999.5 if phi > 0.1 else mu * np.exp(-14 * spread)
    edges = np.linspace(0, np.log(mu * (1 + 12 * spread + 45 * phi) / low), 400)
    x, w = np.polynomial.legendre.leggauss(8)
    far = low * np.exp(edges[:-1, None] + edges[1] * (x + 1) / 2)
    y = np.concatenate([np.arange(3000.0), [2999, 3000], far.ravel()])
    weights = np.concatenate(
        [np.ones(3000), [-1 / 24, 1 / 24], (far * w).ravel() * edges[1] / 2]
    )
    at = Point(np.log(mu) + np.zeros(8), phi)
    assert_moments(FAMILIES["negative_binomial"], at, a, y[:, None], weights[:, None], 3e-8)


def test_many_rows_take_the_same_values_as_few():
    family, rng = FAMILIES["negative_binomial"], np.random.default_rng(0)
    at = Point(rng.uniform(0, 5, (3, 3000)), np.array([[0.05], [0.7], [4.0]]))
    y = family.sample(at, rng)
    few = Point(at.nu[:, :5], at.phi)
    for ask in (
        lambda y, at: family.log_density(y, at),
        lambda y, at: np.array(family.derivatives(y, at).second),
        lambda y, at: np.array(family.derivatives(y[0], at).first),
        lambda y, at: np.array(family.moments(at, 0.5).outer)[[0, 1], [0, 1]],
    ):
        np.testing.assert_allclose(ask(y, at)[..., :5], ask(y[:, :5], few), rtol=3e-8)


@pytest.mark.parametrize(("mu", "phi"), [(3.0, 1e-20), (1e9, 1e-24)])
def test_negative_binomial_tails_reach_the_poisson_limit(mu, phi):
    law, arguments = FAMILIES["negative_binomial"].law(Point(np.log([mu]), phi))
    y = np.round(mu + np.sqrt(mu) * np.array([-1.5, 0, 3]))
    np.testing.assert_allclose(law.cdf(y, **arguments), stats.poisson.cdf(y, mu), rtol=1e-6)


def huge_counts(name, mean):
    """One row with this mean, and its standard deviation."""
    options = {"trials": 2 * mean} if name == "binomial" else {}
    model = dw.GLM(np.ones((1, 1)), name, **options)
    theta = {"x0": 0 if options else np.log(mean), "dispersion": 1 / mean, "zero": 1e-200}
    rows = model.at(model.chart.z([[theta[name] for name in model.names]]))
    return rows, np.sqrt(rows.variance())


@pytest.mark.parametrize(
    ("name", "mean"),
    [("binomial", 1e11), ("binomial", 4e14)]
    + [
        (name, mean)
        for name in ("poisson", "negative_binomial", "zero_inflated_poisson")
        for mean in (1e11, 1e18, 1e22)
    ],
)
def test_huge_counts_have_normal_tails_and_quantiles(name, mean):
    rows, spread = huge_counts(name, mean)
    for score in (-20, -5, 0.3, 5, 20):
        below, above = rows.tails(np.round(rows.mean() + score * spread))
        found = stats.norm.ppf(below) if score < 0 else stats.norm.isf(above)
        assert found == pytest.approx(score, abs=2e-3)
    for chance in (1e-9, 0.025, 0.5, 0.975):
        score = (rows.quantile(chance) - rows.mean()) / spread
        assert score == pytest.approx(stats.norm.ppf(chance), abs=2e-3)


@pytest.mark.parametrize("mean", [1e11, 1e18, 1e60, 1e250])
@pytest.mark.parametrize("phi", [1e-9, 1e-4, 0.3, 4])
def test_huge_negative_binomial_quantiles_are_a_gammas(mean, phi):
    at = Point(np.log([mean]), phi)
    for chance in (0.025, 0.5, 0.975):
        with np.errstate(over="ignore"):
            found = FAMILIES["negative_binomial"].quantile(chance, at)
        expected = stats.gamma.ppf(chance, 1 / phi, scale=phi * mean)
        assert found == pytest.approx(expected, rel=1e-3 * phi**0.5 + 10 / mean / phi**0.5)


# Fits.


@pytest.mark.parametrize("name", DISPERSED)
@pytest.mark.parametrize("link", FAMILIES["gamma"].links)
def test_tau_zero_is_maximum_likelihood(name, link):
    model, theta, y = problem(name, link)
    fit = model.fit(y, 0)
    links = sm.families.links
    their_link = {
        "log": links.Log,
        "identity": links.Identity,
        "sqrt": links.Sqrt,
        "inverse": links.InversePower,
        "inverse_squared": links.InverseSquared,
    }[link]()

    def family(phi):
        if name == "negative_binomial":
            return sm.families.NegativeBinomial(their_link, phi, check_link=False), 1.0
        kind = sm.families.Gamma if name == "gamma" else sm.families.InverseGaussian
        return kind(their_link, check_link=False), phi

    with warnings.catch_warnings(
        action="ignore", category=sm.tools.sm_exceptions.DomainWarning
    ):
        theirs = sm.GLM(y, model.X, family(fit.dispersion)[0]).fit(
            theta[:2], scale=family(fit.dispersion)[1], tol=1e-13
        )
    best = optimize.minimize_scalar(
        lambda phi: -family(phi)[0].loglike(y, theirs.mu, scale=family(phi)[1]),
        bounds=(1e-3, 2),
        options={"xatol": 1e-12},
    )
    np.testing.assert_allclose(fit.theta, [*theirs.params, best.x], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, theirs.bse, rtol=1e-6)
    assert fit.objective == pytest.approx(best.fun / len(y), rel=1e-10)
    known = dw.GLM(model.X, name, link, dispersion=fit.dispersion)
    np.testing.assert_allclose(known.fit(y, 0).theta, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(model.fit(y, 1e-8).theta, fit.theta, rtol=1e-6)


@pytest.mark.parametrize("case", [c for c in REFERENCE if c["family"] in DISPERSED])
def test_reference_fits(case):
    data = dw.datasets.load(case["data"])
    fit = dw.glm(case["formula"], data, family=case["family"], tau=case["tau"])
    sigma = fit.model.asymptotics(fit.theta, fit.tau).sigma
    assert fit.objective == pytest.approx(case["objective"], rel=1e-9)
    np.testing.assert_allclose(fit.theta, case["theta"], rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(sigma.diagonal() / fit.nobs), case["se"], rtol=1e-5)


@pytest.mark.parametrize("name", ["gaussian", "poisson", "binomial", *DISPERSED])
def test_sigma_is_the_spread_of_the_estimator(name):
    link, ends = ("logit", (0.2, 0.8)) if name == "binomial" else ("log", (4.0, 12.0))
    (model, theta, _), draws, tau = problem(name, link, 300, ends), 800, 0.6
    y = model.sample(theta, size=draws, rng=0)
    found = find_best(Search(tau), model, y, model.locate(theta))
    assert found.admissible.all()
    root = np.linalg.cholesky(model.asymptotics(theta, tau).sigma / 300)
    errors = np.linalg.solve(root, (model.chart.theta(found.z) - theta).T)
    # Three standard errors of a variance.
    assert abs(errors @ errors.T / draws - np.eye(len(theta))).max() < 3 * np.sqrt(
        2 / draws
    )


@pytest.mark.parametrize("name", ["poisson", *DISPERSED])
@pytest.mark.parametrize("link", ["identity", "inverse", "inverse_squared", "sqrt"])
def test_steps_stay_inside_the_domain_of_the_link(name, link):
    model, theta, y = problem(name, link, ends=(2.0, 25.0))
    y[::15] = 40 * (y[::15] + 5)
    fit = model.fit(y, 0.4)
    with warnings.catch_warnings(action="ignore", category=dw.ConvergenceWarning):
        far = model.fit(y, 0.4, [model.link.predictor(np.array(20.0)), 0, *2.5 * theta[2:]])
    for found in (fit, far):
        assert (model.X @ found.params > 0).all()
    # The inverse Gaussian stays a density at an infinite mean, so it can stop at that edge.
    assert far.converged or (name == "inverse_gaussian" and far.warnings)
    assert (abs(fit.params - theta[:2]) < 4 * fit.bse).all()
    with pytest.raises(ValueError, match="outside the range"):
        model.fit(y, 0.4, start=theta * [-1, -1, 1][: len(theta)])


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_a_best_fit_on_the_edge_of_the_domain_is_flagged(name):
    y = np.append(np.zeros(20), np.random.default_rng(0).poisson(np.arange(20.0) * 2))
    with pytest.warns(dw.DPDWarning) as caught:
        fit = dw.GLM(design(40), name, "identity").fit(y, 0)
    assert not fit.converged and (fit.fittedvalues >= 0).all()
    assert any(w.category is dw.ConvergenceWarning for w in caught)


@pytest.mark.parametrize("tau", [0.05, 0.5, 1])
@pytest.mark.parametrize(
    ("name", "wild"),
    [(name, 1e300) for name in DISPERSED]
    + [("gamma", 1e-300), ("inverse_gaussian", 1e-300)],
)
def test_a_wild_response_gets_no_weight(name, wild, tau):
    model, _, y = problem(name)
    fit = model.fit(np.append(wild, y[1:]), tau)
    remote = model.fit(np.append(1e6, y[1:]), tau)
    assert fit.robustness_weights[0] < 1e-40
    np.testing.assert_allclose(fit.theta, remote.theta, rtol=1e-6)


@pytest.mark.parametrize("name", DISPERSED)
def test_a_mean_beyond_any_float_does_not_bar_the_fit(name):
    model, _, y = problem(name)
    fits = []
    for wild in (100, 9999):
        X = np.vstack([[1, wild], model.X[1:]])
        fits.append(dw.GLM(X, name).fit(y, 0.5))
    np.testing.assert_allclose(fits[1].theta, fits[0].theta, rtol=1e-6)
    np.testing.assert_allclose(*(fit.robustness_weights for fit in fits), atol=1e-6)
    assert fits[1].params["x1"] > 0.5


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_units_of_the_response_do_not_matter(name, unit):
    model, _, y = problem(name)
    fit, scaled = model.fit(y, 0.5), model.fit(y * unit, 0.5)
    np.testing.assert_allclose(scaled.fittedvalues, fit.fittedvalues * unit, rtol=1e-7)
    np.testing.assert_allclose(scaled.bse, fit.bse, rtol=1e-7)


def test_huge_counts_are_fitted_as_a_gamma():
    model, _, y = problem("negative_binomial", ends=(1e9, 3e9))
    fit, gamma = model.fit(y, 0.5), dw.GLM(model.X, "gamma").fit(y, 0.5)
    np.testing.assert_allclose(fit.theta, gamma.theta, rtol=1e-6)
    np.testing.assert_allclose(fit.bse, gamma.bse, rtol=1e-6)


# What the families say.


@pytest.mark.parametrize("phi", [1.6, 3.0, 40.0])
def test_a_divergent_gamma_names_a_tau_that_works(phi):
    model, bound = dw.GLM(design(10), "gamma"), 0.5 / (phi - 1)
    with pytest.raises(dw.UndefinedError, match=f"diverges.*tau < {bound:.3g}") as caught:
        model.asymptotics([0, 1, phi], 1.001 * bound)
    advised = float(str(caught.value).split("try tau=")[1].rstrip("."))
    for tau in (advised, 0.999 * bound):
        assert np.isfinite(model.asymptotics([0, 1, phi], tau).sigma).all()


@pytest.mark.parametrize("phi", [4.0, 20.0])
def test_a_fit_of_a_divergent_gamma_names_a_tau_that_works(phi):
    model, known = (dw.GLM(design(100), "gamma", dispersion=d) for d in (None, phi))
    y = model.sample([0, 0.5, phi], rng=2)
    with pytest.raises(dw.UndefinedError, match="try tau="):
        known.fit(y, 0.5)
    with warnings.catch_warnings(action="ignore", category=dw.DPDWarning):
        words = " ".join(map(str, model.fit(y, 0.5).warnings))
        fit = model.fit(y, float(re.findall(r"try tau=(0\.\d+)", words)[0]))
    assert fit.converged and np.isfinite(fit.bse).all()


def test_exponential_regression_has_bounded_influence_and_no_warning():
    model = dw.GLM(design(100), "gamma", dispersion=1)
    assert not model.fit(model.sample([0, 1], rng=0), 0.3).warnings


def test_unbounded_influence_is_announced_where_it_is_real():
    model, t = dw.GLM(design(200), "gamma"), np.array([1e-20, 1e-40])
    with pytest.warns(dw.DPDWarning, match="unbounded"):
        model.fit(model.sample([0, 1, 1.5], rng=0), 0.2)
    with pytest.warns(dw.DPDWarning, match="unbounded"):
        near, nearer = model.asymptotics([0, 1, 1.5], 0.2).influence(t, 0)
    assert (abs(nearer) > 10 * abs(near)).all()
    near, nearer = model.asymptotics([0, 1, 0.2], 0.2).influence(t, 0)
    np.testing.assert_allclose(near, nearer)


@pytest.mark.parametrize("tau", [0, 0.4])
@pytest.mark.parametrize("mean", [0.6, 10, 1e9])
def test_a_negative_binomial_says_when_poisson_suffices(mean, tau):
    X, y = design(120), np.random.default_rng(0).binomial(round(2 * mean), 0.5, 120)
    with pytest.warns(dw.DPDWarning, match="'poisson' suffices"):
        fit = dw.GLM(X, "negative_binomial").fit(y, tau)
    poisson = dw.GLM(X, "poisson").fit(y, tau)
    assert fit.converged and fit.dispersion * mean < 1e-5
    assert (abs(fit.params - poisson.params) < 1e-3 * poisson.bse).all()
    np.testing.assert_allclose(fit.bse, poisson.bse, rtol=0.02)
    assert fit.wald_test("x1 = 0").pvalue == pytest.approx(poisson.pvalues["x1"], abs=0.02)


@pytest.mark.parametrize("tau", [0, 0.3])
def test_a_level_of_negative_binomial_zeros_is_separation(tau):
    y = problem("negative_binomial", n=60)[2] * (np.arange(60) >= 20)
    X = np.column_stack([np.ones(60), np.arange(60) < 20])
    with pytest.warns(dw.SeparationWarning, match="x1"):
        assert not dw.GLM(X, "negative_binomial").fit(y, tau).converged


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("gamma", 0, "positive for the gamma family; found 0"),
        ("gamma", -2, "positive for the gamma family; found -2"),
        ("inverse_gaussian", 0, "positive for the inverse_gaussian family; found 0"),
        ("negative_binomial", -1, "never negative; found -1"),
        ("negative_binomial", 2.5, "whole numbers; found 2.5"),
    ],
)
def test_responses_outside_the_support_are_refused(name, value, words):
    with pytest.raises(ValueError, match=f"cost must be.*{words} in row 2"):
        dw.glm("cost ~ 1", {"cost": [1, 4, value, 3, 2]}, family=name)
