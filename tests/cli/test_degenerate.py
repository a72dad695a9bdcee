"""Matrices of less than full rank, unknowns that no datum sees, and models without a minimiser."""
import numpy as np
import pytest
from conftest import close
from numpy.linalg import lstsq, norm
from oracle import random_problem
from scipy.signal import convolve
from scipy.sparse import coo_matrix


def factors(seed, rows):
    """A column of ones, every level of two factors, and a total beside its parts."""
    rng = np.random.default_rng(seed)
    parts = rng.uniform(0, 100, (rows, 3))
    levels = [np.eye(k)[rng.integers(0, k, rows)] for k in (3, 5)]
    return np.c_[np.ones(rows), np.hstack(levels), parts, parts.sum(1)], rng.normal(5, 1, rows)


@pytest.mark.parametrize("seed, options", list(enumerate([
    {}, {}, {}, {}, dict(abpg_rtol=1e-11), dict(abpg_kernel="hessian"), dict(abpg_type="vmaw"),
    dict(abpg_kernel="hessian", abpg_rtol=0, abpg_max_it=60), dict(abpg_rtol=0, abpg_max_it=400),
])))
def test_x_does_not_drift_along_a_null_space(abpg, seed, options):
    A, b = factors(seed, 50 * (1 + seed))
    if "abpg_type" in options:
        A /= norm(A, axis=0)
    shortest = lstsq(A, b, rcond=1e-11)[0]
    got = abpg.solve(A=A, b=b, **options, ranks=1 + seed % 3,
                     code=3 if "abpg_max_it" in options else 0)
    close(A @ got.x, A @ shortest, 1e-4)
    assert norm(got.x) <= 10 * norm(shortest)


@pytest.mark.parametrize("loss, ranks", [("ls", 1), ("ls", 2), ("poisson", 1)])
def test_pixels_that_no_datum_sees_stay_at_the_start(abpg, loss, ranks):
    rng, weights, start = np.random.default_rng(0), np.ones((50, 60)), np.full((50, 60), 0.5)
    weights[8:42, 10:50] = 0
    psf = np.outer(np.hanning(21), np.hanning(21))[1:-1, 1:-1] / 100
    got = abpg.solve(psf=psf, b=convolve(rng.random((50, 60)), psf, "same"), weights=weights,
                     x0=start, loss=loss, abpg_max_it=200, ranks=ranks, code=3)
    close(got.x[17:33, 19:41], start[17:33, 19:41], 1e-3)


@pytest.mark.parametrize("model", [{}, dict(lower=-1e30, upper=1e30)])
def test_an_x_that_has_lost_its_digits_is_not_converged(abpg, model):
    A, b = factors(0, 60)
    got = abpg.solve(A=A, b=b, x0=1e13 * np.r_[1, -1, -1, -1, np.zeros(9)], **model, code=3)
    assert got.report["status"] == "stalled" and "rounding" in got.report["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
def test_columns_far_from_zero_hide_no_error(abpg, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(200, 40)) + 1e5 * (np.arange(40) < 2), rng.normal(size=200)
    got = abpg.solve(A=A, b=b)
    close(got.report["objective"], norm(A @ lstsq(A, b, rcond=None)[0] - b) ** 2 / 2, 1e-6)


def test_the_spectral_start_avoids_the_null_space(abpg):
    """The data are least where A is largest, so that no direction stands out."""
    column = np.linspace(0.2, 3, 40)
    got = abpg.solve(A=np.c_[column, 2.54 * column, column / 3], b=1 / column, loss="phase")
    assert norm(got.x) < 10


@pytest.mark.parametrize("far", [dict(upper=1e20), dict(upper=1e9), dict(upper=1e308)])
def test_a_far_bound_costs_nothing_and_a_near_one_gives_a_gap(abpg, far):
    words = dict(generate="lp", m=150, n=120, noise=0.1, lower=0)
    plain, bounded = abpg.solve(**words).report, abpg.solve(**words, **far).report
    assert bounded["iterations"] == plain["iterations"] and bounded["criterion"] == "residual"
    assert abpg.solve(**words, upper=5).report["criterion"] == "gap"


@pytest.mark.parametrize("loss", ["ls", "kl", "poisson", "logistic", "phase"])
def test_a_row_of_weight_zero_may_hold_anything(abpg, loss):
    problem, _ = random_problem(0, 30, 3, loss=loss, l2=0.1)
    weights = 1.0 * (np.arange(30) % 6 > 0)
    wanted = abpg.solve(**dict(problem.options(), A=problem.A[weights > 0],
                               b=problem.b[weights > 0])).report["objective"]
    problem.b[::6] = np.nan, np.inf, -np.inf, -1e300, -5
    more = dict(background=np.where(weights, 0, np.nan)) if loss == "poisson" else {}
    close(abpg.solve(**problem.options(), weights=weights, **more, ranks=2).report["objective"],
          wanted, 1e-6)


def test_rounding_below_zero_is_a_zero_count_or_tap(abpg):
    close(abpg.solve(A=np.eye(3), b=np.array([3, -1e-15, 5]), loss="poisson").x, [3, 0, 5], 1e-3)
    close(abpg.solve(psf=np.array([-1e-18, 1, 0]), b=np.arange(1.0, 4), loss="poisson").x,
          [1, 2, 3], 1e-3)
    abpg.refuses("solve", "-A", np.eye(2), "-b", np.array([1e9, -1]), "-loss", "poisson",
                 saying="entry 2")


def labelled(seed, strength):
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(200), rng.normal(size=(200, 3)), np.eye(4)[np.arange(200) % 4][:, 1:]]
    return A, 1.0 * (strength * A[:, 1] + rng.logistic(size=200) > 0)


