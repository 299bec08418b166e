"""The kinds of parameter that operations share, and the conversion of what is passed for them."""

import os
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sled_dask._util.errors import UsageError
from sled_dask.cluster.options import ClusterOptions
from sled_dask.labels.options import LabelOptions
from sled_dask.method.settings import PresetOption, Settings

if TYPE_CHECKING:
    from distributed import Client

OnePath = str | os.PathLike[str]
Paths = OnePath | Iterable[OnePath]
#: On the command line, each of these is all the flags of its classes.
Cluster = Annotated["Client | ClusterOptions | None", ClusterOptions]
Method = Annotated[Settings | str | None, PresetOption, Settings]
Labels = Annotated[Any, LabelOptions]
#: `Path` drops one of a URL's two slashes, and a job file puts its folder first.
_SCHEME = re.compile(r"(?:^|[/\\])([a-z][a-z0-9+]+):[/\\]+(.*)", re.IGNORECASE)


def path_of(given: OnePath) -> Path:
    """Make a path as a shell would, with `~` for the home folder. A URL is refused."""
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"expected the path of a file or folder, not a {type(given).__name__}")
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (it never raises)
    if url := _SCHEME.search(str(path)):
        raise UsageError(
            f"{url[1]}://{url[2]} is a web address, and only files are read and written. Give a "
            "path on this machine: download the inputs first, and upload the results afterwards"
        )
    return path


def paths_of(given: Any) -> tuple[Path, ...]:
    """Make paths of any `Paths`, or of None."""
    if isinstance(given, str | None) and not given:
        return ()
    is_one = isinstance(given, str) or hasattr(given, "columns")  # A table would give its headings.
    return tuple(map(path_of, given if isinstance(given, Iterable) and not is_one else [given]))


def settings_of(given: Settings | str | None) -> Settings:
    return given if isinstance(given, Settings) else Settings.preset(given or "default")


def label_options(keywords: dict[str, Any]) -> LabelOptions:
    """Make the options of an operation's further keywords, and refuse any other."""
    if unknown := keywords.keys() - {spec.name for spec in fields(LabelOptions)}:
        raise UsageError(
            f"there is no keyword {min(unknown)!r}. Workers are chosen with client=, and the "
            "method with settings="
        )
    return LabelOptions(**keywords)
