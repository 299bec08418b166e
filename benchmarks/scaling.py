"""What an image costs the client and the scheduler, and so how many cores they could feed."""

import multiprocessing
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import distributed.scheduler
import numpy as np
import psutil

from benchmarks.common import command, parser, repeated, use_of
from sled_dask.cluster.local import local_workers
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.scheduler import CERTIFICATE, KEY
from sled_dask.dataset.discovery import discover
from sled_dask.io.layout import records_folder
from sled_dask.store.record import read_record

WORKERS = 2
MANY = 200
IDLE_SECONDS = 20


def serve(state: Path, pipe: Connection, workers_meant: int) -> None:
    # Dask asks for fewer heartbeats as a cluster grows.
    pause = distributed.scheduler.heartbeat_interval(workers_meant)
    distributed.scheduler.heartbeat_interval = lambda n: pause
    with local_workers(ClusterOptions(), state, WORKERS) as workers:
        workers.client.wait_for_workers(WORKERS)
        workers.client.run(exec, "import sled_dask.pipeline.preload")
        pipe.send((workers.client.scheduler.address, list(workers.client.run(os.getpid).values())))
        pipe.recv()


@contextmanager
def cluster_apart(state: Path, workers_meant: int) -> Iterator[tuple[str, list[psutil.Process]]]:
    """The usual local cluster, warm, with its scheduler in a process that can be measured alone."""
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(
        target=serve, args=(state, theirs, workers_meant)
    )
    server.start()
    try:
        address, pids = ours.recv()
        (keys,) = state.glob("keys-*")
        for name, file in (
            ("CA_FILE", CERTIFICATE),
            ("CLIENT__CERT", CERTIFICATE),
            ("CLIENT__KEY", KEY),
        ):
            os.environ[f"DASK_DISTRIBUTED__COMM__TLS__{name}"] = str(keys / file)
        yield address, [psutil.Process(pid) for pid in (server.pid, *pids)]
    finally:
        ours.send("stop")
        server.join()


def feeding(manifest: Path, out: Path, workers_meant: int) -> None:
    """The CPU of client and scheduler in mid-run, and with the workers frozen: their timers."""
    with cluster_apart(out.with_suffix(".state"), workers_meant) as (
        address,
        (scheduler, *workers),
    ):
        client = psutil.Popen(
            command(manifest, "--out", out, "--cluster", address),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

        def clocks(blocks: int = 0) -> np.ndarray:
            while len(list(records_folder(out).glob("*"))) < blocks and client.poll() is None:
                time.sleep(0.1)
            return np.array(
                [
                    time.monotonic(),
                    *(use_of(process).cpu_seconds for process in (client, scheduler, *workers)),
                ]
            )

        first = 4
        last = 20
        start = clocks(first)
        busy = clocks(last) - start
        block_size = read_record(out).block_size
        with frozen(workers):
            start = clocks()
            time.sleep(IDLE_SECONDS)
            idle = clocks() - start
        client.terminate()
        client.wait()
    to_ms = 1000 / ((last - first) * block_size)
    shares = idle[1:3] / idle[0]
    total = busy[1:3] * to_ms
    timers = shares * busy[0] * to_ms
    work = busy[3:].sum() * to_ms
    print(f"In blocks of {block_size}, CPU ms an image: workers {work:.1f}")
    for name, ms, timer, share in zip(("client", "scheduler"), total, timers, shares, strict=True):
        print(f"  {name} {ms - timer:.3f}, beside timers that take {share:.1%} of a core")
    print(
        f"Projection: one process feeds {(1 - shares.sum()) * work / (total - timers).sum():.0f} "
        "cores"
    )


@contextmanager
def frozen(processes: list[psutil.Process]) -> Iterator[None]:
    for process in processes:
        process.suspend()
    try:
        time.sleep(1)
        yield
    finally:
        for process in processes:
            process.resume()


def main() -> None:
    cases = discover([parser(__doc__).parse_args().data / "isic2017-train"]).cases
    pairs = [(case.photo, case.truth) for case in cases]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        manifest = repeated(scratch / "list.csv", pairs, 10_000)
        for workers_meant in (WORKERS, MANY):
            print(f"With the heartbeats of a cluster of {workers_meant}:")
            feeding(manifest, scratch / str(workers_meant), workers_meant)


if __name__ == "__main__":
    main()
