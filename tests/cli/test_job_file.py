import re
from dataclasses import fields

import pytest

from sled_dask import Settings, UsageError, segment
from sled_dask.cli import job_file
from sled_dask.cli.arguments import parse
from sled_dask.cli.run_command import job_file_keys
from sled_dask.method.settings import chosen_settings
from tests.helpers import ROOT, record_in
from tests.method.networks import small_network

PLAIN = "inputs = ['données/a']\nblock_size = 3\npreset = 'paper'\nscales = '200:400:100'\n"


def read_job_file(path):
    return job_file.read_job_file(path, job_file_keys())


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
        PLAIN.replace("block_size", "Block-Size").replace("paper", "Paper").encode(),
        PLAIN.replace("scales = '200:400:100'", "[settings]\nscales = [200, 300, 400]").encode(),
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, content):
    (tmp_path / "job.toml").write_bytes(content)
    job = read_job_file(tmp_path / "job.toml")
    assert (job["inputs"], job["block_size"]) == ([tmp_path / "données/a"], 3)
    assert Settings(**chosen_settings(job)) == Settings.preset("paper", scales=(200, 300, 400))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("worker = 2", "did you mean 'workers'"),
        ("workers = 'two'", "workers must be a whole number"),
        ("# nothing", "is empty"),
        ("trees = -1", "trees must be"),
        ('out = "data\\test"', "backslash"),
        ('out = "C:\\Users"', "line 1.*single quotes"),
        ("out = \u201ca\u201d", "straight quotes"),
        ("queue = 'a; rm b'", "queue may hold only"),
        ("[sweep]\nscale = [1]", "did you mean 'scales'"),
        ("[sweep]\nscales = 400", "must be a list"),
        ("[sweep]\nmethod = ['sled', 'magic']", "method must be one of"),
    ],
)
def test_mistakes_are_named_with_the_file(tmp_path, text, cause):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(UsageError, match=f"job.toml: .*{cause}"):
        read_job_file(tmp_path / "job.toml")


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.stem)
def test_the_shipped_jobs_plan_on_other_images(path, sled, archive, out, tmp_path):
    model = ["--model", small_network(tmp_path / "n.onnx")] * ("onnx" in path.read_text())
    assert "Images:  5" in sled("run", archive, "--job", path, "--out", out, "--dry-run", *model)


def test_every_setting_is_a_flag_and_a_key(tmp_path):
    paper, flags, lines = Settings.preset("paper"), [], []
    for spec in fields(paper):
        value, flag = getattr(paper, spec.name), spec.name.replace("_", "-")
        text = ",".join(map(str, value)) if isinstance(value, tuple) else value
        flags.append(
            f"--{'' if value else 'no-'}{flag}" if spec.type is bool else f"--{flag}={text}"
        )
        lines += [f"{spec.name} = {text!r}".lower()] * (text != "")
    (tmp_path / "job.toml").write_text("\n".join(lines))
    assert Settings(**chosen_settings(parse(["run", *flags])[1])) == paper
    assert Settings(**chosen_settings(read_job_file(tmp_path / "job.toml"))) == paper


def test_flags_win_over_the_file(archive, out, client, sled, tmp_path):
    (tmp_path / "job.toml").write_text(
        "inputs = 'archive'\nseed = 5\ntrees = 9\ncharts = true\nlimit = 2"
    )
    sled(
        "run",
        "--job",
        tmp_path / "job.toml",
        "--out",
        out,
        "--seed",
        0,
        "--no-charts",
        "--cluster",
        client.scheduler.address,
    )
    assert record_in(out)["settings"] == Settings(trees=9, charts=False).to_dict()


def test_no_variant_of_a_sweep_is_dropped(archive, sled, tmp_path):
    models = ["a/m.onnx", "b/m.onnx", "c/b/m.onnx", "a/n.onnx", "a/N.onnx", "a/other.onnx"]
    for model in models:
        (tmp_path / model).parent.mkdir(parents=True, exist_ok=True)
        small_network(tmp_path / model)
    text = f"inputs = 'archive'\nout = 'out'\nmethod = 'onnx'\n[sweep]\nmodel = {models * 2}"
    (tmp_path / "job.toml").write_text(text)
    said = sled("run", "--job", tmp_path / "job.toml", "--dry-run")
    assert re.findall("Output: .*model=(.*)", said) == [
        "a-m",
        "b-m",
        "b-m__2",
        "n",
        "n__2",
        "other",
    ]


def test_a_model_that_no_method_uses_is_not_passed_over(archive, sled, tmp_path, caplog):
    model = small_network(tmp_path / "m.onnx")
    photo = archive / "images/ISIC_0000000.png"
    for words in (("run", archive, "--dry-run"), ("explain", photo)):
        assert "add --method onnx" in sled(*words, "--model", model, status=2)
    (tmp_path / "job.toml").write_text("inputs = 'archive'\n[sweep]\nmethod = ['sled', 'onnx']")
    sled("run", "--job", tmp_path / "job.toml", "--model", model, "--dry-run")
    segment(photo, Settings(model=model))
    assert "m.onnx is not used" in caplog.text
