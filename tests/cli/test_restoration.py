"""A picture's weight, stop and preview; cameras, k-space and metadata."""
import numpy as np
import pytest
import scipy.ndimage
import skimage.io
import tifffile
from astropy.io import fits
from conftest import close

rng = np.random.default_rng(0)
TRUTH = 1.0 + (np.hypot(*np.ogrid[-20:20, -22:22]) < 12)
PSF = np.exp(-np.hypot(*np.ogrid[-3:4, -3:4]) ** 2 / 4)
PSF /= PSF.sum()
BLURRED = scipy.ndimage.convolve(TRUTH, PSF) + rng.normal(0, 0.1, TRUTH.shape)
BLUR = dict(psf=PSF, boundary="reflect")
SEARCH = dict(BLUR, tv="auto", holdout=0.2, image_tol=0.003)


def error(x, wanted=TRUTH):
    return np.linalg.norm(x - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("boundary, ranks", [("reflect", 1), ("free", 3)])
def test_the_stop_is_near_the_limit(abpg, boundary, ranks):
    model = dict(b=BLURRED, psf=PSF, boundary=boundary, tv=0.01, tv_eps=0.01)
    rested, limit = abpg.solve(**model, image_tol=0.01, ranks=ranks), abpg.solve(**model)
    assert rested.report["criterion"] == "change" and 0 < rested.report["change"] <= 0.01
    assert error(rested.x, limit.x) < 0.02 and len(rested.trace) < len(limit.trace) / 2
    assert abpg.solve(**model, image_tol=1e-12).report["criterion"] == "gap"


def test_a_tolerance_below_single_precision_is_met(abpg):
    rested = abpg.solve(b=BLURRED, **BLUR, smooth=1, image_tol=1e-9, abpg_rtol=0, abpg_max_it=500)
    assert rested.report["criterion"] == "change"


def test_the_weight_is_found_in_any_units(abpg):
    abpg.solve(b=BLURRED, **BLUR, tv="0.5:0.005:7", tv_eps=0.03, path_solutions="all.tif")
    best = min(map(error, tifffile.imread("all.tif")))
    assert tifffile.imread("all.tif").shape == (7, *TRUTH.shape)
    for unit, ranks in (1, 1), (1e-6, 2), (1e5, 1):
        found = abpg.solve(b=unit * BLURRED, **SEARCH, ranks=ranks)
        assert error(found.x / unit) < 1.25 * best and not found.report["warnings"]
        assert found.report["path"][-1]["chosen"] and len(found.report["path"]) <= 8
    found = abpg.solve(b=1e-6 * BLURRED, **BLUR, tv="auto", sigma=1e-7, chi2=1, image_tol=0.003)
    assert error(found.x * 1e6) < 1.5 * best and abs(found.report["chi2"] - 1) <= 0.02
    assert len(found.report["path"]) <= 6


def test_the_search_resumes(abpg):
    whole = abpg.solve(b=BLURRED, **SEARCH)
    abpg.solve(b=BLURRED, **SEARCH, checkpoint="c", abpg_max_time=0, code=3)
    for ranks in 2, 1:  # among the trials, and at the end
        resumed = abpg.solve("-resume", b=BLURRED, **SEARCH, checkpoint="c", ranks=ranks)
        assert error(resumed.x, whole.x) < 0.01
        assert len(resumed.report["path"]) == len(whole.report["path"])


def test_speckle_is_warned_of(abpg):
    abpg.warns(b=BLURRED, **BLUR, lower=0, image_tol=0.05, saying="speckle")


def test_preview(abpg):
    volume = BLURRED[:6, :7] + rng.random((5, 1, 1))
    x = abpg.solve(b=volume, **BLUR, l2=0.1, preview="p.npy", ranks=2).x
    close(np.load("p.npy"), np.block([[x[2], x[:, :, 3].T], [x[:, 3], np.zeros((5, 5))]]), 0)
    abpg.solve(b=BLURRED, psf=PSF, boundary="free", l2=0.1, preview="p.png")
    assert skimage.io.imread("p.png").shape == TRUTH.shape
    abpg.refuses("solve", "-A", PSF, "-b", PSF[0], "-preview", "p.png", saying="needs an image")


@pytest.mark.parametrize("padding, center", [((1, 0), "peak"), ((0, 3), "3,3"), ((4, 0), "peak")])
def test_a_psf_as_it_comes(abpg, padding, center):
    wanted = abpg.solve(b=BLURRED, **BLUR, l2=0.1, abpg_rtol=1e-12).x
    model = dict(b=BLURRED, boundary="reflect", l2=0.1, abpg_rtol=1e-12)
    abpg.warns(psf=np.pad(PSF, padding), **model, saying="-psf_center")
    close(abpg.solve("-psf_normalize", psf=70 * np.pad(PSF, padding), psf_center=center, **model,
                     ranks=2).x, wanted, 1e-4)


def test_a_cameras_gain_and_offset(abpg):
    photons, model = 20 * (BLURRED - 1), dict(BLUR, loss="poisson", l2=0.01)
    close(abpg.solve(b=2.5 * photons + 100, dark=100, gain=2.5, **model, ranks=2).x,
          abpg.solve(b=np.maximum(photons, 0), **model).x, 1e-2)
    for option, value in ("gain", 0), ("psf_center", "3"), ("psf_center", "3,7"):
        abpg.refuses("solve", "-b", BLURRED, "-psf", PSF, f"-{option}", value, saying=option)


@pytest.mark.parametrize("lines", [np.arange(12) % 3 > 0, (np.arange(10) % 2 > 0)[:, None]])
def test_lines_of_k_space(abpg, lines):
    coils, full = rng.normal(size=(3, 10, 12)) + 1j, np.ones((3, 10, 12)) * lines
    b = full * (rng.normal(size=full.shape) + 1j)
    b[0, 1, 1] = 0  # measured, as the other coils show
    model = dict(masks=coils, b=b, l2=0.1, abpg_rtol=1e-12)
    wanted = abpg.solve("-fourier", **model, weights=full).x
    abpg.warns("-fourier", **model, saying="-weights nonzero")
    for weights, ranks in (lines + 0.0, 2), ("nonzero", 2), ("nonzero", 4):
        close(abpg.solve("-fourier", **model, weights=weights, ranks=ranks).x, wanted, 1e-5)


@pytest.mark.parametrize("name, how", [
    ("b.tif", dict(imagej=True, resolution=(8, 5),
                   metadata={"axes": "ZYX", "spacing": 0.3, "unit": "um"})),
    ("b.ome.tif", dict(metadata={"axes": "ZYX", "PhysicalSizeX": 125, "PhysicalSizeY": 0.2,
                                 "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 0.3}))])
def test_a_tiff_keeps_its_voxel_size(abpg, name, how):
    tifffile.imwrite(name, np.tile(BLURRED, (5, 1, 1)).astype("f4"), **how)
    abpg.run("solve", "-b", name, "-psf", PSF, "-l2", 1, "-o", "it's.tif", ranks=2)
    with tifffile.TiffFile("it's.tif") as file:
        tags, notes = file.pages[0].tags, file.imagej_metadata
        assert (notes["spacing"], notes["unit"], file.asarray().shape) == (0.3, "um", (5, 40, 44))
        assert [np.divide(*tags[f"{axis}Resolution"].value) for axis in "XY"] == [8, 5]
        assert tags["Software"].value.endswith(r"-l2 1 -o 'it'\''s.tif'")
    assert abpg.read("it's.tif").shape == (5, 40, 44)


def test_fits_keeps_its_coordinates(abpg):
    cards = {"CTYPE1": "RA---TAN", "CRPIX1": 7.5, "CD1_1": -1e-4, "BUNIT": "adu",
             "OBJECT": "M" * 90}
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(
        (100 * BLURRED).astype("u2"), fits.Header([*cards.items(), ("DATAMAX", 3)]), "SCI")]
        ).writeto("b.fits", checksum=True)
    words = "solve", "-b", "b.fits", "-psf", PSF, "-l2", 1
    abpg.run(*words, "-o", "x.fits", "-std", "s.fits", "-samples", 2)
    with fits.open("x.fits", checksum=True) as file:
        file.verify("exception")
        header = file[0].header
        assert {key: header[key] for key in cards} == cards and "-l2 1" in str(header["HISTORY"])
        assert not {"DATAMAX", "BZERO", "CHECKSUM"} & set(header)
    assert fits.getheader("s.fits")["CRPIX1"] == 7.5
    abpg.run(*words, "-gain", 2, "-o", "x.fits")
    assert "BUNIT" not in fits.getheader("x.fits")
