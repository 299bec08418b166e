"""What the terminal, the report, exports and comparisons say was run."""

import html
import json
import shutil

import pytest

from sled_dask import Settings, evaluate, open_run
from sled_dask.method.settings import chosen_settings
from sled_dask.store.description import method_of
from sled_dask.store.record import RunRecord
from tests.helpers import IDS, A, pixels, write

FITTED = "weights fitted to 4,127 masks of ISIC 2016, ISIC 2017, HAM10000 and PAD-UFES-20"


@pytest.mark.parametrize(
    ("flags", "name", "words", "never"),
    [
        ({}, "Extended SLED", FITTED, "unsupervised"),
        ({"seed": 3}, "Extended SLED", "PAD-UFES-20, with seed = 3", "unsupervised"),
        ({"scales": 300}, "Extended SLED", "adds steps", "fitted"),
        ({"preset": "paper"}, "SLED", "the paper's unsupervised SLED", "with"),
        ({"preset": "paper", "scales": 400}, "SLED, single-scale", "scales = [400]", "extended"),
        ({"preset": "paper", "frames": True}, "Extended SLED", "adds steps", "unsupervised"),
        ({"method": "kmeans"}, "K-means", "the SLED paper's baseline K-means", "with"),
        ({"method": "kmeans", "preset": "default"}, "Extended K-means", "is not the", "fitted"),
    ],
)
def test_each_method_is_named_truly(flags, name, words, never):
    settings = Settings(**chosen_settings(flags)).to_dict()
    method = method_of(RunRecord(settings=settings), ["0.5.0"])
    assert method.name == name and words in str(method) and never not in str(method)


def test_networks_and_learned_models_are_named_without_their_folders():
    usual = Settings().to_dict()
    network = method_of(RunRecord(settings=usual | {"method": "onnx", "model": "/x/u.onnx"}), [])
    assert (network.name, str(network)) == ("u", "the network u.onnx")
    learned = usual | {"learned": "/x/a.model", "learned_digest": "1"}
    assert "the model a.model, which learnt" in str(method_of(RunRecord(settings=learned), []))


def methods_in(out):
    return html.unescape((out / "report.html").read_text().partition('id="methods">')[2])


def test_all_say_that_a_run_is_a_part_and_that_failures_count(
    archive, out, tmp_path, command, sled
):
    write(archive / f"images/{A}.png", b"damaged")
    said = command("run", archive, "--out", out, "--limit", 4, status=1)
    command("export", out, "--format", "coco", "--to", tmp_path / "c.json")
    info = json.loads((tmp_path / "c.json").read_text())["info"]["description"]
    for text in (said, methods_in(out), sled("compare", out), info):
        assert FITTED in text and "was limited: it has 4 of 5 images" in text
        assert text is info or "1 failed and count as 0" in text
    assert "outlined in 3 images" in methods_in(out)


def test_an_accepted_outline_of_an_earlier_run_is_not_this_runs(person, rerun, out):
    person.decide(A, "accepted")
    rerun()
    assert "1 accepted" in methods_in(out)
    rerun(settings=Settings(scales=200), overwrite=True)
    assert "0 accepted" in methods_in(out) and "For 1, they accepted another" in methods_in(out)
    assert ">accepted</span>" not in (out / "report.html").read_text()


@pytest.mark.parametrize("truth", ["out/masks", "exported"])
def test_scores_against_unreviewed_outlines_are_agreement(
    rerun, archive, out, tmp_path, command, sled, client, truth
):
    open_run(out).export("masks", tmp_path / "exported", client=client)
    scores = tmp_path / "scores"
    said = command("evaluate", archive / "masks", "--truth", tmp_path / truth, "--out", scores)
    for text in (said, sled("compare", scores), sled("report", scores), methods_in(scores)):
        assert "agreement and not accuracy" in text
    assert "agreement JA" in sled("compare", scores, "--format", "csv")
    assert "agreement" not in sled("compare", out) + repr(rerun())


def test_a_reports_groups_outlast_a_rerun(rerun, out, tmp_path, sled):
    write(tmp_path / "t.csv", "image,dx,who\n" + "".join(f"{one},nv,{one}\n" for one in IDS))
    rerun(metadata=tmp_path / "t.csv")
    sled("report", out, "--by", "dx", "--group", "who")
    rerun()
    assert "By dx" in (page := (out / "report.html").read_text()) and "5 values of who" in page
    rerun(metadata="none")
    assert "By dx" not in (out / "report.html").read_text()


def test_a_folder_of_evaluate_opens_and_is_drawn(rerun, archive, out, tmp_path, client, sled):
    unet = shutil.copytree(archive / "masks", tmp_path / "unet")
    run = evaluate(unet, archive / "masks", tmp_path / "scores", client=client).run
    assert run.ids == IDS and (run.mask(A) == run.truth(A)).all() and run.table.num_rows == 5
    sled("report", tmp_path / "scores")
    assert (tmp_path / "scores/report.html").read_text().count("<img") == 5
    said = sled("compare", tmp_path / "scores", out, "--figure", tmp_path / "f.png")
    assert "The methods differ most on ISIC_" in said
    assert pixels(tmp_path / "f.png").shape[1] == 4 * 240
    own = evaluate(out, archive / "masks", tmp_path / "own", client=client).run
    assert (own[0][0] == open_run(out)[0][0]).all()
