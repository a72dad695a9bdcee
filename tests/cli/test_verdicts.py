"""Problems that look solved entry by entry, or in one set of units, long before they are."""
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close
from numpy.linalg import lstsq
from scipy.optimize import nnls


def events(seed, rows=150, others=8, span=3e7):
    """A table with a start and an end time, whose difference matters; a table of the same range
    whose columns differ plainly; and b."""
    rng = np.random.default_rng(seed)
    start, rest = np.round(span * rng.random(rows)), rng.normal(size=(rows, others))
    end = start + rng.normal(5, 1, rows)
    b = rest.sum(1) + 2 * (end - start) + rng.normal(size=rows)
    return np.c_[start, end, rest], np.c_[start / span, end - start, rest], b


def least_misfit(A, b):
    return np.sum((A @ lstsq(A, b, rcond=None)[0] - b) ** 2) / 2


@pytest.mark.parametrize("ranks, span, options", [
    (1, 3e7, {}), (3, 1e9, dict(abpg_rtol=1e-3)), (2, 1e6, dict(intercept=True, standardize=True)),
    (1, 3e7, dict(abpg_kernel="hessian")), (2, 3e7, dict(lower=-50, upper=1e20)),
])
def test_a_start_and_an_end_time_are_told_apart(abpg, ranks, span, options):
    A, plain, b = events(ranks, span=span)
    if "intercept" in options:
        plain = np.c_[plain, np.ones(len(b))]
    got = abpg.solve(A=A, b=b, **options, ranks=ranks)
    close(got.report["objective"], least_misfit(plain, b), options.get("abpg_rtol", 1e-6))
    assert got.report["warnings"] == []


def test_they_are_told_apart_among_thousands_of_sparse_columns(abpg):
    A, plain, b = events(0, rows=7500, others=0)
    levels = np.arange(7500) % 2500
    dummies = sp.csr_matrix((np.ones(7500), (np.arange(7500), levels)))
    within = np.c_[plain, b] - dummies @ (dummies.T @ np.c_[plain, b]) / 3
    got = abpg.solve(A=sp.hstack([A, dummies]), b=b, ranks=2)
    close(got.report["objective"], least_misfit(within[:, :2], within[:, 2]), 1e-6)


def test_a_bound_that_blocks_their_difference_is_no_doubt(abpg):
    A, _, b = events(4)
    sizes = np.linalg.norm(A, axis=0)
    close(abpg.solve(A=A, b=b, lower=0).report["objective"], nnls(A / sizes, b)[1] ** 2 / 2, 1e-6)


def test_a_method_without_the_newton_step_says_why_it_has_not_converged(abpg):
    A, _, b = events(5)
    abpg.warns(A=A, b=b, standardize=True, abpg_type="fista", abpg_max_it=400, code=3,
               saying="nearly dependent")


def test_the_powers_of_a_polynomial_are_fitted(abpg):
    t = np.linspace(0, 1, 200)
    b = np.sin(20 * t) + np.random.default_rng(0).normal(0, 0.1, 200)
    close(abpg.solve(A=np.vander(t, 11), b=b).report["objective"],
          least_misfit(np.polynomial.legendre.legvander(2 * t - 1, 10), b), 1e-6)


def small_scan(abpg):
    abpg.run("generate", "tomography", "-n", 12, "-m", 30, "-o", "scan")
    return dict(angles="scan/angles.npy", b="scan/b.npy", intercept=True)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
@pytest.mark.parametrize("tv", [0, 0.3])
def test_the_units_of_a_scan_do_not_matter_beside_an_intercept(abpg, unit, tv):
    scan = small_scan(abpg)
    plain, scaled = (
        abpg.solve(**scan, **(dict(tv=tv * size, tv_eps=0) if tv else dict(lower=0)),
                   pixel_size=size, bin_width=size, abpg_rtol=1e-5, ranks=ranks).report
        for size, ranks in [(1, 1), (unit, 2)])
    close(scaled["objective"], plain["objective"], 2e-5)
    assert scaled["iterations"] <= 2 * plain["iterations"]


