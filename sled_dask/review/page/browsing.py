"""The page's requests to show one image or a screenful, and to search for images."""

import base64
import heapq
import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from sled_dask._util.errors import SledError
from sled_dask._util.messages import printable, some
from sled_dask.io.names import is_picture_name
from sled_dask.masks.morphology import finely_resized
from sled_dask.review.drafts import CANVAS_SIDE, canvas_shape, rings_of
from sled_dask.review.final import STALE, UNREADABLE, Status
from sled_dask.review.page.session import FULL_SIDE, GRID_SIDE, USUAL_SIDE, Session
from sled_dask.review.page.worklist import Filter
from sled_dask.store.images import RunImage

MOST_FOUND = 8
Reply = dict[str, Any]


def go(session: Session, chosen: Filter, start: str | None, step: int | None) -> Reply:
    """Describe the image `step` places from `start`, or without a step the next one to do."""
    with session.lock:
        session.refresh_if_due()
        if step is None:
            ids = session.worklist.next_to_do(chosen, start)
        else:
            ids = session.worklist.beside(chosen, start and session.image(start).image_id, step)
        shown = _single_view(session, session.image(ids[0]), chosen) if ids else None
        ahead = [_photo_key(session.image(image_id)) for image_id in ids[1:]]
        return {"image": shown, "ahead": ahead, "progress": progress(session, chosen)}


def sheet(
    session: Session,
    chosen: Filter,
    start: str | None,
    step: int,
    size: Annotated[int, msgspec.Meta(ge=1, le=200)],
    ids: list[str] | None = None,
) -> Reply:
    """Describe a screenful for the grid, or that of `ids`, and the next, to be loaded ahead."""
    with session.lock:
        session.refresh_if_due()
        ids = ids or session.worklist.screenfuls(chosen, start, step, size)
        images = map(session.image, ids)
        found = [described(session, image, session.status(image), chosen) for image in images]
        return {
            "images": found[:size],
            "ahead": found[size:],
            "progress": progress(session, chosen),
        }


def tile(session: Session, image_id: str) -> Reply:
    image = session.image(image_id)
    jpeg = session.photos.jpeg(image, GRID_SIDE)
    with session.lock:
        status = session.status(image)
        draft = session.drafts.get(image)
    if draft and draft.rings is not None:
        outline = {"rings": draft.rings, "canvas": _canvas(session, image)}
    else:
        outline = _outline(session.mask(image, status), GRID_SIDE)
    return {"jpeg": base64.b64encode(jpeg).decode()} | outline


def photo(session: Session, image_id: str, is_full: bool = False) -> bytes:
    return session.photos.jpeg(session.image(image_id), FULL_SIDE if is_full else USUAL_SIDE)


def truth(session: Session, image_id: str) -> Reply:
    image = session.image(image_id)
    shape, tag = session.photos.frame(image)
    mask = session.run.truth(image, shape, tag)
    return {"rings": rings_of(finely_resized(mask, canvas_shape(shape)))}


def find(session: Session, text: str, chosen: Filter = Filter()) -> Reply:  # noqa: B008
    """Search the ids and file names of the images with the chosen metadata, closest first."""
    text = re.split(r"[/\\]|::", text.strip(' "').casefold())[-1] or text
    text = text.rpartition(".")[0] if is_picture_name(text) else text
    within = session.worklist.to_do(Filter("all", chosen.column, chosen.value))
    images = (session.image(session.worklist.ids[place]) for place in within)
    ids = [
        image.image_id
        for image in images
        if text in image.image_id.casefold() or text in image.source.rpartition("/")[2].casefold()
    ]
    closest = heapq.nsmallest(
        MOST_FOUND, ids, key=lambda name: (text not in name.casefold(), len(name), name)
    )
    return {"ids": closest, "count": len(ids)}


def values(session: Session, column: str) -> Reply:
    return {"values": session.worklist.values(column)}


def progress(session: Session, chosen: Filter) -> Reply:
    """Say how much work each list holds, with whatever else concerns the whole review."""
    return {
        "counts": session.worklist.counts(chosen),
        "columns": list(session.worklist.columns),
        "estimate": _estimate(session),
        "warning": " ".join(session.warnings()),
        "export": export_command(session.out),
    }


def export_command(out: Path) -> str:
    return f"sled export {shlex.quote(printable(str(out)))} --format masks --to final-masks"


def _estimate(session: Session) -> str | None:
    is_decided = not len(session.worklist.to_do(Filter("sample")))
    return session.review.estimate() if is_decided else None


def described(session: Session, image: RunImage, status: Status, chosen: Filter) -> Reply:
    """Describe an image's standing, without its outline."""
    return {
        **_photo_key(image),
        "number": session.worklist.number(chosen, image.image_id),
        "state": status.state,
        "isDecided": status.is_decided,
        "decisions": [status.in_force.name] if status.in_force else [],
        "tools": status.in_force.how.split(" and ") if status.in_force else [],
        "draft": session.drafts.get(image),
        "version": session.version(image, status),
    }


def _photo_key(image: RunImage) -> Reply:
    """Name a photograph, so that the page can keep it until its file changes."""
    return {"id": image.image_id, "stamp": image.photo.stamp()}


def _single_view(session: Session, image: RunImage, chosen: Filter) -> Reply:
    status = session.status(image)
    remark = _remark(session, image, status)
    try:
        outline = _outline(session.mask(image, status), CANVAS_SIDE)
    except SledError as error:
        outline = {"rings": None, "canvas": _canvas(session, image)}
        remark = f"{remark} {error}".strip()
    return {
        **described(session, image, status, chosen),
        **outline,
        "reason": image.flagged and (image.review_reason or "it has failed"),
        "confidence": image.confidence,
        "maker": session.review.final(image, status).maker,
        "metadata": session.worklist.metadata(image.image_id),
        "longestSide": max(image.shape or (0,)),
        "remark": remark or image.error,
        "hasTruth": bool(image.truth_source),
    }


def _outline(mask: np.ndarray, side: int) -> Reply:
    canvas = canvas_shape(mask.shape, side)
    return {"rings": rings_of(finely_resized(mask, canvas)), "canvas": canvas[::-1]}


def _canvas(session: Session, image: RunImage) -> tuple[int, int]:
    """Return the canvas's width and height for an image without a mask, which may be drawn on."""
    try:
        return session.editor(image).canvas[::-1]
    except SledError:
        return CANVAS_SIDE, CANVAS_SIDE


def _remark(session: Session, image: RunImage, status: Status) -> str:
    copies = session.review.history.copies_of(image.image_id) - {image.image_id}
    decision = status.decision
    if decision and status.state == STALE:
        return f"It was {decision.verdict!r}, but the photograph has changed."
    if decision and status.state == UNREADABLE:
        return f"It was {decision.verdict!r}, but that mask cannot be read. Decide it again."
    if decision and (earlier := session.review.history.overruled(image)):
        return (
            f"{decision.reviewer or 'Somebody'} said {decision.verdict!r}, unaware of "
            f"{earlier.verdict!r} by {earlier.reviewer or 'somebody'}. Decide it again to "
            "settle that, or choose Undecide under More for the earlier one."
        )
    if decision and decision.image_id != image.image_id:
        return f"It was decided under the name {decision.image_id}."
    if copies:
        return f"{some(copies)}: the same photograph. Undecided copies share its decision."
    return ""
