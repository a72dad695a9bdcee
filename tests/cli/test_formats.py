"""Binary formats and Matrix Market, against NumPy, SciPy, h5py and the imaging libraries."""
import bz2
import gzip
import resource
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import BUILD
import tifffile
from PIL import Image

RNG = np.random.default_rng(0)
DENSE = RNG.normal(size=(7, 5))
VOLUME = RNG.normal(size=(4, 3, 5))
SPARSE = sp.random(9, 6, 0.3, "csr", random_state=1)
LEVELS = RNG.integers(0, 120, (37, 21))


def same(got, expected):
    expected = expected.toarray() if sp.issparse(expected) else expected
    assert got.shape == expected.shape and np.array_equal(got, expected)


def petsc_bytes(A, b, index, value):
    parts = [([1211216, *A.shape, A.nnz], index), (np.diff(A.indptr), index), (A.indices, index),
             (A.data, value), ([1211214, len(b)], index), (b, value)]
    return b"".join(np.asarray(part).astype(kind).tobytes() for part, kind in parts)


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", ">f4", "f2", "g", "i1", ">i2", "<i4", ">i8",
                                  "u1", "<u2", ">u4", "<u8", "?"])
def test_npy_of_any_type(abpg, kind):
    array = (LEVELS - (0 if "u" in kind else 60)).astype(kind)
    same(abpg.read(array), array)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("array", [DENSE, VOLUME, DENSE[0], DENSE[:1], DENSE.astype("f4")])
def test_npy_in_either_order(abpg, array, ranks):
    same(abpg.read(np.asfortranarray(array), ranks=ranks), array)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("compressed", [False, True])
def test_scipy_npz(abpg, layout, compressed):
    sp.save_npz("A.npz", SPARSE.asformat(layout), compressed)
    same(abpg.read("A.npz", ranks=3), SPARSE)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, chunks=(2,) * array.ndim, compression="gzip")


def write_matlab73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if sp.issparse(array):
                item, columns = file.create_group(name), array.tocsc()
                item.update(data=columns.data, ir=columns.indices, jc=columns.indptr)
                item.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
            else:
                item = file.create_dataset(name, data=np.atleast_2d(array).T)
            item.attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("name, write, sparse", [
    ("c.npz", lambda path, arrays: np.savez_compressed(path, **arrays), False),
    ("c.h5", write_hdf5, False), ("c.mat", scipy.io.savemat, True),
    ("z.mat", lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True), True),
    ("n.mat", write_matlab73, True),
])
def test_containers(abpg, name, write, sparse):
    arrays = dict(A=DENSE, b=DENSE @ np.ones(5), volume=VOLUME, waves=DENSE * 1j)
    write(name, dict(arrays, S=SPARSE) if sparse else arrays)
    same(abpg.read(name + ":A", ranks=3), DENSE)
    same(abpg.read(name + ":volume", ranks=3), VOLUME)
    if sparse:
        same(abpg.read(name + ":S", ranks=2), SPARSE)
    assert np.allclose(abpg.solve(A=name).x, 1, atol=1e-5)
    assert "7 x 5" in abpg.run("info", name, "-ranks", 4).stdout
    abpg.refuses("convert", name, "y.npy", saying=["A (7 x 5)", "volume", ":NAME"])
    assert np.array_equal(abpg.read(name + ":waves"), DENSE * 1j)
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    abpg.refuses("convert", name + ":A", "y.npy", saying="truncated", ranks=2)


@pytest.mark.parametrize("index, value", [(">i4", ">f8"), (">i8", ">f8"), (">i4", ">f4")])
def test_petsc_of_any_width(abpg, index, value):
    Path("system").write_bytes(petsc_bytes(SPARSE, np.arange(9.0), index, value))
    same(abpg.read("system:A", ranks=3), SPARSE.astype(value[1:]))
    same(abpg.read("system:b"), np.arange(9.0))


def test_petsc_with_a_saturated_count_of_nonzeros(abpg):
    content = petsc_bytes(SPARSE, np.arange(9.0), ">i4", ">f8")
    Path("system").write_bytes(content[:12] + b"\x7f\xff\xff\xff" + content[16:])
    same(abpg.read("system:A", ranks=2), SPARSE)
    with open("large", "wb") as file:  # holes take no room on the disk
        file.write(np.array([1211216, 3, 10 ** 9, 2 ** 31 - 1] + [10 ** 9] * 3, ">i4").tobytes())
        file.truncate(28 + 12 * 3 * 10 ** 9)
    assert "3000000000 nonzeros" in abpg.run("info", "large").stdout
    Path("large").unlink()


def test_bzip2_in_one_stream_or_several(abpg):
    tall = np.random.default_rng(1).normal(size=(9000, 2))
    text = "".join(f"1 1:{u!r} 2:{v!r}\n" for u, v in tall.tolist()).encode()
    Path("train.bz2").write_bytes(bz2.compress(text[:1001]) + bz2.compress(text[1001:], 1))
    same(abpg.read("train.bz2:A", ranks=2), tall)
    Path("system").write_bytes(bz2.compress(petsc_bytes(SPARSE, np.arange(9.0), ">i4", ">f8")))
    same(abpg.read("system:A", ranks=2), SPARSE)
    whole = bz2.compress(text)
    for content, saying in [(whole[:-3], "truncated"), (whole[:-9] + bytes(9), "damaged")]:
        Path("bad").write_bytes(content)
        abpg.refuses("convert", "bad:A", "y.npy", saying=["bzip2", saying])


