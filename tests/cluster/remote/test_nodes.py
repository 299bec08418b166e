"""On real schedulers of three nodes. Whatever happens, the masks are those of a local run."""

import os
import re
import signal
import sys
import tempfile

import pytest

from tests.cluster.remote.harness import LOGIN, NODES, GridEngine, Slurm
from tests.helpers import ROOT, masks_in, record_in, wait_for

pytestmark = pytest.mark.nodes
both = pytest.mark.parametrize("cluster", [Slurm, GridEngine], indirect=True)
#: So that a silent node is noticed in seconds.
QUICK = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "6s",
    "DASK_SLED__STALL_SECONDS": "20",
}


@pytest.fixture
def cluster(request):
    kind = getattr(request, "param", Slurm)
    if not kind.is_possible():
        pytest.skip(f"there is no {kind.__name__} to start")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        cluster = kind(folder)
        try:
            cluster.up()
            yield cluster
            wait_for(lambda: not cluster.jobs(), seconds=30)
        finally:
            cluster.down()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my results"


@pytest.fixture
def job(cluster, start, many, out, gate):
    def job(*flags, env=None, prefix=()):
        flags = flags or (
            "--cluster",
            cluster.kind,
            "--workers",
            2,
            "--cores",
            1,
            "--block-size",
            4,
        )
        prefix = [*cluster.prefix(LOGIN), *prefix]
        return start(many, "--out", out, *flags, env=gate.env | QUICK | (env or {}), prefix=prefix)

    return job


@pytest.fixture
def batch(cluster, many, out, gate, tmp_path):
    """Submit the batch script for three nodes, and return its id and its log."""

    def batch():
        log, script = tmp_path / "batch.log", ROOT / "deploy/allocation.sbatch"
        log.touch()
        requests = ("--parsable", "--nodes=3", "--cpus-per-task=1", f"--output={log}")
        env = os.environ | gate.env | {"PYTHON": sys.executable}
        return cluster.run(
            LOGIN, "sbatch", *requests, script, many, "--out", out, "--block-size", 4, env=env
        ).strip(), log

    return batch


@both
@pytest.mark.parametrize("mishap", ["crash", "unplug"])
def test_a_lost_node_is_named_and_replaced(cluster, job, gate, out, undisturbed, mishap):
    run = job()
    run.until(lambda: len(gate.hosts()) == 2)
    victim = min(gate.hosts())
    getattr(cluster, mishap)(victim)
    run.until(lambda: f"Avoiding {victim}" in run.output and len(gate.hosts()) == 3)
    gate.open()
    assert "kept from an earlier run" not in run.finish()
    assert masks_in(out) == undisturbed


def test_loopback_host_names_and_a_requeue(cluster, batch, gate, out, undisturbed):
    cluster.resolve_own_names_to_loopback()
    job_id, log = batch()
    wait_for(lambda: len(gate.hosts()) == 3)
    cluster.run(LOGIN, "scontrol", "requeue", job_id)
    wait_for(lambda: "Interrupted" in log.read_text())
    # Slurm picks the time: a start forced into the second of the requeue has a revoked credential.
    wait_for(lambda: log.read_text().count("Found 72") == 2)
    gate.open()
    wait_for(lambda: not cluster.jobs())
    assert log.read_text().count("3 workers on 3 nodes of Slurm allocation") == 2
    assert not re.search("Avoiding|8.8.8.8", log.read_text())
    assert masks_in(out) == undisturbed, log.read_text()


@pytest.mark.parametrize("cluster", [GridEngine], indirect=True)
def test_grid_engine_with_loopback_host_names_and_a_rescheduled_job(
    cluster, job, gate, out, undisturbed
):
    cluster.resolve_own_names_to_loopback(NODES)  # Grid Engine's own master would not stand it.
    run = job(env={"DASK_JOBQUEUE__SGE__JOB_EXTRA_DIRECTIVES": "['-r y']"})
    run.until(lambda: len(gate.hosts()) == 2)
    cluster.run(LOGIN, "qmod", "-rj", min(cluster.jobs()))
    run.until(lambda: len(gate.arrivals()) == 3)
    gate.open()
    assert "Avoiding" not in run.finish()
    assert masks_in(out) == undisturbed


def test_a_node_that_its_peers_cannot_reach_is_avoided(cluster, job, gate, out, undisturbed):
    cluster.run(
        "node1", "ip", "route", "add", "blackhole", "10.77.0.0/28"
    )  # all but the login host
    run = job("--cluster", "--workers", 3, "--cores", 1, "--block-size", 4)
    run.until(lambda: re.search("Avoiding node1: .* cut off from the others", run.output))
    gate.open()
    run.finish()
    assert masks_in(out) == undisturbed


def test_nodes_that_cannot_reach_each_other_stop_the_run(cluster, job, out):
    cluster.run("node1", "ip", "route", "add", "blackhole", "10.77.0.0/28")
    said = job("--cluster", "--workers", 2, "--cores", 1).finish(1)
    assert re.search("cannot reach each other.*--interface", said)
    assert record_in(out)["state"] == "stopped"


