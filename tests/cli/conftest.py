import json
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("ABPG_BUILD", ROOT / "build")).absolute()

# The build folder has the mpirun of the program's MPI.
os.environ["PATH"] = f"{BUILD}:{os.environ['PATH']}"
# A test that runs inside a SLURM job leaves most of its CPUs idle, and expects no warning.
os.environ.pop("SLURM_JOB_CPUS_PER_NODE", None)
# Open MPI adds a notice of its own to any status but 0. Only version 4 can be told not to.
os.environ["OMPI_MCA_orte_execute_quiet"] = "1"
# Its launchers also complain at times, as they end the other ranks.
NOTICE = re.compile(r"^-{70,}\nprterun detected .*?\n-{70,}\n|^\[\S+\] PMIX ERROR: .*?\n"
                    r"|^\[warn\] Epoll .*?\n", re.M | re.S)


def setting(name):
    """The build's value of a CMake variable."""
    return re.search(f"^{name}:.*?=(.*)", (BUILD / "CMakeCache.txt").read_text(), re.M)[1]


PETSC = setting("ABPG_PETSC_PREFIX")
OPEN_MPI = b"ompi_mpi_comm_world" in (BUILD / "abpg").read_bytes()
RANK = "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"  # in a shell under any mpirun


@dataclass
class Solution:
    code: int
    x: np.ndarray
    report: dict
    trace: np.ndarray
    output: str


class Program:
    """Runs abpg in a folder. An array on the command line is saved there first."""

    def __init__(self, folder):
        self.folder = folder
        self.saved = 0

    def word(self, value):
        if not isinstance(value, np.ndarray) and not sp.issparse(value):
            return value if isinstance(value, bytes) else str(value)
        self.saved += 1
        name = f"input{self.saved}." + ("mtx" if sp.issparse(value) else "npy")
        if sp.issparse(value):
            scipy.io.mmwrite(self.folder / name, value, precision=17)
        else:
            np.save(self.folder / name, value)
        return name

    def command(self, *words, ranks=1, through=()):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, *through, str(BUILD / "abpg"), *map(self.word, words)]

    def run(self, *words, ranks=1, code=0, through=(), **more):
        if ranks == 1:  # MPI's shared memory is a file, which a limit on file sizes would deny.
            more["env"] = dict(more.get("env", os.environ),
                               MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS="2")
            more["env"].pop("OMPI_MCA_btl", None)
        done = subprocess.run(self.command(*words, ranks=ranks, through=through), cwd=self.folder,
                              timeout=300, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              errors="replace", **more)
        done.stderr = NOTICE.sub("", done.stderr)
        assert code is None or done.returncode == code, done.stdout + done.stderr
        return done

    @staticmethod
    def flags(options):
        return [word for name, value in options.items() for word in ("-" + name, value)]

    def solve(self, *words, ranks=1, code=0, **model):
        done = self.run("solve", *words, *self.flags(model), "-o", "x.npy", "-report",
                        "report.json", "-trace", "trace.csv", ranks=ranks, code=code)
        trace = np.genfromtxt(self.folder / "trace.csv", delimiter=",", names=True, ndmin=1)
        return Solution(done.returncode, np.load(self.folder / "x.npy"), self.json("report.json"),
                        trace, done.stdout)

    def json(self, name):
        return json.loads((self.folder / name).read_text(), parse_constant=pytest.fail)

    def read(self, path, *options, ranks=1):
        self.run("convert", path, "read.npy", *options, ranks=ranks)
        return np.load(self.folder / "read.npy")

    def warns(self, *words, saying, code=0, **model):
        """One warning with this text, alike on standard error and in the report."""
        done = self.run("solve", *words, *self.flags(model), "-quiet", "-report", "report.json",
                        code=code)
        warnings = self.json("report.json")["warnings"]
        assert len(warnings) == 1 and saying in warnings[0], warnings
        assert done.stderr == f"warning: {warnings[0]}\n"

    def refuses(self, *words, saying, ranks=1):
        """Exit 2, and one line that has each of the given texts."""
        lines = self.run(*words, ranks=ranks, code=2).stderr.splitlines()
        assert len(lines) == 1 and lines[0].startswith("abpg: "), lines
        for text in [saying] if isinstance(saying, str) else saying:
            assert text in lines[0]


@pytest.fixture
def abpg(tmp_path, monkeypatch):
    # Open MPI runs that share a session folder can remove it under each other.
    monkeypatch.setenv("OMPI_MCA_orte_tmpdir_base", str(tmp_path.parent))
    monkeypatch.chdir(tmp_path)
    return Program(tmp_path)


def script(name, text):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("#!/bin/bash\n" + text)
    path.chmod(0o755)
    return path


def rank_processes(process):
    """The process ids of the ranks under an mpirun, which may have a daemon between them."""
    children = [int(child) for path in Path(f"/proc/{process}/task").glob("*/children")
                for child in path.read_text().split()]
    return [rank for child in children for rank in rank_processes(child) or [child]]


def close(value, expected, tolerance):
    """Relative to the largest expected entry. NaN is never close."""
    assert np.shape(value) == np.shape(expected)
    assert np.max(abs(value - expected)) <= tolerance * np.max(abs(np.asarray(expected)))
