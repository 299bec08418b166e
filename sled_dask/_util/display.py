"""Progress display: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from sled_dask._util.messages import as_url

#: Seconds between lines in a log: short at first, when the user is still watching.
FIRST_PAUSE, LONGEST_PAUSE = 2.0, 60.0


class Display:
    """A run's messages and progress on the console. With `quiet`, it prints nothing."""

    def __init__(self, quiet: bool = False, stderr: bool = False) -> None:
        self.console = Console(
            quiet=quiet,
            stderr=stderr,
            markup=False,
            highlight=False,
            emoji=False,
            soft_wrap=True,
            force_terminal=(sys.stderr if stderr else sys.stdout).isatty(),
        )

    def say(self, text: str) -> None:
        # File names may hold control characters, which a terminal would obey.
        encoding = self.console.encoding
        text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in as_url(text))
        self.console.print(text.encode(encoding, "backslashreplace").decode(encoding))

    def warn(self, *lines: str) -> None:
        """Print what the user must not miss, or log it if the run is quiet."""
        for line in lines:
            if self.console.quiet:
                logging.getLogger("sled_dask").warning(line)
            else:
                self.say(line)

    @contextmanager
    def meter(self, unit: str) -> Iterator["Meter"]:
        columns = BarColumn(bar_width=24), TextColumn("{task.description}", markup=False)
        is_log = not self.console.is_terminal
        with Progress(*columns, console=self.console, refresh_per_second=4, disable=is_log) as bar:
            yield Meter(bar, unit, self.say)


class Meter:
    """The progress of some work. Call it with the amount done, the total, and a remark (or "")."""

    def __init__(self, bar: Progress, unit: str, say: Callable[[str], None]) -> None:
        self.bar = bar
        self.task = bar.add_task("", total=None)
        self.unit = unit
        self.say = say
        self.origin: tuple[float, float] | None = None  #: the time and amount that the rate is from
        self.rate: float | None = None
        self.said = -1.0, ""
        self.start = self.last_line = time.monotonic()

    def __call__(self, done: float, total: float | None, remark: str) -> None:
        now = time.monotonic()
        # Earlier runs' work, and waiting in a queue, do not count. Results come in bursts, which
        # is why rich's own estimate, from the latest ones, does not serve.
        if self.origin is None or done < self.origin[1] or (remark and done == self.origin[1]):
            self.origin = now, done
        since, before = self.origin
        self.rate = (done - before) / (now - since) if done > before and now > since else None
        text = self._text(done, total) + (f" - {remark}" if remark else "")
        self.bar.update(self.task, completed=done, total=total, description=text)
        pause = min(FIRST_PAUSE + (self.last_line - self.start) / 2, LONGEST_PAUSE)
        is_news = remark not in ("", self.said[1]) or (self.rate and done == total)
        if (
            self.bar.disable
            and (is_news or now > self.last_line + pause)
            and self.said != (done, remark)
        ):
            self.said, self.last_line = (done, remark), now
            self.say(text)

    def _text(self, done: float, total: float | None) -> str:
        text = f"{done:,.0f}/{total:,.0f} {self.unit}" if total else f"{done:,.0f} {self.unit}"
        if self.rate:
            text += f", {self.rate:.1f} {self.unit}/s"
        if self.rate and total:
            text += f", {timedelta(seconds=round((total - done) / self.rate))} left"
        return text
