"""The library's own operators."""
import pickle

import abpg
import numpy as np
import pytest
import scipy.ndimage
from conftest import close, ridge

rng = np.random.default_rng(0)
IMAGE, PSF, ANGLES = rng.random((9, 10)), rng.random((3, 5)) / 7.5, np.arange(0, 180, 9)
COILS = rng.normal(size=(3, 9, 10)) + 1j
CASES = [(abpg.Convolution((9, 10), PSF, "free"), {"psf": PSF, "boundary": "free"}),
         (abpg.Projector((9, 10), ANGLES, bins=14, center=6.5),
          {"angles": ANGLES, "center": 6.5, "shape": (9, 10)}),
         (abpg.Fourier((9, 10), COILS), {"fourier": True, "masks": COILS})]


def test_products():
    close(abpg.Convolution((9, 10), PSF, "periodic") @ IMAGE,
          scipy.ndimage.convolve(IMAGE, PSF, mode="wrap"), 1e-12)
    close(abpg.Fourier((9, 10), COILS) @ IMAGE, np.fft.fftshift(
        np.fft.fft2(np.fft.ifftshift(COILS * IMAGE, (1, 2)), norm="ortho"), (1, 2)), 1e-12)
    close((abpg.Projector((9, 10), [0]) @ IMAGE)[0], IMAGE.sum(0), 1e-12)
    close(CASES[0][0].crop(np.pad(IMAGE, [(1, 1), (2, 2)])), IMAGE, 0)
    with pytest.raises(ValueError, match="transposed"):
        abpg.Fourier((9, 10)) @ IMAGE.T


@pytest.mark.parametrize("A, keywords", CASES)
def test_solve_and_adjoint(A, keywords):
    dense = np.array([A.matvec(unit) for unit in np.eye(A.shape[1])]).T
    b = pickle.loads(pickle.dumps(A)) @ rng.random(A.dims)
    close(A.adjoint(1j * b).ravel(), dense.conj().T @ (1j * b.ravel()), 1e-10)
    wanted = ridge(dense, b.ravel(), 0.1).reshape(A.dims)
    close(abpg.solve(A, b, l2=0.1, rtol=1e-13).x, wanted)
    close(abpg.solve(None, b, l2=0.1, rtol=1e-13, **keywords).x, wanted)


def test_as_a_priors_operator():
    K = abpg.Convolution(12, [1, -2, 1], "periodic")
    b, dense = rng.random(12), np.array([K @ unit for unit in np.eye(12)])
    close(abpg.solve(np.eye(12), b, smooth=3, smooth_operator=K, rtol=1e-13).x,
          ridge(np.eye(12), b, 3, dense))


def test_finding_the_axis():
    disc = np.hypot(*np.ogrid[-20:12, -14:18]) < 6
    b = abpg.Projector((32, 32), ANGLES, bins=48, center=21.3) @ disc
    assert abs(abpg.Projector((32, 32), ANGLES, bins=48).find_center(b) - 21.3) < 0.1


def test_back_projection_and_a_pictures_stop():
    blob = np.exp(-np.hypot(*np.ogrid[-20:12, -14:18]) ** 2 / 30)
    A = abpg.Projector(blob.shape, np.arange(0, 180, 3))
    close(A.fbp(A @ blob), blob, 0.05)
    result = abpg.solve(A, A @ blob, tv=0.1, x0=A.fbp(A @ blob), image_tol=0.01)
    assert result.converged and result.report["criterion"] == "change"


def test_rings_and_words():
    blob = np.exp(-np.hypot(*np.ogrid[-20:12, -14:18]) ** 2 / 30)
    angles = np.arange(0, 180, 3)
    b = abpg.Projector(blob.shape, angles) @ blob + rng.normal(0, 0.1, (60, 32))
    b[:, 11] += 3
    model = dict(angles=np.radians(angles), radians=True, x0="fbp", smooth=10)
    mended, plain = (abpg.solve(None, b, rings=rings, **model).x for rings in (True, False))
    assert np.linalg.norm(mended - blob) < 0.5 * np.linalg.norm(plain - blob)
    broad = abpg.solve(None, b, rings="broad", **model).x
    assert 0 < np.linalg.norm(broad - mended) < 0.5 * np.linalg.norm(plain - mended)
    with pytest.raises(ValueError, match="broad"):
        abpg.solve(None, b, rings="wide", **model)
    with pytest.raises(ValueError, match="least squares"):
        abpg.solve(None, b, rings=True, loss="l1", **model)
    A, lines = CASES[2][0], np.arange(10) % 2
    close(abpg.solve(A, lines * (A @ IMAGE), weights="nonzero", l2=1).x,
          abpg.solve(A, lines * (A @ IMAGE), weights=lines, l2=1).x, 1e-12)


def test_the_centre_and_sum_of_a_psf():
    A = abpg.Convolution(6, [0, 0, 0, 3, 1], psf_center="peak", psf_normalize=True)
    close(A @ np.eye(6)[2], [0, 0, 0.75, 0.25, 0, 0], 1e-12)
    with pytest.raises(ValueError, match="psf_center"):
        abpg.Convolution(6, [1, 2], psf_center=[2])
