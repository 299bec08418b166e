"""Download an official data set into the cache, resuming and checking each file."""

import hashlib
import http.client
import os
import re
import ssl
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path

from sled_dask._util.display import Display, Meter
from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.files import cache_root
from sled_dask._util.locks import held
from sled_dask._util.messages import suggestion
from sled_dask.dataset.official import BASE_URLS, DATASETS, Archive

#: Give up after this many tries in a row that bring the file no further.
FRUITLESS_TRIES = 4
TIMEOUT = 60
_OFFICIAL_PICTURE = re.compile(r"(^|/)ISIC_\d+(_segmentation)?\.(jpg|png)$", re.IGNORECASE)


def dataset_paths(name: str) -> tuple[Path, Path]:
    """Return the cache paths of a data set's image and mask zips, present or not."""
    if name not in DATASETS:
        hint = suggestion(name, DATASETS)
        if name == "ph2":
            hint = "; PH2 has no open address: unpack your copy and give the folder"
        raise UsageError(f"unknown data set {name!r}{hint} (known: {', '.join(DATASETS)})")
    dataset = DATASETS[name]
    folder = cache_root() / "datasets"
    return folder / f"{dataset.images.name}.zip", folder / f"{dataset.masks.name}.zip"


def download(name: str, base_url: str | None, display: Display) -> tuple[Path, Path]:
    """Download a data set's zips if missing. Each gets its name only once it is checked."""
    paths = dataset_paths(name)
    dataset = DATASETS[name]
    base_url = base_url or os.environ.get("SLED_BASE_URL")
    if base_url and not base_url.startswith(("http://", "https://")):
        raise UsageError(f"the base address must begin with http:// or https://, not {base_url!r}")
    bases = [base_url.rstrip("/")] if base_url else BASE_URLS
    for path, archive in zip(paths, (dataset.images, dataset.masks), strict=True):
        if path.exists():
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        display.say(f"Downloading {path.name} into {path.parent}")
        with held(path.with_suffix(".lock")), display.meter("MB") as show:
            if not path.exists():
                urls = [f"{base}/{dataset.year}/{path.name}" for base in bases]
                _from_first_that_serves(urls, path, archive, dataset.pairs, show)
    return paths


def _from_first_that_serves(
    urls: list[str], path: Path, archive: Archive, count: int, show: Meter
) -> None:
    partial = path.with_suffix(".partial.zip")
    errors = []
    for url in urls:
        try:
            _download(url, partial, show)
        except SledError as error:
            errors.append(str(error))
            continue
        if not (problem := _problem(partial, archive, count)):
            partial.replace(path)
            return
        partial.unlink()
        errors.append(f"{url}: {problem}. The download was removed; try again.")
    raise SledError("\n".join(errors))


def _download(url: str, partial: Path, show: Meter) -> None:
    partial.touch()
    furthest = partial.stat().st_size
    fruitless = 0
    while True:
        try:
            return _continue(url, partial, show)
        except urllib.error.HTTPError as error:
            if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return None  # Nothing is left to fetch; the checks follow.
            if error.code < 500:
                raise SledError(f"{url}: {error}. --base-url sets another address.") from error
            cause: Exception = error
        except (
            urllib.error.URLError,
            http.client.HTTPException,
            ConnectionError,
            TimeoutError,
            ssl.SSLError,
        ) as error:
            cause = error
        size = partial.stat().st_size
        fruitless = 0 if size > furthest else fruitless + 1
        furthest = max(size, furthest)
        if fruitless == FRUITLESS_TRIES:
            raise SledError(f"{url}: {cause}. Run the same command again to resume.") from cause
        time.sleep(fruitless)


def _continue(url: str, partial: Path, show: Meter) -> None:
    have = partial.stat().st_size
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(request, timeout=TIMEOUT) as response:
        if response.status == http.HTTPStatus.OK and _is_web_page(response.peek(64)):
            raise SledError(
                f"{url}: the reply is a web page, not a zip. The files may have moved, or a proxy "
                "wants a login. --base-url sets another address."
            )
        if response.status != http.HTTPStatus.PARTIAL_CONTENT:
            have = 0  # The server starts over.
        size = None if response.length is None else have + response.length
        with partial.open("ab" if have else "wb") as file:
            while piece := response.read1(1 << 20):
                have += file.write(piece)
                show(have / 1e6, size and size / 1e6, "")
    if size is not None and have < size:
        raise ConnectionError(f"the connection closed after {have:,} of {size:,} bytes")


def _is_web_page(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def _problem(path: Path, archive: Archive, count: int) -> str | None:
    if archive.sha256:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return (
            None if digest == archive.sha256 else f"its SHA-256 is {digest}, not {archive.sha256}"
        )
    try:  # Not as a container, which stays open: Windows could then not rename it.
        with zipfile.ZipFile(path) as packed:
            names = packed.namelist()
            if damaged := packed.testzip():
                return f"the zip is damaged (in {damaged})"
    except (OSError, zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        return f"the zip is damaged ({error})"
    found = sum(bool(_OFFICIAL_PICTURE.search(name)) for name in names)
    return None if found == count else f"it holds {found} images, not {count}"
