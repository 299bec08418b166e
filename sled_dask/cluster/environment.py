"""Prepare the processes of a cluster that we start: Dask's configuration, and the fork server.

Nothing heavy is imported here, so that the fork server can start while the command loads.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

from sled_dask._util.signals import children_deaf_to_ctrl_c, signals_held

_THREAD_CAPS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
WORKER_ENVIRONMENT = {
    **dict.fromkeys(_THREAD_CAPS, "1"),
    # Dask's default hands every freed array back to the system, to be paged in again.
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
    # Otherwise the threads that compute, store and transfer each keep their own freed memory.
    "MALLOC_ARENA_MAX": "1",
    "PYTHONHASHSEED": "6640",  # Dask's usual
}
CONFIG: dict[str, Any] = {
    # Two deaths suffice, since the driver then tries each image again on its own.
    "distributed.scheduler.allowed-failures": 1,
    # Otherwise a worker that happens to be restarting is given up for good.
    "distributed.deploy.lost-worker-timeout": "1000h",
    # Results in flight are bounded, so spilling gains nothing, and a paused worker would hang.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Housekeeping at Dask's usual pace takes a tenth of a core, which a laptop would miss.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.active-memory-manager.start": False,
    # Dask's debugging logs hold whole messages, and so the paths and rows of a thousand blocks.
    "distributed.admin.low-level-log-length": 10,
    "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
}
_running = False


@contextmanager
def environment_changed(changes: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def main_script_hidden() -> Iterator[None]:
    """Keep new processes from running the caller's script again, so that it needs no main guard.

    `multiprocessing` leaves a main module alone if its spec calls it `__main__`.
    """
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


def start_method() -> str:
    """Return the `multiprocessing` start method that Dask should now use for workers."""
    return "forkserver" if _running else "spawn"


@contextmanager
def fork_server(preload: str) -> Iterator[None]:
    """Run the fork server, which first imports the module `preload`. Only Linux forks safely.

    Importing and loading the kernels takes two seconds. This way it happens once, and a killed
    worker is back at once. A process has only one server, so this is for the command,
    which owns its process.
    """
    global _running
    if sys.platform != "linux":
        yield
        return
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([preload])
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
        _end_server(preload)


def _end_server(preload: str) -> None:
    """Kill the fork server, which would otherwise finish its imports before it ended."""
    import psutil

    # Sought only now: a server that was killed meanwhile has been replaced by another.
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if preload in " ".join(child.cmdline()):
                child.kill()
