"""The scheduler of a cluster that we start. It runs in this process, behind TLS."""

import logging
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.util import get_temp_dir
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from sled_dask._util.errors import ClusterError
from sled_dask._util.locks import has_ended, signature
from sled_dask._util.signals import children_deaf_to_ctrl_c, signals_held
from sled_dask.cluster.dashboard import job_page_in_menu, serve_job_page
from sled_dask.cluster.environment import (
    CONFIG,
    WORKER_ENVIRONMENT,
    environment_changed,
    main_script_hidden,
)
from sled_dask.cluster.options import LOOPBACK, ssh_line
from sled_dask.cluster.workers import Workers

OWNER = "sled-dask-owner"


@contextmanager
def own_scheduler(start_method: str = "spawn", **options: Any) -> Iterator[Client]:
    """A client of a new `LocalCluster(**options)` that has no workers yet."""
    stack = ExitStack()
    try:
        with signals_held(), children_deaf_to_ctrl_c():
            _set_up(stack, start_method)
            if options["dashboard_address"]:
                stack.enter_context(job_page_in_menu())
            cluster = stack.enter_context(_cluster(options))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client
    finally:
        with signals_held():
            stack.close()


def _set_up(stack: ExitStack, start_method: str) -> None:
    """Prepare this process for a scheduler. Closing the stack leaves it as it was."""
    ours = {
        "distributed.worker.multiprocessing-method": start_method,
        "temporary-directory": stack.enter_context(scratch_folder()),
    }
    stack.enter_context(dask.config.set(CONFIG | ours))
    stack.enter_context(_dask_silenced())
    stack.enter_context(main_script_hidden())
    # A nanny writes these into our environment, and would leave them there.
    stack.enter_context(environment_changed(WORKER_ENVIRONMENT))


def _cluster(options: dict[str, Any]) -> LocalCluster:
    try:
        return LocalCluster(n_workers=0, threads_per_worker=1, **options)
    except (RuntimeError, ValueError, OSError) as error:
        raise ClusterError(f"the scheduler could not start: {error.__cause__ or error}") from error


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask reports a lost worker at length. The run deals with that, and says what matters."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "bokeh", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            warnings.filterwarnings("ignore", "Couldn.t detect a suitable IP")  # We choose our own.
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def show_dashboard(workers: Workers) -> None:
    """Add the job's page, and note the dashboard's address and the way to it from elsewhere."""
    serve_job_page(workers.client.cluster.scheduler, workers.board)
    server = workers.client.cluster.scheduler.http_server
    address = LOOPBACK if server.address == "0.0.0.0" else server.address
    workers.notes += [
        f"Progress page: http://{address}:{server.port}/job",
        f"Dashboard: http://{address}:{server.port}/status",
        f"  from another machine: {ssh_line(address, server.port)}",
    ]


@contextmanager
def scratch_folder() -> Iterator[str]:
    _remove_abandoned()
    with tempfile.TemporaryDirectory(prefix="sled-", ignore_cleanup_errors=True) as scratch:
        for folder in (scratch, get_temp_dir()):  # The second holds the fork server's socket.
            Path(folder, OWNER).write_text(signature())
        yield scratch


def _remove_abandoned() -> None:
    root = Path(tempfile.gettempdir())
    for marker in [*root.glob(f"sled-*/{OWNER}"), *root.glob(f"pymp-*/{OWNER}")]:
        with suppress(OSError):  # Other users' folders are closed to us.
            if has_ended(marker.read_text()):
                shutil.rmtree(marker.parent)
