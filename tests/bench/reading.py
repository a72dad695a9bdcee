"""Loading text: abpg on 1 and 2 ranks, and pandas with its default parser. Medians of 5 turns."""
import os
import tempfile
import time

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
from program import solve
from sklearn.datasets import dump_svmlight_file


def pandas_seconds(name):
    began = time.perf_counter()
    pd.read_csv(name, header=None)
    return time.perf_counter() - began


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    rng = np.random.default_rng(0)
    dense, m, count = rng.normal(size=(40000, 200)), 40000, 4000000
    sparse = sp.csc_matrix((rng.normal(size=count), tuple(rng.integers(0, m, (2, count)))))
    np.save("b.npy", np.ones(m))
    np.savetxt("17 digits.csv", dense, "%.17g", ",")
    np.savetxt("6 digits.csv", dense, "%.6g", ",")
    scipy.io.mmwrite("by columns.mtx", sparse.tocoo())
    dump_svmlight_file(sparse.tocsr(), np.ones(m), "rows.libsvm")
    print("| File | MB | abpg, s | pandas over abpg | Speed-up on 2 ranks |\n|" + "---|" * 5)
    for name in "17 digits.csv", "6 digits.csv", "by columns.mtx", "rows.libsvm":
        one, two, peer = np.array([
            [*(solve(A=name, b="b.npy", abpg_max_it=0, ranks=ranks)[0]["seconds"]["load"]
               for ranks in (1, 2)), pandas_seconds(name) if name.endswith("csv") else 0]
            for _ in range(5)]).T
        ratio = f"{np.median(peer / one):.1f}" if peer.any() else ""
        print(f"| {name} | {os.path.getsize(name) / 1e6:.0f} | {np.median(one):.2f} | {ratio} | "
              f"{np.median(one / two):.2f} |", flush=True)
