"""Finds sparse reflectors in a seismic section. PyLops supplies the operator, and abpg chooses the
weight at which the fit is as good as the noise allows."""
import abpg
import numpy as np
import pylops

traces, samples, noise = 40, 300, 0.02
wavelet, _, centre = pylops.utils.wavelets.ricker(np.arange(31) * 0.004, f0=25)
A = pylops.signalprocessing.Convolve1D((traces, samples), wavelet, offset=centre, axis=1)

truth = np.zeros((traces, samples))
for depth, dip, strength in (60, 0.5, 1.0), (140, -0.3, -0.7), (210, 1.0, 0.5):
    truth[np.arange(traces), (depth + dip * np.arange(traces)).astype(int)] = strength
section = A @ truth + np.random.default_rng(0).normal(0, noise, truth.shape)

result = abpg.solve(A, section, sigma=noise, l1="auto", chi2=1, rtol=1e-4)
print(result)
print(f"relative error {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.3f}")
