"""A converged x has the optimum's zeros, and lies on its bounds."""
import numpy as np
import pytest
from oracle import random_problem


def generated(abpg):
    abpg.run("generate", "lp", "-m", 350, "-n", 500, "-noise", 0.1, "-seed", 2, "-o", "p")
    return np.load("p/A.npy"), np.load("p/b.npy")


@pytest.mark.parametrize("method, ranks", [("vmaw-qn", 1), ("vmaw-qn", 3), ("vmaw", 2),
                                           ("abpg", 1), ("fista", 1)])
def test_what_a_lasso_leaves_out_is_zero(abpg, method, ranks):
    A, b = generated(abpg)
    weight = 0.002 if method == "vmaw-qn" else 0.02
    got = abpg.solve(A=A, b=b, l1=weight, abpg_type=method, x0=np.ones(500), ranks=ranks)
    left_out = abs(A.T @ (A @ got.x - b)) < 0.999 * weight
    assert left_out.sum() > 200 and not got.x[left_out].any()
    assert got.report["nonzeros"] == np.sum(abs(got.x) > 1e-12)
    assert got.report["relative_gap"] <= 1e-6


@pytest.mark.parametrize("model", [{}, dict(abpg_type="vmaw"), dict(l2=0.1, abpg_type="abpg")])
def test_entries_that_press_on_a_bound_equal_it(abpg, model):
    problem, _ = random_problem(1, 90, 30, l2=model.get("l2", 0))
    x = abpg.solve(A=problem.A, b=problem.b, lower=-0.3, upper=0.7, **model).x
    gradient = problem.smooth(x)[1]
    assert np.sum(abs(gradient) > 1) > 10
    assert np.all(x[gradient > 1] == -0.3) and np.all(x[gradient < -1] == 0.7)


def test_whole_groups_are_zero(abpg):
    A, b = generated(abpg)
    x = abpg.solve(A=A, b=b, group=0.02, groups=np.arange(500.0) // 5, x0=np.ones(500),
                   abpg_type="vmaw").x
    pull = np.linalg.norm((A.T @ (A @ x - b)).reshape(-1, 5), axis=1)
    left_out = pull < 0.999 * 0.02 * np.sqrt(5)
    assert left_out.sum() > 20 and not x.reshape(-1, 5)[left_out].any()


def test_an_image_with_total_variation_has_no_pixel_a_hair_from_its_bound(abpg):
    x = abpg.solve(generate="tomography", n=24, m=20, tv=0.2, tv_eps=0, lower=0,
                   x0=np.ones((24, 24))).x
    assert np.sum(x == 0) > 100 and not np.any((x > 0) & (x < 1e-12))
