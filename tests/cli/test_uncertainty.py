"""Samples, errors and resolution, against dense posteriors."""
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from conftest import close
from surveys import rays

SIDE, SIGMA, COUNT = 6, 0.05, 1500
A, B, D = rays(SIDE, 80)
N = SIDE ** 2
DATA = (A.T @ A).toarray() / SIGMA ** 2
ROUGH = (D.T @ D).toarray()
SURVEY = dict(A=A, b=B, sigma=SIGMA)
SMOOTH = dict(SURVEY, smooth=5, smooth_operator=D)


def draw(abpg, *words, count=COUNT, **model):
    """The run, and the samples less x."""
    run = abpg.solve(*words, "-std", "std.npy", "-sample_file", "all.npy", samples=count, **model)
    steps = np.load("all.npy") - run.x.ravel()
    assert steps.shape == (count, run.x.size)
    return run, steps


def assert_normal(steps, hessian):
    """Whitened, the steps have the identity as their covariance, in every direction."""
    count, n = steps.shape
    spectrum = scipy.linalg.eigvalsh(steps.T @ steps / count, np.linalg.inv(hessian))
    edge = 1.2 * np.sqrt(n / count)
    assert (1 - edge) ** 2 <= spectrum[0] and spectrum[-1] <= (1 + edge) ** 2
    assert abs(spectrum.mean() - 1) <= 4 * np.sqrt(2 / (n * count))


def test_any_ranks_draw_the_same_exact_posterior(abpg):
    run, steps = draw(abpg, **SMOOTH, l2=2)
    assert_normal(steps, DATA + 5 * ROUGH + 2 * np.eye(N))
    close(np.load("std.npy"), np.sqrt(np.mean(steps ** 2, 0)), 1e-12)
    assert run.report["uncertainty"]["kind"] == "exact" and not run.report["warnings"]
    assert run.report["uncertainty"]["relative_error"] == pytest.approx((2 * COUNT) ** -0.5)
    for ranks, partition in (2, "none"), (3, "always"), (5, "none"):
        more = draw(abpg, **SMOOTH, l2=2, count=20, sample_start=7, ranks=ranks,
                    partition=partition)[1]
        close(more, steps[7:27], 1e-5)
    assert abs(draw(abpg, **SMOOTH, l2=2, count=1, sample_seed=2)[1] - steps[0]).min() > 1e-6


def test_a_precision_matrix_and_further_data(abpg):
    Q = ROUGH @ ROUGH
    steps = draw(abpg, "-terms", "more:l2", **SURVEY, l2=3, l2_precision=sp.csr_matrix(Q),
                 more_operator=np.eye(N)[:3], more_data=np.ones(3), more_sigma=0.1)[1]
    assert_normal(steps, DATA + 3 * Q + np.diag(100.0 * (np.arange(N) < 3)))


def test_a_logistic_fit_has_the_laplace_errors_in_the_users_units(abpg):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(200, 4)) + 2) * [1, 1e3, 1e-3, 5]
    run, steps = draw(abpg, "-intercept", "-standardize", A=X, b=1.0 * (rng.random(200) < 0.4),
                      loss="logistic", l2=4, ranks=2)
    p = 1 / (1 + np.exp(-X @ run.x - run.report["intercept"]))
    X1 = np.c_[X, np.ones(200)]
    covariance = np.linalg.inv(X1.T * p * (1 - p) @ X1 + np.diag(np.r_[4 * X.var(0), 0]))
    scale = X.std(0)
    assert_normal(steps * scale, np.linalg.inv(covariance[:4, :4] * np.outer(scale, scale)))
    errors = run.report["uncertainty"]
    assert errors["kind"] == "laplace"
    assert errors["intercept_std"] == pytest.approx(covariance[4, 4] ** 0.5, 0.07)


def test_a_kink_has_its_surrogate_and_samples_keep_the_bounds(abpg):
    run, steps = draw(abpg, **SURVEY, l1=3)
    assert run.report["uncertainty"]["kind"] == "surrogate"
    assert_normal(steps, DATA + np.diag(3 / (abs(run.x) + 1 / 3)))
    run, steps = draw(abpg, **SURVEY, shape="6,6", tv=1, tv_eps=0, lower=0, count=50, ranks=2)
    assert (run.x.ravel() + steps).min() == 0 and np.load("std.npy").min() > 0


