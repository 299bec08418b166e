"""A job that runs again and again, unattended."""

import functools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
import zarr

from sled_dask import open_run, run_job
from sled_dask.cluster.choice import ClusterChoice
from sled_dask.dataset.manifest import Manifest
from sled_dask.dataset.metadata import Metadata
from sled_dask.export.dealing import shares_in
from sled_dask.export.split import read_split
from sled_dask.io.layout import mask_path
from sled_dask.io.location import Location
from sled_dask.pipeline import execution
from sled_dask.store.run import StoredRun
from tests.helpers import (
    IDS,
    ROOT,
    A,
    B,
    files_in,
    make_archive,
    mask_times,
    masks_in,
    record_in,
    rows_in,
    write,
)
from tests.internals import main
from tests.person import Person, states

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def settled(rerun):
    """A run whose records have the stamps of this test's copy."""
    rerun()


@pytest.fixture
def no_workers(monkeypatch):
    monkeypatch.setattr(ClusterChoice, "_workers", lambda _: pytest.fail("workers were started"))


def test_a_rerun_with_nothing_new_starts_no_workers_and_reads_no_photograph(
    settled, no_workers, archive, out, sled, monkeypatch
):
    before, opened, theirs = rows_in(out), set(), Location.open
    monkeypatch.setattr(Location, "open", lambda place: opened.add(place.folder) or theirs(place))
    assert "5 of 5 done (5 masks kept" in sled("run", archive, "--out", out)
    assert rows_in(out) == before and record_in(out)["state"] == "complete"
    assert (out / "report.html").read_text().count("data:image/jpeg") >= len(IDS)
    assert opened <= {str(archive / "masks")}  # A sample of the truths tells their encoding.


def test_a_rerun_reads_and_writes_tables_only_after_a_change(rerun, archive, out, monkeypatch):
    clinic, table = archive.parent / "clinic.csv", out / "metrics.parquet"
    clinic.write_text(f"image,site\n{A},arm\n")
    rerun(metadata=clinic)
    before = table.stat()
    with monkeypatch.context() as patch:
        patch.setattr(Metadata, "join", lambda *_: pytest.fail("a table was read"))
        assert rerun().reused == 5 and table.stat().st_mtime_ns == before.st_mtime_ns
        for damage in (table, mask_path(out, B)):
            damage.write_bytes(b"")
            rerun()
            assert [row["site"] for row in rows_in(out).values()] == ["arm", *[None] * 4]
    clinic.write_text(f"image,site\n{A},leg\n")
    os.utime(clinic, ns=(before.st_atime_ns, before.st_mtime_ns))
    rerun()
    assert rows_in(out)[A]["site"] == "leg"
    manifest = out / ".sled/manifest.parquet"
    manifest.write_bytes(bytes(60) + manifest.read_bytes()[60:])
    rerun()
    assert Manifest.read(manifest).metadata["site"][0].as_py() == "leg"


@pytest.mark.parametrize("pattern", ["masks/*1_*", "scores.zarr/labels/c.1.1*", "*/scores/c.0*"])
@pytest.mark.parametrize("is_removed", [True, False])
def test_a_changed_or_removed_file_is_found_by_its_stamp(settled, rerun, out, pattern, is_removed):
    (path,) = out.glob(pattern)
    content, status = path.read_bytes(), path.stat()
    path.unlink()
    if not is_removed:
        path.write_bytes(bytes(len(content)))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert 3 <= rerun().reused < 5 and path.read_bytes() == content


def test_new_images_leave_their_blocks_neighbours_settled(settled, rerun, archive, out, sled):
    times = mask_times(out)
    make_archive(archive, 2, first=5)
    assert rerun().reused == 5 and mask_times(out).items() > times.items()
    assert "no workers are started" in sled("run", archive, "--out", out)


def test_an_image_whose_mask_is_gone_is_not_called_done(settled, archive, out, command):
    mask_path(out, A).unlink()
    said = command("run", archive, "--out", out)
    assert "Resuming: 4 already done." in said and "(4 masks kept" in said


def test_absent_images_are_counted_until_they_return(rerun, archive, out, tmp_path):
    photo = archive / f"images/{A}.png"
    away = photo.replace(tmp_path / "away.png")
    assert [rerun().absent, rerun().absent, record_in(out)["summary"]["absent"]] == [1, 1, 1]
    away.replace(photo)
    assert rerun().absent == 0


def test_the_live_record_counts_absent_images_too(rerun, archive, out, monkeypatch):
    (archive / f"images/{A}.png").unlink()
    written, theirs = [], execution.write_record
    monkeypatch.setattr(
        execution, "write_record", lambda out, record: written.append(record) or theirs(out, record)
    )
    rerun()
    assert {(one.state, one.summary["absent"]) for one in written} == {
        ("running", 1),
        ("complete", 1),
    }


