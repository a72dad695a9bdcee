"""Automatic paths and cross-validation, whole and in parts."""
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, close
from oracle import random_problem
from regression import Regression

BOTH = dict(intercept=True, standardize=True)
A, B = (lambda p: (p.A + 3, p.b + 10))(random_problem(0, 30, 8)[0])
LABELS, FOLDS, GROUPS = 1.0 * (B > np.median(B)), np.arange(30) % 3 * 5.0, np.arange(8.0) % 3
FREE = np.r_[0, np.linspace(0.5, 2, 7)]


def column(report, name):
    return np.array([record[name] for record in report["path"]], float)


@pytest.mark.parametrize("b, penalty, model", [
    (B, "l1", {}), (LABELS, "l1", dict(loss="logistic", penalty_factor=FREE, l2=1, **BOTH)),
    (B, "group", dict(groups=GROUPS, l1=1, **BOTH)), (B, "l1", dict(lower=0, intercept=True)),
    (np.round(abs(B)), "l1", dict(loss="poisson", intercept=True)),
])
def test_an_automatic_path_starts_where_the_first_entry_enters(abpg, b, penalty, model):
    got = abpg.solve(A=abs(A), b=b, **model, **{penalty: "auto:0.999:2"}, abpg_rtol=1e-12,
                     path_solutions="all.npy", ranks=2)
    first, second = np.load("all.npy")[:, model.get("penalty_factor", np.ones(8)) > 0]
    assert not first.any() and second.any()
    close(np.load("all.npy")[1], got.x, 0)


def test_the_default_path_has_100_weights_down_to_a_hundredth(abpg):
    weights = column(abpg.solve(A=A, b=B, l1="auto").report, "weight")
    close(weights, abs(A.T @ B).max() * np.geomspace(1, 0.01, 100), 1e-12)


@pytest.mark.parametrize("b, model", [
    (B, dict(l2=3, weights=np.arange(30.0) % 4, **BOTH)),
    (LABELS, dict(loss="logistic", group=0.1, groups=GROUPS, **BOTH)),
])
def test_the_held_out_loss_is_that_of_separate_fits(abpg, b, model):
    weights, all_rows = [3, 1, 0.3, 0.1], Regression(A, b, **model)
    got = abpg.solve(A=A, b=b, **model, l1="3,1,0.3,0.1", folds=FOLDS, abpg_rtol=1e-12, ranks=3)
    expected = np.zeros(4)
    for out in (FOLDS == fold for fold in np.unique(FOLDS)):
        kept = all_rows.weights * ~out
        share = kept.sum() / all_rows.weights.sum()
        scaled = {name: share * model[name] for name in ("l2", "group") if name in model}
        for k, weight in enumerate(weights):
            fold = Regression(A, b, **{**model, **scaled, "weights": kept, "l1": share * weight})
            expected[k] += all_rows.misfit(*fold.minimise(), all_rows.weights * out)
    close(column(got.report, "cv_loss"), expected, 1e-4)
    assert list(column(got.report, "chosen")) == list(expected == expected.min())
    close(got.x, Regression(A, b, **model, l1=weights[expected.argmin()]).minimise()[0], 1e-4)


def test_seeded_folds_depend_on_the_seed_alone(abpg):
    def losses(**more):
        return column(abpg.solve(A=A, b=B, l1="auto:0.1:3", cv=4, abpg_rtol=1e-12, **BOTH,
                                 **more).report, "cv_loss")

    close(losses(ranks=3), losses(), 1e-5)
    assert abs(losses(cv_seed=2) / losses() - 1).max() > 1e-3


@pytest.mark.parametrize("words, saying", [
    (["-l1", 1, "-cv", 3], "series"), (["-l1", "auto", "-cv", 1], "2 folds"),
    (["-l1", "auto", "-cv", 31], "30 rows"), (["-l1", "auto", "-folds", 0 * FOLDS], "2 folds"),
    (["-l1", "auto", "-folds", FOLDS / 2], "integer"),
    (["-l1", "auto", "-folds", FOLDS, "-cv", 3], "only one"),
    (["-l1", "auto", "-folds", LABELS, "-b", LABELS, "-loss", "logistic"], "one class"),
    (["-l1", "auto:2:5"], "ratio"), (["-l1", "auto:0.1:5:1"], "ratio"),
    (["-l1", "auto", "-lower", 1], "bounds"), (["-l1", "auto", "-b", 0 * B], "no weight"),
])
def test_bad_input_is_one_message(abpg, words, saying):
    abpg.refuses("solve", "-A", A, "-b", B, *words, saying=saying, ranks=2)


