"""Measured surveys, one core against one: the seconds to an error of 1e-6, with set-up."""
import argparse
import os
import re
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import survey_peers
import survey_problems
from program import solve

ERROR = 1e-6


def stage(model):
    """The options, with each array saved under its option's name."""
    options = dict(model)
    for name, value in model.items():
        if sp.issparse(value):
            sp.save_npz(name, value, compressed=False)
            options[name] = name + ".npz"
        elif isinstance(value, np.ndarray):
            np.save(name, value)
            options[name] = name + ".npy"
    return options


def converge(options, **more):
    """The median seconds of three runs to "converged", and the last report and trace."""
    runs = [solve(**options, **more, o="x.npy") for _ in range(3)]
    assert all(report["status"] == "converged" for report, _ in runs)
    return np.median([r["seconds"]["setup"] + r["seconds"]["solve"] for r, _ in runs]), *runs[-1]


def seconds_to(target, options, **more):
    """A tighter tolerance keeps the proof out of that time."""
    traces = [solve(**options, **more, abpg_rtol=ERROR / 100)[1] for _ in range(5)]
    return np.median([trace["seconds"][trace["objective"] <= target][0] for trace in traces])


def find_target(model, options):
    report = solve(**options, abpg_rtol=ERROR / 1000, o="x.npy")[0]
    value = survey_peers.objective(model, np.load("x.npy"))
    assert report["status"] == "converged" and abs(value / report["objective"] - 1) < 1e-9
    return value * (1 + ERROR)


def race(name, model, limit):
    options = stage(model)
    target = find_target(model, options)
    whole, report, _ = converge(options)
    ours, best = seconds_to(target, options), (limit, "none")
    for peer, run in survey_peers.peers_of(model).items():
        times = [run(model, target, best[0])]
        while len(times) < 5 and sum(times) < 5:
            times.append(run(model, target, limit))
        best = min(best, (np.median(times), peer))
    rows, columns = model["A"].shape
    print(f"| {name} | {rows} × {columns} | {report['metric']} | {report['products']} "
          f"| {whole:.2g} | {ours:.2g} | {best[1]} | {best[0]:.2g} | {best[0] / ours:.1f} |",
          flush=True)


def inversion(data):
    given, smoothing = survey_problems.raglan(data)
    options = stage(dict(given, **smoothing, lower=0, l2="auto", smooth_follow=1, chi2=27))
    ours, report, _ = converge(options)
    theirs, chi2 = survey_peers.simpeg_inversion(given, 27)
    print(f"raglan to chi2 = 27: {ours:.1f} s, {len(report['path'])} weights, chi2 "
          f"{report['chi2']:.1f}; SimPEG {theirs:.1f} s, chi2 {chi2:.1f}; "
          f"ratio {theirs / ours:.1f}")


def path(data):
    model = survey_problems.australia(data, weight="0.0225:2.25e-6:9")
    seconds, _, trace = converge(stage(model))
    ends = np.r_[trace["iteration"][1:] == 0, True]
    print(f"australia, nine weights: {trace['products'][ends].sum():.0f} products, {seconds:.2f} s")


def ranks(data):
    model = survey_problems.PROBLEMS["usa-fine"](data)
    options = stage(model)
    target = find_target(model, options)
    reached = [seconds_to(target, options, ranks=count) for count in (1, 2)]
    proven = [converge(options, ranks=count)[0] for count in (1, 2)]
    print(f"usa-fine, speed-up on 2 ranks: {reached[0] / reached[1]:.2f} to the error, "
          f"{proven[0] / proven[1]:.2f} to \"converged\"")


def growth(data):
    """The weight of a squared Laplacian goes with the inverse of a cell's area."""
    for degrees in (0.125, 0.125 / np.sqrt(10)):
        survey = survey_problems.surface_waves(data, "usa", degrees)
        model = survey_problems.smoothed(survey, 16 * (0.125 / degrees) ** 2, 2)
        report, trace = solve(**stage(model))
        reached = trace["seconds"][trace["objective"] <= report["objective"] * (1 + ERROR)][0]
        print(f"usa, {model['A'].shape[1]} cells and {model['A'].nnz} entries: {report['status']}, "
              f"{report['products']} products, {reached:.1f} s to the error and "
              f"{trace['seconds'][-1]:.1f} s in all, "
              f"{report['peak_memory_bytes'] / 1e6:.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with seismic/ and potential/")
    parser.add_argument("--only", default="", help="a regular expression, as in 'maule|path'")
    parser.add_argument("--limit", type=float, default=30, help="seconds for a peer")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    print('| Survey | A | Metric | Products | To "converged", s | To the error, s | Fastest peer '
          "| Its seconds | Speed-up |\n|" + "---|" * 9)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, state in survey_problems.PROBLEMS.items():
            if re.search(arguments.only, name):
                race(name, state(data), arguments.limit)
        for study in (inversion, path, ranks, growth):
            if re.search(arguments.only, study.__name__):
                study(data)


if __name__ == "__main__":
    main()