@pytest.mark.parametrize("field", ["real", "integer", "pattern"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_kinds(abpg, field, symmetry):
    A = np.tril(LEVELS[:6, :6] % (2 if field == "pattern" else 5), -1)
    A = A + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * A.T
    for matrix in [sp.coo_matrix(A), A][:1 if field == "pattern" else 2]:
        scipy.io.mmwrite("A.mtx", matrix, field=field, symmetry=symmetry)
        Path("A.gz").write_bytes(gzip.compress(Path("A.mtx").read_bytes()))
        same(abpg.read("A.gz", ranks=2), A)


@pytest.mark.parametrize("options", [dict(), dict(tile=(16, 16)), dict(byteorder=">"),
                                     dict(compression="zlib", rowsperstrip=5)])
@pytest.mark.parametrize("array", [LEVELS.astype("u2"), VOLUME.astype("f4")])
def test_tiff(abpg, array, options):
    tifffile.imwrite("image", array, photometric="minisblack", **options)
    same(abpg.read("image", ranks=3), array)


def test_png(abpg):
    for image, expected in [(Image.fromarray(LEVELS.astype("u1")), LEVELS),
                            (Image.fromarray(LEVELS.astype("u1")).convert("RGBA"), LEVELS),
                            (Image.fromarray(500 * LEVELS.astype("u2")), 500 * LEVELS)]:
        image.save("image.png")
        same(abpg.read("image.png", ranks=2), expected)
    abpg.run("convert", DENSE, "look.png", ranks=2)
    same(np.asarray(Image.open("look.png")), np.round(255 * (DENSE - DENSE.min()) / np.ptp(DENSE)))
    Image.new("RGB", (3, 3), "red").save("red.png")
    abpg.refuses("convert", "red.png", "y.npy", saying="colours")


@pytest.mark.parametrize("extension", ["npy", "mtx", "mtx.gz", "petsc", "h5", "mat", "csv", "tsv",
                                       "txt", "tif"])
@pytest.mark.parametrize("seed", range(3))
def test_round_trips_keep_every_bit(abpg, extension, seed):
    rng = np.random.default_rng([seed, len(extension)])
    shape = [(rng.integers(2, 9), rng.integers(2, 9)), (70000, 1), (400, 300)][seed]
    array = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, shape)
    if seed == 2:
        sp.save_npz("A.npz", array := sp.csr_matrix(array * (rng.random(shape) < 0.6)))
    abpg.run("convert", "A.npz" if seed == 2 else array, f"there.{extension}", ranks=3 - seed % 2)
    same(abpg.read(f"there.{extension}").reshape(shape), array)


@pytest.mark.parametrize("extension, read", [
    ("mtx", scipy.io.mmread), ("h5", lambda path: h5py.File(path)["A"][...]),
    ("mat", lambda path: scipy.io.loadmat(path)["A"]), ("tif", tifffile.imread),
    ("csv", lambda path: np.loadtxt(path, delimiter=",")),
])
def test_others_read_what_we_write(abpg, extension, read):
    abpg.run("convert", DENSE, f"A.{extension}", ranks=2)
    same(read(f"A.{extension}"), DENSE)


def npy_bytes(shape):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    return b"\x93NUMPY\1\0" + bytes([len(header), 0]) + header + bytes(48)


MARKET = b"%%MatrixMarket matrix coordinate real general\n"
SYSTEM = petsc_bytes(SPARSE, np.arange(9.0), ">i4", ">f8")


@pytest.mark.parametrize("content, saying", [
    (b"", "empty"), (bytes(range(256)), "not a format"), (npy_bytes((2, 4)), "truncated"),
    (npy_bytes((10 ** 9, 10 ** 9)), "declares"), (npy_bytes((2, 2)), "more than"),
    (SYSTEM[:-8], "truncated"),
    (petsc_bytes(SPARSE, [1], ">i4", ">c16") + SYSTEM[-80:], "complex"),
    (SYSTEM[-80:-36], "truncated"), (MARKET + b"2 2 2\n1 1 1\n", "1 of 2"),
    (MARKET + b"2 2 1\n3 1 1\n", "line 3"), (MARKET + b"2 2 1\n2 1 1 0\n", "too many"),
    (MARKET + b"2 2 1\n1 1 1\n2 2 1\n", "line 4"), (MARKET + b"2 2 1\n2 1 x\n", "'x'"),
    (MARKET + b"9 9 9000000000000\n", "declared"),
    (MARKET.replace(b"real", b"complex") + b"1 1 1\n1 1 2\n", "imaginary part"),
    (gzip.compress(MARKET + b"2 2 1\n1 1 1\n")[:-6], "truncated"),
    (MARKET.replace(b"Market", b" Market") + b"4 4 0\n", "banner"),
    (b"\x1b[32m" + MARKET + b"1 1 1\n1 1 2\n", "banner"),
    (b"Stiffness\n" + MARKET + b"1 1 1\n1 1 2\n", "banner"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_damaged_files(abpg, content, saying):
    Path("input").write_bytes(content)
    abpg.refuses("convert", "input", "y.npy", saying=["input", saying], ranks=2)


@pytest.mark.skipif(b"libasan" in (BUILD / "libabpg.so").read_bytes(),
                    reason="AddressSanitizer reserves more addresses than the limit")
def test_a_wide_sparse_matrix_is_written_in_the_memory_of_its_entries(abpg):
    wide = sp.coo_matrix(([1., 2, 3], ([0, 0, 3], [0, 2 * 10 ** 9 - 1, 7])))
    abpg.run("convert", wide, "wide.mtx",
             preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (8 << 30,) * 2))
    assert scipy.io.mmread("wide.mtx").todok().items() == wide.todok().items()
