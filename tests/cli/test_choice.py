"""The rules that choose a path's weight."""
import subprocess

import numpy as np
import pytest
from conftest import ROOT, close
from surveys import gravity, rays

A, B, D = rays(10, 300)
SURVEY = dict(A=A, b=B, smooth_operator=D)
RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 30))
Y = X[:, :3].sum(1) + RNG.normal(size=120)


def column(report, name):
    return np.array([record[name] for record in report["path"]])


def plots(kind):
    subprocess.run([ROOT / "jobs/plot.sh", kind, "picture.png", "path.csv"], check=True)
    return open("picture.png", "rb").read(4) == b"\x89PNG"


@pytest.mark.parametrize("ranks", [1, 3])
def test_generalised_cross_validation(abpg, ranks):
    run = abpg.solve(**SURVEY, smooth="1:1e-5:11", choose="gcv", path="path.csv", ranks=ranks)
    G, R = (A.T @ A).toarray(), (D.T @ D).toarray()
    traces = np.array([np.linalg.solve(G + t * R, G).trace() for t in column(run.report, "weight")])
    scores = 600 * column(run.report, "misfit") / (300 - traces) ** 2
    assert abs(column(run.report, "gcv") / scores - 1).max() <= 0.03
    chosen = column(run.report, "chosen")
    assert scores[chosen] <= 1.01 * scores.min() and not run.report["warnings"] and plots("gcv")
    assert run.report["degrees_of_freedom"] == pytest.approx(traces[chosen].item(), abs=4)
    close(run.x, np.linalg.solve(G + run.report["options"]["smooth"] * R, A.T @ B), 2e-2)


def test_a_lasso_has_a_degree_for_each_nonzero(abpg):
    report = abpg.solve("-intercept", A=X, b=Y, l1="auto:0.01:12", choose="gcv").report
    assert list(column(report, "degrees_of_freedom")) == list(column(report, "nonzeros") + 1)


def test_the_corner_of_the_l_curve(abpg):
    G, g, _ = gravity(40, 2, 20)
    run = abpg.solve(A=G, b=g, l2="10:1e-7:17", choose="lcurve", path="path.csv", abpg_rtol=1e-9)
    U, s, V = np.linalg.svd(G)
    weights = np.geomspace(10, 1e-7, 400)[:, None]
    u = np.log(np.sum((weights / (s ** 2 + weights) * (U.T @ g)) ** 2, 1))
    v = np.log(np.sum((s / (s ** 2 + weights) * (U.T @ g)) ** 2, 1))
    du, dv = np.gradient(u), np.gradient(v)
    bend = (dv * np.gradient(du) - du * np.gradient(dv)) / np.hypot(du, dv) ** 3
    weight = run.report["options"]["l2"]
    assert abs(np.log10(weight / weights[bend.argmax()])) <= 1 and plots("path")
    close(run.x, V.T @ (s / (s ** 2 + weight) * (U.T @ g)), 1e-3)
    abpg.warns(A=X, b=X[:, 0], l2="1e3:1:8", choose="lcurve", saying="no corner")


def test_one_standard_error_with_unequal_folds(abpg):
    folds = np.minimum(np.arange(120) % 7, 4)
    report = abpg.solve(A=X, b=Y, l2="1e3:0.1:13", folds=folds, choose="1se", path="path.csv",
                        abpg_rtol=1e-12, ranks=2).report

    def mean_loss(k, weight):
        kept = folds != k
        x = np.linalg.solve(X[kept].T @ X[kept] + weight * kept.mean() * np.eye(30),
                            X[kept].T @ Y[kept])
        return np.mean((X[~kept] @ x - Y[~kept]) ** 2) / 2
    means = np.array([[mean_loss(k, t) for k in range(5)] for t in column(report, "weight")])
    losses = means @ np.bincount(folds)
    errors = np.sqrt(120 * (means - losses[:, None] / 120) ** 2 @ np.bincount(folds) / 4)
    close(column(report, "cv_error"), errors, 1e-4)
    wanted = np.argmax(losses <= (losses + errors)[losses.argmin()])
    assert column(report, "chosen").argmax() == wanted < losses.argmin() and plots("cv")


def test_a_single_validation_set_is_the_same_on_any_ranks(abpg):
    # No row says anything of another, so the held-out loss counts the held-out rows.
    model = dict(A=np.eye(200), b=np.full(200, 2 ** 0.5), l2="2,1")
    assert column(abpg.solve(**model, holdout=0.125).report, "cv_loss") == pytest.approx(25)
    reports = [abpg.solve(A=X, b=Y, l1="auto:0.01:8", holdout=0.3, cv_seed=seed, abpg_rtol=1e-10,
                          ranks=ranks).report for seed, ranks in [(1, 1), (1, 3), (2, 1)]]
    losses = [column(report, "cv_loss") for report in reports]
    close(losses[0], losses[1], 1e-6)
    assert abs(losses[0] - losses[2]).min() > 0.01
    assert column(reports[0], "chosen").argmax() == losses[0].argmin()
    assert 0.1 < column(reports[0], "cv_error")[0] / losses[0][0] < 0.4


@pytest.mark.parametrize("words, saying", [
    (["-choose", "1se"], "needs -cv"), (["-choose", "min"], "needs -cv"),
    (["-choose", "gcv", "-cv", 3], "only one"), (["-choose", "best"], "best"),
    (["-holdout", 1], "less than 1"), (["-holdout", 1e-9], "no rows"),
])
def test_bad_rules(abpg, words, saying):
    abpg.refuses("solve", "-A", X, "-b", Y, "-l1", "auto", *words, saying=saying)
