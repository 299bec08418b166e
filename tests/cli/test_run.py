import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.helpers import masks_in, record_in


def test_with_no_input_it_runs_on_a_sample_and_says_so(sled, out, client):
    assert "SYNTHETIC" in sled("run", "--out", out, "--cluster", client.scheduler.address)
    assert record_in(out)["summary"]["metrics"]["jaccard"] > 0.85
    assert "synthetic pictures" in (out / "report.html").read_text()


def test_one_image_needs_no_worker_process(start, archive, out):
    assert "this process" in start(archive / "images/ISIC_0000000.png", "--out", out).finish()
    assert len(masks_in(out)) == 1


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.long
def test_progress_is_a_bar_on_a_terminal_and_lines_elsewhere(many, out, client, terminal):
    ours, theirs = pty.openpty() if terminal else os.pipe()
    command = [
        sys.executable,
        "-m",
        "sled_dask.run",
        many,
        "--out",
        out,
        "--limit",
        "12",
        "--cluster",
        client.scheduler.address,
    ]
    with subprocess.Popen(
        command, stdout=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # A terminal ends with an error, a pipe with nothing.
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert re.search(rb"12/12 images, [\d.]+ images/s, 0:00:00 left", shown)
    assert (b"\x1b[" in shown) == terminal


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["nowhere"], "nowhere: no such file"),
        (["--workers", 0], "workers must be"),
        (["--block-size", 0], "block_size must be"),
        (["--scales", "many"], "scales must look like"),
        (["--preset", "best"], "unknown preset"),
        (["--cluster", "slrum"], "did you mean 'slurm'"),
        (["--cluster", "."], "put inputs before --cluster"),
        (["--cluster", "slurm", "--memory", "8"], "a size such as 8GB"),
        (["--interface", "ib9"], "no interface 'ib9'"),
        (["--job", "nothing.toml"], "nothing.toml: cannot be read"),
    ],
)
def test_wrong_usage_is_status_2_before_any_work(sled, archive, out, flags, cause):
    assert cause in sled("run", archive, "--out", out, *flags, status=2)
    assert not out.exists()
