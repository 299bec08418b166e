"""Read file and folder names: their kinds, their words, and the ids that they give."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

_PHOTO = (
    r"image[nsx]?|img[sx]?|photo(graph)?s?|fotos?|bild(er)?|pic(ture)?s?|scans?|orig(inal)?s?|raw|rgb"
    r"|inputs?|downsampled|resized"
)
_MASK = (
    r"mask(s|en?)?|msk|masques?|m[aá]scaras?|seg(s|m|ment(ed|ations?)?)?|gts?|ground|(ground)?truths?"
    r"|labels?|lbl|anno(s|t|tations?)?|contours?|outlines?|lesions?|targets?|binary|im(age|g)y"
)
_FILLER = r"data|dir|of|zip|json|coco|jpe?g|png|bmp|tiff?"
_ROLE = re.compile(f"{_PHOTO}|{_MASK}|{_FILLER}")
_NUMBERED_ROLE = re.compile(rf"(?:{_PHOTO}|{_MASK})(?=\d+$)")
#: Keras users call the two sides X and Y.
_ROLES_BEFORE = re.compile(rf"(?:(?:{_ROLE.pattern}|[xy](?=_))(?![^\W\d_])[\W_]*)*")
_ROLES_AFTER = re.compile(rf"(?:[\W_]*(?<![^\W\d_])(?:{_ROLE.pattern}))*$")
#: Masks of these are no lesion's truth.
_OTHER_MASK = re.compile(
    r"hairs?|art[ei]facts?|rulers?|ink|bubbles?|fov|skin|background|attributes?"
    r"|pred(s|icted|ictions?)?|results?|outputs?|machine|auto(matic)?"
)
_SPLIT = re.compile(r"(train|tr|test|ts|val)(?:ing|id|idation)?[xy]?")
#: Two different words that fit one of these name different things.
_OPPOSITES = tuple(
    map(re.compile, (r"(train|val|test)\d*", "left|right", "benign|malignant", r"\d+"))
)
#: These words number whole sets of photographs.
SUBJECT = r"(?<![^\W_])(?:patient|case|subject|fold|site|visit|p)"
_WORLDWIDE_ID = re.compile(r"isic_\d{7}|imd\d{3}|[0-9a-f]{24}", re.IGNORECASE)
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
DOWNLOAD_FIRST = "is a web address, and addresses are not read; download the files first"
_MASK_ENDING = re.compile(r"[_-](segmentation|lesion|mask|seg|gt)$", re.IGNORECASE)
_MASK_FOLDER = re.compile(
    r"(.*[_ -])?(masks?|ground[_ -]?truths?)|truths?|gt|labels?|segmentations?", re.IGNORECASE
)
#: Random characters at either end of a name, as in Label Studio's `1f2e3d4c-a` and Roboflow's
#: `a_jpg.rf.1f2e3d4c...`.
_RANDOM = r"(?P<random>[0-9a-f]{8,}(?:-[0-9a-f]{4,}){4}|[0-9a-f]{8,})"
_RANDOM_START = re.compile(rf"\A{_RANDOM}[-_]+(?=.)")
_RANDOM_END = re.compile(
    rf"(?<=.)(?:[._-](?i:jpe?g|png|bmp|tiff?|webp))?(?:\.rf)?[._-]+{_RANDOM}\Z"
)
#: Bytes. With its ending, a mask's name stays under the usual limit of 255.
LONGEST_ID = 200
_UNSAFE = re.compile(r'^\.|[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]')


def words_of(text: str) -> list[str]:
    """Split into normalised words: `Training_02` and `imagesTr/2` both give `train`, `2`."""
    return [word for part in text.split("/") for word in _words_of(part)]


@functools.lru_cache(maxsize=1024)
def _words_of(name: str) -> list[str]:
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    spaced = re.sub(rf"({SUBJECT})(?=\d)", r"\1 ", spaced)
    return [_normalised(word) for word in re.findall(r"[^\W_]+", spaced)]


def _normalised(word: str) -> str:
    if split := _SPLIT.fullmatch(word):
        return {"tr": "train", "ts": "test"}.get(split[1], split[1])
    if role := _NUMBERED_ROLE.match(word):
        word = word[role.end() :]
    return (word.lstrip("0") or "0") if word.isdigit() else word


def meaning_in(text: str) -> list[str]:
    """List the words, except for roles and fillers such as `images`, `mask` and `data`."""
    return [word for word in words_of(text) if not _ROLE.fullmatch(word)]


def without_roles(stem: str) -> str:
    """Fold and strip role words: `LM1_orig` and `contour_LM1` give `lm1`. May be empty."""
    name = _ROLES_BEFORE.sub("", fold(stem), count=1)
    return _ROLES_AFTER.sub("", name, count=1)


def is_photo_word(word: str) -> bool:
    return bool(re.fullmatch(_PHOTO, word))


def denote_another_mask(words: Iterable[str]) -> bool:
    """Tell whether any word marks a mask as no lesion's truth, as `hair` and `pred` do."""
    return any(map(_OTHER_MASK.fullmatch, words))


