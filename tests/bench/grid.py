"""An iteration on the grids of 2 ranks, a rank's memory on those of 8, and the cost model's time
over TCP on the loopback interface."""
import os
import shutil
import tempfile

import numpy as np
from program import abpg, solve

MODEL = dict(generate="lp", l2=1e-6, abpg_rtol=0, abpg_max_it=24)


def seconds(**options):
    return np.median(np.diff(solve(**MODEL, **options)[1]["seconds"]))


def grids():
    print("| A | 2x1, s | 1x2, s | Ratio |\n|---|---|---|---|")
    for m, n in (8000, 8000), (2000, 2000), (16, 2000000):
        times = np.array([[seconds(m=m, n=n, grid=grid, ranks=2) for grid in ("2x1", "1x2")]
                          for _ in range(3)])
        print(f"| {m} x {n} | {np.median(times[:, 0]):.3g} | {np.median(times[:, 1]):.3g} | "
              f"{np.median(times[:, 1] / times[:, 0]):.2f} |", flush=True)


def memory():
    print("\n| Grid | MB a rank beyond its block, for 32 x 4000000 |\n|---|---|")
    crowded = dict(OMPI_MCA_rmaps_base_oversubscribe="1",
                   PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")
    os.environ.update(crowded)
    for grid in "8x1", "2x4", "1x8":
        peak = solve(**dict(MODEL, abpg_max_it=3), m=32, n=4000000, grid=grid,
                     ranks=8)[0]["peak_memory_bytes"]
        print(f"| {grid} | {(peak - 32 * 4000000) / 1e6:.0f} |", flush=True)
    for name in crowded:
        del os.environ[name]


def tcp():
    """The model is fitted to three runs, and asked about each other one."""
    print("\n| A, on 2 ranks over TCP | Measured, s | Model, s |\n|---|---|---|")
    os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,tcp", OMPI_MCA_btl_tcp_if_include="lo")
    runs = [(400, 2000, "2x1"), (400, 40000, "2x1"), (100, 400000, "2x1"),
            (400, 10000, "2x1"), (200, 200000, "2x1"), (400, 40000, "1x2")]
    for k, (m, n, grid) in enumerate(runs):
        report = solve(**dict(MODEL, abpg_max_it=60, generate="kl", loss="ls"), m=m, n=n, grid=grid,
                       ranks=2)[0]
        shutil.copy("report.json", f"{k}.json")
        if k < 3:
            continue
        abpg("scaling", "0.json", "1.json", "2.json", m=m, n=n, nodes=1, ranks_per_node=2,
             grid_columns=grid[-1], projection="p.csv")
        model = np.genfromtxt("p.csv", delimiter=",", names=True)["projected_seconds"]
        print(f"| {m} x {n}, {grid} | {report['per_iteration']['seconds']:.3g} | {model:.3g} |")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    grids()
    memory()
    tcp()
