# Generated from nbs/internals/sklearn.ipynb. Edit the notebook.
"""`DPDRegressor` and `DPDClassifier`: a `GLM` behind scikit-learn's interface."""

__all__ = ["DPDRegressor", "DPDClassifier"]

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .base.checks import Array, as_column, family_name, refuse_rows
from .base.errors import DPDWarning, SeparationWarning
from .base.linalg import aliased_columns, triangle_of
from .families.registry import FAMILIES
from .models.regression.design import check_size
from .models.regression.glm import GLM
from .results.fit import Fit


def _reduce(design: Array, intercept: bool) -> tuple[Array, Array]:
    """The columns to keep, and the matrix that shares their coefficients among all."""
    aliased = aliased_columns(triangle_of(design))
    kept = np.delete(np.arange(design.shape[1]), list(aliased))
    shares = np.eye(design.shape[1])[:, kept]
    if aliased:
        null, slopes = np.column_stack(list(aliased.values())), slice(int(intercept), None)
        shares -= null @ np.linalg.lstsq(null[slopes], shares[slopes])[0]
    return kept, shares


def _read_weights(sample_weight: Any, n: int) -> Array:
    weights = as_column(1 if sample_weight is None else sample_weight, "sample_weight", n)
    refuse_rows(weights < 0, weights, "sample_weight must not be negative", "Correct it.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
    return weights


def _as_argument(weights: Array) -> dict[str, Any]:
    if (weights == 1).all():
        return {}
    return {"design_weights" if (weights % 1).any() else "freq_weights": weights}


class _Estimator(BaseEstimator):
    tau: float | str
    link: str | None
    guard: bool
    fit_intercept: bool

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _design(self, X: Any) -> Array:
        if hasattr(X, "toarray"):
            check_size(*X.shape)
            X = X.toarray()
        return np.column_stack([np.ones(len(X)), X]) if self.fit_intercept else X

    def _fitted_rows(
        self, X: Any, y: Any, sample_weight: Any, **options: Any
    ) -> tuple[pd.DataFrame, Array, Array]:
        """The labelled design, response and weights, less the rows of weight 0."""
        labels = X.index if isinstance(X, pd.DataFrame) else None
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=float, ensure_min_samples=2, **options
        )
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
        names = ["Intercept", *names] if self.fit_intercept else names
        design = pd.DataFrame(self._design(X), labels, names, copy=False)
        weights = _read_weights(sample_weight, len(y))
        return design[weights > 0], y[weights > 0], weights[weights > 0]

    def _new_rows(self, X: Any) -> Array:
        check_is_fitted(self, "fit_")
        X = validate_data(self, X, accept_sparse="csr", dtype=float, reset=False)
        return self._design(X)

    def _fit(
        self, design: pd.DataFrame, y: Array, weights: Array, family: Any
    ) -> tuple[Fit, Array]:
        """The fit, and the matrix that turns its coefficients into those of the design."""
        kept, shares = _reduce(design.to_numpy(), self.fit_intercept)
        model = GLM(design.iloc[:, kept], family, self.link, **_as_argument(weights))
        return model.fit(y, self.tau, guard=self.guard), shares

    def _split(self, coef: Array) -> tuple[float, Array]:
        return (float(coef[0]), coef[1:]) if self.fit_intercept else (0.0, coef)


