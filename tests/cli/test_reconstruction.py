"""From a scanner's files to a picture: back-projection, raw counts, the detector and its rings."""
import h5py
import numpy as np
import phantoms
import pytest
import scipy.io
import tifffile
from conftest import close

HALF, WHOLE = np.arange(0, 180, 2.0), np.arange(0, 360, 2.0)
FAN = dict(source_distance=70, detector_distance=50, bin_width=0.9, pixel_size=0.6)
LINES = 0.1 * phantoms.integrals(HALF, 1, 48, 24, radius=20)
STACK = LINES * np.array([1, 0.5, 0.8, 0.3])[:, None, None]


def fbp(abpg, *words, ranks=1, **options):
    abpg.stderr = abpg.run("fbp", *words, *abpg.flags(options), "-o", "z.npy", ranks=ranks).stderr
    return np.load("z.npy")


def error(x, wanted):
    return np.linalg.norm(x - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("degrees, shape, rows, bins, center, geometry", [
    (HALF + 7000, (56, 60), 1, 70, 33.4, dict(bin_width=0.7, pixel_size=0.6)),
    (np.random.default_rng(0).uniform(0, 360, 400), (56, 60), 1, 70, 33.4, dict(pixel_size=0.6)),
    (WHOLE, (56, 60), 1, 70, 33.4, FAN),
    (WHOLE[:108][::-1], (56, 60), 1, 70, 33.4, FAN),  # a short scan
    (WHOLE, (56, 60), 1, 44, 8.2, FAN),  # a detector that is set to one side
    (WHOLE, (20, 56, 60), 57, 70, 33.4, FAN)])
def test_back_projection_gives_the_object(abpg, degrees, shape, rows, bins, center, geometry):
    geometry = {"bin_width": 0.7, **geometry}
    b = phantoms.integrals(degrees, rows, bins, center, 16, **geometry).squeeze()
    x = fbp(abpg, b=b, angles=degrees, center=center, shape=",".join(map(str, shape)), ranks=3,
            **geometry)
    assert error(x, phantoms.volume(shape, 0.6, 16)) < 0.06


def test_the_image_holds_what_a_whole_turn_sees(abpg):
    words = "-angles", WHOLE, "-b", phantoms.integrals(WHOLE, 1, 30, 5, 20)[0], "-center", 5
    assert error(fbp(abpg, *words), phantoms.volume((49, 49), 1, 20)) < 0.08
    abpg.warns(*words, l2=10, saying="-shape auto")
    assert abpg.solve(*words, l2=10, shape="auto").x.shape == (49, 49)


def test_radians_transposes_and_air(abpg):
    wanted = fbp(abpg, b=LINES[0], angles=HALF, air="0:2")
    close(fbp(abpg, "-radians", "-transposed", b=LINES[0].T + np.cos(HALF), air="0:2",
              angles=np.radians(HALF), ranks=2), wanted, 1e-6)
    abpg.warns("-angles", HALF, "-b", 900 * np.exp(-LINES[0]), l2=10, saying="raw counts")


def test_cropping_and_binning(abpg):
    weights = np.random.default_rng(0).integers(0, 3, STACK.shape) + np.eye(1, 48, 5) + 0.0
    sums, totals = (a[:, :, 3:45].reshape(2, 2, 90, 21, 2).sum((1, 4))
                    for a in (weights * STACK, weights))
    got = abpg.solve(b=STACK, angles=HALF, weights=weights, crop="3:46", binning=2, l2=1,
                     abpg_rtol=1e-12, ranks=3)
    close(got.x, abpg.solve(b=sums / np.maximum(totals, 1), angles=HALF, weights=totals / 4, l2=1,
                            center=10.25, bin_width=2, pixel_size=2, abpg_rtol=1e-12).x, 1e-4)
    assert got.report["center"] == 24
    found = abpg.solve(b=STACK, angles=HALF, crop="1:48", binning=2, l2=1, center="auto")
    assert abs(found.report["center"] - 24) < 0.1


def test_a_binned_cone(abpg):
    b = phantoms.integrals(WHOLE, 56, 70, 35, 16, **FAN)
    x = fbp(abpg, b=b, angles=WHOLE, binning=2, shape="10,28,30", **dict(FAN, pixel_size=1.2))
    assert error(x, phantoms.volume((10, 28, 30), 1.2, 16)) < 0.15


def raw_frames():
    counts = 100 + 2e4 * np.exp(-STACK.transpose(1, 0, 2))
    flat = np.full((5, 4, 48), 20100.0)
    counts[17], flat[3] = 101, 0
    return counts, flat, np.full((2, 4, 48), 100.0)


def without_the_blank_view(abpg):
    return fbp(abpg, b=STACK[1:], angles=HALF, weights=(np.arange(90) != 17)[:, None] + 0.0)


@pytest.mark.parametrize("kind", ["tif", "npy", "mat", "folder"])
def test_counts_in_any_format(abpg, tmp_path, kind):
    for name, frames in zip("cfd", raw_frames()):
        if kind == "folder":
            (tmp_path / f"{name}.folder").mkdir()
            for k, frame in enumerate(frames):
                tifffile.imwrite(f"{name}.folder/{k}.tif", frame)
        elif kind == "tif":
            tifffile.imwrite(f"{name}.tif", frames, photometric="minisblack")
        else:
            np.save(name, frames)
            scipy.io.savemat(f"{name}.mat", {"frames": frames})
    x = fbp(abpg, scan=f"c.{kind}", flat=f"f.{kind}", dark=f"d.{kind}", angles=HALF, slices="1:4",
            ranks=2)
    assert "1 of the projections" in abpg.stderr and "1 of the flat frames" in abpg.stderr
    close(x, without_the_blank_view(abpg), 1e-5)


def test_one_sinogram_of_counts(abpg):
    counts, wanted = 100 + 2e4 * np.exp(-LINES[0]), fbp(abpg, b=LINES[0], angles=HALF)
    np.savetxt("counts.txt", counts)
    close(fbp(abpg, scan="counts.txt", flat=20100, dark=100, angles=HALF, ranks=2)[0], wanted, 1e-5)
    close(fbp(abpg, scan=counts, flat=np.full((3, 48), 20100.), dark=np.full(48, 100.),
              angles=HALF)[0], wanted, 1e-5)


def test_nxtomo(abpg):
    counts, flat, dark = raw_frames()
    keys = np.r_[2, 2, 1, 1, [0] * 40, 3, 1, 1, 1, [0] * 50]
    frames = np.zeros((len(keys), 4, 48))
    frames[keys == 0], frames[keys == 1], frames[keys == 2] = counts, flat, dark
    with h5py.File("scan.nx", "w") as file:
        file["e/instrument/detector/data"], file["e/instrument/detector/image_key"] = frames, keys
        file["e/sample/rotation_angle"] = np.radians(2.0 * np.cumsum(keys == 0) - 2)
        file["e/sample/rotation_angle"].attrs["units"] = "rad"
    close(fbp(abpg, scan="scan.nx", slices="1:4", ranks=3), without_the_blank_view(abpg), 1e-5)
    with h5py.File("scan.nx", "a") as file:
        del file["e/instrument/detector/image_key"]
        file["e/instrument/detector/image_key"] = keys[1:]
    abpg.refuses("fbp", "-scan", "scan.nx", "-o", "z.npy", saying="a frame for each", ranks=2)


def test_rings_go_on_any_ranks(abpg):
    rng = np.random.default_rng(0)
    clean = STACK[:2] + rng.normal(0, 0.002, (2, 90, 48))
    b = clean + 0.1 * rng.normal(size=(2, 1, 48)) * (rng.random((2, 1, 48)) < 0.15)
    b[0, :, 30] = 0.2
    model = dict(angles=HALF, lower=0, tv=0.02, tv_eps=1e-3)
    wanted = abpg.solve(b=clean, **model).x
    mended = abpg.solve("-rings", b=b, **model, checkpoint="c", ranks=3)
    assert "1 of the detector's pixels" in mended.report["warnings"][0]
    assert error(mended.x, wanted) < 0.25 * error(abpg.solve(b=b, **model).x, wanted)
    close(abpg.solve("-rings", "-resume", b=b, **model, checkpoint="c").x, mended.x, 1e-3)
    assert (error(fbp(abpg, "-rings", b=b, angles=HALF), wanted)
            < 0.6 * error(fbp(abpg, b=b, angles=HALF), wanted))


def test_broad_rings_go_on_request(abpg):
    rng = np.random.default_rng(0)
    s = np.arange(96) - 48 - 3 * np.cos(np.radians(HALF))[:, None]
    clean = 0.02 * np.sqrt(np.maximum(38 ** 2 - s ** 2, 0)) + rng.normal(0, 0.005, (90, 96))
    b = clean + 0.005 * np.convolve(rng.normal(size=96), np.ones(4), "same")
    model = dict(angles=HALF, lower=0, tv=0.1, tv_eps=1e-4, abpg_rtol=1e-4)
    wanted = abpg.solve(b=clean, **model).x
    narrow = abpg.solve("-rings", b=b, **model).x
    broad = abpg.solve(b=b, rings="broad", **model, ranks=2).x
    assert error(broad, wanted) < 0.6 * error(narrow, wanted)


def test_a_start_from_back_projection(abpg):
    start = abpg.solve(b=LINES[0], angles=HALF, l2=1, x0="fbp", abpg_max_it=0, code=3, ranks=2)
    close(start.x, fbp(abpg, b=LINES[0], angles=HALF), 1e-6)


@pytest.mark.parametrize("words, saying", [
    (["-air", "40:49"], "within the bins"), (["-crop", "5:5"], "empty"),
    (["-binning", 0], "-binning"), (["-flat", 1], "needs -scan"),
    (["-rings", "-loss", "l1"], "least squares"), (["-rings", "wide"], "-rings"),
    (["-transposed"], "one sinogram")])
def test_bad_options(abpg, words, saying):
    abpg.refuses("solve", "-b", STACK, "-angles", HALF, *words, saying=saying)
