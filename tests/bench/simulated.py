"""Every metric and kind of term on simulated ranks, against one real rank.

usage: tests/bench/run.sh simulated [NODES [NAME...]], with 16 ranks a node
"""
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from program import solve

SIMULATE = Path(__file__).resolve().parents[2] / "jobs/simulate.sh"
RAYS = dict(generate="rays", n=8192, partition="none")
TABLE = dict(generate="lp", m=300, n=2000, noise=0.1)
MODELS = {
    "diagonal": dict(RAYS, l2=1000, abpg_metric="diagonal", lower=-1, loss="huber", loss_delta=1),
    "prior": dict(RAYS, n=2 ** 20, abpg_metric="prior"),
    "dual": dict(TABLE, l2=0.01, abpg_metric="dual"),
    "working-set": dict(TABLE, m=2000, n=300, l1=3, abpg_intercept=1, abpg_standardize=1),
    "groups": dict(TABLE, group=0.05, groups="groups.npy", lp=0.1, p=1.5),
    "variation": dict(TABLE, l2=100, tv=1e-4, tv_eps=0, shape="40,50"),
    "operators": dict(TABLE, l2=100, l1=1e-4, l1_operator="haar", smooth=1, shape="40,50",
                      abpg_metric="diagonal"),
    "precision": dict(TABLE, n=400, l2=1, l2_precision="precision.npy"),
    "grid": dict(TABLE, row_nonzeros=200, l2=10, abpg_metric="diagonal"),
}

nodes = sys.argv[1] if sys.argv[1:] else "16"
print("| Model | Metric | Iterations on 1 rank | Simulated | Objectives differ by | Takes, s |")
print("|---|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    np.save("groups.npy", np.arange(2000) % 400)
    np.save("precision.npy", 3 * np.eye(400) - np.eye(400, k=1) - np.eye(400, k=-1))
    for name in sys.argv[2:] or MODELS:
        model = dict(MODELS[name], abpg_type="vmaw-qn", abpg_rtol=1e-6, abpg_max_it=1000)
        real, _ = solve(**model)
        words = [str(word) for option, value in model.items() for word in ("-" + option, value)]
        words += ["-grid", "nodes"] * (name == "grid")
        start = time.monotonic()
        subprocess.run([SIMULATE, "strong", ".", nodes, *words], check=True,
                       stdout=subprocess.DEVNULL)
        run = json.loads(Path(f"strong-{nodes}.json").read_text())
        assert run["status"] == real["status"] == "converged", name
        print(f"| {name} | {run['metric']} | {real['iterations']} | {run['iterations']} | "
              f"{abs(run['objective'] / real['objective'] - 1):.0e} | "
              f"{time.monotonic() - start:.0f} |", flush=True)
