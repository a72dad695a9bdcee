"""A stored A gives the same answers on any grid of ranks."""
import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import close

GRIDS = {"1x3": 3, "2x2": 4}
RNG = np.random.default_rng(0)
A = RNG.normal(size=(45, 23)) + RNG.normal(size=(45, 1))
X = RNG.random(23) * (RNG.random(23) < 0.5)
B = A @ X + 0.1 * RNG.normal(size=45)
WIDE = RNG.normal(size=(40, 4)) @ RNG.normal(size=(4, 2100)) + 0.3 * RNG.normal(size=(40, 2100))
MODELS = {
    "ridge": dict(l2=0.1),
    "lp": dict(lp=0.5, p=1.3, abpg_type="vmaw"),
    "fista": dict(l1=1, abpg_type="fista", abpg_max_it=5000),
    "hessian": dict(l1=1, abpg_type="vmaw", abpg_kernel="hessian"),
    "mahalanobis": dict(l2=1, abpg_type="vmaw", kernel_matrix=A.T @ A + np.eye(23)),
    "bounds and tv": dict(lower=0, tv=0.3, tv_eps=0.1, shape=23),
    "regression": dict(l1=2, intercept=True, standardize=True, weights=RNG.random(45)),
    "logistic": dict(loss="logistic", b=1.0 * (B > 0), l1=0.5, intercept=True),
    "poisson": dict(loss="poisson", A=abs(A), b=abs(A) @ X, l1=0.1),
    "phase": dict(loss="phase", A=np.vstack([A, A[::-1, ::-1], A ** 3 / 9]), l2=0.01),
    "groups": dict(group=3, groups=np.arange(2100) % 400, A=WIDE, b=WIDE[:, :9].sum(1)),
    "folds": dict(l1="auto:0.2:8", cv=2, A=WIDE.astype(np.float32), b=WIDE[:, :9].sum(1)),
}
MODELS["phase"]["b"] = (MODELS["phase"]["A"] @ X) ** 2


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_that_of_one_rank(abpg, name):
    model = {"A": A, "b": B, "abpg_rtol": 1e-10, **MODELS[name]}
    one = abpg.solve(**model)
    assert one.report["grid"] == [1, 1]
    for grid, ranks in GRIDS.items():
        got = abpg.solve(**model, grid=grid, ranks=ranks)
        assert got.report["grid"] == [int(k) for k in grid.split("x")]
        close(got.report["objective"], one.report["objective"], 1e-9)
        close(abs(got.x), abs(one.x), 1e-3)
        assert got.report["iterations"] <= 1.3 * one.report["iterations"] + 5


def test_the_quartic_kernel_has_the_same_lambda(abpg):
    model = dict(MODELS["phase"], abpg_type="bpg", abpg_max_it=3, code=3)
    lambdas = [abpg.solve(**model, **more).report["options"]["lambda"]
               for more in ({}, dict(grid="2x2", ranks=4))]
    close(*lambdas, 1e-12)


def write(name, matrix):
    if name.endswith("gz"):
        with gzip.open(name, "wb") as file:
            np.save(file, matrix)
    elif name.endswith("h5"):
        with h5py.File(name, "w") as file:
            file["A"] = matrix
    else:
        {"npy": np.save, "csv": np.savetxt, "mtx": scipy.io.mmwrite,
         "mat": lambda to, a: scipy.io.savemat(to, dict(A=a))}[name[-3:]](name, matrix)


@pytest.mark.parametrize("name", ["A.npy", "F.npy", "A.npy.gz", "A.csv", "A.mtx", "A.h5", "A.mat"])
def test_every_reader_fills_a_grid(abpg, name):
    write(name, np.asfortranarray(WIDE, np.float32) if name == "F.npy" else WIDE)
    x, b = np.cos(np.arange(2100)), np.sin(np.arange(40))
    got = abpg.solve(A=name, b=b, x0=x, abpg_max_it=0, grid="2x3", ranks=6, code=3)
    close(got.report["objective"], np.sum((WIDE @ x - b) ** 2) / 2, 1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (9, 2)])
def test_a_rank_may_have_no_rows_or_columns(abpg, shape):
    a, b = A[:shape[0], :shape[1]], B[:shape[0]]
    got = abpg.solve(A=a, b=b, l2=1, abpg_rtol=1e-14, grid="2x3", ranks=6)
    close(got.x, np.linalg.solve(a.T @ a + np.eye(shape[1]), a.T @ b), 1e-6)


