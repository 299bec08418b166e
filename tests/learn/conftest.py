"""A tiny DINOv2 with random weights, and a model that was learnt with one like it."""

import shutil
import tarfile

import pytest

from sled_dask import run_job
from tests.helpers import ROOT, encoded, make_archive, pixels
from tests.internals import dilate
from tests.method.networks import tiny_backbone

IMAGES, EXAMPLES = 24, 12


@pytest.fixture(scope="session")
def backbone(tmp_path_factory):
    pytest.importorskip("optax", reason="the extra `neural` is missing")
    return tiny_backbone(tmp_path_factory.mktemp("backbone") / "tiny")


@pytest.fixture(scope="session")
def clinic(tmp_path_factory, client):
    """An archive whose people leave a wide margin, with its run in `out` and some `examples`."""
    folder = tmp_path_factory.mktemp("clinic")
    make_archive(folder / "set", IMAGES)
    (folder / "examples").mkdir()
    for number, path in enumerate(sorted(folder.glob("set/masks/*"))):
        path.write_bytes(encoded(dilate(pixels(path) > 0, 6)))
        if number < EXAMPLES:
            shutil.copy(path, folder / "examples")
    run_job(folder / "set", folder / "out", client=client)
    return folder


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """A stored one, since learning takes long."""
    folder = tmp_path_factory.mktemp("model")
    with tarfile.open(ROOT / "tests/upgrade/0.3.0.tar.xz") as stored:
        stored.extract("clinic.model", folder, filter="data")
    return folder / "clinic.model"
