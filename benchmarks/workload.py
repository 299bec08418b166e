"""The archives that the project is for: full-size photographs in a zip, and many small ones."""

import statistics
import time
import zipfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import TUNING
from sled_dask._util.choosing import sample_evenly
from sled_dask._util.files import cache_root
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import encode_jpeg

IMAGES = 1000
WORKERS = 2
SMALL = 133


def originals(data: Path) -> list[Case]:
    return discover(sorted(data.glob("archives/ISIC-2017*.zip"))).cases


def arguments(data: Path) -> tuple[object, ...]:
    """For `sled run`. The zips take 2.8 GB and minutes to write, so they stay in the cache."""
    folder = cache_root() / "benchmark"
    if not folder.exists():
        draft = folder.with_suffix(".partial")
        draft.mkdir(parents=True, exist_ok=True)
        _write_zips(originals(data), draft)
        draft.rename(folder)
    return folder / "images.zip", "--truth", folder / "masks.zip", "--workers", WORKERS


def _write_zips(cases: Sequence[Case], folder: Path) -> None:
    """A number after its end makes each copy of a photograph another file."""
    with (
        zipfile.ZipFile(folder / "images.zip", "w", zipfile.ZIP_DEFLATED) as images,
        zipfile.ZipFile(folder / "masks.zip", "w", zipfile.ZIP_DEFLATED) as masks,
    ):
        for number in range(IMAGES):
            case = cases[number % len(cases)]
            photo, truth = case.photo, case.truth
            assert truth
            images.writestr(f"ISIC_{number:07}.jpg", photo.open().read() + number.to_bytes(4))
            masks.writestr(f"ISIC_{number:07}_segmentation.png", truth.open().read())


def small_jpegs(data: Path, count: int) -> Iterator[bytes]:
    """Shrink images of the tuning sets to the size of ISIC 2024's."""
    paths = sorted(path for name in TUNING for path in (data / name / "images").iterdir())
    for path in sample_evenly(paths, count):
        with Image.open(path) as image:
            yield encode_jpeg(np.asarray(image.convert("RGB").resize((SMALL, SMALL))), 85)


def floors(cases: Sequence[Case]) -> tuple[float, float]:
    """Alone, and with all the job's cores at it: two virtual cores may share a real one."""
    with ProcessPoolExecutor(WORKERS) as pool:
        together = statistics.mean(pool.map(floor, [cases] * WORKERS))
    return floor(cases), together


def floor(cases: Sequence[Case]) -> float:
    """The seconds that a JPEG in memory takes to decode at an eighth of its size."""
    contents = [case.photo.read() for case in cases]
    start = time.perf_counter()
    for content in filter(None, contents * 10):
        image = Image.open(content)
        image.draft("RGB", (8, 8))
        image.load()
    return (time.perf_counter() - start) / len(cases) / 10
