"""Starting, replacing and ending worker processes on this machine."""

import logging
import os
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from dask.system import CPU_COUNT
from distributed import Client, Nanny, Status
from distributed.system import MEMORY_LIMIT

from sled_dask._util.errors import ClusterError
from sled_dask._util.signals import signals_held
from sled_dask.cluster.environment import start_method
from sled_dask.cluster.options import LOOPBACK, ClusterOptions
from sled_dask.cluster.scheduler import new_keys, own_scheduler, security, show_dashboard
from sled_dask.cluster.workers import Health, Workers

WORKER_BYTES = 1e9
START_SECONDS = 120
#: Where Grid Engine, PBS and LSF say how many cores a job has. They seldom enforce it.
GRANTED_CORES = ("NSLOTS", "NCPUS", "PBS_NP", "LSB_DJOB_NUMPROC")
#: Dask's HTTP servers cannot be switched off, only confined.
_CONFINED = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}


def local_worker_count(options: ClusterOptions, images: int) -> int:
    """Choose how many workers: as asked, or one a core as far as memory and the images go."""
    values = [os.environ.get(name, "") for name in GRANTED_CORES]
    if (per_node := os.environ.get("PBS_NUM_PPN", "1")) != "1":  # It is 1 unless it was asked for.
        values.append(per_node)
    granted = [int(value) for value in values if value.isdigit()]
    limits = CPU_COUNT, int(MEMORY_LIMIT / WORKER_BYTES), images, *granted
    return options.workers or max(1, min(limits))


class LocalWorkers(Workers):
    def replace(self, addresses: Collection[str]) -> bool:
        workers = self.client.cluster.workers.values()
        nannies = [worker for worker in workers if isinstance(worker, Nanny)]
        for nanny in nannies:
            if nanny.worker_address in addresses:
                _kill(nanny)
        return bool(nannies)

    def _check(self) -> Health:
        threads = super()._check().threads
        if not threads and time.monotonic() - self._last_seen > START_SECONDS:
            raise ClusterError("the local workers could not start; their errors are above")
        return Health(threads)


@contextmanager
def local_workers(
    options: ClusterOptions, state: Path, count: int, has_dashboard: bool = True
) -> Iterator[Workers]:
    """Start `count` worker processes, in the background while the job is being planned."""
    with (
        new_keys(state) as keys,
        own_scheduler(
            start_method(),
            host=LOOPBACK,
            security=security(keys),
            dashboard_address=options.dashboard_address if has_dashboard else None,
            scheduler_kwargs={} if has_dashboard else dict(_CONFINED),
            memory_limit=max(MEMORY_LIMIT / count, 2 * WORKER_BYTES),
            silence_logs=logging.CRITICAL,
        ) as client,
    ):
        client.cluster.scale(count)
        workers = LocalWorkers(client, f"{count} local worker process{'es' * (count > 1)}", count)
        show_dashboard(workers)
        try:
            yield workers
        finally:
            with signals_held():
                _stop_processes(client)


def _stop_processes(client: Client) -> None:
    """End the workers at once. A polite close waits for tasks whose results nobody wants."""
    for nanny in list(client.cluster.workers.values()):
        nanny.status = Status.closing_gracefully  # so that it starts no replacement
        _kill(nanny)


def _kill(nanny: Nanny) -> None:
    if nanny.pid:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(nanny.pid).kill()


@contextmanager
def in_process_worker() -> Iterator[Workers]:
    """Run a worker in this process. For one image, starting another takes longer than the work."""
    with own_scheduler(
        processes=False,
        protocol="inproc",
        dashboard_address=None,
        scheduler_kwargs=dict(_CONFINED),
        silence_logs=logging.CRITICAL,
    ) as client:
        client.cluster.new_spec["options"] |= _CONFINED
        client.cluster.scale(1)
        yield LocalWorkers(client, "this process", 1)