@pytest.mark.parametrize("loss", ["ls", "poisson"])
def test_the_units_of_a_blur_do_not_matter_beside_an_intercept(abpg, loss):
    rng = np.random.default_rng(0)
    psf, b = np.outer(np.hanning(21), np.hanning(21)) / 100, 1.0 * rng.poisson(20, (30, 30))
    runs = [abpg.solve(psf=unit * psf, b=b, loss=loss, intercept=True, l2=unit ** 2 / 100).report
            for unit in (1, 1e-9)]
    close(runs[1]["objective"], runs[0]["objective"], 2e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("loss", ["ls", "logistic", "poisson"])
def test_the_gap_of_total_variation_holds_in_any_units(abpg, unit, loss):
    rng = np.random.default_rng(3)
    A, b = rng.random((7, 3)), np.array([1.0, 0, 0, 1, 0, 0, 0])
    plain, scaled = (abpg.solve(A=size * A, b=b, loss=loss, intercept=True, l1=0.05 * size,
                                tv=0.003 * size, tv_eps=0, shape=3).report for size in (1, unit))
    assert scaled["objective"] - scaled["gap"] <= plain["objective"] * (1 + 1e-14)
    close(scaled["objective"], plain["objective"], 2e-6)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_gap_sees_free_columns_that_are_nearly_dependent(abpg, offset):
    A, plain, b = events(6)
    A[:, -1] += offset
    plain[:, -1] = A[:, -1] - offset
    got = abpg.solve(A=A, b=b, l2=1e-9, penalty_factor=1.0 * (np.arange(10) > 1), intercept=True,
                     code=None)
    error = got.report["objective"] - least_misfit(np.c_[plain, np.ones(len(b))], b)
    assert error <= got.report["gap"] + 1e-5 and (got.code == 3 or error <= 1e-4)


def test_pixels_under_a_mask_are_held_for_complex_data_too(abpg):
    psf, seen = np.exp(-np.add.outer(*2 * [np.arange(-5, 6) ** 2]) / 3), np.ones((40, 40))
    seen[10:30, 10:30] = 0
    b = np.random.default_rng(1).normal(5, 0.1, (40, 40))
    real, pairs = (abpg.solve(psf=psf / psf.sum(), b=data, weights=seen, abpg_max_it=60, code=3).x
                   for data in (b, 1j * b))
    assert abs(pairs).max() <= 1.5 * abs(real).max()


@pytest.mark.parametrize("store", [np.array, sp.csr_matrix])
def test_a_column_too_large_for_its_spread_is_named_and_a_constant_one_is_not(abpg, store):
    rng = np.random.default_rng(0)
    steps, other = rng.integers(0, 5, 3000), rng.normal(size=3000)
    model = dict(b=steps + other, intercept=True, standardize=True, l1=1)
    abpg.warns(A=store(np.c_[other, 4e13 + steps]), **model, saying="column 2", code=3)
    got = abpg.solve(A=store(np.c_[other, np.full(3000, 0.1)]), **model, ranks=3)
    assert got.report["warnings"] == [] and got.x[1] == 0


def pairs_of_columns(seed, difference, rows=60, pairs=24):
    """Columns that come in nearly equal pairs, a plain matrix of the same range, and b."""
    rng = np.random.default_rng(seed)
    first, hair = rng.normal(size=(2, rows, pairs))
    A = np.c_[first, first + difference * hair]
    return A, np.c_[first, (A[:, pairs:] - first) / difference], rng.normal(size=rows)


@pytest.mark.parametrize("seed, difference", [(0, 1e-7), (1, 1e-8), (2, 1e-9)])
def test_the_gap_sees_many_such_pairs(abpg, seed, difference):
    A, plain, b = pairs_of_columns(seed, difference)
    got = abpg.solve(A=np.c_[A, b], b=b, l1=1e7, penalty_factor=1.0 * (np.arange(49) == 48),
                     abpg_max_it=2000, code=None)
    assert got.report["objective"] - got.report["gap"] <= least_misfit(plain, b) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_on_many_such_pairs_give_no_false_verdict(abpg, seed):
    A, _, b = pairs_of_columns(seed, 1e-8, rows=40, pairs=15)
    A[:, 15:] *= -1
    got = abpg.solve(A=A, b=b, lower=0, abpg_max_it=3000, code=None)
    least = np.sum((A @ nnls(A, b, maxiter=10000)[0] - b) ** 2) / 2
    assert got.code == 3 or got.report["objective"] <= least * (1 + 1e-5)


@pytest.mark.parametrize("entry, rtol", [(1e10, 1e-6), (1e7, 1e-4), (-1e10, 1e-6)])
def test_one_huge_entry_does_not_hold_a_logistic_fit_back(abpg, entry, rtol):
    """A row with a code for a missing value is predicted with certainty, or pins its column."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 3))
    b = np.r_[1, A[1:] @ [2, 1, -1] + rng.logistic(size=199) > 0] * 1.0
    model = dict(loss="logistic", intercept=True)
    without = abpg.solve(A=A[1:, int(entry < 0):], b=b[1:], **model).report["objective"]
    A[0, 0] = entry
    got = abpg.solve(A=A, b=b, **model, abpg_rtol=rtol, ranks=2).report
    close(got["objective"], without, 2 * rtol)
    assert got["warnings"] == [] or abs(entry) > 1e9


@pytest.mark.parametrize("penalty, code", [(dict(l1=1), 0), (dict(l2=1), 0), ({}, 3)])
def test_a_total_with_rounding_noise_matters_only_without_a_penalty(abpg, penalty, code):
    rng = np.random.default_rng(0)
    A = np.c_[rng.normal(size=(50, 2)), rng.normal(1, 1e-13, 50)]
    got = abpg.solve(A=A, b=rng.normal(size=50), intercept=True, **penalty, code=code, ranks=2)
    assert bool(got.report["warnings"]) == bool(code)
