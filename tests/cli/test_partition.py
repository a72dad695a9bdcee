"""A sparse A that is placed on the ranks by its pattern behaves as in the user's order."""
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import PETSC, close

FEATURES = Path(PETSC, "include/petscconf.h").read_text()
SCOTCH = "PETSC_HAVE_PTSCOTCH " in FEATURES and "PETSC_USE_64BIT_INDICES " not in FEATURES
pytestmark = pytest.mark.skipif(not SCOTCH and "PETSC_HAVE_PARMETIS " not in FEATURES,
                                reason="this PETSc has no partitioner")

SIDE = 12
CELLS = SIDE * SIDE
ROWS = 3 * CELLS
ALWAYS = dict(partition="always", ranks=3)


def survey(side, shuffled=True):
    """Short rays along the rows and columns of a map, and its roughness."""
    rng = np.random.default_rng(side)
    cells, rows = side * side, 3 * side * side
    steps = rng.choice([1, side], (rows, 1)) * np.arange(5)
    crossed = (rng.integers(0, cells, (rows, 1)) + steps) % cells
    A = sp.csr_matrix((rng.uniform(0.5, 1, 5 * rows), crossed.ravel(), 5 * np.arange(rows + 1)))
    line = sp.eye(side - 1, side) - sp.eye(side - 1, side, 1)
    D = sp.vstack([sp.kron(line, sp.eye(side)), sp.kron(sp.eye(side), line)]).tocsr()
    b = A @ (2 + np.sin(np.arange(cells) / 9)) + 0.1 * rng.standard_normal(rows)
    order = rng.permutation(cells) if shuffled else np.arange(cells)
    return A[:, order], b, D[:, order]


A, B, D = survey(SIDE)


def values(count, low=0.5, high=2):
    return np.random.default_rng(count).uniform(low, high, count)


