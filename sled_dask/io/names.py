"""Read file and folder names: their kinds, and the ids that they give."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

IMAGE_SUFFIXES = (
    ".jpg",
    ".jpeg",
    ".jpe",
    ".jfif",
    ".mpo",
    ".png",
    ".bmp",
    ".tif",
    ".tiff",
    ".webp",
    ".heic",
    ".heif",
    ".dcm",
    ".dicom",
)
TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
#: Of the files that may hold shapes, or labels in a form that we can name.
LABEL_SUFFIXES = (".json", ".geojson", ".txt", ".xml", ".csv", ".roi")
_MASK_ENDING = re.compile(r"[_-](segmentation|lesion|mask|seg|gt)$", re.IGNORECASE)
#: Bytes. With its ending, a mask's name stays under the usual limit of 255.
LONGEST_ID = 200
_UNSAFE = re.compile(r'^\.|[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]')


def fold(name: str) -> str:
    """Normalise a name for comparison: without letter case or macOS's split accents."""
    return unicodedata.normalize("NFC", name).casefold()


def without_mask_ending(stem: str) -> str:
    return _MASK_ENDING.sub("", stem)


def is_system_file(name: str) -> bool:
    return name.startswith(".") or fold(name) in ("__macosx", "thumbs.db", "desktop.ini")


def is_picture_name(cell: str) -> bool:
    return cell.lower().endswith(IMAGE_SUFFIXES)


def is_workbook_name(name: str) -> bool:
    return fold(name).endswith(WORKBOOK_SUFFIXES)


def is_manifest_name(name: str) -> bool:
    """Tell whether a file may be a manifest. Excel saves "Unicode Text" as .txt."""
    return is_table_name(name) or is_workbook_name(name) or fold(name).endswith(".txt")


def is_table_name(name: str) -> bool:
    """Tell whether a file is a text table. HAM10000's own has no extension."""
    return fold(name).endswith((*TABLE_SUFFIXES, "_metadata")) and not name.startswith(".")


def unique_ids(wishes: Sequence[str]) -> list[str]:
    """Make ids that are safe as file names, and that differ by more than letter case.

    The first use of a name keeps it; later ones get `id__2`, `id__3` and so on.
    """
    safe = [safe_id(wish) for wish in wishes]
    wished = {fold(name) for name in safe}
    repeats: dict[str, int] = {}
    ids = []
    for name in safe:
        key = fold(name)
        number = repeats.get(key, 0) + 1
        while number > 1 and f"{key}__{number}" in wished:
            number += 1
        repeats[key] = number
        ids.append(name if number == 1 else f"{name}__{number}")
    return ids


def safe_id(wish: str) -> str:
    if wish.isascii() and wish.isidentifier() and len(wish) <= LONGEST_ID:
        return wish  # Most are, and this takes a fifth of the time.
    name = _UNSAFE.sub("_", unicodedata.normalize("NFC", wish))
    name = name.encode()[:LONGEST_ID].decode(errors="ignore") or "_"
    return wish if name == wish else name  # An archive's ids take less memory as one string.


def without_repeat_number(image_id: str) -> str:
    # The first test spares an archive's ids the slower one.
    return re.sub(r"__\d+$", "", image_id) if "__" in image_id else image_id


def has_repeat_number(image_id: str) -> bool:
    return without_repeat_number(image_id) != image_id


def written_path(text: str, base: Path) -> Path:
    """Resolve a path written in a file in the folder `base`, with either kind of slash."""
    text = text.strip().replace("\\", "/")
    return base / (Path(text).expanduser() if text.startswith("~/") else text)
