"""Real processes, really killed. Any masks must be those of an undisturbed run."""

import os
import random
import signal
import tempfile
from pathlib import Path

import pytest

from tests.helpers import mask_times, masks_in, record_in, rows_in, wait_for

pytestmark = pytest.mark.long
#: Loaded into each worker by Dask: the process dies whenever it decodes one image.
POISON = """
import os
from sled_dask.io.decoding import photo_for
from sled_dask.pipeline import tasks
def poisoned(location, *rest):
    if location.stem == "ISIC_0000002":
        os._exit(9)
    return photo_for(location, *rest)
tasks.photo_for = poisoned
"""


@pytest.fixture
def temporary():
    with tempfile.TemporaryDirectory() as folder:  # short, since a socket lies in it
        yield Path(folder)


@pytest.fixture
def job(start, many, out, temporary):
    flags = ("--out", out, "--workers", 2, "--block-size", 4)
    return lambda: start(many, *flags, env={"TMPDIR": str(temporary)})


def test_sigkill_at_seeded_moments_loses_nothing(job, out, undisturbed, temporary):
    moments = sorted(random.Random(0).sample(range(1, 50), 3))
    recorded = {}
    for masks in (0, *moments):
        run = job()
        run.until(lambda: (out / "scores.zarr").exists())
        run.until_masks(out, masks)
        os.killpg(run.process.pid, signal.SIGKILL)
        run.finish(-signal.SIGKILL)
        assert masks_in(out).items() <= undisturbed.items()
        recorded = {path: path.read_text() for path in out.glob(".sled/records/*")}
    times = {
        name: time
        for name, time in mask_times(out).items()
        if any(name[:12] in text for text in recorded.values())
    }
    assert "Resuming" in job().finish()
    assert masks_in(out) == undisturbed
    assert times and times.items() <= mask_times(out).items()
    assert not list(out.rglob("*.partial")) + list(out.glob(".sled/keys-*"))
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGTERM)],
    ids=["ctrl-c", "term", "term to all"],
)
def test_a_stop_signal_leaves_a_table_and_no_process(
    job, many, out, undisturbed, client, sled, send, number
):
    run = job()
    run.until_masks(out, 20)
    send(run.process.pid, number)
    assert "run the same command again" in run.finish(130, seconds=20)
    wait_for(lambda: not run.strays(), seconds=5)
    assert 0 < len(rows_in(out)) < len(undisturbed)
    assert record_in(out)["state"] == "interrupted"
    sled("run", many, "--out", out, "--cluster", client.scheduler.address)
    assert masks_in(out) == undisturbed


def test_ctrl_c_while_workers_start_is_clean(job):
    run = job()
    run.until(lambda: len(run.children()) > 1)
    os.killpg(run.process.pid, signal.SIGINT)
    run.finish(130, seconds=30)
    wait_for(lambda: not run.strays(), seconds=10)


def test_holding_ctrl_c_down_does_not_cut_the_clean_up_short(job, out):
    run = job()
    run.until_masks(out, 8)
    wait_for(lambda: os.killpg(run.process.pid, signal.SIGINT) or run.process.poll() is not None)
    run.finish(130)
    wait_for(lambda: not run.strays(), seconds=10)
    assert record_in(out)["state"] == "interrupted"
    assert not list(out.glob(".sled/keys-*"))


def test_workers_do_not_outlive_a_killed_client(job, out):
    run = job()
    run.until_masks(out, 1)
    run.process.kill()
    wait_for(lambda: not run.strays(), seconds=20)
    assert len(run.seen) >= 2


def test_a_second_run_is_refused_and_a_killed_worker_replaced(job, many, out, undisturbed, sled):
    run = job()
    run.until_masks(out, 4)
    assert f"another run (process {run.process.pid}" in sled("run", many, "--out", out, status=2)
    next(child for child in run.strays() if child.ppid() != run.process.pid).kill()
    run.finish()
    assert masks_in(out) == undisturbed


def test_an_image_that_kills_its_worker_fails_alone(start, many, out, undisturbed, tmp_path):
    (tmp_path / "poison.py").write_text(POISON)
    env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(tmp_path / "poison.py")])}
    said = start(
        many, "--out", out, "--workers", 2, "--block-size", 4, "--limit", 12, env=env
    ).finish(1)
    assert "ISIC_0000002.png: it killed its worker every time" in said
    assert [name for name, row in rows_in(out).items() if row["status"] != "ok"] == ["ISIC_0000002"]
    assert len(masks_in(out)) == 11
    assert masks_in(out).items() <= undisturbed.items()


def test_a_full_disk_gives_one_message_and_resumes(small_disk, job, out, undisturbed):
    said = job().finish(1)
    assert said.count("No space left") == 1
    assert "Traceback" not in said
    small_disk("size=50m")
    job().finish()
    assert masks_in(out) == undisturbed


def test_an_unwritable_folder_gives_one_message(small_disk, sled, many, out):
    small_disk("ro")
    assert f"cannot write {out}: Read-only file system" in sled("run", many, "--out", out, status=1)
