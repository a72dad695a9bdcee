"""Regression on real tables, one core against one: abpg's time to its own "converged" at 1e-6,
with set-up, and each peer's at its loosest tolerance that reaches a verified error of 1e-6."""
import argparse
import itertools
import os
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import table_peers
from program import solve
from sklearn.datasets import load_svmlight_file

ERROR = 1e-6
SHARES = {"allaml": 0.005, "riboflavin": 0.01, "wheat": 0.05, "basehock": 0.01, "mpg": 0.001,
          "abalone": 0.001, "housing": 0.001, "genotypes": 0.03}
CASES = {"lasso": SHARES, "lasso path": list(SHARES)[:-1],
         "logistic": ("a9a", "basehock", "allaml"),
         "logistic path": ("a9a", "basehock", "allaml", "colon", "wheat"),
         "logistic cv": ("basehock", "allaml", "colon"),
         "group": ("allaml", "riboflavin", "wheat"),
         "group path": ("allaml", "riboflavin", "wheat")}


def genotypes(animals=1814, markers=10346, founders=8):
    """Simulated: each chromosome is a mosaic of a few founders', so that neighbouring markers are
    nearly the same. The trait has many small effects, and half of its variance is noise."""
    rng = np.random.default_rng(0)
    alleles = rng.random((founders, markers)) < rng.uniform(0.2, 0.8, markers)
    A = np.zeros((animals, markers))
    for _ in range(2):
        pieces = np.cumsum(rng.random((animals, markers)) < 0.02, axis=1)
        origins = rng.integers(founders, size=(animals, pieces.max() + 1))
        A += alleles[np.take_along_axis(origins, pieces, 1), np.arange(markers)]
    A = (A - A.mean(0)) / np.maximum(A.std(0), 0.1)
    trait = A @ (rng.standard_normal(markers) * (rng.random(markers) < 0.02))
    trait += trait.std() * rng.standard_normal(animals)
    return A, trait - trait.mean()


def products(A, degree):
    """Of up to `degree` columns, after mapping each onto [-1, 1]."""
    A = 2 * (A - A.min(0)) / np.ptp(A, axis=0) - 1
    columns = {(): np.ones(len(A))}
    for count in range(1, degree + 1):
        for key in itertools.combinations_with_replacement(range(A.shape[1]), count):
            columns[key] = columns[key[:-1]] * A[:, key[-1]]
    return np.column_stack(list(columns.values()))


def load(data, name):
    if name == "genotypes":
        return genotypes()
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
    if name in ("allaml", "colon"):
        return np.ascontiguousarray(A), b
    return sp.csr_matrix(A), b


class Case:
    """A kind is "lasso", "logistic" or "group", and then maybe "path" or "cv". Logistic paths have
    an intercept, which is the last entry of an x."""

    def __init__(self, kind, name, data):
        self.kind, (self.A, self.b), self.size = kind, load(data, name), 10
        self.model, *self.series = kind.split()
        self.intercept = self.model == "logistic" and bool(self.series)
        self.folds = np.arange(len(self.b)) % 10 + 1 if "cv" in self.series else None
        if self.model == "logistic":
            two = len(np.unique(self.b)) == 2
            self.b = np.where(self.b > (self.b.min() if two else np.median(self.b)), 1.0, -1.0)
        if self.model == "group":
            self.A = np.ascontiguousarray(self.A[:, :self.A.shape[1] // self.size * self.size])
        pull = self.A.T @ (self.b - self.intercept * self.b.mean())
        largest = self.norms(pull).max() / dict(lasso=1, logistic=2, group=self.size)[self.model]
        share = dict(lasso=SHARES.get(name), logistic=0.01, group=0.05)[self.model]
        self.weights = largest * (np.geomspace(1, 0.01, 100) if self.series else np.array([share]))

    def norms(self, x):
        if self.model != "group":
            return abs(x)
        return np.sqrt(self.size) * np.linalg.norm(x.reshape(*x.shape[:-1], -1, self.size), axis=-1)

    def objectives(self, xs):
        xs, intercepts = np.hsplit(xs, [self.A.shape[1]])
        z = (self.A @ xs.T).T + intercepts.sum(1, keepdims=True)
        loss = np.logaddexp(0, -self.b * z) if self.model == "logistic" else (z - self.b) ** 2 / 2
        return loss.sum(1) + self.weights * self.norms(xs).sum(1)

    def stage(self):
        """Saves the files, and gives abpg's options."""
        options = {"A": "A.npz" if sp.issparse(self.A) else "A.npy", "b": "b.npy",
                   "group" if self.model == "group" else "l1": ",".join(map(str, self.weights)),
                   "path_solutions" if self.series else "o": "x.npy"}
        if sp.issparse(self.A):
            sp.save_npz("A.npz", self.A, compressed=False)
        else:
            np.save("A.npy", self.A)
        np.save("b.npy", self.b)
        if self.model == "logistic":
            options["loss"] = "logistic"
        if self.intercept:
            options["intercept"] = "yes"
        if self.model == "group":
            np.save("groups.npy", np.arange(self.A.shape[1]) // self.size)
            options["groups"] = "groups.npy"
        if self.folds is not None:
            np.save("folds.npy", self.folds)
            options["folds"] = "folds.npy"
        return options

    def ours(self, options):
        """The median seconds of three runs, or of fewer long ones, and the objectives."""
        times = []
        while len(times) < 3 and sum(times) < 3:
            report = solve(**options)[0]
            assert report["status"] == "converged"
            times.append(report["seconds"]["setup"] + report["seconds"]["solve"])
        xs = np.atleast_2d(np.load("x.npy"))
        if self.intercept:
            xs = np.c_[xs, [point["intercept"] for point in report["path"]]]
        return np.median(times), self.objectives(xs)

    def peer(self, fit, least, limit):
        """Seconds, or infinity. A first fit compiles it."""
        A = self.A.tocsc() if sp.issparse(self.A) else np.asfortranarray(self.A)
        fit(self, A, 1)
        for tolerance in 10.0 ** -np.arange(1, 13):
            xs, seconds = fit(self, A, tolerance)
            xs = np.atleast_2d(xs.toarray() if sp.issparse(xs) else xs)
            if len(xs) == len(least) and np.all(self.objectives(xs) <= least * (1 + ERROR)):
                more = [fit(self, A, tolerance)[1] for _ in range(2 * (seconds < 1))]
                return np.median([seconds, *more])
            if seconds > limit:
                break
        return np.inf


def row(case, arguments):
    options = case.stage()
    seconds, values = case.ours(options)
    cells = [f"{seconds:.3g}", f"{seconds / case.ours(dict(options, ranks=2))[0]:.2f}"]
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
    for kind, name in ((kind, name) for kind in CASES for name in CASES[kind]):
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
