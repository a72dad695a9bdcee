"""A solve that is let in has the memory to end."""
import resource

import pytest
from conftest import BUILD

SPARSE = ["-generate", "lp", "-m", 200000, "-n", 200000, "-row_nonzeros", 2, "-band", 50]


@pytest.mark.skipif("ABPG_SANITIZE:BOOL=ON" in (BUILD / "CMakeCache.txt").read_text(),
                    reason="the sanitizer maps terabytes")
@pytest.mark.parametrize("model", [
    ["-tv", 1e-5, "-tv_eps", 0, "-shape", "200,1000"],
    ["-tv", "0.02,0.01", "-shape", "200,1000", "-cv", 2],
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
