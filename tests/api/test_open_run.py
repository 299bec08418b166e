"""`open_run`, as a notebook or a data loader uses it."""

import logging
import pickle
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from PIL import Image

from sled_dask import Settings, SledError, evaluate, open_run, run_job, segment
from sled_dask.store.rows import as_numbers
from tests.helpers import IDS, A, B, C, D, E, files_in, pixels, rows_in
from tests.internals import store_size, synthetic_lesion
from tests.person import edit_mask, rectangle

SHAPE = 120, 160


def test_it_gives_the_final_masks_and_leaves_out_the_failed_and_unusable(
    person, rerun, archive, out
):
    drawn = person.draw(A, SHAPE, 20, 20, 80, 70)
    person.decide(B, "unusable")
    person.decide(C, "no lesion")
    (archive / f"images/{E}.png").write_text("junk")
    run = rerun().run
    store_size(out, 2)
    assert run.ids == [A, C, D] and len(run) == 3 and A in run and B not in run
    assert np.array_equal(run.mask(A), drawn) and not run.mask(C).any()
    for name in (A, B, D):
        assert np.array_equal(run.image(name), pixels(archive / f"images/{name}.png"))
        assert np.array_equal(
            run.truth(name), pixels(archive / f"masks/{name}_segmentation.png") > 0
        )
        assert np.array_equal(run.mask(name, automatic=True), segment(run.image(name)).mask)
    assert [mask.sum() for _, mask in run] == [drawn.sum(), 0, run[np.int64(-1)][1].sum()]
    table = open_run(out).table.to_pydict()
    assert table["verdict"] == ["corrected", "unusable", "no lesion", "undecided", "undecided"]
    assert table["origin"] == ["corrected", None, "corrected", "automatic", None]
    assert table["jaccard"] == [row["jaccard"] for row in rows_in(out).values()]
    assert sum(table["in_sample"]) == 2
    assert run.settings == Settings()


def test_opening_writes_nothing_and_sees_an_edited_mask(rerun, out):
    edit = rectangle(SHAPE, 10, 10, 60, 50)
    edit_mask(out, A, edit)
    before = files_in(out), sorted(out.rglob("*"))
    run = open_run(out)
    assert np.array_equal(run.mask(A), edit)
    assert np.array_equal(run.mask(A, automatic=True), segment(run.image(A)).mask)
    assert run.table["origin"][0].as_py() == "corrected" and run.overlay(A).size == SHAPE[::-1]
    assert (files_in(out), sorted(out.rglob("*"))) == before


def test_a_read_only_folder_opens(small_disk, finished, out):
    shutil.copytree(finished / "out", out, dirs_exist_ok=True, ignore=lambda *_: ["scores.zarr"])
    small_disk("ro")
    assert [mask.shape for _, mask in open_run(out)] == [SHAPE] * len(IDS)


@pytest.mark.parametrize("exif", ["stored", "apply"])
def test_photograph_and_masks_lie_alike_for_every_exif_tag_in_a_zip(exif, tmp_path, out, client):
    rgb, _ = synthetic_lesion(0, 160, 120)
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as photos:
        for tag in range(1, 9):
            tags = Image.Exif()
            tags[274] = tag
            with photos.open(f"{tag}.jpg", "w") as file:
                Image.fromarray(np.roll(rgb, 20, axis=1)).save(file, "JPEG", exif=tags)
    run = run_job(tmp_path / "photos.zip", out, client=client, settings=Settings(exif=exif)).run
    assert {image.shape[0] for image, _ in run} == ({120, 160} if exif == "apply" else {120})
    for image, mask in run:
        assert np.array_equal(segment(image).mask, mask)
        assert all(part.flags.writeable and part.flags.c_contiguous for part in (image, mask))


def test_errors_name_the_image(person, archive, out):
    person.decide(B, "unusable")
    run = open_run(out)
    (archive / f"images/{A}.png").unlink()
    shutil.copy(archive / f"images/{D}.png", archive / f"images/{C}.png")
    (archive / f"masks/{D}_segmentation.png").unlink()
    for read, name, cause in (
        (run.image, "nobody", "has no image"),
        (run.mask, "nobody", "has no image"),
        (run.image, A, "is not there"),
        (run.overlay, A, "is not there"),
        (run.mask, B, "unusable"),
        (run.image, C, "has changed"),
        (run.mask, C, "has changed"),
        (run.truth, D, "cannot be read"),
    ):
        with pytest.raises(SledError, match=cause) as error:
            read(name)
        assert name in str(error.value)
    with pytest.raises(SledError, match="give the output folder of a run"):
        open_run(archive)


def test_a_changed_photograph_is_left_out_with_a_warning(rerun, archive, out, caplog):
    shutil.copy(archive / f"images/{D}.png", archive / f"images/{C}.png")
    assert open_run(out).ids == [A, B, D, E]
    assert f"{C}.png" in caplog.text


def test_a_pickle_is_small_and_keeps_its_positions(person, rerun, out, client):
    person.decide(B, "unusable")
    run = open_run(out)
    masks = [mask for _, mask in run]
    assert run.table and len(pickle.dumps(run)) < 500
    person.undo(B)
    theirs = client.gather(client.map(run.__getitem__, range(len(run))))
    assert np.array_equal([mask for _, mask in theirs], masks)
    content = pickle.dumps(run)
    rerun(limit=3)
    with pytest.raises(SledError, match="open it again"):
        pickle.loads(content)[0]


