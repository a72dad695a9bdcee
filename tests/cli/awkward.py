"""Seeded problems with dependent, empty, offset and badly scaled columns, and their judge.

    python3 tests/cli/awkward.py FIRST_SEED COUNT [RANKS [NAME VALUE]...]
"""
import collections
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse
from barrier import minimise
from conftest import BUILD
from oracle import Problem

RTOL = 1e-6
LOSSES = ["ls", "lp", "logistic", "poisson", "kl", "phase"]


def awkward_columns(rng, m, n, positive):
    A = rng.normal(size=(m, n)) + rng.choice([0, 1, 5]) * rng.normal(size=(m, 1))
    A = abs(A) if positive else A
    extra = []
    if rng.random() < 0.4:
        levels = rng.integers(2, 6)
        extra += [np.ones(m), *np.eye(levels)[rng.integers(0, levels, m)].T]
    if rng.random() < 0.4:
        A = A + (rng.random(n) < 0.6) * 10 ** rng.uniform(0, 6)
    if rng.random() < 0.4:
        extra += [A[:, :3].sum(1), 2.54 * A[:, 0], A[:, -1]]
    if rng.random() < 0.3:
        extra += [np.zeros(m)]
    A = rng.permutation(np.column_stack([A, *extra]), axis=1)
    return A * 10 ** (rng.choice([0, 2, 6]) * rng.uniform(-1, 1, A.shape[1]))


def data(rng, A, loss):
    m, n = A.shape
    sizes = np.where(A.any(0), np.linalg.norm(A, axis=0), 1)
    if loss in ("kl", "poisson"):
        z = A @ (rng.random(n) / sizes)
        z *= 10 ** rng.uniform(0, 3) / z.mean()
        return 1.0 * rng.poisson(z) if loss == "poisson" else z * np.exp(rng.normal(size=m) / 3)
    spread = np.where(A.std(0) > 1e-9 * sizes, A.std(0), np.inf)
    z = (A - A.mean(0)) @ (rng.normal(size=n) / spread) / np.sqrt(n) + rng.choice([0, 1])
    z += rng.choice([0.01, 1, 1]) * rng.normal(size=m)
    if loss == "logistic":
        return 1.0 * (z > np.quantile(z, rng.uniform(0.3, 0.7)))
    return (z * z if loss == "phase" else z) * 10 ** rng.uniform(-3, 3)


def penalties(rng, problem):
    """Weights in proportion to the gradient at a plain point, so that they matter."""
    A, b = problem.A, problem.b
    size = np.sqrt(np.mean(abs(b) ** (1 if problem.loss == "phase" else 2)))
    unit = size / np.median(np.sqrt(np.mean(A * A, 0))[A.any(0)])
    pull = abs(A.T @ problem.rows(np.full(len(b), size / 2))[1])
    weight = np.median(pull[pull > 0]) * 10 ** rng.uniform(-4, 0)
    p = rng.choice([1.2, 1.5, 3])
    return [{}, {}, dict(l1=weight), dict(l2=weight / unit), dict(l1=weight, l2=weight / unit),
            dict(lp=weight / unit ** (p - 1), p=p)][rng.integers(6)], unit


def awkward_problem(seed):
    rng = np.random.default_rng([seed, 1])
    loss = LOSSES[seed % len(LOSSES)]
    m, n = rng.integers(8, 120), rng.integers(1, 25)
    A = awkward_columns(rng, m, n, loss in ("kl", "poisson"))
    b = data(rng, A, loss)
    model = dict(loss=loss, **({"loss_p": rng.choice([1.3, 1.5, 3])} if loss == "lp" else {}))
    terms, unit = penalties(rng, Problem(A, b, **model))
    if rng.random() < 0.3:
        model["weights"] = rng.choice([0, 0.5, 1, 20], m)
        model["weights"][[b.argmin(), b.argmax()]] = 1
    bounds = [{}, {}, {}, dict(lower=0), dict(lower=0, upper=unit), dict(upper=1e20)]
    return Problem(A, b, **model, **terms, **bounds[rng.integers(6)])


def solve_all(problems, folder, ranks, options):
    """For each: reason, iterations, objective, gap, warnings and intercept; and x."""
    lines = []
    for k, problem in enumerate(problems):
        m, n = problem.A.shape
        arrays = dict(lower=np.full(n, problem.lower), upper=np.full(n, problem.upper),
                      weights=problem.model.get("weights", np.ones(m)),
                      factors=problem.model.get("penalty_factor", np.ones(n)),
                      groups=problem.model.get("groups", np.zeros(n)),
                      x0=problem.model.get("x0", np.zeros(n)))
        np.savez(folder / f"{k}.npz", b=problem.b, **arrays)
        with open(folder / f"{k}.matrix", "wb") as file:
            if problem.model.get("sparse"):
                scipy.sparse.save_npz(file, scipy.sparse.csr_matrix(problem.A))
            else:
                np.save(file, problem.A)
        words = [f"{name} {value}" for name, value in problem.model.items()
                 if name not in (*arrays, "penalty_factor", "sparse")]
        lines.append(" ".join([str(k), "max_it 20000", *words, *options]) + "\n")
    (folder / "list").write_text("".join(lines))
    done = subprocess.run(["mpirun", "-n", str(ranks), BUILD / "tests/solve_many", "list"],
                          cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-200:] + done.stderr
    return [(np.array(line.split(), float), np.load(folder / f"{k}.npy"))
            for k, line in enumerate(done.stdout.splitlines())]


def judge(problem, figures, x):
    """'converged', 'unfinished', or what is false. NaN passes no comparison."""
    reason, _, reported, gap, *_ = figures
    value = problem.objective(x.astype(np.longdouble))
    weights, b = problem.model.get("weights", 1), problem.b
    nothing = b if problem.loss in ("kl", "poisson") else problem.rows(0 * b)[0]
    scale = max(value, 1e-8 * np.sum(weights * nothing))
    if reason < 0:
        return "unfinished" if abs(value - reported) <= 1e-3 * scale else "false objective"
    if not abs(value - reported) <= RTOL * scale:
        return "false objective"
    if problem.loss == "phase":
        return "converged" if problem.gain(x) <= RTOL * scale else "false convergence"
    error = value - problem.objective(minimise(problem).astype(np.longdouble))
    if not error <= RTOL * scale:
        return "false convergence"
    # Where the optimum is 0, the oracle's own rounding is a few 1e-8 of the scale.
    return "converged" if np.isnan(gap) or error <= gap + 5e-8 * scale else "false gap"


def verdicts(seeds, folder, ranks=1, options=()):
    problems = [awkward_problem(seed) for seed in seeds]
    results = solve_all(problems, folder, ranks, options)
    assert len(results) == len(problems)
    return {seed: judge(problem, *result)
            for seed, problem, result in zip(seeds, problems, results)}


def main(verdicts, first, count, ranks=1, *options):
    seeds, found = range(int(first), int(first) + int(count)), {}
    with tempfile.TemporaryDirectory() as folder:
        for at in range(0, len(seeds), 500):
            found.update(verdicts(seeds[at:at + 500], Path(folder), ranks, options))
    print({seed: verdict for seed, verdict in found.items() if verdict.startswith("false")})
    print(dict(collections.Counter(found.values())))


if __name__ == "__main__":
    main(verdicts, *sys.argv[1:])
