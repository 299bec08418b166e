"""The kinds of parameter that operations share, and the conversion of what is passed for them."""

import os
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sled_dask._util.errors import UsageError
from sled_dask.cluster.options import ClusterOptions
from sled_dask.io.storage import URL, checked_url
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


def path_of(given: OnePath, may_be_url: bool = False) -> Path:
    """Make a path as a shell would, with `~` for the home folder."""
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"expected the path of a file or folder, not a {type(given).__name__}")
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (it never raises)
    if url := URL.search(str(path)):
        path = Path(checked_url(url[1], url[2]))
        if not may_be_url:
            raise UsageError(
                f"{path} is a web address, and only a job's inputs, truth and metadata may be "
                "one. Give a path on this machine, and upload any results afterwards"
            )
    return path


def paths_of(given: Any, may_be_urls: bool = False) -> tuple[Path, ...]:
    """Make paths of any `Paths`, or of None."""
    if isinstance(given, str | None) and not given:
        return ()
    is_one = isinstance(given, str) or hasattr(given, "columns")  # A table would give its headings.
    each = given if isinstance(given, Iterable) and not is_one else [given]
    return tuple(path_of(one, may_be_urls) for one in each)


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
