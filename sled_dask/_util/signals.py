"""Handling of Ctrl-C and SIGTERM: both stop a run, and neither may cut its clean-up short."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (
    signal.SIGINT,
    signal.SIGTERM,
    *([signal.SIGHUP] if hasattr(signal, "SIGHUP") else []),
)
REPEAT_SECONDS = 0.5


class _Stop(KeyboardInterrupt):
    """The interrupt that a stop signal raises.

    If a plain `KeyboardInterrupt` passes through `exec`, Python later dies of SIGINT even if it
    was caught.
    """


@contextmanager
def handled_by(
    handler: Callable[[int, object], None] | None, then_ignore: bool = False
) -> Iterator[None]:
    """Handle the stop signals with `handler`, if any, then restore the earlier handlers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    for number in STOP_SIGNALS:
        under_nohup = number not in STOP_SIGNALS[:2] and before[number] == signal.SIG_IGN
        if handler and not under_nohup:
            signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_IGN if then_ignore else earlier)


@contextmanager
def interruptible(then_ignore: bool = False) -> Iterator[None]:
    """End the block with a `KeyboardInterrupt` on any stop signal, wherever that lands.

    `then_ignore` is for a process that has nothing left to do afterwards but exit.
    """
    arrived: set[int] = set()

    def stop(number: int, _frame: object) -> None:
        arrived.add(number)
        if not _is_stopping():
            raise _Stop

    with handled_by(stop, then_ignore), _repeating(arrived):
        try:
            yield
        except Exception as error:
            if arrived:  # An extension that is interrupted while it loads raises ImportError.
                raise _Stop from error
            raise


def _is_stopping() -> bool:
    """Tell whether the running code is cleaning up after an interrupt."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextmanager
def _repeating(arrived: set[int]) -> Iterator[None]:
    """Repeat the interrupt from the time a signal has arrived until the block ends.

    Python drops an interrupt that lands in a finaliser, and Slurm sends its signal only once.
    """
    over = threading.Event()
    report = sys.unraisablehook

    def repeat() -> None:
        while not over.wait(REPEAT_SECONDS):
            if arrived:
                _thread.interrupt_main()

    repeater = threading.Thread(target=repeat, daemon=True)
    try:
        sys.unraisablehook = lambda lost: None if lost.exc_type is _Stop else report(lost)
        repeater.start()
        yield
    finally:
        over.set()
        sys.unraisablehook = report


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off a stop signal until the block has ended."""
    arrived: list[int] = []
    try:
        with handled_by(lambda number, _: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """Block SIGINT for the threads started in the block, and the processes that they start.

    A terminal sends Ctrl-C to all of them, but stopping them in order is the run's business.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
