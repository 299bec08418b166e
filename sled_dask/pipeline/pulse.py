"""On a worker: which image it is busy with, and a sign of life after each step."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import get_worker

PULSE = "sled-pulse"
#: A worker sends no more than one sign in this time.
PULSE_SECONDS = 2.0
_busy: dict[int, str] = {}
_sent = -PULSE_SECONDS


@contextmanager
def step(image_id: str) -> Iterator[None]:
    """One task's work on one image. The sign tells how long it took."""
    global _sent
    start, _busy[threading.get_ident()] = time.monotonic(), image_id
    try:
        yield
    finally:
        del _busy[threading.get_ident()]
    if (now := time.monotonic()) - _sent > PULSE_SECONDS:
        _sent = now
        get_worker().log_event(PULSE, now - start)


def busy_with() -> list[str]:
    return list(_busy.values())
