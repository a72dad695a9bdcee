"""Convolution, the projector, total variation and paths, against SciPy and scikit-image."""
import numpy as np
import pytest
import scipy.ndimage
from conftest import close
from scipy.signal import convolve
from skimage.transform import iradon, radon


def variation(image, epsilon):
    steps = [np.diff(image, axis=k, append=image.take([-1], k)) for k in range(image.ndim)]
    return np.sqrt(sum(step ** 2 for step in steps) + epsilon ** 2).sum()


@pytest.mark.parametrize("shape, taps", [((50,), (4,)), ((9, 14), (3, 6)), ((30, 25), (17, 20)),
                                         ((5, 6, 7), (2, 3, 4))])
def test_the_deblurring_objective_is_scipys(abpg, shape, taps):
    rng = np.random.default_rng(0)
    psf, b = rng.random(taps), rng.random(shape)
    runs = [abpg.solve(psf=psf, b=b, tv=0.1, tv_eps=0.05, ranks=ranks) for ranks in (1, 3)]
    for got in runs:
        value = np.sum((convolve(got.x, psf, "same") - b) ** 2) / 2 + 0.1 * variation(got.x, 0.05)
        close(got.report["objective"], value, 1e-11)
        close(value, runs[0].report["objective"], 1e-6)


@pytest.mark.parametrize("taps", [(3, 5), (17, 19), (7, 7, 7)])
@pytest.mark.parametrize("boundary, mode", [("reflect", "reflect"), ("periodic", "wrap")])
def test_a_boundary_is_scipys(abpg, taps, boundary, mode):
    rng = np.random.default_rng(0)
    psf, x = rng.random(taps), rng.random((8, 18, 21))
    abpg.run("apply", "-psf", psf, "-boundary", boundary, "-x", x, "-o", "z.npy", ranks=3)
    close(np.load("z.npy"), scipy.ndimage.convolve(x, psf.reshape((1, *taps)[-3:]), mode=mode),
          1e-13)


@pytest.mark.parametrize("unit, ranks", [(1, 1), (1e-45, 3), (1e45, 2)])
def test_a_large_blur_in_any_units_ends_with_a_true_gap(abpg, unit, ranks):
    """Its first steps are in single precision, whose range these units exceed."""
    rng = np.random.default_rng(0)
    psf, b = rng.random((21, 5, 5)) / 250, rng.random((32, 64, 64))
    got = abpg.solve(psf=unit * psf, b=unit ** 2 * b, l2=0.01 * unit ** 2, abpg_rtol=1e-12,
                     abpg_max_it=80, ranks=ranks)
    x = got.x / unit
    residual = convolve(x, psf, "same") - b
    gradient = convolve(residual, np.flip(psf), "same") + 0.01 * x
    value = np.sum(residual ** 2) / 2 + 0.005 * np.sum(x ** 2)
    close(got.report["objective"], value * unit ** 4, 1e-12)
    assert np.sum(gradient ** 2) / 0.02 <= 1e-12 * value


@pytest.mark.parametrize("model", [dict(lower=0), dict(loss="poisson", upper=1e9)])
def test_pixels_under_a_mask_do_not_outshine_the_image(abpg, model):
    line = np.exp(-np.arange(-10, 11) ** 2 / 8)
    b = 1.0 * np.random.default_rng(0).poisson(100, (50, 50))
    got = abpg.solve(psf=np.outer(line, line) / line.sum() ** 2, b=b, boundary="free", **model,
                     weights=1 - np.pad(np.ones((26, 26)), 12), abpg_max_it=20, code=3, ranks=2)
    assert got.x.max() < 3000


def test_counts_with_a_faint_rim_get_advice_that_helps(abpg):
    line = np.exp(-np.arange(-10, 11) ** 2 / 2)
    model = dict(psf=np.outer(line, line) / line.sum() ** 2, boundary="free", loss="poisson",
                 b=1.0 * np.random.default_rng(0).poisson(100, (20, 20)), abpg_rtol=1e-2)
    assert "-l1" in abpg.solve(**model, abpg_max_it=3, code=3).report["warnings"][0]
    assert abpg.solve(**model, l1=1e-4).report["warnings"] == []


def test_a_free_boundary_solves_for_the_scene_and_writes_its_middle(abpg):
    rng = np.random.default_rng(0)
    psf, b = rng.random((3, 4)) / 6, rng.random((5, 6))
    A = np.stack([convolve(u, psf, "valid").ravel() for u in np.eye(63).reshape(-1, 7, 9)], 1)
    wanted = np.linalg.solve(A.T @ A + 0.1 * np.eye(63), A.T @ b.ravel()).reshape(7, 9)[1:6, 2:8]
    got = abpg.solve(psf=psf, b=b, boundary="free", l2="1,0.1", abpg_rtol=1e-14, x0=b, truth=b,
                     path_solutions="all.npy", ranks=3)
    close(got.x, wanted, 1e-6)
    close(np.load("all.npy")[1], wanted.ravel(), 1e-6)
    close(got.report["accuracy"], np.linalg.norm(wanted - b), 1e-6)


@pytest.mark.parametrize("loss", ["poisson", "kl"])
def test_the_gap_of_blurred_counts_falls_and_stays_a_bound(abpg, loss):
    abpg.run("generate", "deblur", "-n", 48, "-m", 7, "-o", ".")
    got = abpg.solve(psf="psf.npy", b=np.load("b.npy") + 3, loss=loss, abpg_rtol=1e-4, ranks=2)
    assert got.report["criterion"] == "gap" and got.report["iterations"] > 60
    assert np.all(got.trace["objective"] - got.trace["gap"] <= got.report["objective"])