class DPDRegressor(RegressorMixin, _Estimator):
    """A generalised linear model that resists outliers, as a scikit-learn regressor.

    There is no penalty, so it needs more rows than independent columns. Scaling the
    columns changes no prediction.

    Parameters
    ----------
    tau : float, "auto" or "iterated", default 0.3
        0 is maximum likelihood; larger is more robust and less efficient.
    family : str or Family, default "gaussian"
        As in `dpdwald.GLM`.
    link : str, optional
        As in `dpdwald.GLM`.
    guard : bool, default False
        Resist wrong values in X too.
    fit_intercept : bool, default True

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The slopes of the linear predictor; the shortest such, if columns are redundant.
    intercept_ : float
    fit_ : Fit
        The fit, with its tests and outliers. It leaves out any redundant column, and the
        rows of weight 0.

    Examples
    --------
    >>> from dpdwald.sklearn import DPDRegressor
    >>> calls = dw.datasets.load("telef")
    >>> model = DPDRegressor(tau=0.25).fit(calls[["Year"]], calls["Calls"])
    >>> print(model.coef_.round(2), len(model.fit_.outliers()))
    [0.11] 8
    """

    def __init__(
        self,
        tau: float | str = 0.3,
        *,
        family: Any = "gaussian",
        link: str | None = None,
        guard: bool = False,
        fit_intercept: bool = True,
    ) -> None:
        self.tau, self.family, self.link = tau, family, link
        self.guard, self.fit_intercept = guard, fit_intercept

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = family_name(self.family, FAMILIES) != "gaussian"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A `sample_weight` of 2 is the same as a repeated row."""
        rows = self._fitted_rows(X, y, sample_weight, y_numeric=True)
        self.fit_, self._shares = self._fit(*rows, self.family)
        self.intercept_, self.coef_ = self._split(self._shares @ self.fit_.params.values)
        return self

    def predict(self, X: Any) -> Array:
        """The mean of the response."""
        rows = self._new_rows(X) @ self._shares
        return self.fit_.predict(rows).to_numpy(copy=True)


def _standard_form(
    design: pd.DataFrame, y: Array, weights: Array
) -> tuple[pd.DataFrame, Array, Array]:
    table, place = np.unique(np.column_stack([design, y]), axis=0, return_inverse=True)
    return pd.DataFrame(table[:, :-1]), table[:, -1], np.bincount(place.ravel(), weights)


class DPDClassifier(ClassifierMixin, _Estimator):
    """Binary regression that resists implausible labels, as a scikit-learn classifier.

    There is no penalty. Classes that a plane separates give a `SeparationWarning`: the
    labels are still predicted, but the coefficients and probabilities mean nothing.

    Parameters
    ----------
    tau : float, "auto" or "iterated", default 0.3
        0 is maximum likelihood; larger is more robust and less efficient.
    link : str, default "logit"
        Any link of the binomial family, such as "probit" or "cloglog".
    guard : bool, default False
        Resist wrong values in X too.
    fit_intercept : bool, default True

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels in order. The model is for the chance of the second.
    coef_ : ndarray of shape (1, n_features)
    intercept_ : ndarray of shape (1,)
    fit_ : Fit
        As in `DPDRegressor`.

    Examples
    --------
    >>> from dpdwald.sklearn import DPDClassifier
    >>> dose = np.arange(8.0)[:, None]
    >>> model = DPDClassifier().fit(dose, list("aababbab"))
    >>> model.predict([[0], [7]]).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        tau: float | str = 0.3,
        *,
        link: str = "logit",
        guard: bool = False,
        fit_intercept: bool = True,
    ) -> None:
        self.tau, self.link = tau, link
        self.guard, self.fit_intercept = guard, fit_intercept

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A `sample_weight` of 2 is the same as a repeated row."""
        design, y, weights = self._fitted_rows(X, y, sample_weight)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported, but y has {len(self.classes_)} "
                "classes. Wrap the estimator in OneVsRestClassifier."
            )
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. Give rows of both, with some weight.")
        fit, shares = self._fit(design, codes, weights, "binomial")
        self.fit_ = fit
        if any(isinstance(warning, SeparationWarning) for warning in fit.warnings):
            with warnings.catch_warnings(action="ignore", category=DPDWarning):
                fit, shares = self._fit(*_standard_form(design, codes, weights), "binomial")
        intercept, coef = self._split(shares @ fit.params.values)
        self.intercept_, self.coef_ = np.array([intercept]), coef[None]
        return self

    def _predictor(self, X: Any) -> Array:
        slopes = self._new_rows(X)[:, int(self.fit_intercept) :]
        return slopes @ self.coef_[0] + self.intercept_

    def decision_function(self, X: Any) -> Array:
        """A score that is positive for the second class: by default, its log odds."""
        return self._predictor(X) - self.fit_.model.link.predictor(np.array(0.5))

    def predict_proba(self, X: Any) -> Array:
        """The chance of each class, in the order of `classes_`."""
        predictor = self._predictor(X)
        # The log and identity links can leave the range on rows far from the data.
        chance = np.clip(self.fit_.model.link.mean(predictor).value, 0, 1)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Array:
        """The likelier class."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]
