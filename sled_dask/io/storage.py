"""Look at an input's path, whether it is on this machine or stands for a URL.

Within the package, `s3://bucket/key` is the absolute path `/s3:/bucket/key`. So all that joins,
splits and compares paths serves both, and only the functions here tell them apart.
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import REMOTE_PATH
from sled_dask.io import remote

AnyPath = str | Path
#: `Path` drops one of a URL's two slashes, and a job file puts its folder first.
URL = re.compile(r"(?:^|[/\\])([a-z][a-z0-9+]+):[/\\]+(.*)", re.IGNORECASE | re.DOTALL)


def from_url(text: str) -> str:
    """Turn a URL into the path that stands for it. Any other text stays."""
    url = URL.match(text) if ":/" in text else None
    return f"/{url[1].lower()}:/{url[2]}" if url else text


def checked_url(scheme: str, rest: str) -> str:
    """Turn a user's URL into a path. Raises `UsageError` if it may hold a secret."""
    if re.search(r"^[^/]*:[^@]*@|\?", rest):
        raise UsageError(
            f"the {scheme}:// address has a password or a query, which would be stored with the "
            "results. Give keys in the environment or in fsspec's settings"
        )
    return f"/{rest}" if scheme == "file" else from_url(f"{scheme}://{rest}")


def remote_path(path: AnyPath) -> str:
    """Return a path with forward slashes if it stands for a URL; else ""."""
    text = os.fspath(path)
    found = ":" in text and REMOTE_PATH.match(text)
    return text[found.start(1) - 1 :].replace(os.sep, "/") if found else ""


def _remote_entry(path: str) -> remote.Entry | None:
    try:
        return remote.entry(path)
    except FileNotFoundError:
        return None


def exists(path: AnyPath) -> bool:
    far = remote_path(path)
    return bool(_remote_entry(far)) if far else os.path.exists(path)  # noqa: PTH110


def is_file(path: AnyPath) -> bool:
    far = remote_path(path)
    return exists(far) and not is_dir(far) if far else os.path.isfile(path)  # noqa: PTH113


def is_dir(path: AnyPath) -> bool:
    far = remote_path(path)
    return exists(far) and remote.entry(far).is_dir() if far else os.path.isdir(path)  # noqa: PTH112


def size_of(path: str) -> int:
    far = remote_path(path)
    return remote.entry(far).size or 0 if far else os.stat(path).st_size  # noqa: PTH116


def stamp_of(path: str) -> str:
    """Return a token that changes with a file. Its first two parts are alike on all machines."""
    if far := remote_path(path):
        return remote.stamp(far)
    status = os.stat(path)  # noqa: PTH116 (a third of pathlib's time)
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"


def open_file(path: str) -> IO[bytes]:
    far = remote_path(path)
    return remote.open_file(far) if far else open(path, "rb")  # noqa: PTH123


def entries(folder: AnyPath, deep: bool = False) -> Iterable[os.DirEntry[str] | remote.Entry]:
    """List a folder. `deep` says that its subfolders will be listed too."""
    far = remote_path(folder)
    return remote.entries(far, deep) if far else os.scandir(os.fspath(folder))
