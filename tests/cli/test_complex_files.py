"""Complex arrays in each format, against the libraries that write them."""
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import tifffile
from conftest import close

DENSE = np.arange(30).reshape(5, 6) % 7 / 4 - 1j * (np.arange(30).reshape(5, 6) % 3)
SPARSE = sp.csr_matrix(DENSE)
STACK = np.arange(24).reshape(2, 3, 4) * (1 - 0.5j)


def write_hdf5(path, array, names=None):
    with h5py.File(path, "w") as file:
        file["A"] = array.T.copy().view([(name, "f8") for name in names]) if names else array
        if names:
            file["A"].attrs["MATLAB_class"] = np.bytes_("double")


def write_bart(path, array):
    extents = " ".join(map(str, array.shape))
    Path(path).with_suffix(".hdr").write_text(f"# Dimensions\n{extents} 1 \n")
    array.astype("c8").T.tofile(path)


def read_bart(path):
    extents = Path(path).with_suffix(".hdr").read_text().splitlines()[1].split()
    return np.fromfile(path, "c8").reshape(list(map(int, extents)), order="F").squeeze()


def petsc_bytes(matrix):
    words = [1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
    return np.array(words, ">i4").tobytes() + matrix.data.astype(">c16").tobytes()


WRITERS = {
    "a.npy": lambda p: np.save(p, DENSE),
    "big.npy": lambda p: np.save(p, DENSE.astype(">c8", order="F")),
    "a.npz": lambda p: np.savez_compressed(p, A=DENSE),
    "csc.npz": lambda p: sp.save_npz(p, SPARSE.tocsc()),
    "c8.npz": lambda p: sp.save_npz(p, SPARSE.astype("c8")),
    "a.mtx": lambda p: scipy.io.mmwrite(p, DENSE),
    "coo.mtx": lambda p: scipy.io.mmwrite(p, SPARSE),
    "a.mat": lambda p: scipy.io.savemat(p, dict(A=DENSE)),
    "sparse.mat": lambda p: scipy.io.savemat(p, dict(A=SPARSE)),
    "a.h5": lambda p: write_hdf5(p, DENSE),
    "c8.h5": lambda p: write_hdf5(p, DENSE.astype("c8")),
    "v73.mat": lambda p: write_hdf5(p, DENSE, ("real", "imag")),
    "a.cfl": lambda p: write_bart(p, DENSE),
    "a.petsc": lambda p: Path(p).write_bytes(petsc_bytes(SPARSE))}


@pytest.mark.parametrize("name", WRITERS)
def test_a_complex_matrix_is_read(abpg, name):
    WRITERS[name](name)
    got = abpg.read(name, ranks=2)
    assert np.array_equal(got, DENSE)
    assert got.dtype == ("c8" if name[:2] in ("bi", "c8") or "cfl" in name else "c16")


@pytest.mark.parametrize("store", [np.array, sp.coo_matrix])
def test_a_hermitian_matrix_is_mirrored_with_its_conjugate(abpg, store):
    whole = DENSE[:, :5] + DENSE[:, :5].conj().T
    scipy.io.mmwrite("h.mtx", store(whole), symmetry="hermitian")
    assert np.array_equal(abpg.read("h.mtx", ranks=3), whole)


READERS = {"x.mtx": scipy.io.mmread, "x.mat": lambda p: scipy.io.loadmat(p).popitem()[1],
           "x.cfl": read_bart,
           "x.h5": lambda p: next(iter(h5py.File(p).values()))[()]}


@pytest.mark.parametrize("name", READERS)
def test_complex_arrays_are_written(abpg, name):
    for array in DENSE, STACK, *[SPARSE] * (name != "x.h5"):
        abpg.run("convert", array, name, ranks=2)
        got = READERS[name](name)
        got = got.toarray() if sp.issparse(got) else got
        assert np.array_equal(got.ravel(), (DENSE if array is SPARSE else array).ravel())


def test_sparse_complex_matrices_are_written_as_petsc_and_hdf5(abpg):
    abpg.run("convert", SPARSE, "x.petsc", ranks=2)
    abpg.run("convert", "x.petsc", "x.h5")
    with h5py.File("x.h5") as file:
        assert np.array_equal(file["A/data"], SPARSE.data)
    assert Path("x.petsc").read_bytes().endswith(SPARSE.data.astype(">c16").tobytes())
    assert np.array_equal(abpg.read("x.h5"), DENSE)


def test_barts_coils_come_first(abpg):
    write_bart("k.cfl", STACK.transpose(1, 2, 0)[None])
    assert np.array_equal(abpg.read("k.cfl", ranks=3), STACK)
    abpg.run("apply", "-fourier", "-masks", "k.cfl", "-x", STACK[0], "-o", "z.cfl", ranks=2)
    abpg.run("apply", "-fourier", "-masks", "k.cfl", "-x", STACK[0], "-o", "z.npy")
    assert Path("z.hdr").read_text().split()[2:6] == ["1", "3", "4", "2"]
    close(read_bart("z.cfl").transpose(2, 0, 1), np.load("z.npy"), 1e-6)
    Path("k.hdr").write_text("# Dimensions\n5 5\n")
    abpg.refuses("convert", "k.cfl", "x.npy", saying="declares 200")


@pytest.mark.parametrize("shape", [(3, 70, 1, 2), (2, 3, 37, 2)])
def test_barts_coils_of_many_lines(abpg, shape):
    coils = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    write_bart("k.cfl", coils)
    for masks, name in ("k.cfl", "got.npy"), (np.moveaxis(coils, 3, 0).squeeze().copy(), "z.npy"):
        abpg.run("apply", "-fourier", "-masks", masks, "-x", coils[..., 1].squeeze(), "-o", name,
                 ranks=3)
    close(np.load("got.npy"), np.load("z.npy"), 1e-14)


def test_an_output_keeps_barts_axes(abpg):
    write_bart("k.cfl", STACK.transpose(1, 2, 0)[:, None])
    abpg.run("convert", "k.cfl", "copy.cfl")
    assert Path("copy.cfl").read_bytes() == Path("k.cfl").read_bytes()
    for name in ("x.cfl", "x.npy"):
        abpg.run("solve", "-fourier", "-masks", "k.cfl", "-b", "k.cfl", "-l2", 1, "-o", name)
    close(read_bart("x.cfl"), np.load("x.npy"), 1e-6)
    assert [Path(name).read_text().split()[2:6] for name in ("copy.hdr", "x.hdr")] == [
        ["3", "1", "4", "2"], ["3", "1", "4", "1"]]


def test_a_picture_shows_the_modulus_and_says_so(abpg):
    abpg.warns("-fourier", b=DENSE, o="x.tif", saying="modulus")
    with tifffile.TiffFile("x.tif") as picture:
        close(picture.asarray(), abs(np.fft.fftshift(np.fft.ifft2(DENSE, norm="ortho"))), 1e-9)
        assert "modulus" in picture.pages[0].description
    assert "modulus" in abpg.run("convert", DENSE, "x.png").stderr
    abpg.refuses("convert", DENSE, "x.csv", saying="no complex")


def test_coils_on_the_last_axis(abpg):
    masks, b = np.random.default_rng(0).normal(size=(2, 2, 5, 6, 2)) @ [1, 1j]
    scipy.io.savemat("scan.mat", dict(masks=masks.transpose(1, 2, 0), b=b.transpose(1, 2, 0)))
    model = dict(l2=1, abpg_rtol=1e-12)
    words = ["-fourier", "-masks", "scan.mat:masks", "-b", "scan.mat"]
    abpg.warns(*words, **model, saying="-stack_axis last")
    close(abpg.solve(*words, **model, stack_axis="last", ranks=3).x,
          abpg.solve("-fourier", masks=masks, b=b, **model).x, 1e-5)
