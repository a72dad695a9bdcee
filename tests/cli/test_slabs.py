"""-slab_slices: a parallel beam's volume, a few slices at a time."""
import re
import resource
from pathlib import Path

import numpy as np
import phantoms
import pytest
from conftest import BUILD, close

DEGREES = np.arange(30) * 6.0
LINES = phantoms.integrals(DEGREES, 41, 20, 10.4, radius=16) / 20
NOISY = np.random.default_rng(0).normal(LINES, 0.01)
SCAN = dict(angles=DEGREES, b=NOISY, center=10.4)


@pytest.mark.parametrize("size, ranks, more", [
    (9, 3, {}), (40, 1, dict(slices="3:38")), (3, 2, dict(binning=2, slices="20:33"))])
def test_independent_slices_are_those_of_the_whole(abpg, size, ranks, more):
    model = dict(SCAN, **more, l2=1, weights=1 + NOISY ** 2, abpg_rtol=1e-12)
    abpg.run("solve", *abpg.flags(model), "-slab_slices", size, "-o", "v.npy", ranks=ranks)
    close(np.load("v.npy"), abpg.solve(**model).x, 1e-4)


def test_a_scan_gets_one_axis_and_one_weight_and_shows_no_seam(abpg):
    phantoms.write_scan("scan.h5", NOISY, DEGREES, dead=[(0, k) for k in range(20)])
    model = dict(scan="scan.h5", lower=0, x0="fbp")
    abpg.run("solve", *abpg.flags(model), "-center", "auto", "-tv", "auto", "-holdout", 0.2,
             "-image_tol", 1e-3, "-slab_slices", 24, "-o", "v.npy", "-report", "r.json", ranks=2)
    report = abpg.json("r.json")
    shared = [{name: slab["options"][name] for name in ("center", "tv", "tv_eps")}
              for slab in report["slabs"]]
    assert report["status"] == "converged" and shared == 3 * shared[:1]
    close(np.load("v.npy"), abpg.solve(**model, **shared[0]).x, 0.01)


def test_counts_weigh_alike_in_all_slabs(abpg):
    flat = np.geomspace(300, 2e4, 41)[:, None] * np.ones((1, 1, 20))
    scan = dict(scan=flat * np.exp(-NOISY.transpose(1, 0, 2)), flat=flat, angles=DEGREES)
    abpg.run("solve", *abpg.flags(scan), "-count_weights", "-l2", 1, "-abpg_rtol", 1e-12,
             "-slab_slices", 8, "-o", "v.npy")
    weight = flat.mean() / flat[0, 18:22].mean()  # the middle slices' flat field has the weight 1
    close(np.load("v.npy"), abpg.solve("-count_weights", **scan, l2=1 / weight, abpg_rtol=1e-12).x,
          1e-4)


def test_each_slab_may_have_its_file(abpg):
    words = ["solve", *abpg.flags(dict(SCAN, l2=1, slices="4:41")), "-slab_slices", 20]
    abpg.run(*words, "-o", "whole.npy")
    abpg.run(*words, "-o", "part#.npy", ranks=2)
    parts = sorted(Path().glob("part*"))
    assert [part.stem for part in parts] == ["part00004", "part00019", "part00029"]
    close(np.concatenate(list(map(np.load, parts))), np.load("whole.npy"), 1e-3)
    np.save("b00015.npy", NOISY)
    abpg.refuses("solve", "-angles", DEGREES, "-b", "b00015.npy", "-slab_slices", 20, "-o",
                 "b#.npy", saying="also given to -b")


def test_what_is_solved_is_kept_when_a_slab_fails(abpg):
    dead = [(row, k) for row in range(36, 41) for k in range(20)]
    phantoms.write_scan("scan.h5", NOISY, DEGREES, dead=dead)
    words = ["solve", "-scan", "scan.h5", "-l2", 1, "-slab_slices", 3, "-o", "v.npy"]
    np.save("v.npy", NOISY)
    assert "rows from 36 on are not solved" in abpg.run(*words, code=2).stderr
    volume = np.load("unfinished_0_v.npy")
    assert volume[:36].any((1, 2)).all() and not volume[36:].any()
    assert "rows from 0 on" in abpg.run(*words, "-abpg_max_time", 0, code=3).stderr
    assert np.array_equal(np.load("v.npy"), NOISY)
    assert np.array_equal(np.load("unfinished_0_v.npy"), volume)


@pytest.mark.skipif("ABPG_SANITIZE:BOOL=ON" in (BUILD / "CMakeCache.txt").read_text(),
                    reason="the sanitizer maps terabytes")
def test_auto_takes_what_fits(abpg):
    words = ["solve", "-angles", DEGREES[:2], "-b", np.ones((120, 2, 256)), "-tv", 1, "-image_tol",
             0.1, "-abpg_max_it", 1, "-o", "v.npy", "-output_type", "float32"]

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (10 ** 9,) * 2)
    assert "-slab_slices auto" in abpg.run(*words, code=2, preexec_fn=limit).stderr
    shown = abpg.run(*words, "-slab_slices", "auto", code=3, preexec_fn=limit).stdout
    assert 1 < int(re.search(r"slab 1/(\d+)", shown)[1]) < 30
    abpg.run(*words, "-slices", "0:24", "-smooth", 1, "-slab_slices", "auto", code=3,
             preexec_fn=limit)


@pytest.mark.parametrize("more, saying", [
    (dict(checkpoint="c"), "-checkpoint"), (dict(slab_slices=0), "1 or more"),
    (dict(source_distance=90, detector_distance=9), "whole volume"), (dict(x0=NOISY), "for -x0"),
    (dict(upper=NOISY), "for -upper"), (dict(b=0 * NOISY, center="auto"), "middle slices")])
def test_refusals(abpg, more, saying):
    abpg.refuses("solve", *abpg.flags({**SCAN, "slab_slices": 8, "o": "v.npy", **more}),
                 saying=saying)
