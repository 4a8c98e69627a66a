"""The estimators for scikit-learn, against its own checks and its own linear models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import dpdwald as dw
from dpdwald.sklearn import DPDClassifier, DPDRegressor


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 200
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "g": rng.choice([*"abc"], n),
            "h": rng.choice([*"uv"], n),
        },
        index=np.arange(n) + 1000,
    )
    eta = frame["x"] / 2 + (frame["g"] == "b")
    return frame.assign(
        y=eta + rng.normal(size=n),
        count=rng.poisson(np.exp(eta)),
        label=np.where(eta + rng.logistic(size=n) > 0, "yes", "no"),
        w=rng.uniform(0.1, 3, n),
    )


def encoded(estimator, sparse=False):
    levels = OneHotEncoder(handle_unknown="ignore")
    columns = make_column_transformer(
        (StandardScaler(), ["x"]), (levels, ["g", "h"]), sparse_threshold=float(sparse)
    )
    return make_pipeline(columns, estimator)


# The checks' tiny samples are often fitted exactly, or separated.
@pytest.mark.filterwarnings("ignore::dpdwald.base.errors.DPDWarning")
@parametrize_with_checks([DPDRegressor(), DPDClassifier()])
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("sparse", [False, True])
def test_one_hot_columns_and_weights_at_tau_zero_are_least_squares(data, sparse, intercept):
    ours = encoded(DPDRegressor(0, fit_intercept=intercept), sparse)
    theirs = encoded(LinearRegression(fit_intercept=intercept))
    ours.fit(data, data["y"], dpdregressor__sample_weight=data["w"])
    theirs.fit(data, data["y"], linearregression__sample_weight=data["w"])
    assert_allclose(ours[-1].coef_, theirs[-1].coef_, atol=1e-8)
    assert_allclose(ours[-1].intercept_, theirs[-1].intercept_, atol=1e-8)
    unseen = data[:5].assign(g="new")
    assert_allclose(ours.predict(unseen), theirs.predict(unseen), atol=1e-8)


def test_other_families_at_tau_zero_are_maximum_likelihood(data):
    X, w, exact = data[["x"]], data["w"], {"solver": "newton-cholesky", "tol": 1e-12}
    ours = DPDRegressor(0, family="Poisson").fit(X, data["count"], w)
    theirs = PoissonRegressor(alpha=0, **exact).fit(X, data["count"], w)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-7)
    ours = DPDClassifier(0).fit(X, data["label"], w)
    # Weights this large leave nothing of its penalty, whose option differs by version.
    theirs = LogisticRegression(**exact).fit(X, data["label"], 1e12 * w)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), rtol=1e-7)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-7)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_pipeline_predicts_the_mean_that_a_formula_does(data, family):
    model = encoded(DPDRegressor(family=family)).fit(data, np.exp(data["y"]))
    expected = dw.glm("exp(y) ~ x + g + h", data, family).fittedvalues
    assert_allclose(model.predict(data), expected, rtol=1e-6)


def test_only_the_ratios_of_weights_matter(data):
    whole = np.ceil(data["w"])
    fits = [DPDRegressor().fit(data[["x"]], data["y"], w) for w in (whole, whole / 700)]
    assert_allclose(fits[0].coef_, fits[1].coef_, rtol=1e-6)
    assert [model.fit_.nobs for model in fits] == [whole.sum(), len(data)]


def test_the_fit_has_the_callers_names_and_labels(data):
    y = data["y"].mask(data.index == 1007, 50)
    fit = DPDRegressor().fit(data[["x"]], y, sample_weight=data.index > 1002).fit_
    assert list(fit.params.index) == ["Intercept", "x"]
    assert fit.outliers().index[0] == 1007


def test_the_decision_changes_at_even_chances_with_any_link(data):
    model = DPDClassifier(link="cloglog").fit(data[["x"]], data["label"])
    likelier = model.classes_[model.predict_proba(data[["x"]]).argmax(axis=1)]
    assert (model.predict(data[["x"]]) == likelier).all()


def test_a_grid_search_prefers_a_robust_fit_of_spoilt_data(data):
    y = data["y"] + 30 * (np.arange(len(data)) % 10 == 0)
    grid = {"dpdregressor__tau": [0, 0.3]}
    search = GridSearchCV(
        encoded(DPDRegressor()), grid, scoring="neg_median_absolute_error", cv=3
    )
    assert search.fit(data, y).best_params_ == {"dpdregressor__tau": 0.3}
