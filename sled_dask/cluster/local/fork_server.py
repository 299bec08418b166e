"""Forking local workers from a process that has already imported everything.

Importing and loading the kernels takes two seconds. This way it happens once, while the command
is still starting, and a killed worker is back at once. Nothing heavy is imported here.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sled_dask._util.signals import children_deaf_to_ctrl_c, signals_held
from sled_dask.cluster.scheduler.config import WORKER_ENVIRONMENT
from sled_dask.cluster.scheduler.process import environment_changed

PRELOAD = "sled_dask.pipeline.worker.preload"
_running = False


def start_method() -> str:
    """How Dask should start worker processes now."""
    return "forkserver" if _running else "spawn"


@contextmanager
def fork_server() -> Iterator[None]:
    """Run the server, on Linux: elsewhere forking is unsafe or impossible.

    A process has only one, so this is for the command, which owns its process.
    """
    global _running
    if sys.platform != "linux":
        yield
        return
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([PRELOAD])
    # The server must find this very package, whatever lies in the working folder.
    search = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    try:
        with (
            signals_held(),
            environment_changed(WORKER_ENVIRONMENT | search),
            children_deaf_to_ctrl_c(),
        ):
            forkserver.ensure_running()
        _running = True
        yield
    finally:
        _running = False
        _end_server()


def _end_server() -> None:
    """Left alone, it would first finish its imports."""
    import psutil

    # Sought only now: a server that was killed meanwhile has been replaced by another.
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if PRELOAD in " ".join(child.cmdline()):
                child.kill()
