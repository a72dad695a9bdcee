"""Runs one Python peer on the problem in the working folder, as bench_tao runs TAO.

usage: python_peers.py NAME MODEL_JSON LOOSE,TIGHT SECONDS
"""
import json
import sys
import time
import warnings

import numpy as np
import scipy.sparse as sp
from problems import load


class Done(Exception):
    pass


class Watch:
    def __init__(self, targets, limit, speaks=True):
        self.targets, self.limit, self.speaks = dict(enumerate(targets)), limit, speaks

    def see(self, x, value, seconds, products=np.nan):
        for k in [k for k, target in self.targets.items() if value <= target]:
            del self.targets[k]
            if self.speaks:
                np.save(f"reached{k}.npy", x)
                print("reached", k, seconds, products)
        if not self.targets or seconds > self.limit:
            raise Done


def lbfgsb(problem, start, watch):
    from scipy.optimize import Bounds, minimize
    n, calls = len(start), 0
    split = problem.l1 > 0 and problem.lower < 0
    counts = problem.loss in ("kl", "poisson")

    def join(w):
        return w[:n] - w[n:] if split else w

    def function(w):
        nonlocal calls
        calls += 2
        value, gradient = problem.smooth(join(w))
        gradient = np.r_[gradient, -gradient] if split else gradient
        return value + problem.l1 * w.sum(), gradient + problem.l1

    def callback(intermediate_result):
        watch.see(join(intermediate_result.x), intermediate_result.fun,
                  time.perf_counter() - began, calls)

    bounds = Bounds(1e-30 if counts else 0, np.inf) if split or problem.lower == 0 else None
    began = time.perf_counter()
    minimize(function, np.zeros(2 * n) if split else start, jac=True, method="L-BFGS-B",
             bounds=bounds, callback=callback,
             options=dict(ftol=0, gtol=0, maxiter=10 ** 6, maxfun=10 ** 6, maxls=50))


def fit_at_falling_tolerances(make, problem, watch):
    """Each fit starts afresh, on the storage that the peer likes best, after one to compile."""
    A = problem.A.tocsc() if sp.issparse(problem.A) else np.asfortranarray(problem.A)
    weight = problem.l1 / A.shape[0]
    make(weight, 1e-1 * weight).fit(A, problem.b)
    for tolerance in 10 ** -np.arange(0, 12, 0.5):
        began = time.perf_counter()
        x = make(weight, tolerance * weight).fit(A, problem.b).coef_.ravel()
        seconds = time.perf_counter() - began
        watch.see(x, problem.objective(x), seconds)


def skglm(problem, start, watch):
    from skglm import Lasso, SparseLogisticRegression
    kind = Lasso if problem.loss == "ls" else SparseLogisticRegression
    fit_at_falling_tolerances(
        lambda weight, tol: kind(alpha=weight, tol=tol, fit_intercept=False, max_iter=1000),
        problem, watch)


def sklearn(problem, start, watch):
    from sklearn.linear_model import Lasso
    fit_at_falling_tolerances(
        lambda weight, tol: Lasso(weight, tol=tol / weight, fit_intercept=False, copy_X=False,
                                  max_iter=10 ** 5), problem, watch)


def pylops(problem, start, watch):
    import pylops_mpi
    from mpi4py import MPI
    from pylops import MatrixMult
    from pylops_mpi.optimization.sparsity import fista
    world = MPI.COMM_WORLD
    watch.speaks = world.rank == 0
    b = pylops_mpi.DistributedArray.to_dist(problem.b)
    first = sum(world.allgather(b.local_shape[0])[:world.rank])
    operator = pylops_mpi.MPIVStack([MatrixMult(problem.A[first:first + b.local_shape[0]])])
    x0 = pylops_mpi.DistributedArray.to_dist(start, partition=pylops_mpi.Partition.BROADCAST)
    began = time.perf_counter()

    def callback(x):
        nonlocal began
        paused = time.perf_counter()
        watch.see(x.local_array, problem.objective(x.local_array), world.bcast(paused - began))
        began += time.perf_counter() - paused

    fista(operator, b, x0, niter=10 ** 6, eps=2 * problem.l1, tol=0, eigsdict=dict(niter=8),
          callback=callback)


PEERS = {"SciPy L-BFGS-B": lbfgsb, "skglm": skglm, "scikit-learn": sklearn,
         "PyLops-MPI FISTA": pylops}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        PEERS[sys.argv[1]](load(json.loads(sys.argv[2])), np.load("start.npy"),
                           Watch(map(float, sys.argv[3].split(",")), float(sys.argv[4])))
    except Done:
        pass
