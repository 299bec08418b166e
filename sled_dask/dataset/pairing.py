"""Pair any labels with a set's photographs. docs/inputs.md states the rules.

What is told outright wins: a digest, a pattern, a COCO path or a place in a stack. Otherwise a
label goes to the photograph with the longest key that its own begins with, and among namesakes
the folders decide. What that leaves open stays unpaired, and is named.
"""

import itertools
import operator
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sled_dask._util.choosing import best
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import listed, some
from sled_dask.dataset.by_place import pair_by_place
from sled_dask.dataset.folders import Folders
from sled_dask.dataset.listing import picked
from sled_dask.dataset.roles import LabelFiles
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import fold, has_repeat_number, safe_id, without_mask_ending
from sled_dask.io.words import OTHER_MASK, PUBLIC_ID, beginnings, key_of, name_words
from sled_dask.labels.reading import file_named_by, is_shapes, returned

#: What Label Studio puts before a name, and Roboflow after it. A date is neither.
_RANDOM = re.compile(
    r"^((?!20\d\d[01]\d[0-3]\d)[0-9a-f]{8}(-[0-9a-f]{4,})*[-_]+)+(?=.)|\.rf\.[0-9a-f]{8,}"
)
_OTHER_FOLDER = "their folder is of another split or patient"
_OTHER_KIND = "they are another kind of mask"
_OUTRANKED = "another label of that photograph fits better"
_SEVERAL_PHOTOS = "a label fits several photographs"
_SEVERAL_LABELS = "several labels fit and differ"
_OTHER_PHOTO = "they state the digest of another photograph"
_OTHER_IDS = "their ids were other photographs' when they were exported, and an edit hides whose"
CURE = (
    "To pair them yourself, give a pattern, as in --truth 'gt/{id}_x.png'; or add --write-manifest "
    "pairs.csv, edit that, and run it."
)


class Pairing(NamedTuple):
    labels: list[Location | None]  #: each photograph's
    notes: list[str]
    passed_over: set[Location]  #: the labels that are no truth, or are one over again


def pair(
    photos: Sequence[Location],
    ids: Sequence[str],
    files: LabelFiles,
    digest_of: Callable[[int], str],
) -> Pairing:
    """Find each photograph's label. `digest_of` is asked only if a label states a digest."""
    placed = pair_by_place(photos, files.labels)
    labels = [label for label in files.labels if label not in placed.settled]
    paired = [placed.truths.get(index) for index in range(len(photos))]
    if not (labels and photos):
        return Pairing(paired, placed.notes, set())
    notes = placed.notes
    stated = stated_digests(labels)
    matcher = _Matcher(photos, ids, files._replace(labels=labels), goes_by_id=bool(stated))
    for index, label in matcher.choices():
        paired[index] = paired[index] or label
    if stated:
        named, digests = paired, list(map(digest_of, range(len(photos))))
        paired = _by_content(named, digests, stated, matcher)
        moved = [new for old, new in zip(named, paired, strict=True) if new and new != old]
        notes += listed({"Paired by the digest that they state, and not by their names": moved})
    used = set(paired)
    notes += _mixed_notes(photos, paired)
    if len(matcher.longer) < len(used - {None}):
        notes += listed(
            {"Paired, though their names have more words than the rest": matcher.longer}
        )
    for reason, examples in matcher.unpaired.items():
        if left := [example for label, example in examples.items() if label not in used]:
            notes.append(f"Not paired, since {reason} ({len(left):,}), such as {left[0]}.")
    passed_over = {*matcher.unpaired[_OTHER_KIND], *matcher.unpaired[_OUTRANKED]}
    return Pairing(paired, notes, passed_over - used)


def stated_digests(labels: list[Location]) -> dict[Location, tuple[str, ...]]:
    """Read the photographs' digests from the labels that we exported."""
    ours = picked(labels, lambda label: bool(returned(label).origin))
    return {label: digests for label in ours if (digests := returned(label).photographs)}


class _Fit(NamedTuple):
    """How well a label fits a photograph. The first field that differs decides."""

    is_exact: bool  #: whether it has no further word. A number may be a further part's.
    is_picture: bool
    path: tuple[bool, int]
    folders: tuple[bool, int, bool]


