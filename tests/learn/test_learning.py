"""From reviewed outlines to a model, and from that to a run with honest figures."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from sled_dask import Settings, UsageError, run_job, segment
from sled_dask.labels.options import LabelOptions
from sled_dask.learn.training_set import choose_training_items
from sled_dask.store.run import StoredRun
from tests.helpers import pixels, record_in, rows_in
from tests.internals import AutomaticOutline, Review, joined, store_size
from tests.learn.conftest import EXAMPLES, IMAGES
from tests.person import Person, drawn, rectangle

WITHOUT_THE_EXTRA = """
import socket, sys
sys.modules.update(dict.fromkeys(("jax", "optax", "onnx", "safetensors", "huggingface_hub")))
import sled_dask
socket.socket = None
print(sled_dask.segment(sys.argv[1], sled_dask.Settings(learned=sys.argv[2])).mask.sum())
"""


@pytest.fixture
def learn(backbone, client, sled):
    def learn(out, to, *flags, status=0):
        flags = ("--to", to, "--backbone", backbone, *flags, "--cluster", client.scheduler.address)
        return sled("learn", out, *flags, status=status)

    return learn


def test_workers_of_another_version_learn_nothing(clinic, learn, tmp_path, monkeypatch):
    monkeypatch.setattr("sled_dask.cluster.tasks.build_id", lambda: "0.0.1")
    said = learn(clinic / "out", tmp_path / "a.model", "--examples", clinic / "examples", status=1)
    assert "runs another version of sled-dask" in said
    assert not (tmp_path / "a.model").exists()


@pytest.mark.long
def test_the_model_is_one_file_that_learnt_the_margin(
    command, clinic, backbone, out, client, sled, learn
):
    model = out.with_name("a.model")
    learn(clinic / "out", model, "--examples", clinic / "examples")
    said = sled(
        "run",
        clinic / "set",
        "--out",
        out,
        "--learned",
        model,
        "--cluster",
        client.scheduler.address,
    )
    rows = rows_in(out)
    assert [row["was_example"] for row in rows.values()] == [True] * EXAMPLES + [False] * EXAMPLES
    unseen = [name for name, row in rows.items() if not row["was_example"]]
    before, after = (
        np.mean([rows_in(run)[name]["jaccard"] for name in unseen]) for run in (clinic / "out", out)
    )
    assert after > before + 0.05
    assert record_in(out)["summary"]["metrics"]["jaccard"] == pytest.approx(after)
    assert f"{model}, which learnt from {EXAMPLES} examples" in said
    assert f"Left out of every figure: {EXAMPLES}" in said
    assert "This is a learned run" in (out / "report.html").read_text()
    command("evaluate", out / "masks", "--truth", clinic / "set", "--out", out.with_name("again"))
    lines = sled("compare", clinic / "out", out, out.with_name("again")).splitlines()
    assert f"{100 * before:.2f}" in lines[2]
    assert all("(learned)" in line and f"{100 * after:.2f}" in line for line in lines[3:5])
    export = ("--format", "masks", "--to", out.with_name("final"))
    said = sled("export", out, *export, "--cluster", client.scheduler.address)
    assert f"{IMAGES} learned and not reviewed" in said
    photo = clinic / f"set/images/{unseen[0]}.png"
    area = subprocess.check_output([sys.executable, "-c", WITHOUT_THE_EXTRA, photo, model])
    assert int(area) == rows[unseen[0]]["lesion_area"]
    with zipfile.ZipFile(model) as archive:
        assert "Apache License" in archive.read("NOTICE.txt").decode()
        assert str(backbone.parent) not in archive.read("model.json").decode()


@pytest.mark.long
def test_reviewed_outlines_teach_and_stay(clinic, model, out, tmp_path, client, learn):
    run_job(clinic / "set", out, client=client)
    assert "at least 10 examples, and there are 0" in learn(out, tmp_path / "b.model", status=2)
    store_size(out, EXAMPLES)
    person = Person(out)
    for name in Review(StoredRun(out)).sample:
        truth = pixels(clinic / f"set/masks/{name}_segmentation.png") > 0
        person.decide(name, "accepted", draft=drawn(truth))
    said = learn(out, tmp_path / "b.model")
    assert "Learning helps here" in said and f"--learned {tmp_path}/b.model --overwrite" in said
    settings = Settings(learned=tmp_path / "b.model")
    run_job(clinic / "set", out, client=client, settings=settings, overwrite=True)
    progress = Review(StoredRun(out)).progress()
    assert progress.states == {"corrected": EXAMPLES, "undecided": IMAGES - EXAMPLES}
    assert "give no estimate" in progress.estimate
    with pytest.raises(UsageError, match="learned_digest was"):
        run_job(clinic / "set", out, client=client, settings=Settings(learned=model))
    moved = Settings(learned=shutil.move(tmp_path / "b.model", tmp_path / "c.model"))
    assert run_job(clinic / "set", out, client=client, settings=moved).reused == IMAGES


@pytest.mark.long
def test_it_is_seeded_and_advises_no_rerun_without_a_gain(
    clinic, out, tmp_path, client, learn, monkeypatch
):
    monkeypatch.setattr("sled_dask.learn.fitting.EXAMPLE_STEPS", 0)
    run_job(clinic / "set", out, client=client, limit=10)
    person = Person(out)
    for name in rows_in(out):
        person.decide(name, "accepted")
    said = learn(out, tmp_path / "b.model")
    assert "no gain" in said and "sled run" not in said
    assert "Accepted as they were: 10." in said
    first = (tmp_path / "b.model").read_bytes()
    assert "--overwrite" in learn(out, tmp_path / "b.model", status=2)
    learn(out, tmp_path / "b.model", "--overwrite")
    assert (tmp_path / "b.model").read_bytes() == first
    assert "is no learned model" in learn(out, out / "run.json", "--overwrite", status=2)


def test_the_first_stage_takes_flagged_masks_but_no_unusable_or_missing_one(clinic, out, client):
    broken = out.with_name("broken.png")
    broken.write_bytes(b"no picture")
    run_job([clinic / "set", broken], out, client=client)
    *_, unusable, flagged, _ = sorted(rows_in(clinic / "out"))
    Person(out).decide(unusable, "unusable")
    review = Review(StoredRun(out))
    review.images[flagged].flagged = True
    lessons, _ = choose_training_items(review, clinic / "examples", LabelOptions())
    own = {lesson.image.image_id for lesson in lessons if not lesson.is_example}
    assert "broken" in review.images
    assert own == set(sorted(rows_in(clinic / "out"))[EXAMPLES:]) - {unusable}


def test_a_model_of_hard_examples_leaves_confident_outlines_alone():
    region = rectangle((144, 192), 60, 40, 120, 100)
    everywhere = np.full((48, 64), 30, np.float32)
    assert joined(everywhere, AutomaticOutline(region, 0.9), only_flagged=True)[:2] == (region, 0.9)
    assert joined(everywhere, AutomaticOutline(region, 0.5), only_flagged=True).region.all()
    assert joined(everywhere, AutomaticOutline(region, 0.9), only_flagged=False).region.all()
    assert joined(-everywhere, AutomaticOutline(region, 0.9), only_flagged=False).confidence == 0


def test_explain_and_hints_work_with_a_model(clinic, model, tmp_path, sled):
    photo = clinic / "set/images/ISIC_0000020.png"
    sled("explain", photo, "--learned", model, "--out", tmp_path / "e.svg")
    assert "The learned map" in (tmp_path / "e.svg").read_text()
    box = (30, 20, 130, 100)
    with_model = segment(photo, Settings(learned=model), box=box)
    assert np.array_equal(with_model.mask, segment(photo, box=box).mask)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda content: content[:-99], "is damaged"),
        (lambda content: content[:20_000] + bytes(9) + content[20_009:], "checksum"),
        (lambda _: b"\x80\x04a pickle.", "no model that sled learn wrote"),
        ({"model.json": b'{"format": "sled-dask learned model", "format_version": 2}'}, "upgrade"),
        ({"backbone.onnx": b"junk"}, "is damaged"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(clinic, model, out, tmp_path, sled, damage, words):
    path = tmp_path / "b.model"
    if callable(damage):
        path.write_bytes(damage(model.read_bytes()))
    else:
        with zipfile.ZipFile(model) as source, zipfile.ZipFile(path, "w") as copy:
            for name in source.namelist():
                copy.writestr(name, damage.get(name) or source.read(name))
    assert words in sled("run", clinic / "set", "--out", out, "--learned", path, status=2)
    assert not out.exists()


def test_the_backbone_is_dinov2_as_its_weights_define_it(backbone):
    from safetensors.numpy import load_file
    from scipy.special import erf, softmax

    from sled_dask.learn.backbone import Dinov2Weights, as_onnx
    from sled_dask.learn.model.networks import MEAN, STD, Backbone

    def normal(x):
        return (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-6)

    def layer(name, x):
        weight, bias = (tensors[f"encoder.layer.0.{name}.{part}"] for part in ("weight", "bias"))
        return (normal(x) * weight if "norm" in name else x @ weight.T) + bias

    tensors = load_file(backbone / "model.safetensors")
    rgb = np.random.default_rng(0).integers(0, 255, (56, 56, 3), np.uint8)
    patches = ((rgb / 255 - MEAN) / STD).reshape(4, 14, 4, 14, 3)
    name = "embeddings.patch_embeddings.projection"
    x = np.einsum("aybxc,ocyx->abo", patches, tensors[f"{name}.weight"]) + tensors[f"{name}.bias"]
    x = np.vstack([tensors["embeddings.cls_token"][0], x.reshape(16, -1)])
    x += tensors["embeddings.position_embeddings"][0]
    q, k, v = (
        layer(f"attention.attention.{part}", layer("norm1", x)).reshape(17, 2, 8)
        for part in ("query", "key", "value")
    )
    mixed = np.einsum("hij,jhd->ihd", softmax(np.einsum("ihd,jhd->hij", q, k) / 8**0.5, -1), v)
    x += (
        layer("attention.output.dense", mixed.reshape(17, -1))
        * tensors["encoder.layer.0.layer_scale1.lambda1"]
    )
    hidden = layer("mlp.fc1", layer("norm2", x))
    x += (
        layer("mlp.fc2", hidden * (1 + erf(hidden / 2**0.5)) / 2)
        * tensors["encoder.layer.0.layer_scale2.lambda1"]
    )
    for in_8_bits, error in ((False, 1e-4), (True, 1e-2)):
        tokens = Backbone(as_onnx(Dinov2Weights(tensors, 2), (4, 4), [1], in_8_bits)).tokens(rgb)
        assert np.abs(tokens.reshape(16, -1) - normal(x[1:])).max() < error


def test_the_real_backbone_tells_lesion_from_skin(backbone):
    from sled_dask.api.reviewing import BACKBONE
    from sled_dask.dataset.synthetic import synthetic_lesion
    from sled_dask.learn.backbone import backbone_graph
    from sled_dask.learn.model.networks import Backbone

    try:
        network = Backbone(backbone_graph(BACKBONE))
    except UsageError as error:
        if "could not be downloaded" not in str(error):
            raise
        pytest.skip(str(error))
    pairs = [synthetic_lesion(seed, 224, 168) for seed in (1, 2)]
    taught, tried = (network.tokens(rgb).reshape(192, 768) for rgb, _ in pairs)
    inside, expected = (truth[7::14, 7::14].ravel() for _, truth in pairs)
    lesion, skin = taught[inside].mean(axis=0), taught[~inside].mean(axis=0)
    found = (tried - (lesion + skin) / 2) @ (lesion - skin) > 0
    assert (found == expected).mean() > 0.9


def test_hard_examples_alone_ask_for_a_random_sample(backbone):
    from sled_dask.learn.model.file import Model, ModelInfo
    from sled_dask.learn.training_set import TrainingSet
    from sled_dask.learn.validation import sample_notes
    from sled_dask.store.images import RunImage

    def notes(flagged):
        images = [RunImage(image_id="a", source="a", flagged=n < flagged) for n in range(50)]
        about = ModelInfo(format="", format_version=1)
        return sample_notes(TrainingSet([], images, [], []), Model(about, b"", {}), 0.2, "my run")

    assert "A random sample is wanted: sled review 'my run' --sample 50" in notes(40)[0]
    assert not notes(12)


@pytest.mark.long
def test_the_advised_rerun_is_the_same_job_with_the_model(
    clinic, out, tmp_path, learn, command, sled
):
    flags = ("--limit", 14, "--seed", 3, "--scales", "100,200", "--no-charts", "--distances")
    command("run", clinic / "set", "--out", out, *flags, "--by", "source_folder", "--overlays")
    before = record_in(out)
    said = learn(out, tmp_path / "b.model", "--examples", clinic / "examples")
    sled(*shlex.split(said.splitlines()[-1])[1:])
    after = record_in(out)
    changed = {
        name for name, value in after["settings"].items() if value != before["settings"][name]
    }
    assert changed == {"learned", "learned_digest"}
    assert (after["summary"]["images"], after["by"]) == (14, "source_folder")
    assert after["summary"]["distances"] and len(list(out.glob("overlays/*"))) == 14
    assert after["cluster"] == before["cluster"]


def test_half_precision_weights_and_those_under_a_prefix_give_the_same_backbone(backbone, tmp_path):
    from safetensors.numpy import load_file, save_file

    from sled_dask.learn.backbone import backbone_graph

    halves = {k: v.astype(np.float16) for k, v in load_file(backbone / "model.safetensors").items()}
    forms = {
        "plain": {name: values.astype(np.float32) for name, values in halves.items()},
        "half": halves,
        "classifier": {f"dinov2.{name}": values for name, values in halves.items()},
    }
    for name, tensors in forms.items():
        save_file(tensors, shutil.copytree(backbone, tmp_path / name) / "model.safetensors")
    assert len({backbone_graph(str(tmp_path / name)) for name in forms}) == 1


def test_the_default_backbone_is_downloaded_at_a_fixed_commit(backbone, monkeypatch):
    from sled_dask.api.reviewing import BACKBONE
    from sled_dask.learn import backbone as weights

    revisions = []

    def download(_source, name, revision):
        revisions.append(revision)
        return backbone / name

    monkeypatch.setattr(weights, "hf_hub_download", download)
    weights.backbone_graph(BACKBONE)
    assert len(revisions) == 2 and all(re.fullmatch("[0-9a-f]{40}", one) for one in revisions)
