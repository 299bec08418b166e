import csv
import hashlib
import http.server
import io
import threading
import zipfile
from unittest.mock import patch

import psutil
import pytest

from sled_dask.dataset import fetch
from sled_dask.dataset.official import DATASETS, Archive, Dataset
from tests.helpers import make_archive, rows_in


class Flaky(http.server.BaseHTTPRequestHandler):
    """Sends at most `server.most` bytes of a file, then drops the connection."""

    def do_GET(self):
        content = self.server.files.get(self.path)
        if content is None:
            return self.send_error(404)
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * self.server.ranges
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(content) - start)
        self.end_headers()
        self.wfile.write(content[start : start + self.server.most])

    def log_message(self, *_):
        pass


def zipped(folder):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path in folder.iterdir():
            archive.write(path, f"set/{path.name}")
    return file.getvalue()


@pytest.fixture
def server(archive, tmp_path, monkeypatch):
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Flaky)
    server.files = {f"/2018/{name}.zip": zipped(archive / name) for name in ("images", "masks")}
    server.most, server.ranges, server.starts = 50_000, True, []
    digest = hashlib.sha256(server.files["/2018/images.zip"]).hexdigest()
    monkeypatch.setitem(
        DATASETS, "toy", Dataset(2018, 5, Archive("images", digest), Archive("masks"))
    )
    monkeypatch.setenv("SLED_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SLED_BASE_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(fetch, "FRUITLESS_TRIES", 1)
    threading.Thread(target=server.serve_forever, args=(0.02,)).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_dropped_download_resumes_and_is_then_cached(server, sled, client, out):
    sled("fetch", "toy")
    assert server.starts[:3] == [0, 50_000, 100_000]
    assert fetch.dataset_paths("toy")[0].read_bytes() == server.files["/2018/images.zip"]
    server.files.clear()
    sled("run", "--dataset", "toy", "--out", out, "--cluster", client.scheduler.address)
    assert [row["jaccard"] > 0.7 for row in rows_in(out).values()] == [True] * 5


@pytest.mark.parametrize("ranges", [True, False])
def test_a_later_command_completes_the_file(server, sled, ranges):
    server.ranges = False
    assert "again to resume" in sled("fetch", "toy", status=1)
    server.ranges, server.most = ranges, 10**9
    sled("fetch", "toy")
    assert server.starts[2] == 50_000 * ranges
    assert fetch.dataset_paths("toy")[0].read_bytes() == server.files["/2018/images.zip"]


@pytest.mark.parametrize(("name", "cause"), [("images", "SHA-256"), ("masks", "damaged")])
def test_a_damaged_download_is_not_kept(server, sled, tmp_path, name, cause):
    content = bytearray(server.files[f"/2018/{name}.zip"])
    content[100] ^= 1
    server.files[f"/2018/{name}.zip"] = content
    assert cause in sled("fetch", "toy", status=1)
    assert not list(tmp_path.glob(f"cache/datasets/{name}*.zip"))


def test_a_wrong_count_a_missing_file_and_a_wrong_name_are_explained(server, sled):
    DATASETS["toy"] = DATASETS["toy"]._replace(pairs=6)
    assert "holds 5 images, not 6" in sled("fetch", "toy", status=1)
    assert "404" in sled("fetch", "isic2016-test", status=1)
    assert "did you mean 'isic2018-test'" in sled("fetch", "isic2018test", status=2)


def test_a_web_page_is_called_that_and_the_older_address_is_tried(server, sled, monkeypatch):
    base = f"http://127.0.0.1:{server.server_port}"
    server.files["/new/2018/images.zip"] = b"\n<!DOCTYPE html><html>We have moved</html>"
    monkeypatch.setattr(fetch, "BASE_URLS", (f"{base}/new", base))
    assert "is a web page" in sled("fetch", "toy", "--base-url", f"{base}/new", status=1)
    monkeypatch.delenv("SLED_BASE_URL")
    sled("fetch", "toy")
    assert fetch.dataset_paths("toy")[0].read_bytes() == server.files["/2018/images.zip"]


def test_no_download_is_open_when_it_is_renamed(server, sled, tmp_path):
    sled("fetch", "toy")  # Windows would refuse that.
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


@pytest.mark.long
def test_a_job_on_several_sets_gives_the_papers_table(server, command, sled, tmp_path, out):
    other = make_archive(tmp_path / "other", 3, first=7)
    server.files |= {f"/2018/{name}2.zip": zipped(other / name) for name in ("images", "masks")}
    job = "dataset = 'toy,toy2'\nwidth = 96\nheight = 64\n[sweep]\nmethod = ['sled', 'kmeans']"
    (tmp_path / "job.toml").write_text(job)
    with patch.dict(DATASETS, toy2=Dataset(2018, 3, Archive("images2"), Archive("masks2"))):
        command("run", "--job", tmp_path / "job.toml", "--out", out)
    lines = sled("compare", out, "--format", "latex").splitlines()
    rows = {line.partition(" & ")[0]: line for line in lines if line.count("&") == 10}
    assert rows.keys() == {"Method", "Extended SLED", "K-means"}
    assert sum(line.count("textbf") for line in lines) >= 10 and lines[2].count("multicolumn") == 2
    _, *rows = csv.reader(sled("compare", out, "--format", "csv", "--names", "A,B").splitlines())
    assert [row[0] for row in rows] == ["A", "B"]
    assert all(abs(float(cell)) <= 100 for row in rows for cell in row[1:] if cell)
