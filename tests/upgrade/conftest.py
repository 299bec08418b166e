import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(path.name.removesuffix(".tar.xz") for path in HERE.glob("*.tar.xz"))


@pytest.fixture(params=RELEASES)
def release(request, tmp_path, monkeypatch):
    """The release's number. What it stored is in the working folder."""
    with tarfile.open(HERE / f"{request.param}.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return request.param


@pytest.fixture
def run(sled, client):
    return lambda *flags, status=1: sled(
        "run", *flags, "--cluster", client.scheduler.address, status=status
    )


@pytest.fixture
def export(sled, client):
    def export(out, kind, to, *flags):
        cluster = ("--cluster", client.scheduler.address)
        return sled("export", out, "--format", kind, "--to", to, *cluster, *flags)

    return export
