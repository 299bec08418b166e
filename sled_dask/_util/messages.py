"""Formatting of names, counts and lists for messages and tables."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

#: The start of a path that stands for a URL, as `io/storage.py` explains. Windows adds a drive.
REMOTE_PATH = re.compile(r"(?<![^\s('])(?:[A-Z]:)?[/\\]([a-z][a-z0-9+]+):[/\\]")
_NUMBER = r"-\d+(\.\d+)?([eE][-+]?\d+)?"


def some(things: Collection[object], most: int = 3) -> str:
    """Join the first `most` items with commas, and say how many more there are."""
    rest = f" and {len(things) - most:,} more" if len(things) > most else ""
    return ", ".join(map(str, itertools.islice(things, most))) + rest


def listed(groups: Mapping[str, Collection[object]]) -> list[str]:
    """Make a line of each group that is not empty: its heading, its size and its first few."""
    return [
        f"{heading} ({len(group):,}): {some(group)}." for heading, group in groups.items() if group
    ]


def counted(count: int, thing: str) -> str:
    """Format a count with its noun, as in "1 image" or "2 images"."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def tally(counts: Counter[str]) -> str:
    """Format the counts that are not 0 as "reason (count), ..."."""
    return ", ".join(f"{reason} ({count:,})" for reason, count in counts.items() if count)


def as_text(cell: str) -> str:
    """Escape a cell that a spreadsheet would run as a formula. Negative numbers are kept."""
    return cell if re.fullmatch(_NUMBER, cell) else re.sub(r"^(?=\s*[=+\-@])", "'", cell)


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return re.sub(r"^'(?=\s*[=+\-@])", "", cell) if cell.startswith("'") else cell


def as_url(text: str) -> str:
    """Show each path in a text that stands for a URL as that."""
    return REMOTE_PATH.sub(r"\1://", text) if ":/" in text or ":\\" in text else text


def printable(text: str) -> str:
    """Escape what is not valid UTF-8, which file names allow but tables and pages do not."""
    return as_url(text).encode("utf-8", "backslashreplace").decode("utf-8")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?" with the nearest known word, or "" if none is close."""
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f"; did you mean {close[0]!r}?" if close else ""
