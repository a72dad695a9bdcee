import doctest

import numpy as np
import pytest
from abpg import estimators
from conftest import close
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [estimators.Regressor(), estimators.Classifier()], ids=repr)
def test_conventions(model):
    assert all(check["status"] != "failed" for check in check_estimator(model) or [])


def test_scaling_of_the_elastic_net():
    X, y = load_diabetes(return_X_y=True)
    weights = 1 + np.arange(len(y)) % 3
    ours = estimators.Regressor(0.1, l1_ratio=0.9).fit(X, y, weights)
    theirs = ElasticNet(0.1, l1_ratio=0.9, tol=1e-12).fit(X, y, weights)
    close(ours.coef_, theirs.coef_, 1e-4)
    close(ours.predict(X), theirs.predict(X), 1e-4)


def test_scaling_of_logistic_regression():
    X, y = load_iris(return_X_y=True)
    ours = estimators.Classifier(0.3).fit(X, y)
    theirs = LogisticRegression(C=0.3, tol=1e-10).fit(X, y == 1)
    close(ours.decision_function(X)[:, 1], theirs.decision_function(X), 1e-4)
    close(estimators.Classifier(0.3).fit(X, y == 1).predict_proba(X), theirs.predict_proba(X), 1e-4)


def test_grid_search_over_a_pipeline():
    search = GridSearchCV(make_pipeline(StandardScaler(), estimators.Classifier(l1_ratio=0.5)),
                          {"classifier__C": [1e-2, 10]}).fit(*load_iris(return_X_y=True))
    assert search.best_params_ == {"classifier__C": 10} and search.best_score_ > 0.9


def test_docstrings():
    assert tuple(doctest.testmod(estimators)) == (0, 2)
