"""Runs that are valid, but probably not what was meant."""
import numpy as np
import pytest
import scipy.sparse as sp

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 5)), RNG.normal(size=40)
LEVELS = np.eye(4)[np.arange(40) % 4]


@pytest.mark.parametrize("matrix, model, cause", [
    (RNG.normal(size=(40, 60)), {}, "60 free unknowns meet only 40 data"),
    (A, dict(weights=1.0 * (np.arange(40) < 3)), "5 free unknowns meet only 3 data"),
    (sp.csr_matrix(A * [1, 1, 0, 1, 1]), {}, "do not depend on 1 of"),
    (np.c_[A, np.full(40, 7)], dict(intercept=True), "but for a constant"),
    (np.c_[LEVELS, A], dict(intercept=True, loss="lp", loss_p=1.5), "column 4 "),
    (np.c_[A[:, :2], 1e6 * A[:, :2].sum(1), A[:, 2]], {}, "column 3 "),
    (np.c_[A, A[:, 0]], dict(l1=1, penalty_factor=np.array([0.0, 1, 1, 1, 1, 0])), "factor is 0"),
])
def test_one_of_many_minimisers_is_named_with_its_cause(abpg, matrix, model, cause):
    abpg.warns(A=matrix, b=B, **model, saying=cause)
    assert "not unique" in abpg.solve(A=matrix, b=B, **model, ranks=3).report["warnings"][0]


@pytest.mark.parametrize("matrix, model", [
    (A, {}), (np.c_[LEVELS[:, 1:], A], dict(intercept=True)), (np.c_[A, A], dict(l2=1)),
    (np.c_[A, A[:, 0] + 1e-8 * RNG.normal(size=40)], {}), (RNG.normal(size=(40, 45)), dict(lower=0)),
    (np.c_[A, np.ones(40)], dict(intercept=True, standardize=True)),
])
def test_a_unique_minimiser_has_no_warning(abpg, matrix, model):
    assert abpg.solve(A=matrix, b=B, **model, ranks=2).report["warnings"] == []


def test_separation_by_an_entry_without_penalty_names_its_factor(abpg):
    abpg.warns(A=A, b=1.0 * (A[:, 0] > 0), loss="logistic", l2=1, code=None,
               penalty_factor=np.array([0.0, 1, 1, 1, 1]), saying="factor is 0")
