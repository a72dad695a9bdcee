"""Stopping, being killed, and going on."""
import os
import resource
import signal
import subprocess
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from conftest import close, rank_processes
from oracle import random_problem

SAVING = ["-checkpoint", "state", "-resume"]
SLOW = ["-generate", "lp", "-m", 60, "-n", 90, "-lp", 1e-4, "-p", 1.2, "-abpg_type", "vmaw",
        "-abpg_rtol", 0]


@pytest.mark.parametrize("method", ["vmaw-qn", "vmaw", "abpg", "bpg", "pg", "pgl", "fista"])
def test_a_run_in_parts_on_other_ranks_is_the_same_run(abpg, method):
    options = dict(random_problem(0, 50, 40, loss="kl", l1=0.05)[0].options(), abpg_type=method)
    whole = abpg.solve(**options, abpg_max_it=16, abpg_rtol=0, code=3)
    for limit, ranks in [(7, 3), (14, 1), (16, 2)]:
        parts = abpg.solve(*SAVING, **options, abpg_max_it=limit, abpg_rtol=0, code=3, ranks=ranks)
    assert parts.report["resumed_at"] == 14 and list(parts.trace["iteration"]) == list(range(17))
    close(parts.trace["objective"], whole.trace["objective"], 1e-9)
    close(parts.x, whole.x, 1e-7)


def start(abpg, *words, ranks=1):
    """Returns once the run has written a new checkpoint."""
    state = Path("state")
    before = state.stat().st_mtime_ns if state.exists() else 0
    words = ["solve", *SLOW, *SAVING, "-checkpoint_every", 0, "-trace", "trace.csv", *words]
    process = subprocess.Popen(abpg.command(*words, ranks=ranks), stdin=subprocess.DEVNULL)
    while not state.exists() or state.stat().st_mtime_ns == before:
        assert process.poll() is None
        time.sleep(0.01)
    return process


@pytest.mark.parametrize("number, ranks", [(signal.SIGUSR1, 1), (signal.SIGTERM, 1),
                                           (signal.SIGUSR1, 3), (signal.SIGTERM, 3)])
def test_a_signal_to_one_rank_saves_everything(abpg, number, ranks):
    process = start(abpg, "-o", "x.npy", "-report", "r.json", ranks=ranks)
    os.kill(rank_processes(process.pid)[-1] if ranks > 1 else process.pid, number)
    assert process.wait(60) == 75 and abpg.json("r.json")["status"] == "interrupted"
    x, stopped = np.load("x.npy"), abpg.json("r.json")["iterations"]
    again = abpg.solve(*SLOW, *SAVING, abpg_max_it=0, code=3)
    assert again.report["resumed_at"] == stopped and np.array_equal(again.x, x)


@pytest.mark.parametrize("seed", range(2))
def test_kills_at_random_moments_lose_nothing(abpg, seed):
    for delay in np.random.default_rng(seed).uniform(0, 0.1, 6):
        process = start(abpg)
        time.sleep(delay)
        process.kill()
        process.wait()
    limit = abpg.solve(*SLOW, *SAVING, abpg_max_it=0, code=3).report["iterations"] + 5
    parts = abpg.solve(*SLOW, *SAVING, abpg_max_it=limit, code=3)
    assert list(parts.trace["iteration"]) == list(range(limit + 1))
    assert np.all(np.diff(parts.trace["objective"]) < 0) and not list(Path().glob("*partial"))


def test_a_full_disk_keeps_the_checkpoint_and_the_solution(abpg):
    abpg.solve(*SAVING, generate="lp", l1=0.01, abpg_max_it=2, code=3)
    good = Path("state").read_bytes()
    done = abpg.run("solve", "-generate", "lp", "-l1", 0.01, *SAVING, "-checkpoint_every", 0,
                    "-report", "r.json", code=4,
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10 ** 5,) * 2))
    assert "cannot write the checkpoint" in done.stderr and Path("state").read_bytes() == good
    assert abpg.json("r.json")["status"] == "converged"


def test_foreign_and_damaged_checkpoints_are_refused_and_left(abpg):
    problem, _ = random_problem(0, 9, 6)
    words = ["solve", "-A", problem.A, "-b", problem.b, "-l1", 1, *SAVING]
    abpg.run(*words, "-abpg_max_it", 0, code=3, ranks=2)
    good = Path("state").read_bytes()
    assert zlib.crc32(good[24:]) == int.from_bytes(good[16:24], "little")
    nudged = problem.A + 1e-6 * (problem.A == problem.A.max())
    for content, more, saying in [
        (good, ["-l1", 2], "penalties"), (good, ["-A", nudged], "matrix"),
        (good, ["-b", problem.b[::-1]], "data"), (good, ["-lower", 0], "bounds"),
        (good, ["-abpg_type", "pg"], "method"), (good[:-8], [], "truncated"),
        (good[:-1] + b"\1", [], "checksum"), (good[:8] + b"\77" + good[9:], [], "version 63"),
        (b"notes", [], "not an abpg checkpoint"),
    ]:
        Path("state").write_bytes(content)
        abpg.refuses(*words, *more, saying=saying, ranks=2)
        assert Path("state").read_bytes() == content


