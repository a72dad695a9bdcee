"""Complex problems against zgemv, Wirtinger flow, SciPy's L-BFGS and SigPy.
usage: complex_data.py [FOLDER [PART ...]]; the folder has complex/brain_kspace.npy."""
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.optimize
import sigpy
from program import abpg, solve

DATA = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else None


def centred(transform, x):
    return np.fft.fftshift(transform(np.fft.ifftshift(x, (-2, -1)), norm="ortho"), (-2, -1))


def dense():
    A, x = np.full((5000, 7000), 1 + 1j), np.ones(7000, complex)
    ratios = []
    for _ in range(3):
        times = []
        for product in [lambda: A @ x, lambda: x[:5000] @ A] * 5:
            began = time.perf_counter()
            product()
            times.append(time.perf_counter() - began)
        trace = solve(generate="complex", m=5000, n=7000, l2=1e-6, abpg_rtol=0, abpg_max_it=20)[1]
        faster = min(np.median(times[::2]), np.median(times[1::2]))
        ratios.append(np.median(np.diff(trace["seconds"])) / faster)
    print(f"a dense iteration takes {np.median(ratios):.2f} of the faster zgemv")


class Retrieval:
    """Counts the products until the misfit is 1e-8 of that at x = 0."""

    def __init__(self, forward, adjoint, b):
        self.forward, self.adjoint, self.b = forward, adjoint, b
        self.target = 1e-8 * np.sum(b ** 2) / 4

    def differentiate(self, x):
        z = self.forward(x)
        residual = abs(z) ** 2 - self.b
        value = np.sum(residual ** 2) / 4
        self.products += 2
        if value <= self.target or not value < np.inf or self.products >= self.most:
            raise StopIteration(self.products if value <= self.target else np.inf)
        return value, self.adjoint(residual * z)

    def count(self, method, most):
        self.products, self.most = 0, most
        try:
            method()
        except StopIteration as end:
            return end.value
        return np.inf

    def flow(self, x, step):
        """`step` is over the curvature that a row and a column of the mean size give."""
        unit = np.sum(abs(x) ** 2) / np.sum(self.b) / np.mean(self.b)
        while True:
            x = x - step * unit * self.differentiate(x)[1]

    def lbfgs(self, x):
        def real(pairs):
            value, gradient = self.differentiate(pairs.view(complex).reshape(x.shape))
            return value, gradient.ravel().view(float)
        scipy.optimize.minimize(real, x.ravel().view(float), jac=True, method="L-BFGS-B",
                                options=dict(ftol=0, gtol=0, maxiter=self.most))

    def race(self, steps, *words, **model):
        """abpg's products, the flow's at its best step, and L-BFGS's, from abpg's start."""
        solve(*words, **model, loss="phase", abpg_max_it=0, o="x0.npy")
        trace = solve(*words, **model, loss="phase", x0="x0.npy", abpg_rtol=1e-12,
                      abpg_max_it=2000)[1]
        start, reached = np.load("x0.npy"), trace["products"][trace["objective"] <= self.target]
        flows = [self.count(lambda: self.flow(start, step), 4000) for step in steps]
        return (reached[0] if len(reached) else np.inf, min(flows),
                self.count(lambda: self.lbfgs(start), 4000))


def diffraction():
    abpg("generate", "diffraction", o=".")
    masks = np.load("masks.npy")
    problem = Retrieval(lambda x: centred(scipy.fft.fft2, masks * x),
                        lambda u: np.sum(masks.conj() * centred(scipy.fft.ifft2, u), 0),
                        np.load("b.npy"))
    print("coded diffraction, products of abpg, the flow and L-BFGS:",
          *problem.race([0.2, 0.3, 0.4], "-fourier", masks="masks.npy", b="b.npy"))


def recoveries():
    counts = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        A, x = rng.normal(size=(450, 200)).view(complex), rng.normal(size=200).view(complex)
        np.save("A.npy", A)
        np.save("b.npy", abs(A @ x) ** 2)
        problem = Retrieval(A.dot, A.conj().T.dot, np.load("b.npy"))
        counts.append(problem.race([0.2], A="A.npy", b="b.npy"))
    print("recoveries in 100 by abpg, the flow and L-BFGS:", *np.isfinite(counts).sum(0))