class _Matcher:
    """The pairing of labels by their names, with a record of those that it leaves unpaired."""

    def __init__(
        self, photos: Sequence[Location], ids: Sequence[str], files: LabelFiles, goes_by_id: bool
    ) -> None:
        self.photos = photos
        self.files = files
        self.folders = Folders(photos, files.labels)
        self.unpaired: dict[str, dict[Location, str]] = defaultdict(dict)  #: by their reasons
        self.longer: list[Location] = []  #: the labels taken though their keys have further words
        self.key = _exact_key if files.names else key_of
        self.by_name: dict[str, list[int]] = defaultdict(list)
        self.by_alias: dict[str, list[int]] = defaultdict(list)
        for index, photo in enumerate(photos):
            self.by_name[self.key(photo.stem)].append(index)
            for alias in {ids[index], _without_affixes(photo)} - {photo.stem}:
                self.by_alias[self.key(alias)].append(index)
        self.by_id = self._index_of_ids(ids, goes_by_id)
        kinds = ({*self.folders.words(one.folder), *name_words(one.stem)} for one in files.labels)
        # `--truth results` means those masks, whatever they are called.
        self.excused = _shared(kinds) if files.are_named else set()

    def _index_of_ids(self, ids: Sequence[str], goes_by_id: bool) -> dict[str, int]:
        """Index the ids if the labels go by them: as ours do, or any with a name like `a__2`."""
        pairs = zip(ids, self.photos, strict=True)
        own = {_exact_key(name) for name, photo in pairs if name != safe_id(photo.stem)}
        own = own and own.intersection(map(self._id_in, self.files.labels))
        names = {_exact_key(photo.stem) for photo in self.photos} if own else set()
        if goes_by_id or own - names:
            return {_exact_key(name): index for index, name in enumerate(ids)}
        twice = (one for one in self.files.labels if not one.entry and self._id_in(one) in own)
        if own and (label := next(twice, None)):
            raise UsageError(
                f"{label}: its name is one image's id and another's file name, so it is not clear "
                "whose label that is. Give a manifest, or a COCO file"
            )
        return {}

    def _id_in(self, label: Location) -> str:
        return _exact_key(self.files.names.get(label) or without_mask_ending(label.stem))

    def choices(self) -> Iterator[tuple[int, Location]]:
        """Yield each photograph that has one best label, with that."""
        offers: dict[int, list[tuple[Location, bool]]] = defaultdict(list)
        for label in self.files.labels:
            indices, rest = self._photos_of(label)
            for index in indices:
                offers[index].append((label, all(map(str.isdigit, rest))))
        for index, offered in offers.items():
            fittest = best(offered, lambda offer, at=index: self._fit(self.photos[at], *offer))  # type: ignore[misc]
            labels = [label for label, _ in fittest]
            if len(labels) > 1 and not (
                len({one.entry for one in labels}) == 1 and are_copies(labels)
            ):
                self.unpaired[_SEVERAL_LABELS][labels[0]] = some(labels, 2)
                continue
            for label, is_exact in offered:
                if is_exact and label != labels[0]:
                    self.unpaired[_OUTRANKED][label] = str(label)
            self.longer += [] if fittest[0][1] else labels[:1]
            yield index, labels[0]

    def _fit(self, photo: Location, label: Location, is_exact: bool) -> _Fit:
        folders = self.folders.closeness(photo, label)
        return _Fit(is_exact, not is_shapes(label), _path_fit(photo, label), folders)

    def _photos_of(self, label: Location) -> tuple[list[int], list[str]]:
        """Find the photographs that a label is of, and the words of its key beyond theirs."""
        namesakes, rest = self._namesakes(label)
        index = self.by_id.get(self._id_in(label)) if self.by_id else None
        if index is not None and not self._lies_as_one_of(namesakes, label):
            return [index], []
        near = self.folders.nearby(namesakes, label)
        fitting = [index for index in near if self._may_pair(self.photos[index], label)]
        if namesakes and not fitting:
            self.unpaired[_OTHER_FOLDER][label] = f"{label} and {self.photos[namesakes[0]]}"
        closest = best(fitting, lambda index: self._closeness(self.photos[index], label))
        photos = [self.photos[index] for index in closest]
        if self._is_another_kind(label, rest, photos):
            self.unpaired[_OTHER_KIND][label] = str(label)
        elif len(photos) < 2 or are_one_photograph(photos):
            return closest, rest
        else:
            self.unpaired[_SEVERAL_PHOTOS][label] = f"{label} with {some(photos, 2)}"
        return [], []

    def _lies_as_one_of(self, namesakes: list[int], label: Location) -> bool:
        """Tell whether a label is in a folder of a namesake's name. Then it is that one's."""
        near = self.folders.nearby(namesakes, label) if len(namesakes) > 1 else ()
        is_there = any(self.photos[index].folders[-1] == label.folders[-1] for index in near)
        return is_there and not has_repeat_number(self._id_in(label))

    def _namesakes(self, label: Location) -> tuple[list[int], list[str]]:
        if name := self.files.names.get(label):
            key = _exact_key(name)
            return self.by_name.get(key) or self.by_alias.get(key, []), []
        for key, rest in beginnings(label.stem):
            if found := self.by_name.get(key) or self.by_alias.get(key):
                return found, rest
        # If both sides have random affixes and those differ, they are different uploads.
        for key, rest in beginnings(_RANDOM.sub("", label.stem)):
            if found := self.by_name.get(key):
                return found, rest
        return [], []

    def _may_pair(self, photo: Location, label: Location) -> bool:
        if label.entry and label.name != photo.name and photo.beside(label.name).stamp():
            return False  # The very file that it names lies beside this one.
        is_told = _path_fit(photo, label)[0] or (
            self.files.names and not self.folders.of_labels[label.folder]
        )
        return bool(
            is_told
            or PUBLIC_ID.search(photo.stem)
            or self.folders.agree(photo.folder, label.folder)
        )

    def _closeness(self, photo: Location, label: Location) -> tuple[object, ...]:
        spelt = len(photo.stem) * (fold(photo.stem) in fold(label.stem))
        return (
            _path_fit(photo, label),
            self.folders.closeness(photo, label),
            spelt,
            photo.stem in label.stem,
            photo.name == file_named_by(label),
        )

    def _is_another_kind(self, label: Location, rest: list[str], photos: list[Location]) -> bool:
        """Tell whether a label has a word such as `hair` or `pred` that its photograph lacks."""
        if label.entry or self.files.names:
            return False
        words = {*self.folders.words(label.folder), *name_words(label.stem)} - self.excused
        for photo in photos if any(map(OTHER_MASK.fullmatch, words)) else ():
            words -= {*self.folders.words(photo.folder), *name_words(photo.stem)}
        return any(map(OTHER_MASK.fullmatch, words))