def are_opposites(one: str, other: str) -> bool:
    return one != other and any(
        kind.fullmatch(one) and kind.fullmatch(other) for kind in _OPPOSITES
    )


def have_opposites(ours: set[str], theirs: set[str]) -> bool:
    """Tell whether any word that only one side has is the opposite of one of the other's."""
    return any(are_opposites(one, other) for one in ours - theirs for other in theirs - ours)


def differ_by_opposites(ours: list[str], theirs: list[str]) -> bool:
    """Tell whether two word lists differ, and only in opposites such as `val` and `train`."""
    only_ours = list((Counter(ours) - Counter(theirs)).elements())
    only_theirs = list((Counter(theirs) - Counter(ours)).elements())
    if len(only_ours) != len(only_theirs):
        return False
    pairs = zip(only_ours or ours, only_theirs or theirs, strict=True)  # 1/2 is not 2/1.
    differing = [pair for pair in pairs if pair[0] != pair[1]]
    return bool(differing) and all(are_opposites(*pair) for pair in differing)


def is_globally_unique_id(name: str) -> bool:
    """Tell whether a name holds a public id, which means one photograph in any folder."""
    return bool(_WORLDWIDE_ID.search(name))


def fold(name: str) -> str:
    """Normalise a name for comparison: without letter case or macOS's split accents."""
    return unicodedata.normalize("NFC", name).casefold()


def without_mask_ending(stem: str) -> str:
    return _MASK_ENDING.sub("", stem)


def without_random_characters(stem: str) -> list[tuple[str, str]]:
    """List what a name may have been before tools added to it, each with what was added."""
    found = []
    for pattern in (_RANDOM_END, _RANDOM_START):
        if match := pattern.search(stem):
            rest = stem[: match.start()] + stem[match.end() :]
            found += [(rest, match["random"]), *without_random_characters(rest)]
    return found


def without_prediction_ending(stem: str) -> str:
    return without_mask_ending(re.sub(r"[_-]pred(iction|icted)?$", "", stem, flags=re.IGNORECASE))


def is_mask_folder(name: str) -> bool:
    # "images_and_masks" and "data with masks" hold the photographs too.
    is_mixed = re.search(r"[_ -](and|with|&)[_ -]", fold(name))
    return bool(_MASK_FOLDER.fullmatch(name)) and not is_mixed


def is_mask_stack(name: str) -> bool:
    """Tell whether an array or a column is named for masks, as `mask_test` is."""
    words = words_of(name)
    return any(re.fullmatch(_MASK, word) for word in words) and not any(map(is_photo_word, words))


def is_system_file(name: str) -> bool:
    return name.startswith(".") or fold(name) in ("__macosx", "thumbs.db", "desktop.ini")


def is_picture_name(cell: str) -> bool:
    return cell.lower().endswith(IMAGE_SUFFIXES)


def is_web_address(text: str) -> bool:
    """Tell whether `text` is a URL. One slash is enough, since `Path` drops the second."""
    return bool(re.match(r"(https?|s?ftp|s3|gs):/", text, re.IGNORECASE))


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
