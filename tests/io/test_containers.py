"""Containers, as h5py, NumPy, `datasets` and `tarfile` write them."""

import json
import pickle
import subprocess
import tarfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sled_dask import ImageError, UsageError, open_run, run_job, segment
from sled_dask.io.containers import arrays, base, parquet
from tests.helpers import SLED, encoded, masks_in, metadata_of, rows_in
from tests.internals import Location, discover, read_mask, read_photo, synthetic_lesion

COUNT = 6
PHOTOS, MASKS = map(
    np.stack, zip(*(synthetic_lesion(n, 80, 64) for n in range(COUNT)), strict=True)
)
LEVELS = MASKS.astype("u1") * 255
IDS = [f"ISIC_{n:07}" for n in range(COUNT)]
FILES = [encoded(photo) for photo in PHOTOS]


def hdf5(path, sets, **options):
    with h5py.File(path, "w") as file:
        for name, value in sets.items():
            file.create_dataset(name, data=value, **options)
    return path


def by_id(path, wrapped):
    return hdf5(path, dict(zip(IDS, map(wrapped, FILES), strict=True)))


def cells(files, names=(None,) * COUNT):
    return [{"bytes": file, "path": name} for file, name in zip(files, names, strict=True)]


def shard(path, **columns):
    pq.write_table(pa.table(columns), path, row_group_size=2)
    return path


def by_datasets(folder):
    import datasets

    columns = {
        "picture": cells(FILES, [f"{name}.png" for name in IDS]),
        "answer": cells(map(encoded, LEVELS)),
        "dx": [0, 1] * 3,
    }
    kinds = [datasets.Image(), datasets.Image(), datasets.ClassLabel(names=["nv", "mel"])]
    features = datasets.Features(zip(columns, kinds, strict=True))
    datasets.Dataset.from_dict(columns, features).to_parquet(folder / "train-00000.parquet")


def as_tar(folder):
    with tarfile.open(folder / "set.tar", "w") as archive:
        for name, file, mask in zip(IDS, FILES, LEVELS, strict=True):
            for ending, content in ((".png", file), ("_mask.png", encoded(mask))):
                (folder / "part").write_bytes(content)
                archive.add(folder / "part", f"./set/{name}{ending}")
    (folder / "part").unlink()


def as_two_arrays(folder):
    np.save(folder / "data_test.npy", PHOTOS.astype(float))
    np.save(folder / "mask_test.npy", LEVELS.astype(float))


def as_groups(folder):
    pairs = zip(IDS, PHOTOS, MASKS, strict=True)
    sets = {
        f"{n}/{role}": a
        for n, *both in pairs
        for role, a in zip(("image", "mask"), both, strict=True)
    }
    hdf5(folder / "a.h5", sets)


WITH_TRUTH = {
    "datasets": by_datasets,
    "plain parquet": lambda f: shard(
        f / "a.parquet", a=cells(map(encoded, LEVELS)), b=cells(FILES)
    ),
    "tar": as_tar,
    "two npy": as_two_arrays,
    "npz": lambda f: np.savez(f / "a.npz", PHOTOS, MASKS, labels=np.arange(COUNT)),
    "packed npz": lambda f: np.savez_compressed(f / "a.npz", x=PHOTOS / 255, y=MASKS[..., None]),
    "hdf5 stacks": lambda f: hdf5(
        f / "a.h5", {"x": PHOTOS.transpose(0, 3, 1, 2), "y": LEVELS}, compression="gzip"
    ),
    "hdf5 groups": as_groups,
}
WITHOUT = {
    "strings": lambda f: by_id(f / "train-image.hdf5", np.bytes_),
    "opaque": lambda f: by_id(f / "a.h5", np.void),
    "byte arrays": lambda f: by_id(f / "a.h5", lambda file: np.frombuffer(file, "u1")),
    "a series of files": lambda f: hdf5(f / "a.h5", {"png": np.array(FILES)}),
    "fortran": lambda f: np.save(f / "a.npy", np.asfortranarray(PHOTOS)),
}


