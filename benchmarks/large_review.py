"""The waits of the review and of `open_run`, with 1,000 and 100,000 images, half decided."""

import json
import re
import subprocess
import tempfile
import time
import timeit
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from benchmarks.archive import TINY
from benchmarks.common import SLED, measure, parser
from sled_dask import open_run
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import encode_jpeg
from sled_dask.labels.provenance import ACCEPTED
from sled_dask.labels.raster import read_mask
from sled_dask.review.log import Decision
from sled_dask.review.status import Review
from sled_dask.store.folder import mask_location
from sled_dask.store.run import StoredRun

COUNTS = (1_000, 100_000)
KEYS = 50


def write_archive(folder: Path, data: Path, count: int) -> Path:
    """Small copies of a few photographs. A number after its end makes each another file."""
    cases = discover([data / "isic2017-train"], limit=100).cases
    small = (Image.open(str(case.photo)).resize((96, 72)) for case in cases)
    jpegs = [encode_jpeg(np.asarray(picture), quality=90) for picture in small]
    folder.mkdir()
    for number in range(count):
        content = jpegs[number % len(jpegs)] + number.to_bytes(4)
        (folder / f"ISIC_{number:07}.jpg").write_bytes(content)
    return folder


def accept_half(out: Path) -> None:
    review = Review(StoredRun(out))
    for image in list(review.images.values())[::2]:
        sha, crc = image.digests
        decision = Decision(image.image_id, ACCEPTED, image.photo_stamp, sha, crc, reviewer="none")
        review.log.record(decision, read_mask(mask_location(out, image.image_id)))


def waits(out: Path) -> tuple[float, list[float]]:
    """The seconds from the command's start to its first photograph, and those of each Enter."""
    start = time.perf_counter()
    with subprocess.Popen([*SLED, "review", out], stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        address = next(url for line in server.stdout for url in re.findall(r"http\S+", line))

        def ask(action: str, **content: Any) -> bytes:
            with urllib.request.urlopen(address + action, json.dumps(content).encode()) as reply:
                return bytes(reply.read())

        def next_image(start: str | None) -> dict[str, Any]:
            found = json.loads(ask("go", chosen={"name": "undecided"}, start=start, step=None))
            ask("photo", image_id=found["image"]["id"])
            return dict(found["image"])

        image = next_image(None)
        opening = time.perf_counter() - start
        keys = []
        for _ in range(KEYS):
            start = time.perf_counter()
            ask("decide", image_id=image["id"], verdict=ACCEPTED, seen=image["version"])
            image = next_image(image["id"])
            keys.append(time.perf_counter() - start)
        server.kill()
    return opening, keys


def opening_from_python(out: Path) -> float:
    """The median seconds for `open_run` with its ids and its first item."""
    return float(np.median(timeit.repeat(lambda: open_run(out)[0], "gc.enable()", number=1)))


def main() -> None:
    data = parser(__doc__).parse_args().data
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as name:
            out = Path(name, "out")
            measure(write_archive(Path(name, "in"), data, count), "--out", out, *TINY)
            undecided = opening_from_python(out)
            accept_half(out)
            decided = opening_from_python(out)
            opening, keys = waits(out)
            print(
                f"{count:,} images: the page opens in {opening:.1f} s; a key takes "
                f"{np.median(keys):.3f} s, and at most {max(keys):.3f} s; open_run takes "
                f"{decided:.2f} s, and {undecided:.2f} s before any decision",
                flush=True,
            )


if __name__ == "__main__":
    main()
