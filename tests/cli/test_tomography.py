"""Fan and cone beams, raw scans and the axis, against line integrals in closed form."""
import h5py
import numpy as np
import phantoms
import pytest
from conftest import close

HALF, WHOLE = np.arange(0, 180, 3.0), np.arange(0, 360, 5.0)
CONE = dict(source_distance=70, detector_distance=50, bin_width=0.9, pixel_size=0.6)


def apply(abpg, *words, ranks=1, **options):
    abpg.run("apply", *words, *abpg.flags(options), "-o", "z.npy", ranks=ranks)
    return np.load("z.npy")


def sinograms(rows=3, center=21.3):
    one = 0.1 * phantoms.integrals(HALF, 1, 48, center, radius=20)
    return one * np.arange(1, rows + 1)[:, None, None]


def gradient_of(abpg, *words, ranks=1, **model):
    """The first step shows b, the weights and the geometry together."""
    return abpg.solve(*words, **model, abpg_type="pg", abpg_lambda=1e-4, abpg_max_it=1, code=3,
                      ranks=ranks)


@pytest.mark.parametrize("shape, rows, geometry", [
    ((56, 60), 1, CONE), ((44, 56, 60), 57, CONE),
    ((50, 50), 1, dict(bin_width=0.7, pixel_size=0.7))])
def test_a_projection_is_the_line_integral(abpg, shape, rows, geometry):
    x = phantoms.volume(shape, geometry["pixel_size"], 16)
    wanted = phantoms.integrals(WHOLE[::4], rows, 70, 33.4, 16, **geometry).squeeze()
    got = apply(abpg, angles=WHOLE[::4], x=x, center=33.4, ranks=3,
                bins=f"{rows},70" if rows > 1 else 70, **geometry)
    close(got, wanted, 0.035)  # interpolation lowers a peak of 2.4 pixels by 3%


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 1, 2)])
def test_a_raw_scan_is_its_corrected_sinograms(abpg, order):
    b = sinograms()
    gain = phantoms.write_scan("scan.h5", b, HALF, order, dead=[(1, 20), (2, 0)])
    weights = (gain > 0) * np.ones(b.shape)
    wanted = gradient_of(abpg, angles=HALF, b=b[1:], weights=weights[1:])
    got = gradient_of(abpg, scan="scan.h5", slices="1:3", ranks=3)
    close(got.x, wanted.x, 1e-10)
    assert "2 dead pixels" in got.output and got.report["warnings"] == []
    counts = gain * np.exp(-b) / gain[gain > 0].mean()
    close(gradient_of(abpg, "-count_weights", scan="scan.h5", ranks=2).x,
          gradient_of(abpg, angles=HALF, b=b, weights=counts).x, 1e-10)


def test_a_scan_in_radians_with_a_dark_sample_and_a_mask(abpg):
    b, mask = sinograms(), np.random.default_rng(0).random((60, 3, 48))
    phantoms.write_scan("scan.h5", b, np.radians(HALF))
    with h5py.File("scan.h5", "a") as file:
        file["exchange/theta"].attrs["units"] = "Radians"
        file["exchange/data"][7, 2, 9] = 0
    got = gradient_of(abpg, scan="scan.h5", weights=mask, ranks=2)
    close(gradient_of(abpg, scan="scan.h5", weights=mask.ravel()).x, got.x, 1e-10)
    mask[7, 2, 9] = 0
    close(got.x, gradient_of(abpg, angles=HALF, b=b, weights=mask.transpose(1, 0, 2)).x, 1e-10)


def test_a_scan_may_lie_behind_a_link(abpg):
    phantoms.write_scan("scan.h5", sinograms(1), HALF)
    with h5py.File("master.h5", "w") as file:
        file["exchange"] = h5py.ExternalLink("scan.h5", "exchange")
    close(gradient_of(abpg, scan="master.h5").x, gradient_of(abpg, scan="scan.h5").x, 1e-14)


def test_flat_frames_that_were_never_written(abpg):
    phantoms.write_scan("scan.h5", sinograms(1), HALF)
    with h5py.File("scan.h5", "a") as file:
        del file["exchange/data_white"]
        file.create_dataset("exchange/data_white", (2 * 10 ** 9, 1, 48), "u2", chunks=(1, 1, 48))
    abpg.refuses("solve", "-scan", "scan.h5", saying=["data_white", "more frames"])


def test_a_stack_is_taken_in_either_order(abpg):
    b = np.random.default_rng(0).random((4, 4, 9))
    wanted = apply(abpg, "-adjoint", angles=HALF[:4], x=b)
    close(apply(abpg, "-adjoint", angles=HALF[:4], x=b.transpose(1, 0, 2), stack_order="angles",
                slices="1:4", ranks=3), wanted[1:], 1e-13)
    close(apply(abpg, "-adjoint", angles=HALF[:4], x=b[:2].transpose(1, 0, 2)), wanted[:2], 1e-13)
    close(apply(abpg, angles=HALF[:5], x=wanted, stack_order="angles", ranks=2),
          apply(abpg, angles=HALF[:5], x=wanted).transpose(1, 0, 2), 1e-13)


