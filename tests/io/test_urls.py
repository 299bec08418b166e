"""Inputs in a bucket of moto's, on loopback and with dummy keys."""

import os
import shutil
import threading
from collections import Counter
from pathlib import Path

import dask
import fsspec
import pytest
from distributed import Client, LocalCluster
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

from sled_dask import SledError, UsageError, open_run, run_job
from sled_dask.io import remote, storage
from tests.conftest import IDLE
from tests.helpers import IDS, A, B, files_in, make_archive, masks_in, record_in, rows_in
from tests.io.test_containers import WITH_TRUTH
from tests.person import Person

pytestmark = pytest.mark.long
SECRET = "dummy-secret-key"


class Bucket:
    """moto, behind a door that notes each download, and that drops or refuses some requests."""

    def __init__(self):
        self.moto = create_backend_app("s3")
        self.downloads, self.drops, self.refuses = [], Counter(), False
        self.names_asked = set()

    def __call__(self, request, reply):
        name = request["PATH_INFO"].rpartition("/")[2]
        self.names_asked.add(request["PATH_INFO"].split("/")[1])
        if self.refuses:
            reply("403 Forbidden", [])
            return [b"<Error><Code>InvalidAccessKeyId</Code></Error>"]
        if request["REQUEST_METHOD"] == "GET" and not request["QUERY_STRING"]:
            self.downloads.append((name, request.get("HTTP_RANGE")))
            if self.drops[name]:
                self.drops[name] -= 1
                reply("206 Partial Content", [("Content-Length", "3")])
                return [b"cut"]
        return self.moto(request, reply)


class Silent(WSGIRequestHandler):
    def log(self, *_):
        pass


@pytest.fixture(scope="module")
def bucket():
    door = Bucket()
    server = make_server("127.0.0.1", 0, door, threaded=True, request_handler=Silent)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
            "ACCESS_KEY_ID": "dummy-key-id",
            "SECRET_ACCESS_KEY": SECRET,
            "EC2_METADATA_DISABLED": "true",
            "DEFAULT_REGION": "us-east-1",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("NO_PROXY", "127.0.0.1")
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        door.files = fsspec.filesystem("s3")
        door.files.mkdir("derm")
        yield door
    server.shutdown()