@pytest.mark.parametrize("loss", ["kl", "poisson"])
def test_counts_that_only_penalised_entries_explain_have_no_automatic_path(abpg, loss):
    model = dict(A=np.eye(3) + np.eye(3, k=1), b=np.array([1.0, 5, 2]), loss=loss, l1="auto:0.1:3")
    for factors in [1.0, 1, 1], [0.0, 1, 1]:
        abpg.refuses("solve", *abpg.flags(model), "-penalty_factor", np.array(factors),
                     saying="explain the counts", ranks=2)
    assert len(abpg.solve(**model, penalty_factor=np.array([0.0, 1, 0])).report["path"]) == 3


def test_a_run_that_is_stopped_and_killed_is_the_same_run(abpg):
    words = abpg.flags(dict(A=abpg.word(A), b=abpg.word(B), group="auto:0.001:6", cv=3,
                            groups=abpg.word(GROUPS), path_solutions="all.npy", **BOTH,
                            abpg_type="pg", abpg_rtol=1e-10))
    whole, solutions = abpg.solve(*words), np.load("all.npy")
    words += ["-checkpoint", "state", "-resume"]
    Path("trace.csv").unlink()
    for share, number in [(0.2, signal.SIGUSR1), (0.5, signal.SIGKILL), (0.9, signal.SIGUSR1)]:
        process = subprocess.Popen(abpg.command("solve", *words, "-checkpoint_every", 0, "-trace",
                                                "trace.csv"), stdin=subprocess.DEVNULL)
        while process.poll() is None and (not Path("trace.csv").exists() or Path(
                "trace.csv").read_text().count("\n") < share * len(whole.trace)):
            time.sleep(0.001)
        process.send_signal(number)
        assert process.wait(60) in (0, 75, -signal.SIGKILL)
    for ranks in (3, 1):
        parts = abpg.solve(*words, ranks=ranks)
        close(column(parts.report, "cv_loss"), column(whole.report, "cv_loss"), 1e-6)
        close(np.load("all.npy"), solutions, 1e-5)
        close(parts.x, whole.x, 1e-5)
        close(parts.report["objective"], whole.report["objective"], 1e-9)
        steps = parts.trace["iteration"]
        assert np.all((steps[1:] == 0) | (np.diff(steps) == 1)) and np.sum(steps == 0) == 24
    abpg.refuses("solve", *words, "-cv", 4, saying="series")


def test_a_time_limit_among_the_folds_is_resumed(abpg):
    words = abpg.flags(dict(A=A, b=B, l1="3,1", cv=3, checkpoint="state", resume=True))
    stopped = abpg.solve(*words, abpg_max_time=0, code=3).report
    assert stopped["status"] == "time_limit" and stopped["path"] == []
    assert len(abpg.solve(*words).report["path"]) == 2


def test_a_resumed_path_says_what_it_leaves_behind(abpg):
    path = dict(generate="lp", m=40, n=60, lp="0.1,0.01", p=1.2, resume=True)
    abpg.solve(**path, checkpoint="loose", abpg_rtol=0.1, ranks=2)
    assert abpg.solve(**path, checkpoint="loose", abpg_rtol=0.1).report["warnings"] == []
    for _ in range(2):
        abpg.warns(**path, checkpoint="loose", saying="-abpg_rtol 0.1")
    abpg.solve(**path, checkpoint="cut", abpg_max_it=2, code=3)
    abpg.warns(**path, checkpoint="cut", saying="did not converge", code=3)


def test_the_pictures_follow_the_files_and_names_are_no_commands(abpg):
    header = ["`touch owned`", '"a,b"', *"cdefgh", "y"]
    pictures = set()
    for power in (1, 2):
        np.savetxt("t.csv", np.c_[A, B ** power], delimiter=",", header=",".join(header),
                   comments="")
        abpg.run("solve", "-A", "t.csv", "-target", "y", "-l1", "auto:0.001:6", "-cv", 3, "-path",
                 "p.csv", "-path_solutions", "s.csv")
        for kind, *files in [("cv", "p.csv"), ("coefficients", "p.csv", "s.csv")]:
            subprocess.run([ROOT / "jobs/plot.sh", kind, "p.png", *files], check=True)
            pictures.add(Path("p.png").read_bytes())
    assert len(pictures) == 4 and not os.path.exists("owned")


