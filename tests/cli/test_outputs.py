"""The files of a run change together, or not at all."""
import resource
from pathlib import Path

import numpy as np
import pytest

PATH = ["solve", "-generate", "lp", "-m", 20, "-n", 30]
OUTPUTS = ["-o", "x.cfl", "-path", "path.csv", "-path_solutions", "all.npy", "-report", "r.json"]


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_an_output_that_does_not_fit_leaves_all_the_old_ones(abpg):
    abpg.run(*PATH, "-l1", "1,0.1", *OUTPUTS)
    before = contents()
    done = abpg.run(*PATH, "-l1", "0.1:0.01:500", *OUTPUTS, code=4,
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10 ** 5,) * 2))
    assert "all.npy: cannot write" in done.stderr and contents() == before


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_report_that_cannot_be_written_leaves_the_old_solution(abpg, ranks):
    np.save("x.npy", np.ones(30))
    before = contents()
    abpg.run(*PATH, "-l1", 0.1, "-o", "x.npy", "-report", "/dev/full", code=4, ranks=ranks)
    assert contents() == before


@pytest.mark.parametrize("words", [["-l1", "auto:0.1:3", "-cv", 3, *OUTPUTS],
                                   ["-l1", "0.1,0.01", "-path", "path.csv"],
                                   ["-l1", 0.1, "-o", "x.npy"]])
def test_a_run_that_has_fitted_nothing_leaves_the_last_result(abpg, words):
    abpg.run(*PATH, *words)
    before = contents()
    done = abpg.run(*PATH, *words, "-abpg_max_time", 0, code=3, ranks=2)
    assert "stay as they were" in done.stderr and contents() == before


def test_solutions_that_are_too_many_to_write_are_refused_before_the_solve(abpg):
    if "64-bit" not in abpg.run("solve", "-generate", "lp", "-seed", 3e9, "-abpg_max_it", 0,
                                code=None).stderr:
        pytest.skip("this PETSc has 64-bit indices")
    abpg.refuses("solve", "-generate", "lp", "-m", 5, "-n", 2200000, "-row_nonzeros", 2, "-l1",
                 "1:0.1:1000", "-path_solutions", "all.npy", saying="too many numbers")
