"""The problems of the comparison. Each is written into the working folder as A and b.npy."""
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from oracle import Problem
from program import abpg

LP = "lp -m 2800 -n 4000"
GENERATED = {
    "lp p=1.2 theta=0.1": (LP, dict(lp=0.1, p=1.2)),
    "lp p=1.1 theta=0.05": (LP, dict(lp=0.05, p=1.1)),
    "lp weak theta=0.001": (LP, dict(lp=0.001, p=1.2)),
    "lp uneven columns": (LP, dict(lp=0.1, p=1.2)),
    "lp sparse": ("lp -m 70000 -n 100000 -row_nonzeros 30", dict(lp=0.01, p=1.2)),
    "lasso": ("lp -m 7000 -n 10000", dict(l1=0.01)),
    "nonnegative ls": ("lp -m 8000 -n 6000 -noise 0.1", dict(lower=0)),
    "kl": ("kl -m 6000 -n 2500", dict(loss="kl", l1=0.05, lower=0)),
    "poisson": ("kl -m 6000 -n 2500 -noise 0.01", dict(loss="poisson", lower=0)),
    "phase": ("phase -m 15000 -n 2500", dict(loss="phase")),
}
REAL = {
    "well1850 lp": ("lsq/well1850.mtx.gz", "lsq/well1850_rhs1.mtx.gz", dict(lp=1, p=1.2)),
    "illc1850 nonnegative": ("lsq/illc1850.mtx.gz", "lsq/illc1850_rhs1.mtx.gz", dict(lower=0)),
    "a9a logistic": ("libsvm/a9a:A", "libsvm/a9a:b", dict(loss="logistic", l1=10)),
    "housing lasso": ("libsvm/housing.txt:A", "libsvm/housing.txt:b", dict(l1=100)),
}


def matrix_file():
    return "A.npz" if Path("A.npz").exists() else "A.npy"


def load(model):
    A = sp.load_npz("A.npz") if matrix_file() == "A.npz" else np.load("A.npy")
    return Problem(A, np.load("b.npy").ravel(), **model)


def keep_sparse(source):
    abpg("convert", source, "A.mtx")
    sp.save_npz("A.npz", sp.csr_matrix(scipy.io.mmread("A.mtx")), compressed=False)


def write(name, data):
    """Returns the model."""
    if name in REAL:
        keep_sparse(data / REAL[name][0])
        abpg("convert", data / REAL[name][1], "b.npy")
        return REAL[name][2]
    recipe, model = GENERATED[name]
    sparse = "row_nonzeros" in recipe
    abpg("generate", *recipe.split(), "-o", ".", ranks=2)
    if sparse:
        keep_sparse("A.petsc")
        abpg("convert", "b.petsc", "b.npy")
    if "uneven" in name:
        A = np.load("A.npy")
        A *= 10 ** np.random.default_rng(0).uniform(-1.5, 1.5, A.shape[1])
        np.save("A.npy", A)
        np.save("b.npy", A @ np.load("truth.npy"))
    return model
