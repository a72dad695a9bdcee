"""What was written against a release, or stored with it, keeps working."""
import json
import re
import shutil

import numpy as np
import pytest
from conftest import ROOT, close
from released import PATH, REGRESSION, RUNS, SAMPLES, STOPPED_AT, TERMS, VARIATION

RELEASES = sorted((ROOT / "tests/compat").iterdir())
RELEASE = RELEASES[0]
OBJECTIVES = json.loads((RELEASE / "objectives.json").read_text())
SAVING = ["-checkpoint", "state", "-resume"]
GROWING = ("AbpgStatus", "AbpgPathPoint", "AbpgUncertainty", "AbpgDataSet")  # in the library
# Only these have fixed iterates. The default method is free to improve.
PAPERS_METHODS = [name for name, options in RUNS.items() if "abpg_type" in options]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", PAPERS_METHODS)
def test_a_checkpoint_resumes_with_its_methods_state(abpg, name, ranks):
    """Without the state, such as the momentum, the next iterates would differ."""
    shutil.copy(RELEASE / f"{name}.checkpoint", "state")
    got = abpg.solve(*SAVING, **RUNS[name], abpg_max_it=STOPPED_AT + 2, abpg_rtol=0, code=3,
                     ranks=ranks)
    assert got.report["resumed_at"] == STOPPED_AT
    close(got.trace["objective"], np.array(OBJECTIVES[name][STOPPED_AT + 1:][:2]), 1e-9)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", [name for name in RUNS if name not in PAPERS_METHODS])
def test_the_default_method_goes_on_from_the_stored_point(abpg, name, ranks):
    shutil.copy(RELEASE / f"{name}.checkpoint", "state")
    stored = abpg.solve(*SAVING, **RUNS[name], abpg_max_it=STOPPED_AT, abpg_rtol=0, code=3,
                        ranks=ranks)
    close(stored.report["objective"], OBJECTIVES[name][STOPPED_AT], 1e-9)
    shutil.copy(RELEASE / f"{name}.checkpoint", "state")
    resumed = abpg.solve(*SAVING, **RUNS[name], ranks=ranks)
    assert resumed.report["resumed_at"] == STOPPED_AT
    close(resumed.report["objective"], abpg.solve(**RUNS[name]).report["objective"], 2e-6)


def test_a_checkpoint_resumes_to_the_answer(abpg):
    shutil.copy(RELEASE / "lasso.checkpoint", "state")
    options = dict(A=np.vander(np.arange(5.0), 4), b=np.array([1.0, 0, 2, 5, 3]), l1=0.125)
    resumed = abpg.solve(*SAVING, **options, ranks=2)
    assert resumed.report["resumed_at"] == 3
    close(resumed.report["objective"], abpg.solve(**options).report["objective"], 1e-6)


@pytest.mark.parametrize("name, options", [("path", PATH), ("regression", REGRESSION)])
def test_a_checkpoint_of_format_2_resumes_to_the_answer(abpg, name, options):
    shutil.copy(ROOT / f"tests/compat/1.1.0/{name}.checkpoint", "state")
    abpg.run("solve", *SAVING, *abpg.flags(options), "-o", "resumed.npy", "-report", "r.json",
             ranks=2)
    assert abpg.json("r.json")["resumed_at"] is not None
    close(np.load("resumed.npy"), abpg.solve(**options).x, 1e-4)


def test_a_checkpoint_of_format_3_knows_its_tolerance(abpg):
    shutil.copy(ROOT / "tests/compat/1.1.0/path-format3.checkpoint", "state")
    abpg.warns(*SAVING, **PATH, saying="-abpg_rtol 0.01")
    assert abpg.json("report.json")["resumed_at"] is not None


@pytest.mark.parametrize("release, tolerance", [("1.1.0", 1e-3), ("1.2.0", 1e-9)])
def test_a_checkpoint_of_exact_total_variation_keeps_its_momentum(abpg, release, tolerance):
    run = dict(VARIATION, abpg_max_it=STOPPED_AT + 3, abpg_rtol=0, code=3)
    whole = abpg.solve(**run).report["objective"]
    shutil.copy(ROOT / f"tests/compat/{release}/variation.checkpoint", "state")
    resumed = abpg.solve(*SAVING, **run, ranks=2).report
    assert resumed["resumed_at"] == STOPPED_AT
    close(resumed["objective"], whole, tolerance)


