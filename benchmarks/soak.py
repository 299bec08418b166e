"""100 kills at random moments, of a worker or of the whole command, against an undisturbed run."""

import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import command, measure, parser
from sled_dask.io.layout import MASKS
from sled_dask.store.table import StoredTable

KILLS = 100
#: A kill comes up to this long after the start or the kill before. Start-up takes about 3 s.
LONGEST_WAIT = 4.5
FLAGS = ("--workers", 2, "--block-size", 8, "--limit", 400)


def masks_in(out: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (out / MASKS).iterdir()}


def disturb(process: psutil.Popen, rng: random.Random, kills: Counter[str]) -> None:
    """Until the command has ended, by a kill or by itself."""
    while kills.total() < KILLS:
        with suppress(psutil.TimeoutExpired):
            process.wait(rng.uniform(0.05, LONGEST_WAIT))
            return
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            workers = [
                child for child in process.children(recursive=True) if child.ppid() != process.pid
            ]
            if workers and rng.random() < 0.7:
                rng.choice(workers).kill()
                kills["a worker"] += 1
            else:
                os.killpg(process.pid, signal.SIGKILL)
                kills["the command"] += 1
                break
    process.wait()


def main() -> None:
    source = parser(__doc__).parse_args().data / "isic2017-train"
    rng = random.Random(0)
    kills: Counter[str] = Counter()
    findings: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as name:
        measure(source, "--out", Path(name, "calm"), *FLAGS)
        expected = masks_in(Path(name, "calm"))
        while kills.total() < KILLS:
            out = Path(tempfile.mkdtemp(dir=name))
            status = None
            while status is None or status < 0:
                process = psutil.Popen(
                    command(source, "--out", out, *FLAGS),
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,
                )
                disturb(process, rng, kills)
                status = process.wait()
                time.sleep(0.1)
            findings["jobs"] += 1
            findings["jobs that ended with an error"] += status != 0
            findings["failed rows"] += sum(
                cell != "ok" for cell in StoredTable(out).cells("status")
            )
            findings["masks that differ"] += len(expected.items() ^ masks_in(out).items())
            findings["leftover files"] += len([*out.rglob("*.partial"), *out.glob("review")])
    print(f"Kills: {dict(kills)}\n{dict(findings)}")


if __name__ == "__main__":
    main()
