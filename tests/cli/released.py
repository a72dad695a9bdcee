"""The runs whose checkpoints and results the releases stored in tests/compat. The data are exact
in binary, so that they are the same on any machine."""
import numpy as np

ROWS, COLUMNS = np.mgrid[:14, :6]
A = (ROWS * ROWS * 3 + COLUMNS * 5 + ROWS * COLUMNS * COLUMNS) % 17 / 16 + 0.125
B = np.arange(14) * 5 % 11 / 2 + 1
STOPPED_AT = 4

RUNS = {
    "vmaw-qn": dict(A=A, b=B, l1=0.125, lower=-1, weights=np.arange(14) % 3 / 2),
    "vmaw-qn-logistic": dict(A=A - 0.625, b=1.0 * (B > 3), loss="logistic", l2=0.0625),
    "vmaw-qn-tv": dict(A=A, b=B, loss="poisson", background=0.5, tv=0.25, tv_eps=0.125,
                       shape="2,3"),
    "vmaw": dict(A=A, b=B, lp=0.5, p=1.25, abpg_type="vmaw"),
    "abpg": dict(A=A, b=B, loss="kl", l1=0.0625, abpg_type="abpg"),
    "bpg": dict(A=A, b=B, loss="poisson", abpg_type="bpg"),
    "pg": dict(A=A, b=B, l1=0.125, abpg_type="pg"),
    "pgl": dict(A=A, b=B, loss="lp", loss_p=1.5, l2=0.5, abpg_type="pgl"),
    "fista": dict(A=A, b=B, l1=0.125, abpg_type="fista"),
    "hessian": dict(A=A, b=B, loss="lp", loss_p=1.25, lp=0.5, p=1.25, abpg_kernel="hessian"),
    "mahalanobis": dict(A=A, b=B, l1=0.125, kernel_matrix=np.eye(6) + 0.5, abpg_type="vmaw"),
}

# Stored in format 2 after the last weight, and after STOPPED_AT iterations. The path is stored in
# format 3 too, solved to 0.01.
PATH = dict(A=A, b=B, intercept=True, standardize=True, group="auto:0.125:4", cv=3,
            groups=np.arange(6.0) % 3, path_solutions="all.npy", abpg_rtol=1e-12)
REGRESSION = dict(A=A, b=B, intercept=True, standardize=True, l1=0.125, loss="lp", loss_p=1.5,
                  penalty_factor=np.arange(6.0) % 3, abpg_rtol=1e-12)

# Stored after STOPPED_AT iterations, in formats 3 and 4. Only the second has the dual variable.
VARIATION = dict(A=A, b=B, tv=0.25, tv_eps=0, shape="2,3", intercept=True, abpg_type="fista")

# Stored after STOPPED_AT iterations in format 5, with the dual variables of the loss and of a term.
TERMS = dict(A=A, b=B, loss="l1", sigma=np.arange(14) % 3 + 1.0, terms="edges:l1", edges=0.5,
             edges_operator=np.diff(np.eye(6), axis=0), l2=0.25, reference=0.5, abpg_type="vmaw")

# Stored in format 6 at the end, with a second file for the samples.
SAMPLES = dict(A=A, b=B, sigma=0.5, l2="4,1,0.25", cv=3, choose="1se", std="std.npy",
               resolution="resolution.npy", abpg_rtol=1e-12)
