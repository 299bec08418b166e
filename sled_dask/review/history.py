"""Assigning decisions to a run's images, by the content of their photographs."""

import bisect
import functools
from collections import defaultdict
from operator import attrgetter
from typing import NamedTuple

from sled_dask.review.log import PROPOSED, Decision, DecisionLog
from sled_dask.store.images import RunImage


class _Contents(NamedTuple):
    """The photographs by their content, which is named by the first id that has it."""

    by_digest: dict[str, str]
    copies: dict[str, set[str]]  #: the ids of each content that has several
    of_copy: dict[str, str]  #: the content of each of those


class History:
    """Each image's decisions. Copies of a photograph share theirs, until one gets its own."""

    def __init__(self, log: DecisionLog, images: dict[str, RunImage]) -> None:
        self.log = log
        self.images = images
        #: Decisions, oldest first: by content; by content and the id that they were made under,
        #: or None if no copy has that id now; and by id, if no image has their content.
        self.shared: dict[str, list[Decision]] = defaultdict(list)
        self.own: dict[tuple[str, str | None], list[Decision]] = defaultdict(list)
        self.orphans: dict[str, list[Decision]] = defaultdict(list)
        self.proposals: dict[str, list[Decision]] = defaultdict(list)  #: by content
        self._unfollowed: dict[str, list[Decision]] = {}  #: by content, while nothing is added
        self._complete_digests()

    @functools.cached_property
    def contents(self) -> _Contents:
        """The index of the photographs, which a run without decisions seldom needs."""
        index = _Contents({}, {}, {})
        for name, image in self.images.items():
            content = index.by_digest.get(image.digests.sha or image.digests.crc, name)
            if content != name:
                index.copies.setdefault(content, {content}).add(name)
                index.of_copy[name] = content
            index.by_digest.update(dict.fromkeys(filter(None, image.digests), content))
        return index

    def _content_of(self, image_id: str) -> str:
        return self.contents.of_copy.get(image_id, image_id)

    def add(self, decision: Decision) -> set[str]:
        """Add a decision, and return the ids of the images whose state it may change."""
        self._unfollowed.clear()
        if decision.undoes:
            undone = self.log.by_name.get(decision.undoes)
            return self._concerned(undone, self._content_in(undone)) if undone else set()
        content = self._content_in(decision)
        if decision.verdict == PROPOSED:
            _insert(self.proposals[content or ""], decision)
        elif content is None:
            _insert(self.orphans[decision.image_id], decision)
        else:
            owner = decision.image_id if decision.image_id in self.copies_of(content) else None
            _insert(self.shared[content], decision)
            _insert(self.own[content, owner], decision)
        return self._concerned(decision, content)

    def current(self, image: RunImage) -> Decision | None:
        """Find the latest decision that applies to an image and has not been undone."""
        return self._latest(self._decisions_for(image))

    def proposal(self, image: RunImage) -> Decision | None:
        """Find the latest proposal that stands: one made under this id, or else for a copy."""
        proposals = self.proposals.get(self._content_of(image.image_id), [])
        own = [one for one in proposals if one.image_id == image.image_id]
        return self._latest(own) or self._latest(proposals)

    def offered(self, image: RunImage, decision: Decision) -> Decision | None:
        """Find the latest proposal before a decision, even if it was rejected."""
        proposals = self.proposals.get(self._content_of(image.image_id), [])
        earlier = (one for one in proposals if one.name < decision.name)
        return max(earlier, key=lambda one: one.name, default=None)

    def with_masks(self, image: RunImage) -> list[Decision]:
        """List the decisions and proposals that ever gave an image's photograph an outline."""
        content = self._content_of(image.image_id)
        every = (*self.shared.get(content, ()), *self.proposals.get(content, ()))
        return [decision for decision in every if decision.mask]

    def overruled(self, image: RunImage) -> Decision | None:
        """Find an earlier, differing decision that the current one was made unaware of."""
        decisions = self._decisions_for(image)
        if len(decisions) < 2 or not (current := self._latest(decisions)):
            return None
        content = self._content_of(image.image_id)
        if content not in self._unfollowed:
            self._unfollowed[content] = self.log.unfollowed(self.shared[content])
        differing = (old for old in self._unfollowed[content] if not old.agrees_with(current))
        return next((old for old in differing if old in decisions), None)

    def _decisions_for(self, image: RunImage) -> list[Decision]:
        """List an image's own decisions if it is a copy with any, else all about its content."""
        content = self._content_of(image.image_id)
        if len(self.copies_of(content)) > 1:
            for owner in (image.image_id, None):
                if self._latest(self.own.get((content, owner))):
                    return self.own[content, owner]
        return self.shared.get(content, [])

    def copies_of(self, image_id: str) -> set[str]:
        """Return the ids of the images with the same content, including this one."""
        return self.contents.copies.get(self._content_of(image_id)) or {image_id}

    def orphan(self, image_id: str) -> Decision | None:
        """Find the latest decision under this id about a photograph that the run does not have."""
        return self._latest(self.orphans.get(image_id))

    def _latest(self, decisions: list[Decision] | None) -> Decision | None:
        for decision in reversed(decisions or ()):
            if decision.name not in self.log.undone:
                return decision
        return None

    def _concerned(self, decision: Decision, content: str | None) -> set[str]:
        if content is not None:
            return self.copies_of(content)
        return {decision.image_id} if decision.image_id in self.images else set()

    def _content_in(self, decision: Decision) -> str | None:
        digests = decision.digests
        if named := self.images.get(decision.image_id):
            is_same = digests.same_as(named.digests)
            if is_same or (is_same is None and _holds_by_id(decision, named)):
                return self._content_of(named.image_id)
        for digest in digests:
            content = self.contents.by_digest.get(digest)
            if content and digests.same_as(self.images[content].digests):
                return content
        return None

    def _complete_digests(self) -> None:
        """Read the photographs whose records are missing, or have the wrong one of the digests."""
        incomplete = (image for image in self.images.values() if not all(image.digests))
        for image in incomplete if self.log.by_name else ():
            named = self.log.about(image.image_id, image.digests)
            verdicts = (old.digests.same_as(image.digests) for old in named if any(old.digests))
            if not any(image.digests) or None in verdicts:
                image.complete_digests()


def _holds_by_id(decision: Decision, image: RunImage) -> bool:
    """Tell whether a decision applies by id, where the photograph is absent or was unreadable."""
    if any(decision.digests):
        return True
    return not any(image.digests) if decision.mask else not image.shape


def _insert(decisions: list[Decision], decision: Decision) -> None:
    bisect.insort(decisions, decision, key=attrgetter("name"))
