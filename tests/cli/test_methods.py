"""Each method's iterates against the NumPy oracle."""
from itertools import islice

import numpy as np
import pytest
from conftest import close
from oracle import METHODS, conditions, random_problem

LP = dict(lp=0.5, p=1.2)
KL = dict(loss="kl", l1=0.05)
PHASE = dict(loss="phase")
POISSON = dict(loss="poisson", background=0.5)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("method, kernel, step, model", [
    ("vmaw", "lp", 0.01, LP), ("vmaw", "entropy", 1, KL), ("vmaw", "quartic", 1e-5, PHASE),
    ("vmaw", "euclidean", 0.01, dict(l1=2)), ("vmaw", "burg", 0.003, POISSON),
    ("abpg", "lp", 0.01, LP), ("abpg", "entropy", 1, KL), ("abpg", "quartic", 1e-4, PHASE),
    ("bpg", "entropy", 1, KL), ("bpg", "burg", 0.003, POISSON),
    ("bpg", "quartic", 1e-4, dict(PHASE, l1=3)), ("pg", "euclidean", 0.01, LP),
    ("pgl", "euclidean", 1, dict(LP, lower=-1)), ("fista", "euclidean", 1, dict(l1=2)),
    ("fista", "euclidean", 1, dict(loss="logistic", l2=1)),
])
def test_first_iterates(abpg, method, kernel, step, model, ranks):
    problem, start = random_problem(1, 30, 12, **model)
    start = np.maximum(start, problem.lower)
    count = 14 if method == "fista" else 6
    iterates = [start, *islice(METHODS[method](problem, kernel, step, start), count)]
    values = [problem.objective(x) for x in iterates]
    got = abpg.solve(**problem.options(), x0=start, abpg_type=method, abpg_kernel=kernel,
                     abpg_lambda=step, abpg_max_it=count, abpg_rtol=0, ranks=ranks, code=3)
    close(got.trace["objective"], values, 1e-10)
    close(got.trace["step_norm"][1:], np.linalg.norm(np.diff(iterates, axis=0), axis=1), 1e-8)
    close(got.x, iterates[np.argmin(values)], 1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kernel, model", [("lp", LP), ("entropy", KL), ("quartic", PHASE)])
def test_every_step_meets_both_conditions_and_descends(abpg, kernel, model, seed):
    problem, x = random_problem(seed, 60, 25, **model)
    got = abpg.solve(**problem.options(), x0=x, abpg_type="vmaw", abpg_max_it=15, code=3)
    assert got.report["options"]["kernel"] == kernel and got.report["fallbacks"] == 0
    assert np.all(np.diff(got.trace["objective"]) < 0)
    for row in got.trace[1:]:
        d, armijo, wolfe = conditions(problem, kernel, got.report["options"]["lambda"], x)
        assert armijo(row["t"]) and wolfe(row["t"])
        x = x + (1 if row["took_y"] else row["t"]) * d
    close(got.x, x, 1e-6)


@pytest.mark.parametrize("model", [LP, KL, PHASE, POISSON])
def test_the_default_step_is_the_papers(abpg, model):
    problem, _ = random_problem(0, 80, 50, **model)
    A, b = problem.A, problem.b
    squares = (A * A).sum(1)
    L = {"ls": np.linalg.norm(A, 2) ** 2 + 0.5, "kl": 1, "poisson": b.sum(),
         "phase": np.sum(3 * squares ** 2 + squares * b)}[problem.loss]
    method = "bpg" if model is POISSON else "vmaw"
    report = abpg.solve(**problem.options(), abpg_type=method, abpg_max_it=0, code=3).report
    close(report["options"]["lambda"], 1 / L, 0.03)
    assert report["passes"] <= 45


def test_the_papers_instance_meets_its_step_test(abpg):
    abpg.run("generate", "lp", "-o", ".")
    got = abpg.solve(A="A.npy", b="b.npy", x0="x0.npy", lp=0.1, p=1.2, abpg_type="vmaw",
                     abpg_rtol=0, abpg_xtol=1e-8)
    assert got.report["criterion"] == "step" and got.report["iterations"] < 200
    assert got.report["relative_gap"] < 1e-9


@pytest.mark.parametrize("method", ["vmaw", "abpg", "vmaw-qn"])
def test_no_entry_stays_frozen_at_zero(abpg, method):
    problem, start = random_problem(2, 30, 8, **LP)
    got = abpg.solve(**problem.options(), x0=0 * start, abpg_type=method, abpg_kernel="lp")
    assert got.report["objective"] <= problem.least_found(start) * (1 + 1e-6)
    problem, start = random_problem(2, 30, 4, **KL)
    start[:3] = 0
    got = abpg.solve(**problem.options(), x0=start, abpg_type=method, abpg_kernel="entropy")
    assert got.report["objective"] <= problem.least_found(got.x) * (1 + 1e-6)


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("kinks", [{}, dict(l1=1e-3), dict(lower=0)])
def test_coupled_kernels_see_through_bad_conditioning(abpg, kinks, ranks):
    problem, start = random_problem(3, 260, 150, l2=1e-8, **kinks)
    u, _, vt = np.linalg.svd(problem.A, full_matrices=False)
    problem.A = u * np.logspace(0, -1.5 if kinks else -4, 150) @ vt
    newton = abpg.solve(**problem.options(), abpg_kernel="hessian", abpg_max_it=12, ranks=ranks)
    given = abpg.solve(**problem.options(), abpg_type="vmaw", abpg_max_it=60, ranks=ranks,
                       kernel_matrix=problem.A.T @ problem.A + 1e-8 * np.eye(150))
    close(given.report["objective"], newton.report["objective"], 1e-6)
    assert newton.report["objective"] <= problem.least_found(newton.x) * (1 + 1e-6)


def test_reproduce_writes_every_experiment(abpg):
    assert "Table 1" in abpg.run("reproduce", "-quick", "-o", "out").stdout
    rows = {name: np.genfromtxt(f"out/{name}.csv", delimiter=",", names=True)
            for name in ("lp", "table", "lambda", "kl", "phase", "steps", "kl_bpg")}
    assert len(rows["table"]) == 48 and len(rows["lambda"]) == 14
    assert rows["lp"]["iterations"][0] < 200 < rows["lp"]["iterations"][1]
    close(rows["kl"]["objective"][0], -np.expm1(-0.05), 1e-2)
    assert rows["phase"]["objective"][0] < rows["phase"]["objective"][1]


@pytest.mark.parametrize("method, name", [("vmaw-qn", "lambda"), ("vmaw-qn", "mu"), ("abpg", "c2"),
                                          ("fista", "c1")])
def test_a_parameter_that_the_method_ignores_is_named(abpg, method, name):
    options = {"generate": "lp", "m": 20, "n": 5, "l1": 0.1, f"abpg_{name}": 0.9}
    abpg.warns(**options, abpg_type=method, saying=f"-abpg_{name} is ignored")
    assert abpg.solve(**options, abpg_type="vmaw", **{} if name == "c1" else {"abpg_c1": 0.5}
                      ).report["warnings"] == []
