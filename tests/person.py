"""A reviewer without a browser: the calls that the page makes."""

import numpy as np

from sled_dask.review.drafts import Draft
from sled_dask.review.page import browsing, deciding
from sled_dask.review.page.session import Session
from sled_dask.review.page.worklist import Filter
from sled_dask.store.run import StoredRun
from tests.helpers import encoded, files_in
from tests.internals import Review, canvas_shape, finely_resized, mask_of, mask_path, rings_of


def rectangle(shape, left, top, right, bottom):
    mask = np.zeros(shape, bool)
    mask[top:bottom, left:right] = True
    return mask


def edit_mask(out, image_id, mask):
    """As a paint program saves it. Returns the file's content."""
    content = encoded(np.dstack([mask * np.uint8(255)] * 3))
    mask_path(out, image_id).write_bytes(content)
    return content


def kept_files(out):
    """The content of each file under `review/`."""
    return set(files_in(out / "review").values())


def drawn(mask):
    """The draft of a page on which this mask has been drawn with the pen."""
    return Draft(rings_of(finely_resized(mask, canvas_shape(mask.shape))), ("pen",))


def states(out):
    review = Review(StoredRun(out))
    return {image_id: review.status(image).state for image_id, image in review.images.items()}


def decided_mask(out, image_id):
    review = Review(StoredRun(out))
    image = review.images[image_id]
    return review.final(image).mask()


class Person:
    def __init__(self, out, name="tester"):
        self.session = Session(out, name)

    def go(self, start=None, step=None, **chosen):
        self.session.refreshed = -np.inf  # as after a pause
        return browsing.go(self.session, Filter(**chosen), start, step)

    def progress(self, **chosen):
        return self.go(**chosen)["progress"]

    def look(self, image_id):
        return self.go(image_id, 0)["image"]

    def state(self, image_id):
        return self.look(image_id)["state"]

    def decide(self, image_id, verdict, seen=None, draft=None):
        """Returns the decision's name, if one was made."""
        if draft:
            self.keep(image_id, draft, seen)
        version = (seen if seen and not draft else self.look(image_id))["version"]
        names = deciding.decide(self.session, image_id, verdict, version)["undo"].withdraws
        return names[0] if names else None

    def draw(self, image_id, shape, left, top, right, bottom):
        """Correct it to a rectangle, and return that mask."""
        mask = rectangle(shape, left, top, right, bottom)
        self.decide(image_id, "accepted", draft=drawn(mask))
        return mask

    def take(self, image_id, seen=None, **changes):
        step = deciding.Step({image_id: (seen or self.look(image_id))["version"]}, **changes)
        return deciding.take(self.session, step, Filter())

    def keep(self, image_id, draft, seen=None):
        self.take(image_id, seen, drafts={image_id: draft})

    def drafted(self, image_id, shape):
        """The outline of its draft, at the photograph's size."""
        return finely_resized(
            mask_of(self.look(image_id)["draft"].rings, canvas_shape(shape)), shape
        )

    def undo(self, image_id):
        """Withdraw its latest decision or proposal."""
        self.look(image_id)
        latest = self.session.status(self.session.image(image_id)).decision
        self.take(image_id, withdraws=[latest.name])