def test_the_exit_status_and_the_json_are_for_programs(rerun, archive, out, client, capsys):
    write(archive / "images/cut.jpg", b"\xff\xd8\xff")
    words = ["run", str(archive), "--out", str(out), "--cluster", client.scheduler.address]
    assert [main(words), main([*words, "--allow-failed", "-1"])] == [1, 2]
    capsys.readouterr()
    assert main([*words, "--allow-failed", "1", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out) == {"out": str(out), **record_in(out)["summary"]}
    assert "5 of 6 done" in printed.err
    write(archive / "images/cut2.jpg", b"\xff\xd8\xff")
    assert main([*words, "--allow-failed", "1"]) == 1


@pytest.mark.long
def test_the_record_has_live_counts_and_a_sign_of_life(start, many, out, gate):
    run = start(many, "--out", out, "--workers", 1, "--block-size", 4, env=gate.env)
    run.until(gate.arrivals)
    run.until(lambda: record_in(out)["summary"]["ok"] == len(masks_in(out)) > 0)
    first = record_in(out)["updated"]
    run.until(lambda: record_in(out)["updated"] > first)
    run.process.send_signal(signal.SIGKILL)
    age = datetime.now(UTC) - datetime.fromisoformat(record_in(out)["updated"])
    assert record_in(out)["state"] == "running" and age.total_seconds() < 30


@pytest.mark.long
def test_snakemake_runs_a_second_week_and_keeps_the_decisions(tmp_path):
    if not (snakemake := os.environ.get("SLED_SNAKEMAKE") or shutil.which("snakemake")):
        pytest.skip("there is no Snakemake")

    def week(*config):
        words = ["--snakefile", ROOT / "deploy/Snakefile", "--cores", "2"]
        words += ["--config", "archive=my archive", *config]
        subprocess.run([snakemake, *words], cwd=tmp_path, env=os.environ | PATH, check=True)
        summary = json.loads((tmp_path / "summary.json").read_text())
        return [summary[key] for key in ("ok", "reused", "failed")]

    archive = make_archive(tmp_path / "my archive", 3)
    assert week() == [3, 0, 0]
    Person(tmp_path / "results").decide(A, "accepted")
    make_archive(archive, 2, first=3)
    write(archive / "images/cut.jpg", b"\xff\xd8\xff")
    assert week() == [5, 3, 1]
    assert states(tmp_path / "results")[A] == "accepted"
    other = make_archive(tmp_path / "other", 1, first=9) / "images/ISIC_0000009.png"
    os.utime(other.replace(archive / f"images/{B}.png"), (0, 0))
    (tmp_path / "our clinic.csv").write_text(f"image,site\n{A},forearm\n")
    assert week("flags=[--metadata, our clinic.csv]") == [5, 4, 1]
    measurements = (tmp_path / "measurements.csv").read_text()
    assert measurements.count("ISIC_") >= 5 and "forearm" in measurements


@pytest.mark.long
def test_the_manuals_recipe_removes_all_about_a_withdrawn_image(archive, tmp_path, client):
    results = tmp_path / "results"
    others = make_archive(tmp_path / "others", 2, first=8)
    for name, photo in zip(("anna", "ben"), sorted(others.glob("images/*")), strict=True):
        write(archive / f"images/{name}/arm.png", photo.read_bytes())
    shutil.rmtree(others)
    clinic = tmp_path / "clinic.csv"
    clinic.write_text(f"image,patient\n{B},p2\n")
    run_job(archive, results, client=client, overlays=True, metadata=clinic)
    for name in (A, B):
        Person(results).draw(name, (120, 160), 20, 20, 90, 90 + IDS.index(name))
    open_run(results).export("masks", tmp_path / "first", split="70/15/15", client=client)
    parts = {name: open_run(results).part(name).ids for name in ("train", "val", "test")}
    signs = [A, *map(rows_in(results)[A].get, ("photo_digest", "fingerprint"))]
    shutil.rmtree(tmp_path / "first")
    for path in archive.rglob(f"{A}*"):
        path.unlink()
    shutil.rmtree(archive / "images/anna")
    recipe = (ROOT / "docs/workflows.md").read_text().partition("## When a patient withdraws")[2]
    *moves, check, delete = re.findall(r"(?s)```sh\n(.*?)```", recipe)
    shell = functools.partial(subprocess.check_output, cwd=tmp_path, env=os.environ | PATH)
    said = [shell(["bash", "-ec", move], text=True) for move in moves]
    assert f"damaged or changed (1): {A}." in said[1]
    assert "5 images in new-export: 1 corrected" in said[2]
    behind = shell(["bash", "-ec", check], text=True).split()
    assert set(behind) == {mask_path(results, name).name for name in (A, "arm")}
    assert (results / "review").exists() and mask_path(results, A).exists()
    shell(["bash", "-ec", delete])
    assert {path.name for path in tmp_path.iterdir()} == {"archive", "clinic.csv", "results"}
    for name, content in files_in(tmp_path).items():
        assert not any(sign in name or sign.encode() in content for sign in signs), name
    assert set(zarr.open_group(results / "scores.zarr")["image_id"][:]) == {*IDS[1:], "arm__2"}
    assert run_job(archive, results, client=client).reused == 5
    assert rows_in(results)["arm__2"]["source_folder"] == "ben"
    assert rows_in(results)[B]["patient"] == "p2"
    assert read_split(StoredRun(results)).terms.shares == shares_in("70/15/15")
    open_run(results).export("masks", tmp_path / "next", split="70/15/15", client=client)
    assert states(results)[B] == "corrected"
    for name, ids in parts.items():
        assert set(open_run(results).part(name).ids) == set(ids) - {A, "arm"}


def test_a_review_folder_without_decisions_is_imported_as_nothing(rerun, out, tmp_path, command):
    command("export", out, "--format", "masks", "--split", "80/20", "--to", tmp_path / "set")
    assert "Imported: nothing." in command("import", out, out / "review")
    assert set(states(out).values()) == {"undecided"}