@pytest.mark.parametrize("size", [48, 49])
def test_the_projector_has_scikit_images_orientation(abpg, size):
    row, column = np.mgrid[:size, :size]
    image = np.exp(-((row - 17) ** 2 + (column - 29) ** 2) / 14)
    image[image < 1e-4] = 0
    angles = np.arange(0, 360, 11.0)
    sinogram = radon(image, angles).T
    for shift, b, x0 in [(0, sinogram, image), (3, np.roll(sinogram, 3, 1), image),
                         (0, np.stack([sinogram, 2 * sinogram]), np.stack([image, 2 * image]))]:
        got = abpg.solve(angles=angles, center=size // 2 + shift, b=b, x0=x0, abpg_max_it=0,
                         code=3, ranks=2)
        assert got.x.shape == x0.shape and got.report["objective"] < 2e-4 * np.sum(b ** 2)


def test_few_noisy_angles_beat_filtered_back_projection(abpg):
    abpg.run("generate", "tomography", "-n", 96, "-m", 38, "-o", ".")
    truth, filtered = np.load("truth.npy"), iradon(np.load("b.npy").T, np.load("angles.npy"))
    got = abpg.solve(angles="angles.npy", b="b.npy", lower=0, tv=0.3, abpg_rtol=1e-3)
    assert np.linalg.norm(got.x - truth) <= np.linalg.norm(filtered - truth) / 2


def test_a_transposed_image_is_refused(abpg):
    abpg.refuses("solve", "-psf", np.ones((2, 2)), "-b", np.ones((3, 4)), "-weights",
                 np.ones((4, 3)), saying="transposed")


@pytest.mark.parametrize("series", ["0.1:100:4", "1,100,0.1,10"])
def test_a_path_matches_ridge_regression_and_chooses_by_discrepancy(abpg, series):
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(20, 30)), rng.normal(size=20)
    xs = [np.linalg.solve(A.T @ A + t * np.eye(30), A.T @ b) for t in (100, 10, 1, 0.1)]
    residuals = [np.sqrt(np.mean((A @ x - b) ** 2)) for x in xs]
    abpg.run("solve", "-A", A, "-b", b, "-l2", series, "-abpg_rtol", 1e-13, "-path", "path.csv",
             "-noise_level", 1.01 * residuals[2], "-o", "x.npy", "-report", "r.json", ranks=2)
    table = np.genfromtxt("path.csv", delimiter=",", names=True)
    close(table["rms_residual"], residuals, 1e-5)
    close(table["penalty"], [x @ x / 2 for x in xs], 1e-5)
    close(np.load("x.npy"), xs[2], 1e-5)
    assert list(table["chosen"]) == [0, 0, 1, 0] and list(table["nonzeros"]) == [30] * 4
    close(abpg.json("r.json")["options"]["l2"], 1, 1e-12)


def test_the_time_limit_ends_the_whole_path(abpg):
    abpg.run("solve", "-generate", "lp", "-l1", "1e-6:1e-8:5", "-abpg_type", "pg", "-abpg_rtol", 0,
             "-abpg_max_time", 0.05, "-report", "r.json", code=3)
    report = abpg.json("r.json")
    assert [point["status"] for point in report["path"]] == ["time_limit"]
    assert report["status"] == "time_limit" and report["options"]["max_time"] == 0.05


def test_a_noise_level_that_no_weight_reaches_is_a_warning(abpg):
    abpg.warns(generate="lp", m=20, n=30, l1="1,0.1", noise_level=1e-9, saying="-noise_level")


def square_scan(noise=0.05):
    row, column = np.mgrid[:40, :40]
    image = 1.0 * (np.hypot((row - 17) / 2, column - 23) < 6)
    angles = np.linspace(0, 180, 40, endpoint=False)
    sinogram = radon(image, angles).T
    return angles, sinogram + np.random.default_rng(0).normal(0, noise * sinogram.max(), (40, 40))


ANGLES, SINOGRAM = square_scan()
TILTS = np.linspace(-60, 60, 40)


@pytest.mark.parametrize("model, saying", [
    (dict(angles=np.radians(ANGLES), b=SINOGRAM), "radians"),
    (dict(angles=np.linspace(-np.pi, np.pi, 40), b=SINOGRAM), "radians"),
    (dict(angles=ANGLES, b=SINOGRAM.T), "transposed"),
    (dict(angles=ANGLES, b=np.stack([SINOGRAM.T] * 2)), "transposed"),
    (dict(psf=np.ones((3, 3)), b=SINOGRAM), "sums to 9,"),
    (dict(psf=np.full((2, 2), 0.01), b=SINOGRAM), "sums to 0.04,"),
])
def test_another_convention_is_a_warning(abpg, model, saying):
    abpg.warns(**model, l2=1, abpg_max_it=0, code=3, saying=saying)


@pytest.mark.parametrize("model", [
    dict(angles=ANGLES, b=SINOGRAM), dict(angles=ANGLES, b=square_scan(noise=5)[1]),
    dict(angles=np.arange(5.0), b=SINOGRAM[:5]),
    dict(angles=TILTS, b=np.outer(1 / np.cos(np.radians(TILTS)), np.ones(40))),  # a wide slab
    dict(psf=np.array([-1, 2.1, -1]), b=SINOGRAM[0]), dict(psf=np.full(3, 0.31), b=SINOGRAM[0]),
])
def test_ordinary_images_have_no_warning(abpg, model):
    assert abpg.solve(**model, l2=1, abpg_max_it=0, code=3, ranks=3).report["warnings"] == []
