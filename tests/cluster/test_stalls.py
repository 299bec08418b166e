"""No silent hang: a stuck run says what it waits for, replaces what it can, or stops."""

import os
import signal

import pytest

from tests.helpers import Gate, masks_in, record_in, rows_in

pytestmark = pytest.mark.long
QUICK = {"DASK_SLED__STALL_SECONDS": "3"}


def test_an_image_that_hangs_is_named_and_fails_alone(start, many, out, undisturbed, tmp_path):
    gate = Gate(tmp_path / "gate", "0000009")
    flags = ("--out", out, "--workers", 2, "--block-size", 4, "--limit", 12)
    said = start(many, *flags, env=gate.env | QUICK).finish(1)
    assert "is stuck on ISIC_0000009" in said
    assert "ISIC_0000009.png: work on it hung twice" in said
    assert len(masks_in(out)) == 11
    assert masks_in(out).items() <= undisturbed.items()
    counts = [line.split(",")[0] for line in said.splitlines() if "/12 images" in line]
    assert len(counts) == len(set(counts))


def test_a_frozen_worker_is_replaced(start, many, out, undisturbed, tmp_path):
    gate = Gate(tmp_path / "gate", "0000030")
    run = start(many, "--out", out, "--workers", 2, "--block-size", 4, env=gate.env | QUICK)
    os.kill(int(run.until(gate.arrivals)[0][1]), signal.SIGSTOP)
    gate.open()
    said = run.finish()
    assert "does not answer" in said and "kept from an earlier run" not in said
    assert masks_in(out) == undisturbed


def test_on_somebody_elses_cluster_the_run_stops_with_its_table(start, archive, out, client):
    slow = archive / "masks/ISIC_0000004_segmentation.png"
    hold = """
import os, time
from sled_dask.labels import raster as truth
read = truth.mask_raster
def held(location):
    while location.stem.startswith("ISIC_0000004") and os.path.exists(location.path):
        time.sleep(0.1)
    return read(location)
truth.mask_raster, truth.unheld = held, read
"""
    client.run(exec, hold, {})
    try:
        said = start(
            archive, "--out", out, "--cluster", client.scheduler.address, env=QUICK
        ).finish(1)
    finally:
        slow.unlink()
        client.run(
            exec,
            "from sled_dask.labels import raster as truth; truth.mask_raster = truth.unheld",
            {},
        )
    assert "error: nothing has finished for" in said and "stuck on ISIC_0000004" in said
    assert record_in(out)["state"] == "stopped"
    assert 0 < len(rows_in(out)) < 5
