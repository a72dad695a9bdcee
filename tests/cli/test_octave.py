"""Variables as Octave saves them."""
from pathlib import Path

import h5py
import numpy as np

A = np.array([[1, 2, 3], [4, 5, 6]])
VARIABLES = [
    ("c", "cell\n# rows: 1\n# columns: 1", None), ("<cell-element>", "scalar\n9", None),
    ("run", "scalar struct\n# ndims: 2\n 1 1\n# length: 1", None),
    ("run/A", "int32 matrix\n# ndims: 3\n 1 2 3\n 1\n 4\n 2\n 5\n 3\n 6", [A]),
    ("A", "matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 6", A),
    ("b", "double_range\n# base, limit, increment\n0 0.3 0.1", [[0, 0.1, 0.2, 0.3]]),
    ("D", "diagonal matrix\n# rows: 2\n# columns: 3\n1\n2", [[1, 0, 0], [0, 2, 0]]),
    ("S", "sparse complex matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n2 1 (8,-1)",
     [[0, 0], [8 - 1j, 0]]),
]


def test_the_text_format(abpg):
    Path("all.mat").write_text("# Created by Octave\n" + "".join(
        f"# name: {name.split('/')[-1]}\n# type: {text}\n\n\n" for name, text, _ in VARIABLES))
    for name, _, expected in VARIABLES[3:]:
        assert np.array_equal(abpg.read("all.mat:" + name, ranks=1 + (name == "S")), expected)
    Path("short.mat").write_text(Path("all.mat").read_text().replace(" 4 5 6", " 4 5"))
    abpg.refuses("convert", "short.mat:A", "y.npy", saying="before its last value")


def test_hdf5_holds_the_transpose(abpg):
    with h5py.File("all.h5", "w") as file:
        file["A/value"] = A[:, :2].T
        file.create_group("S/value").update(nr=2, nc=3, nz=2, cidx=[[0], [1], [1], [2]],
                                            ridx=[[1], [0]], data=[[8.], [7.]])
        for name, kind in [("A", b"matrix"), ("S", b"sparse matrix")]:
            file[name].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            file[name]["type"] = np.bytes_(kind)
    for name, expected in [("1", A[:, :2]), ("A/value", A[:, :2]), ("S", [[0, 0, 7], [8, 0, 0]])]:
        assert np.array_equal(abpg.read("all.h5:" + name), expected)