def test_missing_values_need_a_weight_of_0_on_their_rows_owner(abpg):
    holed, weights = A.copy(), np.ones(45)
    holed[3, 22] = holed[44, 0] = np.nan
    weights[3] = 0
    words = ["solve", "-A", holed, "-b", B, "-grid", "2x2"]
    abpg.refuses(*words, saying="row 4, column 23", ranks=4)
    abpg.refuses(*words, "-weights", weights, saying="row 45, column 1 ", ranks=4)
    weights[44] = 0
    got = abpg.solve(*words[1:], weights=weights, abpg_rtol=1e-12, ranks=4)
    close(got.x, np.linalg.lstsq(A[weights > 0], B[weights > 0], rcond=None)[0], 1e-4)


@pytest.mark.parametrize("family", ["lp", "kl", "phase"])
def test_a_generated_checkpoint_goes_on_in_another_grid(abpg, family):
    model = dict(generate=family, m=150, n=31, noise=0.1, l2=0.01, abpg_rtol=1e-12,
                 abpg_metric="diagonal")
    whole = abpg.solve(**model, code=None)
    model.update(checkpoint="state", resume=True)
    abpg.solve(**model, abpg_max_it=2, grid="2x2", ranks=4, code=3)
    abpg.solve(**model, abpg_max_it=4, grid="1x3", ranks=3, code=3)
    got = abpg.solve(**model, ranks=2, code=None)
    assert got.report["resumed_at"] == 4
    close(got.trace["objective"][:7], whole.trace["objective"][:7], 1e-8)


@pytest.mark.parametrize("words, saying", [
    (["-A", A, "-b", B, "-grid", "2x2"], "needs 4 ranks, but the run has 2"),
    (["-generate", "lp", "-grid", "2"], "no grid"),
    (["-generate", "lp", "-grid", "0x2"], "no grid"),
    (["-A", sp.coo_matrix(1j * A), "-b", B, "-grid", "1x2"], "takes no grid"),
    (["-generate", "deblur", "-grid", "1x2"], "takes no grid"),
    (["-psf", np.ones(3), "-b", B, "-grid", "1x2"], "for a stored matrix"),
])
def test_a_grid_that_does_not_fit_is_refused(abpg, words, saying):
    abpg.refuses("solve", *words, saying=saying, ranks=2)


def test_the_cost_model_chooses_and_advises(abpg):
    wide = dict(generate="lp", m=4, n=10 ** 6, l2=1, ranks=4)
    rows = abpg.solve(**wide).report
    assert rows["grid"] == [4, 1] and "-grid 1x4" in rows["warnings"][0]
    chosen = abpg.solve(**wide, grid="auto").report
    assert chosen["grid"] == [1, 4] and not chosen["warnings"]
    assert abpg.solve(generate="lp", m=4000, n=50, grid="auto", ranks=4).report["grid"] == [4, 1]


SCATTERED = sp.random(90, 70, 0.1, random_state=1, format="csr")


@pytest.mark.parametrize("grid, model", [
    ("2x3", dict(l2=0.1, lower=0)), ("1x3", dict(l1=0.1, abpg_intercept=1, abpg_standardize=1)),
    ("2x2", dict(loss="phase", abpg_rtol=0, abpg_max_it=5, x0=np.ones(70), code=3)),
    ("2x2", dict(smooth=1, shape="7,10", partition="always")),
])
def test_a_sparse_matrix_on_a_grid(abpg, grid, model):
    model = {"A": SCATTERED, "b": np.arange(90.0) % 7, "abpg_rtol": 1e-10, **model}
    rows, columns = map(int, grid.split("x"))
    got, plain = abpg.solve(**model, grid=grid, ranks=rows * columns), abpg.solve(**model)
    assert got.report["grid"] == [rows, columns]
    close(got.report["objective"], plain.report["objective"], 1e-9)
    close(got.x, plain.x, 1e-3)


def test_long_sparse_rows_get_a_grid_and_a_band_does_not(abpg):
    model = dict(generate="lp", m=900, n=90000, row_nonzeros=1000, l2=1, ranks=9, abpg_max_it=3,
                 abpg_metric="diagonal", partition="none", code=3)
    rows, chosen = (abpg.solve(**model, **more).report for more in ({}, dict(grid="auto")))
    assert chosen["grid"][1] > 1
    assert chosen["per_iteration"]["bytes"] < 0.5 * rows["per_iteration"]["bytes"]
    assert abpg.solve(**model, band=2000, grid="auto").report["grid"] == [9, 1]