@pytest.mark.parametrize("kind", WITH_TRUTH | WITHOUT)
def test_each_container_gives_the_very_pixels_with_their_own_truth(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(arrays, "PIECE", 50_000)
    (WITH_TRUTH | WITHOUT)[kind](tmp_path)
    for inputs in ([tmp_path], sorted(tmp_path.iterdir())):
        cases = discover(inputs).cases
        assert len({case.image_id for case in cases}) == len(cases) == COUNT
        for case, photo, mask in reversed(list(zip(cases, PHOTOS, MASKS, strict=True))):
            assert np.array_equal(read_photo(Location.parse(str(case.photo))).pixels, photo)
            assert (
                np.array_equal(read_mask(case.truth), mask)
                if kind in WITH_TRUTH
                else not case.truth
            )


@pytest.mark.parametrize("kind", ["datasets", "packed npz", "strings"])
def test_members_go_through_a_job_and_all_that_follows(tmp_path, out, client, command, sled, kind):
    (source := tmp_path / "in").mkdir()
    (WITH_TRUTH | WITHOUT)[kind](source)
    summary = run_job(source, out, client=client, block_size=3)
    assert summary.with_truth == COUNT * (kind in WITH_TRUTH)
    rows = list(rows_in(out).values())
    run = open_run(out)
    for row, photo in zip(rows, PHOTOS, strict=True):
        assert np.array_equal(run.mask(row["image_id"]), segment(photo).mask)
    assert [row.get("dx") for row in rows[:2]] == (
        ["nv", "mel"] if kind == "datasets" else [None] * 2
    )
    assert np.array_equal(segment(rows[1]["source"]).mask, segment(PHOTOS[1]).mask)

    before = masks_in(out)
    next(source.iterdir()).touch()
    sled("run", source, "--write-manifest", tmp_path / "members.csv")
    assert run_job(tmp_path / "members.csv", out, client=client).reused == COUNT
    assert masks_in(out) == before
    command("export", out, "--format", "coco", "--to", tmp_path / "coco")
    (listed,) = (tmp_path / "coco/annotations").iterdir()
    assert len(json.loads(listed.read_text())["images"]) == COUNT


def test_the_command_ends_cleanly_with_an_hdf5_file_open(tmp_path, out):
    command = [*SLED, "run", by_id(tmp_path / "a.h5", np.bytes_), "--out", out, "--dry-run"]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_a_damaged_member_fails_alone(tmp_path, out, client):
    files = dict(zip(IDS, FILES, strict=True)) | {IDS[0]: b"junk", IDS[3]: FILES[3][:200]}
    source = hdf5(tmp_path / "a.h5", {name: np.void(file) for name, file in files.items()})
    assert run_job(source, out, client=client).failed == 2
    assert f"a.h5::{IDS[3]}: it is cut short" in rows_in(out)[IDS[3]]["error"]


@pytest.mark.parametrize("kind", WITH_TRUTH)
def test_a_container_that_is_cut_short_is_refused_at_once(tmp_path, kind):
    WITH_TRUTH[kind](tmp_path)
    path = min(tmp_path.iterdir())
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    for source in (path, tmp_path):
        with pytest.raises(UsageError, match=f"{path.name}: cannot be read"):
            discover([source])


@pytest.mark.parametrize("kind", ["plain parquet", "two npy", "hdf5 stacks"])
def test_a_piece_over_the_limit_is_refused_at_once(tmp_path, kind, monkeypatch):
    WITH_TRUTH[kind](tmp_path)
    monkeypatch.setattr(base, "MOST_BYTES", 1000)
    with pytest.raises(UsageError, match="over the limit"):
        discover([tmp_path])


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{"image": PHOTOS[0]}]), allow_pickle=True)
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(UsageError, match=r"a\.npy: it holds no pictures.*pickled objects"):
        discover([tmp_path / "a.npy"])


def test_a_block_reads_each_row_group_once(tmp_path):
    cases = discover([shard(tmp_path / "a.parquet", image=cells(FILES))]).cases
    parquet._row_group.cache_clear()
    for case in cases:
        read_photo(case.photo)
    assert parquet._row_group.cache_info().misses == COUNT // 2


def truths(*inputs, truth=()):
    found = discover(inputs, truth)
    names = {case.truth and case.truth.folder.rpartition("/")[2] for case in found.cases}
    return names, " ".join(found.notes)


def test_each_split_gets_its_own_stack_of_masks(tmp_path):
    for split, order in (("train", 1), ("val", -1), ("test", 1)):
        np.save(tmp_path / f"data_{split}.npy", np.roll(PHOTOS[::order], len(split), 0))
        np.save(tmp_path / f"mask_{split}.npy", np.roll(MASKS[::order], len(split), 0))
    (tmp_path / "mask_val.npy").unlink()
    cases = discover([tmp_path]).cases
    assert len(cases) == 3 * COUNT
    for image, truth in ((case.photo, case.truth) for case in cases):
        expected = image.path.replace("data_", "mask_"), image.member, ""
        assert truth == (None if "val" in image.member else expected)


def test_stacks_in_doubt_are_not_paired_and_the_advice_works(tmp_path):
    np.savez(path := tmp_path / "a.npz", images=PHOTOS, anna=MASKS, ben=MASKS[::-1], hair=MASKS)
    names, notes = truths(path)
    assert names == {None} and "--truth FILE::NAME" in notes
    assert truths(path, truth=[tmp_path / "a.npz::ben"])[0] == {"ben"}
    np.savez(path, images=PHOTOS, masks=MASKS[1:])
    names, notes = truths(path)
    assert names == {None} and "hold 6 and 5" in notes
    with pytest.raises(UsageError, match="no 'mask', but images, masks"):
        discover([tmp_path / "a.npz::mask"])


def test_shards_keep_their_own_rows_and_a_table_is_no_container(tmp_path):
    for n in range(COUNT):
        photos, masks = (cells(map(encoded, np.roll(one, n, 0))) for one in (PHOTOS, LEVELS))
        shard(tmp_path / f"train-{n}.parquet", image=photos, label=masks, age=[n] * COUNT)
    pd.DataFrame({"id": [1]}).to_parquet(tmp_path / "extra.parquet")
    found = discover([tmp_path])
    assert metadata_of(found) == {"age": [str(n) for n in range(COUNT) for _ in range(COUNT)]}
    assert all(case.truth.place()[1] == case.photo.place()[1] for case in found.cases)
    assert all(case.truth.path == case.photo.path for case in found.cases)
    assert "--metadata would join (1)" in found.notes[-1]


