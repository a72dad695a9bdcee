"""A regressor and a classifier for scikit-learn, with its scaling of the penalties."""
from typing import Any

import numpy as np
import sklearn.utils.validation
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets

from ._ranks import Array
from ._result import Result
from ._solver import solve


class _LinearModel(BaseEstimator):
    l1_ratio: float
    fit_intercept: bool
    tol: float
    max_iter: int
    options: dict[str, Any] | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validated(self, *data: Any, **checks: Any) -> Any:
        # scikit-learn 1.6 made the method a function.
        validate = getattr(sklearn.utils.validation, "validate_data", None)
        return (validate or type(self)._validate_data)(
            self, *data, accept_sparse="csr", dtype=(np.float64, np.float32), **checks)

    def _decision(self, X: Any) -> Array:
        sklearn.utils.validation.check_is_fitted(self)
        return np.asarray(self._validated(X, reset=False) @ self.coef_.T + self.intercept_)

    def _solve(self, X: Any, y: Array, weights: Array, penalty: float, **model: Any) -> Result:
        if not (0 <= self.l1_ratio <= 1 and 0 <= penalty < np.inf):
            raise ValueError("l1_ratio must be from 0 to 1, alpha 0 or more, and C more than 0")
        return solve(X, y, **{"weights": None if (weights == 1).all() else weights,
                              "l1": penalty * self.l1_ratio, "l2": penalty * (1 - self.l1_ratio),
                              "intercept": self.fit_intercept, "rtol": self.tol,
                              "max_it": self.max_iter, **model, **(self.options or {})})


def _weights(sample_weight: Any, rows: int) -> Array:
    weights = np.asarray(1 if sample_weight is None else sample_weight, float)
    if weights.ndim and weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, and X has {rows} rows")
    if not weights.any():
        raise ValueError("every sample weight is zero")
    return np.broadcast_to(weights, rows)


class Regressor(RegressorMixin, _LinearModel):
    """The elastic net, with the objective of scikit-learn's ElasticNet:

        mean loss + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)

    `loss` is any of abpg's, and `options` has further keywords of `abpg.solve`. `tol` bounds the
    relative gap. After a fit there are `coef_`, `intercept_`, `n_iter_` and `report_`.

    >>> Regressor(alpha=0.1, l1_ratio=1).fit([[0], [1], [2]], [0, 1, 2]).coef_.round(3).tolist()
    [0.85]
    """

    def __init__(self, alpha: float = 1.0, *, l1_ratio: float = 0.5, loss: str = "ls",
                 fit_intercept: bool = True, positive: bool = False, tol: float = 1e-10,
                 max_iter: int = 100000, options: dict[str, Any] | None = None) -> None:
        self.alpha, self.l1_ratio, self.loss, self.positive = alpha, l1_ratio, loss, positive
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter
        self.options = options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Regressor":
        X, y = self._validated(X, y, y_numeric=True)
        weights = _weights(sample_weight, len(y))
        result = self._solve(X, y, weights, self.alpha * weights.sum(), loss=self.loss,
                             lower=0 if self.positive else None)
        self.coef_, self.intercept_, self.report_ = result.x, result.intercept, result.report
        self.n_iter_ = max(1, result.report["iterations"])
        return self

    def predict(self, X: Any) -> Array:
        decision = self._decision(X)
        return np.exp(decision) if self.loss == "logpoisson" else decision


class Classifier(ClassifierMixin, _LinearModel):
    """Logistic regression, with the objective of scikit-learn's LogisticRegression:

        C sum of losses + l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2

    With more than two classes, each is fitted against the rest. The other parameters and the
    attributes are as in `Regressor`.

    >>> Classifier().fit([[0], [1], [4], [5]], ["no", "no", "yes", "yes"]).predict([[6]]).tolist()
    ['yes']
    """

    def __init__(self, C: float = 1.0, *, l1_ratio: float = 0.0, fit_intercept: bool = True,
                 tol: float = 1e-10, max_iter: int = 100000,
                 options: dict[str, Any] | None = None) -> None:
        self.C, self.l1_ratio, self.fit_intercept = C, l1_ratio, fit_intercept
        self.tol, self.max_iter, self.options = tol, max_iter, options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Classifier":
        X, y = self._validated(X, y)
        check_classification_targets(y)
        weights = _weights(sample_weight, len(y))
        self.classes_ = np.unique(y)
        if np.unique(y[weights > 0]).size < 2:
            raise ValueError("the data have only one class with a weight, and at least 2 classes "
                             "are needed")
        labels = self.classes_[1:] if self.classes_.size == 2 else self.classes_
        # Newton's steps do not depend on the columns' scales, and on a small table cost little.
        newton = self.l1_ratio == 0 and X.shape[1] <= 50
        result = self._solve(X, labels[:, None] == y, weights, 1 / self.C if self.C else -1,
                             loss="logistic", batch=True, kernel="hessian" if newton else None)
        self.coef_, self.intercept_, self.report_ = result.x, result.intercept, result.report
        self.n_iter_ = max(1, result.report["iterations"])
        return self

    def decision_function(self, X: Any) -> Array:
        decision = self._decision(X)
        return decision[:, 0] if self.classes_.size == 2 else decision

    def predict(self, X: Any) -> Array:
        decision = self.decision_function(X)
        chosen = (decision > 0).astype(int) if decision.ndim == 1 else decision.argmax(1)
        return np.asarray(self.classes_[chosen])

    def predict_proba(self, X: Any) -> Array:
        decision = self.decision_function(X)
        odds = expit(np.stack([-decision, decision], 1) if decision.ndim == 1 else decision)
        return np.asarray(odds / odds.sum(1, keepdims=True))
