"""What every task does on its worker: check requirements, and send messages and heartbeats."""

import functools
import hashlib
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import dask
from distributed import get_worker
from threadpoolctl import threadpool_limits

from sled_dask import __version__
from sled_dask._util.errors import ClusterError, ImageError
from sled_dask.io import remote, storage

NEWS = "sled-news"
HEARTBEAT = "sled-heartbeat"
#: The least silence that is a stall. Dask's setting `sled.stall-seconds` changes it.
STALL_SECONDS = 120
#: A busy worker sends this many heartbeats in that time. Each passes through the scheduler.
HEARTBEATS = 10
_busy: dict[int, str] = {}
_sent = -math.inf
_pause = 0.0


@functools.cache
def build_id() -> str:
    """Return the version and a digest of the source: two checkouts can share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


def stall_seconds() -> float:
    return float(dask.config.get("sled.stall-seconds", STALL_SECONDS))


@dataclass(frozen=True)
class Requirements:
    """What a worker must have in common with the command, which creates this and sends it along."""

    paths: dict[Path, str]  #: the paths that it must see, each with its name in an error
    set_up: Callable[[], None] | None = None  #: what each process must do before its first task
    build: str = field(default_factory=lambda: build_id())
    stall_seconds: float = field(default_factory=stall_seconds)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)  #: a part of each task's key

    def get_ready(self) -> None:
        """Check the worker, and set its process up. Every task begins with this."""
        global _pause
        remote.forget()
        self.check()
        _once(self.set_up)
        _pause = self.stall_seconds / HEARTBEATS

    def check(self) -> None:
        """Raise `ClusterError` unless this process can, and still may, work for the command."""
        worker = f"a worker on {socket.gethostname()}"
        if self.build != build_id():
            raise ClusterError(
                f"{worker} runs another version of sled-dask: {build_id()}, not {self.build}"
            )
        for path, name in self.paths.items():
            if storage.remote_path(path):
                _check_reach(path, worker, self.key)
            elif not path.exists():
                raise ClusterError(
                    f"{worker} cannot see {name}; it must be on a shared file system"
                )


@functools.lru_cache(maxsize=16)
def _check_reach(path: Path, worker: str, _job: str) -> None:
    """Check once a job that a worker has the driver and the keys. Later faults are an image's."""
    try:
        storage.exists(path)
    except OSError as error:
        raise ClusterError(f"{worker} cannot read {error}") from None


@functools.cache
def _once(set_up: Callable[[], None] | None) -> None:
    use_one_thread()
    if set_up:
        set_up()


def use_one_thread() -> None:
    """Cap this process's thread pools, since nested pools cost up to ten times the time."""
    cv2.setNumThreads(1)  # OpenCV ignores OMP_NUM_THREADS. The numba kernels are serial.
    threadpool_limits(1)


def tell(news: str) -> None:
    """Send a line from a worker to the user."""
    get_worker().log_event(NEWS, news)


@contextmanager
def step(image_id: str) -> Iterator[None]:
    """Mark this thread as busy with an image, then send the time taken if a heartbeat is due."""
    global _sent
    start = time.monotonic()
    _busy[threading.get_ident()] = image_id
    try:
        yield
    finally:
        del _busy[threading.get_ident()]
    if (now := time.monotonic()) - _sent > _pause:
        _sent = now
        get_worker().log_event(HEARTBEAT, now - start)


def busy_with() -> list[str]:
    """List the ids of the images that this worker is in the middle of."""
    return list(_busy.values())


def cause_of(error: Exception) -> str:
    """Describe one image's error. An error that is not meant for users gets its type's name."""
    return str(error) if isinstance(error, ImageError) else f"{type(error).__name__}: {error}"
