"""Tomography against ASTRA, deblurring against Richardson-Lucy, and total variation against
Chambolle-Pock. usage: imaging.py [FOLDER [PART ...]]; the folder has measured/tooth_sinogram.npy,
tooth_angles.txt, htc2022_ta.mat, bead.tif and bead_psf.tif. `volume` runs only if it is named."""
import os
import sys
import tempfile
import time
from pathlib import Path

import astra
import numpy as np
import phantoms
import scipy.fft
import scipy.io
import skimage.data
import tifffile
from program import abpg, solve
from skimage.transform import iradon

DATA = Path(sys.argv[1]).resolve() / "measured" if len(sys.argv) > 1 else None
VIEWS = np.arange(180.0)


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return np.median(times)


def iteration(count=16, **options):
    """The median over the later half of the iterations, and the products' share of it."""
    report, trace = solve(**options, abpg_max_it=count, abpg_rtol=0)
    share = report["phases"]["sweep"]["max"] / report["seconds"]["solve"]
    return np.median(np.diff(trace["seconds"])[count // 2:]), share, report


def astra_operator(side, bins, degrees, width=1.0, source=None, detector=None, shift=0.0):
    """In pixels. `shift` is from the detector's middle to the axis, in bins."""
    kind, more = ("fanflat", (source, detector)) if source else ("parallel", ())
    rays = astra.create_proj_geom(kind, width, bins, np.radians(degrees), *more)
    rays = astra.geom_postalignment(rays, -shift) if shift else rays
    return astra.create_projector("line_fanflat" if source else "linear", rays,
                                  astra.create_vol_geom(side, side))


def astra_seconds(side, *geometry):
    A = astra.OpTomo(astra_operator(side, side, *geometry))
    return seconds(lambda: A.BP(A.FP(np.ones((side, side), "f4"))))


def cone_problem(side, views):
    geometry = dict(source_distance=3 * side, detector_distance=1.5 * side, bin_width=1.5)
    degrees = np.arange(views) * 360 / views
    np.save("angles.npy", degrees)
    np.save("b.npy", np.concatenate([
        phantoms.integrals([a], side, side, side // 2, side / 2, **geometry).astype("f4")
        for a in degrees], 1))
    return dict(geometry, angles="angles.npy", b="b.npy", stack_order="slices", lower=0)


def projectors():
    np.save("angles.npy", VIEWS)
    np.save("b.npy",
            phantoms.integrals(VIEWS, 1, 256, 128, 128) * np.linspace(1, 2, 32)[:, None, None])
    stack = iteration(angles="angles.npy", b="b.npy")[0]
    theirs = 32 * astra_seconds(256, VIEWS)
    print(f"32 slices of 256^2: {stack:.3f} s an iteration, {stack / 32 / 256 ** 2 / 360e-9:.2f} "
          f"ns a voxel, view and product; ASTRA over that {theirs / stack:.1f}")
    fan = dict(source_distance=1536, detector_distance=768, bin_width=1.5)
    np.save("angles.npy", 2 * VIEWS)
    np.save("b.npy", phantoms.integrals(2 * VIEWS, 1, 512, 256, 256, **fan)[0])
    ours = iteration(angles="angles.npy", b="b.npy", **fan)[0]
    print(f"fan of 512^2: {ours:.3f} s; ASTRA over that "
          f"{astra_seconds(512, 2 * VIEWS, 1.5, 1536, 768) / ours:.1f}")
    problem = cone_problem(256, 180)
    one, two = (iteration(4, **problem, ranks=ranks)[0] for ranks in (1, 2))
    print(f"cone of 256^3: {one:.2f} s, {one / 8 / stack:.1f} times the stack's a voxel; "
          f"{one / two:.2f} times as fast on 2 ranks")


def volume():
    each, _, report = iteration(4, **cone_problem(512, 180), ranks=2, o="x.tif",
                                output_type="float32")
    print(f"cone of 512^3 on 2 ranks: {each:.1f} s an iteration, {report['seconds']}, "
          f"{report['peak_memory_bytes'] / 1e9:.1f} GB a rank")


def race_sirt(name, projector, b, **geometry):
    """SIRT would take hours to come near the least misfit, so both race to that of its 100th
    step."""
    np.save("b.npy", b)
    report, trace = solve(b="b.npy", lower=0, abpg_max_it=400, abpg_rtol=0, **geometry)
    A = astra.OpTomo(projector)
    rows, columns = (1 / np.maximum(s, 1e-6)
                     for s in (A.FP(np.ones(A.vshape)), A.BP(np.ones(b.shape))))
    x, began = np.zeros(A.vshape, "f4"), time.perf_counter()
    for _ in range(100):
        x = np.maximum(x + columns * A.BP(rows * (b - A.FP(x))), 0)
    theirs, misfit = time.perf_counter() - began, np.sum((b - A.FP(x)) ** 2) / 2
    least = report["objective"]
    ours, near = (trace[trace["objective"] <= target][0] for target in (misfit, 1.01 * least))
    print(f"{name}: SIRT takes {theirs:.0f} s to {misfit / least:.1f} times the least misfit seen, "
          f"and abpg {ours['seconds']:.2f} s; to within 1% of it {near['seconds']:.0f} s")


def scans():
    race_sirt("tooth",
              astra_operator(640, 640, np.loadtxt(DATA / "tooth_angles.txt"), shift=295.6 - 319.5),
              np.load(DATA / "tooth_sinogram.npy"), angles=DATA / "tooth_angles.txt", center=295.6)
    scan = scipy.io.loadmat(DATA / "htc2022_ta.mat", simplify_cells=True)["CtDataLimited"]
    np.save("angles.npy", scan["parameters"]["angles"])
    pixel = 0.2 * 410.66 / 553.74
    race_sirt("disc", astra_operator(512, 560, np.load("angles.npy"), 0.2 / pixel, 410.66 / pixel,
                                     143.08 / pixel),
              scan["sinogram"], angles="angles.npy", center=279.5, source_distance=410.66,
              detector_distance=143.08, bin_width=0.2, pixel_size=pixel, shape="512,512")


def few_angles():
    abpg("generate", "tomography", o=".")
    truth = np.load("truth.npy")
    filtered = iradon(np.load("b.npy").T, np.load("angles.npy"))
    report, _ = solve(angles="angles.npy", b="b.npy", lower=0, tv=4, tv_eps=0.01, abpg_rtol=1e-3,
                      truth="truth.npy")
    print("256 x 256 from 100 of 402 angles, 2% noise: the error is "
          f"{report['accuracy'] / np.linalg.norm(filtered - truth):.2f} of iradon's")


def bead():
    """Richardson-Lucy gets the least box that does not wrap, and the blur's transform for free."""
    b, psf = tifffile.imread(DATA / "bead.tif"), tifffile.imread(DATA / "bead_psf.tif")
    box = 96, 96, 96
    response = scipy.fft.rfftn(psf, box)

    def blur(x, response):
        return scipy.fft.irfftn(scipy.fft.rfftn(x, box) * response, box)[31:95, 31:95, 31:95]

    theirs = seconds(lambda: b * blur(b / blur(b, response), response), 9)
    model = dict(psf=DATA / "bead_psf.tif", b=DATA / "bead.tif", loss="poisson")
    one, two = (iteration(40, **model, ranks=ranks)[0] for ranks in (1, 2))
    gaps = [solve(**model, abpg_max_it=k)[0]["relative_gap"] for k in (100, 400)]
    print(f"bead: {one:.4f} s an iteration, {one / theirs:.2f} of Richardson-Lucy's; "
          f"{one / two:.2f} times as fast on 2 ranks; "
          f"gaps after 100 and 400 iterations {gaps[0]:.2g}, {gaps[1]:.2g}")


def chambolle_pock(response, b, weight, balance, ratio, target, most):
    """Products until the objective is at the target. Both terms are dualised, and the second's
    operator is scaled by `balance`; the primal step is `ratio` times its usual one."""
    def blur(x, response):
        return scipy.fft.irfft2(scipy.fft.rfft2(x) * response)

    def steps(x):
        return np.stack([np.diff(x, axis=k, append=x.take([-1], k)) for k in range(2)])

    norm = np.sqrt(1 + 8 * balance ** 2)
    x, u, q = np.zeros(b.shape), np.zeros(b.shape), np.zeros((2, *b.shape))
    z, k, z_ahead, k_ahead, sigma = 0 * b, 0 * q, 0 * b, 0 * q, 1 / ratio / norm
    for count in range(2, most, 2):
        u, q = (u + sigma * (z_ahead - b)) / (1 + sigma), q + sigma * balance ** 2 * k_ahead
        q /= np.maximum(np.hypot(*q) / weight, 1)
        x -= ratio / norm * (blur(u, response.conj()) - np.diff(q[0], axis=0, prepend=0)
                             - np.diff(q[1], axis=1, prepend=0))
        z_ahead, k_ahead, z, k = -z, -k, blur(x, response), steps(x)
        z_ahead, k_ahead = z_ahead + 2 * z, k_ahead + 2 * k
        if np.sum((z - b) ** 2) / 2 + weight * np.hypot(*k).sum() <= target:
            return count
    return most


def variation():
    line = np.exp(-np.arange(-6, 7) ** 2 / 8)
    psf = np.outer(line, line) / line.sum() ** 2
    response = scipy.fft.rfft2(np.roll(np.pad(psf, (0, 499)), (-6, -6), (0, 1)))
    b = scipy.fft.irfft2(scipy.fft.rfft2(skimage.data.camera() / 255) * response)
    b += np.random.default_rng(0).normal(0, 0.01, b.shape)
    np.save("psf.npy", psf)
    np.save("b.npy", b)
    for weight in 1e-3, 1e-2:
        report, trace = solve(psf="psf.npy", b="b.npy", boundary="periodic", tv=weight, tv_eps=0,
                              abpg_rtol=1e-4)
        target, best = report["objective"] * (1 + 1e-4), 1500
        for balance, ratio in [(2, 0.02), (1, 0.02), (2, 0.01), (1, 0.01), (4, 0.02), (2, 0.05),
                               (4, 0.05)]:
            best = min(best,
                       chambolle_pock(response, b, weight, balance, ratio / weight, target, best))
        ours = trace[trace["objective"] <= target][0]
        print(f"total variation of 512^2 at {weight}: {ours['products']:.0f} products and "
              f"{ours['seconds']:.1f} s to 1e-4, {report['products']} and "
              f"{report['seconds']['solve']:.1f} s to prove it; Chambolle-Pock {best} products")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    usual = ["projectors", "few_angles", "variation"] + ["bead", "scans"] * bool(DATA)
    for part in sys.argv[2:] or usual:
        globals()[part]()
        sys.stdout.flush()