SMOOTH = dict(smooth=0.5, smooth_operator=D)
LAPLACIAN = D.T @ D + sp.diags(values(CELLS))
MODELS = {
    "rows": dict(SMOOTH, weights=values(ROWS), sigma=values(ROWS)[::-1], offset=values(ROWS) ** 2,
                 smooth_weights=values(D.shape[0]), loss="huber", loss_delta=0.1),
    "columns": dict(SMOOTH, lower=values(CELLS), upper=3, reference=values(CELLS, 0, 1), l1=0.3,
                    penalty_factor=values(CELLS)[::-1], x0=values(CELLS), truth=values(CELLS)),
    "intercept": dict(SMOOTH, abpg_intercept=1, abpg_standardize=1, l2=0.1, abpg_metric="prior"),
    "precision": dict(l2=0.5, l2_precision=LAPLACIAN, metric_matrix=LAPLACIAN, abpg_intercept=1),
    "dense terms": dict(l2=0.5, l2_precision=LAPLACIAN.toarray(), terms="more:ls", more=2,
                        more_operator=A[:20].toarray(), more_data=values(20)),
    "pixels": dict(shape=f"{SIDE},{SIDE}", tv=0.2, tv_eps=0, tv_weights=values(CELLS)),
    "groups and wavelets": dict(
        shape=f"{SIDE},{SIDE}", group=0.2, group_operator=D, groups=np.arange(D.shape[0]) % 50,
        l1=0.1, l1_operator="haar"),
    "identity": dict(l1=0.3, terms="pull:l1", pull=0.2, pull_reference=values(CELLS),
                     pull_weights=values(CELLS)[::-1]),
    "counts": dict(loss="poisson", background=values(ROWS), l2=0.1),
    "lasso": dict(l1=2, abpg_intercept=1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_solution_is_that_of_one_rank(abpg, name):
    model = dict(MODELS[name], A=A, b=B, abpg_rtol=1e-9)
    placed, plain = abpg.solve(**model, **ALWAYS), abpg.solve(**model)
    assert placed.report["partitioned"] and not plain.report["partitioned"]
    close(placed.report["objective"], plain.report["objective"], 1e-8)
    close(placed.x, plain.x, 2e-3)
    close(placed.report["accuracy"] or 1, plain.report["accuracy"] or 1, 1e-3)


@pytest.mark.parametrize("name, loss", [("intercept", "ls"), ("pixels", "l1"), ("identity", "ls")])
def test_a_checkpoint_goes_on_in_any_order(abpg, name, loss):
    """Each leg's first step needs all that the last one kept."""
    model = dict(MODELS[name], A=A, b=B, loss=loss, abpg_type="fista", abpg_metric="auto", code=3)
    for steps, placing in [(20, ALWAYS), (25, {}), (30, dict(ALWAYS, ranks=2))]:
        abpg.solve("-resume", **model, **placing, checkpoint="placed", abpg_max_it=steps)
        shutil.copy("x.npy", "placed.npy")
        Path("trace.csv").unlink()
        plain = abpg.solve("-resume", **model, checkpoint="plain", abpg_max_it=steps)
        Path("trace.csv").unlink()
        close(np.load("placed.npy"), plain.x, 1e-9)


@pytest.mark.parametrize("model", [
    dict(SMOOTH, smooth="auto:0.01:3", b=B), dict(l1="auto:0.1:3", b=B),
    dict(loss="logistic", l2="1,0.1", b=1.0 * np.isin(np.arange(ROWS), [7, 130]), cv_seed=3),
], ids=["smooth", "lasso", "stratified"])
def test_a_cross_validation_has_the_users_folds(abpg, model):
    found = []
    for placing in (ALWAYS, {}):
        run = abpg.solve(**model, **placing, A=A, cv=2, path_solutions="all.npy", abpg_rtol=1e-11)
        found.append((np.array([one["cv_loss"] for one in run.report["path"]]), np.load("all.npy")))
    for placed, plain in zip(*found):
        close(placed, plain, 1e-4)


def spoiled(vector, index, value):
    return np.where(np.arange(len(vector)) == index, value, vector)


@pytest.mark.parametrize("model, saying", [
    (dict(weights=spoiled(values(ROWS), 100, -1)), "entry 101 "),
    (dict(lower=spoiled(np.zeros(CELLS), 77, 2), upper=1), "entry 78 "),
    (dict(loss="poisson", b=spoiled(B, 300, -1)), "entry 301 "),
    (dict(A=A + sp.csr_matrix(([np.nan], ([200], [9])), A.shape), weights=values(ROWS)),
     "row 201, column 10 "),
    (dict(SMOOTH, smooth_weights=spoiled(values(D.shape[0]), 55, -1)), "entry 56 "),
])
def test_messages_count_in_the_users_order(abpg, model, saying):
    abpg.refuses("solve", *abpg.flags({"A": A, "b": B, **model}), "-partition", "always", ranks=3,
                 saying=saying)


def test_it_is_the_default_where_it_saves_traffic(abpg):
    matrix, b, roughness = survey(120)
    words = abpg.flags(dict(A=matrix, b=b, smooth=1, smooth_operator=roughness))
    words = [*map(abpg.word, words), "-abpg_max_it", 10, "-abpg_metric", "diagonal"]
    auto, none = (abpg.solve(*words, partition=name, ranks=4, code=3).report
                  for name in ("auto", "none"))
    assert auto["partitioned"] and not none["partitioned"]
    assert auto["per_iteration"]["bytes"] < 0.1 * none["per_iteration"]["bytes"]


@pytest.mark.parametrize("model", [dict(generate="rays"), dict(generate="lp", row_nonzeros=5)],
                         ids=["ordered", "scattered"])
def test_it_is_not_tried_where_there_is_nothing_to_find(abpg, model):
    run = abpg.solve("-log_view", **model, m=40000, n=40000, abpg_max_it=1, ranks=4, code=3)
    assert "AbpgSweep" in run.output and "MatPartitioning" not in run.output
