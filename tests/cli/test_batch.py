"""Many data sets with one A."""
import numpy as np
import pytest
from conftest import close
from surveys import rays

A, B, D = rays(8, 100)
SETS = np.array([B, 1e-6 * B[::-1], 0 * B, np.sin(np.arange(100))])
SMOOTH = dict(A=A, smooth=0.1, smooth_operator=D, abpg_rtol=1e-12)


def batch(abpg, *words, ranks=1, code=0, **model):
    abpg.run("solve", "-batch", *words, *abpg.flags(model), "-o", "X.npy", "-report", "r.json",
             ranks=ranks, code=code)
    return np.load("X.npy"), abpg.json("r.json")


def exact(sets):
    return np.linalg.solve((A.T @ A + 0.1 * D.T @ D).toarray(), A.T @ sets.T).T


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_each_data_set_meets_the_tolerance_by_itself(abpg, ranks):
    X, report = batch(abpg, **SMOOTH, b=SETS, shape="8,8", ranks=ranks, partition="always")
    for x, wanted in zip(X.reshape(4, 64), exact(SETS)):
        close(x, wanted, 1e-5)
    assert X.shape == (4, 8, 8) and {one["status"] for one in report["batch"]} == {"converged"}
    close(report["objective"], sum(one["objective"] for one in report["batch"]), 1e-12)


def wide(ranks):
    """Large enough that the solves share their sweeps."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(130 * ranks, 2003)).astype("float32" if ranks == 1 else "float64")
    return X, rng.normal(size=(18, len(X))) * np.geomspace(1, 100, 18)[:, None]


@pytest.mark.parametrize("ranks, model", [(1, dict(l1=5, l2=1e3, intercept=True)),
                                          (2, dict(lp=50, p=1.5, loss="huber", loss_delta=9))])
def test_solves_that_share_a_dense_matrix_and_one_that_fails(abpg, ranks, model):
    X, sets = wide(ranks)
    sets[3, 7] = np.nan
    found, report = batch(abpg, A=X, b=sets, **model, ranks=ranks, code=3, abpg_rtol=1e-9)
    assert report["status"] == "bad_data_set" and np.isnan(found[3]).all()
    assert [k for k, one in enumerate(report["batch"]) if one["status"] != "converged"] == [3]
    assert len(report["warnings"]) == 1 and "data set 4 " in report["warnings"][0]
    for k in 0, 4, 17:
        alone = abpg.solve(A=X, b=sets[k], **model, abpg_rtol=1e-9)
        close(found[k], alone.x, 1e-3)
        close(report["batch"][k]["objective"], alone.report["objective"], 2e-9)


def test_each_data_set_chooses_its_own_weight(abpg):
    sets = np.array([B, 3 * B])
    model = dict(SMOOTH, smooth="auto", sigma=0.08, chi2=1, abpg_rtol=1e-8)
    for one, b in zip(batch(abpg, **model, b=sets)[1]["batch"], sets):
        close(one["weight"], abpg.solve(**model, b=b).report["options"]["smooth"], 0.02)


def test_counts_and_complex_data(abpg):
    counts = np.round(50 * abs(SETS[[0, 3]]))
    X, _ = batch(abpg, A=A, b=counts, loss="poisson", l2=1e-3, abpg_rtol=1e-10)
    close(X[1], abpg.solve(A=A, b=counts[1], loss="poisson", l2=1e-3, abpg_rtol=1e-10).x, 1e-3)
    waves = SETS[[0, 3]] + 1j * SETS[[3, 0]]
    close(batch(abpg, **SMOOTH, b=waves, ranks=2)[0], exact(waves), 1e-5)


def test_a_batch_resumes(abpg):
    model = dict(SMOOTH, b=SETS, checkpoint="c")
    X, report = batch(abpg, **model, abpg_max_time=0, code=3)
    assert report["status"] == "time_limit" and np.isnan(X[3]).all()
    close(batch(abpg, "-resume", **model, ranks=2)[0], exact(SETS), 1e-5)
    X, report = batch(abpg, "-resume", **model)
    close(X, exact(SETS), 1e-5)
    assert report["iterations"] == 0 < report["batch"][3]["iterations"]
    abpg.refuses("solve", "-batch", "-resume", *abpg.flags(dict(model, b=SETS[[0, 1, 3, 2]])),
                 saying="other data")


@pytest.mark.parametrize("words, saying", [
    (["-b", SETS.T], "transposed"), (["-b", np.nan * SETS], "is nan"),
    (["-b", SETS, "-std", "s.npy"], "one data set"), (["-b", SETS, "-tv", 1], "-shape"),
])
def test_bad_batches(abpg, words, saying):
    abpg.refuses("solve", "-A", A, "-batch", *words, saying=saying, ranks=2)
