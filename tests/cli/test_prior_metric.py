"""The metric that starts from the priors: its minima, its products, and when it is chosen."""
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
import test_terms
from conftest import close
from scipy.fft import dctn
from surveys import rays
from terms import Model

N = 60
A, B, D = rays(N, 1500)
SMOOTH = dict(A=A, b=B, smooth=0.02, smooth_operator=D)


def minimum(A, b, P):
    x = scipy.sparse.linalg.spsolve((A.T @ A + P).tocsc(), A.T @ b)
    return np.sum((A @ x - b) ** 2) / 2 + x @ P @ x / 2


def brackets(report, best):
    assert report["criterion"] == "gap"
    assert report["objective"] - report["gap"] <= best * (1 + 1e-10)
    assert best * (1 - 1e-10) <= report["objective"] <= best * (1 + 1e-6)


@pytest.mark.parametrize("name", [
    "roughness", "gradient-weights", "fewer-data", "reference", "precision", "huber-tv",
    "l1-loss-bounds", "mesh-tv", "blocks", "weighted-tv", "huber-prior"])
def test_it_ends_at_the_minimum_of_any_model(abpg, name):
    options = {"A": test_terms.A, "b": test_terms.B, **test_terms.MODELS[name]}
    got = abpg.solve(**options, abpg_metric="prior", ranks=1 + 2 * (len(name) % 2))
    test_terms.check(got, Model(**options))
    assert got.report["metric"] == "prior"


@pytest.mark.parametrize("ranks, K", [(1, D), (3, D), (2, (D.T @ D).tocsr())])
def test_tomography_takes_tens_of_products(abpg, ranks, K):
    report = abpg.solve(**{**SMOOTH, "smooth_operator": K}, ranks=ranks).report
    brackets(report, minimum(A, B, 0.02 * K.T @ K))
    assert report["metric"] == "prior" and report["products"] <= 70


@pytest.mark.parametrize("more", [
    dict(lower=-0.2, upper=0.9), dict(loss="huber", loss_delta=0.02), dict(l1=1e-4),
    dict(intercept="yes", l2=1e-6)], ids=str)
def test_it_saves_most_products_beside_other_terms(abpg, more):
    own = abpg.solve(**SMOOTH, **more).report
    plain = abpg.solve(**SMOOTH, **more, abpg_metric="diagonal").report
    assert (own["metric"], plain["metric"]) == ("prior", "diagonal")
    close(own["objective"], plain["objective"], 1e-6)
    assert own["iterations"] <= plain["iterations"] / 3


def test_columns_that_no_prior_smooths_get_their_own_block(abpg):
    """Each ray has the delays of two stations, and those columns are dependent."""
    stations = np.random.default_rng(1).integers(0, 40, (2, len(B)))
    delays = sp.hstack([sp.eye(40, format="csr")[k] for k in stations])
    wide, K = sp.hstack([A, delays]).tocsr(), sp.hstack([D, sp.csr_matrix((D.shape[0], 80))])
    report = abpg.solve(A=wide, b=B, smooth=0.02, smooth_operator=K, l2=1e-7, ranks=2).report
    brackets(report, minimum(wide, B, 0.02 * K.T @ K + 1e-7 * sp.eye(N * N + 80)))
    assert report["metric"] == "prior" and report["iterations"] <= 120


def test_a_well_conditioned_problem_keeps_the_diagonal(abpg):
    report = abpg.solve(A=sp.eye(N * N), b=A.T @ B, smooth=0.1, smooth_operator=D).report
    assert report["metric"] == "diagonal" and report["gram_columns"] == 0


def test_each_weight_of_a_path_is_right(abpg):
    path = abpg.solve(**{**SMOOTH, "smooth": "1:0.01:5"}, ranks=2).report["path"]
    for point in path:
        close(point["objective"], minimum(A, B, point["weight"] * D.T @ D), 1e-6)
        assert point["iterations"] <= 30


def test_a_fine_path_goes_on_as_it_has_moved(abpg):
    path = abpg.solve(**{**SMOOTH, "smooth": "1:0.1:12"}, abpg_metric="prior").report["path"]
    assert np.mean([point["iterations"] for point in path[2:]]) <= 0.6 * path[0]["iterations"]


def test_exact_total_variation_converges_where_half_the_cells_have_no_data(abpg):
    small, b, _ = rays(24, 300)
    report = abpg.solve(A=small, b=b, tv=0.003, tv_eps=0, shape="24,24", abpg_max_it=3000).report
    assert report["metric"] == "prior" and report["relative_gap"] <= 1e-6