def test_opening_imports_no_dask(finished):
    script = (
        "import sys, sled_dask; sled_dask.open_run(sys.argv[1])[0]; print('dask' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, finished / "out"]) == b"False\n"


def test_metadata_is_typed_and_keeps_its_names(rerun, archive, out):
    lines = [
        f"{name},{age},00{n},{n}.5,x,{n or 'NA'}"
        for n, (name, age) in enumerate(zip(IDS, ["40", "", "7", "0", "85"], strict=True))
    ]
    (archive / "meta.csv").write_text("\n".join(["image,age,patient,size,origin,mixed", *lines]))
    table = rerun(metadata=archive / "meta.csv").run.table.to_pydict()
    assert table["age"] == [40, None, 7, 0, 85] and table["size"][1] == 1.5
    assert table["patient"][1] == "001" and table["mixed"][1] == "1"
    assert (table["manifest_origin"][0], table["origin"][0]) == ("x", "automatic")
    assert rows_in(out)[A]["age"] == "40"


@pytest.mark.parametrize(
    "cell", ["007", "+49", "1_0", "nan", "inf", "12E3", "1,5", "\u0663", "9" * 18, "-", "."]
)
def test_what_may_be_an_id_stays_text(cell):
    assert as_numbers(["1", "-2.5", ".5", "1e-05", None]) == [1, -2.5, 0.5, 1e-5, None]
    assert as_numbers(["1", cell]) is None


def test_export_import_and_evaluate_run_on_the_users_client(
    rerun, archive, out, client, tmp_path, capsys, caplog
):
    run = open_run(out)
    assert run.export("masks", tmp_path / "final", client=client) == {"undecided": 5}
    scores = evaluate(tmp_path / "final", archive / "masks", tmp_path / "scores", client=client)
    assert scores.metrics == pytest.approx(rerun().metrics)
    (archive / f"masks/{E}_segmentation.png").write_text("junk")
    assert run.import_labels(archive / "masks", as_="corrections", client=client) == {
        "corrected": 4,
        "failed": 1,
    }
    assert np.array_equal(run.mask(A), run.truth(A))
    assert np.array_equal(pickle.loads(pickle.dumps(run)).mask(A), run.truth(A))
    assert capsys.readouterr().out == "" and client.status == "running"
    assert [record.levelno for record in caplog.records if E in record.message] == [logging.WARNING]


def test_a_wrong_or_incomplete_export_raises(rerun, archive, out, client, tmp_path):
    run = open_run(out)
    with pytest.raises(SledError, match="format must be one of masks"):
        run.export("mask", tmp_path / "final", client=client)
    with pytest.raises(SledError, match="client must be a"):
        run.export("masks", tmp_path / "final", client="tcp://127.0.0.1:1")
    (archive / f"images/{A}.png").unlink()
    with pytest.raises(SledError, match=f"(?s)incomplete.*{A}"):
        run.export("crops", tmp_path / "crops", client=client)
    assert len(files_in(tmp_path / "crops")) == 4


def test_reprs_are_short_and_hold_no_markup_of_the_users(rerun, archive, out):
    summary = rerun()
    result = segment(archive / f"images/{A}.png")
    for thing in (summary, summary.run, result, result.scales):
        assert len(repr(thing)) < 160
    assert "5 of 5 done" in repr(summary) and "<th>jaccard</th>" in summary._repr_html_()
    page = open_run(out.rename(out.with_name("<b>")))._repr_html_()
    assert "&lt;b&gt;" in page and "<th>automatic</th><td>5</td>" in page
    assert result._repr_png_().startswith(b"\x89PNG")


def test_a_pickle_has_the_decisions_of_its_opening(person, out):
    drawn = person.draw(A, (120, 160), 10, 20, 90, 70)
    run = open_run(out)
    for name in (A, B):
        person.draw(name, (120, 160), 30, 30, 60, 60)
    copy = pickle.loads(pickle.dumps(run))
    assert np.array_equal(copy.mask(A), drawn)
    assert np.array_equal(copy.mask(B), run.mask(B, automatic=True))


def test_a_notebooks_usual_slips(rerun, archive, out, tmp_path, client, monkeypatch, caplog):
    monkeypatch.setenv("HOME", str(out.parent))
    run = open_run("~/out")
    run.export("masks", "~/final", client=client)
    assert len(list((out.parent / "final").iterdir())) == 5
    assert run.mask(run.table["image_id"][0]).any()
    for slip, words in (
        (lambda: run.mask([A]), "has no image"),
        (lambda: run_job(archive, out, metadata=run.table.to_pandas()), "not a DataFrame"),
        (lambda: segment(archive), "use run_job"),
        (lambda: segment(run.image(A), box=(0.1, 0.1, 0.9, 0.9)), "in pixels"),
    ):
        with pytest.raises(SledError, match=words):
            slip()
    run_job(archive, out, settings="default", client=client)
    run_job(archive / "images", out, client=client)
    assert "will lose its scores" in caplog.text
