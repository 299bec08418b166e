"""The decision log: a file in `review/` for each decision or undo, never changed or removed.

So tabs, servers and a run's workers can all write at once, and a kill loses nothing. A file's
name begins with a time, and orders it among the decisions about the same photograph.
"""

import codecs
import functools
import getpass
import hashlib
import itertools
import json
import os
import re
import time
import uuid
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from sled_dask._util.errors import DecisionError
from sled_dask._util.files import write_atomically, writing_to
from sled_dask.io.location import Digests
from sled_dask.io.orientation import turns
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.masks.png import decode_grey, encode_mask
from sled_dask.store import migrate
from sled_dask.store.images import RunImage

NO_LESION = "no lesion"
UNUSABLE = "unusable"
UNDONE = "undone"
#: Another program's outline. It is kept like a decision, but is nobody's verdict.
PROPOSED = "proposed"
VERDICTS = (ACCEPTED, CORRECTED, NO_LESION, UNUSABLE)
#: The `how` of an accepted outline that was another program's.
OF_PROPOSAL = "a proposal"
#: Whatever else lies in the folder is a draft of ours, or somebody's own file.
_NAME = re.compile(r"\d{20}-[0-9a-f]{8}\.json")
#: Tools that synchronise folders add words to a name.
_RENAMED = re.compile(r"(\d{20}-[0-9a-f]{8}).+\.json")


class Decision(msgspec.Struct, frozen=True):
    """One decision: the keys of its file, and the file's name. Keys added later have defaults."""

    image_id: str  #: at the time; the digests say which photograph is meant
    verdict: str
    photo_stamp: str = ""
    photo_digest: str = ""
    photo_crc: str = ""
    orientation: int | None = None  #: the photograph's EXIF tag
    turned: bool = False  #: whether the mask is for the photograph with that tag applied
    how: str = ""  #: what a correction was made with
    mask: str | None = None  #: the file in `review/masks` of what was accepted or drawn
    label: str = ""  #: for an import: where it was read
    replaces: str = ""  #: for an edit in `masks/`: the stamp of the file that was edited
    undoes: str | None = None
    #: The latest decisions about its photograph that its folder had.
    follows: tuple[str, ...] | None = None
    reviewer: str | None = None
    time: str = ""
    name: str = ""

    @property
    def digests(self) -> Digests:
        return migrate.digests(self.photo_digest, self.photo_crc, self.photo_stamp)

    @property
    def order(self) -> int:
        """The time in its name, in nanoseconds. It may be untrue: machines' clocks differ."""
        return int(self.name[:20])

    @property
    def when(self) -> str:
        return self.time or iso_time(self.order)

    def agrees_with(self, other: "Decision") -> bool:
        """Tell whether both have the same verdict and mask. A mask's name ends in its digest."""
        ours, theirs = ((one.mask or "").rpartition("_")[2] for one in (self, other))
        return self.verdict == other.verdict and ours == theirs


def decision_about(
    image: RunImage, verdict: str, tag: int | None, upright: bool, **more: Any
) -> Decision:
    """Make a decision about a photograph, whose EXIF `tag` the run applies if it is `upright`."""
    sha, crc = image.complete_digests()
    return Decision(
        image_id=image.image_id,
        verdict=verdict,
        photo_stamp=image.photo_stamp,
        photo_digest=sha,
        photo_crc=crc,
        orientation=tag,
        turned=upright and turns(tag),
        **more,
    )


_DECODER = msgspec.json.Decoder(Decision)


class DecidedMasks(NamedTuple):
    """The masks in `review/masks`, to which decisions refer."""

    folder: str
    unsaved: dict[str, bytes]  #: by name: the PNGs that a read-only log holds in memory

    def path(self, decision: Decision) -> str:
        return f"{self.folder}{os.sep}{decision.mask}"

    def has(self, decision: Decision) -> bool:
        return decision.mask in self.unsaved or os.path.exists(self.path(decision))  # noqa: PTH110

    def content(self, decision: Decision) -> bytes | None:
        """Read a decision's PNG; None if it is gone, or lacks the digest that its name states."""
        path = self.path(decision)
        try:
            content = self.unsaved.get(decision.mask or "") or Path(path).read_bytes()
        except OSError:
            return None
        return content if path.endswith(mask_ending(content)) else None

    def read(self, decision: Decision) -> np.ndarray | None:
        content = self.content(decision)
        levels = decode_grey(content) if content else None
        return None if levels is None else levels > 0


