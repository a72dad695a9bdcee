"""Wide tables with correlated columns take few passes, and meet the conditions of optimality."""
import numpy as np
import pytest
import scipy.sparse as sp
from oracle import Problem


def table(m, n, density):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, 6)) @ rng.normal(size=(6, n)) + 0.3 * rng.normal(size=(m, n))
    A *= rng.random((m, n)) < density
    A[:, 1] = A[:, 0]
    return A, A[:, :30] @ rng.normal(size=30) + rng.normal(size=m)


@pytest.mark.parametrize("density, ranks, model", [
    (1, 1, dict(l1=1)), (1, 3, dict(l1=1, l2=0.5, intercept=True)),
    (0.2, 3, dict(l1=1, intercept=True)), (0.2, 1, dict(l1=0.3, loss="logistic", lower=-0.2)),
])
def test_a_wide_table(abpg, density, ranks, model):
    A, b = table(90, 2500, density)
    problem = Problem(A, 1.0 * (b > 0) if "loss" in model else b, **model)
    got = abpg.solve(**dict(problem.options(), A=A if density == 1 else sp.coo_matrix(A)),
                     abpg_rtol=1e-9, ranks=ranks)
    problem.model["background"] = got.report["intercept"] or 0
    step = problem.prox(got.x - problem.smooth(got.x)[1], 1) - got.x
    assert abs(step).max() < 1e-6 and got.report["passes"] < 50
    assert np.all(np.diff(got.trace["objective"]) <= 1e-13 * got.report["objective"])


def test_a_path_takes_about_one_step_a_weight(abpg):
    A, b = table(60, 800, 1)
    got = abpg.solve(A=A, b=b, l1="auto", path_solutions="all.npy")
    assert sum(record["iterations"] for record in got.report["path"]) < 130
    for record, x in zip(got.report["path"], np.load("all.npy")):
        assert abs(A.T @ (A @ x - b)).max() <= record["weight"] * (1 + 1e-5)


def test_the_lp_loss_keeps_newtons_pace(abpg):
    A, b = table(200, 40, 1)
    got = abpg.solve(A=A, b=b, loss="lp", loss_p=1.2, intercept=True, l1="auto:0.01:10")
    assert max(record["iterations"] for record in got.report["path"]) < 50


def test_a_checkpoint_on_the_set_goes_on(abpg):
    A, b = table(90, 2500, 1)
    words = abpg.flags(dict(A=A, b=b, l1=1, checkpoint="state", resume=True))
    abpg.solve(*words, abpg_max_it=1, code=3)
    report = abpg.solve(*words, ranks=2).report
    assert report["resumed_at"] == 1 and report["iterations"] < 15
