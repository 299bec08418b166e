"""Paths in a manifest's cells."""

import os
import re
import sys
from collections import defaultdict
from pathlib import Path

from sled_dask.io.location import SEPARATOR, Location
from sled_dask.io.names import fold, is_picture_name
from sled_dask.io.text import written_path

#: What a table's cell would lose or trip over, as line ends and stray bytes; and its escape.
_UNFIT = re.compile(r"[\x00-\x1f\ufeff\udc80-\udcff]|\s\Z")
_ESCAPED = re.compile(r"\\u([0-9a-f]{4})")


class Paths:
    """A manifest may differ from the disk in letter case or accents, or leave extensions out."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.listings: dict[str, dict[str, list[str]]] = {}

    def locate(self, cell: str) -> Location:
        if ("\\" in cell or SEPARATOR in cell) and (exact := self._exactly(cell)):
            return exact
        name, _, inner = cell.partition(SEPARATOR)
        path = self._spelling(os.path.abspath(written_path(name, self.base)))  # noqa: PTH100
        return (
            Location.within(sys.intern(path), inner.replace("\\", "/")) if inner else Location(path)
        )

    def _exactly(self, cell: str) -> Location | None:
        """The file that `cell_for` would write so, if it is there: its name may hold anything."""
        text = _ESCAPED.sub(lambda match: chr(int(match[1], 16)), cell)
        place = Location.parse(os.path.join(self.base.absolute(), text))  # noqa: PTH118
        if not place.stamp():
            return None
        return place._replace(path=sys.intern(os.path.normpath(place.path)))

    def _spelling(self, path: str) -> str:
        folder, name = os.path.split(path)
        if not name or os.path.lexists(path):
            return path
        if folder not in self.listings:
            self.listings[folder] = _by_folded_name(self._spelling(folder))
        alike = self.listings[folder].get(fold(name), [])
        return alike[0] if len(alike) == 1 else path


def cell_for(location: Location, base: Path) -> str:
    """Relative if it lies under `base`, and never what a spreadsheet would take for a formula."""
    text = SEPARATOR.join(filter(None, location)).removeprefix(f"{base}/")
    text = _UNFIT.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text if re.match(r"[\w/]", text) else f"./{text}"


def _by_folded_name(folder: str) -> dict[str, list[str]]:
    listing = defaultdict(list)
    try:
        for entry in os.scandir(folder):
            listing[fold(entry.name)].append(entry.path)
            if is_picture_name(entry.name):
                listing[fold(entry.name.rpartition(".")[0])].append(entry.path)
    except (OSError, ValueError):
        return {}
    return listing
