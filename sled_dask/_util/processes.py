"""This process and others: which have ended, and a pause in garbage collection."""

import gc
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import psutil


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


@contextmanager
def gc_paused(freeze: bool = True) -> Iterator[None]:
    """Pause garbage collection in the block, and then perhaps `freeze` all objects that exist.

    They stay for good, so scanning them wastes time, and makes a fork copy shared memory.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if freeze:
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def gc_frozen() -> Iterator[None]:
    """Keep the garbage collector from scanning the objects that exist now, until the block ends."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
