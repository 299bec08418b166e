"""Making inputs, and running the real command on them."""

import functools
import io
import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pydicom
import tifffile
from PIL import Image

from tests.internals import (
    METADATA,
    Case,
    Columns,
    Location,
    Manifest,
    Results,
    cells_of,
    synthetic_lesion,
)

ROOT = Path(__file__).parents[1]
#: The images of the fixture `archive`.
A, B, C, D, E = IDS = [f"ISIC_{number:07}" for number in range(5)]
BY_HAND = ("--as", "corrections")
SLED = [sys.executable, "-c", "from sled_dask.cli.main import program; program()"]


def make_archive(folder, count, size=(160, 120), first=0):
    """`images/` and `masks/` with ISIC's names."""
    for name in ("images", "masks"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for number in range(first, first + count):
        rgb, truth = synthetic_lesion(number, *size)
        Image.fromarray(rgb).save(folder / "images" / f"ISIC_{number:07}.png")
        mask = Image.fromarray(truth).convert("L")
        mask.save(folder / "masks" / f"ISIC_{number:07}_segmentation.png")
    return folder


def copy_run(source, target):
    """Copy `out` as if the job had run on the copy of `archive` in `target`. That is quicker."""
    out = shutil.copytree(source / "out", target / "out")
    changes = {str(source): str(target)}
    for path in source.rglob("*.png"):
        old, new = (Location(str(top / path.relative_to(source))) for top in (source, target))
        changes[old.stamp()] = new.stamp()

    def changed(text):
        return functools.reduce(lambda text, old: text.replace(old, changes[old]), changes, text)

    for path in (out / "run.json", *out.glob(".sled/records/*")):
        path.write_text(changed(path.read_text()))
    table = pq.read_table(out / "metrics.parquet")
    rows = json.loads(changed(json.dumps(table.to_pylist())))
    pq.write_table(table.from_pylist(rows, table.schema), out / "metrics.parquet")


def encoded(picture, kind="PNG", **options):
    file = io.BytesIO()
    image = Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture
    image.save(file, kind, **options)
    return file.getvalue()


def tiff(array, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, array, **options)
    return file.getvalue()


def write_dicom(path, pixels, **tags):
    record = pydicom.Dataset()
    record.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    record.set_pixel_data(pixels, "RGB", 8)
    record.update(tags)
    record.save_as(path, enforce_file_format=True)


def one_member_zip(path, packed, method, size, checksum):
    """A zip whose headers say what we like."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.png", packed)
        info = archive.getinfo("a.png")
        info.compress_type, info.file_size, info.CRC = method, size, checksum
    return Location(str(path), "a.png")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def files_in(path):
    """The content of a file, or of each file under a folder, by its path from there."""
    files = [path] if path.is_file() else filter(Path.is_file, path.rglob("*"))
    return {str(file.relative_to(path)): file.read_bytes() for file in files}


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return folder


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


def masks_in(out):
    return {path.name: path.read_bytes() for path in (out / "masks").iterdir()}


def mask_times(out):
    return {path.name: path.stat().st_mtime_ns for path in (out / "masks").iterdir()}


def rows_in(out):
    return {row["image_id"]: row for row in pq.read_table(out / "metrics.parquet").to_pylist()}


def write_table(out, rows, headings=()):
    """A table with these rows, whose ids may repeat."""
    cells = ([row[METADATA].get(heading) for heading in headings] for row in rows)
    cases = [Case(str(number), "") for number in range(len(rows))]
    results = Results(Manifest(cases, Columns.of(list(headings), cells if headings else ())))
    for number, row in enumerate(rows):
        results.index[row["image_id"]] = number
        results.put(cells_of(row))
    results.write(out)


def metadata_of(found):
    return {heading: cells.to_pylist() for heading, cells in found.manifest.metadata.items()}


def record_in(out):
    return json.loads((out / "run.json").read_text())


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def listening_addresses(processes):
    links = (link for process in processes for link in process.net_connections())
    return {link.laddr.ip for link in links if link.status == "LISTEN"}


def jaccard(a, b):
    return (a & b).sum() / (a | b).sum()


class Command:
    """`python -m sled_dask.run` as a terminal would start it, in a process group of its own."""

    def __init__(self, log, *arguments, env=None, prefix=(), **options):
        self.log, self.seen = log, set()
        command = [*prefix, sys.executable, "-m", "sled_dask.run", *map(str, arguments)]
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                command,
                stdout=file,
                stderr=file,
                env=os.environ | (env or {}),
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def children(self):
        with suppress(psutil.NoSuchProcess):
            self.seen |= set(psutil.Process(self.process.pid).children(recursive=True))
        return self.seen

    def strays(self):
        alive = []
        for child in self.seen:
            with suppress(psutil.NoSuchProcess):
                if child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
                    alive.append(child)
        return alive

    def until(self, condition):
        """Wait for something that must happen while the command runs."""

        def happened():
            ended = self.process.poll() is not None
            self.children()
            value = condition()
            assert value or not ended, self.output
            return value

        return wait_for(happened)

    def until_masks(self, out, count):
        self.until(lambda: len(list(out.glob("masks/*"))) >= count)

    def finish(self, status=0, seconds=240):
        assert self.process.wait(seconds) == status, self.output
        assert "Traceback" not in self.output or status == 1, self.output
        return self.output

    def kill(self):
        if self.process.poll() is None:
            self.children()
            self.process.kill()
            self.process.wait()
        for child in self.strays():
            with suppress(psutil.NoSuchProcess):
                child.kill()


class Gate:
    """Holds a run in the middle: its workers wait at the images that match, until it is opened."""

    PRELOAD = """
import os, pathlib, re, socket, time
from sled_dask.pipeline import tasks
from sled_dask.io.decoding import photo_for
folder = pathlib.Path({folder!r})
def gated(location, *rest):
    while re.search({images!r}, location.stem) and not (folder / "open").exists():
        (folder / f"{{socket.gethostname()}}.{{os.getpid()}}.at").touch()
        time.sleep(0.1)
    return photo_for(location, *rest)
tasks.photo_for = gated
"""

    def __init__(self, folder, images="[2-9][0-9]$"):
        self.folder = folder
        folder.mkdir()
        (folder / "gate.py").write_text(self.PRELOAD.format(folder=str(folder), images=images))
        self.env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(folder / "gate.py")])}

    def arrivals(self):
        """The host and id of each worker that has come to the gate."""
        return [path.stem.rsplit(".", 1) for path in self.folder.glob("*.at")]

    def hosts(self):
        return {host for host, _ in self.arrivals()}

    def open(self):
        (self.folder / "open").touch()
