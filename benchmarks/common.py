"""Running the real command, and measuring it from outside."""

import argparse
import io
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SLED = (sys.executable, "-c", "from sled_dask.cli.main import program; program()")
ROOT = Path(__file__).parents[1]
#: Release 0.4.0, which speeds are compared with.
RELEASE = "a4f403b"
TUNING = ("isic2016-train", "isic2017-train", "ham-train", "phone-train")
REPORT_ONLY = ("isic2017-val", "ph2")
#: Simulated people work on at most so many images of a set, spread evenly over it.
MOST_IMAGES = 200
ROUNDS = 3


class Use(NamedTuple):
    peak_mb: float
    cpu_seconds: float


class Measurement(NamedTuple):
    seconds: float
    main: Use  #: the command's own process
    workers: list[Use]


def parser(about: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=about)
    arguments.add_argument(
        "data",
        type=lambda text: Path(text).absolute(),
        help="the folder of data sets; see docs/development.md",
    )
    return arguments


def checkout_of_release(folder: Path) -> Path:
    """Unpack the release's package. A command that starts in that folder imports it."""
    words = ["git", "archive", "--format", "zip", RELEASE, "sled_dask"]
    content = subprocess.run(words, cwd=ROOT, capture_output=True, check=True).stdout
    zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
    return folder


def command(*arguments: object, verb: str = "run") -> list[str]:
    return [*SLED, verb, *map(str, arguments)]


def measure(*arguments: object, verb: str = "run") -> Measurement:
    """Run a command of `sled` to its end."""
    uses: dict[psutil.Process, Use] = {}
    words = command(*arguments, verb=verb)
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = psutil.Popen(words, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):  # It may end while we look.
                uses[process] = use_of(process)
                uses |= {
                    child: use_of(child)
                    for child in process.children(recursive=True)
                    if child.ppid() != process.pid  # Workers are the fork server's children.
                }
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(words)} failed:\n{log.read()}")
    return Measurement(seconds, uses.pop(process, Use(0, 0)), list(uses.values()))


def use_of(process: psutil.Process) -> Use:
    """Linux keeps the peak itself, so no brief one is missed."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return Use(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6, sum(process.cpu_times()[:2]))


def repeated(path: Path, pairs: Sequence[tuple[object, object]], count: int) -> Path:
    """Write a manifest of `count` rows that goes round and round the (image, truth) pairs."""
    rows = ('{},"{}","{}"\n'.format(number, *pairs[number % len(pairs)]) for number in range(count))
    path.write_text("id,image,truth\n" + "".join(rows))
    return path
