"""How many cores a client and its scheduler could feed, in turns with release 0.4.0.

Real Dask workers replay one result, so that two cores can keep the scheduler busy. Together they
have the threads of 500, and send as many heartbeats.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import distributed.scheduler
import numpy as np
import psutil

from benchmarks.common import ROOT, checkout_of_release, parser, repeated
from sled_dask.cluster.options import LOOPBACK
from sled_dask.cluster.scheduler import CERTIFICATE, KEY, new_keys, own_scheduler, security
from sled_dask.dataset.discovery import discover
from sled_dask.io.layout import RUN_RECORD
from sled_dask.store.table import StoredTable

WORKERS = 25
MEANT = 500
IMAGES = 200_000
#: So many images are really segmented, to learn what one costs a worker.
TIMED = 2000
IDLE_SECONDS = 15


def serve(keys: Path, pipe: Connection) -> None:
    pause = distributed.scheduler.heartbeat_interval(MEANT) * WORKERS / MEANT
    distributed.scheduler.heartbeat_interval = lambda n: pause
    with own_scheduler(host=LOOPBACK, security=security(keys), dashboard_address=None) as client:
        pipe.send(client.scheduler.address)
        client.wait_for_workers(WORKERS, timeout=120)
        pipe.send("ready")
        pipe.recv()


@contextmanager
def replaying_cluster(checkout: Path, keys: Path) -> Iterator[tuple[str, psutil.Process]]:
    """Start our scheduler in a process that can be measured alone, and the workers in another."""
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=serve, args=(keys, theirs))
    server.start()
    theirs.close()  # If the server dies, receiving then fails and does not wait.
    with ExitStack() as stack:
        stack.callback(server.kill)
        address = ours.recv()
        words = [sys.executable, "-P", str(ROOT / "benchmarks/replaying.py"), address]
        words += [str(WORKERS), str(MEANT // WORKERS)]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        stack.callback(subprocess.Popen(words, env=environment).kill)
        ours.recv()
        yield address, psutil.Process(server.pid)


def job(checkout: Path, *arguments: object) -> psutil.Popen:
    words = [sys.executable, "-m", "sled_dask.run", *map(str, arguments)]
    return psutil.Popen(words, cwd=checkout, stdout=subprocess.PIPE, text=True)


def work_ms(checkout: Path, manifest: Path, out: Path) -> float:
    """Time an image with both cores busy, as they are in `feeding` and on a cluster's nodes."""
    job(checkout, manifest, "--out", out, "--workers", 2, "--limit", TIMED).communicate()
    stages = ("prepare_seconds", "scales_seconds", "fuse_seconds")
    return 1000 * sum(float(np.mean(one)) for one in StoredTable(out).columns(*stages).columns)


def feeding(checkout: Path, manifest: Path, out: Path, keys: Path) -> tuple[float, float, float]:
    """Measure the client's and the scheduler's ms an image, and the idle scheduler's load."""
    with replaying_cluster(checkout, keys) as (address, scheduler):

        def clocks(*processes: psutil.Process) -> np.ndarray:
            return np.array([time.monotonic(), *(sum(one.cpu_times()[:2]) for one in processes)])

        flags = manifest, "--cluster", address
        job(checkout, *flags, "--out", f"{out}-warm", "--limit", 1).communicate()
        start = clocks(scheduler)
        time.sleep(IDLE_SECONDS)
        seconds, idle = clocks(scheduler) - start
        client = job(checkout, *flags, "--out", out)
        while not (out / RUN_RECORD).exists() and client.poll() is None:
            time.sleep(0.02)
        start = clocks(client, scheduler)
        next(line for line in client.stdout if line.startswith(f"{IMAGES:,}/"))
        busy, ours, theirs = clocks(client, scheduler) - start
        client.kill()
    load = idle / seconds
    return 1000 * ours / IMAGES, 1000 * (theirs - load * busy) / IMAGES, load


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as name, new_keys(Path(name)) as keys:
        scratch = Path(name)
        for role, part, file in (
            ("CA", "_FILE", CERTIFICATE),
            *((role, "__CERT", CERTIFICATE) for role in ("CLIENT", "WORKER")),
            *((role, "__KEY", KEY) for role in ("CLIENT", "WORKER")),
        ):
            os.environ[f"DASK_DISTRIBUTED__COMM__TLS__{role}{part}"] = str(keys / file)
        cases = discover([data / "isic2017-train"]).cases
        pairs = [(case.photo, case.truth) for case in cases]
        manifest = repeated(scratch / "list.csv", pairs, IMAGES)
        for title, checkout in (("0.4.0", checkout_of_release(scratch / "release")), ("Now", ROOT)):
            work = work_ms(checkout, manifest, scratch / f"timed-{title}")
            client, scheduler, load = feeding(checkout, manifest, scratch / title, keys)
            # The idle load is mostly heartbeats, so it grows with the workers.
            cores = 1 / ((client + scheduler) / work + load / MEANT)
            print(
                f"{title}: an image costs a worker {work:.1f} ms, the client {client:.3f} and the "
                f"scheduler {scheduler:.3f}, whose idle load is {load:.0%}. "
                f"It feeds {cores:.0f} cores.",
                flush=True,
            )


if __name__ == "__main__":
    main()
