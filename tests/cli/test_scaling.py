"""The cost model's bytes and rounds against Open MPI's own count, and its fit and projection."""
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, OPEN_MPI, close

STEPS = (14, 24)  # the memory of pairs is full by the first

# On a status of 3, mpirun would kill the ranks that have yet to write their counts.
EXPECTING_3 = ["sh", "-c", '"$@"; [ $? = 3 ]', "sh"]


def monitored(abpg, words, ranks, iterations):
    """The mean bytes that a rank sends, the rounds of rank 0, those across its row, and the mean
    messages; then the report's bytes and messages."""
    if not OPEN_MPI:
        pytest.skip("only Open MPI counts its messages")
    if not os.path.exists("sends.so"):
        os.symlink(BUILD / "tests/libplain_sends.so", "sends.so")
    name = f"{ranks}-{iterations}"
    abpg.run("solve", "-l2", 1e-6, "-abpg_rtol", 1e-15, "-abpg_max_it", iterations,
             "-abpg_metric", "diagonal", "-partition", "none", *words.split(),
             "-report", f"{ranks}.json", ranks=ranks,
             through=EXPECTING_3,
             env=dict(os.environ, LD_PRELOAD="./sends.so", ASAN_OPTIONS="verify_asan_link_order=0",
                      OMPI_MCA_pml="ob1,monitoring", OMPI_MCA_pml_monitoring_enable="2",
                      OMPI_MCA_pml_monitoring_enable_output="3",
                      OMPI_MCA_pml_monitoring_filename=name))
    texts = [Path(f"{name}.{rank}.prof").read_text() for rank in range(ranks)]
    sent = re.findall(r"^[EI]\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", "".join(texts), re.M)
    sent = np.array(sent, float).sum(axis=0) / ranks
    told = abpg.json(f"{ranks}.json")["per_iteration"]
    calls = np.zeros(2)
    for members, counts in re.findall(r"^D\t.*procs: (.*)\n((?:\w2\w\t.*\n)+)", texts[0], re.M):
        across = members.startswith("0,1") and members.count(",") + 1 < ranks
        calls[int(across)] += sum(map(int, re.findall(r"(\d+) msgs", counts)))
    calls[0] += max(map(int, re.findall(r"^E\t.*\t(\d+) msgs", texts[0], re.M)), default=0)
    return np.array([sent[0], *calls, sent[1], iterations * told["bytes"],
                     iterations * told["messages"]])


def an_iteration(abpg, words, ranks):
    early, late = (monitored(abpg, words, ranks, count) for count in STEPS)
    sent, rounds, across, messages, *told = (late - early) / (STEPS[1] - STEPS[0])
    close(np.array(told) / [sent, messages], np.ones(2), 0.2)
    return sent, rounds, across


def projection(abpg, *words):
    done = abpg.run("scaling", *words, "-projection", "p.csv")
    assert "not a measurement" in done.stdout
    return np.genfromtxt("p.csv", delimiter=",", names=True, ndmin=1)


@pytest.mark.parametrize("rows, columns", [(4, 1), (8, 1), (2, 4), (4, 4)])
def test_dense_traffic(abpg, rows, columns):
    ranks = rows * columns
    sent, rounds, across = an_iteration(
        abpg, f"-generate kl -loss ls -m 400 -n 8000 -grid {rows}x{columns}", ranks)
    model = projection(abpg, "-m", 400, "-n", 8000, "-nodes", 1, "-ranks_per_node", ranks,
                       "-grid_columns", columns)
    assert rounds == model["rounds"] == 4 and across == model["row_rounds"]
    close(model["bytes"][0], sent, 0.15)


@pytest.mark.parametrize("words", [
    "-generate lp -m 40000 -n 40000 -row_nonzeros 5", "-generate deblur -n 256 -loss ls",
    "-generate lp -m 80000 -n 80000 -row_nonzeros 10 -band 4000",
    "-generate tomography -n 96 -m 60",
])
def test_a_run_on_4_ranks_foretells_the_traffic_on_12(abpg, words):
    monitored(abpg, words, 4, 2)
    model = projection(abpg, "4.json", "-nodes", 1, "-ranks_per_node", 12)
    sent, rounds, _ = an_iteration(abpg, words, 12)
    assert rounds == model["rounds"] == 5
    close(model["bytes"][0], sent, 0.25)


