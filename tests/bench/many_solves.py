"""Samples, batches and a nonlinear model, on one core."""
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import survey_problems
from program import BUILD, abpg, flags, launch, solve
from surveys import stage

LSQR = {"hypre": ["-pc_type", "hypre"],
        "CHOLMOD": ["-pc_type", "cholesky", "-pc_factor_mat_solver_type", "cholmod"]}


def peer(program, options, *words):
    return launch(1, BUILD / "tests/bench" / program, *words, *flags(
        dict(A=options["A"], b=options["b"], K=options["smooth_operator"],
             weight=options["smooth"]))).stdout


def samples(name, options):
    """LSQR has the same matrix for its preconditioner, and takes as many steps."""
    errors = solve(**options, samples=100, std="std.npy")[0]["uncertainty"]
    steps = round((errors["products"] / 100 - 1) / 2)
    seconds, best = min((float(peer("bench_survey", options, *words, "-samples", 100, "-steps",
                                    steps, "-o", "x.npy")), pc) for pc, words in LSQR.items())
    print(f"| {name} | {errors['products'] / 100:.1f} | {errors['seconds']:.2f} | "
          f"{seconds:.2f}, {best} | {seconds / errors['seconds']:.1f} |", flush=True)


def batch(rows, columns):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, columns)) / rows ** 0.5
    X = rng.normal(size=(16, columns)) * (rng.random((16, columns)) < 0.02)
    B = X @ A.T + 0.01 * rng.normal(size=(16, rows))
    np.save("A", A)
    for prior in dict(l2=0.1), dict(l1=0.05):
        seconds = []
        for b in [B, *B]:
            np.save("b", b)
            abpg("solve", *["-batch"] * (b is B), A="A.npy", b="b.npy", **prior, report="r.json")
            spent = json.loads(Path("r.json").read_text())["seconds"]
            seconds.append(spent["setup"] + spent["solve"])
        print(f"| {rows} x {columns} | `-{next(iter(prior))}` | {seconds[0]:.2f} | "
              f"{sum(seconds[1:]) / seconds[0]:.1f} |", flush=True)


data = Path(sys.argv[1]).absolute()
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    print("| Survey | Products a sample | abpg, s | LSQR, s | Speed-up |")
    for survey in "usa-fine", "australia":
        given = stage(survey_problems.PROBLEMS[survey](data))
        samples(survey, given)
    print("| australia in velocity | Calls to 1e-6 | Calls | Products | Objective | Seconds |")
    print(peer("bench_velocity", given, "-target", 6.888053369 * (1 + 1e-6)))
    print("| A | Prior | 16 data sets, s | Speed-up |")
    for shape in (4000, 6000), (30000, 800):
        batch(*shape)
