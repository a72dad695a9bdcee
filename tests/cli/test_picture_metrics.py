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
