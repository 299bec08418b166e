import itertools
import re
import shlex
import signal
import subprocess

import dask
import pytest
import yaml

from sled_dask import UsageError
from sled_dask.cluster.choice import detect
from sled_dask.cluster.remote.allocation import cores_per_node, share_out
from sled_dask.cluster.remote.queue import lifetime_arguments, walltime_seconds
from tests.helpers import ROOT


@pytest.mark.parametrize(
    ("kind", "walltime", "directives"),
    [
        (
            "slurm",
            "1:00:00",
            [
                "#SBATCH -p short",
                "#SBATCH -A lab",
                "#SBATCH --cpus-per-task=2",
                "#SBATCH --mem=4G",
                "#SBATCH -t 1:00:00",
            ],
        ),
        (
            "pbs",
            "1:00:00",
            ["#PBS -q short", "#PBS -A lab", "ncpus=2:mem=", "#PBS -l walltime=1:00:00"],
        ),
        (
            "sge",
            "1:00:00",
            [
                "#$ -q short",
                "#$ -P lab",
                "#$ -pe smp 2",
                "#$ -l mem_free=2000m",
                "#$ -l h_rt=1:00:00",
            ],
        ),
        (
            "lsf",
            "1:00",
            ["#BSUB -q short", '#BSUB -P "lab"', "#BSUB -n 2", "#BSUB -M", "#BSUB -W 1:00"],
        ),
    ],
)
def test_a_dry_run_prints_the_plan_and_a_sound_script(
    sled, archive, tmp_path, kind, walltime, directives
):
    out, handler = tmp_path / "my results; $(x) 'é' 100%", signal.getsignal(signal.SIGINT)
    said = sled(
        "run",
        archive,
        "--out",
        out,
        "--dry-run",
        "--cluster",
        kind,
        "--workers",
        5,
        "--cores",
        2,
        "--queue",
        "short",
        "--account",
        "lab",
        "--memory",
        "4GB",
        "--walltime",
        walltime,
        "--interface",
        "lo",
    )
    for words in (
        "Images:  5",
        "Tasks:   20",
        "Files:",
        "Disk:",
        f"5 workers in 3 {kind} jobs",
        *directives,
    ):
        assert words in said
    script = said[said.index("#!") : said.index("This was a dry run")]
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    words = shlex.split(script.strip().splitlines()[-1])
    following = dict(itertools.pairwise(words))
    assert following["--keys"] == str(out / ".sled/keys-RUN")
    assert [
        following[flag] for flag in ("--nthreads", "--nworkers", "--lifetime", "--interface")
    ] == ["1", "2", "3240s", "lo"]
    assert not out.exists()
    assert signal.getsignal(signal.SIGINT) == handler


def test_the_sites_configuration_is_used_and_flags_win(sled, archive, out):
    site = yaml.safe_load(
        re.sub(r"(?m)^    # (?=[a-z-]+:)", "    ", (ROOT / "deploy/jobqueue.yaml").read_text())
    )
    with dask.config.set(
        {f"jobqueue.slurm.{key}": value for key, value in site["jobqueue"]["slurm"].items()}
    ):
        said = sled(
            "run", archive, "--out", out, "--dry-run", "--cluster", "slurm", "--queue", "long"
        )
    for words in (
        "-p long",
        "-A my-project",
        "--cpus-per-task=4",
        "--qos=normal",
        "module load",
        "apptainer exec",
        "--interface ib0",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("text", "kind", "seconds"),
    [
        ("90", "slurm", 5400),
        ("2:30", "slurm", 150),
        ("1-2", "slurm", 93600),
        ("1-0:5", "slurm", 86700),
        ("2:30", "lsf", 9000),
        ("90", "lsf", 5400),
        ("90", "sge", 90),
        ("01:00:00", "pbs", 3600),
    ],
)
def test_each_system_reads_walltimes_its_own_way_and_workers_retire_in_time(text, kind, seconds):
    assert walltime_seconds(text, kind) == seconds
    lifetime, stagger = (int(value[:-1]) for value in lifetime_arguments(seconds)[1::2])
    assert 0 < lifetime - stagger < lifetime + stagger <= seconds - 25


@pytest.mark.parametrize("text", ["2h", "0:30", "1:2:3:4"])
def test_bad_walltimes_are_refused(text):
    with pytest.raises(UsageError, match=text):
        walltime_seconds(text, "slurm")


def test_workers_are_spread_over_unequal_nodes():
    assert cores_per_node("8(x2),4") == [8, 8, 4]
    assert share_out(20, [8, 8, 4]) == [8, 8, 4]
    assert share_out(5, [8, 8, 4]) == [2, 2, 1]


@pytest.mark.parametrize(
    ("commands", "variable", "kind"),
    [
        ("", "", "local"),
        ("", "SLURM_JOB_ID", "allocation"),
        ("sbatch scontrol qsub pbsnodes", "", "slurm"),
        ("sbatch", "", "local"),
        ("qsub pbsnodes", "", "pbs"),
        ("qsub pbsnodes", "PBS_JOBID", "local"),
        ("qsub qconf", "", "sge"),
        ("bsub lsid", "", "lsf"),
    ],
)
def test_the_kind_suits_the_machine(tmp_path, monkeypatch, commands, variable, kind):
    for name in commands.split():
        (tmp_path / name).write_text("#!/bin/sh\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv(variable or "UNRELATED", "1")
    assert detect()[0] == kind