def test_a_run_resumes_with_another_metric(abpg):
    model = dict(A=A, b=B, tv=0.003, tv_eps=0, shape=f"{N},{N}", checkpoint="run.checkpoint")
    first = abpg.solve(**model, abpg_metric="diagonal", abpg_max_it=5, code=3)
    second = abpg.solve("-resume", **model, abpg_max_it=5, code=3, ranks=2)
    assert second.report["resumed_at"] == 5
    close(second.x, first.x, 1e-15)


@pytest.mark.parametrize("kind", ["jacobi", "gamg"])
def test_petsc_options_choose_the_preconditioner(abpg, kind):
    report = abpg.solve(**SMOOTH, abpg_metric_pc_type=kind, ranks=2).report
    brackets(report, minimum(A, B, 0.02 * D.T @ D))
    assert (report["iterations"] > 60) == (kind == "jacobi") and not report["warnings"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_hessian_as_the_users_matrix_gives_newtons_method(abpg, ranks):
    small, b, K = rays(10, 200)
    hessian = (small.T @ small + 0.02 * K.T @ K).tocsr()
    report = abpg.solve(A=small, b=b, smooth=0.02, smooth_operator=K, metric_matrix=hessian,
                        ranks=ranks).report
    brackets(report, minimum(small, b, 0.02 * K.T @ K))
    assert report["iterations"] <= 3


@pytest.mark.parametrize("matrix, saying", [
    (sp.eye(5), "5 columns"), (D, "square"), (-sp.eye(N * N), "positive definite"),
    (sp.eye(N * N) + sp.eye(N * N, k=1) / 3, "symmetric")])
def test_a_wrong_matrix_is_refused(abpg, matrix, saying):
    abpg.refuses("solve", *abpg.flags(SMOOTH), "-metric_matrix", matrix, ranks=2,
                 saying=["-metric_matrix", saying])


def test_a_choice_without_effect_warns(abpg):
    abpg.warns(A=A, b=B, l2=1, abpg_metric="prior", saying="no prior has a sparse operator")
    abpg.warns(**SMOOTH, abpg_metric_pc_tipe="sor", saying="-abpg_metric_pc_tipe has no effect")
    abpg.warns(A=A, b=B, l2=1, abpg_metric="prior", abpg_type="vmaw", saying="-abpg_metric")
    abpg.refuses("solve", *abpg.flags(SMOOTH), "-abpg_metric", "prio", saying="'prior'")
    abpg.refuses("solve", *abpg.flags(SMOOTH), "-abpg_metric_pc_type", "none2", saying="none2")


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_sparse_kernel_matrix_stays_sparse(abpg, ranks):
    """As a dense one it would take 29 GB. Its graph is a chain, with a deep elimination tree."""
    n = 60000
    K = sp.diags([-1.0, 1.0], [0, 1], (n - 1, n)).tocsr()
    hessian, b = (sp.eye(n) + 100 * K.T @ K).tocsr(), np.sin(np.arange(n) ** 2.0)
    for name, matrix in dict(A=sp.eye(n).tocsr(), M=hessian, bad=hessian - 2 * sp.eye(n)).items():
        sp.save_npz(name, matrix, compressed=False)
    model = dict(A="A.npz", b=b, smooth=100, shape=n)
    got = abpg.solve(**model, kernel_matrix="M.npz", ranks=ranks)
    close(got.x, scipy.sparse.linalg.spsolve(hessian, b), 1e-6)
    assert got.report["iterations"] <= 2
    abpg.refuses("solve", *abpg.flags(model), "-kernel_matrix", "bad.npz", ranks=ranks,
                 saying="not positive definite")


def test_the_gap_of_a_large_model_borrows_the_multigrid_and_holds(abpg):
    """Denoising on a grid too large for a factor. The cosine transform gives the minimiser."""
    side, weight = 550, 50
    b = np.random.default_rng(0).normal(size=(side, side))
    waves = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    bend = weight * (waves[:, None] + waves)
    optimum = np.sum(dctn(b, norm="ortho") ** 2 * bend / (1 + bend)) / 2
    sp.save_npz("A.npz", sp.identity(side ** 2, format="csr"), compressed=False)
    report = abpg.solve("-A", "A.npz", "-b", b.ravel(), "-shape", f"{side},{side}", smooth=weight,
                        abpg_metric="prior").report
    assert report["criterion"] == "gap" and report["products"] <= 80
    assert -1e-12 * optimum <= report["objective"] - optimum <= report["gap"] + 1e-12 * optimum
