"""Keep the masks that `--overwrite` replaces, so that an import knows them if they come back.

They lie in one zip, as `<photograph's digest>/<number>-<stored or turned>.png`.
"""

import itertools
import shutil
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sled_dask._util.files import writing_to
from sled_dask.io.containers import container
from sled_dask.io.layout import STATE, mask_path
from sled_dask.io.location import Location
from sled_dask.masks.png import decode_grey
from sled_dask.store.images import RunImage
from sled_dask.store.run import StoredRun

_WAYS = {False: "stored", True: "turned"}


def keep_former_masks(run: StoredRun) -> None:
    """Add the run's own masks to those that are kept. The folder must be locked."""
    images = (image for image in run.each_stored_image() if image.shape and any(image.digests))
    if not (first := next(images, None)):
        return
    path = _path(run.out)
    draft = path.with_suffix(".partial")
    with writing_to(path):
        if zipfile.is_zipfile(path):
            shutil.copyfile(path, draft)
        with zipfile.ZipFile(draft, "a", zipfile.ZIP_DEFLATED) as archive:
            for image in itertools.chain([first], images):
                _add(archive, image, run)
        draft.replace(path)


def _add(archive: zipfile.ZipFile, image: RunImage, run: StoredRun) -> None:
    try:
        content = mask_path(run.out, image.image_id).read_bytes()
    except OSError:
        return
    checksum = zlib.crc32(content)
    digest = image.digests.sha or image.digests.crc
    kept = [archive.getinfo(name).CRC for name, _ in _members(archive.NameToInfo, digest)]
    is_edited = image.mask_checksum not in (None, checksum)  # Then it is kept as a decision.
    if not is_edited and checksum not in kept:
        archive.writestr(_name(digest, len(kept), run.upright), content)


def former_masks(out: Path, image: RunImage) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield a photograph's masks of earlier runs, each with whether EXIF had turned it."""
    path = str(_path(out))
    with suppress(OSError):
        for digest in filter(None, image.complete_digests()):
            for name, is_turned in _members(container(path), digest):
                content = Location(path, name).read()
                if content and (levels := decode_grey(content.getvalue())) is not None:
                    yield levels > 0, is_turned


def _members(names: Container[str], digest: str) -> Iterator[tuple[str, bool]]:
    for number in itertools.count():
        ways = [way for way in _WAYS if _name(digest, number, way) in names]
        if not ways:
            return
        yield _name(digest, number, ways[0]), ways[0]


def _name(digest: str, number: int, is_turned: bool) -> str:
    return f"{digest}/{number}-{_WAYS[is_turned]}.png"


def _path(out: Path) -> Path:
    return out / STATE / "former-masks.zip"
