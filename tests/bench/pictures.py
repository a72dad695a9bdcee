"""Each program to its own stop, on measured images and one core.

usage: pictures.py FOLDER [neutron] [scan] [stack] [nucleus] [brain]
The last needs BART's program `bart`.
"""
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft
import tifffile
from program import abpg, solve

DATA = Path(sys.argv[1]).resolve()
os.environ["OMP_NUM_THREADS"] = "1"


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def error(x, wanted):
    return np.linalg.norm(x - wanted) / np.linalg.norm(wanted)


def picture(*words, **options):
    report, _ = solve(*words, **options, o="x.npy")
    report["time"] = report["seconds"]["setup"] + report["seconds"]["solve"]
    return np.load("x.npy"), report


def neutron_slice():
    """Every sixth view, with three bins as one. The axis is then at 81.3."""
    counts = tifffile.imread(DATA / "measured/neutron360.tif")[::6].astype(float)
    counts[:, [139, 314, 346]] = (counts[:, [138, 313, 345]] + counts[:, [140, 315, 347]]) / 2
    lines = np.log(counts[:, :30].mean() / counts[:, :501].reshape(-1, 167, 3).mean(2))
    np.save("angles.npy", np.linspace(0, 360, 459)[::6])
    np.save("b.npy", lines)
    return lines, dict(angles="angles.npy", center=81.3, lower=0)


def neutron():
    _, model = neutron_slice()
    _, search = picture(**model, b="b.npy", tv="auto", holdout=0.1, image_tol=0.01)
    model.update(b="b.npy", tv=search["options"]["tv"], tv_eps=search["options"]["tv_eps"])
    limit, one = picture(**model, abpg_rtol=1e-8)[0], picture(**model, image_tol=0.01)[1]
    print(f"neutron: the search by -holdout costs {search['time'] / one['time']:.1f} solves")
    known = dict(model, sigma=0.037, image_tol=0.01)
    search = picture(**dict(known, tv="auto"), chi2=1)[1]
    one = picture(**dict(known, tv=search["options"]["tv"]))[1]
    print(f"  that by -chi2 {search['time'] / one['time']:.1f}")
    for start in {}, {"x0": "fbp"}:
        runs = (picture(**model, **start, image_tol=1e-9, abpg_max_it=k) for k in range(1, 99))
        passes = next(report["passes"] for x, report in runs if error(x, limit) <= 0.01)
        print(f"  {passes} passes to within 1% of the minimiser, from {start.get('x0', 0)}")


def scan():
    """The whole measured scans, with abpg's choice of metric and with the diagonal one."""
    np.save("turn.npy", np.linspace(0, 360, 459))
    scans = dict(neutron=dict(scan=DATA / "measured/neutron360.tif", flat=47000, air="0:30",
                              angles="turn.npy", rings="yes"),
                 tooth=dict(scan=DATA / "measured/tooth.h5", slices="0:1"))
    for name, model in scans.items():
        model.update(center="auto", lower=0, x0="fbp", image_tol=0.01)
        weight = picture(**model, tv="auto", holdout=0.1)[1]["options"]
        model.update(tv=weight["tv"], tv_eps=weight["tv_eps"])
        runs = [picture(**model, abpg_metric=metric)[1] for metric in ("auto", "diagonal")]
        print(f"{name} scan: " + "; ".join(
            f"{run['metric']} {run['time']:.1f} s and {run['passes']} passes" for run in runs))


