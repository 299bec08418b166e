"""What folders say about whose a file is: its split, its patient or its class."""

import functools
import operator
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence

from sled_dask.io.location import Location
from sled_dask.io.names import fold
from sled_dask.io.words import SUBJECT, differ_by_opposites, is_worldwide_id, meaning_in, words_of

#: The words that set a folder apart from the others. `images/anna` and `masks/anna` have one place.
FolderTokens = frozenset[str]
_PART = re.compile(r"part[-_ ]?\d+|[^/]*\.zip(?=/|$)", re.IGNORECASE)
_SUBJECT = re.compile(rf"{SUBJECT}[-_ ]?\d", re.IGNORECASE)


class Folders:
    """Of one set's photographs and masks."""

    def __init__(self, photos: Sequence[Location], masks: Sequence[Location]) -> None:
        sides = [{file.folder for file in files} for files in (photos, masks)]
        self._start = len(os.path.commonpath([*sides[0], *sides[1]]).rstrip("/"))
        self._joins_parts = all(map(self._parts_fit_together, (photos, masks), sides))
        ours, theirs = ({folder: self._meaning(folder) for folder in side} for side in sides)
        self._of_photos = _tokens_by_folder(ours, theirs)
        self._of_masks = _tokens_by_folder(theirs, ours)
        self._with_photos = set(self._of_photos.values())
        self._with_masks = set(self._of_masks.values())
        vocabularies = (set().union(*side) for side in (self._with_photos, self._with_masks))
        self._share_tokens = bool(set.intersection(*vocabularies))
        self._have_namesakes = _have_namesakes(photos, self.photo_tokens) or _have_namesakes(
            masks, self.mask_tokens
        )
        self._may_pair = functools.lru_cache(maxsize=1024)(self._folders_may_pair)

    def photo_tokens(self, photo: Location) -> FolderTokens:
        return self._of_photos[photo.folder]

    def mask_tokens(self, mask: Location) -> FolderTokens:
        return self._of_masks[mask.folder]

    def may_pair(self, photo: Location, mask: Location) -> bool:
        """Of two files whose names fit."""
        return self._may_pair(photo.folder, mask.folder) or is_worldwide_id(mask.stem)

    def differ(self, photo: Location, mask: Location) -> bool:
        """Whether each lies in a subfolder with a word of meaning that the other's lacks."""
        below = (file.folder[self._start + 1 :].partition("/")[2] for file in (photo, mask))
        ours, theirs = (set(meaning_in(_without_parts(folder))) for folder in below)
        return bool(ours - theirs and theirs - ours) and not is_worldwide_id(mask.stem)

    def words(self, file: Location) -> list[str]:
        """All of its folders', below the one that holds the whole set."""
        return words_of(file.folder[self._start :])

    def _folders_may_pair(self, of_photo: str, of_mask: str) -> bool:
        ours = self._of_photos[of_photo]
        theirs = self._of_masks[of_mask]
        # `images/anna` and `masks/ben`, where the two sides share tokens or names repeat.
        each_has_own_token = bool(ours - theirs and theirs - ours)
        if each_has_own_token and (self._share_tokens or self._have_namesakes):
            return False
        # `images/anna` and `masks`, though `masks/anna` exists and names repeat.
        has_better_folder = ours in self._with_masks or theirs in self._with_photos
        if ours != theirs and has_better_folder and self._have_namesakes:
            return False
        # `train/images` and `test/masks`.
        return not differ_by_opposites(self._meaning(of_photo), self._meaning(of_mask))

    def _meaning(self, folder: str) -> list[str]:
        below = folder[self._start :]
        return meaning_in(_without_parts(below) if self._joins_parts else below)

    def _parts_fit_together(self, files: Sequence[Location], folders: set[str]) -> bool:
        """Whether a download's numbered parts could be unpacked into one folder."""
        joined = {folder: _without_parts(folder[self._start :]) for folder in folders}
        if len(set(joined.values())) == len(folders):
            return True
        return len({(joined[file.folder], file.name) for file in files}) == len(files)


def _without_parts(folder: str) -> str:
    return _PART.sub(lambda part: _without_number(part[0]), folder)


def _without_number(name: str) -> str:
    return name if _SUBJECT.search(name) else re.sub(r"(?i)(part[-_ ]?)?\d+", "", name)


def _tokens_by_folder(
    own: dict[str, list[str]], other: dict[str, list[str]]
) -> dict[str, FolderTokens]:
    """What all of one side's folders have says nothing, unless the other's differ in it."""
    constant, varying = _constant_and_varying(own)
    telling = _constant_and_varying(other)[1] - varying
    silent = [word for word in constant.elements() if word not in telling]
    return {folder: _tokens(words, silent) for folder, words in own.items()}


def _constant_and_varying(side: dict[str, list[str]]) -> tuple[Counter[str], set[str]]:
    if not side:
        return Counter(), set()
    constant = functools.reduce(operator.and_, map(Counter, side.values()))
    varying = {w for words in side.values() for w in words if words.count(w) > constant[w]}
    return constant, varying


def _tokens(words: list[str], silent: list[str]) -> FolderTokens:
    """Numbers keep their order: patient 1's visit 2 is not patient 2's visit 1."""
    left = list(words)
    for word in silent:
        left.remove(word)
    numbers = (f"{order}:{word}" for order, word in enumerate(filter(str.isdigit, left)))
    return frozenset([*numbers, *(word for word in left if not word.isdigit())])


def _have_namesakes(
    files: Sequence[Location], tokens_of: Callable[[Location], FolderTokens]
) -> bool:
    """If one name is used in two places, names alone do not say whose a file is."""
    first: dict[str, FolderTokens] = {}
    places = ((file.stem, tokens_of(file)) for file in files)
    return any(
        first.setdefault(fold(name), tokens) != tokens and not is_worldwide_id(name)
        for name, tokens in places
    )
