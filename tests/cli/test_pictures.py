"""FITS, folders of TIFF images and the numbers of an output, against astropy and tifffile."""
from pathlib import Path

import h5py
import numpy as np
import pytest
import skimage.io
import tifffile
from astropy.io import fits
from conftest import close

STACK = np.random.default_rng(0).normal(100, 30, (5, 6, 7))


@pytest.mark.parametrize("kind", ["u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
def test_fits_is_read(abpg, kind):
    fits.writeto("a[1].fits", STACK.astype(kind)[None])
    assert np.array_equal(abpg.read("a[1].fits", ranks=2), STACK.astype(kind))


def test_fits_extensions_scales_blanks_and_compression(abpg):
    levels = STACK.astype("i2")
    scaled = fits.ImageHDU(levels, name="SCI")
    scaled.header.update(BSCALE=0.1, BZERO=7, BLANK=int(levels[0, 0, 0]))
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1])])
    fits.HDUList([fits.PrimaryHDU(), table, scaled, fits.CompImageHDU(levels[0], name="DQ")]
                 ).writeto("a.fits.gz")
    got, blank = abpg.read("a.fits.gz:SCI", ranks=3), levels == levels[0, 0, 0]
    assert np.array_equal(np.isnan(got), blank)
    close(got[~blank], 7 + 0.1 * levels[~blank], 1e-15)
    assert np.array_equal(abpg.read("a.fits.gz:DQ"), levels[0])
    abpg.refuses("convert", "a.fits.gz", "a.npy", saying=["SCI", "DQ"])


def test_fits_extensions_of_one_name_are_numbered(abpg):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(s, name="SCI") for s in STACK[:3])]
                 ).writeto("a.fits")
    assert np.array_equal(abpg.read("a.fits:SCI"), STACK[0])
    assert np.array_equal(abpg.read("a.fits:SCI,3"), STACK[2])


def test_fits_versions_that_are_not_in_order(abpg):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(s, name="SCI", ver=version)
                                       for s, version in zip(STACK, [2, 7, 3]))]).writeto("a.fits")
    assert "EXTVER is FILE:1" in abpg.run("convert", "a.fits:SCI,2", "a.npy").stderr
    for name, expected in [("SCI,3", STACK[2]), ("SCI,7", STACK[1])]:
        assert not abpg.run("convert", "a.fits:" + name, "a.npy").stderr
        assert np.array_equal(np.load("a.npy"), expected)


@pytest.mark.parametrize("length", [100, 3000])
def test_a_truncated_fits_file_is_refused(abpg, length):
    fits.writeto("a.fits", STACK)
    Path("a.fits").write_bytes(Path("a.fits").read_bytes()[:length])
    abpg.refuses("convert", "a.fits", "a.npy", saying="truncated", ranks=2)


def load(name):
    readers = dict(fits=fits.getdata, tif=tifffile.imread, npy=np.load, png=skimage.io.imread,
                   h5=lambda path: h5py.File(path)["x"][()])
    return readers[name.split(".")[1]](name).reshape(STACK.shape)


@pytest.mark.parametrize("name", ["x.fits", "x.tif", "x.npy", "x.h5"])
def test_an_output_has_the_numbers_that_are_asked_for(abpg, name):
    for kind in "float64", "float32":
        abpg.run("convert", STACK, name, "-output_type", kind, ranks=2)
        assert load(name).dtype.name == kind and np.array_equal(load(name), STACK.astype(kind))
    got = abpg.run("solve", "-psf", np.ones((1, 1)), "-b", STACK, "-o", name, "-output_type",
                   "uint16", "-report", "r.json", ranks=2)
    low, high = abpg.json("r.json")["output_range"]
    close(np.array([low, high]), [STACK.min(), STACK.max()], 1e-9)
    values = load(name) if name == "x.fits" else low + load(name) * ((high - low) / 65535)
    assert abs(values - STACK).max() <= 0.52 * (high - low) / 65535 and "65535 is" in got.stdout


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_float32_does_not_lose_what_is_beyond_its_range(abpg, unit):
    for name in "x.npy", "x.tif", "x.fits", "x.h5":
        done = abpg.run("convert", unit * STACK, name, "-output_type", "float32", ranks=2)
        assert "float64" in done.stderr and np.array_equal(load(name), unit * STACK)
    assert "no range" in abpg.run("convert", unit * STACK, "x.cfl", ranks=2, code=4).stderr
    assert not list(abpg.folder.glob("x.[ch][fd]*"))


def test_levels_may_have_a_given_range(abpg):
    abpg.run("convert", 500 * STACK, "x.png", "-output_type", "uint16", "-output_range", "0:65535")
    assert np.array_equal(load("x.png"), np.clip(np.round(500 * STACK), 0, 65535))
    abpg.refuses("convert", STACK, "x.csv", "-output_type", "float32", saying=".tif")


def write_folder(names):
    Path("stack").mkdir()
    for name, image in zip(names, STACK):
        tifffile.imwrite("stack/" + name, image)


def test_a_folder_is_a_stack_in_the_order_of_its_numbers(abpg):
    write_folder([f"scan3_z{k}.tif" for k in range(6, 16, 2)])
    for other in "notes.txt", "._scan3_z6.tif":
        Path("stack", other).write_text("no image")
    assert np.array_equal(abpg.read("stack/", ranks=3), STACK)
    abpg.refuses("convert", "stack", "stack/scan3_z8.tif", saying="would replace")
    tifffile.imwrite("stack/scan3_z14.tif", STACK[0, 1:])
    abpg.refuses("convert", "stack", "a.npy", saying="scan3_z14.tif differs", ranks=3)


@pytest.mark.parametrize("names, saying", [
    (["a1.tif", "a2.tif", "a4.tif"], "missing between a2.tif and a4.tif"),
    (["dark0.tif", "proj1.tif", "proj2.tif"], "one numbered series"),
    (["a1.tif", "a01.tif"], "one numbered series"), ([], "without TIFF")])
def test_a_folder_that_is_not_one_series_is_refused(abpg, names, saying):
    write_folder(names)
    abpg.refuses("convert", "stack", "a.npy", saying=saying, ranks=2)


@pytest.mark.parametrize("operator, ranks", [(dict(psf=np.full((3, 3), 1 / 9)), 3),
                                             (dict(angles=np.arange(8) * 20.), 1)])
def test_nan_pixels_get_no_weight(abpg, operator, ranks):
    image = np.random.default_rng(0).random((8, 7))
    weights = np.pad(np.ones((7, 6)), [(1, 0), (0, 1)])
    fits.writeto("b.fits", np.where(weights, image, np.nan))
    got = abpg.solve(**operator, b="b.fits", l2=1, abpg_rtol=1e-12, ranks=ranks)
    close(got.x, abpg.solve(**operator, b=image, weights=weights, l2=1, abpg_rtol=1e-12).x, 1e-5)
    assert got.report["warnings"] == ["b.fits has NaN in 14 of its pixels, which get the weight 0"]
