"""Whether a photograph's folder and a label's agree, and how closely."""

import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from sled_dask.io.location import Location
from sled_dask.io.words import (
    are_of_other_splits,
    differ_in_numbers,
    folder_words,
    without_roles,
)

Words = tuple[str, ...]
#: A split counts if it is named within so many folders above a file.
NEAR = 3
#: No label is weighed against more namesakes than this, which keeps pairing linear.
CROWD = 32
#: Google Drive numbers the parts of one download.
_PART = re.compile(r"-\d{3}(?=\.zip/)")


class Folders:
    """The folders of one set's photographs and labels."""

    def __init__(self, photos: Sequence[Location], labels: Sequence[Location]) -> None:
        self.photos = photos
        ours, theirs = (_Side({file.folder for file in files}) for files in (photos, labels))
        self.start = len(os.path.commonpath([ours.root, theirs.root]))
        self.of_photos = ours.telling_words(theirs, self.start)
        self.of_labels = theirs.telling_words(ours, self.start)
        self._with_photos = set(self.of_photos.values())
        self.agree = functools.lru_cache(maxsize=1024)(self._agree)
        self._crowds: dict[int, dict[object, list[int]]] = {}

    def words(self, folder: str) -> list[str]:
        """List all the words of a folder, below the one that holds both sides."""
        return folder_words(_PART.sub("", f"{folder}/"[self.start :]))

    def _agree(self, of_photo: str, of_label: str) -> bool:
        """Tell whether one folder's words lie in order in the other's, and no split is crossed."""
        ours, theirs = self.of_photos[of_photo], self.of_labels[of_label]
        if theirs and theirs != ours and theirs in self._with_photos:
            return False  # `masks/Ann Marie` is of `images/Ann Marie`, and not of `images/Ann`.
        fewer, more = sorted((ours, theirs), key=len)
        remaining = iter(more)
        if not all(word in remaining for word in fewer):
            return False
        near = ("/".join(one[self.start :].split("/")[-NEAR:]) for one in (of_photo, of_label))
        meanings = (without_roles(self.words(folder)) for folder in (of_photo, of_label))
        return not (are_of_other_splits(*map(folder_words, near)) or differ_in_numbers(*meanings))

    def closeness(self, photo: Location, label: Location) -> tuple[bool, int, bool]:
        """Tell whether the folders agree, how many words they share, and whether that is all."""
        ours, theirs = self.of_photos[photo.folder], self.of_labels[label.folder]
        shared = (Counter(ours) & Counter(theirs)).total()
        return self.agree(photo.folder, label.folder), shared, ours == theirs

    def nearby(self, namesakes: list[int], label: Location) -> list[int]:
        """Cut a crowd of photographs down to those with the label's words, or its rarest."""
        if len(namesakes) <= CROWD:
            return namesakes
        if not (crowd := self._crowds.get(id(namesakes))):
            crowd = self._crowds[id(namesakes)] = defaultdict(list)
            for index in namesakes:
                words = self.of_photos[self.photos[index].folder]
                for key in {words, *words}:
                    crowd[key].append(index)
        words = self.of_labels[label.folder]
        near = crowd.get(words) or min(filter(None, map(crowd.get, words)), key=len, default=[])
        return near if len(near) <= CROWD else []


class _Side:
    """The words of one side's folders, below the one that holds them all."""

    def __init__(self, folders: Collection[str]) -> None:
        self.root = os.path.commonpath(list(folders)).replace(os.sep, "/")
        below = {folder: _PART.sub("", f"{folder}/"[len(self.root) :]) for folder in folders}
        self.depth = max(path.count("/") for path in below.values()) - 1
        self.below = {folder: without_roles(folder_words(path)) for folder, path in below.items()}
        uses = Counter(word for words in self.below.values() for word in set(words))
        self.varying = {word for word, n in uses.items() if n < len(folders) or word.isdigit()}

    def telling_words(self, other: "_Side", start: int) -> dict[str, Words]:
        """Keep the words in which either side's folders vary. The others tell nothing apart."""
        above = folder_words("/".join(self.root[start:].split("/")[-other.depth :]))
        shared = [word for word in above if word in other.varying and word not in self.varying]
        telling = self.varying | other.varying
        return {
            folder: (*shared, *(word for word in words if word in telling))
            for folder, words in self.below.items()
        }
