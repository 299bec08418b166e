"""The words in names and folders: some say what role a file has, the others what it is of."""

import functools
import re
from collections import Counter
from collections.abc import Iterable

from sled_dask.io.names import fold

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


def words_of(text: str) -> list[str]:
    """In one spelling: `Training_02` and `imagesTr/2` both have `train` and `2`."""
    return [word for part in text.split("/") for word in _words_of(part)]


@functools.lru_cache(maxsize=1024)
def _words_of(name: str) -> list[str]:
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    spaced = re.sub(rf"({SUBJECT})(?=\d)", r"\1 ", spaced)
    return [_spelt(word) for word in re.findall(r"[^\W_]+", spaced)]


def _spelt(word: str) -> str:
    if split := _SPLIT.fullmatch(word):
        return {"tr": "train", "ts": "test"}.get(split[1], split[1])
    if role := _NUMBERED_ROLE.match(word):
        word = word[role.end() :]
    return (word.lstrip("0") or "0") if word.isdigit() else word


def meaning_in(text: str) -> list[str]:
    return [word for word in words_of(text) if not _ROLE.fullmatch(word)]


def without_roles(stem: str) -> str:
    """`LM1` of both `LM1_orig` and `contour_LM1`. It is folded, and may be empty."""
    name = _ROLES_BEFORE.sub("", fold(stem), count=1)
    return _ROLES_AFTER.sub("", name, count=1)


def is_photo_word(word: str) -> bool:
    return bool(re.fullmatch(_PHOTO, word))


def name_another_mask(words: Iterable[str]) -> bool:
    return any(map(_OTHER_MASK.fullmatch, words))


def are_opposites(one: str, other: str) -> bool:
    return one != other and any(
        kind.fullmatch(one) and kind.fullmatch(other) for kind in _OPPOSITES
    )


def differ_by_opposites(ours: list[str], theirs: list[str]) -> bool:
    """As the words of `val/images` and `train/masks` do, and in nothing else."""
    only_ours = list((Counter(ours) - Counter(theirs)).elements())
    only_theirs = list((Counter(theirs) - Counter(ours)).elements())
    if len(only_ours) != len(only_theirs):
        return False
    pairs = zip(only_ours or ours, only_theirs or theirs, strict=True)  # 1/2 is not 2/1.
    differing = [pair for pair in pairs if pair[0] != pair[1]]
    return bool(differing) and all(are_opposites(*pair) for pair in differing)


def is_worldwide_id(name: str) -> bool:
    """Such a name means the same photograph wherever it lies."""
    return bool(_WORLDWIDE_ID.search(name))