@both
def test_a_bad_node_is_named_with_its_cause_and_avoided(cluster, job, gate, out, undisturbed):
    for node in ("node1", "node2"):
        cluster.run(node, "ip", "address", "flush", "dev", "ib0")
    gate.open()
    said = job(
        "--cluster", cluster.kind, "--workers", 3, "--cores", 1, "--interface", "ib0"
    ).finish()
    assert re.search(r"Avoiding node[12]: .*could not start.*\n.*'ib0' doesn't have an IPv4", said)
    assert masks_in(out) == undisturbed


@pytest.mark.parametrize(("flags", "asked"), [((), "1200M"), (("--memory", "1GiB"), "1G")])
def test_a_site_may_take_memory_by_the_core(cluster, job, gate, flags, asked):
    site = {"DASK_JOBQUEUE__SLURM__JOB_EXTRA_DIRECTIVES": "['--mem-per-cpu=1200M']"}
    run = job("--cluster", "slurm", "--workers", 1, "--limit", 24, *flags, env=site)
    run.until(gate.hosts)
    assert f"MinMemoryCPU={asked}" in cluster.run(LOGIN, "scontrol", "show", "job")
    gate.open()
    run.finish()


def test_a_refusal_of_the_memory_names_the_remedy(job):
    said = job("--cluster", "slurm", "--workers", 1, "--memory", "900GB").finish(status=1)
    assert "another size with --memory" in said and "SBATCH_MEM_PER_CPU" in said


def test_flags_beat_the_environment_and_refusals_are_retried(cluster, job, gate, out, undisturbed):
    site = {
        "SBATCH_PARTITION": "closed",
        "SBATCH_ACCOUNT": "theirs",
        "SBATCH_TIMELIMIT": "5",
        "SQUEUE_PARTITION": "closed",
        "SCANCEL_PARTITION": "closed",
    }
    run = job(
        "--cluster",
        "--workers",
        1,
        "--queue",
        "open",
        "--account",
        "ours",
        "--walltime",
        "20",
        env=site,
    )
    run.until(gate.hosts)
    assert cluster.run(LOGIN, "squeue", "-h", "-o", "%P %a %l").split() == ["open", "ours", "20:00"]
    cluster.run(LOGIN, "scontrol", "update", "PartitionName=open", "State=DRAIN")
    cluster.run(LOGIN, "scancel", *cluster.jobs())
    run.until(lambda: "trying again, after sbatch failed" in run.output)
    cluster.run(LOGIN, "scontrol", "update", "PartitionName=open", "State=UP")
    gate.open()
    assert "since this is a Slurm login node" in run.finish()
    assert masks_in(out) == undisturbed


def test_under_srun_only_the_first_task_runs_the_job(job, gate, out):
    gate.open()
    said = job("--cluster", "--limit", 4, prefix=["srun", "--ntasks=2"]).finish()
    assert said.count("Found 72 images") == said.count("not the step's first task") == 1
    assert "allocation" in record_in(out)["cluster"]
    assert len(masks_in(out)) == 4


def test_waiting_is_shown_and_ctrl_c_empties_the_queue(cluster, job):
    run = job(
        "--cluster", "slurm", "--workers", 2, "--cores", 1, "--queue", "closed", "--interface", "lo"
    )
    run.until(lambda: "2 waiting in the queue (PartitionDown)" in run.output)
    ports = [line for line in cluster.run(LOGIN, "ss", "-Hltnp").splitlines() if "python" in line]
    assert {line.split()[3].rpartition(":")[0] for line in ports} == {"127.0.0.1"}
    os.killpg(run.process.pid, signal.SIGINT)
    run.finish(130, seconds=20)
    assert "nvalid partition" in job(
        "--cluster", "slurm", "--queue", "nowhere", "--cores", 1
    ).finish(1)


@pytest.mark.parametrize(
    ("prologue", "cause"),
    [
        ("echo no such module >&2; exit 1", "could not start"),
        ('rm -f "$SLURM_SUBMIT_DIR"/../../keys-*/key.pem', "cannot see the output folder"),
        # A network of its own, in which nothing listens.
        (
            '[ -n "$APART" ] || APART=1 exec unshare --net bash "$0"; ip link set lo up',
            "could not connect",
        ),
    ],
    ids=["start", "see", "connect"],
)
def test_workers_that_never_arrive_are_explained(job, out, prologue, cause):
    env = {
        "DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": repr([prologue]),
        "DASK_JOBQUEUE__SLURM__DEATH_TIMEOUT": "2",
    }
    said = job("--cluster", "slurm", "--workers", 1, env=env).finish(1)
    assert re.search(f"error: .* on node. {cause}.* Log: (.*)", said)[1].startswith(str(out))
    assert "again to resume" in said


def test_a_run_outlives_its_workers_walltime(job, gate, out, undisturbed):
    run = job(
        "--cluster",
        "slurm",
        "--workers",
        1,
        "--walltime",
        "1:00",
        env={"DASK_SLED__STALL_SECONDS": "120"},
    )
    run.until(lambda: len(gate.arrivals()) == 2)
    gate.open()
    run.finish()
    logs = "".join(log.read_text() for log in out.glob(".sled/logs/*/*.err"))
    assert "lifetime" in logs and "TIME LIMIT" not in logs
    assert masks_in(out) == undisturbed