def are_one_photograph(photos: list[Location]) -> bool:
    return all(PUBLIC_ID.search(photo.stem) for photo in photos) or are_copies(photos)


def _exact_key(name: str) -> str:
    return fold(safe_id(name))


def _shared(sets: Iterator[set[str]]) -> set[str]:
    shared = {word for word in next(sets) if OTHER_MASK.fullmatch(word)}
    while shared and (words := next(sets, None)) is not None:
        shared &= words
    return shared


def _without_affixes(photo: Location) -> str:
    """Drop a tool's random characters from a name, or nnU-Net's number of the channel."""
    stem = photo.stem
    is_channel = stem.endswith("_0000") and photo.folder.endswith(("imagesTr", "imagesTs"))
    return stem.removesuffix("_0000") if is_channel else _RANDOM.sub("", stem)


def _path_fit(photo: Location, label: Location) -> tuple[bool, int]:
    """Tell whether a COCO entry's path leads to a photograph, and how many last parts agree."""
    if not label.entry:
        return False, 0
    path = f"{photo.folder}/{photo.name}"
    leads_to = posixpath.normpath(posixpath.join(label._replace(entry="").folder, label.entry))
    alike = map(operator.eq, path.split("/")[::-1], label.entry.split("/")[::-1])
    return leads_to == path, sum(itertools.takewhile(bool, alike))


def _by_content(
    named: list[Location | None],
    digests: list[str],
    stated: dict[Location, tuple[str, ...]],
    matcher: _Matcher,
) -> list[Location | None]:
    """Give each label that states a digest to that photograph, whatever its name.

    If that shows the names to be another run's, the labels that state none are left out.
    """
    pairs = list(zip(named, digests, strict=True))
    wrong = {label for label, sha in pairs if label in stated and sha not in ("", *stated[label])}
    trusted = (stated.keys() - wrong) if wrong else set(named)
    for label in filter(None, named):
        if label not in trusted:
            matcher.unpaired[_OTHER_PHOTO if label in wrong else _OTHER_IDS][label] = str(label)
    by_digest = {
        sha: label for label in sorted(stated, key=_pictures_last) for sha in stated[label]
    }
    return [label if label and label in trusted else by_digest.get(sha) for label, sha in pairs]


def _pictures_last(label: Location) -> tuple[bool, Location]:
    return not is_shapes(label), label


def _mixed_notes(photos: Sequence[Location], labels: list[Location | None]) -> list[str]:
    """Point out a folder of photographs whose labels come from several, as two readers' do."""
    examples: dict[str, dict[str, Location]] = defaultdict(dict)
    for photo, label in zip(photos, labels, strict=True):
        if label:
            examples[photo.folder].setdefault(label.folder, label)
    mixed = next((list(some.values()) for some in examples.values() if len(some) > 1), [])
    return [f"One folder's labels are from several folders, as {some(mixed, 2)}."] * bool(mixed)
