"""File locks that end with their process on any file system, and a test for ended processes."""

import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

#: Without `flock`, a holder touches its lock this often, and is dead after missing so many turns.
BEAT_SECONDS = 2.0
MISSED_BEATS = 10


@contextmanager
def held(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock `path`. Without `wait`, raise `filelock.Timeout` if it is taken."""
    if _has_flock(path.parent):
        with FileLock(path, timeout=-1 if wait else 0):
            yield
        return
    marker = path.with_suffix(".holder")
    over = threading.Event()
    while not _create(marker):
        if not (_remove_if_abandoned(marker) or wait):
            raise Timeout(str(path))
        time.sleep(0.1)
    threading.Thread(target=_beat, args=(marker, over), daemon=True).start()
    try:
        yield
    finally:
        over.set()
        marker.unlink(missing_ok=True)


def signature() -> str:
    """Identify this process by host, id and start time, so that a reused id does not match."""
    return f"{socket.gethostname()} {os.getpid()} {psutil.Process().create_time():.0f}"


def has_ended(signed: str) -> bool | None:
    """Tell whether the process with that signature has ended; None if that is unknown here."""
    try:
        host, pid, started = signed.split()
        if host != socket.gethostname():
            return None
        process = psutil.Process(int(pid))
        return (
            abs(process.create_time() - int(started)) > 5
            or process.status() == psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return True
    except (ValueError, psutil.Error):
        return None


def _has_flock(folder: Path) -> bool:
    """Tell whether `flock` works: Cray's DVS and some Lustre and NFS mounts fail, in many ways."""
    try:
        import fcntl
    except ImportError:
        return True  # Windows has locks of its own.
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _create(marker: Path) -> bool:
    with suppress(FileExistsError), marker.open("x") as file:
        file.write(signature())
        return True
    return False


def _remove_if_abandoned(marker: Path) -> bool:
    """Remove a dead holder's marker, and tell whether the lock is worth trying again.

    Waiters take turns, so that none removes another's marker.
    """
    seen = _identity(marker)
    if not _is_abandoned(marker):
        return seen is None or _identity(marker) is None
    turn = marker.with_name(f"{marker.name}.removing")
    if not _create(turn):
        _remove_if_abandoned(turn)
        return True
    try:
        if _identity(marker) == seen:
            marker.unlink(missing_ok=True)
    finally:
        turn.unlink(missing_ok=True)
    return True


def _identity(marker: Path) -> tuple[str, int] | None:
    try:
        return marker.read_text(), marker.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def _is_abandoned(marker: Path) -> bool:
    """Tell whether a marker's holder is dead.

    Another node's marker is watched for a change, since its clock may differ from ours.
    """
    try:
        if (ended := has_ended(marker.read_text())) is not None:
            return ended
        first = marker.stat().st_mtime_ns
        for _ in range(MISSED_BEATS):
            time.sleep(BEAT_SECONDS)
            if marker.stat().st_mtime_ns != first:
                return False
    except FileNotFoundError:
        return False
    return True


def _beat(marker: Path, over: threading.Event) -> None:
    while not over.wait(BEAT_SECONDS):
        with suppress(OSError):
            os.utime(marker)
