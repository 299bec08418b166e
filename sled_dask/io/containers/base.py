"""What every kind of container does: list its members, read one, and stamp one."""

import errno
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

#: The most that is read at once: a file, a member, or a piece that a container packs as one.
MOST_BYTES = 10**9


class Stack(NamedTuple):
    """A series of pictures that belong to those of another by their place: an array or a column."""

    path: str  #: the container's
    name: str  #: within the container; empty for its only array
    length: int
    has_names: bool = False  #: then its order says nothing about another file's


class Container(ABC):
    """A file that holds many, and is read in place. All its faults are raised as `OSError`."""

    #: Whether each member is a picture, whatever its name.
    holds_pictures = True

    def __init__(self, path: str, version: str) -> None:
        self.path = path
        self.version = version  #: the file's stamp
        self.left_out: list[str] = []  #: the parts that `names` found to be no pictures
        self._last = "", b""

    @abstractmethod
    def names(self) -> Iterable[str]:
        """List the members, and check what can be checked of the whole."""

    @abstractmethod
    def __contains__(self, name: Any) -> bool: ...

    @abstractmethod
    def read(self, name: str) -> bytes:
        """Read a member that exists, as the bytes of a file."""

    def open(self, name: str) -> IO[bytes]:
        return io.BytesIO(self._content(name))

    def size(self, name: str) -> int:
        return len(self._content(name))

    def stamp(self, name: str) -> str:
        """Return a token that changes whenever the member may have. Empty if there is none."""
        return self.version if name in self else ""

    def place(self, name: str) -> tuple[Stack, int] | None:
        """Find the stack that a member is in, and its index there."""
        return None

    def columns_beside(self, stack: Stack) -> dict[str, list[str]]:
        """Read the arrays that have one value for each of a stack's pictures, by their names."""
        return {}

    def rows_beside(self, stack: Stack) -> Iterator[list[dict[str, str]]]:
        """Yield batches of each picture's cells. `train_labels` gets the heading `labels`."""
        shared = set(re.split("[_/]", stack.name))
        columns = {
            "_".join(word for word in re.split("[_/]", name) if word not in shared) or name: cells
            for name, cells in self.columns_beside(stack).items()
        }
        if columns:
            rows = zip(*columns.values(), strict=True)
            yield [dict(zip(columns, cells, strict=True)) for cells in rows]

    def _content(self, name: str) -> bytes:
        """Read a member only once, if its size is asked for before its content."""
        last, content = self._last
        if last != name:
            content = self.read(self.existing(name))
            self._last = name, content
        return content

    def existing(self, name: str) -> str:
        if name not in self:
            raise FileNotFoundError(errno.ENOENT, "there is no such member")
        return name


def fault(cause: object) -> OSError:
    return OSError(errno.EIO, str(cause))


def check_size(size: int, what: str, cure: str = "") -> None:
    if size > MOST_BYTES:
        raise fault(f"{what} holds {size / 1e9:.2f} GB, over the limit of 1 GB{cure}")
