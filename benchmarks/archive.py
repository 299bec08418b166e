"""5,000 against 50,000 images with small settings: the command's own memory and its waits."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from PIL import Image

from benchmarks.common import command, parser, use_of
from sled_dask.discover.discovery import discover
from sled_dask.io.layout import REPORT, RUN_RECORD

COUNTS = (5_000, 50_000)
SMALL = (
    "--width",
    64,
    "--height",
    64,
    "--scales",
    30,
    "--no-charts",
    "--no-dark-corners",
    "--no-frames",
    "--no-nested-thresholds",
    "--no-refine-border",
    "--workers",
    2,
)


def linked_archive(folder: Path, data: Path, count: int) -> Path:
    """`images/` and `masks/`, of links to small copies of a few real pairs."""
    cases = discover([data / "isic2017-train"], limit=100).cases
    for name, ending in (("images", ".jpg"), ("masks", "_segmentation.png")):
        (folder / name).mkdir(parents=True)
        paths = [folder / name / f"ISIC_{number:07}{ending}" for number in range(count)]
        for path, case in zip(paths, cases, strict=False):
            Image.open(str(case.image if name == "images" else case.truth)).resize(
                (96, 72), Image.Resampling.NEAREST
            ).save(path)
        for number in range(len(cases), count):
            os.link(paths[number % len(cases)], paths[number])
    return folder


def watched(source: Path, out: Path) -> tuple[float, float, float]:
    """The seconds until the first task is due and until the end, and the peak in MB."""
    before = time.time()
    start = time.monotonic()
    first = 0.0
    peak = 0.0
    process = psutil.Popen(command(source, "--out", out, *SMALL), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError, IndexError, psutil.Error):
            peak = use_of(process).peak_mb
            if not first and (out / RUN_RECORD).stat().st_mtime > before:
                first = time.monotonic() - start  # It is written just before the first block goes.
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"the run on {source} failed")
    return first, time.monotonic() - start, peak


def main() -> None:
    data = parser(__doc__).parse_args().data
    peaks = []
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as name:
            source = linked_archive(Path(name, "in"), data, count)
            out = Path(name, "out")
            runs = watched(source, out), watched(source, out)
            for title, (first, seconds, peak) in zip(("new", "resumed"), runs, strict=True):
                print(
                    f"{count:,} {title}: first task at {first:.1f} s, "
                    f"done at {seconds:.1f} s, {peak:.0f} MB"
                )
            files = sum(1 for _ in out.rglob("*")) / count
            print(
                f"  {files:.2f} files an image; "
                f"the report is {(out / REPORT).stat().st_size / 1e3:.0f} kB",
                flush=True,
            )
            peaks.append([run[2] for run in runs])
    growth = (
        f"{(large - small) * 1e6 / (COUNTS[1] - COUNTS[0]):.0f}"
        for small, large in zip(*peaks, strict=True)
    )
    print(f"Bytes more for each image, new and resumed: {' and '.join(growth)}")


if __name__ == "__main__":
    main()
