"""The words in names of files and folders that say something: their role, or their split.

docs/inputs.md states these lists, and nothing else decides what a name means.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator

from sled_dask.io.names import fold

PHOTO = re.compile(
    r"image[nsx]?|img[sx]?|photo(graph)?s?|fotos?|bild(er)?|pic(ture)?s?|scans?|orig(inal)?s?|raw|rgb"
    r"|inputs?|downsampled|resized"
)
MASK = re.compile(
    r"mask(s|en?)?|msk|masques?|m[aá]scaras?|seg(s|m|mentations?)?|gts?|(ground)?truths?"
    r"|labels?|lbl|anno(s|t|tations?)?|contours?|outlines?|im(age|g)y"
)
#: These say nothing, in a photograph's name or in a mask's.
FILLER = re.compile(
    r"lesions?|targets?|binary|segmented|ground|data|dir|of|zip|json|coco|jpe?g|png|bmp|tiff?"
)
PREDICTION = re.compile(r"pred(s|icted|ictions?)?")
#: Masks of these are no lesion's truth.
OTHER_MASK = re.compile(
    r"hairs?|art[ei]facts?|rulers?|ink|bubbles?|fov|skin|background|attributes?|viz|vis"
    rf"|visuali[sz]ations?|results?|outputs?|machine|auto(matic)?|{PREDICTION.pattern}"
)
#: With one of these, as in `no_mask` or `images and masks`, a mask's word marks nothing.
DENIALS = frozenset({"no", "with", "without", "and"})
SPLITS = {
    "train": ("train", "training", "tr"),
    "val": ("val", "valid", "validation"),
    "test": ("test", "testing", "ts"),
}
#: Such an id means one photograph, in any folder.
PUBLIC_ID = re.compile(r"isic_\d{7}|imd\d{3}|[0-9a-f]{24}", re.IGNORECASE)

_SPLIT_OF = {word: split for split, words in SPLITS.items() for word in words}
_ROLE = re.compile("|".join(kind.pattern for kind in (PHOTO, MASK, FILLER)))
#: Keras users call the two sides X and Y, and MMSegmentation keeps its masks in `ann_dir`.
_SIDES = re.compile(r"(?:^|(?<=train)|(?<=test)|(?<=val))[xy](?=_|$)|^ann(?=_dir$)")
#: A namesake's id, such as `arm__2`, is one word.
_WORD = re.compile(r"[^\W_]+(?:__\d+(?![^\W_]))?")
_JOINED_MASK = re.compile(r"(?<=[a-z])(?=Mask|Segm)|(?<=\d)(?=[Mm]ask|[Ss]egm)")
_NUMBERED = re.compile(r"([^\W\d]+)(\d+)")
_ROLES_BEFORE = re.compile(rf"(?:(?:{_ROLE.pattern}|[xy](?=_))(?![^\W\d_])[\W_]*)*")
_ROLES_AFTER = re.compile(rf"(?:[\W_]*(?<![^\W\d_])(?:{_ROLE.pattern}))*$")


@functools.lru_cache(maxsize=4096)
def is_role(word: str) -> bool:
    return bool(_ROLE.fullmatch(word) or PREDICTION.fullmatch(word))


def name_words(stem: str) -> list[str]:
    """Split a file's name into words. `IMG0012` gives `img` and `0012`, but `p12` is one word."""
    words: list[str] = []
    for word in _WORD.findall(fold(_JOINED_MASK.sub("_", stem))):
        numbered = _NUMBERED.fullmatch(word)
        words += numbered.groups() if numbered and is_role(numbered[1]) else [word]
    if len(words) > 1 and words[0] in ("x", "y") and PHOTO.fullmatch(words[1]):
        words[0] = "image" if words[0] == "x" else "mask"
    return words


def folder_words(path: str) -> list[str]:
    """Split folders into words: `Training_02` and `imagesTr/2` both end in `train` and `2`."""
    return [word for name in path.split("/") for word in _folder_words(name)]


@functools.lru_cache(maxsize=4096)
def _folder_words(name: str) -> list[str]:
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    spaced = _SIDES.sub(lambda side: " image" if side[0] == "x" else " mask", spaced)
    words = re.findall(r"[^\W\d_]+|\d+", spaced)
    return [
        (word.lstrip("0") or "0") if word.isdigit() else _SPLIT_OF.get(word, word) for word in words
    ]


def says_mask(words: list[str]) -> bool:
    return any(map(_is_mask_word, words)) and DENIALS.isdisjoint(words)


@functools.lru_cache(maxsize=4096)
def _is_mask_word(word: str) -> bool:
    return bool(MASK.fullmatch(word))


def says_photo(words: list[str]) -> bool:
    return any(map(PHOTO.fullmatch, words))


def without_roles(words: Iterable[str]) -> list[str]:
    return [word for word in words if not is_role(word)]


def key_of(name: str) -> str:
    """Reduce a file's name to its words, without case and role words."""
    return " ".join(without_roles(name_words(name)))


def beginnings(name: str) -> Iterator[tuple[str, list[str]]]:
    """Yield a name's key, and then ever shorter ones, each with the words that it leaves."""
    words = name_words(name)
    key = without_roles(words)
    yield " ".join(key), []
    for length in range(len(key) - 1, 0, -1):
        # `p1_2` is another photograph than `p1`, but `p1_mask_2` is a mask of that.
        step = key[length - 1], key[length]
        if not (step[1].isdigit() and step in itertools.pairwise(words)):
            yield " ".join(key[:length]), key[length:]


def trimmed(name: str) -> str:
    """Strip the role words from both ends of a name: `data_test` gives `test`. May be empty."""
    return _ROLES_AFTER.sub("", _ROLES_BEFORE.sub("", fold(name), count=1), count=1)


def are_of_other_splits(ours: list[str], theirs: list[str]) -> bool:
    """Tell whether both name a split, and the last that they name differs."""
    splits = [[word for word in words if word in SPLITS][-1:] for words in (ours, theirs)]
    return all(splits) and splits[0] != splits[1]


def differ_in_numbers(ours: list[str], theirs: list[str]) -> bool:
    """Tell whether words end alike but for their numbers, as those of two patients do."""
    pairs = zip(reversed(ours), reversed(theirs), strict=False)
    differing = [one + other for one, other in pairs if one != other]
    return bool(differing) and all(map(str.isdigit, differing))
