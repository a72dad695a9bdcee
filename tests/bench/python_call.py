"""What a call from Python costs, and a race with PyLops-MPI on the ranks that run this.

usage: [mpirun -n 2] python3 python_call.py [SURVEY_FOLDER]
The folder has A.npz, b.npy and K.npz of a smoothed tomography.
"""
import json
import resource
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import abpg
import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)


def megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def timed(work, repeat=3):
    return max(comm.allgather(min(timeit.repeat(work, comm.Barrier, number=1, repeat=repeat))))


def overheads():
    from sklearn.datasets import load_diabetes
    X, y = load_diabetes(return_X_y=True)

    def small():
        abpg.solve(X, y, l1=44.2, intercept=True)
    print(f"a lasso on 442 x 10: {1e3 * timed(small, 200):.2f} ms")
    before = megabytes()
    timeit.timeit(small, number=1000)
    print(f"growth in 1000 solves: {megabytes() - before:.2f} MB")
    for dtype in np.float32, np.float64:
        A, b = rng.standard_normal((8000, 4000), dtype), rng.normal(size=8000)
        before, sizes = megabytes(), []
        abpg.solve(A, b, l2=100, callback=lambda iterate: sizes.append(megabytes()))
        print(f"memory beside {A.nbytes / 1e6:.0f} MB of {A.dtype}: {max(sizes) - before:.1f} MB")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/A.npy", A)
        np.save(f"{folder}/b.npy", b)
        program = []
        for _ in range(3):
            subprocess.run("abpg solve -A A.npy -b b.npy -l2 100 -quiet -report r.json".split(),
                           cwd=folder, check=True)
            seconds = json.loads(Path(folder, "r.json").read_text())["seconds"]
            program.append(seconds["setup"] + seconds["solve"])
    print(f"over the program's set-up and solve: "
          f"{timed(lambda: abpg.solve(A, b, l2=100)) / min(program):.2f}")


def race(name, ours, peer, objective):
    """The peer gets the fewest iterations that reach 1e-6, in steps of 1.3."""
    optimum, iterations = objective(ours(1e-10)), 10
    while (missed := objective(peer(iterations)) > optimum * (1 + 1e-6)) and iterations < 3000:
        iterations = int(1.3 * iterations)
    ratio = timed(lambda: peer(iterations), 1) / timed(lambda: ours(1e-6))
    if comm.rank == 0:
        print(f"{name}: PyLops-MPI over abpg {ratio:.1f}, at {iterations} steps",
              *["(which are too few)"][:int(missed)])


def races(survey):
    import pylops
    import pylops_mpi
    from pylops_mpi.optimization.sparsity import fista

    def own(rows):
        return rows[np.array_split(np.arange(rows.shape[0]), comm.size)[comm.rank]]

    def stated(rows, data):
        return (pylops_mpi.MPIVStack([pylops.MatrixMult(rows)]),
                pylops_mpi.DistributedArray.to_dist(data))

    def zero(A):
        return pylops_mpi.DistributedArray.to_dist(np.zeros(A.shape[1]),
                                                   partition=pylops_mpi.Partition.BROADCAST)

    A = rng.normal(size=(1000, 4000))
    b = A[:, :60].sum(1) + rng.normal(size=1000)
    weight, rows, step = 0.05 * abs(A.T @ b).max(), own(A), 1 / np.linalg.eigvalsh(A @ A.T)[-1]
    system = stated(rows, b)
    race("lasso", lambda rtol: abpg.solve(rows, own(b), l1=weight, rtol=rtol, comm=comm).x,
         lambda n: fista(*system, zero(A), niter=n, eps=2 * weight, alpha=step, tol=0)[0].asarray(),
         lambda x: np.sum((A @ x - b) ** 2) / 2 + weight * abs(x).sum())
    if survey:
        A, K = (sp.load_npz(Path(*survey, name)).tocsr() for name in ("A.npz", "K.npz"))
        b, rows = np.load(Path(*survey, "b.npy")), own(A)
        both, data = sp.vstack([A, 0.015 * K], "csr"), np.r_[b, np.zeros(K.shape[0])]
        system = stated(own(both), data)
        race("smoothed least squares",
             lambda rtol: abpg.solve(rows, own(b), smooth=0.015 ** 2, smooth_operator=K, rtol=rtol,
                                     comm=comm).x,
             lambda n: pylops_mpi.cgls(*system, zero(A), niter=n, tol=0)[0].asarray(),
             lambda x: np.sum((both @ x - data) ** 2))


overheads() if comm.size == 1 else races(sys.argv[1:2])