def test_complex_data_take_groups_with_folds(abpg):
    """Turning A and b by one phase changes no residual's size."""
    model = dict(group="3,1", groups=GROUPS, folds=FOLDS, weights=1 + FOLDS, abpg_rtol=1e-11)
    turned = abpg.solve(A=A * np.exp(1j), b=B * np.exp(1j), **model, ranks=2)
    close(column(turned.report, "cv_loss"),
          column(abpg.solve(A=A, b=B, **model).report, "cv_loss"), 1e-4)


def test_the_weight_that_a_finished_path_chose_meets_a_tighter_tolerance(abpg):
    path = dict(A=A, b=B, lp="30,3,0.3", p=1.3, intercept=True, noise_level=1, resume=True,
                path_solutions="all.npy")
    wanted = abpg.solve(**path, checkpoint="fresh", abpg_rtol=1e-11)
    abpg.solve(**path, checkpoint="state", abpg_rtol=0.3)
    got = abpg.solve(**path, checkpoint="state", abpg_rtol=1e-11, ranks=2)
    chosen = list(column(got.report, "chosen")).index(1)
    assert chosen == 1 and got.report["relative_gap"] <= 1e-11
    close(got.report["objective"], wanted.report["objective"], 1e-10)
    assert got.report["path"][chosen]["objective"] == got.report["objective"]
    close(np.load("all.npy")[chosen], got.x, 0)
    abpg.solve(**path, checkpoint="state", abpg_rtol=1e-11, abpg_max_it=0, code=3)


@pytest.mark.parametrize("series", ["auto", "3,1"])
def test_a_run_that_ends_among_the_folds_gives_its_start_back(abpg, series):
    got = abpg.solve(A=A, b=B, l1=series, cv=3, x0=FREE, abpg_max_time=0, code=3)
    close(got.x, FREE, 0)
    close(got.report["misfit"], np.sum((A @ FREE - B) ** 2) / 2, 1e-12)


def test_the_summary_of_a_path_counts_all_its_iterations_and_shows_no_nan(abpg):
    got = abpg.solve(A=A, b=LABELS, loss="logistic", l1="auto:0.1:4", cv=3, intercept=True)
    assert f"after {np.sum(got.trace['iteration'] > 0)} iterations on all" in got.output
    assert "nan" not in got.output


def test_a_rare_class_is_spread_over_the_folds_for_any_seed(abpg):
    rare = dict(A=A, b=1.0 * np.isin(np.arange(30), [4, 21]), loss="logistic", l2="3,1", cv=2)
    for seed in range(5):
        losses = [column(abpg.solve(**rare, cv_seed=seed, ranks=ranks).report, "cv_loss")
                  for ranks in ([1, 3] if seed < 2 else [1])]
        close(losses[-1], losses[0], 1e-3)


def test_a_stop_before_the_first_weight_is_found_leaves_a_checkpoint(abpg):
    path = dict(A=A, b=B, l1="auto:0.1:3", penalty_factor=FREE * (FREE > 1), cv=3, abpg_rtol=1e-11)
    abpg.solve(**path, checkpoint="state", abpg_max_time=0, code=3)
    assert Path("state").exists()
    resumed = abpg.solve(**path, checkpoint="state", resume=True, ranks=2)
    close(column(resumed.report, "weight"), column(abpg.solve(**path).report, "weight"), 1e-5)


def test_a_fold_that_is_refused_changes_no_file(abpg):
    """Without the last fold the first column is constant, which its bound does not allow."""
    Path("trace.csv").write_text("earlier")
    abpg.refuses("solve", "-A", np.c_[FOLDS == 10, A], "-b", B, "-l2", "3,1", "-folds", FOLDS,
                 "-lower", 1, "-standardize", "-trace", "trace.csv", "-checkpoint", "state",
                 "-checkpoint_every", 0, saying="constant", ranks=2)
    assert Path("trace.csv").read_text() == "earlier" and not Path("state").exists()