@pytest.mark.parametrize("method", ["vmaw-qn", "fista"])
def test_separable_labels_are_named(abpg, method):
    A, b = labelled(0, 1e9)
    abpg.warns(A=A, b=b, loss="logistic", abpg_type=method, saying="separable", abpg_max_it=3000,
               code=0 if method == "vmaw-qn" else 3)


@pytest.mark.parametrize("level, model", [(0, {}), (2, {}), (2, dict(lower=-5))])
def test_one_level_with_one_label_is_named(abpg, level, model):
    A, b = labelled(level, 1)
    b[level::4] = 1
    abpg.warns(A=A, b=b, loss="logistic", **model, saying="separable in 50 rows")


@pytest.mark.parametrize("strength, model", [(12, {}), (1e9, dict(l2=1e-6)),
                                             (1e9, dict(lower=-30, upper=30))])
def test_sure_predictions_alone_are_no_separation(abpg, strength, model):
    A, b = labelled(1, strength)
    got = abpg.solve(A=A, b=b, loss="logistic", **model, ranks=2)
    assert abs(A @ got.x).max() > 20 and got.report["warnings"] == []


def test_the_hessian_kernel_solves_a_lasso_with_more_columns_than_rows(abpg):
    words = dict(generate="lp", m=40, n=70, l1=1e-3)
    close(abpg.solve(**words, abpg_kernel="hessian").report["objective"],
          abpg.solve(**words).report["objective"], 1e-6)


@pytest.mark.parametrize("form", ["dense", "single", "sparse", "table"])
def test_a_masked_row_of_the_matrix_may_hold_anything(abpg, form):
    A, b = np.array([[1, 2], [np.nan, 1], [3, -1], [2, np.inf]]), np.array([-4, 7, 9, 7.0])
    (abpg.folder / "t.csv").write_text("u,v,b\n1,2,-4\nNA,1,7\n3,-1,9\n2,,7\n")
    words = ["-A", "t.csv", "-target", "b"] if form == "table" else [
        "-A", dict(dense=A, single=A.astype("f4"), sparse=coo_matrix(A))[form], "-b", b]
    close(abpg.solve(*words, weights=np.array([1, 0, 1, 0.0]), ranks=2).x, [2, -3], 1e-6)
    abpg.refuses("solve", *words, "-weights", np.array([1, 0, 1, 1.0]), saying="row 4, column 2",
                 ranks=2)


def test_one_column_far_from_zero_does_not_put_the_others_in_doubt(abpg):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(300, 4)), rng.normal(size=300)
    b += A[:, 1:] @ [300, -200, 100]
    shifted = A + [1e9, 0, 0, 0]
    least = lstsq(np.c_[shifted - [1e9, 0, 0, 0], np.ones(300)], b, rcond=None)[1][0] / 2
    close(abpg.solve(A=shifted, b=b, intercept=True).report["objective"], least, 1e-6)
