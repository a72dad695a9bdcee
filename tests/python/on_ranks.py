"""Runs under mpirun. Rank 1 has no rows at all."""
import signal

import abpg
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close, ridge
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)
A, b, D = rng.normal(size=(40, 11)), rng.normal(size=40), np.diff(np.eye(11), axis=0)
own = np.flatnonzero(np.arange(40) * comm.size // 40 == comm.rank)
own = {0: np.arange(-(-80 // comm.size)), 1: own[:0]}.get(comm.rank, own)
shared, last = {"comm": comm, "rtol": 1e-13}, comm.rank == comm.size - 1

for kind in np.asarray, sp.csr_matrix, aslinearoperator:
    for M in A, A + 1j * A[::-1]:
        close(abpg.solve(kind(M[own]), b[own], sigma=np.full(len(own), 0.5), smooth=8,
                         smooth_operator=kind(D), **shared).x, ridge(M, b, 2, D))
    close(abpg.solve(lambda x: A[own] @ np.exp(x), A[own].sum(1), x0=np.full(11, 0.3),
                     jacobian=lambda x: kind(A[own] * np.exp(x)), comm=comm).x + 1,
          np.ones(11), 1e-3)

part = abpg.solve(A[own], b[own], l2=1, gather=False, upper=np.full(11, 9), **shared)
close(np.concatenate(comm.allgather(part.x)), ridge(A, b, 1))
assert part.report["ranks"] == comm.size and len(range(11)[part.own]) == part.x.size
close(abpg.solve(A, b, l2=1 + comm.rank, rtol=1e-13).x, ridge(A, b, 1 + comm.rank))

projector = abpg.Projector((7, 7), np.arange(0, 180, 20))
sinogram = projector @ rng.random((7, 7))
model = {"l2": 1, "lower": np.full((7, 7), 0.4), "group": 1, "groups": np.arange(49) // 5}
close(abpg.solve(projector, sinogram, **model, **shared).x,
      abpg.solve(projector, sinogram, **model, rtol=1e-13).x)


def product(x):
    if last:
        raise KeyError("mine")
    return A[own] @ x


for error, change in [
        (KeyError, {"A": LinearOperator((len(own), 11), product, A[own].T.dot, dtype=float)}),
        (ZeroDivisionError, {"callback": lambda iterate: 0 / (not last)}),
        (KeyboardInterrupt, {"callback": lambda _: last and signal.raise_signal(signal.SIGINT)
                             if not _.iteration else None}),
        (ValueError, {"b": np.ones(len(own) + last)}), (ValueError, {"l2": 1 + last}),
        (ValueError, {"A": A[own, last:]}), (ValueError, {"l1": 1} if last else {})]:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(error):
        abpg.solve(**{"A": A[own], "b": b[own], **shared, **change})
print("done", end="")
