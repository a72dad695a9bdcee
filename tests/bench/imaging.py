"""The projector against scikit-image, and deblurring against Richardson-Lucy, on one core."""
import os
import tempfile
import time

import numpy as np
from program import abpg, solve
from scipy.signal import fftconvolve
from scipy.special import xlogy
from skimage.transform import iradon, radon


def projector():
    abpg("generate", "tomography", n=512, m=180, o=".")
    image, angles = np.load("truth.npy"), np.load("angles.npy")
    began = time.perf_counter()
    radon(image, angles)
    theirs = time.perf_counter() - began
    report, trace = solve(angles="angles.npy", b="b.npy", abpg_max_it=8)
    ours = report["phases"]["sweep"]["max"] / (report["products"] - trace["products"][0])
    print(f"projector, 512 x 512 by 180 angles: {ours:.3f} s a product, radon {theirs:.3f} s: "
          f"{theirs / ours:.1f} times as fast")


def few_angles():
    abpg("generate", "tomography", o=".")
    truth = np.load("truth.npy")
    filtered = iradon(np.load("b.npy").T, np.load("angles.npy"))
    report, _ = solve(angles="angles.npy", b="b.npy", lower=0, tv=4, tv_eps=0.01, abpg_rtol=1e-3,
                      truth="truth.npy")
    print("256 x 256 from 100 of 402 angles, 2% noise: the error is "
          f"{report['accuracy'] / np.linalg.norm(filtered - truth):.2f} of iradon's")


def deblurring():
    abpg("generate", "deblur", o=".")
    b, psf = np.load("b.npy"), np.load("psf.npy")
    began = time.perf_counter()
    sums = fftconvolve(np.ones(b.shape), psf[::-1, ::-1], "same")
    x = np.full(b.shape, b.sum() / sums.sum())
    for _ in range(1000):
        z = np.maximum(fftconvolve(x, psf, "same"), 1e-12)
        x *= np.maximum(fftconvolve(b / z, psf[::-1, ::-1], "same"), 0) / sums
    theirs = time.perf_counter() - began
    z = np.maximum(fftconvolve(x, psf, "same"), 1e-12)
    target = np.sum(xlogy(b, b / z) + z - b)
    _, trace = solve(psf="psf.npy", b="b.npy", loss="poisson", abpg_max_it=300)
    row = trace[trace["objective"] <= target][0]
    print(f"Poisson deblurring, 256 x 256: {row['iteration']:.0f} iterations, {row['seconds']:.2f} "
          f"s; 1000 of Richardson-Lucy {theirs:.2f} s: {theirs / row['seconds']:.1f} times sooner")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    projector()
    few_angles()
    deblurring()
