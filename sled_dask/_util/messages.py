"""Putting names and lists into messages."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

_NUMBER = r"-\d+(\.\d+)?([eE][-+]?\d+)?"


def some(things: Collection[object], most: int = 3) -> str:
    """The first few, for a message."""
    rest = f" and {len(things) - most:,} more" if len(things) > most else ""
    return ", ".join(map(str, itertools.islice(things, most))) + rest


def listed(groups: Mapping[str, Collection[object]]) -> list[str]:
    """Make a line of each group that is not empty: its heading, its size and its first few."""
    return [
        f"{heading} ({len(group):,}): {some(group)}." for heading, group in groups.items() if group
    ]


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{reason} ({count:,})" for reason, count in counts.items() if count)


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula. A number is none."""
    return cell if re.fullmatch(_NUMBER, cell) else re.sub(r"^(?=\s*[=+\-@])", "'", cell)


def printable(text: str) -> str:
    """File names need not be valid UTF-8, but tables and pages must be."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known word."""
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f"; did you mean {close[0]!r}?" if close else ""
