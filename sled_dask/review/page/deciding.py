"""The page's requests to mend outlines, and to change drafts and decisions.

A request that writes names the version of each image that the page has shown, and is refused if
that has changed. Its reply has the `Step` that undoes it.
"""

from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.masks.morphology import finely_resized
from sled_dask.review.drafts import Draft, Ring, canvas_shape, mask_of, rings_of
from sled_dask.review.final import Status
from sled_dask.review.log import (
    NO_LESION,
    OF_PROPOSAL,
    PROPOSED,
    UNUSABLE,
    Decision,
    decision_about,
)
from sled_dask.review.page.browsing import Reply, described, progress
from sled_dask.review.page.session import Session
from sled_dask.review.page.tools import Tool
from sled_dask.review.page.worklist import Filter
from sled_dask.store.images import RunImage


class ChangedError(UsageError):
    """The error for a request about an image that has changed since the page showed it."""


class Step(msgspec.Struct):
    """A change to drafts and decisions. For each image, it is taken whole or not at all."""

    seen: dict[str, str]  #: by id: the version of each image that it changes
    drafts: dict[str, Draft | None] = {}
    withdraws: list[str] = []  #: the names of decisions, oldest first
    restores: list[str] = []  #: those of withdrawn ones, which are recorded anew


def take(session: Session, step: Step, chosen: Filter) -> Reply:
    """Take a step, and describe its images and the chosen list afterwards."""
    with session.lock:
        session.refresh()
        step, skipped = _unchanged_part(session, step)
        images = [session.image(image_id) for image_id in step.seen]
        withdrawn = _named(session, step.withdraws)
        again = [replace(old, name="", time="") for old in _named(session, step.restores)]
        drafts = {name: session.drafts.get(session.image(name)) for name in step.drafts}
        restored = [session.review.log.record(decision).name for decision in again]
        for image_id, draft in step.drafts.items():
            session.drafts.put(session.image(image_id), draft)
        for decision in withdrawn:
            session.review.log.withdraw(decision, session.reviewer)
        session.worklist.mark(session.drafts.ids())
        after = [described(session, image, session.status(image), chosen) for image in images]
        versions = {image["id"]: image["version"] for image in after}
        return {
            "undo": Step(versions, drafts, restored, step.withdraws),
            "restored": step.restores,
            "skipped": skipped,
            "images": after,
            "progress": progress(session, chosen),
        }


def _unchanged_part(session: Session, step: Step) -> tuple[Step, list[str]]:
    """Cut the images that have changed out of a step, and list them. Raises if all have."""
    images = [session.image(image_id) for image_id in {*step.seen, *step.drafts}]
    now = _versions(session, images)
    changed = sorted(name for name, version in now.items() if step.seen.get(name) != version)
    if changed and len(changed) == len(images):
        raise ChangedError(
            f"another tab or run has changed {some(changed)}, so your step was not taken"
        )
    withdraws, restores = (
        [old.name for old in _named(session, names) if old.image_id not in changed]
        for names in (step.withdraws, step.restores)
    )
    seen = {name: version for name, version in now.items() if name not in changed}
    drafts = {name: draft for name, draft in step.drafts.items() if name in seen}
    return Step(seen, drafts, withdraws, restores), changed


def decide(
    session: Session,
    image_id: str,
    verdict: Literal["accepted", "no lesion", "unusable"],
    seen: str,
    other: list[Ring] | None = None,
) -> Reply:
    """Record a verdict. Accepting takes the `other` outline that is shown, or else any draft's."""
    with session.lock:
        session.refresh()
        image = session.image(image_id)
        status = _status_as_seen(session, image, seen)
        draft = session.drafts.get(image)
        made: Decision | None
        if verdict == UNUSABLE:
            made = _record(session, image, UNUSABLE)
        elif verdict == NO_LESION:
            made = _record(session, image, NO_LESION, _drawn(session, image, []))
        elif other:
            made = _record(session, image, CORRECTED, _drawn(session, image, other), "reading")
        elif draft and draft.rings is not None:
            mask = _drawn(session, image, draft.rings)
            how = " and ".join(draft.tools)
            made = _record(session, image, CORRECTED, mask, how)
        else:
            made = _accept(session, image, status)
        session.drafts.put(image, None)
        undo = Step(_versions(session, [image]), {image_id: draft}, [made.name] if made else [])
        return {"undo": undo, "verdict": made and made.verdict}


