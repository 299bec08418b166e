"""A run's table, as the columns of text that arrange an export."""

import sys
from collections import Counter

from sled_dask._util.errors import UsageError
from sled_dask.io.names import fold
from sled_dask.io.sheets import has_value
from sled_dask.scoring.groups import column_named, group_name
from sled_dask.store.run import StoredRun

_YES = ("1", "1.0", "true", "yes")
_NO = ("0", "0.0", "false", "no")


class Columns:
    """Each column by image id. Cells without a value are left out."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.headings = run.table.headings()

    def cells(self, name: str, flag: str = "--by") -> dict[str, str]:
        table, images = self.run.table, self.run.images
        cells = table.cells(column_named(name, self.headings, flag))
        return {
            images[image].image_id: sys.intern(group_name(cell))  # Shared strings take no memory.
            for image, cell in zip(table.cells("image_id"), cells, strict=True)
            if cell is not None and image in images
        }

    def names(self, name: str, flag: str) -> dict[str, str]:
        """Read a column in which `MEL` is `mel`, and give each value its commonest spelling."""
        cells = self.cells(name, flag)
        by_use = Counter(sorted(cells.values())).most_common()
        spellings = {fold(cell): cell for cell, _ in reversed(by_use)}
        return {image: spellings[fold(cell)] for image, cell in cells.items()}

    def ids(self, name: str, flag: str = "--group") -> dict[str, str]:
        """Read a column of ids. "Unknown" is nobody's."""
        return {image: cell for image, cell in self.names(name, flag).items() if has_value(cell)}

    def classes(self, given: str) -> dict[str, str]:
        """Read one column of classes, or several with a 1 in that of each image's class."""
        if given in self.headings or "," not in given:
            return self.names(given, "--class-from")
        classes: dict[str, str] = {}
        for name in map(str.strip, given.split(",")):
            for image, cell in self.ids(name, "--class-from").items():
                if fold(cell) not in _YES + _NO:
                    raise UsageError(
                        f"--class-from: {name} is {cell!r} for {image}, and not 0 or 1"
                    )
                if fold(cell) in _YES and classes.setdefault(image, name) != name:
                    raise UsageError(f"--class-from: {image} is both {classes[image]} and {name}")
        return classes
