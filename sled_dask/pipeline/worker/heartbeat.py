"""On a worker: which image it is busy with, and a sign of life after each step."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import get_worker

HEARTBEAT = "sled-heartbeat"
_busy: dict[int, str] = {}
_sent = -math.inf
_pause = 0.0


def pause_between_signs(seconds: float) -> None:
    global _pause
    _pause = seconds


@contextmanager
def step(image_id: str) -> Iterator[None]:
    """One task's work on one image. The sign tells how long it took."""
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
    return list(_busy.values())
