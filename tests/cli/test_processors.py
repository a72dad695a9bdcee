"""Ranks on different processors get different bits from LAPACK and libm, and must still agree."""
import platform

import pytest
from conftest import OPEN_MPI, RANK, close

# Rank 0 also loses the C library's FMA variants.
MIXED = (f'if [ "{RANK}" = 0 ]; then export OPENBLAS_CORETYPE=Nehalem '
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
    abpg.run(*words, "two.json", ranks=2, through=["sh", "-c", MIXED, "sh"])
    close(abpg.json("two.json")["objective"], abpg.json("one.json")["objective"], 1e-6)


def test_ranks_that_see_different_files_say_so(abpg):
    for rank in range(2):
        (abpg.folder / str(rank)).mkdir()
        (abpg.folder / f"{rank}/A.txt").write_text("1.5 2\n" * (3 + rank))
    done = abpg.run("convert", "A.txt", "A.npy", ranks=2, code=2,
                    through=["sh", "-c", f'cd "{RANK}" && exec "$@"', "sh"])
    assert "not the same file" in done.stderr


@pytest.mark.parametrize("cpus, threads, idle", [
    ("64(x3),32", 1, "224 CPUs are idle"), ("32,64(x3)", 1, "224 CPUs are idle"), ("2", 1, None),
    ("64", 32, None), ("", 1, None), ("many,(x", 1, None),
])
def test_a_job_whose_cores_are_mostly_idle_gets_a_warning(abpg, monkeypatch, cpus, threads, idle):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", cpus)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", str(threads))
    model = dict(generate="lp", m=6, n=4, l2=1)
    if idle:
        abpg.warns(**model, saying=idle)
    else:
        assert not abpg.solve(**model).report["warnings"]


@pytest.mark.skipif(OPEN_MPI, reason="the setting is MPICH's")
def test_ranks_without_shared_memory_write_a_checkpoint(abpg, monkeypatch):
    monkeypatch.setenv("MPIR_CVAR_NOLOCAL", "1")
    abpg.run("solve", "-generate", "lp", "-l2", 0.05, "-checkpoint", "state", ranks=8,
             through=["timeout", "--signal=KILL", "200"])
    assert (abpg.folder / "state").stat().st_size > 8 * 1000
