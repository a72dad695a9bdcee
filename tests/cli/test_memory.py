"""A solve that is let in has the memory to end, and more ranks need less each."""
import re
import resource
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import BUILD

pytestmark = pytest.mark.skipif("ABPG_SANITIZE:BOOL=ON" in (BUILD / "CMakeCache.txt").read_text(),
                                reason="the sanitizer maps terabytes")

SPARSE = ["-generate", "lp", "-m", 200000, "-n", 200000, "-row_nonzeros", 2, "-band", 50]


@pytest.mark.parametrize("model", [
    ["-tv", 1e-5, "-tv_eps", 0, "-shape", "200,1000"],
    ["-tv", "0.02,0.01", "-shape", "200,1000", "-cv", 2],
    ["-tv", 0.02, "-shape", "200,1000", "-image_tol", 1e-9, "-abpg_rtol", 0.9, "-abpg_max_it", 12],
    ["-abpg_rtol", 0.9, "-lower", 0, "-abpg_max_it", 30],
    ["-l2", "1:0.1:90", "-abpg_rtol", 0.9, "-path_solutions", "all.npy", "-checkpoint", "state"],
])
def test_the_least_memory_that_is_accepted_is_enough(abpg, model):
    """Bisects the limit on the address space. A run fails before its first iteration or never."""
    def runs(megabytes):
        limit = (int(megabytes * 1e6),) * 2
        done = abpg.run("solve", *SPARSE, "-abpg_max_it", 3, *model, "-abpg_monitor", code=None,
                        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit))
        ended = done.returncode in (0, 3)
        assert ended or " objective " not in done.stdout, (megabytes, done.stderr)
        return ended

    low, high = 200, 1224
    while high - low > 16:
        middle = (low + high) / 2
        low, high = (low, middle) if runs(middle) else (middle, high)
    assert 200 < low and high < 1224


LONG = 250000
WIDE = f"-generate lp -m {LONG // 10} -n {LONG} -row_nonzeros 4 -band 100 -abpg_max_it 2"


def peak(abpg, *words, ranks):
    """The largest rank's, in bytes."""
    measure = ("import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
               "print('peak', resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss);"
               "sys.exit(code not in (0, 3))")
    output = abpg.run(*words, ranks=ranks, through=[sys.executable, "-Sc", measure]).stdout
    return 1024 * max(map(int, re.findall(r"peak (\d+)", output)))


@pytest.mark.parametrize("model", [
    "-l1 0.001 -intercept -standardize", "-group 0.001 -groups labels.npy",
    "-tv 1e-4 -tv_eps 0 -shape 250,1000", "-smooth 1 -shape 250,1000 -abpg_metric prior",
    "-l2 1 -l2_precision Q.npz -partition always",
    "-group 1e-4 -group_operator Q.npz -groups labels.npy",
])
def test_the_peak_falls_with_the_ranks(abpg, model):
    """Four times the ranks would need a quarter each, but for the libraries."""
    np.save("labels.npy", np.arange(LONG)[::-1] ** 2 // 10 ** 6)
    sp.save_npz("Q.npz", sp.diags([-1, 3, -1], [-1, 0, 1], (LONG, LONG), "csr"), compressed=False)
    idle = peak(abpg, "solve", "-generate", "lp", "-m", 9, "-n", 9, ranks=2)
    few, many = (peak(abpg, "solve", *WIDE.split(), *model.split(), ranks=ranks) - idle
                 for ranks in (2, 8))
    assert many < 0.4 * few


@pytest.mark.parametrize("name", ["A.mtx", "A.petsc"])
def test_writing_a_wide_sparse_matrix_takes_no_room_for_its_width(abpg, name):
    peaks = []
    for width in (10 ** 3, 10 ** 9):
        entries = np.ones(99), (np.arange(99), np.arange(99) * (width // 99))
        peaks.append(peak(abpg, "convert", sp.coo_matrix(entries, (99, width)), name, ranks=2))
    assert peaks[1] < peaks[0] + 1e7