def test_a_checkpoint_of_terms_resumes_to_the_answer(abpg):
    shutil.copy(ROOT / "tests/compat/1.2.0/terms.checkpoint", "state")
    abpg.refuses("solve", *SAVING, *abpg.flags(dict(TERMS, edges=1)), saying="edges")
    resumed = abpg.solve(*SAVING, **TERMS, ranks=2).report
    assert resumed["resumed_at"] == STOPPED_AT
    close(resumed["objective"], abpg.solve(**TERMS).report["objective"], 2e-6)


def test_a_checkpoint_of_format_6_has_the_folds_spread_and_the_samples(abpg):
    for ending in "", ".samples":
        shutil.copy(ROOT / f"tests/compat/1.2.0/choice.checkpoint{ending}", "state" + ending)
    resumed = abpg.solve(*SAVING, **SAMPLES, samples=9, ranks=2).report
    std = np.load("std.npy")
    whole = abpg.solve(**SAMPLES, samples=9).report
    assert resumed["uncertainty"]["products"] < whole["uncertainty"]["products"] / 2
    close(std, np.load("std.npy"), 1e-6)
    close(resumed["path"][0]["cv_error"], whole["path"][0]["cv_error"], 1e-6)


def test_a_checkpoint_of_data_that_a_transform_generated_resumes(abpg):
    shutil.copy(ROOT / "tests/compat/1.1.0/deblur.checkpoint", "state")
    options = dict(generate="deblur", m=31, n=20, noise=0, abpg_type="bpg", abpg_max_it=8, code=3)
    abpg.refuses("solve", *SAVING, "-generate", "deblur", "-m", 31, "-n", 20, saying="other data")
    resumed = abpg.solve(*SAVING, **options, ranks=2)
    assert resumed.report["resumed_at"] == STOPPED_AT
    close(resumed.x, abpg.solve(**options).x, 1e-9)


@pytest.mark.parametrize("name", PAPERS_METHODS)
def test_the_papers_methods_keep_their_iterates(abpg, name):
    got = abpg.solve(**RUNS[name], abpg_max_it=8, abpg_rtol=0, code=3)
    close(got.trace["objective"], np.array(OBJECTIVES[name]), 1e-11)


def fields(value):
    if isinstance(value, list):
        return fields(value[0]) if value else set()
    if not isinstance(value, dict):
        return set()
    return {(name, *rest) for name in value for rest in fields(value[name]) | {()}}


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_reports_keep_their_fields_and_old_ones_are_read(abpg, release):
    abpg.run("solve", "-generate", "lp", "-m", 20, "-n", 30, "-l1", "0.1,0.01", "-report",
             "report.json", "-path", "path.csv")
    assert fields(json.loads((release / "report.json").read_text())) <= fields(
        abpg.json("report.json"))
    assert (abpg.folder / "path.csv").read_text().startswith(
        "weight,misfit,penalty,nonzeros,rms_residual,accuracy,iterations,status,chosen")
    assert "100%" in abpg.run("scaling", release / "report.json").stdout


def code_of(header):
    return " ".join(re.sub(r"/\*.*?\*/|^#.*?$", "", header.read_text(), flags=re.S | re.M).split())


def declarations(header):
    return [part.strip() for part in re.split(r"[;{}]", code_of(header))]


def structures(header):
    return {name: [member.strip() for member in body.split(";")[:-1]] for body, name
            in re.findall(r"typedef struct {([^}]*)} (\w+);", code_of(header))}


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_header_keeps_every_declaration_and_the_order_of_fields(release):
    old, new = declarations(release / "abpg.h"), declarations(ROOT / "include/abpg.h")
    assert not [part for part in old if not any(later.startswith(part) for later in new)]
    now = structures(ROOT / "include/abpg.h")
    for name, members in structures(release / "abpg.h").items():
        grows = name in GROWING
        assert members == (now[name][:len(members)] if grows else now[name]), name
