"""The job scripts under a private SLURM, on the loopback interface."""
import getpass
import os
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, ROOT, close, script

JOBS = ROOT / "jobs"
PROGRAM = shlex.quote(str(BUILD / "abpg"))
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={port}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket,cred_expire=10
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
KillOnBadExit=1
StateSaveLocation={home}
SlurmdSpoolDir={home}/%n
TmpFS={home}/%n
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid
{nodes}
PartitionName=single Nodes=n1,n2 Default=YES State=UP
PartitionName=shared Nodes=w1,w2 State=UP
PartitionName=whole Nodes=w1,w2 OverSubscribe=EXCLUSIVE State=UP
PartitionName=threads Nodes=t1 State=UP
PartitionName=unlike Nodes=n1,w1 State=UP
"""
NODES = dict(n1="CPUs=1", n2="CPUs=1", w1="CoresPerSocket=4", w2="CoresPerSocket=4",
             t1="CoresPerSocket=3 ThreadsPerCore=2")


def call(*words, **more):
    return subprocess.run(list(map(str, words)), check=True, text=True, stdout=subprocess.PIPE,
                          stdin=subprocess.DEVNULL, timeout=240, **more).stdout


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, [path.read_text() for path in Path().glob("*.out")]
        time.sleep(0.2)


def drain():
    until(lambda: not call("squeue", "-h"))


def exit_status(job):
    """As status:signal, once the job has ended."""
    drain()
    return re.search(r" ExitCode=(\S+)", call("scontrol", "show", "job", job))[1]


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        return [one.getsockname()[1] for one in sockets]


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(20)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH"))]:
            patch.delenv(name)
        # Nodes on one machine would collide in shared memory, under either MPI.
        for name, value in dict(SLURM_CONF=home / "slurm.conf", ABPG=BUILD / "abpg",
                                PATH=os.environ["PATH"] + ":/usr/sbin", OMPI_MCA_btl="self,tcp",
                                OMPI_MCA_btl_tcp_if_include="lo", OMPI_MCA_oob_tcp_if_include="lo",
                                MPIR_CVAR_NOLOCAL=1).items():
            patch.setenv(name, str(value))
        controller, *ports = free_ports(1 + len(NODES))
        nodes = "\n".join(f"NodeName={name} NodeHostname=localhost NodeAddr=127.0.0.1 Port={port} "
                          + NODES[name] for name, port in zip(NODES, ports))
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(home=home, user=getpass.getuser(), port=controller, nodes=nodes))
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)

        def daemon(*words):
            log = stack.enter_context(open(home / "log", "a"))
            stack.callback(stop, subprocess.Popen(words, stdout=log, stderr=log))

        daemon("munged", "-F", "-f", "--origin=127.0.0.1", f"--key-file={home}/key",
               f"--socket={home}/munge.socket", f"--pid-file={home}/munge.pid",
               f"--seed-file={home}/seed")
        until((home / "munge.socket").exists)
        daemon("slurmctld", "-D")
        for node in NODES:
            (home / node).mkdir()
            daemon("slurmd", "-D", "-N", node)
        until(lambda: set(call("sinfo", "-h", "-o", "%t").split()) == {"idle"})
        yield
        call("scancel", "--me")
        drain()


def test_a_solve_on_two_nodes_keeps_spaces(abpg):
    abpg.run("generate", "lp", "-o", "my data")
    words = ["-A", "my data/A.npy", "-b", "my data/b.npy", "-l1", 0.05]
    call("sbatch", "--wait", "-N2", JOBS / "solve.sbatch", *words, "-report", "my run.json")
    assert abpg.json("my run.json")["ranks"] == 2 and not list(Path().glob("*.checkpoint"))
    close(abpg.json("my run.json")["objective"], abpg.solve(*words).report["objective"], 1e-6)


def test_a_grid_has_a_row_for_each_node(abpg):
    words = ["-generate", "lp", "-m", 90, "-n", 70, "-l2", 0.05]
    call(JOBS / "submit.sh", "--wait", "--nodes=2", "--ntasks=4", "--overcommit",
         "solve", *words, "-grid", "nodes", "-report", "grid.json")
    assert abpg.json("grid.json")["grid"] == [2, 2]
    close(abpg.json("grid.json")["objective"], abpg.solve(*words).report["objective"], 1e-6)


def submitted(abpg, *options, words=()):
    """The report of a small solve."""
    call(JOBS / "submit.sh", "--wait", *options, "solve", "-generate", "lp", "-l2", 0.05, *words,
         "-report", "run.json")
    return abpg.json("run.json")


@pytest.mark.parametrize("options, ranks", [
    ("--partition=shared --nodes=2", 8), ("--partition=whole --nodes=2", 8),
    ("--partition=shared", 4), ("--partition=threads", 3), ("--partition=unlike --nodes=2", 5),
    ("--partition=threads --threads-per-core=1", 3), ("--partition=threads --ntasks-per-core=2", 6),
    ("--partition=shared --nodes=2 --ntasks-per-node=1", 2), ("--partition=shared --ntasks=3", 3),
    ("--partition=shared --nodes=2 --cpus-per-task=2", 4),
    ("--partition=shared --ntasks-per-socket=2", 2),
])
def test_a_job_runs_a_rank_on_each_core_unless_told_otherwise(abpg, options, ranks):
    report = submitted(abpg, *options.split())
    assert report["ranks"] == ranks and not report["warnings"]


@pytest.mark.parametrize("site, grid", [
    ("", [2, 4]), ("launcher=(mpirun)", [2, 4]), ("sbatch_options=(--ntasks-per-node=3)", [2, 3]),
    ("launcher+=(--ntasks-per-node=2)", [2, 2]), ("launcher=(mpirun -n 6)", [2, 3]),
])
def test_the_grid_of_nodes_follows_the_site(abpg, monkeypatch, site, grid):
    monkeypatch.setenv("ABPG_SITE", str(script("site", site)))
    report = submitted(abpg, "--partition=shared", "--nodes=2", words=["-grid", "nodes"])
    assert report["grid"] == grid and report["ranks"] == grid[0] * grid[1]


def test_plain_sbatch_and_a_scaling_study_use_every_core(abpg):
    call("sbatch", "--partition=whole", JOBS / "solve.sbatch", "-generate", "lp", "-l2", 0.05,
         "-report", "run.json")
    call(JOBS / "scaling.sh", "--partition=shared", "strong", "study", "1,2", "-generate", "lp")
    drain()
    reports = ["run.json", "study/strong-1.json", "study/strong-2.json"]
    assert [abpg.json(name)["ranks"] for name in reports] == [4, 4, 8]


def test_a_job_does_not_inherit_the_size_of_the_job_that_submits_it(abpg, monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"):
        monkeypatch.setenv(name, "1")
    assert submitted(abpg, "--partition=shared")["ranks"] == 4


def test_idle_cores_get_a_warning(abpg):
    report = submitted(abpg, "--partition=whole", "--nodes=2", "--ntasks-per-node=1")
    assert len(report["warnings"]) == 1 and "8 CPUs are idle" in report["warnings"][0]


def test_the_signal_reaches_ranks_whose_launcher_ignores_it(abpg, monkeypatch):
    script("deaf", 'trap : USR1; mpirun "$@"')
    monkeypatch.setenv("ABPG_SITE", str(script("site", "launcher=(./deaf) max_requeues=0")))
    job = call(JOBS / "submit.sh", "--parsable", "--nodes=2", "solve", "-generate", "lp", "-l1",
               1e-5, "-abpg_type", "pg", "-checkpoint_every", 0, "-report", "run.json").strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", job)
    assert exit_status(job) == "75:0" and abpg.json("run.json")["status"] == "interrupted"


def test_an_interrupted_job_requeues_and_reaches_the_answer(abpg):
    words = ["-generate", "lp", "-m", 300, "-n", 500, "-l1", 1e-4, "-abpg_type", "fista"]
    job = call(JOBS / "submit.sh", "--parsable", "--nodes=2", "solve", *words, "-trace", "job.csv",
               "-checkpoint_every", 0, "-report", "job.json").strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", job)
    drain()
    report, trace = abpg.json("job.json"), np.genfromtxt("job.csv", delimiter=",", names=True)
    assert "requeueing" in Path(f"slurm-{job}.out").read_text()
    assert report["status"] == "converged" and 0 <= report["resumed_at"] < report["iterations"]
    assert list(trace["iteration"]) == list(range(report["iterations"] + 1))
    close(report["objective"], abpg.solve(*words).report["objective"], 1e-6)


def test_a_cross_validation_requeues_and_reaches_the_answer(abpg):
    words = ["-generate", "lp", "-m", 90, "-n", 60, "-noise", 0.3, "-intercept", "-l1",
             "auto:0.01:50", "-cv", 5, "-abpg_rtol", 1e-9]
    job = call(JOBS / "submit.sh", "--parsable", "solve", *words, "-checkpoint_every", 0,
               "-report", "job.json").strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", job)
    drain()
    assert "requeueing" in Path(f"slurm-{job}.out").read_text()
    parts, whole = ([record["cv_loss"] for record in report["path"]]
                    for report in (abpg.json("job.json"), abpg.solve(*words).report))
    close(np.array(parts), np.array(whole), 1e-4)


def test_requeues_are_bounded(abpg, monkeypatch):
    Path("site").write_text("max_requeues=0\n")
    monkeypatch.setenv("ABPG_SITE", str(abpg.folder / "site"))
    job = call("sbatch", "--parsable", JOBS / "solve.sbatch", "-generate", "lp", "-l1", 1e-5,
               "-abpg_type", "pg", "-checkpoint_every", 0).strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", job)
    drain()
    assert "not requeued" in Path(f"slurm-{job}.out").read_text()


def test_a_sweep_from_copied_scripts(abpg):
    shutil.copytree(JOBS, "my jobs")
    call("my jobs/submit.sh", "sweep", "my sweep", "-l1", "0.1,0.2,0.3", "-generate", "lp")
    drain()
    assert [abpg.json(f"my sweep/{k}.json")["options"]["l1"] for k in range(3)] == [0.1, 0.2, 0.3]


def test_an_array_of_samples_merges_to_those_of_one_run(abpg):
    words = ["-generate", "rays", "-n", 216, "-sigma", 0.2]
    call(JOBS / "submit.sh", "samples", "my samples", 2, 5, *words)
    drain()
    abpg.run("merge", "my samples/0.json", "my samples/1.json", "-std", "merged.npy")
    close(np.load("my samples/x.npy"), abpg.solve(*words, samples=10, std="std.npy").x, 1e-2)
    close(np.load("merged.npy"), np.load("std.npy"), 1e-5)
    assert not list(Path().glob("*.checkpoint*"))


def test_an_interrupted_task_of_a_sweep_restarts_alone(abpg, monkeypatch):
    # The last task cannot finish before its signal, however fast the machine is.
    monkeypatch.setenv("ABPG", str(script("held", f"""
        ((SLURM_ARRAY_TASK_ID < 2 || SLURM_RESTART_COUNT)) && exec {PROGRAM} "$@"
        trap 'stopped=1' USR1
        {PROGRAM} "$@" -abpg_max_it 20
        until ((stopped)); do sleep 0.1; done
        exit 75""")))
    words = ["-generate", "lp", "-m", 300, "-n", 500, "-abpg_type", "fista"]
    weights = [0.3, 0.1, 1e-4]
    job = call(JOBS / "submit.sh", "--parsable", "sweep", "sweep", "-l1",
               ",".join(map(str, weights)), *words, "-checkpoint_every", 0).strip()
    # That task has the array's own id.
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", f"{job}_2")
    drain()
    for task, weight in enumerate(weights):
        interrupted = task == 2
        assert f" Restarts={interrupted:d} " in call("scontrol", "show", "job", f"{job}_{task}")
        assert ("requeueing" in Path(f"slurm-{job}_{task}.out").read_text()) == interrupted
        report, alone = abpg.json(f"sweep/{task}.json"), abpg.solve(*words, l1=weight)
        assert report["status"] == "converged" and (report["resumed_at"] is not None) == interrupted
        close(report["objective"], alone.report["objective"], 1e-6)
        close(np.load(f"sweep/{task}.npy"), alone.x, 1e-3)
    assert not list(Path().glob("*.checkpoint"))


def test_a_task_that_gives_up_says_how_to_go_on(abpg, monkeypatch):
    monkeypatch.setenv("ABPG_SITE", str(script("site", "max_requeues=0\n")))
    folder = "my $(touch owned) sweep"
    job = call(JOBS / "submit.sh", "--parsable", "sweep", folder, "-l1", 1e-5, "-generate", "lp",
               "-abpg_type", "pg", "-checkpoint_every", 0).strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    call("scancel", "--batch", "--signal=USR1", job)
    assert exit_status(job) == "75:0"
    done = abpg.json(f"{folder}/0.json")["iterations"]
    advice = re.search("ABPG_CHECKPOINT=.*", Path(f"slurm-{job}_0.out").read_text())[0]
    call("bash", "-c", f"{advice} -abpg_max_it {done + 1}")
    drain()
    assert abpg.json(f"{folder}/0.json")["resumed_at"] == done and not Path("owned").exists()


@pytest.fixture
def lingering(abpg, monkeypatch):
    """Rank 0 outlives the others, which is when KillOnBadExit strikes."""
    monkeypatch.setenv("ABPG", str(script("lingering", f"""trap : USR1
        {PROGRAM} "$@"
        status=$?
        ((SLURM_PROCID)) || sleep 2
        exit $status
        """)))


@pytest.mark.parametrize("status", [3, 75])
def test_an_unfinished_solve_keeps_its_status_and_results(abpg, lingering, monkeypatch, status):
    monkeypatch.setenv("ABPG_SITE", str(script("site", "max_requeues=0\n")))
    limit = ["-abpg_max_it", 5] if status == 3 else []
    job = call("sbatch", "--parsable", "-N2", JOBS / "solve.sbatch", "-generate", "lp", "-n", 500,
               "-l1", 1e-5, "-abpg_type", "pg", *limit, "-checkpoint_every", 0, "-o", "x.npy",
               "-report", "run.json").strip()
    until(Path(f"abpg-{job}.checkpoint").exists)
    if status == 75:
        call("scancel", "--batch", "--signal=USR1", job)
    assert exit_status(job) == f"{status}:0"
    assert abpg.json("run.json")["ranks"] == 2 and np.load("x.npy").shape == (500,)
    assert ("not requeued" in Path(f"slurm-{job}.out").read_text()) == (status == 75)


def test_a_scaling_run_succeeds_at_its_iteration_limit(abpg, lingering):
    job = call(JOBS / "scaling.sh", "--parsable", "strong", "study", 2, "-generate", "lp").strip()
    assert exit_status(job) == "0:0" and abpg.json("study/strong-2.json")["iterations"] == 30


@pytest.fixture
def site(abpg, monkeypatch):
    """A program that needs a module, and scripts that have no program beside them."""
    shutil.copytree(JOBS, "my jobs")
    script("modules/init/bash", """module() {
        export LOADED=$2 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,tcp OMPI_MCA_btl_tcp_if_include=lo
        export UCX_TLS=self,sysv
        }""")
    monkeypatch.setenv("ABPG_SITE", str(script("my site, $(touch owned)", """
        MODULESHOME=$PWD/modules
        load_modules() { module load petsc; }""")))
    monkeypatch.setenv("ABPG", str(script("my bin/abpg", f"""
        [[ $LOADED == petsc && ! -v PRIVATE ]] && exec {PROGRAM} "$@" """)))
    Path("my bin/mpirun").symlink_to(BUILD / "mpirun")
    monkeypatch.setenv("PRIVATE", "yes")


def test_settings_reach_a_job_that_gets_no_environment(abpg, site, monkeypatch):
    monkeypatch.setenv("ABPG_CHECKPOINT", "my state, $(touch owned)")
    job = call("my jobs/submit.sh", "--parsable", "--export=NONE", "--nodes=2", "solve",
               "-generate", "lp", "-l1", 0.1, "-report", "run.json").strip()
    assert exit_status(job) == "0:0" and abpg.json("run.json")["ranks"] == 2
    assert Path("my state, $(touch owned)").exists() and not Path("owned").exists()


def test_the_program_on_the_path_reaches_a_job_that_gets_no_environment(abpg, site, monkeypatch):
    monkeypatch.delenv("ABPG")
    monkeypatch.setenv("PATH", str(abpg.folder / "my bin"), prepend=":")
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    job = call("my jobs/scaling.sh", "--parsable", "strong", "study", 2, "-generate", "lp").strip()
    assert exit_status(job) == "0:0" and abpg.json("study/strong-2.json")["ranks"] == 2


def test_a_setting_given_to_sbatch_wins(abpg, monkeypatch):
    monkeypatch.setenv("ABPG_CHECKPOINT", "inherited")
    job = call(JOBS / "submit.sh", "--parsable", "--export=ABPG,ABPG_CHECKPOINT=given", "solve",
               "-generate", "lp", "-l1", 0.1).strip()
    assert exit_status(job) == "0:0" and Path("given").exists() and not Path("inherited").exists()


def test_plain_sbatch_needs_no_environment(abpg):
    shutil.copytree(JOBS, "jobs")
    script("build/abpg", f'OMPI_MCA_pml=ob1 exec {PROGRAM} "$@"')
    job = call("sbatch", "--parsable", "--export=NONE", "jobs/solve.sbatch", "-generate", "lp",
               "-l1", 0.1, "-report", "run.json").strip()
    assert exit_status(job) == "0:0" and abpg.json("run.json")["status"] == "converged"


def test_a_sweep_of_paths_runs_without_checkpoints(abpg, monkeypatch):
    monkeypatch.setenv("ABPG_CHECKPOINT", "")
    job = call(JOBS / "submit.sh", "--parsable", "--export=NONE", "sweep", "sweep", "-l2", 0.5,
               "-generate", "lp", "-l1", "0.2,0.1").strip()
    assert exit_status(job) == "0:0" and len(abpg.json("sweep/0.json")["path"]) == 2


def test_a_scaling_study(abpg):
    for kind in ("strong", "weak"):
        call(JOBS / "scaling.sh", kind, "study", "1,2", "-generate", "lp", "-m", 200, "-n", 300,
             "-lp", 0.1, "-p", 1.2)
    drain()
    call(JOBS / "scaling.sh", "table", "study")
    for kind, rows in [("strong", [200, 200]), ("weak", [200, 400])]:
        table = np.genfromtxt(f"study/{kind}.csv", delimiter=",", names=True)
        assert list(table["ranks"]) == [1, 2] and list(table["rows"]) == rows
        assert Path(f"study/{kind}.png").read_bytes().startswith(b"\x89PNG")


def test_separate_copies_are_refused_and_one_process_is_not(abpg):
    words = [BUILD / "abpg", "solve", "-generate", "lp", "-l1", "0.1"]
    # With KillOnBadExit, srun kills the slower copy and returns that signal's status.
    done = subprocess.run(["srun", "--mpi=none", "--kill-on-bad-exit=0", "-N2", *words],
                          capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=120)
    assert done.returncode == 2 and "2 separate copies" in done.stderr
    assert "converged" in call("srun", "--mpi=none", "-n1", *words)
    Path("alone").write_text('#!/bin/sh\nexec "$@"\n')
    call("sbatch", "--wait", "-N2", "alone", *words)
