"""Right answers, honest stops and the report."""
import os
import re

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import BUILD, close
from oracle import random_problem

METHODS = ["vmaw-qn", "vmaw", "abpg", "pg", "pgl", "fista"]
B = np.array([3.0, -0.5, 0, 1.5, -2])


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("b, model, x", [
    (B, dict(l1=1), [2, 0, 0, 0.5, -1]),
    (B, dict(l2=3), B / 4),
    (B, dict(lp=3, p=2), B / 4),
    (B, dict(lower=-1, upper=np.array([1, 1, -0.5, np.inf, 0])), [1, -0.5, -0.5, 1.5, -1]),
    (B, dict(l2=1, weights=np.array([0, 1, 1, 3, 1.0])), [0, -0.25, 0, 1.125, -1]),
    (abs(B), dict(loss="kl", l1=0.5), abs(B) * np.exp(-0.5)),
    (abs(B), dict(loss="poisson", background=1, l1=0.25), [1.4, 0, 0, 0.2, 0.6]),
    (B > 0, dict(loss="logistic", l1=0.2), np.log(4) * np.where(B > 0, 1, -1)),
    (B, dict(loss="lp", loss_p=3, l1=1), [2, 0, 0, 0.5, -1]),
])
def test_closed_forms(abpg, method, b, model, x):
    got = abpg.solve(A=np.eye(5), b=b, abpg_type=method, abpg_rtol=1e-9, **model)
    close(got.x, np.array(x, float), 1e-4)


MODELS = [dict(lp=0.5, p=1.2), dict(l1=1, lower=-0.5), dict(loss="kl", l1=0.05), dict(lower=0),
          dict(loss="poisson", l2=0.01), dict(loss="logistic", l1=0.5, l2=0.1),
          dict(loss="lp", loss_p=1.5, lp=1, p=3, upper=0.5), {}]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed, model", list(enumerate(MODELS)))
def test_converged_is_a_promise(abpg, method, seed, model):
    problem, _ = random_problem(seed, 40, 15, **model)
    problem.A = problem.A * 10 ** np.random.default_rng(seed).uniform(-1, 1, 15)
    # The lp loss has no Lipschitz gradient, which these two need; they still come this close.
    unfinished = {"pg": 0.05, "pgl": 1e-5}.get(method) if "loss_p" in model else None
    got = abpg.solve(**problem.options(), abpg_type=method, code=3 if unfinished else 0)
    value, least = problem.objective(got.x), problem.least_found(got.x)
    close(got.report["objective"], value, 1e-11)
    assert value <= least * (1 + (unfinished or 1e-6))
    assert got.report["gap"] is None or value - least <= got.report["gap"] + 1e-12 * value
    if method not in ("pg", "fista"):
        assert np.all(np.diff(got.trace["objective"]) <= 1e-13 * got.trace["objective"][1:])


@pytest.mark.parametrize("seed", range(4))
def test_descent_is_monotone_along_a_null_space(abpg, seed):
    problem, _ = random_problem(seed, 3, 120, l1=1e-6)
    problem.A = problem.A * [[1e-2], [1], [1e2]]
    values = abpg.solve(**problem.options(), abpg_max_it=500, code=None).trace["objective"]
    assert np.all(np.diff(values) <= 1e-9 * values[1:])


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("model", [dict(l1=1), dict(lower=0)])
def test_units_do_not_matter(abpg, scale, model):
    problem, _ = random_problem(5, 40, 15, **model)
    plain = abpg.solve(**problem.options())
    scaled = abpg.solve(A=problem.A * scale, b=problem.b,
                        **{name: value * scale for name, value in model.items()})
    close(scaled.x * scale, plain.x, 1e-5)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("m, n, model", [(30, 20, MODELS[0]), (2, 7, MODELS[1]), (9, 2, MODELS[2]),
                                         (1, 1, dict(l2=1, abpg_kernel="hessian"))])
def test_any_number_of_ranks_gives_one_answer(abpg, m, n, model, sparse):
    options = random_problem(4, m, n, **model)[0].options()
    if sparse:
        options["A"] = sp.coo_matrix(options["A"])
    runs = [abpg.solve(**options, abpg_rtol=1e-10, ranks=ranks) for ranks in (1, 2, 3, 5)]
    for run, ranks in zip(runs, (1, 2, 3, 5)):
        assert run.report["ranks"] == ranks
        close(run.x, runs[0].x, 1e-4)
        close(run.report["objective"], runs[0].report["objective"], 1e-9)


@pytest.mark.parametrize("loss", ["ls", "kl", "poisson"])
def test_empty_rows_and_columns_are_ordinary(abpg, loss):
    A = sp.coo_matrix(np.array([[2.0, 0, 0], [0, 0, 0], [0, 0, 1]]))
    b = np.array([4, 0 if loss == "poisson" else 1, 0.0])
    got = abpg.solve(A=A, b=b, loss=loss, ranks=2)
    close(got.x[[0, 2]], np.array([2.0, 0]), 1e-3)
    assert abs(got.report["objective"] - {"ls": 0.5, "kl": 1, "poisson": 0}[loss]) < 1e-6


