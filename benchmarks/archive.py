"""An archive of ISIC 2024's size and form, in turns with release 0.4.0.

It measures what is not parallel in a new run, a rerun with nothing new, and an export's memory.
"""

import io
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import cv2
import h5py
import numpy as np
import psutil
from PIL import Image

from benchmarks.common import ROOT, checkout_of_release, command, measure, parser, use_of
from benchmarks.workload import WORKERS, small_jpegs
from sled_dask._util.files import cache_root
from sled_dask.io.decoding import encode_jpeg
from sled_dask.io.layout import RUN_RECORD, TABLE, records_folder

IMAGES = 400_000
PHOTOGRAPHS = 500
MOTTLE = 20
#: Its table has so many measurements and so many columns of words, which makes 260 MB.
MEASURED = 38
WORDS = 15
TINY = (
    *("--width", 64, "--height", 64, "--scales", 10, "--slic-iterations", 1, "--hair", "none"),
    *("--no-charts", "--no-dark-corners", "--no-colour-constancy", "--no-second-opinions"),
    *("--no-discount-ink", "--no-refine-border", "--no-round-outline"),
)


class Watched(NamedTuple):
    """The seconds from the start until each step's end, and the command's own peak."""

    first_task: float
    last_block: float
    table: float
    end: float
    peak_mb: float

    @property
    def not_parallel(self) -> float:
        return self.first_task + self.end - self.last_block


def archive_of(data: Path, count: int) -> Path:
    """Write an HDF5 file with its tables beside it. That takes minutes, so they are cached."""
    folder = cache_root() / f"benchmark-archive-{count}"
    if not folder.exists():
        draft = folder.with_suffix(".partial")
        draft.mkdir(parents=True, exist_ok=True)
        pictures = [
            np.asarray(Image.open(io.BytesIO(one))) for one in small_jpegs(data, PHOTOGRAPHS)
        ]
        rng = np.random.default_rng(0)
        with h5py.File(draft / "train-image.hdf5", "w") as file:
            for number in range(count):
                varied = _varied(pictures[number % PHOTOGRAPHS], rng)
                file[f"ISIC_{number:07}"] = np.bytes_(encode_jpeg(varied, 85))
        _write_table(draft / "train-metadata.csv", range(count))
        _write_table(draft / "test-metadata.csv", range(count, count + 3))
        draft.rename(folder)
    return folder / "train-image.hdf5"


def _varied(rgb: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mottle a picture, so that it has a fingerprint of its own, as an archive's images have."""
    mottle = cv2.resize(rng.normal(0, MOTTLE, (24, 24)).astype(np.float32), rgb.shape[1::-1])
    return (rgb + mottle[..., None]).clip(0, 255).astype(np.uint8)


def _write_table(path: Path, images: range) -> None:
    rng = np.random.default_rng(0)
    others = [f"tbp_{number}" for number in range(MEASURED + WORDS)]
    with path.open("w") as table:
        print("isic_id", "patient_id", *others, sep=",", file=table)
        for number in rng.permutation(images):
            numbers = (f"{value:.7f}" for value in 100 * rng.random(MEASURED))
            words = (f"some words {kind}" for kind in rng.integers(9, size=WORDS))
            print(f"ISIC_{number:07},IP_{number % 1042:07}", *numbers, *words, sep=",", file=table)


def watched(checkout: Path, source: Path, out: Path, *flags: object) -> Watched:
    start = time.time()
    first = peak = 0.0
    words = command(source, "--out", out, "--workers", WORKERS, *TINY, *flags)
    process = psutil.Popen(words, cwd=checkout, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError, IndexError, psutil.Error):
            peak = use_of(process).peak_mb
            # The record is written just before the first block goes.
            first = first or max((out / RUN_RECORD).stat().st_mtime - start, 0)
        time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"the run on {source} ended with status {process.returncode}")
    last, table = (path.stat().st_mtime - start for path in (records_folder(out), out / TABLE))
    return Watched(first, last, table, time.time() - start, peak)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--images", type=int, default=IMAGES)
    given = arguments.parse_args()
    source = archive_of(given.data, given.images)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        checkouts = {"0.4.0": checkout_of_release(scratch / "release"), "Now": ROOT}
        for title, checkout in checkouts.items():
            watched(checkout, source, scratch / f"trial-{title}", "--limit", 2)  # to compile
            new = watched(checkout, source, scratch / title)
            again = watched(checkout, source, scratch / title)
            print(
                f"{title}: {new.not_parallel:.1f} s are not parallel ({new.first_task:.1f} before "
                f"the first task, {new.table - new.last_block:.1f} for the table), and blocks take "
                f"{new.last_block - new.first_task:.0f} s; {new.peak_mb:.0f} MB. "
                f"A rerun takes {again.end:.1f} s and {again.peak_mb:.0f} MB.",
                flush=True,
            )
        flags = "--format", "masks", "--split", "70/15/15", "--to", scratch / "masks.zip"
        export = measure(scratch / "Now", *flags, verb="export")
        print(f"A split export takes {export.seconds:.0f} s and {export.main.peak_mb:.0f} MB.")


if __name__ == "__main__":
    main()
