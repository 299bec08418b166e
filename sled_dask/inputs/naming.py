"""What a file's name says about it, and the ids that name the outputs."""

import re
import unicodedata
from collections.abc import Sequence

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
    ".dcm",
    ".dicom",
)
_MASK_ENDING = re.compile(r"[_-](segmentation|lesion|mask|seg|gt)$", re.IGNORECASE)
_MASK_FOLDER = re.compile(
    r"(.*[_ -])?(masks?|ground[_ -]?truths?)|truths?|gt|labels?|segmentations?", re.IGNORECASE
)
#: Bytes. With its ending, a mask's name stays under the usual limit of 255.
LONGEST_ID = 200


def fold(name: str) -> str:
    """The form in which names are compared: without letter case or macOS's split accents."""
    return unicodedata.normalize("NFC", name).casefold()


def without_mask_ending(stem: str) -> str:
    return _MASK_ENDING.sub("", stem)


def without_prediction_ending(stem: str) -> str:
    return without_mask_ending(re.sub(r"[_-]pred(iction|icted)?$", "", stem, flags=re.IGNORECASE))


def without_repeat_number(image_id: str) -> str:
    return re.sub(r"__\d+$", "", image_id)


def is_mask_folder(name: str) -> bool:
    # "images_and_masks" and "data with masks" hold the photographs too.
    return bool(_MASK_FOLDER.fullmatch(name)) and not re.search(
        r"[_ -](and|with|&)[_ -]", fold(name)
    )


def is_system_file(name: str) -> bool:
    return name.startswith(".") or fold(name) in ("__macosx", "thumbs.db", "desktop.ini")


def unique_ids(wishes: Sequence[str]) -> list[str]:
    """Ids that are safe as file names, and that differ by more than letter case.

    The first to wish for an id gets it; later ones get `id__2`, `id__3` and so on.
    """
    safe = [safe_id(wish) for wish in wishes]
    wished, repeats = {fold(name) for name in safe}, dict[str, int]()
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
    name = re.sub(
        r'^\.|[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]', "_", unicodedata.normalize("NFC", wish)
    )
    name = name.encode()[:LONGEST_ID].decode(errors="ignore") or "_"
    return wish if name == wish else name  # An archive's ids take less memory as one string.
