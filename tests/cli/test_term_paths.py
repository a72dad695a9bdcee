"""Every term has paths, an automatic range, a choice of its weight, and checkpoints."""
import numpy as np
import pytest
from conftest import close
from test_terms import A, B, D, K, LABELS, M, MODEL, MODELS, N, SIGMA

SAVING = ["-checkpoint", "state", "-resume"]


def column(got, name):
    return np.array([point[name] for point in got.report["path"]])


@pytest.mark.parametrize("name, options", [
    ("smooth", dict(smooth_operator=D)), ("l1", dict(l1_operator=D)), ("l2", dict(reference=MODEL)),
    ("edges", dict(terms="edges:huber", edges_operator=D, edges_delta=0.1))])
def test_each_weight_of_a_path_is_solved(abpg, name, options):
    path = abpg.solve(A=A, b=B, **options, **{name: "100:1:3"}, ranks=2)
    alone = [abpg.solve(A=A, b=B, **options, **{name: weight}).report for weight in (100, 10, 1)]
    close(column(path, "objective") / [report["objective"] for report in alone], np.ones(3), 2e-6)
    close(path.report["terms"][0]["value"], path.report["path"][-1]["penalty"], 1e-15)


@pytest.mark.parametrize("name, power, options", [
    ("smooth", 2, dict(shape=N)), ("l1", 1, dict(l1_operator=D)),
    ("tv", 1, dict(tv_eps=0, shape=N))])
def test_an_automatic_range_spans_the_fits_in_any_units(abpg, name, power, options):
    plain = abpg.solve(A=A, b=B, **options, **{name: "auto"})
    misfits, best = column(plain, "misfit"), abpg.solve(A=A, b=B).report["misfit"]
    assert misfits[0] > 2 * best and misfits[-1] < 1.01 * best and len(misfits) == 21
    scaled = abpg.solve(A=A * 1e-5, b=B * 1e3, **options, **{name: "auto:0.1:2"})
    close(column(scaled, "weight")[0], column(plain, "weight")[0] * 1e6 / 1e8 ** power, 1e-6)


def test_an_automatic_lasso_begins_at_its_reference(abpg):
    got = abpg.solve(A=A, b=B, l1="auto:0.5:2", reference=MODEL, path_solutions="all.npy")
    close(column(got, "weight")[0], abs(A.T @ (A @ MODEL - B)).max(), 1e-12)
    assert np.array_equal(np.load("all.npy")[0], MODEL)


@pytest.mark.parametrize("second", [dict(l2_follow=0.25), dict(l2="5:0.5:3")])
def test_weights_follow_one_path_in_a_fixed_ratio(abpg, second):
    got = abpg.solve(A=A, b=B, l1="20:2:3", **second)
    close(got.report["objective"], abpg.solve(A=A, b=B, l1=2, l2=0.5).report["objective"], 2e-6)
    close(np.array([got.report["options"]["l1"], got.report["options"]["l2"]]), [2, 0.5], 1e-9)


def test_a_following_norm_counts_for_the_first_weight(abpg):
    abpg.solve(A=A, b=B, group="auto:0.99:2", groups=LABELS, l1_follow=1, path_solutions="all.npy")
    first, second = np.load("all.npy")
    assert not first.any() and second.any()


def test_the_held_out_loss_has_the_errors_and_the_reference(abpg):
    folds = np.arange(M) % 2 * 1.0
    options = dict(A=A, b=B, sigma=SIGMA, offset=SIGMA, smooth_operator=D, reference=MODEL,
                   abpg_rtol=1e-12)
    got = abpg.solve(**options, smooth="30,3", folds=folds, ranks=2)
    expected = 0
    for fold in (0, 1):
        x = abpg.solve(**options, smooth=3, weights=2.0 * (folds != fold)).x
        expected += np.sum(((A @ x + SIGMA - B) / SIGMA)[folds == fold] ** 2) / 2
    close(column(got, "cv_loss")[1], expected, 1e-5)


def chi2(x):
    return np.mean(((A @ x - B) / SIGMA) ** 2)


TARGET = 1.5 * chi2(np.linalg.lstsq(A / SIGMA[:, None], B / SIGMA, rcond=None)[0])


@pytest.mark.parametrize("options, ranks", [
    (dict(smooth="auto", smooth_operator=D), 1), (dict(l1="auto"), 2),
    (dict(tv="auto", tv_operator=D, tv_eps=0, l2_follow=0.1), 1)])
def test_chi2_is_met_to_a_percent(abpg, options, ranks):
    got = abpg.solve(A=A, b=B, sigma=SIGMA, chi2=TARGET, **options, path="path.csv", ranks=ranks)
    close(chi2(got.x), TARGET, 0.01)
    close(got.report["chi2"], chi2(got.x), 1e-9)
    close(np.genfromtxt("path.csv", delimiter=",", names=True)["chi2"], column(got, "chi2"), 0)
    assert len(got.report["path"]) < 12 and not got.report["warnings"]