class DecisionLog:
    """The decisions in a `review` folder, as of the last `refresh`.

    One that is `read_only` records in memory alone. It ends with the name `until`, if given.
    """

    def __init__(self, review: Path, read_only: bool = False, until: str | None = None) -> None:
        self.until = until
        self.folder = review / "decisions"
        self.masks = DecidedMasks(str(review / "masks"), {})
        self.read_only = read_only
        self.by_name: dict[str, Decision] = {}  #: in the order in which they were read
        self.undone: set[str] = set()
        self.unreadable: dict[str, str] = {}  #: by name: the file and the cause
        self._by_id_or_digest: dict[str, list[Decision]] = defaultdict(list)
        self.refresh()

    def refresh(self) -> None:
        """Read the files that are new, and try the unreadable ones again."""
        self.unreadable = {}
        new = list(itertools.filterfalse(self.by_name.__contains__, _names_in(self.folder)))
        for name in sorted(filter(_NAME.fullmatch, new)):
            try:
                made = _read(f"{self.folder}{os.sep}{name}", name)
                earlier = functools.partial(self.about, made.image_id, made.digests)
                self._add(replace(made, **migrate.decision(made, earlier)))
            except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
                cause = getattr(error, "strerror", None) or error
                self.unreadable[name] = f"{self.folder / name}: {cause}"
        self._notice_losses(new)

    def _notice_losses(self, new: list[str]) -> None:
        for match in filter(None, map(_RENAMED.fullmatch, new)):
            name = f"{match[1]}.json"
            if name not in self.by_name:
                self.unreadable[match[0]] = f"{self.folder / match[0]}: its name was {name}"
        masks = self.folder.with_name("masks")
        if masks.exists() and not self.folder.exists():
            self.unreadable["masks"] = f"{masks} is there, but {self.folder} is gone"

    def about(self, image_id: str, digests: Digests) -> list[Decision]:
        """List the decisions that have this image id or one of these digests, oldest first."""
        keys = filter(None, (image_id, *digests))
        found = {old.name: old for key in keys for old in self._by_id_or_digest.get(key, ())}
        return [found[name] for name in sorted(found)]

    def unfollowed(self, decisions: Sequence[Decision]) -> list[Decision]:
        """List the decisions that stand and that no later one knew of, newest first.

        `decisions` are one photograph's, oldest first. Several are left where copies of a folder
        were reviewed apart and then merged.
        """
        followed: set[str] = set()
        latest = []
        for decision in reversed(decisions):
            is_followed = decision.name in followed
            is_withdrawn = decision.name in self.undone and not is_followed
            if is_withdrawn or decision.verdict not in VERDICTS:
                continue
            if not is_followed:
                latest.append(decision)
            followed.update(decision.follows or ())
        return latest

    def record(
        self, decision: Decision, mask: np.ndarray | bytes | None = None, as_of: int | None = None
    ) -> Decision:
        """Add a decision, which is on the disk when this returns.

        Without a name, it comes after all that this log has about its photograph. `as_of` dates it
        back to an earlier time, so that whatever was decided since then still overrules it.
        """
        content = encode_mask(mask) if isinstance(mask, np.ndarray) else mask
        if content:
            decision = replace(decision, mask=decision.image_id + mask_ending(content))
        decision = self._named_and_linked(decision, as_of or time.time_ns())
        if not self.read_only:
            self._write(decision, content)
        elif content and decision.mask:
            self.masks.unsaved[decision.mask] = content
        self._add(decision)
        return decision

    def withdraw(self, decision: Decision, reviewer: str) -> None:
        self.record(Decision(decision.image_id, UNDONE, undoes=decision.name, reviewer=reviewer))

    def _named_and_linked(self, decision: Decision, now: int) -> Decision:
        earlier = self.about(decision.image_id, decision.digests)
        if not decision.name:
            order = max(now, earlier[-1].order + 1) if earlier else now
            name = decision_name(order, uuid.uuid4().hex)
            decision = replace(decision, name=name, time=decision.time or iso_time(now))
        same_photo = [old for old in earlier if old.digests.same_as(decision.digests) is not False]
        return replace(decision, follows=tuple(old.name for old in self.unfollowed(same_photo)))

    def _write(self, decision: Decision, mask: bytes | None) -> None:
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)  # Masks without it are a loss.
        if mask:
            write_atomically(Path(self.masks.path(decision)), mask, durable=True)
        fields = asdict(decision)
        del fields["name"]
        content = json.dumps(fields, indent=1).encode()
        write_atomically(self.folder / decision.name, content, durable=True)

    def _add(self, decision: Decision) -> None:
        if self.until is not None and decision.name > self.until:
            return
        self.by_name[decision.name] = decision
        if decision.undoes:
            self.undone.add(decision.undoes)
        for key in filter(None, (decision.image_id, *decision.digests)):
            self._by_id_or_digest[key].append(decision)


def mask_ending(content: bytes) -> str:
    """Return the end of a stored mask's file name, which holds a digest of its content."""
    return f"_{hashlib.sha256(content).hexdigest()[:12]}.png"


def decision_name(order: int, digits: str) -> str:
    return f"{order:020}-{digits[:8]}.json"


def iso_time(nanoseconds: int) -> str:
    return datetime.fromtimestamp(nanoseconds // 10**9, UTC).isoformat()


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # Containers often have no name for their user.
        return "unknown"


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (quicker)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise DecisionError(
            f"{folder}: the decisions cannot be listed: {error.strerror}"
        ) from error


def _read(path: str, name: str) -> Decision:
    """Read a decision's file, ignoring keys that a later release or the user has added."""
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (quicker)
        content = file.read().removeprefix(codecs.BOM_UTF8)
    return _checked(replace(_DECODER.decode(content), name=name))


def _checked(decision: Decision) -> Decision:
    if decision.verdict not in (*VERDICTS, PROPOSED, UNDONE):
        raise ValueError(f"its verdict {decision.verdict!r} is unknown to this release")
    if (decision.verdict == UNDONE) != bool(decision.undoes):
        raise ValueError("its verdict does not fit what it undoes")
    has_mask = decision.verdict not in (UNUSABLE, UNDONE)
    if has_mask and (not decision.mask or "/" in decision.mask or "\\" in decision.mask):
        raise ValueError("it names no file of review/masks")
    return decision