def test_complex_samples(abpg):
    rng = np.random.default_rng(0)
    C = rng.normal(size=(20, 5)) + 1j * rng.normal(size=(20, 5))
    abpg.solve(A=C, b=C[:, 0], sigma=1, l2=1, samples=COUNT, sample_file="all.npy", ranks=2)
    steps = np.load("all.npy") - np.load("x.npy")
    H = C.conj().T @ C + np.eye(5)
    assert_normal(np.c_[steps.real, steps.imag], np.block([[H.real, -H.imag], [H.imag, H.real]]))


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_resolution_and_a_pattern(abpg, ranks):
    R = np.linalg.solve(DATA + 5 * ROUGH, DATA)
    report = abpg.solve(**SMOOTH, shape="6,6", samples=320, resolution="R.npy", checkerboard="2,3",
                        recovered="board.npy", ranks=ranks).report
    assert np.linalg.norm(np.load("R.npy").ravel() - R.diagonal()) <= 0.08 * np.linalg.norm(
        R.diagonal())
    error = report["uncertainty"]["degrees_of_freedom_error"]
    assert abs(report["degrees_of_freedom"] - R.trace()) <= 4 * error <= 0.05 * R.trace()
    row, column = np.mgrid[:SIDE, :SIDE]
    close(np.load("board.npy").ravel(), R @ (-1.0) ** (row // 2 + column // 3).ravel(), 1e-5)


def test_a_spike_on_a_mesh_leaves_held_entries_alone(abpg):
    cells = np.mgrid[:SIDE, :SIDE].reshape(2, -1).T * 10.0
    x = abpg.solve(**SMOOTH, lower=0.1, cells=cells, spike="21,28", recovered="spike.npy",
                   ranks=3).x
    free, wanted = x > 0.1, np.zeros(N)
    wanted[free] = np.linalg.solve((DATA + 5 * ROUGH)[free][:, free], DATA[free, 2 * SIDE + 3])
    assert 3 < free.sum() < N - 3
    close(np.load("spike.npy"), wanted, 1e-5)


def test_a_path_gives_the_errors_of_its_chosen_weight(abpg):
    run, steps = draw(abpg, **dict(SMOOTH, smooth="1e4,1e3,10,1,0.01"), chi2=2, count=8)
    weight = run.report["options"]["smooth"]
    assert 0.01 < weight < 1e4
    close(draw(abpg, **dict(SMOOTH, smooth=weight), count=8)[1], steps, 1e-5)


def test_samples_resume_on_other_ranks(abpg):
    whole = draw(abpg, **SMOOTH, count=40, resolution="R.npy")[1]
    std, resolution = np.load("std.npy"), np.load("R.npy")
    draw(abpg, **SMOOTH, count=30, resolution="R.npy", checkpoint="c", ranks=2)
    run, steps = draw(abpg, "-resume", **SMOOTH, count=40, resolution="R.npy", checkpoint="c")
    close(steps, whole, 1e-2)
    close(np.load("std.npy"), std, 1e-6)
    close(np.load("R.npy"), resolution, 1e-5)
    abpg.refuses("solve", *abpg.flags(SMOOTH), "-std", "s.npy", "-sample_seed", 2, "-checkpoint",
                 "c", "-resume", saying="another seed")


def test_runs_merge_to_one(abpg):
    for name, start, count, weight in [("a", 0, 3, 5), ("b", 3, 9, 5), ("all", 0, 12, 5),
                                       ("other", 12, 1, 50)]:
        abpg.run("solve", *abpg.flags(dict(SMOOTH, smooth=weight)), "-samples", count,
                 "-sample_start", start, "-std", f"{name}.npy", "-resolution", f"{name}-R.npy",
                 "-report", f"{name}.json")
    abpg.run("merge", "a.json", "b.json", "-std", "std.npy", "-resolution", "R.npy", ranks=2)
    close(np.load("std.npy"), np.load("all.npy"), 1e-6)
    close(np.load("R.npy"), np.load("all-R.npy"), 1e-6)
    abpg.refuses("merge", "a.json", "all.json", "-std", "std.npy", saying="the same samples")
    abpg.refuses("merge", "a.json", "other.json", "-std", "std.npy", saying="different problems")
    abpg.refuses("merge", "a.json", "b.json", "-std", "b.npy", saying="b.npy")
    abpg.refuses("merge", "a.npy", "-std", "std.npy", saying="not the report")


def test_a_time_limit_ends_the_samples_and_keeps_those_so_far(abpg):
    run = abpg.solve(**SMOOTH, samples=10 ** 8, std="std.npy", sample_file="all.npy",
                     abpg_max_time=0.5, code=3)
    assert run.report["status"] == "time_limit"
    assert len(np.load("all.npy")) == run.report["uncertainty"]["samples"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_singular_hessian_names_its_unknowns_and_keeps_x(abpg, ranks):
    X = np.random.default_rng(0).normal(size=(30, 7))
    X[:, 1], X[:, 5] = 0, 1e3 * X[:, 3]
    error = abpg.run("solve", "-A", X, "-b", X[:, 0], "-sigma", 1, "-std", "std.npy", "-o", "x.npy",
                     ranks=ranks, code=2).stderr
    assert "the Hessian is singular" in error and ": 2, 4, 6;" in error
    close(X @ np.load("x.npy"), X[:, 0], 1e-3)
    assert not Path("std.npy").exists()


def test_errors_without_sigma_say_their_scale(abpg):
    abpg.warns(A=A, b=B, l2=1, std="std.npy", saying="whose standard error is 1")


@pytest.mark.parametrize("words, saying", [
    (["-samples", 5], "-samples needs -std"),
    (["-samples", 0, "-std", "s.npy"], "1 or more"),
    (["-sample_file", "all.csv"], "only .npy"),
    (["-checkerboard", 2], "-recovered"),
    (["-spike", "1,2", "-recovered", "r.npy"], "each of the 1 axes"),
    (["-spike", 36, "-recovered", "r.npy"], "outside"),
    (["-spike", 3, "-cells", np.ones((5, 2)), "-recovered", "r.npy"], "each of the 36 entries"),
])
def test_bad_options(abpg, words, saying):
    abpg.refuses("solve", *abpg.flags(SMOOTH), *words, saying=saying)
