"""No output replaces an input or another output, however it is spelt."""
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import close

SOLVE = "solve -A A.npy -b b.npy "


@pytest.fixture
def files(abpg):
    np.save("A.npy", np.eye(3))
    np.save("b.npy", np.arange(3.0))
    np.savez("both.npz", A=np.eye(3), b=np.ones(3))
    Path("sub").mkdir()
    Path("start").write_bytes(Path("b.npy").read_bytes())
    Path("options").write_text("-abpg_trace A.npy\n")
    Path("outer").write_text("# nested\n-options_file inner\n")
    Path("inner").write_text("-l2 1\n")
    Path("k.cfl").write_bytes(np.ones(3, "c8").tobytes())
    Path("k.hdr").write_text("# Dimensions\n3\n")
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource("source.h5", "b", (3,))
    with h5py.File("sub/source.h5", "w") as file:
        file.create_dataset("b", data=np.ones(3), external=[("b.raw", 0, 24)])
    with h5py.File("sub/virtual.h5", "w") as file:
        file.create_virtual_dataset("b", layout)
    with h5py.File("master.h5", "w") as file:
        file["run"] = h5py.ExternalLink("sub/virtual.h5", "/")
    os.link("A.npy", "hard.npy")
    for link, target in [("link.npy", "A.npy"), ("sub/dangling", "../new.npy"), ("here", "."),
                         ("sub/truth.npy", "b.npy"),
                         ("sub/lp_pg.csv", "lp.csv")]:
        Path(link).symlink_to(target)
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("words, ranks", [
    (SOLVE + "-abpg_trace A.npy", 1), (SOLVE + "-ABPG_checkpoint ./A.npy", 3),
    (SOLVE + "-trace t.csv -abpg_trace sub/../b.npy", 1), (SOLVE + "-options_file options", 1),
    (SOLVE + "-o link.npy", 1), (SOLVE + "-trace hard.npy", 1),
    (SOLVE + "-o new.npy -report here/./new.npy", 3), (SOLVE + "-o new.npy -trace sub/dangling", 1),
    ("solve -A both.npz:A -b b.npy -report ./both.npz", 1),
    (SOLVE + "-options_file outer -report outer", 1),
    (SOLVE + "-options_file outer -trace inner", 3), (SOLVE + "-log_view :A.npy", 1),
    (SOLVE + "-x0 start -report start", 1), (SOLVE + "-x0 b.npy -o b.npy", 1),
    ("solve -A A.npy -b k.cfl -report k.hdr", 1), (SOLVE + "-o new.cfl -trace new.hdr", 1),
    (SOLVE + "-weights k.hdr -o k.cfl", 1), ("convert master.h5:run/b sub/source.h5", 1),
    ("solve -A A.npy -b master.h5:run/b -report b.raw", 1),
    ("convert link.npy:1 hard.npy", 1), ("scaling inner -o here/inner", 1),
    ("generate lp -o sub", 1), ("reproduce lp -o sub", 1), ("info A.npy -log_view :A.npy", 1),
])
def test_refused_and_nothing_changes(abpg, files, words, ranks):
    before = files()
    abpg.refuses(*words.split(), saying="would replace", ranks=ranks)
    assert files() == before


def test_the_start_and_devices_may_be_written(abpg, files):
    np.save("x.npy", np.ones(3))
    abpg.run(*SOLVE.split(), "-x0", "./x.npy", "-o", "x.npy", "-report", "/dev/null", "-trace",
             "/dev/null", "-checkpoint", "1", "-weights", "1")
    close(np.load("x.npy"), np.arange(3.0), 1e-6)
