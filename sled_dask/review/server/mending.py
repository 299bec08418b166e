"""What the page asks while an outline is being changed. The page holds the outline meanwhile."""

from sled_dask.review.drafts import Draft
from sled_dask.review.editing.canvas import Ring, mask_of, rings_of
from sled_dask.review.editing.tools import Tool
from sled_dask.review.server.browsing import Reply
from sled_dask.review.server.session import Session


def edit(session: Session, image_id: str, rings: list[Ring], tool: Tool) -> Reply:
    editor = session.editor(session.image(image_id))
    return {"rings": rings_of(tool.apply(mask_of(rings, editor.canvas), editor))}


def readings(session: Session, image_id: str, rings: list[Ring]) -> Reply:
    editor = session.editor(session.image(image_id))
    others = editor.alternatives(mask_of(rings, editor.canvas))
    return {"readings": [rings_of(mask) for mask in others]}


def keep(session: Session, image_id: str, draft: Draft | None) -> Reply:
    """None drops the draft."""
    with session.lock:
        session.drafts.put(session.image(image_id), draft)
    return {}