def test_another_kernel_matrix_is_another_run(abpg):
    words = ["solve", "-generate", "lp", "-m", 9, "-n", 6, "-l1", 0.01, *SAVING]
    abpg.run(*words, "-kernel_matrix", np.eye(6), "-abpg_max_it", 1, code=3)
    abpg.refuses(*words, "-kernel_matrix", np.diag(np.arange(1.0, 7)), saying="kernel matrix")
    abpg.run(*words, "-kernel_matrix", np.eye(6), ranks=2)


def test_a_new_lambda_counts_on_resuming_and_an_adapted_one_goes_on(abpg):
    def run(limit, **options):
        return abpg.solve(*SAVING, generate="lp", m=9, n=6, l1=0.01, abpg_type="pgl", **options,
                          abpg_max_it=limit, code=3).report["options"]["lambda"]

    adapted = run(2, abpg_lambda=64)
    assert adapted < 8 and run(2, abpg_lambda=64) == adapted
    assert run(3, abpg_lambda=0.001) == 0.001 and run(4) > 0.1


def test_two_runs_with_one_checkpoint_never_write_into_each_others(abpg):
    words = ["solve", *SLOW, "-checkpoint", "state", "-checkpoint_every", 0, "-abpg_max_it", 150]
    runs = [subprocess.Popen(abpg.command(*words), stdin=subprocess.DEVNULL) for _ in range(2)]
    while any(run.poll() is None for run in runs):
        if Path("state").exists():
            content = Path("state").read_bytes()
            assert zlib.crc32(content[24:]) == int.from_bytes(content[16:24], "little")
        time.sleep(0.002)
    assert [run.returncode for run in runs] == [3, 3] and not list(Path().glob("*partial"))


def test_only_drafts_whose_writer_is_gone_are_cleared(abpg):
    recent, old = Path("state.0badcafe-1-1.partial"), Path("state.0badcafe-1-2.partial")
    others = [Path("state.partial"), Path("state.0badcafe-1-3.partial.txt")]
    for path in recent, old, *others:
        path.write_text("text")
    for path in old, *others:
        os.utime(path, (0, 0))
    abpg.solve(*SLOW, *SAVING, abpg_max_it=1, code=3)
    assert not old.exists() and all(path.read_text() == "text" for path in [recent, *others])


@pytest.mark.parametrize("change", ["small column", "spread of the large one"])
def test_one_large_column_hides_no_change_of_the_matrix(abpg, change):
    problem, _ = random_problem(0, 30, 4)
    A = np.c_[2e12 + 1e3 * np.arange(30), problem.A]
    words = ["solve", "-b", problem.b, "-intercept", "-l2", 1, "-abpg_max_it", 0, *SAVING]
    abpg.run(*words, "-A", A, code=3)
    abpg.run(*words, "-A", scipy.sparse.csr_matrix(A), code=3, ranks=3)
    column = 0 if "large" in change else 3
    A[[5, 6], column] += [8, 0] if column == 0 else [1e-6, 0]
    abpg.refuses(*words, "-A", A, saying=f"column {column + 1} ", ranks=2)


@pytest.mark.parametrize("options", [{}, dict(loss="logistic", intercept=True),
                                     dict(abpg_type="fista")])
def test_exact_total_variation_in_parts_is_the_same_run(abpg, options):
    problem, _ = random_problem(0, 40, 48, loss=options.get("loss", "ls"))
    model = dict(A=problem.A, b=problem.b, tv=0.5, tv_eps=0, shape="6,8", abpg_rtol=0, **options)
    whole = abpg.solve(**model, abpg_max_it=20, code=3)
    for limit, ranks in [(9, 2), (20, 1)]:
        parts = abpg.solve(*SAVING, **model, abpg_max_it=limit, code=3, ranks=ranks)
    close(parts.trace["objective"], whole.trace["objective"], 1e-9)
    close(parts.x, whole.x, 1e-7)


@pytest.mark.parametrize("closed", [True, False])
def test_an_output_that_is_closed_or_unread_at_the_signal_costs_nothing(abpg, closed):
    """mpirun leaves it so when it is told to stop."""
    words = ["solve", *SLOW, *SAVING, "-abpg_max_it", 1e9, "-abpg_monitor", "-abpg_view", "-o",
             "x.npy"]
    process = subprocess.Popen(abpg.command(*words), stdin=subprocess.DEVNULL,
                               stdout=subprocess.PIPE)
    while b"objective" not in process.stdout.readline():
        assert process.poll() is None
    if closed:
        process.stdout.close()
    while not closed and Path(f"/proc/{process.pid}/stat").read_text().split()[2] != "S":
        time.sleep(0.01)
    time.sleep(0.2)
    process.terminate()
    assert process.wait(60) == 75
    assert np.array_equal(np.load("x.npy"), abpg.solve(*SLOW, *SAVING, abpg_max_it=0, code=3).x)


def test_a_signal_ends_a_long_load_and_leaves_the_old_files(abpg):
    """Projecting the phantom would take minutes."""
    np.save("x.npy", np.ones(3))
    process = subprocess.Popen(abpg.command("solve", "-generate", "tomography", "-n", 2500, "-m",
                                            8000, *SAVING, "-o", "x.npy"),
                               stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    status = Path(f"/proc/{process.pid}/status")
    while not int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> signal.SIGALRM - 1 & 1:
        time.sleep(0.01)
    process.terminate()
    assert "while loading" in process.communicate(timeout=60)[1] and process.returncode == 75
    assert list(np.load("x.npy")) == [1, 1, 1] and not Path("state").exists()
