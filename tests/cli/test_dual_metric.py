"""Newton's method in the data's space: its minima, its products, and when it is chosen."""
import numpy as np
import pytest
import scipy.sparse as sp
import test_terms
from conftest import close
from surveys import gravity
from terms import Model

A, B, D = gravity(70, 30, 80)
RIDGE = dict(A=A, b=B, l2=1e-5)


@pytest.mark.parametrize("name", [
    "roughness", "fewer-data", "reference", "two-supports", "precision", "huber-loss",
    "huber-lasso", "l1-loss", "quantile", "logpoisson", "mesh-tv", "huber-prior", "second-survey",
    "complex-operator"])
def test_it_ends_at_the_minimum_of_any_model(abpg, name):
    options = {"A": test_terms.A, "b": test_terms.B, **test_terms.MODELS[name]}
    got = abpg.solve(**options, abpg_metric="dual", ranks=1 + 2 * (len(name) % 2))
    test_terms.check(got, Model(**options))
    assert got.report["metric"] == "dual"


@pytest.mark.parametrize("stored, ranks, more", [
    (A, 1, {}), (A, 3, {}), (A, 4, dict(grid="2x2")), (sp.csr_matrix(A), 2, {})])
def test_a_ridge_takes_one_gram_matrix_and_one_step(abpg, stored, ranks, more):
    got = abpg.solve(**{**RIDGE, "A": stored}, **more, ranks=ranks)
    close(got.x, A.T @ np.linalg.solve(A @ A.T + 1e-5 * np.eye(len(B)), B), 1e-6)
    assert got.report["metric"] == "dual" and got.report["gram_columns"] == A.shape[1]
    assert got.report["products"] <= 20


@pytest.mark.parametrize("more", [
    dict(lower=0, upper=0.5), dict(l1=1e-5), dict(loss="huber", loss_delta=0.01),
    dict(smooth=1e-5, smooth_operator=D, lower=0), dict(intercept="yes", standardize="yes")],
    ids=lambda more: "-".join(more))
def test_it_saves_most_products_beside_other_terms(abpg, more):
    own = abpg.solve(**RIDGE, **more, ranks=2).report
    plain = abpg.solve(**RIDGE, **more, abpg_metric="diagonal").report
    assert own["metric"] == "dual" and own["criterion"] == "gap"
    close(own["objective"], plain["objective"], 1e-6)
    assert own["products"] <= plain["products"] / 2


def test_a_path_of_ridges_keeps_its_gram_matrix(abpg):
    report = abpg.solve(**{**RIDGE, "l2": "1e-3:1e-6:4"}).report
    assert report["metric"] == "dual" and report["gram_columns"] == 0
    for point in report["path"]:
        weight = point["weight"]
        close(point["objective"],
              weight * B @ np.linalg.solve(A @ A.T + weight * np.eye(len(B)), B) / 2, 1e-6)


def test_a_well_conditioned_problem_keeps_the_diagonal(abpg):
    wide = np.random.default_rng(0).standard_normal((len(B), 2400))
    assert abpg.solve(A=wide, b=B, l2=1e4).report["metric"] == "diagonal"


def test_a_model_that_it_cannot_take_warns(abpg):
    abpg.warns(A=A, b=B, lp=1, p=1.5, abpg_metric="dual", saying="dual metric is not used")
