"""HDF5 and MATLAB files as instruments and laboratories write them."""
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

DENSE = np.random.default_rng(0).normal(size=(7, 5))
SPARSE = sp.random(9, 6, 0.3, "csc", random_state=1)


@pytest.mark.parametrize("block", [1024, 65536])
def test_hdf5_after_a_user_block(abpg, block):
    with h5py.File("A.h5", "w", userblock_size=block) as file:
        file["A"] = DENSE
    Path("A.h5").write_bytes(b"1 2\n" * (block // 4) + Path("A.h5").read_bytes()[block:])
    assert np.array_equal(abpg.read("A.h5"), DENSE)


def write_virtual(path, *sources):
    layout = h5py.VirtualLayout((len(sources), 5), float)
    for row, source in enumerate(sources):
        layout[row] = h5py.VirtualSource(source, "frames", (7, 5))[row]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("frames", layout)


def write_frames(path, frames=DENSE, name="frames"):
    with h5py.File(path, "w") as file:
        file[name] = frames


def test_a_virtual_dataset_finds_its_sources_as_hdf5_does(abpg, monkeypatch):
    for path in ["scan/beside.h5", "scan/moved.h5", "far/away.h5", "here.h5"]:
        Path(path).parent.mkdir(exist_ok=True)
        write_frames(path)
    write_virtual("scan/master.h5", "beside.h5", "/beamline/moved.h5", "away.h5", "here.h5")
    monkeypatch.setenv("HDF5_VDS_PREFIX", "far")
    assert np.array_equal(abpg.read("scan/master.h5", ranks=2), DENSE[:4])


@pytest.mark.parametrize("write, saying", [
    (lambda path: None, "second.h5 is missing"),
    (lambda path: write_frames(path, name="other"), "frames is missing"),
    (lambda path: write_frames(path, DENSE[:1]), "too small"),
    (lambda path: write_virtual(path, "first.h5", "third.h5"), "third.h5 is missing"),
    (lambda path: write_virtual(path, "first.h5", "master.h5"), "its own source"),
])
def test_a_virtual_dataset_needs_every_source(abpg, write, saying):
    write_frames("first.h5")
    write("second.h5")
    write_virtual("master.h5", "first.h5", "second.h5")
    abpg.refuses("convert", "master.h5", "y.npy", saying=saying, ranks=2)


def test_a_link_needs_its_target(abpg):
    with h5py.File("master.h5", "w") as file:
        file.update(b=h5py.ExternalLink("data.h5", "frames"), dark=np.ones(7))
    abpg.refuses("solve", "-A", DENSE, "-b", "master.h5", saying=["data.h5:frames", "missing"])
    write_frames("data.h5")
    assert np.array_equal(abpg.read("master.h5:b"), DENSE)


def test_a_path_is_opened_through_links_among_many_arrays(abpg):
    write_frames("data.h5", name="raw/frames")
    with h5py.File("master.h5", "w") as file:
        file.update({f"log/{k}": 1.0 for k in range(1100)}, x=DENSE[0])
        file.update(run=h5py.ExternalLink("data.h5", "raw"), entry=h5py.SoftLink("/run"))
    abpg.run("apply", "-A", "master.h5:/entry/frames", "-x", "master.h5", "-o", "y.npy", ranks=3)
    assert np.allclose(np.load("y.npy"), DENSE @ DENSE[0])
    Path("data.h5").unlink()
    abpg.refuses("convert", "master.h5:run/frames", "y.npy", saying="link to data.h5:raw")


def test_netcdf_values_are_unpacked(abpg):
    with h5py.File("b.nc", "w") as file:
        file.update(b=np.array([100, -999, -2, 7], "i2"), wet=np.array([1e20, 2], "f4"))
        file["b"].attrs.update(scale_factor=0.01, add_offset=5.0, _FillValue=np.int16(-999),
                               missing_value=[7, 8], _Unsigned="true")
        file["wet"].attrs["missing_value"] = 1e20
    np.testing.assert_allclose(abpg.read("b.nc:b", ranks=2), [6, np.nan, 660.34, np.nan], 1e-14)
    np.testing.assert_array_equal(abpg.read("b.nc:wet"), [np.nan, 2])
    abpg.refuses("solve", "-A", np.eye(4), "-b", "b.nc", saying=["_FillValue", "-weights"])


def test_what_hdf5_lacks_is_not_called_damage(abpg, monkeypatch):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", "none")
    with h5py.File("A.h5", "w") as file:
        file.create_dataset("A", data=np.zeros((9, 9)), compression="lzf")
    abpg.refuses("convert", "A.h5", "y.npy", saying=["LZF", "HDF5_PLUGIN_PATH"])
    Path("later.h5").write_bytes(b"\x89HDF\r\n\x1a\n\x09" + Path("A.h5").read_bytes()[9:])
    abpg.refuses("convert", "later.h5", "y.npy", saying="a later HDF5")


def test_external_storage_must_be_whole(abpg, monkeypatch):
    with h5py.File("A.h5", "w") as file:
        file.create_dataset("A", data=DENSE, external=[("A.raw", 16, h5py.h5f.UNLIMITED)])
    assert np.array_equal(abpg.read("A.h5"), DENSE)
    Path("far").mkdir()
    raw = Path("A.raw").rename("far/A.raw")
    abpg.refuses("convert", "A.h5", "y.npy", saying=["A.raw", "missing"])
    monkeypatch.setenv("HDF5_EXTFILE_PREFIX", "far")
    assert np.array_equal(abpg.read("A.h5"), DENSE)
    raw.write_bytes(raw.read_bytes()[:-8])
    abpg.refuses("convert", "A.h5", "y.npy", saying=["A.raw", "truncated"])


def test_a_sparse_output_has_the_attributes_of_anndata(abpg):
    abpg.run("convert", SPARSE, "A.h5")
    with h5py.File("A.h5") as file:
        assert [file["A"].attrs["encoding-" + key] for key in ("type", "version")] == [
            "csr_matrix", "0.1.0"]


def test_matlab_version_4(abpg):
    counts = np.arange(6, dtype="i2").reshape(2, 3)
    arrays = dict(A=DENSE, who="a lab", S=SPARSE, waves=SPARSE * 1j, counts=counts)
    scipy.io.savemat("old.mat", arrays, format="4")
    for name, expected in [("A", DENSE), ("S", SPARSE.toarray()), ("counts", counts)]:
        assert np.array_equal(abpg.read("old.mat:" + name, ranks=2), expected)
    assert np.array_equal(abpg.read("old.mat:waves"), SPARSE.toarray() * 1j)
    header = np.array([1000, 7, 5, 0, 2], ">i4").tobytes() + b"A\0"
    Path("big.mat").write_bytes(header + DENSE.T.astype(">f8").tobytes())
    assert np.array_equal(abpg.read("big.mat"), DENSE)
    Path("big.mat").write_bytes(Path("big.mat").read_bytes()[:-8])
    abpg.refuses("convert", "big.mat", "y.npy", saying="truncated")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_structs_at_any_depth(abpg, compressed):
    run = dict(who="a lab", system=dict(A=DENSE, parts=dict(S=SPARSE), none=np.zeros((0, 0))),
               b=np.arange(7, dtype="u1"))
    scipy.io.savemat("run.mat", dict(run=run, last=DENSE.T), do_compression=compressed)
    for name, expected in [("run/system/A", DENSE), ("run/system/parts/S", SPARSE.toarray()),
                           ("run/b", [np.arange(7)]), ("2", DENSE.T)]:
        assert np.array_equal(abpg.read("run.mat:" + name, ranks=2), expected)
    abpg.refuses("convert", "run.mat:run", "y.npy", saying="name a field")
    abpg.refuses("convert", "run.mat:run/A", "y.npy", saying="run/system/A (7 x 5)")
