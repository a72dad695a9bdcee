"""The intercept, standardised columns, penalty factors and groups; and apply."""
import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close
from oracle import random_problem
from regression import Regression, verdicts
from scipy.signal import convolve2d

BOTH = dict(intercept=True, standardize=True)
A, B = (lambda p: (p.A + 3, p.b + 10))(random_problem(0, 30, 8)[0])
GROUPS = np.array([7.0, -1, 7, 3, -1, 7, 0, 3])


def check(got, problem, tolerance=1e-6):
    value = problem.value(got.x, got.report["intercept"])
    close(got.report["objective"], value, 1e-10)
    close(value, problem.value(*problem.minimise()), tolerance)
    assert got.report["criterion"] == "gap"


@pytest.mark.parametrize("first, ranks, options", [(0, 1, ""), (50, 3, ""),
                                                   (100, 1, "kernel hessian max_it 300")])
def test_no_verdict_or_gap_is_false(abpg, first, ranks, options):
    found = verdicts(range(first, first + 40), abpg.folder, ranks, options.split())
    assert not {seed: verdict for seed, verdict in found.items() if verdict.startswith("false")}
    assert list(found.values()).count("unfinished") <= 1


def test_rounding_does_not_narrow_the_gap_of_separable_labels(abpg):
    assert verdicts([5227], abpg.folder) == {5227: "converged"}


def test_the_gap_is_a_bound_far_from_the_optimum(abpg):
    found = verdicts(range(200, 240), abpg.folder, 1, ["max_it", "4"])
    assert set(found.values()) == {"unfinished", "converged"}


@pytest.mark.parametrize("method", ["vmaw", "abpg", "bpg", "pg", "pgl", "fista"])
def test_every_method_takes_them_all(abpg, method):
    problem = Regression(A, B, l1=2, group=3, groups=GROUPS, **BOTH,
                         penalty_factor=np.arange(8.0) % 3)
    check(abpg.solve(**problem.options(), abpg_type=method), problem)


def test_a_sparse_matrix_with_a_full_column_far_from_zero(abpg):
    dense = A * (A > 3.5)
    dense[:, 0], dense[:, 1], dense[:, 2] = 1e7 + A[:, 0], 0.1, 0
    problem = Regression(dense, B, l1=4, **BOTH)
    got = abpg.solve(**dict(problem.options(), A=sp.coo_matrix(dense)), ranks=3)
    close(problem.value(got.x, got.report["intercept"]), problem.value(*problem.minimise()), 1e-6)
    assert got.x[0] != 0 and not got.x[1:3].any()


def test_one_group_on_more_ranks_than_columns_with_a_start_and_a_truth(abpg):
    problem = Regression(A[:, :2], B, group=5, groups=np.zeros(2), **BOTH)
    truth = problem.minimise()[0]
    got = abpg.solve(**problem.options(), x0=truth, truth=truth + [3, 4], ranks=3)
    check(got, problem)
    assert got.report["iterations"] == 0
    close(got.report["accuracy"], 5, 1e-9)


def test_the_intercept_of_plain_least_squares_and_of_a_constant(abpg):
    got = abpg.solve(A=A, b=B + 1e6, intercept=True)
    expected = np.linalg.lstsq(np.c_[A, np.ones(30)], B, rcond=None)[0]
    close(np.r_[got.x, got.report["intercept"] - 1e6], expected, 1e-5)
    got = abpg.solve(A=A, b=np.full(30, 0.3), l1=1, **BOTH)
    assert not got.x.any() and abs(got.report["intercept"] - 0.3) < 1e-15


def test_the_intercept_of_a_convolution_and_of_phase_retrieval(abpg):
    image = np.zeros((9, 9))
    image[4, 4] = 5
    psf = np.outer([1, 2, 1], [1, 2, 1]) / 16
    got = abpg.solve(psf=psf, b=convolve2d(image, psf, "same") + 2, intercept=True, l1=1e-6)
    close(got.report["intercept"], 2, 1e-4)
    columns = np.random.default_rng(0).normal(size=(200, 5))
    got = abpg.solve(A=columns, b=(columns @ np.arange(5) + 2) ** 2, loss="phase", intercept=True)
    close(abs(got.report["intercept"]), 2, 1e-4)


