"""Ranks on different processors get different bits from LAPACK and libm, and must still agree."""
import platform
import subprocess

import pytest
from conftest import BUILD, close

# Rank 0 also loses the C library's FMA variants.
MIXED = ('if [ "$OMPI_COMM_WORLD_RANK" = 0 ]; then export OPENBLAS_CORETYPE=Nehalem '
         'GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-AVX2; else unset OPENBLAS_CORETYPE; fi; exec "$@"')


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the processors' names are x86's")
@pytest.mark.parametrize("options", [
    *(f"lp -m 100 -n 200 -l1 1e-5 -seed {seed}" for seed in range(4)),
    "lp -m 120 -n 100 -noise 0.1 -lower 0 -upper 0.1", "kl -m 60 -n 40 -l1 0.05",
    "lp -m 60 -n 40 -l1 0.01 -abpg_type vmaw", "phase -m 300 -n 30 -l2 1",
    "lp -m 150 -n 90 -l1 1e-3 -abpg_kernel hessian", "lp -m 60 -n 40 -l1 0.1:0.001:7",
    "lp -m 60 -n 10 -l1 0.01 -abpg_type bpg -abpg_kernel quartic",
    "lp -m 60 -n 40 -intercept -standardize -l1 auto:0.01:5 -cv 3",
])
def test_mixed_processors_reach_the_answer(abpg, options):
    words = ["solve", "-generate", *options.split(), "-report"]
    abpg.run(*words, "one.json")
    subprocess.run(["mpirun", "--timeout", "200", "-n", "2", "sh", "-c", MIXED, "sh",
                    BUILD / "abpg", *words, "two.json"], check=True, stdin=subprocess.DEVNULL)
    close(abpg.json("two.json")["objective"], abpg.json("one.json")["objective"], 1e-6)


def test_ranks_that_see_different_files_say_so(abpg):
    for rank in range(2):
        (abpg.folder / str(rank)).mkdir()
        (abpg.folder / f"{rank}/A.txt").write_text("1.5 2\n" * (3 + rank))
    done = subprocess.run(["mpirun", "--timeout", "200", "-n", "2", "sh", "-c",
                           'cd "$OMPI_COMM_WORLD_RANK" && exec "$@"', "sh", BUILD / "abpg",
                           "convert", "A.txt", "A.npy"], stdin=subprocess.DEVNULL,
                          capture_output=True, text=True)
    assert done.returncode == 2 and "not the same file" in done.stderr
