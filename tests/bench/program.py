"""Running abpg and its peers."""
import json
import os
import subprocess
from pathlib import Path

import numpy as np

BUILD = Path(os.environ["ABPG_BUILD"]).resolve()


def launch(ranks, *words, threads=1):
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    return subprocess.run(list(map(str, [*launcher, *words])), capture_output=True, text=True,
                          stdin=subprocess.DEVNULL,
                          env=dict(os.environ, OPENBLAS_NUM_THREADS=str(threads)))


def flags(options):
    return [word for name, value in options.items() for word in ("-" + name, value)]


def abpg(*words, ranks=1, **options):
    done = launch(ranks, BUILD / "abpg", *words, *flags(options))
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr)


def solve(*words, **options):
    """The report and the trace."""
    abpg("solve", *words, **options, report="report.json", trace="trace.csv")
    return (json.loads(Path("report.json").read_text()),
            np.genfromtxt("trace.csv", delimiter=",", names=True, ndmin=1))
