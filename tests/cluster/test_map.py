"""Export, import and evaluate have the job's checks, and outlive a worker's death."""

import subprocess

import pytest

from sled_dask.cluster.driver import ImageMap
from tests.helpers import IDS, SLED

COMMANDS = ["export", "import", "evaluate"]
#: Loaded into each worker by Dask: the process dies whenever it comes to one image.
POISON = """
import os
from sled_dask.cluster import driver, tasks
driver.step = lambda name: os._exit(9) if name == "ISIC_0000002" else tasks.step(name)
"""


@pytest.fixture
def words(request, rerun, archive, out, tmp_path):
    return {
        "export": ("export", out, "--format", "masks", "--to", tmp_path / "final"),
        "import": ("import", out, archive / "masks", "--as", "corrections"),
        "evaluate": ("evaluate", out, "--truth", archive, "--out", tmp_path / "scores"),
    }[request.param]


@pytest.mark.parametrize("words", COMMANDS, indirect=True)
def test_workers_of_another_version_do_nothing(words, command, monkeypatch, out, tmp_path):
    monkeypatch.setattr("sled_dask.cluster.tasks.build_id", lambda: "0.0.1")
    assert "runs another version of sled-dask" in command(*words, status=1)
    assert not [*tmp_path.glob("final/*"), *tmp_path.glob("scores/*"), *out.glob("review/*/*")]


@pytest.mark.parametrize("words", COMMANDS[:2], indirect=True)
def test_workers_that_cannot_see_a_folder_name_it(words, command, monkeypatch, tmp_path):
    hidden = {tmp_path / "unmounted": "the input /unmounted"}
    monkeypatch.setattr("sled_dask.store.run.input_paths", lambda *_: hidden)
    assert "cannot see the input /unmounted" in command(*words, status=1)


@pytest.mark.long
@pytest.mark.parametrize("words", COMMANDS, indirect=True)
def test_an_image_that_kills_workers_fails_alone(words, tmp_path, monkeypatch):
    (tmp_path / "poison.py").write_text(POISON)
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", f"['{tmp_path / 'poison.py'}']")
    done = subprocess.run([*SLED, *words], capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    assert "ISIC_0000002: it killed its worker every time" in done.stdout + done.stderr
    others = len(IDS) - 1
    assert any(
        f"{others} {word}" in done.stdout for word in ("images in", "corrected", "of 5 done")
    )


@pytest.mark.parametrize(
    ("shapes", "size"),
    [
        ([(133, 133), None, (40, 30)], 64),
        ([(133, 133), (300, 400)], 16),
        ([(133, 133), (3000, 4000)], 4),
        ([None], 4),
    ],
)
def test_a_task_takes_more_images_where_all_are_small(shapes, size):
    names = [f"ISIC_{number:07}" for number in range(150)]
    blocks = list(ImageMap(len, names, {}, shapes).blocks())
    assert {len(block.cases) for block in blocks[:-1]} == {size}
    assert [pair for block in blocks for pair in block.cases.items()] == list(enumerate(names))
