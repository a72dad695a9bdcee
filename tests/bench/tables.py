"""Regression on real tables, one core against one: abpg's time to its own "converged" at 1e-6,
with set-up, and each peer's at its loosest tolerance that reaches a verified error of 1e-6."""
import argparse
import itertools
import os
import re
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import table_peers
from program import solve
from sklearn.datasets import load_svmlight_file

ERROR = 1e-6
LASSOS = {"allaml": 0.005, "riboflavin": 0.01, "wheat": 0.05, "basehock": 0.01, "mpg": 0.001,
          "abalone": 0.001, "housing": 0.001}
CASES = [*(("lasso", name) for name in LASSOS), *(("path", name) for name in LASSOS),
         *(("logistic", name) for name in ("a9a", "basehock", "allaml")),
         *(("group", name) for name in ("allaml", "riboflavin", "wheat"))]


def products(A, degree):
    """Of up to `degree` columns, after mapping each onto [-1, 1]."""
    A = 2 * (A - A.min(0)) / np.ptp(A, axis=0) - 1
    columns = {(): np.ones(len(A))}
    for count in range(1, degree + 1):
        for key in itertools.combinations_with_replacement(range(A.shape[1]), count):
            columns[key] = columns[key[:-1]] * A[:, key[-1]]
    return np.column_stack(list(columns.values()))


def load(data, name):
    if name in ("a9a", "housing"):
        A, b = load_svmlight_file(data / "libsvm" / ("a9a" if name == "a9a" else "housing.txt"))
        A = sp.csr_matrix((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)))
    else:
        with np.load(data / f"regression/{name}.npz") as file:
            A, b = file["A"].astype(float), file["b"].astype(float).ravel()
    if name in ("mpg", "abalone", "housing"):
        return products(A.toarray() if sp.issparse(A) else A, 7), b
    if name in ("riboflavin", "wheat"):
        return (A - A.mean(0)) / A.std(0), b - b.mean()
    if name == "allaml":
        return np.ascontiguousarray(A), b
    return sp.csr_matrix(A), b


class Case:
    def __init__(self, kind, name, data):
        self.kind, (self.A, self.b), self.size = kind, load(data, name), 10
        if kind == "logistic":
            self.b = np.where(self.b == self.b.max(), 1.0, -1.0)
        if kind == "group":
            self.A = np.ascontiguousarray(self.A[:, :self.A.shape[1] // self.size * self.size])
        pull = self.A.T @ self.b
        largest = self.norms(pull).max() / (self.size if kind == "group" else 1)
        shares = dict(lasso=LASSOS.get(name), logistic=0.005, group=0.05,
                      path=np.geomspace(1, 0.01, 100))
        self.weights = largest * np.atleast_1d(shares[kind])

    def norms(self, x):
        if self.kind != "group":
            return abs(x)
        return np.sqrt(self.size) * np.linalg.norm(x.reshape(*x.shape[:-1], -1, self.size), axis=-1)

    def objectives(self, xs):
        z = (self.A @ xs.T).T
        loss = np.logaddexp(0, -self.b * z) if self.kind == "logistic" else (z - self.b) ** 2 / 2
        return loss.sum(1) + self.weights * self.norms(xs).sum(1)

    def ours(self, ranks=1, **more):
        """The median seconds of three runs, and the objectives."""
        options = {"group" if self.kind == "group" else "l1": ",".join(map(str, self.weights))}
        options["path_solutions" if self.kind == "path" else "o"] = "x.npy"
        if self.kind == "logistic":
            options["loss"] = "logistic"
        if self.kind == "group":
            np.save("groups.npy", np.arange(self.A.shape[1]) // self.size)
            options["groups"] = "groups.npy"
        times = []
        for _ in range(3):
            report = solve(A="A.npz" if sp.issparse(self.A) else "A.npy", b="b.npy", ranks=ranks,
                           **options, **more)[0]
            assert report["status"] == "converged"
            times.append(report["seconds"]["setup"] + report["seconds"]["solve"])
        return np.median(times), self.objectives(np.atleast_2d(np.load("x.npy")))

    def peer(self, fit, least, limit):
        """Seconds, or infinity. A first fit compiles it."""
        A = self.A.tocsc() if sp.issparse(self.A) else np.asfortranarray(self.A)
        fit(self, A, 1)
        for tolerance in 10.0 ** -np.arange(1, 13):
            times = []
            while len(times) < 3 and sum(times) < 1:
                began = time.perf_counter()
                xs = fit(self, A, tolerance)
                times.append(time.perf_counter() - began)
            xs = np.atleast_2d(xs.toarray() if sp.issparse(xs) else xs)
            if len(xs) == len(least) and np.all(self.objectives(xs) <= least * (1 + ERROR)):
                return np.median(times)
            if times[0] > limit:
                break
        return np.inf


def row(case, arguments):
    if sp.issparse(case.A):
        sp.save_npz("A.npz", case.A, compressed=False)
    else:
        np.save("A.npy", case.A)
    np.save("b.npy", case.b)
    seconds, values = case.ours()
    cells = [f"{seconds:.3g}", f"{seconds / case.ours(ranks=2)[0]:.2f}"]
    best = (arguments.limit, "none")
    for name, fit in table_peers.PEERS[case.kind].items() if arguments.limit else ():
        best = min(best, (case.peer(fit, values, best[0]), name))
    bound = "> " * (best[1] == "none")
    return [*cells, best[1], f"{best[0]:.3g}", f"{bound}{best[0] / seconds:.1f}"]


def seismic(data):
    """The peer is L-BFGS-B on the dual, which bounds the optimum from both sides."""
    files = dict(A=data / "seismic/australia_5s.npz", b=data / "seismic/australia_5s_b.npy")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        report = solve(**files, loss="lp", loss_p=1.1, l2=10)[0]
        os.chdir(data)
    peer = table_peers.dual_products(sp.load_npz(files["A"]), np.load(files["b"]).ravel(), 1.1, 10,
                                     ERROR)
    print(f"\nlp seismic: {report['status']} after {report['products']} products; SciPy {peer}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with regression/, libsvm/, seismic/")
    parser.add_argument("--only", default="", help="a regular expression, as in 'path wheat'")
    parser.add_argument("--limit", type=float, default=20, help="seconds for a peer's fit")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    warnings.simplefilter("ignore")
    print("| Work | Table | abpg, s | Speed-up on 2 ranks | Best peer | Its seconds | Ratio |\n|"
          + "---|" * 7)
    for kind, name in CASES:
        if re.search(arguments.only, f"{kind} {name}"):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                cells = row(Case(kind, name, data), arguments)
                print("|", " | ".join([kind, name, *cells]), "|", flush=True)
                os.chdir(data)
    if re.search(arguments.only, "lp seismic"):
        seismic(data)


if __name__ == "__main__":
    main()
