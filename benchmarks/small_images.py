"""The whole job on images of ISIC 2024's size, in turns with release 0.4.0."""

import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, ROUNDS, checkout_of_release, parser
from benchmarks.workload import WORKERS, small_jpegs

IMAGES = 4000


def seconds_of(checkout: Path, source: Path, images: int) -> float:
    """Time the job of the package in `checkout`, which its working folder makes Python import."""
    with tempfile.TemporaryDirectory() as out:
        flags = ["--out", out, "--workers", str(WORKERS), "--limit", str(images)]
        start = time.monotonic()
        command = [sys.executable, "-m", "sled_dask.run", str(source), *flags]
        subprocess.run(command, cwd=checkout, capture_output=True, check=True)
        return time.monotonic() - start


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "images.zip")
        with zipfile.ZipFile(source, "w") as archive:
            for number, jpeg in enumerate(small_jpegs(data, IMAGES)):
                archive.writestr(f"ISIC_{number:07}.jpg", jpeg)
        checkouts = checkout_of_release(Path(scratch, "release")), ROOT
        for checkout in checkouts:
            seconds_of(checkout, source, 1)  # This fills its kernel cache.
        rounds = [[seconds_of(one, source, IMAGES) for one in checkouts] for _ in range(ROUNDS)]
    before, now = 1000 * np.transpose(rounds) * WORKERS / IMAGES
    print(f"Core-ms an image: {np.median(before):.1f} in 0.4.0, and {np.median(now):.1f} now")
    print(f"Times as quick, in each round: {(before / now).round(2)}")


if __name__ == "__main__":
    main()
