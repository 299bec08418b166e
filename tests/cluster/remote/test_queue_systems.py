"""Each system's answers, in the forms that its manual gives, and sites' configurations."""

import dask
import pytest

from sled_dask._util.signals import handled_by
from sled_dask.cluster.local import local_worker_count
from sled_dask.cluster.remote.launcher import Contact
from sled_dask.cluster.remote.queue import SYSTEMS, QueueLauncher
from tests.internals import ClusterOptions

with handled_by(None):  # Its defaults must be in place before a test changes them for a while.
    import dask_jobqueue  # noqa: F401

FULL = "Job Id: 12.server\n    Job_Name = sled\n    job_state = {}\n    queue = workq\n"


@pytest.fixture
def state_from(tmp_path, monkeypatch):
    """The state of job 12, where the system's status command says `answer`."""

    def state_from(kind, answer, status=0):
        (tmp_path / "answer").write_text(answer)
        for name in ("qstat", "bjobs", "squeue"):
            (tmp_path / name).write_text(
                f"#!/bin/sh\ncat {tmp_path}/answer >&{1 + bool(status)}\nexit {status}\n"
            )
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
        return SYSTEMS[kind](ClusterOptions()).states(["12"]).get("12")

    return state_from


@pytest.mark.parametrize(
    ("letters", "state"),
    [
        ("RE", "running"),
        ("Q", "queued"),
        ("H", "held"),
        ("W", "waiting"),
        ("SU", "suspended"),
        ("T", "in transit"),
        ("CFX", None),
    ],
)
def test_the_states_of_pbs_pro_and_torque(state_from, letters, state):
    assert {state_from("pbs", FULL.format(letter)) for letter in letters} == {state}


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        ("pbs", "qstat: Unknown Job Id 12.server"),
        ("pbs", "qstat: Unknown Job Id Error 12.server"),
        (
            "pbs",
            "qstat: 12.server Job has finished, use -x or -H to obtain historical job information",
        ),
        ("lsf", "Job <12> is not found"),
    ],
)
def test_a_forgotten_job_has_ended(state_from, kind, answer):
    assert state_from(kind, answer, 153) is None


@pytest.mark.parametrize(
    ("words", "state"),
    [
        ("RUN UNKWN", "running"),
        ("PEND WAIT", "queued"),
        ("PSUSP USUSP SSUSP", "suspended"),
        ("DONE EXIT ZOMBI", None),
    ],
)
def test_the_states_of_lsf(state_from, words, state):
    assert {state_from("lsf", f"112 RUN\n12 {word}\n") for word in words.split()} == {state}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_server_that_is_down_ends_no_job(state_from, kind):
    assert state_from(kind, "cannot connect to server (errno=111)", 1) not in (None, "running")


def test_ids_keep_what_is_needed_to_ask_for_them():
    assert SYSTEMS["pbs"](ClusterOptions()).job_id("12.a.example\n") == "12.a.example"
    assert SYSTEMS["pbs"](ClusterOptions(queue="q@b")).job_id("12.b\n") == "12.b@b"
    assert SYSTEMS["lsf"](ClusterOptions()).job_id("Job <12> is submitted to queue <q>.") == "12"
    slurm = SYSTEMS["slurm"](ClusterOptions())
    assert slurm.cancel_commands([slurm.job_id("12;other\n")], False) == [
        ["scancel", "--clusters=other", "12"]
    ]


@pytest.mark.parametrize(
    ("kind", "site", "wanted"),
    [
        (
            "slurm",
            {"job-cpu": 2, "job-mem": "2G", "job-extra-directives": ["-p theirs", "--qos=kept"]},
            ["--cpus-per-task=16", "--mem=30G", "--qos=kept"],
        ),
        (
            "pbs",
            {
                "resource-spec": "select=1:ncpus=2:mem=2GB:kept=1",
                "job-extra-directives": ["-q theirs"],
            },
            ["ncpus=16:mem=30517mb:kept=1"],
        ),
        (
            "sge",
            {
                "resource-spec": "h_vmem=1G,kept=1",
                "job-extra-directives": ["-pe kept 2", "-q theirs"],
            },
            ["h_vmem=2000m,kept=1", "-pe kept 16", "-S /bin/bash"],
        ),
        (
            "lsf",
            {
                "ncpus": 2,
                "mem": 2 * 10**9,
                "lsf-units": "MB",
                "job-extra-directives": ["-q theirs"],
            },
            ["-n 16", "-M 32000"],
        ),
    ],
)
def test_flags_beat_the_site_and_the_rest_is_kept(sled, archive, out, kind, site, wanted):
    flags = ("--cores", 16, "--workers", 16, "--memory", "32GB", "--queue", "ours")
    site = site | {"job-script-prologue": ["module load kept"], "worker-extra-args": ["--kept"]}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        said = sled("run", archive, "--out", out, "--dry-run", "--cluster", kind, *flags)
    assert "theirs" not in said
    for words in (*wanted, "ours", "module load kept", "--kept"):
        assert words in said


@pytest.mark.parametrize("variable", ["NSLOTS", "NCPUS", "PBS_NP", "LSB_DJOB_NUMPROC"])
def test_inside_a_job_only_its_cores_are_used(monkeypatch, variable):
    monkeypatch.setenv(variable, "1")
    assert local_worker_count(ClusterOptions(), 100) == 1


def test_torques_cores_count_though_none_were_asked_for_by_the_node(monkeypatch):
    unlimited = local_worker_count(ClusterOptions(), 100)
    monkeypatch.setenv("PBS_NP", "4096")
    monkeypatch.setenv("PBS_NUM_PPN", "1")
    assert local_worker_count(ClusterOptions(), 100) == unlimited


@pytest.mark.parametrize(
    ("version", "wanted", "commands"),
    [
        ("Version: 6.1.3", "-l nodes=1:ppn=4,mem=5722mb", 1),
        ("pbs_version = 23.06", "-l select=1:ncpus=4", 2),
    ],
)
def test_torque_is_asked_in_its_own_words(state_from, sled, archive, version, wanted, commands):
    state_from("pbs", version)
    assert wanted in sled("run", archive, "--dry-run", "--cluster", "pbs")
    assert len(SYSTEMS["pbs"](ClusterOptions()).cancel_commands(["12"], force=True)) == commands


@pytest.mark.parametrize("use_stdin", [True, False])
def test_lsf_gets_its_script_as_the_site_says(tmp_path, monkeypatch, use_stdin):
    (tmp_path / "bsub").write_text(
        '#!/bin/sh\ngrep -q "#BSUB" "$@" && echo "Job <1$#> is submitted"\n'
    )
    (tmp_path / "bsub").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    contact = Contact("tls://scheduler:1", tmp_path, tmp_path)
    with dask.config.set({"jobqueue.lsf.use-stdin": use_stdin}):
        job_id = QueueLauncher("lsf", ClusterOptions(), 1).start(0, "job0", contact, ())
    assert job_id == ("10" if use_stdin else "11")