def accept(session: Session, seen: dict[str, str]) -> Reply:
    """Accept a screenful, given each id's version as seen. Skip decided and marked images."""
    accepted = []
    names = []
    refusals = []
    with session.lock:
        session.refresh()
        for image_id, version in seen.items():
            image = session.image(image_id)
            if session.status(image).is_decided:
                continue
            try:
                status = _status_as_seen(session, image, version)
                if not session.drafts.get(image):
                    names.append(_accept_as_shown(session, image, status).name)
                    accepted.append(image)
            except (ChangedError, ImageError) as error:
                refusals.append(str(error))
        return {"undo": Step(_versions(session, accepted), withdraws=names), "refusals": refusals}


def _versions(session: Session, images: list[RunImage]) -> dict[str, str]:
    return {image.image_id: session.version(image, session.status(image)) for image in images}


def _named(session: Session, names: list[str]) -> list[Decision]:
    known = session.review.log.by_name
    if not all(name in known and not known[name].undoes for name in names):
        raise UsageError("there is no such decision")
    return [known[name] for name in names]


def _status_as_seen(session: Session, image: RunImage, seen: str | None) -> Status:
    status = session.status(image)
    if seen != session.version(image, status):
        raise ChangedError(
            f"another tab or run has changed {image.image_id}, so your step was not taken"
        )
    return status


def _drawn(session: Session, image: RunImage, rings: list[Ring]) -> np.ndarray:
    shape = session.photos.frame(image).shape
    return finely_resized(mask_of(rings, canvas_shape(shape)), shape)


def _accept(session: Session, image: RunImage, status: Status) -> Decision | None:
    """Accept the current outline. Return None if its own undisputed decision already does."""
    session.photos.frame(image)  # It raises for a photograph that cannot be shown.
    is_own = status.is_decided and not session.review.original_of(image.image_id, status)
    if is_own and status.state == UNUSABLE:
        raise UsageError(
            "this image is marked unusable. To accept it, first choose Undecide under More"
        )
    if is_own and not session.review.history.overruled(image):
        return None
    if status.is_decided and status.decision and status.decision.mask:
        mask = session.mask(image, status)
        return _record(session, image, status.state, mask, status.decision.how)
    return _accept_as_shown(session, image, status)


def _accept_as_shown(session: Session, image: RunImage, status: Status) -> Decision:
    how = OF_PROPOSAL if status.state == PROPOSED else ""
    return _record(session, image, ACCEPTED, session.mask(image, status), how)


def _record(
    session: Session, image: RunImage, verdict: str, mask: np.ndarray | None = None, how: str = ""
) -> Decision:
    """Record a decision. An empty mask is recorded as "no lesion", whatever the verdict."""
    image.require_photo()
    if mask is not None and not mask.any():
        verdict = NO_LESION
    image.complete_digests()
    tag = image.orientation if mask is None else session.photos.frame(image).orientation
    upright = session.run.upright
    decision = decision_about(image, verdict, tag, upright, how=how, reviewer=session.reviewer)
    decision = session.review.log.record(decision, mask)
    session.apply_new_decisions()
    return decision


def edit(session: Session, image_id: str, rings: list[Ring], tool: Tool) -> Reply:
    editor = session.editor(session.image(image_id))
    return {"rings": rings_of(tool.apply(mask_of(rings, editor.canvas), editor))}


def alternatives(session: Session, image_id: str, rings: list[Ring]) -> Reply:
    editor = session.editor(session.image(image_id))
    others = editor.alternatives(mask_of(rings, editor.canvas))
    return {"alternatives": [rings_of(mask) for mask in others]}