@pytest.fixture(scope="module")
def keyed(bucket):
    """A worker that has the dummy keys in its environment."""
    with (
        dask.config.set(IDLE),
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def upload(bucket, tmp_path):
    def upload(folder):
        url = f"s3://derm/{tmp_path.name} é/{folder.name}"
        bucket.files.pipe({f"{url}/{name}": data for name, data in files_in(folder).items()})
        return url

    bucket.downloads, bucket.drops, bucket.refuses = [], Counter(), False
    return upload


def test_a_folder_is_run_resumed_reviewed_and_exported(
    upload, bucket, keyed, archive, finished, out, tmp_path
):
    (archive / "sites.csv").write_text(f"image,site\n{A},arm\n")
    url = upload(archive)
    tables = {"truth": f"{url}/masks", "metadata": f"{url}/sites.csv"}
    assert run_job(f"{url}/images/", out, client=keyed, **tables).with_truth == 5
    assert masks_in(out) == masks_in(finished / "out")
    assert rows_in(out)[A]["source"] == f"{url}/images/{A}.png"
    assert record_in(out)["inputs"] == [f"{url}/images"]
    bucket.downloads.clear()
    assert run_job(f"{url}/images", out, client=keyed).with_truth == 5
    assert not {name for name, _ in bucket.downloads} & {f"{name}.png" for name in IDS}
    other = make_archive(tmp_path / "other", 1, first=9) / "images/ISIC_0000009.png"
    bucket.files.pipe(f"{url}/images/{B}.png", other.read_bytes())
    assert run_job(f"{url}/images", out, client=keyed).reused == 4
    assert rows_in(out)[A]["site"] == "arm"
    Person(out).draw(A, (120, 160), 20, 20, 90, 90)
    open_run(out).export("pairs", tmp_path / "set", client=keyed)
    assert len(list(tmp_path.glob("set/*/images/*"))) == 5
    assert not any(SECRET.encode() in content for content in files_in(out).values())
    shared = [*files_in(tmp_path / "set").values(), (out / "report.html").read_bytes()]
    assert not any(tmp_path.name.encode() + b" " in content for content in shared)


@pytest.mark.parametrize("kind", WITH_TRUTH)
def test_each_container_is_read_in_place(upload, keyed, tmp_path, kind):
    (folder := tmp_path / "set").mkdir()
    WITH_TRUTH[kind](folder)
    near, far = (
        run_job(one, tmp_path / str(n), client=keyed)
        for n, one in enumerate((folder, upload(folder)))
    )
    assert (far.ok, far.with_truth, far.metrics) == (6, 6, near.metrics)


def test_a_zip_is_read_by_ranges_and_a_manifest_may_name_urls(
    upload, bucket, keyed, many, out, tmp_path, sled
):
    packed = shutil.make_archive(tmp_path / "set/all", "zip", many / "images")
    url = upload(tmp_path / "set") + "/all.zip"
    sled("run", url, "--limit", 2, "--write-manifest", tmp_path / "list.csv")
    assert f"{url}::{B}.png" in (tmp_path / "list.csv").read_text()
    assert run_job(tmp_path / "list.csv", out, client=keyed).ok == 2
    spans = (map(int, span.removeprefix("bytes=").split("-")) for _, span in bucket.downloads)
    assert sum(last - first for first, last in spans) < Path(packed).stat().st_size / 3


@pytest.mark.parametrize("truth", ["masks", "masks.zip"])
def test_no_other_bucket_is_asked(upload, bucket, keyed, archive, out, truth):
    shutil.make_archive(archive / "masks", "zip", archive, "masks")
    bucket.files.pipe({f"derm/{name}": data for name, data in files_in(archive).items()})
    assert run_job("s3://derm/images", out, truth=f"s3://derm/{truth}", client=keyed).with_truth
    assert bucket.names_asked == {"derm"}


def test_a_dropped_read_is_tried_again_and_then_fails_its_image_alone(
    upload, bucket, keyed, archive, out
):
    url = upload(archive / "images")
    bucket.drops.update({f"{A}.png": 2, f"{B}.png": 999})
    assert run_job(url, out, client=keyed).failed == 1
    assert rows_in(out)[B]["error"].startswith(f"{url}/{B}.png: it cannot be read: its store gave")
    bucket.drops.clear()
    assert run_job(url, out, client=keyed).ok == 5


def test_a_refused_key_gets_one_message_before_the_work(upload, bucket, archive, out, sled):
    url = upload(archive)
    bucket.refuses = True
    said = sled("run", url, "--out", out, status=2)
    assert said.startswith(f"error: {url}: access is refused") and said.count("\n") == 1
    assert not out.exists()


def test_an_outage_is_no_wrong_usage(upload, archive, out, sled, monkeypatch):
    def unreachable(_path):
        raise ConnectionError

    url = upload(archive)
    monkeypatch.setattr(remote, "_system_of", unreachable)
    assert "no proper answer (ConnectionError)" in sled("run", url, "--out", out, status=1)


def test_an_export_does_not_wait_for_each_file_of_a_dead_store(
    upload, keyed, archive, out, tmp_path, command, monkeypatch
):
    def unreachable(path):
        asked.append(path)
        raise ConnectionError

    asked, reachable = [], remote._system_of
    run_job(upload(archive / "images"), out, client=keyed)
    monkeypatch.setattr(remote, "_system_of", unreachable)
    said = command("export", out, "--format", "masks", "--to", tmp_path / "masks")
    assert "out of reach, and so may have changed (5)" in said
    assert len(asked) == remote.MOST_UNANSWERED * (1 + len(remote.PAUSES))
    monkeypatch.setattr(remote, "_system_of", reachable)
    monkeypatch.setattr(remote, "REST_SECONDS", 0)
    assert remote.entry(asked[0]).size


def test_a_store_that_answers_in_between_is_not_given_up(upload, archive, monkeypatch):
    def unreachable(_path):
        raise ConnectionError

    folder = storage.from_url(upload(archive / "images"))
    remote.forget()
    monkeypatch.setattr(remote.time, "sleep", lambda _: None)
    for _ in range(remote.MOST_UNANSWERED):
        with monkeypatch.context() as patch, pytest.raises(remote.RemoteError):
            patch.setattr(remote, "_system_of", unreachable)
            remote.entry(f"{folder}/{A}.png")
        assert not storage.exists(f"{folder}/nothing.png")
    assert storage.exists(f"{folder}/{A}.png")


def test_an_export_names_a_refused_key(upload, bucket, keyed, archive, out, tmp_path):
    run_job(upload(archive / "images"), out, client=keyed)
    bucket.refuses = True
    with pytest.raises(SledError, match="access is refused; check the keys"):
        open_run(out).export("pairs", tmp_path / "set", client=keyed)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("s3://derm/nothing", "s3://derm/nothing: no such file"),
        ("nodriver://derm/images", "nodriver://derm/images: fsspec has no driver"),
        (f"s3://id:{SECRET}@derm/images", "has a password or a query"),
        (f"s3://derm/a.zip?key={SECRET}", "has a password or a query"),
    ],
)
def test_an_address_that_cannot_serve_is_refused(upload, out, url, words):
    with pytest.raises(UsageError, match=words) as caught:
        run_job(url, out)
    assert SECRET not in str(caught.value) and not out.exists()


def test_a_url_in_another_column_of_a_manifest_is_never_asked(archive, out, client, monkeypatch):
    monkeypatch.setattr(remote, "_system_of", lambda path: pytest.fail(f"{path} was asked"))
    (archive / "list.csv").write_text(
        f"image,url,thumb\nimages/{A}.png,no://a/1.png,no://a/2.png\n"
    )
    assert run_job(archive / "list.csv", out, client=client).ok == 1
