"""The metrics that a blur or a projector gets with -image_tol end where the diagonal one does."""
import numpy as np
import pytest
import scipy.ndimage
from conftest import close

rng = np.random.default_rng(0)
DISC = np.clip(9 - np.hypot(*np.ogrid[-11:13, -14:12]), 0, 1)
PSF = np.outer([1, 2, 1], [1, 2, 1]) / 16
COUNTS = rng.poisson(50 * scipy.ndimage.convolve(DISC, PSF) + 2).astype(float)


@pytest.mark.parametrize("model, ranks", [
    (dict(loss="poisson", background=2, boundary="free", tv=0.1, tv_eps=3), 3),
    (dict(loss="huber", loss_delta=3, lower=2.5, upper=47.3, smooth=0.3, lp=0.01, p=3), 1),
    (dict(l2=0.1), 2)])
def test_memoryless(abpg, model, ranks):
    model = dict(model, psf=PSF, b=COUNTS)
    wanted = abpg.solve(**model, abpg_rtol=1e-10)
    found = abpg.solve(**model, abpg_rtol=1e-10, abpg_metric="memoryless", ranks=ranks)
    assert wanted.report["metric"] != "memoryless"
    assert found.report["metric"] == "memoryless" and len(found.trace) < 2.5 * len(wanted.trace)
    close(found.x, wanted.x, 1e-4)
    assert abpg.solve(**model, image_tol=0.01).report["metric"] == "memoryless"


def test_a_nonsmooth_term_is_an_obstacle(abpg):
    abpg.warns(psf=PSF, b=COUNTS, l1=1, abpg_metric="memoryless", saying="a term is not smooth")


DEGREES = np.arange(120) * 3.0


@pytest.mark.parametrize("shape, views, geometry, ranks", [
    ((24, 26), 120, {}, 1), ((24, 26), 40, dict(center=11.3), 3), ((3, 24, 26), 120, {}, 2),
    ((24, 26), 120, dict(source_distance=60, detector_distance=30, bin_width=1.5), 2)])
def test_fourier(abpg, shape, views, geometry, ranks):
    model = dict(geometry, angles=DEGREES[:views])
    abpg.run("apply", *abpg.flags(model), "-x", np.broadcast_to(DISC, shape), "-o", "lines.npy")
    b = rng.normal(np.load("lines.npy"), 0.1)
    model.update(b=b, weights=rng.uniform(0.5, 1, b.shape), shape=",".join(map(str, shape)),
                 lower=0, tv=1, tv_eps=0.05, abpg_rtol=1e-9)
    wanted, found = abpg.solve(**model), abpg.solve(**model, abpg_metric="fourier", ranks=ranks)
    close(found.x, wanted.x, 1e-4)
    near = [np.argmax(run.trace["objective"] < 1.001 * wanted.report["objective"])
            for run in (found, wanted)]
    assert 0 < near[0] < 0.6 * near[1]
    rested = abpg.solve(**model, image_tol=0.003)
    first = abpg.solve(**model, image_tol=0.003, abpg_max_it=1, code=3).report
    assert first["metric"] == ("fourier" if views > 100 else "memoryless")
    assert np.linalg.norm(rested.x - wanted.x) < 0.006 * np.linalg.norm(wanted.x)


def test_a_poor_fourier_model_is_given_up(abpg):
    """Few rays see the corners of a wide image, and a weak prior leaves fine detail to the data."""
    abpg.run("apply", "-angles", DEGREES / 2, "-x", np.pad(DISC, 7), "-o", "lines.npy")
    scan = dict(angles=DEGREES / 2, b=rng.normal(np.load("lines.npy"), 0.5))
    start = abpg.solve(**scan, smooth=1).x
    for more in dict(smooth=0.1, x0=start), dict(smooth=10, shape="60,60"):
        limit, rested = abpg.solve(**scan, **more), abpg.solve(**scan, **more, image_tol=0.01)
        assert rested.report["metric"] == "memoryless" and len(rested.trace) < 200
        assert np.linalg.norm(rested.x - limit.x) < 0.01 * np.linalg.norm(limit.x)


def test_the_fourier_metric_is_for_projectors(abpg):
    abpg.warns(psf=PSF, b=COUNTS, l2=1, abpg_metric="fourier", saying="A is no projector")


@pytest.mark.parametrize("odd", [0.0, 1.0])
def test_long_bounds_are_kept_whether_or_not_they_are_alike(abpg, odd):
    """Bounds that are all the same are stored once."""
    b, upper = np.resize(COUNTS, (600, 500)) + 3, np.full((600, 500), 20.0)
    upper[-1, -1] -= 17 * odd
    model = dict(psf=np.ones((1, 1)), b=b, lower=3, upper=upper, l1=1)
    close(abpg.solve(**model).x, np.clip(b - 1, 3, upper), 1e-9)
