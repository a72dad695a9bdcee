"""Time to relative objective errors of 1e-4 and 1e-8: abpg, TAO and the Python peers.

All start from the same point with the matrix in memory, and their set-up counts. A time stands only
if the NumPy oracle confirms the iterate. A peer is stopped once another of its group was faster.
"""
import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import problems
from program import BUILD, abpg, flags, launch, solve

HERE = Path(__file__).resolve().parent
ERRORS = (1e-4, 1e-8)
MISSED = [(np.inf, np.nan)] * 2


def tao_peers(model):
    scalar = "-tao_bqnls_mat_lmvm_scale_type scalar -tao_bqnls_mat_lmvm_hist_size 10"
    peers = {"BQNLS": "-tao_type bqnls", "BQNLS scalar": "-tao_type bqnls " + scalar}
    if "lower" in model or "l1" in model:
        peers["BLMVM"] = "-tao_type blmvm"
    else:
        peers = {"LMVM": "-tao_type lmvm", **peers, "NLS": "-tao_type nls -tao_nls_pc_type none"}
    if "l1" in model and "lower" not in model:
        peers["OWLQN"] = f"-tao_type owlqn -tao_owlqn_lambda {model['l1']}"
    elif "lower" in model:
        peers["BNLS"] = "-tao_type bnls -tao_bnk_pc_type lmvm"
    return peers


def python_peers(model):
    sparse = "l1" in model and "lower" not in model
    lasso = sparse and "loss" not in model
    return ["skglm"] * sparse + ["SciPy L-BFGS-B"] + ["scikit-learn", "PyLops-MPI FISTA"] * lasso


class Contest:
    def __init__(self, model):
        self.model, self.problem = model, problems.load(model)
        self.inputs = dict(A=problems.matrix_file(), b="b.npy", **model)
        abpg("solve", **self.inputs, abpg_max_it=0, o="start.npy")
        self.inputs["x0"] = "start.npy"
        abpg("solve", **self.inputs, abpg_rtol=1e-11, abpg_max_it=5000, o="best.npy", ranks=2)
        least = self.problem.objective(np.load("best.npy"))
        scale = self.problem.b @ self.problem.b / 4 if self.problem.loss == "phase" else least
        self.targets = [float(least + error * scale) for error in ERRORS]
        self.target_text = ",".join(map(repr, self.targets))

    def confirmed(self, k):
        value = self.problem.objective(np.load(f"reached{k}.npy"))
        return value <= self.targets[k] * (1 + 1e-12)

    def ours(self, ranks):
        """The median of three runs."""
        trace = solve(**self.inputs, abpg_rtol=ERRORS[1], ranks=ranks)[1]
        hits = [int(np.argmax(trace["objective"] <= target)) for target in self.targets]
        traces = []
        for k in (0, 1, 1, 1):
            traces.append(solve(**self.inputs, abpg_max_it=hits[k], abpg_rtol=ERRORS[1],
                                o=f"reached{k}.npy", ranks=ranks)[1])
            assert self.confirmed(k)
        return [(np.median([t["seconds"][hit] for t in traces[1:]]), trace["passes"][hit])
                for hit in hits]

    def judge(self, done):
        if "ModuleNotFoundError" in done.stderr:
            return None
        times = list(MISSED)
        for k, seconds, products in re.findall(r"^reached (\d) (\S+) (\S+)", done.stdout, re.M):
            if self.confirmed(int(k)):
                times[int(k)] = (float(seconds), float(products))
        if done.returncode:
            print("   failed:", done.stderr.strip()[-300:])
        return times

    def tao(self, name, ranks, limit):
        return self.judge(launch(
            ranks, BUILD / "tests/bench/bench_tao", *flags({"loss": "ls", **self.inputs}),
            "-o", ".", "-seconds", limit, "-targets", self.target_text,
            *tao_peers(self.model)[name].split()))

    def python(self, name, ranks, limit):
        uses_mpi = "MPI" in name
        return self.judge(launch(ranks if uses_mpi else 1, sys.executable, HERE / "python_peers.py",
                                 name, json.dumps(self.model), self.target_text, limit,
                                 threads=1 if uses_mpi else ranks))


def best_of(names, run, ranks, limit):
    """For each error: seconds, sweeps and the peer's name. A miss has the limit as its seconds."""
    best = [(limit, np.nan, "")] * 2
    for name in names:
        times = run(name, ranks, best[1][0])
        print(f"   {name}: {'not run' if times is None else times}", flush=True)
        best = [min(old, (*new, name)) for old, new in zip(best, times or MISSED)]
    return best


def compare(name, data, ranks_list, limit):
    contest = Contest(problems.write(name, data))
    for ranks in ranks_list:
        ours = contest.ours(ranks)
        print(f"{name} on {ranks}: {ours}", flush=True)
        tao = best_of(tao_peers(contest.model), contest.tao, ranks, limit)
        python = best_of(python_peers(contest.model), contest.python, ranks, limit)
        for k, error in enumerate(ERRORS):
            yield dict(problem=name, ranks=ranks, error=error, seconds=ours[k][0],
                       sweeps=ours[k][1], tao=tao[k][2], tao_ratio=tao[k][0] / ours[k][0],
                       tao_sweeps=tao[k][1], python=python[k][2],
                       python_ratio=python[k][0] / ours[k][0])


def markdown(rows):
    def ratio(row, peer):
        return f"{'' if row[peer] else '> '}{row[peer + '_ratio']:.1f}"

    yield ("| Problem | Ranks | abpg, s | Sweeps | Best TAO | Its sweeps | Ratio at 1e-4 | at 1e-8 "
           "| Best Python | Ratio at 1e-4 | at 1e-8 |\n|" + "---|" * 11)
    for loose, tight in zip(rows[::2], rows[1::2]):
        cells = [tight["problem"], tight["ranks"], f"{tight['seconds']:.3g}", int(tight["sweeps"]),
                 tight["tao"] or "none", int(tight["tao_sweeps"]) if tight["tao"] else "",
                 ratio(loose, "tao"), ratio(tight, "tao"), tight["python"] or "none",
                 ratio(loose, "python"), ratio(tight, "python")]
        yield "| " + " | ".join(map(str, cells)) + " |"


def save(rows):
    with open(BUILD / "compare.csv", "w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with lsq/ and libsvm/ data")
    parser.add_argument("--only", default="", help="a regular expression for the problems' names")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--limit", type=float, default=20, help="seconds for a peer")
    arguments = parser.parse_args()
    data, rows = arguments.data and arguments.data.resolve(), []
    for name in [*problems.GENERATED, *(problems.REAL if data else [])]:
        if re.search(arguments.only, name):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                rows += compare(name, data, arguments.ranks, arguments.limit)
                os.chdir(BUILD)
            save(rows)
    subprocess.run(["gnuplot", HERE / "compare.gp"], cwd=BUILD, check=True)
    print(*markdown(rows), f"Figures and plot: {BUILD}/compare.csv and .png", sep="\n")


if __name__ == "__main__":
    main()