@pytest.mark.parametrize("method", METHODS[:2])
def test_phase_retrieval_starts_spectrally_and_claims_only_stationarity(abpg, method):
    got = abpg.solve(generate="phase", m=600, n=60, abpg_type=method)
    assert got.report["accuracy"] < 1e-4 and got.report["gap"] is None
    assert "stationary" in got.output and "misfit" in got.output


def test_a_start_far_too_large_recovers(abpg):
    got = abpg.solve(generate="kl", l1=0.05, x0=np.full(200, 10 / 200), abpg_type="vmaw",
                     abpg_rtol=1e-3)
    close(got.report["objective"], -np.expm1(-0.05), 1e-3)


@pytest.mark.parametrize("limit, status", [(dict(abpg_max_it=2), "iteration_limit"),
                                           (dict(abpg_max_time=0), "time_limit"),
                                           (dict(abpg_rtol=1e-30), "stalled")])
def test_a_limit_still_writes_the_results(abpg, limit, status):
    problem, _ = random_problem(0, 30, 20, l1=1, loss="lp", loss_p=1.5)
    got = abpg.solve(**problem.options(), **limit, code=3, ranks=2)
    assert got.report["status"] == status
    close(got.report["objective"], problem.objective(got.x), 1e-12)


def test_the_report_has_its_fields_and_keeps_text_as_text(abpg):
    name = 'a "quoted", \\ $(name).npy'
    np.save(name, np.eye(2, dtype=np.float32))
    np.save(os.fsdecode(b"\xff.npy"), np.ones(2))
    got = abpg.solve("-quiet", A=name, b=b"\xff.npy", l1=0.5)
    assert got.output == "" and got.report["options"]["A"] == name
    assert got.report["options"]["l1"] == 0.5 and got.report["options"]["type"] == "vmaw-qn"
    assert set(got.report["seconds"]) == {"load", "setup", "solve", "write"}
    assert set(got.report["phases"]) == {"sweep", "vector", "line_search", "communication"}
    for field in ("products", "passes", "rows", "columns", "peak_memory_bytes", "iterations"):
        assert got.report[field] > 0
    assert got.report["residual"] >= 0 and got.report["version"] in abpg.run("--version").stdout


def test_options_come_from_files_and_prefixes(abpg):
    (abpg.folder / "options").write_text("-l1 1\n-prefix_push abpg_\n-type fista\n-prefix_pop\n")
    got = abpg.solve("-log_view", "-abpg_view", "-abpg_monitor", A=np.eye(5), b=B,
                     options_file="options")
    assert got.report["options"]["type"] == "fista" and "AbpgSolve" in got.output


@pytest.mark.parametrize("words", [["lp"], ["kl", "-noise", 0.1], ["phase", "-float32"],
                                   ["lp", "-row_nonzeros", 3, "-band", 9], ["tomography"],
                                   ["deblur"]])
def test_a_seed_gives_the_same_files_on_any_ranks(abpg, words):
    for folder, ranks, seed in [("one", 1, 4), ("three", 3, 4), ("other", 1, 5)]:
        abpg.run("generate", *words, "-m", 11, "-n", 23, "-seed", seed, "-o", folder, ranks=ranks)
    files = [{path.name: path.read_bytes() for path in (abpg.folder / folder).iterdir()}
             for folder in ("one", "three", "other")]
    assert files[0] == files[1] != files[2]


def test_generated_problems_have_the_papers_scaling(abpg):
    for family, order, support in [("lp", 2, 100), ("kl", 1, 10)]:
        abpg.run("generate", family, "-o", family, ranks=2)
        A, b, truth = (np.load(f"{family}/{name}.npy") for name in ("A", "b", "truth"))
        close(np.linalg.norm(A, order, axis=0), np.ones(len(truth)), 1e-12)
        close(np.linalg.norm(truth, order), 1, 1e-12)
        close(A @ truth, b, 1e-13)
        assert np.count_nonzero(truth) == support


@pytest.mark.skipif(b"asan" in (BUILD / "abpg").read_bytes(), reason="preloading precedes ASan")
def test_an_iteration_makes_at_most_eight_collective_calls(abpg):
    # LD_PRELOAD cannot hold a path with a space.
    os.symlink(BUILD / "tests/libcount_collectives.so", "count.so")
    counts = []
    for iterations in (5, 35):
        done = abpg.run("solve", "-generate", "lp", "-lp", 0.1, "-p", 1.2, "-abpg_type", "vmaw",
                        "-abpg_rtol", 1e-15, "-abpg_max_it", iterations, "-report", "r.json",
                        ranks=3, code=3,
                        env=dict(os.environ, LD_PRELOAD="./count.so"))
        counts.append(int(re.search(r"collectives (\d+)", done.stdout)[1]))
    assert 5 <= (counts[1] - counts[0]) / 30 <= 8
    assert abs(abpg.json("r.json")["per_iteration"]["collectives"] - np.diff(counts)[0] / 30) < 1
