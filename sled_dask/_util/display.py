"""Progress display: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

#: Seconds between lines in a log: short at first, when the user is still watching.
FIRST_PAUSE, LONGEST_PAUSE = 2.0, 60.0


class Display:
    """A run's messages and progress on the console. With `quiet`, it prints nothing."""

    def __init__(self, quiet: bool = False) -> None:
        self.console = Console(
            quiet=quiet,
            markup=False,
            highlight=False,
            emoji=False,
            soft_wrap=True,
            force_terminal=sys.stdout.isatty(),
        )

    def say(self, text: str) -> None:
        # File names may hold control characters, which a terminal would obey.
        encoding = self.console.encoding
        text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
        self.console.print(text.encode(encoding, "backslashreplace").decode(encoding))

    def warn(self, *lines: str) -> None:
        """Print what the user must not miss, or log it if the run is quiet."""
        for line in lines:
            if self.console.quiet:
                logging.getLogger("sled_dask").warning(line)
            else:
                self.say(line)

    @contextmanager
    def meter(self, unit: str) -> Iterator[Callable[[float, float | None, str], None]]:
        """Yield a function to call with the amount done, the total, and a remark (or "")."""
        pace = Pace(unit)
        if not self.console.is_terminal:
            yield _Lines(self.say, pace)
            return
        columns = BarColumn(bar_width=24), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=self.console, refresh_per_second=4) as bar:
            task = bar.add_task("", total=None)

            def show(done: float, total: float | None, remark: str) -> None:
                text = pace.text(done, total, remark)
                bar.update(task, completed=done, total=total, description=text)

            yield show


class Pace:
    """The rate of work. Waiting in a queue, and earlier runs' work, do not count."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.origin: tuple[float, float] | None = None

    def rate(self, done: float, is_waiting: bool) -> float | None:
        now = time.monotonic()
        if self.origin is None or done < self.origin[1] or (is_waiting and done == self.origin[1]):
            self.origin = now, done
        since, before = self.origin
        return (done - before) / (now - since) if done > before and now > since else None

    def text(self, done: float, total: float | None, remark: str) -> str:
        parts = [f"{done:,.0f}/{total:,.0f} {self.unit}" if total else f"{done:,.0f} {self.unit}"]
        if rate := self.rate(done, bool(remark)):
            parts.append(f"{rate:.1f} {self.unit}/s")
            if total:
                parts.append(f"{timedelta(seconds=round((total - done) / rate))} left")
        return ", ".join(parts) + (f" - {remark}" if remark else "")


class _Lines:
    def __init__(self, say: Callable[[str], None], pace: Pace) -> None:
        self.say = say
        self.pace = pace
        self.pause = FIRST_PAUSE
        self.due = time.monotonic() + FIRST_PAUSE
        self.remark = ""
        self.done = -1.0
        self.said: tuple[float, str] | None = None

    def __call__(self, done: float, total: float | None, remark: str) -> None:
        text = self.pace.text(done, total, remark)
        now = time.monotonic()
        is_news = (remark and remark != self.remark) or (done == total and 0 <= self.done < done)
        if (is_news or now >= self.due) and self.said != (done, remark):
            self.said = done, remark
            self.say(text)
            self.pause = min(1.5 * self.pause, LONGEST_PAUSE)
            self.due = now + self.pause
        self.remark = remark
        self.done = done