def test_some_rows_of_a_cone_keep_their_height(abpg):
    b = np.zeros((31, 8, 12))
    b[22:27] = np.random.default_rng(0).random((5, 8, 12))
    whole = apply(abpg, "-adjoint", angles=WHOLE[::9], x=b, **CONE)
    part = apply(abpg, "-adjoint", angles=WHOLE[::9], x=b, slices="22:27", ranks=2, **CONE)
    close(part, whole[21:26], 1e-12)  # row 24 passes the axis 7.9 slices above the middle one, 15


@pytest.mark.parametrize("degrees, rows, radius, geometry", [
    (HALF, 1, 20, {}), (HALF[:40], 1, 20, {}), (np.arange(0, 180, 1.0), 1, 60, {}),
    (WHOLE, 1, 60, {}),
    (WHOLE, 1, 14, CONE), (-WHOLE[:44], 9, 14, CONE)])
def test_the_axis_is_found(abpg, degrees, rows, radius, geometry):
    """A radius of 60 is wider than the detector."""
    b = phantoms.integrals(degrees, rows, 64, 35.3, radius, **geometry).squeeze()
    b += np.random.default_rng(0).normal(0.01, 0.003, b.shape) * b.max()
    weights = np.ones(b.shape)
    b[..., 30], weights[..., 30] = np.nan, 0
    got = abpg.solve(angles=degrees, b=b, weights=weights, center="auto", abpg_max_it=0, code=3,
                     ranks=2, **geometry)
    assert abs(got.report["center"] - 35.3) <= 0.2


@pytest.mark.parametrize("model", [{}, dict(lower=0), dict(loss="poisson", background=0.05)])
def test_voxels_that_a_cone_only_grazes_do_not_outshine_the_image(abpg, model):
    cone = dict(angles=np.arange(20) * 18.0, source_distance=50, detector_distance=25,
                bin_width=1.5)
    rod = np.hypot(*np.mgrid[-8:8, -8:8]) < 5.5
    b = apply(abpg, **cone, x=np.stack([1.0 * rod] * 7), bins="5,16")
    b = abs(np.random.default_rng(0).normal(b, 0.05))
    got = abpg.solve(**cone, **model, b=b, shape="7,16,16", abpg_max_it=40, code=3, ranks=2)
    assert abs(got.x).max() < 10 and got.report["objective"] < 1e-3 * np.sum(b ** 2) / 2


def test_single_precision_on_the_way_leaves_a_true_gap(abpg):
    angles = np.arange(0, 180, 2.0)
    b = phantoms.integrals(angles, 1, 40, 20, radius=18) * np.linspace(1, 2, 16)[:, None, None]
    got = abpg.solve(angles=angles, b=b, l2=300, abpg_rtol=1e-12)
    residual = apply(abpg, angles=angles, x=got.x) - b
    gradient = apply(abpg, "-adjoint", angles=angles, x=residual) + 300 * got.x
    value = np.sum(residual ** 2) / 2 + 150 * np.sum(got.x ** 2)
    close(got.report["objective"], value, 1e-13)
    assert np.sum(gradient ** 2) / 600 <= 1e-12 * value


@pytest.mark.parametrize("scan, words, saying", [
    (dict(data_white=np.full((2, 3, 48), 50)), [], "nowhere above the dark"),
    (dict(data_white=None), [], "no flat field"), (dict(theta=None), [], "-angles"),
    (dict(data=None), [], "not a Data Exchange"), (dict(theta=HALF[1:]), [], "59 angles"),
    (dict(data_dark=np.zeros((2, 3, 47))), [], "3 x 48"), ({}, ["-slices", "2:4"], "0:3"),
    ({}, ["-slices", "2:2"], "empty"), ({}, ["-slices", "2"], "FROM:TO"),
    ({}, ["-source_distance", 30, "-detector_distance", 9], "inside the volume"),
    ({}, ["-source_distance", 300], "go together"), ({}, ["-pixel_size", 0], "more than 0"),
    ({}, ["-bin_width", 1e-6], "one unit"), ({}, ["-stack_order", "slices"], "60 angles"),
    (dict(theta=HALF / 9), ["-center", "auto"], "give -center"),
    ({}, ["-o", "scan.h5"], "replace")])
def test_an_impossible_scan_is_refused(abpg, scan, words, saying):
    phantoms.write_scan("scan.h5", sinograms(), HALF, **scan)
    abpg.refuses("solve", "-scan", "scan.h5", *words, saying=saying, ranks=2)
