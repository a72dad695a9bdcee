"""Bad input: exit 2, one message, and earlier results untouched."""
import os
import resource

import numpy as np
import pytest
import scipy.sparse as sp

A = np.arange(1.0, 13).reshape(4, 3)
B = np.arange(1.0, 5)


def poke(array, index, value):
    array = array.copy()
    array[index] = value
    return array


DATA = [
    (["-A", "missing.npy"], ["missing.npy", "No such file"]),
    (["-A", "."], "directory"),
    (["-b", B[:3]], ["3 entries", "4"]),
    (["-A", poke(A, (3, 1), np.nan)], "NaN at row 4, column 2"),
    (["-A", sp.coo_matrix(poke(A, (2, 2), np.inf))], "Inf at row 3, column 3"),
    (["-b", poke(B, 3, np.nan)], ["entry 4", "nan"]),
    (["-x0", poke(B[:3], 2, np.inf)], "entry 3"),
    (["-A", poke(A, (3, 0), -1), "-loss", "kl"], "row 4, column 1"),
    (["-b", poke(B, 3, -1), "-loss", "poisson"], "entry 4"),
    (["-A", poke(A, 3, 0), "-loss", "poisson"], "-background"),
    (["-weights", -B], "0 or more"),
    (["-loss", "logistic"], "two labels"),
    (["-lower", 1, "-upper", poke(B[:3], 2, 0)], "entry 3"),
    (["-kernel_matrix", np.diag([1.0, 1, -1])], "not positive definite"),
    (["-kernel_matrix", np.triu(np.ones((3, 3)))], "not symmetric"),
    (["-o", "nowhere/x.npy"], "nowhere/x.npy"),
]

USAGE = [
    (["-abpg_rtoll", 1], "'-abpg_rtol'"), (["-max_it", 1], "'-abpg_max_it'"),
    (["-loss", "poison"], "'poisson'"), (["-abpg_type", "fist"], "'fista'"),
    (["-l1", "1e-3x"], "not a number"), (["-l1", -1], "0 or more"), (["-l1"], "needs a value"),
    (["-l1", "0,5"], "decimal"), (["-l2", "nan"], "not a number"), (["-lp", 1], "-p"),
    (["-lp", 1, "-p", 1], "more than 1"), (["-abpg_max_it", 1.5], "whole"),
    (["-quiet", "yes", "stray"], "stray"), (["-tv", 1], "-shape"), (["-shape", "2,2"], "-shape"),
    (["-o", "x.xyz"], "extension"), (["-report", "nowhere/r.json"], "nowhere"),
    (["-trace", "kept.npy"], "would replace"), (["-resume"], "-checkpoint"),
    (["-background", 1], "poisson"), (["-abpg_kernel", "entropy"], "-lower 0"),
    (["-abpg_type", "bpg", "-lp", 1, "-p", 1.5], ["closed form", "vmaw"]),
    (["-abpg_type", "vmaw", "-abpg_c2", 0.5], "below"), (["-options_file", "none"], "none"),
    (["-abpg_type", "fista", "-abpg_kernel", "hessian"], "euclidean"),
]


@pytest.mark.parametrize("words, saying, ranks", [(*case, 3) for case in DATA + USAGE[:1]]
                         + [(*case, 1) for case in DATA + USAGE])
def test_solve_refuses(abpg, words, saying, ranks):
    kept = abpg.folder / "kept.npy"
    kept.write_text("earlier")
    abpg.refuses("solve", "-A", A, "-b", B, "-o", kept.name, *words, saying=saying, ranks=ranks)
    assert kept.read_text() == "earlier" and not list(abpg.folder.glob("*partial"))


@pytest.mark.parametrize("words, saying", [
    (["solv"], "'solve'"), (["solve"], "-A"), (["solve", "-A", A], "-b"),
    (["generate", "lq", "-o", "."], "'lp'"), (["convert", A], "TO"), (["info"], "FILE"),
    (["reproduce", "tabel"], "'table'"), (["scaling", A], "report"),
    (["solve", "-generate", "lp", "-m", 10 ** 6, "-n", 10 ** 6], ["8e+03 GB", "memory"]),
    (["solve", "-generate", "deblur", "-m", 3, "-n", 46000], "GB of memory"),
    (["solve", "-generate", "lp", "-m", 5, "-n", 10 ** 6, "-abpg_kernel", "hessian"], "GB"),
])
def test_commands_refuse(abpg, words, saying):
    abpg.refuses(*words, saying=saying)


def test_too_many_indices_name_the_remedy(abpg):
    (abpg.folder / "wide.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n4 300000000000 1\n1 1 1\n")
    message = abpg.run("solve", "-A", "wide.mtx", "-b", B, code=2).stderr
    assert "64-bit-indices" in message or "GB of memory" in message


def test_a_wide_header_is_refused_before_x_is_made(abpg, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4000")
    (abpg.folder / "wide.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n4 2000000000 1\n1 1 1\n")
    abpg.refuses("solve", "-A", "wide.mtx", "-b", B, "-lower", 0, "-upper", 1, ranks=2,
                 saying="224 GB of memory")


@pytest.mark.parametrize("words", [[], ["--help"], ["solve", "-help"], ["help", "info"],
                                   ["solve", "-help", "more"]])
def test_help_is_short_and_our_own(abpg, words):
    text = abpg.run(*words, ranks=2).stdout
    assert text.count("usage:") == 1 and "example" in text and len(text.splitlines()) < 60


def test_separate_copies_are_noticed(abpg):
    words, copies = ["solve", "-A", A, "-b", B], dict(os.environ, PMI_SIZE="4")
    assert "--mpi=pmix" in abpg.run(*words, code=2, env=copies).stderr
    abpg.run(*words, "-single_process", env=copies)


def test_a_process_on_its_own_needs_no_session_folder(abpg):
    (abpg.folder / "file").touch()
    blocked = dict(os.environ, OMPI_MCA_orte_tmpdir_base=str(abpg.folder / "file"))
    assert abpg.run("solve", "-A", A, "-b", B, "-l2", 1, env=blocked).stderr == ""


@pytest.mark.parametrize("extension", ["npy", "mtx", "petsc", "csv", "h5", "mat", "tif", "png"])
def test_a_full_disk_leaves_the_earlier_file(abpg, extension):
    kept = abpg.folder / f"kept.{extension}"
    kept.write_text("earlier")
    source = abpg.word(np.random.default_rng(0).normal(size=(400, 400)))
    done = abpg.run("convert", source, kept, code=4,
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10 ** 5,) * 2))
    assert "cannot write" in done.stderr and len(done.stderr.splitlines()) == 1
    assert kept.read_text() == "earlier" and not list(abpg.folder.glob("*partial"))