def stack():
    import svmbir
    lines, model = neutron_slice()
    b = lines + np.random.default_rng(0).normal(0, 0.02, (32, *lines.shape))
    np.save("stack.npy", b)
    weight = picture(**model, b="stack.npy", slices="0:1", tv="auto", holdout=0.1,
                     image_tol=0.01)[1]["options"]
    model.update(tv=weight["tv"], tv_eps=weight["tv_eps"], x0="fbp", image_tol=0.01)
    x, ours = picture(**model, b="stack.npy")

    def peer():
        return svmbir.recon(b.transpose(1, 0, 2).copy(), -np.radians(np.load("angles.npy")),
                            center_offset=81.3 - 83, num_threads=1, svmbir_lib_path=".", verbose=0)
    svmbir.recon(b[:1].transpose(1, 0, 2).copy(), -np.radians(np.load("angles.npy")),
                 center_offset=81.3 - 83, num_threads=1, svmbir_lib_path=".", verbose=0)
    theirs, seconds = timed(peer)
    turns = [np.rot90(side, k, (1, 2)) for side in (theirs, theirs[:, ::-1]) for k in range(4)]
    print(f"stack: {ours['time']:.1f} s; svmbir, with its matrix cached, over abpg "
          f"{seconds / ours['time']:.1f}; they differ by {min(error(y, x) for y in turns):.2f}")
    np.save("stack.npy", np.tile(b, (8, 1, 1)))
    x, ours = picture(**model, b="stack.npy")
    share = ours["phases"]["sweep"]["mean"] / ours["seconds"]["solve"]
    print(f"  on {len(x)} slices the projector's share is {share:.2f}, and a voxel takes "
          f"{ours['peak_memory_bytes'] / x.size:.0f} bytes")


def nucleus():
    files = dict(b=DATA / "measured/nucleus.tif", psf=DATA / "measured/nucleus_psf.tif")
    b, psf = (tifffile.imread(path).astype("f4") for path in files.values())
    box = [scipy.fft.next_fast_len(n + k // 2, True) for n, k in zip(b.shape, psf.shape)]
    shown, spectrum = tuple(map(slice, b.shape)), scipy.fft.rfftn(psf, box)

    def richardson_lucy():
        x, ratio = np.full(box, b.mean(), "f4"), np.ones(box, "f4")
        for _ in range(50):
            ratio[shown] = b / (scipy.fft.irfftn(scipy.fft.rfftn(x) * spectrum, box)[shown] + 1500)
            x *= scipy.fft.irfftn(scipy.fft.rfftn(ratio) * spectrum.conj(), box)
    _, ours = picture(**files, boundary="free", loss="poisson", background=1500, tv=0.002,
                      tv_eps=3000, x0=files["b"], image_tol=0.1)
    print(f"nucleus: {ours['time']:.1f} s and {ours['peak_memory_bytes'] / 1e6:.0f} MB, "
          f"{ours['time'] / timed(richardson_lucy)[1]:.1f} times 50 steps of Richardson-Lucy")


def brain():
    """Both get ESPIRiT's maps, and the same wavelet weight in the same units."""
    def bart(command):
        subprocess.run(["bart", *command.split()], check=True, capture_output=True)
    b = np.load(DATA / "complex/brain_kspace.npy")
    b = b / np.linalg.norm(b) * 100
    Path("b.hdr").write_text(f"# Dimensions\n{b.shape[1]} {b.shape[2]} 1 {b.shape[0]}\n")
    b.astype("c8").transpose(0, 2, 1).tofile("b.cfl")
    bart("ecalib -m1 -r20 b maps")
    model = dict(masks="maps.cfl", b="b.cfl", weights="nonzero", l1=0.002, l1_operator="db2",
                 l1_levels=3)
    seconds = timed(lambda: bart("pics -w 1 -l1 -r 0.002 b maps theirs"))[1]
    abpg("convert", "theirs.cfl", "theirs.npy")
    (x, ours), whole = timed(lambda: picture("-fourier", **model, image_tol=0.05))
    print(f"brain: {whole:.1f} s with loading; bart pics over abpg {seconds / whole:.2f}; they "
          f"differ by {error(abs(x), abs(np.load('theirs.npy')).reshape(x.shape)):.2f}")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for part in sys.argv[2:] or ["neutron", "scan", "stack", "nucleus", "brain"]:
        globals()[part]()
        sys.stdout.flush()
