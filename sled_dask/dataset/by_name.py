"""Pair photographs with masks by their names, and by their folders where names repeat."""

import functools
import itertools
import operator
import os
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from sled_dask._util.choosing import best
from sled_dask.io.image_kind import look_alike
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import (
    SUBJECT,
    differ_by_opposites,
    fold,
    is_globally_unique_id,
    meaning_in,
    safe_id,
    words_of,
)
from sled_dask.labels.reading import file_named_by

#: The words that set a folder apart from the others. `images/anna` and `masks/anna` have the same.
FolderTokens = frozenset[str]
_PART = re.compile(r"part[-_ ]?\d+|[^/]*\.zip(?=/|$)", re.IGNORECASE)
_SUBJECT = re.compile(rf"{SUBJECT}[-_ ]?\d", re.IGNORECASE)
#: No mask is weighed against more namesakes than this, which keeps pairing linear.
CROWD = 32
#: If so many pairs such as `a.jpg` and `a.png` all show one picture, the rest are not decoded.
MOST_COMPARED = 25
T = TypeVar("T")


class Folders:
    """The folders of one set's photographs and masks, and which of them may pair."""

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
        """Tell whether the folders allow two files with matching names to pair."""
        return self._may_pair(photo.folder, mask.folder) or is_globally_unique_id(mask.stem)

    def differ(self, photo: Location, mask: Location) -> bool:
        """Tell whether each lies in a subfolder with a meaningful word that the other lacks."""
        below = (file.folder[self._start + 1 :].partition("/")[2] for file in (photo, mask))
        ours, theirs = (set(meaning_in(_without_parts(folder))) for folder in below)
        return bool(ours - theirs and theirs - ours) and not is_globally_unique_id(mask.stem)

    def words(self, file: Location) -> list[str]:
        """List the words of a file's folders, below the one that holds the whole set."""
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
        """Tell whether a download's numbered parts could be unpacked into one folder."""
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
    """Find each folder's tokens. A word that all have counts only if the other side varies it."""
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
    """Make tokens of words. Numbers keep their order: patient 1's visit 2 is not 2's visit 1."""
    left = list(words)
    for word in silent:
        left.remove(word)
    numbers = (f"{order}:{word}" for order, word in enumerate(filter(str.isdigit, left)))
    return frozenset([*numbers, *(word for word in left if not word.isdigit())])


def _have_namesakes(
    files: Sequence[Location], tokens_of: Callable[[Location], FolderTokens]
) -> bool:
    """Tell whether a name recurs under different folder tokens, so that it is ambiguous."""
    first: dict[str, FolderTokens] = {}
    named = ((file.stem, tokens_of(file)) for file in files)
    return any(
        first.setdefault(fold(name), tokens) != tokens and not is_globally_unique_id(name)
        for name, tokens in named
    )


class CandidatePair(NamedTuple):
    photo: int  #: its index
    mask: Location
    name: str  #: what the two names have in common
    is_plain: bool = True  #: whether the names fit without a guess


class Closeness(NamedTuple):
    """How well a mask fits a photograph of its name. The first field that differs decides."""

    exactness: tuple[bool, int]
    shared_tokens: int
    has_same_tokens: bool
    folder_words: int  #: that both paths have, whether or not they tell folders apart
    name_words: int
    has_same_case: bool