def test_a_loose_tolerance_does_not_hide_chi2(abpg):
    got = abpg.solve(A=A, b=B, sigma=SIGMA, chi2=TARGET, smooth="auto", smooth_operator=D,
                     abpg_metric="diagonal", abpg_rtol=0.1)
    close(chi2(got.x), TARGET, 0.01)
    assert got.report["relative_gap"] <= 1e-5 and not got.report["warnings"]


def test_chi2_takes_the_largest_weight_of_a_list_that_is_within_it(abpg):
    got = abpg.solve(A=A, b=B, sigma=SIGMA, chi2=TARGET, l2="1e4:0.01:13")
    chosen = list(column(got, "chosen")).index(True)
    assert column(got, "chi2")[chosen - 1] > TARGET >= chi2(got.x)


@pytest.mark.parametrize("weights", ["auto", "100,10"])
@pytest.mark.parametrize("target, saying", [(1e-3, "brings chi2 down"), (1e6, "stays below")])
def test_a_chi2_out_of_reach_is_a_warning(abpg, weights, target, saying):
    abpg.warns(A=A, b=B, chi2=target, l2=weights, saying=saying)


@pytest.mark.parametrize("name", ["roughness", "blocks", "l1-loss-bounds", "second-survey"])
def test_a_checkpoint_goes_on_where_it_was(abpg, name):
    options = {"A": A, "b": B, **MODELS[name], "abpg_rtol": 0, "code": 3, "abpg_type": "vmaw"}
    whole = abpg.solve(**options, abpg_max_it=60).report
    abpg.solve(*SAVING, **options, abpg_max_it=50)
    resumed = abpg.solve(*SAVING, **options, abpg_max_it=60, ranks=3).report
    assert resumed["resumed_at"] == 50
    close(resumed["objective"], whole["objective"], 1e-6)


def test_a_search_for_chi2_resumes(abpg):
    options = dict(A=A, b=B, sigma=SIGMA, chi2=TARGET, smooth="auto", smooth_operator=D)
    whole = abpg.solve(*SAVING, **options)
    resumed = abpg.solve(*SAVING, **options, ranks=2)
    assert resumed.report["resumed_at"] is not None
    close(column(resumed, "weight"), column(whole, "weight"), 1e-12)


@pytest.mark.parametrize("other", ["auto:0.01", "auto:0.01:100"])
def test_another_automatic_range_is_another_run(abpg, other):
    abpg.solve(*SAVING, A=A, b=B, l2="auto")
    abpg.refuses("solve", *SAVING, "-A", A, "-b", B, "-l2", other, saying="another series")


def test_a_fixed_step_follows_a_weight_that_rises(abpg):
    got = abpg.solve(A=A, b=B, smooth="auto:0.1:2", shape=N, abpg_type="pg")
    assert set(column(got, "status")) == {"converged"}


ONE_ENTRY = K.copy()
ONE_ENTRY[3, 5] *= 1 + 1e-12


@pytest.mark.parametrize("change, saying", [
    (dict(e_operator=ONE_ENTRY), "term e"), (dict(e_delta=2), "term e"), (dict(e=2), "term e"),
    (dict(e_weights=SIGMA[:7]), "term e"), (dict(reference=MODEL), "term e"),
    (dict(sigma=2), "term loss"), (dict(smooth=1, shape=N), "term smooth")])
def test_another_term_is_another_problem(abpg, change, saying):
    options = dict(A=A, b=B, terms="e:huber", e_operator=K, e_delta=1)
    abpg.solve(*SAVING, **options)
    abpg.refuses("solve", *SAVING, *abpg.flags({**options, **change}), saying=saying)


def test_chi2_stays_within_a_target_that_it_jumps_over(abpg):
    # x is the one datum below the weight 1, and 0 above.
    got = abpg.solve(A=np.eye(1), b=np.array([2.0]), loss="l1", l1="auto", sigma=1, chi2=1)
    assert got.report["chi2"] <= 1.005
    assert got.report["chi2"] >= 0.995 or "jumps" in got.report["warnings"][0]


def test_chi2_is_sought_beyond_a_plateau(abpg):
    got = abpg.solve(A=A * np.repeat([1, 1e5], N // 2), b=B, sigma=SIGMA, chi2=TARGET, l1="auto")
    close(got.report["chi2"], TARGET, 0.005)


def test_an_automatic_range_from_a_start_that_fits(abpg):
    got = abpg.solve(A=abs(A), b=abs(B) + 99, loss="kl", upper=1, l2="auto:1e-4:3")
    assert column(got, "misfit")[0] > 1.1 * column(got, "misfit")[-1]
