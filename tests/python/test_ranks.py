"""MPI, and life beside mpi4py and petsc4py."""
import importlib.util

import pytest
from conftest import BUILD, HERE

STEPS = {"abpg": "import abpg; assert abs(abpg.solve([[2]], [4]).x[0] - 2) < 1e-3\n",
         "mpi4py": "from mpi4py import MPI; assert MPI.COMM_WORLD.allreduce(1)\n",
         "petsc4py": "from petsc4py import PETSc\n"}
WITH_A_MAT = """
import numpy as np
A = PETSc.Mat().createAIJ((5, 5), nnz=1)
own = range(*A.getOwnershipRange())
for k in own:
    A[k, k] = k + 1
A.assemble()
assert np.allclose(abpg.solve(A, np.ones(len(own)), rtol=1e-12).x, 1 / np.arange(1, 6))
print("done", end="")
"""


@pytest.mark.parametrize("ranks", [2, 3])
def test_own_rows(python, ranks):
    assert python(HERE / "on_ranks.py", ranks=ranks) == "done" * ranks


@pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
@pytest.mark.parametrize("order, ranks", [("abpg mpi4py petsc4py", 0), ("petsc4py abpg mpi4py", 2),
                                          ("mpi4py abpg petsc4py", 2)])
def test_any_order_of_import(python, order, ranks):
    code = "".join(STEPS[name] for name in order.split()) + WITH_A_MAT
    assert python("-c", code, ranks=ranks) == "done" * max(ranks, 1)


def test_alone_it_starts_no_process_and_may_launch_a_job(python):
    code = STEPS["abpg"] + f"""
import os, pathlib, subprocess
assert not any(path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/children"))
subprocess.run([{str(BUILD / "mpirun")!r}, "-n", "2", "echo", "-n", "done"], check=True)
"""
    assert python("-c", code) == "done" * 2