def test_a_mesh_on_4_ranks_foretells_a_larger_one_on_8(abpg):
    words = "-generate rays -abpg_metric prior -abpg_rtol 0 -n "
    monitored(abpg, words + "16384", 4, STEPS[1])
    model = projection(abpg, "4.json", "-nodes", 1, "-ranks_per_node", 8, "-unknowns", 32768)
    close(model["bytes"][0], an_iteration(abpg, words + "32768", 8)[0], 0.25)
    traffic = abpg.json("8.json")["traffic"]
    assert 6 <= traffic["halos"]["rounds"] < 7 < traffic["multigrid"]["rounds"]


def test_the_default_method_takes_4_rounds_with_the_lp_penalty(abpg):
    counts = []
    for iterations in (2, 8):
        report = abpg.solve(generate="lp", lp=0.1, p=1.2, abpg_max_it=iterations, abpg_rtol=0,
                            ranks=2, code=3).report
        counts.append(report["per_iteration"]["collectives"] * iterations)
    assert round(counts[1] - counts[0]) <= 4 * 6 + 2


@pytest.mark.parametrize("rows, warns", [(40, False), (80, False), (13, True), (400, True)])
def test_reports_of_unlike_problems_get_a_warning(abpg, rows, warns):
    for ranks, m in (1, 40), (2, rows):
        abpg.run("solve", "-generate", "lp", "-m", m, "-n", 30, "-l2", 1, "-report",
                 f"{ranks}.json", ranks=ranks)
    assert ("unlike" in abpg.run("scaling", "1.json", "2.json").stderr) == warns


def test_the_fit_finds_a_machine_again(abpg):
    """The runs are the model's own, on a slow network."""
    size, slow = ["-m", 200000, "-n", 100000], ["-latency", 2e-5, "-bandwidth", 1e9]
    truth = projection(abpg, *size, *slow, "-grid_columns", 64)
    for run in truth[:5]:
        ranks, seconds = int(run["ranks"]), run["projected_seconds"]
        sweep, vector = 16e10 / ranks / 2.5e9, 5e-8 * 1e5 / ranks + 2e-5
        phases = dict(sweep=sweep, vector=vector, line_search=0,
                      communication=seconds - sweep - vector)
        Path(f"{ranks}.json").write_text(json.dumps(dict(
            ranks=ranks, nodes=ranks // 64, grid=[ranks // 64, 64], rows=200000, columns=100000,
            peak_memory_bytes=1, per_iteration=dict(seconds=seconds),
            phases={name: dict(mean=value) for name, value in phases.items()})))
    fitted = projection(abpg, *Path().glob("*.json"), "-grid_columns", 64, "-o", "runs.csv")
    close(fitted["projected_seconds"] / truth["projected_seconds"], np.ones(6), 0.05)
    runs = np.genfromtxt("runs.csv", delimiter=",", names=True)
    close(runs["model_seconds"] / runs["seconds_per_iteration"], np.ones(5), 0.05)


def test_weak_scaling_grows_the_matrix(abpg):
    dense = projection(abpg, "-m", 1000, "-n", 500, "-weak", "-nodes", 20)
    assert dense["rows"].tolist() == [1000, 4000, 16000, 20000] and set(dense["columns"]) == {500}
    sparse = projection(abpg, "-m", 1000, "-n", 500, "-row_nonzeros", 3, "-weak", "-nodes", 4)
    assert sparse["columns"].tolist() == [500, 2000] and set(sparse["grid_columns"]) == {1}


@pytest.mark.parametrize("words, saying", [
    ("-m 5", "-m and -n"), ("-m 5 -n 5 -nodes 0", "1 or more"), ("-m 5 -n 5 -band 2", "goes with"),
    ("-m 5 -n 5 -unknowns 9", "with the reports"),
    ("-m 5 -n 5 -grid_columns 5", "divide"), ("-m 5 -n 5 -bandwidth 0", "more than 0"),
])
def test_a_projection_that_makes_no_sense_is_refused(abpg, words, saying):
    abpg.refuses("scaling", *words.split(), saying=saying)
