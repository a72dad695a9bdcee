import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
BUILD = Path(os.environ.get("ABPG_BUILD", ROOT / "build")).absolute()


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "error::abpg.SolverWarning")


@pytest.fixture
def system():
    rng = np.random.default_rng(0)
    return rng.normal(size=(40, 12)), rng.normal(size=40)


@pytest.fixture
def python(tmp_path):
    """Runs a new Python with these arguments, and returns what it prints."""
    def run(*words, ranks=0):
        launcher = [BUILD / "mpirun", "-n", str(ranks)] if ranks else []
        done = subprocess.run([*launcher, sys.executable, *words], cwd=tmp_path, timeout=200,
                              stdin=subprocess.DEVNULL, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
    return run


def ridge(A, b, weight, K=None):
    K = np.eye(A.shape[1]) if K is None else K
    return np.linalg.solve(A.conj().T @ A + weight * K.T @ K, A.conj().T @ b)


def close(value, expected, tolerance=1e-5):
    """Relative to the largest expected entry. NaN is never close."""
    assert np.shape(value) == np.shape(expected)
    assert np.max(abs(value - expected)) <= tolerance * np.max(abs(np.asarray(expected)))
