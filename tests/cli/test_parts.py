"""Ranks read parts of a file, and get what one reader gets, errors too."""
import gzip
from decimal import Decimal, getcontext
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

RNG = np.random.default_rng(0)


def test_every_number_is_correctly_rounded(abpg):
    getcontext().prec = 800
    values = abs(np.frombuffer(RNG.bytes(8 * 20000)))
    values = np.r_[values[values < 1e308], RNG.random(20000), 10 ** RNG.uniform(-325, -305, 500)]
    words = [f"{x:.{RNG.integers(0, 22)}e}" for x in values] + [f"{x:.25f}" for x in values[-900:]]
    # Near the middle between two doubles, and on it.
    middles = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in values[::2]]
    words += [f"{x:.{RNG.integers(16, 19)}e}" for x in middles]
    words += [str(2 ** 53 + 1), str(2 ** 63 + 1024), "-0.0", "+.5", "5.", "1e23", "0e999", "1e-400",
              "1.7976931348623157e308", "4.9e-324", "0.000000000000000000001234567890123456789"]
    Path("v.csv").write_text("\n".join(["0.5"] + words))
    got = abpg.read("v.csv", ranks=2)[1:].ravel()
    assert got.tobytes() == np.array([float(word) for word in words]).tobytes()


def rows(count, form, start=0):
    return "".join(form.format(k=k, x=k / 8) for k in range(start, start + count))


TEXTS = {
    "quoted lines": ("name,a,b\n" + rows(30, '"x\n{k},1,2\n\ny",{x},{k}\n'), "-csv_labels 1"),
    "long header": ("# a remark\n" * 60 + "a,b\n" + rows(9, "{x},{k}\r\n"), ""),
    "returns alone": (rows(40, "{x} {k}\r"), ""),
    "one long line": (rows(400, "{x},") + "1\n", ""),
    "late third cell": (rows(40, "{x},{k},\n") + "1,2,3\n", ""),
    "ragged": (rows(40, "{x},{k}\n") + "1\n" + rows(9, "{x},{k},1\n"), ""),
    "late word": (rows(40, "{x},{k}\n") + "1,oops\n" + rows(9, "{x},y\n"), ""),
    "gap": (rows(25, "{x}\n") + "\n" + rows(25, "{x}\n"), ""),
    "double spaced": (rows(50, "{x}\n\n"), ""),
    "index": ("i,a\n" + rows(60, "{k},{x}\n"), ""),
    "index that breaks": ("i,a\n" + rows(30, "{k},{x}\n") + rows(30, "{k},{x}\n", 31), ""),
    "late fraction": ("0,1,2\n" + rows(60, "{k},7,1\n") + "1,2,0.5\n", ""),
    "late label": ("a,y\n" + rows(40, "{x},no\n") + rows(9, "{x},yes\n"), ":b -target y"),
    "third label": ("a,y\n" + rows(20, "{x},no\n") + rows(20, "{x},yes\n")
                    + rows(20, "{x},maybe\n"),
                    ":b -target y"),
    "number after labels": ("a,y\n" + rows(30, "{x},no\n") + rows(30, "{x},1\n"), ":b -target y"),
    "libsvm with a late 0": (rows(40, "1 2:{x} 5:1\n\n") + "0 0:3\n", ":A"),
    "libsvm with a fault": (rows(40, "1 2:{x}\n# remark\n") + "0 3:x\n" + "0 y:1\n", ":A"),
    "both triangles": ("%%MatrixMarket matrix coordinate real symmetric\n99 99 60\n"
                       + rows(30, "{k} 1 {x}\n", 2) + rows(30, "1 {k} {x}\n", 40), ""),
    "skew array": ("%%MatrixMarket matrix array real skew-symmetric\r\n11 11\r\n"
                   + rows(55, "{x}\r\n% remark\r\n"), ""),
    "too many": ("%%MatrixMarket matrix array real general\n6 7\n" + rows(60, "{x}\n"), ""),
    "too few": ("%%MatrixMarket matrix array real general\n6 7\n" + rows(40, "{x}\n"), ""),
}


@pytest.mark.parametrize("name", TEXTS)
def test_five_ranks_read_as_one_does(abpg, name):
    text, options = TEXTS[name]
    Path("in").write_bytes(text.encode())
    outcomes = []
    for ranks in (1, 5):
        words = ("in" + options if options.startswith(":") else "in " + options).split()
        done = abpg.run("convert", words[0], "out.npy", *words[1:], ranks=ranks, code=None)
        outcomes.append((done.returncode, done.stderr or np.load("out.npy").tolist()))
    assert outcomes[0] == outcomes[1] and outcomes[0][0] in (0, 2)


@pytest.mark.parametrize("name", ["A.mtx", "A.mtx.gz", "csc.npz", "coo.npz"])
def test_entries_reach_their_owners_in_many_batches(abpg, name):
    count = 300000
    A = sp.coo_matrix((RNG.integers(1, 9, count) / 4,
                       (RNG.integers(0, 900, count) ** 2 // 900, RNG.integers(0, 700, count))))
    if name.endswith("npz"):
        sp.save_npz(name, A.asformat(name[:3]), compressed=False)
    else:
        with (gzip.open if name.endswith("gz") else open)(name, "wb") as file:
            scipy.io.mmwrite(file, A)
    assert np.array_equal(abpg.read(name, ranks=3), A.toarray())


@pytest.mark.parametrize("layout", ["csc", "csr", "coo"])
def test_a_sparse_file_is_read_in_shares(abpg, layout):
    """Of an archive, only a member too large for its checksum to be checked is."""
    A = sp.random(50, 40, 0.2, format=layout, random_state=1)
    if layout == "coo":
        count = 8500000
        A = sp.coo_matrix((np.ones(count), (np.arange(count) % 50, np.arange(count) % 37)))
        sp.save_npz(name := "A.npz", A, compressed=False)
    else:
        with h5py.File(name := "A.h5", "w") as file:
            group = file.create_group("A")
            group.attrs.update({"shape": A.shape, "encoding-type": layout + "_matrix"})
            group.update(data=A.data, indices=A.indices, indptr=A.indptr)
    assert np.array_equal(abpg.read(name, ranks=3), A.toarray())
