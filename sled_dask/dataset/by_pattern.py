"""Find the pattern by which a set names its masks, where they lack their photographs' names."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.dataset.by_name import CandidatePair, Matcher
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location
from sled_dask.io.names import (
    are_opposites,
    fold,
    is_globally_unique_id,
    is_photo_word,
    without_roles,
    words_of,
)
from sled_dask.labels.reading import is_shapes

#: The most words in a prefix or an ending.
LONGEST = 3
#: Affixes are learnt from so many names, and so many of the commonest are tried.
EXAMPLES = 200
MOST_TRIED = 3


class Affixes(NamedTuple):
    prefix: str = ""
    ending: str = ""

    @classmethod
    def around(cls, core: str, name: str) -> "Affixes":
        """Split off what surrounds `core`. It may recur in the ending, as `a` does in `a_mask`."""
        core, name = fold(core), fold(name)
        if name.startswith(core) and not (core and name[len(core) :][:1].isalnum()):
            return cls("", name[len(core) :])
        prefix, _, ending = name.rpartition(core)
        return cls(prefix, ending)

    def core(self, name: str) -> str | None:
        """Strip the affixes from `name`. None if it lacks them, or nothing is left."""
        fits = name.startswith(self.prefix) and name.endswith(self.ending)
        return name[len(self.prefix) : len(name) - len(self.ending)] or None if fits else None

    def __str__(self) -> str:
        return f"{self.prefix}*{self.ending}"


#: nnU-Net's ending for photographs. Its first case may be numbered so too.
FIRST_CHANNEL = Affixes(ending="_0000")


class Pattern(NamedTuple):
    photo: Affixes
    mask: Affixes

    def __str__(self) -> str:
        return f"photograph {self.photo} with mask {self.mask}"


Patterns = dict[Pattern, list[CandidatePair]]


class PatternFinder:
    """A search for naming patterns. Those `known` from an earlier run need no evidence."""

    def __init__(self, matcher: Matcher, masks: Sequence[Location], known: Collection[str]) -> None:
        self.matcher = matcher
        self.photos = matcher.photos
        self.known = known
        self.tied: list[tuple[Pattern, Pattern]] = []  #: that fit alike, so neither is taken
        self.unlike_sizes: list[tuple[Location, Location]] = []  #: each ruled its pattern out
        self.cores = [without_roles(photo.stem) for photo in self.photos]
        self.mask_cores = {mask: without_roles(mask.stem) for mask in masks}
        self.photos_in = Counter(photo.folder for photo in self.photos)
        self.masks_in = Counter(mask.folder for mask in masks)

    def find(self, spare: list[Location]) -> Patterns:
        """Pair `spare` masks by ignoring role words, then by affixes learnt on one side."""
        named = ((mask, [self.mask_cores[mask]]) for mask in spare)
        by_roles = self._by_pattern(self.matcher.pairs(self.cores, named))
        settled = {pair.mask for pairs in by_roles.values() for pair in pairs}
        spare = [mask for mask in spare if mask not in settled and mask not in self.matcher.tied]
        learnt = self._without_ties(self._learnt(spare))
        return {p: pairs for p, pairs in (by_roles | learnt).items() if self._holds(p, pairs)}

    def _learnt(self, spare: list[Location]) -> Patterns:
        cores = [self.mask_cores[mask] for mask in spare]
        pairs = []
        for affixes in _affixes_among(cores, set(self.cores), self.cores):
            cut = ((mask, affixes.core(core)) for mask, core in zip(spare, cores, strict=True))
            pairs += self.matcher.pairs(self.cores, ((m, [core]) for m, core in cut if core))
        for affixes in _affixes_among(self.cores, set(cores), self.mask_cores.values()):
            named = ((mask, [core]) for mask, core in zip(spare, cores, strict=True) if core)
            pairs += self.matcher.pairs(map(affixes.core, self.cores), named)
        return self._by_pattern(pairs)

    def _by_pattern(self, pairs: list[CandidatePair]) -> Patterns:
        patterns = defaultdict(list)
        for pair in pairs:
            stems = (self.photos[pair.photo].stem, pair.mask.stem)
            pattern = Pattern(*(Affixes.around(pair.name, stem) for stem in stems))
            patterns[pattern].append(pair._replace(is_plain=False))
        return patterns

    def _without_ties(self, patterns: Patterns) -> Patterns:
        """Drop the patterns that give one mask to different photographs, unless known."""
        claims: dict[Location, tuple[Pattern, int]] = {}
        ties = set()
        for pattern, pairs in patterns.items():
            for pair in pairs:
                other, photo = claims.setdefault(pair.mask, (pattern, pair.photo))
                if other != pattern and photo != pair.photo:
                    ties.add((other, pattern))
        dropped = {pattern for tie in ties for pattern in tie if str(pattern) not in self.known}
        self.tied = sorted(tie for tie in ties if dropped.issuperset(tie))
        return {pattern: pairs for pattern, pairs in patterns.items() if pattern not in dropped}

    def _holds(self, pattern: Pattern, pairs: list[CandidatePair]) -> bool:
        if str(pattern) in self.known:
            return True
        photo = self.photos[pairs[0].photo]
        mask = pairs[0].mask
        if self._contradicts(pattern, photo, mask) or not self._explains_most(pattern, pairs):
            return False
        if not _have_one_size(photo, mask):
            self.unlike_sizes.append((photo, mask))
            return False
        return True

    def _contradicts(self, pattern: Pattern, photo: Location, mask: Location) -> bool:
        """Tell whether the mask is named as another photograph, or a folder says the opposite."""
        ours, theirs = (set(words_of(str(affixes))) for affixes in pattern)
        if ours - theirs and any(map(is_photo_word, theirs - ours)):
            return True
        for words, other in ((ours - theirs, mask), (theirs - ours, photo)):
            around = self.matcher.folders.words(other)
            strangers = [word for word in words if word.isalpha() and word not in around]
            if any(are_opposites(word, there) for word in strangers for there in around):
                return True
        return False

    def _explains_most(self, pattern: Pattern, pairs: list[CandidatePair]) -> bool:
        """Tell whether a pattern pairs most photographs, or most masks, in its folders."""
        if all(is_globally_unique_id(pair.name) for pair in pairs):
            return True
        if len(pairs) == 1 and re.search("[1-9]", str(pattern)):
            return False  # One name that ends in another number is another photograph's.
        photo_folders = {self.photos[pair.photo].folder for pair in pairs}
        mask_folders = {pair.mask.folder for pair in pairs}
        photos = sum(self.photos_in[folder] for folder in photo_folders)
        masks = sum(self.masks_in[folder] for folder in mask_folders)
        return 2 * len(pairs) > min(photos, masks)


def _affixes_among(names: list[str], cores: set[str], others: Collection[str]) -> list[Affixes]:
    """Find common affixes that turn `names` into `cores`. Skip those that `others` use too."""
    # An affix that both sides use has a meaning, and does not just mark one side.
    cuts = (cut for name in sample_evenly(names, EXAMPLES) for cut in _cuts(name))
    counts = Counter(affixes for core, affixes in cuts if core in cores)
    commonest = (affixes for affixes, _ in counts.most_common(MOST_TRIED))
    return [
        affixes
        for affixes in commonest
        if affixes == FIRST_CHANNEL or not any(map(affixes.core, others))
    ]


def _cuts(name: str) -> Iterator[tuple[str, Affixes]]:
    """Yield every way to take a few words off the ends of a name."""
    words = list(re.finditer(r"[^\W\d_]+|\d+", name))
    starts = [0, *(word.start() for word in words[1 : LONGEST + 1])]
    stops = [len(name), *(word.end() for word in words[-LONGEST - 1 : -1])]
    for start in starts:
        for stop in stops:
            if 0 < stop - start < len(name):
                yield name[start:stop], Affixes(name[:start], name[stop:])


def _have_one_size(photo: Location, mask: Location) -> bool:
    if is_shapes(mask):
        return True
    try:
        one, other = (sorted(read_raster(place, (8, 8)).shape) for place in (photo, mask))
    except ImageError:
        return True  # A worker will name the cause.
    return one == other