class Matcher:
    """A matcher of masks to photographs by name, with a record of those it could not pair."""

    def __init__(self, photos: Sequence[Location], masks: Sequence[Location]) -> None:
        self.photos = photos
        self.folders = Folders(photos, masks)
        self.elsewhere: dict[Location, Location] = {}  #: each with a namesake in another folder
        self.tied: dict[Location, list[Location]] = {}  #: each with photographs that fit alike
        self._comparisons: list[bool] = []  #: whether files of one name showed one picture

    def pairs(
        self, names: Iterable[str | None], masks: Iterable[tuple[Location, Iterable[str]]]
    ) -> list[CandidatePair]:
        """Pair masks with photographs, which have `names`. Each mask brings its possible names."""
        index = _Namesakes(names, lambda photo: self.folders.photo_tokens(self.photos[photo]))
        pairs = []
        for mask, its_names in masks:
            for name in its_names:
                if namesakes := index.find(name, self.folders.mask_tokens(mask)):
                    pairs += [
                        CandidatePair(photo, mask, name) for photo in self._closest(namesakes, mask)
                    ]
                    break
        return pairs

    def closeness(self, photo: Location, mask: Location) -> Closeness:
        ours, theirs = self.folders.photo_tokens(photo), self.folders.mask_tokens(mask)
        in_folders = Counter(self.folders.words(photo)) & Counter(self.folders.words(mask))
        return Closeness(
            exactness=exactness(photo, mask),
            shared_tokens=len(ours & theirs),
            has_same_tokens=ours == theirs,
            folder_words=in_folders.total(),
            name_words=len(set(words_of(photo.stem)) & set(words_of(mask.stem))),
            has_same_case=mask.stem.startswith(photo.stem),
        )

    def _closest(self, namesakes: list[int], mask: Location) -> list[int]:
        fitting = [index for index in namesakes if self._may_pair(self.photos[index], mask)]
        if not fitting:
            self.elsewhere[mask] = self.photos[namesakes[0]]
        closest = best(fitting, lambda index: self.closeness(self.photos[index], mask))
        photos = [self.photos[index] for index in closest]
        if len(photos) < 2 or self._show_the_same(photos):
            return closest
        name = file_named_by(mask)
        if len(named := [index for index in closest if self.photos[index].name == name]) == 1:
            return named
        self.tied[mask] = photos
        return []

    def _may_pair(self, photo: Location, mask: Location) -> bool:
        if mask.entry and mask.name != photo.name:
            # The very file that it names may lie beside this one, and not be in the job.
            meant = photo.beside(mask.name)
            if meant.stamp() and not self._show_the_same([photo, meant]):
                return False
        return exactness(photo, mask)[0] or self.folders.may_pair(photo, mask)

    def _show_the_same(self, photos: list[Location]) -> bool:
        """Tell whether files are one photograph: by public id, as copies, or in two formats."""
        if all(is_globally_unique_id(photo.stem) for photo in photos) or are_copies(photos):
            return True
        if len({(photo.folder, photo.stem) for photo in photos}) > 1:
            return False
        if len(self._comparisons) == MOST_COMPARED and all(self._comparisons):
            return True  # This set has its photographs in several formats.
        self._comparisons.append(look_alike(photos))
        return self._comparisons[-1]


def exactness(photo: Location, mask: Location) -> tuple[bool, int]:
    """Measure how exactly an entry of a COCO file names a photograph.

    Returns whether its path leads there from the file, and how many last parts the paths share.
    """
    if not mask.entry:
        return False, 0
    path = f"{photo.folder}/{photo.name}"
    leads_to = posixpath.normpath(posixpath.join(mask._replace(entry="").folder, mask.entry))
    alike = map(operator.eq, path.split("/")[::-1], mask.entry.split("/")[::-1])
    return leads_to == path, sum(itertools.takewhile(bool, alike))


class _Namesakes:
    """An index of photographs by name. Nearly every name has one, which then costs no list."""

    def __init__(
        self, names: Iterable[str | None], tokens_of: Callable[[int], FolderTokens]
    ) -> None:
        self.tokens_of = tokens_of
        self.first: dict[str, int] = {}
        self.several: dict[str, list[int]] = {}
        self.crowds: dict[str, dict[str | FolderTokens, list[int]]] = {}
        for index, name in enumerate(names):
            if name is not None and self.first.setdefault(key := _key(name), index) != index:
                self.several.setdefault(key, [self.first[key]]).append(index)

    def find(self, name: str, tokens: FolderTokens) -> list[int]:
        """List the photographs of a name; over `CROWD`, those with `tokens` or the rarest one."""
        key = _key(name)
        namesakes = self.several.get(key) or ([self.first[key]] if key in self.first else [])
        if len(namesakes) <= CROWD:
            return namesakes
        if key not in self.crowds:
            self.crowds[key] = self._by_tokens_and_word(namesakes)
        crowd = self.crowds[key]
        near = crowd.get(tokens) or min(filter(None, map(crowd.get, tokens)), key=len, default=[])
        return near if len(near) <= CROWD else []

    def _by_tokens_and_word(self, namesakes: list[int]) -> dict[str | FolderTokens, list[int]]:
        crowd: dict[str | FolderTokens, list[int]] = defaultdict(list)
        for index in namesakes:
            tokens = self.tokens_of(index)
            crowd[tokens].append(index)
            for word in tokens:
                crowd[word].append(index)
        return crowd


def _key(name: str) -> str:
    """Normalise a name as an id is, so that a run's own masks find their photographs' truth."""
    return fold(safe_id(name))
