"""Running the same command again, after all sorts of things have happened."""

import json
import os
import shutil

import pytest
import zarr

from sled_dask import Settings, UsageError, run_job
from sled_dask.cluster import driver
from tests.helpers import make_archive, mask_times, masks_in, record_in, rows_in, touch


@pytest.fixture
def again(rerun, archive, out, client):
    """Run the job, and return the numbers of the images whose masks were written."""

    def again(source=archive, **options):
        before = mask_times(out)
        run_job(source, out, client=client, **{"block_size": 2} | options)
        return {
            int(name[5:12]) for name, time in mask_times(out).items() if before.get(name) != time
        }

    return again


def test_adding_truth_only_scores_and_a_changed_truth_scores_again(again, archive, out):
    assert again(archive / "images", overwrite=True) == {0, 1, 2, 3, 4}
    assert again() == set()
    assert record_in(out)["summary"]["reused"] == 5
    before = rows_in(out)["ISIC_0000000"]["jaccard"]
    shutil.copy(
        archive / "masks/ISIC_0000001_segmentation.png",
        archive / "masks/ISIC_0000000_segmentation.png",
    )
    assert again() == set()
    assert rows_in(out)["ISIC_0000000"]["jaccard"] < before


def test_added_and_changed_images_are_noticed_and_touched_or_moved_ones_kept(
    again, archive, out, tmp_path
):
    make_archive(archive, 2, first=5)
    changed = archive / "images/ISIC_0000002.png"
    times = changed.stat()
    shutil.copyfile(archive / "images/ISIC_0000000.png", changed)
    os.utime(changed, ns=(times.st_atime_ns, times.st_mtime_ns))
    (archive / "images/ISIC_0000003.png").touch()
    assert again() == {2, 5, 6}
    assert (
        masks_in(out)["ISIC_0000002_segmentation.png"]
        == masks_in(out)["ISIC_0000000_segmentation.png"]
    )
    assert again(archive.rename(tmp_path / "moved")) == set()
    assert "moved" in rows_in(out)["ISIC_0000000"]["source"]


def test_a_failed_image_loses_its_stale_mask_and_is_retried(again, archive, out):
    image = archive / "images/ISIC_0000001.png"
    good = image.read_bytes()
    image.write_bytes(b"junk")
    assert again() == set()
    assert len(masks_in(out)) == 4
    image.write_bytes(good)
    assert again() == {1}


def cut(path):
    path.write_bytes(path.read_bytes()[:40])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage", "redone"),
    [
        ("masks/ISIC_0000003_segmentation.png", os.remove, {3}),
        ("masks/ISIC_0000003_segmentation.png", cut, {3}),
        ("scores.zarr/labels/c.1.1.0.0", cut, {2, 3}),
        ("scores.zarr/labels/c.1.1.0.0", os.remove, {2, 3}),
        ("scores.zarr/labels/c.1.1.0.0", lambda path: path.write_bytes(b""), {2, 3}),
        ("scores.zarr/scores/c.0.0.0", flip, {0, 1}),
        ("scores.zarr/labels/zarr.json", cut, set()),
        ("scores.zarr/image_id/c.0", cut, set()),
        ("scores.zarr", shutil.rmtree, {0, 1, 2, 3, 4}),
        (".sled/records/2-2.json", cut, {4}),
        (".sled", shutil.rmtree, {0, 1, 2, 3, 4}),
        ("run.json", cut, set()),
        ("metrics.parquet", os.remove, set()),
    ],
)
@pytest.mark.long
def test_damage_is_mended_and_no_more(again, out, name, damage, redone):
    masks = masks_in(out)
    damage(out / name)
    assert again() == redone
    assert masks_in(out) == masks
    assert again() == set()
    assert list(zarr.open_array(out / "scores.zarr/image_id")[:5]) == list(rows_in(out))


@pytest.mark.parametrize("block_size", [1, 3])
def test_another_block_size_keeps_finished_work(again, block_size):
    assert again(block_size=block_size) == set()


def test_a_smaller_job_keeps_the_others_work(again, out):
    assert again(limit=1) == set()
    assert len(rows_in(out)) == 1
    assert again() == set()


@pytest.mark.long
def test_a_trial_that_grows_into_an_archive_gets_larger_blocks(many, undisturbed, out, client):
    run_job(many, out, client=client, limit=3)
    assert record_in(out)["block_size"] == 1
    assert run_job(many, out, client=client).reused == 3
    assert record_in(out)["block_size"] >= 4
    assert masks_in(out) == undisturbed


def test_a_large_cluster_gets_several_blocks_in_one_graph(again, out, client, monkeypatch):
    before, graphs, get = masks_in(out), [], client.get
    monkeypatch.setattr(driver, "THREADS_PER_BLOCK", 1)
    monkeypatch.setattr(client, "get", lambda *a, **k: graphs.append(len(a[1])) or get(*a, **k))
    assert again(overwrite=True, block_size=1) == set(range(5))
    assert masks_in(out) == before and sum(graphs) == 5 > len(graphs)


def test_other_settings_are_refused_and_overwrite_spares_others_files(again, out):
    touch(out, "notes.txt", "masks/ISIC_0000099_segmentation.png")
    with pytest.raises(UsageError, match="seed was 0, is now 7"):
        again(settings=Settings(seed=7))
    assert again(settings=Settings(seed=7), overwrite=True, limit=2) == {0, 1}
    assert (out / "notes.txt").exists()
    assert {name[10:12] for name in masks_in(out)} == {"00", "01", "99"}


def test_a_folder_with_other_peoples_masks_is_refused_even_with_overwrite(archive, client):
    truth = masks_in(archive)
    with pytest.raises(UsageError, match="not written by a sled-dask job"):
        run_job(archive, archive, client=client, overwrite=True)
    assert masks_in(archive) == truth


@pytest.mark.parametrize("name", ["run.json", "scores.zarr/zarr.json"])
def test_a_newer_format_is_refused(again, out, name):
    content = json.loads((out / name).read_text())
    content.get("attributes", content)["format_version"] += 1
    (out / name).write_text(json.dumps(content))
    with pytest.raises(UsageError, match=r"format version 3.*Upgrade"):
        again(overwrite=True)


def test_a_job_that_leaves_out_earlier_images_is_warned(rerun, archive, out, tmp_path, command):
    def said_by(inputs, *flags):
        return command("run", inputs, "--out", out, "--dry-run", *flags)

    assert f"leaves out 3 images of the earlier run in {out}: ISIC_0000002" in said_by(
        archive, "--limit", 2
    )
    make_archive(archive, 1, first=5)
    moved = shutil.copytree(archive, tmp_path / "moved")
    (moved / "images/ISIC_0000001.png").rename(moved / "images/mole.png")
    for inputs in (archive, moved, shutil.make_archive(moved, "zip", moved)):
        assert "Warning" not in said_by(inputs)
    others = make_archive(tmp_path / "others", 5, size=(120, 90))  # with the same names
    assert "Warning: this job leaves out 5 images" in command("run", others, "--out", out)
    assert {row["width"] for row in rows_in(out).values()} == {120}


def test_python_logs_that_warning(rerun, caplog):
    rerun(limit=4)
    assert "leaves out 1 image of" in caplog.text
