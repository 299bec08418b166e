"""Which shade a set's masks have for skin. One file's look is a vote, and never the decision."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.levels import FOREGROUND, HIGHEST_CLASS, white_of
from sled_dask.inputs.truth.shades import (
    MOST_CLASSES,
    NEAR,
    Drawing,
    Shade,
    described,
    distance_from,
    drawing_of,
    gap,
    sampled,
    shades_of,
)
from sled_dask.io.decoding import read_raster
from sled_dask.io.location import Location
from sled_dask.masks.morphology import rim

#: So many files vote at first, and so many if those disagree.
FIRST_VOTES = 3
MOST_VOTES = 25
#: A shade lies around the rest if its share of the rim exceeds that of the picture by this.
SOME_LEAD = 0.002
#: It clearly does with this lead, and this share of the rim.
CLEAR_LEAD = 0.01
CLEAR_RIM = 0.9


class Convention(msgspec.Struct, frozen=True):
    """Without a ground, each file's darkest shade is its skin."""

    ground: Shade | None = None
    lesion: tuple[Shade, ...] = ()  #: the shades that most files have on it
    is_plain: bool = True  #: whether that ground is the darkest shade

    def __str__(self) -> str:
        return f"{described(self.ground)} for skin" if self.ground else "their darkest for skin"

    def notes(self) -> list[str]:
        """For the user, unless it is the plain reading of greys."""
        if not self.ground or (self.is_plain and not any(self.ground)):
            return []
        return [
            f"The truth masks have {self}, and all else is lesion; --truth-values overrides that."
        ]


class Lie(NamedTuple):
    """How a part of a picture lies: its shares of the rim, and of the whole."""

    rim: float
    whole: float

    @classmethod
    def of(cls, part: np.ndarray) -> "Lie":
        return cls(float(rim(part).mean()), np.count_nonzero(part) / part.size)

    @property
    def lead(self) -> float:
        return self.rim - self.whole

    @property
    def is_clearly_around(self) -> bool:
        return self.rim >= CLEAR_RIM and self.lead >= CLEAR_LEAD


class Vote(NamedTuple):
    ground: Shade
    shades: list[Shade]
    is_clear: bool  #: whether its look is enough to speak against the plain reading

    @property
    def is_plain(self) -> bool:
        plain = plain_ground(self.shades)
        return plain is not None and self.agrees(plain)

    def agrees(self, ground: Shade) -> bool:
        contrast = max(gap(self.ground, shade) for shade in self.shades)
        return len(ground) == len(self.ground) and gap(ground, self.ground) <= NEAR * contrast


def learn_convention(masks: Sequence[Location]) -> Convention:
    votes = _votes(sample_evenly(masks, FIRST_VOTES))
    is_unanimous = len(votes) == FIRST_VOTES and all(vote.agrees(votes[0].ground) for vote in votes)
    if len(masks) > FIRST_VOTES and not (is_unanimous and convention_of(votes).is_plain):
        votes = _votes(sample_evenly(masks, MOST_VOTES))
    return convention_of(votes)


def _votes(masks: Iterable[Location]) -> list[Vote]:
    votes = []
    for mask in masks:
        with suppress(ImageError):  # Its row will name the cause.
            votes.append(vote_of(drawing_of(read_raster(mask))))
    return [vote for vote in votes if vote]


def convention_of(votes: Sequence[Vote]) -> Convention:
    """That of most votes. To overrule the plain reading, one of them must be clear."""
    parties = ([vote for vote in votes if vote.agrees(leader.ground)] for leader in votes)
    party = max(parties, key=len, default=[])
    if 2 * len(party) <= len(votes):
        return Convention()
    ground = party[0].ground
    is_plain = all(vote.is_plain for vote in party)
    if not (is_plain or any(vote.is_clear for vote in party)):
        return Convention()
    others = sorted({one for vote in party for one in vote.shades if not vote.agrees(one)})
    usual = (one for one in others if 2 * sum(one in vote.shades for vote in party) > len(votes))
    return Convention(ground, tuple(usual), is_plain)


def plain_ground(shades: list[Shade]) -> Shade | None:
    """The darkest. Colours have one only if it is dark, and darker than another."""
    darkest = shades[0]
    if len(darkest) == 1 or not any(darkest):
        return darkest
    brightest = max(shades[-1])
    is_dark = max(darkest) <= FOREGROUND / 255 * white_of(brightest)
    return darkest if is_dark and max(darkest) < 0.75 * brightest else None


def vote_of(drawing: Drawing) -> Vote | None:
    """For the shade that lies around the others. A blank file has no vote."""
    shades = shades_of(drawing.pixels)
    if len(shades) < 2 or drawing.is_opacity:
        return None
    sample = sampled(drawing.pixels)
    candidates = _possible_grounds(shades)
    nearest = np.argmin([distance_from(shade, sample) for shade in candidates], axis=0)
    lies = {shade: Lie.of(nearest == number) for number, shade in enumerate(candidates)}
    ground = max(lies, key=lambda shade: lies[shade].lead)
    plain = plain_ground(shades)
    if plain and lies[ground].lead < SOME_LEAD:
        return Vote(plain, shades, is_clear=False)
    return Vote(ground, shades, plain is None or lies[ground].is_clearly_around)


def _possible_grounds(shades: list[Shade]) -> list[Shade]:
    """Greys lie between their ends, and white beside class numbers is void."""
    if len(shades[0]) == 1:
        if 1 <= shades[0][0] < shades[-1][0] <= len(shades) < MOST_CLASSES:
            return shades  # Classes that count from 1 have any order.
        has_void = len(shades) > 2 and shades[-2][0] < HIGHEST_CLASS <= shades[-1][0]
        return shades[:1] if has_void else [shades[0], shades[-1]]
    distinct = shades[:1]
    contrast = max(gap(shades[0], shade) for shade in shades)
    for shade in shades:
        if all(gap(shade, other) > NEAR * contrast for other in distinct):
            distinct.append(shade)
    return distinct
