"""The peers of tables.py. Each fits a case at a tolerance, and returns an x a weight and its
seconds."""
import subprocess
import time
from pathlib import Path

import adelie
import celer
import numpy as np
import scipy.sparse as sp
import skglm
from scipy.optimize import minimize
from sklearn import linear_model


# It reads A by columns, and writes a column for each weight, with the intercept last.
GLMNET = """
suppressMessages(library(glmnet))
read <- function(name) readBin(name, "double", file.size(name) / 8)
b <- read("b.bin")
A <- if (file.exists("rows.bin")) {
  sparseMatrix(i = read("rows.bin"), p = read("starts.bin"), x = read("A.bin"), index1 = FALSE,
               dims = c(length(b), length(read("starts.bin")) - 1))
} else matrix(read("A.bin"), length(b))
fit <- function(by, ...) by(A, b, family = "binomial", standardize = FALSE, maxit = 1e8, ...)
invisible(fit(glmnet, nlambda = 3))
lambda <- read("lambda.bin")
thresh <- as.numeric(commandArgs(TRUE))
began <- Sys.time()
path <- if (file.exists("folds.bin")) {
  fit(cv.glmnet, lambda = lambda, thresh = thresh, foldid = read("folds.bin"))$glmnet.fit
} else fit(glmnet, lambda = lambda, thresh = thresh)
cat(difftime(Sys.time(), began, units = "secs"))
writeBin(as.vector(rbind(as.matrix(path$beta), path$a0)), "x.bin")
"""


def timed(fit):
    def run(*arguments):
        began = time.perf_counter()
        return fit(*arguments), time.perf_counter() - began
    return run


def glmnet(case, A, tolerance):
    arrays = dict(A=A.data, rows=A.indices, starts=A.indptr) if sp.issparse(A) else dict(A=A.T)
    arrays.update({"b": case.b, "lambda": case.weights / len(case.b), "folds": case.folds})
    for name, array in arrays.items():
        if array is not None:
            array.astype(float).tofile(name + ".bin")
    Path("peer.R").write_text(GLMNET)
    done = subprocess.run(["Rscript", "peer.R", str(tolerance * 1e-5)], check=True, text=True,
                          capture_output=True)
    return np.fromfile("x.bin").reshape(-1, A.shape[1] + 1), float(done.stdout)


def lasso(kind, relative, **options):
    """`relative` says that the peer's tolerance is; the others' is on the gradient."""
    def fit(case, A, tolerance):
        alpha = case.weights[0] / A.shape[0]
        return kind(alpha=alpha, tol=tolerance * (1 if relative else alpha), fit_intercept=False,
                    **options).fit(A, case.b).coef_
    return timed(fit)


@timed
def liblinear(case, A, tolerance):
    return linear_model.LogisticRegression(
        l1_ratio=1, C=1 / case.weights[0], solver="liblinear", tol=tolerance, fit_intercept=False,
        max_iter=1000).fit(case.A, case.b).coef_


@timed
def grpnet(case, A, tolerance):
    weights = case.weights / A.shape[0]
    groups = np.arange(0, A.shape[1], case.size) if case.model == "group" else None
    matrix = adelie.matrix.sparse(A, method="naive") if sp.issparse(A) else A
    return adelie.grpnet(matrix, adelie.glm.gaussian(case.b), groups=groups, lmda_path=weights,
                         intercept=False, early_exit=False, tol=tolerance * 1e-3, newton_tol=1e-12,
                         max_iters=10 ** 7, progress_bar=False, n_threads=1).betas


def dual_products(A, b, p, ridge, error):
    """Those that SciPy takes to a relative gap, for the lp loss with a ridge."""
    q, primal, gaps = p / (p - 1), [], []

    def dual(u):
        x = -(A.T @ u) / ridge
        residual, penalty = A @ x - b, ridge * (x @ x) / 2
        value = np.sum(abs(u) ** q) / q + b @ u + penalty
        primal.append(np.sum(abs(residual) ** p) / p + penalty)
        gaps.append(1 + value / min(primal))
        return value, np.sign(u) * abs(u) ** (q - 1) - residual

    minimize(dual, 0 * b, jac=True, method="L-BFGS-B", options=dict(ftol=0, gtol=0, maxfun=3000))
    return next((2 * k + 2 for k, gap in enumerate(gaps) if gap <= error), f"> {2 * len(gaps)}")


PEERS = {
    "lasso": {"skglm": lasso(skglm.Lasso, False, max_iter=1000),
              "celer": lasso(celer.Lasso, True, max_iter=1000), "adelie": grpnet,
              "scikit-learn": lasso(linear_model.Lasso, True, copy_X=False, max_iter=10 ** 5)},
    "lasso path": {"adelie": grpnet},
    "logistic": {"LIBLINEAR": liblinear,
                 "skglm": lasso(skglm.SparseLogisticRegression, False, max_iter=1000)},
    "logistic path": {"glmnet": glmnet},
    "logistic cv": {"glmnet": glmnet},
    "group": {"adelie": grpnet},
    "group path": {"adelie": grpnet},
}