@pytest.mark.parametrize("words, saying", [
    (["-group", 1, "-groups", GROUPS[:5]], "5"),
    (["-group", 1, "-groups", GROUPS / 2], "entry 1 (counting from 1) is 3.5"),
    (["-group", 1], "-groups"),
    (["-l1", 1, "-penalty_factor", GROUPS], "entry 2 (counting from 1) is -1"),
    (["-penalty_factor", abs(GROUPS)], "-l1"),
    (["-A", np.c_[A, np.ones(30)], "-intercept", "-standardize", "-lower", 1], "column 9"),
])
def test_bad_input_is_one_message(abpg, words, saying):
    abpg.refuses("solve", "-A", A, "-b", B, *words, saying=saying, ranks=2)


def test_names_stay_text_and_a_fit_predicts(abpg):
    names = ["=1+1", "a,b", 'say "x"', "-5", "@home", "größe", "12", "plain"]
    with open("table.csv", "w", encoding="utf-8") as file:
        csv.writer(file).writerows([[*names, "y"], *np.c_[A, B]])
    table = ["-A", "table.csv", "-target", "y", "-A_csv_header", 1]
    done = abpg.run("solve", *table, "-intercept", "-l2", "2,1", "-o", "x.csv", "-report", "r.json",
                    "-path_solutions", "all.csv", ranks=2)
    _, *rows = csv.reader(Path("x.csv").read_text("utf-8").splitlines())
    guarded = ["'=1+1", "a,b", 'say "x"', "'-5", "'@home", "größe", "'12", "plain"]
    x = np.array([float(value) for _, value in rows])
    header, _, last = csv.reader(Path("all.csv").read_text("utf-8").splitlines())
    assert [name for name, _ in rows] == header == guarded and list(map(float, last)) == list(x)
    assert next(line for line in done.stdout.splitlines() if line.startswith("largest")).endswith(
        names[abs(x).argmax()])
    abpg.run("apply", *table, "-x", "x.csv", "-intercept", "r.json", "-o", "y.npy", ranks=3)
    close(np.load("y.npy"), A @ x + abpg.json("r.json")["intercept"], 1e-13)


def apply(abpg, *words):
    abpg.run("apply", *words, "-o", "out.npy", ranks=2)
    return np.load("out.npy")


def test_apply_is_the_product_or_its_adjoint(abpg):
    image, psf = np.random.default_rng(0).random((2, 6, 6))
    close(apply(abpg, "-A", A, "-x", GROUPS, "-intercept", -2.5), A @ GROUPS - 2.5, 1e-14)
    close(apply(abpg, "-A", sp.coo_matrix(A), "-x", B, "-adjoint"), A.T @ B, 1e-14)
    close(apply(abpg, "-psf", psf[:3, :5], "-x", image), convolve2d(image, psf[:3, :5], "same"),
          1e-13)
    scan = ["-angles", np.array([0.0, 40, 90])]
    sinogram = apply(abpg, *scan, "-x", image, "-bins", 11)
    assert sinogram.shape == (3, 11)
    close(sinogram[0].sum(), image.sum(), 1e-12)
    back = apply(abpg, *scan, "-x", sinogram, "-adjoint", "-shape", "6,6")
    close(np.sum(back * image), np.sum(sinogram ** 2), 1e-12)


@pytest.mark.parametrize("words, saying", [
    (["-x", B], "30"), (["-x", GROUPS + np.nan], "NaN"), ([], "-x FILE"),
    (["-x", GROUPS, "-intercept", "none.json"], "none.json"),
    (["-x", "out.npy"], "out.npy"),
])
def test_apply_refuses(abpg, words, saying):
    np.save("out.npy", GROUPS)
    abpg.refuses("apply", "-A", A, *words, "-o", "out.npy", saying=saying, ranks=2)