class Disc(sigpy.prox.Prox):
    """The conjugate of isotropic total variation. SigPy's own is the anisotropic one."""

    def __init__(self, shape, radius):
        super().__init__(shape)
        self.radius = radius

    def _prox(self, alpha, q):
        return q / np.maximum(np.linalg.norm(q, axis=0) / self.radius, 1)


def race_sigpy(maps, sampled, b, l2, tv, target, best):
    """Seconds of its primal-dual iteration in single precision, at the best of a few steps."""
    op, shape, b = sigpy.linop, sampled.shape, b.astype("c8")
    A = op.Multiply(b.shape, sampled.astype("f4")) * op.FFT(b.shape, (-2, -1))
    A = A * op.Multiply(shape, maps.astype("c8"))
    inner = np.ones((2, *shape), "f4")
    inner[0, -1] = inner[1, :, -1] = 0
    steps = [op.Reshape((1, *shape), shape) * (op.Circshift(shape, [-1], [k]) - op.Identity(shape))
             for k in range(2)]
    K = op.Multiply(inner.shape, inner) * op.Vstack(steps, 0)
    both = op.Vstack([A, K])
    duals = sigpy.prox.Stack([sigpy.prox.L2Reg(b.shape, 1, y=-b), Disc(inner.shape, tv)])

    def objective(x):
        squares = np.sum(abs(A(x) - b) ** 2) + l2 * np.sum(abs(x) ** 2)
        return squares / 2 + tv * np.linalg.norm(K(x), axis=0).sum()

    for tau in 3, 1, 10, 30:
        x, spent = np.zeros(shape, "c8"), 0
        method = sigpy.alg.PrimalDualHybridGradient(
            duals, sigpy.prox.L2Reg(shape, l2), both, both.H, x, np.zeros(both.oshape, "c8"),
            tau, 1 / 9 / tau, gamma_primal=l2, max_iter=10 ** 5)
        while spent < best and objective(x) > target:
            began = time.perf_counter()
            for _ in range(5):
                method.update()
            spent += time.perf_counter() - began
        best = min(best, spent)
    return best


def brain():
    """The coils' maps are the images of k-space's centre over their root sum of squares."""
    b = np.load(DATA / "complex/brain_kspace.npy").astype(complex)
    window = np.outer(*(np.pad(np.hanning(21), (n // 2 - 10, n - n // 2 - 11))
                        for n in b.shape[1:]))
    coarse = centred(scipy.fft.ifft2, b * window)
    size = np.sqrt(np.sum(abs(coarse) ** 2, 0))
    maps, sampled, b, l2, tv = coarse / size, 1.0 * b.any(0), b / size.max(), 1e-3, 2e-3
    for name, array in dict(maps=maps, sampled=sampled, b=b).items():
        np.save(name + ".npy", array)
    model = dict(masks="maps.npy", b="b.npy", weights="sampled.npy", l2=l2, tv=tv, tv_eps=0)
    report, trace = solve("-fourier", **model, abpg_rtol=1e-4,
                          o=Path(os.environ["ABPG_BUILD"]) / "brain.png")
    target = report["objective"] * (1 + 1e-4)
    ours = trace[trace["objective"] <= target][0]["seconds"]
    best = race_sigpy(maps, sampled, b, l2, tv, target, 12 * ours)
    print(f"brain: {ours:.2f} s to 1e-4, {report['seconds']['solve']:.2f} s to prove it; "
          f"SigPy over the first {best / ours:.1f}, at most 12")
    smooth = dict(model, tv_eps=1e-3, abpg_rtol=0, abpg_max_it=80)
    each = [np.median(np.diff(solve("-fourier", **smooth, ranks=ranks)[1]["seconds"]))
            for ranks in (1, 2, 1, 2, 1, 2)]
    print(f"8 coils: {np.median(np.divide(each[::2], each[1::2])):.2f} times as fast on 2 ranks")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for part in sys.argv[2:] or ["dense", "diffraction", "recoveries"] + ["brain"] * bool(DATA):
        globals()[part]()
        sys.stdout.flush()
