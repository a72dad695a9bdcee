"""Draws the picture in priors.md: one blurred, noisy signal, restored with each prior.
usage: priors.py PICTURE.png; it needs NumPy, and abpg and gnuplot on the PATH."""
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZE, BLUR, SIGMA, GROUP = 256, 0.8, 0.1, 16

# Each panel's title, and the options of its prior.
PRIORS = {
    "Small: l2": "-l2 auto",
    "Smooth: l2 of the gradient": "-smooth auto",
    "Smoother: l2 of the Laplacian": "-smooth auto -smooth_operator laplacian",
    "Sparse: l1": "-l1 auto",
    "Compact: lp with p = 0.5": "-lp auto -p 0.5 -lp_eps 0.05",
    "Sparse in groups of 16": "-group auto -groups groups.npy",
    "Piecewise flat: total variation": "-tv auto -tv_eps 0",
    "Smooth with edges: Huber of the gradient":
        "-terms edges:huber -edges auto -edges_operator gradient -edges_delta 0.04",
    "Few wavelets: l1 of db2": "-l1 auto -l1_operator db2",
}


def write_problem(folder: Path) -> None:
    """A box, a hill and a spike. Each datum is a local average of the signal."""
    t = np.arange(SIZE)
    truth = 1.0 * ((t >= 32) & (t < 80)) + np.cos(np.pi * np.clip((t - 144) / 64, -0.5, 0.5)) ** 2
    truth[214:217] = 1.5
    matrix = np.exp(-((t[:, None] - t) / BLUR) ** 2 / 2)
    matrix /= matrix.sum(axis=1, keepdims=True)
    noise = np.random.default_rng(0).normal(0, SIGMA, len(matrix))
    np.save(folder / "A.npy", matrix)
    np.save(folder / "b.npy", matrix @ truth + noise)
    np.save(folder / "groups.npy", t // GROUP)
    np.savetxt(folder / "truth.txt", truth)


def panel(folder: Path, number: int, title: str, options: str) -> str:
    """Solves with one prior, and returns the gnuplot commands that draw the result."""
    command = f"abpg solve -A A.npy -b b.npy -shape {SIZE} -sigma {SIGMA} -chi2 1 {options}"
    subprocess.run([*command.split(), "-o", "x.npy", "-quiet"], cwd=folder, check=True)
    np.savetxt(folder / f"{number}.txt", np.load(folder / "x.npy"))
    return f"""set title "{title}" offset 0, -0.7
        plot "truth.txt" with filledcurves y=0 lc "gray85", \
             "{number}.txt" with lines lc "#0072b2" lw 1.5
        """


def main(picture: Path) -> None:
    script = f"""set terminal pngcairo size 960, 540 noenhanced font ",10"
        unset key; unset xtics; set ytics 1 nomirror; set border 2
        set xrange [0:{SIZE - 1}]; set yrange [-0.4:1.9]
        set multiplot layout 3, 3
        """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_problem(folder)
        for number, (title, options) in enumerate(PRIORS.items()):
            script += panel(folder, number, title, options)
        drawn = subprocess.run(["gnuplot"], input=script.encode(), cwd=folder, check=True,
                               stdout=subprocess.PIPE)
    picture.write_bytes(drawn.stdout)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