def test_a_container_beside_pictures_is_named_and_not_read(tmp_path):
    path = by_id(tmp_path / "a.h5", np.void)
    (tmp_path / "b.png").write_bytes(FILES[0])
    found = discover([tmp_path])
    assert len(found.cases) == 1 and str(path) in found.notes[-1]
    with pytest.raises(ImageError, match="FILE::MEMBER"):
        segment(path)
    with pytest.raises(ImageError, match="no such member"):
        segment(f"{path}::nobody")


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_arrays_beside_a_stack_describe_and_name_its_pictures(tmp_path, name):
    path = tmp_path / name
    save = lambda **sets: hdf5(path, sets) if "h5" in name else np.savez_compressed(path, **sets)  # noqa: E731
    labels, ids = np.arange(COUNT)[:, None], np.array(IDS, "S")
    save(train_images=PHOTOS, train_labels=labels, val_images=PHOTOS[::-1], val_labels=labels + 6)
    found = discover([path])
    assert metadata_of(found) == {"labels": list(map(str, range(12)))}
    assert "Passed over" not in " ".join(found.notes)
    save(images=PHOTOS, masks=MASKS, image_ids=ids, mask_ids=ids)
    assert [(case.image_id, bool(case.truth)) for case in discover([path]).cases] == [
        (name, True) for name in IDS
    ]
    save(images=PHOTOS, masks=MASKS[::-1], image_ids=ids, mask_ids=ids[::-1])
    names, notes = truths(path)
    assert names == {None} and "different orders" in notes
    assert discover([path]).cases[0].image_id not in IDS


def test_a_group_or_an_id_column_beats_a_name_that_all_share(tmp_path):
    as_groups(tmp_path)
    shard(tmp_path / "a.parquet", image=cells(FILES, ["image.png"] * COUNT), image_id=IDS)
    for path in tmp_path.iterdir():
        assert [case.image_id for case in discover([path]).cases] == IDS


def test_what_is_missing_from_shards_or_a_tar_is_named(tmp_path):
    shard(tmp_path / "train-00001-of-00003.parquet", image=[None, *cells(FILES)])
    notes = " ".join(discover([tmp_path]).notes)
    assert "an empty cell (1)" in notes and "train (2)" in notes
    as_tar(tmp_path)
    with tarfile.open(tmp_path / "set.tar") as archive, (tmp_path / "set.tar").open("r+b") as file:
        file.seek(archive.getmembers()[4].offset)
        file.write(bytes(1024))
    with pytest.raises(UsageError, match="damaged at byte"):
        discover([tmp_path / "set.tar"])


def test_only_a_sets_own_tables_are_joined_unasked(tmp_path, sled):
    for split, names in (("train", IDS[:4]), ("test", IDS[4:])):
        hdf5(tmp_path / f"{split}-image.hdf5", dict.fromkeys(names, np.bytes_(FILES[0])))
        table = pd.DataFrame({"isic_id": names, "target" if split == "train" else "age": 1})
        table.to_csv(tmp_path / f"{split}-metadata.csv", index=False)
    (tmp_path / "sample_submission.csv").write_text(f"isic_id,target\n{IDS[5]},0.3\n")
    sled("run", tmp_path, "--write-manifest", tmp_path / "pairs.csv")
    found = discover([tmp_path])
    assert metadata_of(found) == {"age": [*"11", *[None] * 4], "target": [None, None, *"1111"]}
    assert "Without a row" not in " ".join(found.notes)


def virtual(file, shard):
    layout = h5py.VirtualLayout(PHOTOS.shape, PHOTOS.dtype)
    layout[:] = h5py.VirtualSource(shard, "images", PHOTOS.shape)
    file.create_virtual_dataset("images", layout)


ELSEWHERE = {
    "a virtual data set": virtual,
    "an external link": lambda file, shard: file.update(images=h5py.ExternalLink(shard, "images")),
    "external raw data": lambda file, shard: file.create_dataset(
        "images", data=PHOTOS, external=[(shard.with_suffix(".raw"), 0, PHOTOS.nbytes)]
    ),
    "compressed with Blosc": lambda file, _: file.create_dataset(
        "images", PHOTOS.shape, PHOTOS.dtype, compression=32001, allow_unknown_filter=True
    ),
}


@pytest.mark.parametrize("cause", ELSEWHERE)
def test_hdf5_that_cannot_be_read_rightly_is_refused_by_its_cause(tmp_path, out, sled, cause):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        ELSEWHERE[cause](file, hdf5(tmp_path / "shard.h5", {"images": PHOTOS}))
    for flags in (["--dry-run"], []):
        assert cause in sled("run", tmp_path / "all.h5", "--out", out, *flags, status=2)
    assert not out.exists()
