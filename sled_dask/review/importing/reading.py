"""Read one label on a worker, and tell what it is: new, or an outline of ours that came back."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sled_dask._util.errors import ImageError, SledError
from sled_dask.io.layout import MASKS
from sled_dask.io.orientation import as_displayed, as_stored, turns
from sled_dask.labels.label import Box, Label, UnlabelledError
from sled_dask.labels.options import MEANS_NO_LESION, LabelOptions
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.labels.reading import is_shapes, returned
from sled_dask.masks.morphology import dilate, jaccard
from sled_dask.masks.png import encode_mask
from sled_dask.masks.polygons import lesions_in
from sled_dask.method.hints import given, guided_mask
from sled_dask.review.final import AUTOMATIC, LEARNED, UNDECIDED, FinalImage, Status
from sled_dask.review.log import NO_LESION, PROPOSED, Decision, decision_about
from sled_dask.review.matching import ImageLabel
from sled_dask.store.former_masks import former_masks

CORRECTIONS = "corrections"
PROPOSALS = "proposals"
IMPORTED = "import"
IMPORTED_BOX = "imported box"
#: Converting an outline moves its border by at most so many pixels, and so many on average.
FURTHEST_SHIFT = 2
MEAN_SHIFT = 0.75
#: A mask lies the wrong way if turning it gains this much Jaccard with the outline.
CLEARLY_BETTER = 0.1
_FOUND_NOTHING = "the program found nothing above --min-confidence (--empty no-lesion takes that)"
UNCHANGED = "unchanged"
NOT_LABELLED = "not labelled"


class Policy(NamedTuple):
    """What the user has said of the labels, in the parameters of `import_labels`."""

    path: Path
    as_: str | None
    reviewer: str
    accept_unchanged: bool
    overwrite: bool
    labels: LabelOptions


class Incoming(NamedTuple):
    label: ImageLabel
    earlier: Sequence[Decision]  #: all about its photograph that have a mask, even if withdrawn

    @property
    def image_id(self) -> str:
        return self.label.image_id


class Change(NamedTuple):
    """What an import would record for an image."""

    decision: Decision
    mask: bytes  #: as a PNG
    note: str = ""  #: what was assumed of the label
    is_empty: bool = False  #: whether the label has nothing in it, which may mean two things


class NoChange(NamedTuple):
    outcome: str  #: `UNCHANGED` or `NOT_LABELLED`
    note: str = ""


def change_from(item: Incoming, options: Policy, set_has_confidences: bool) -> Change | NoChange:
    """Read a label, and compare it with the outlines that its image has had."""
    final = item.label.final
    final.image.require_photo()
    shape, tag = final.image.shape, final.image.orientation
    if not shape:
        _, shape, tag, _ = final.run.photo(final.image, (8, 8))
    try:
        read = _read(item.label, shape, tag)
        is_programs = read.has_confidences or (set_has_confidences and read.is_empty)
        if is_programs and read.is_empty and options.labels.empty != MEANS_NO_LESION:
            raise UnlabelledError(_FOUND_NOTHING)
        return _compared(item, read, tag, options, is_programs)
    except UnlabelledError as reason:
        return NoChange(NOT_LABELLED, f"taken as unlabelled, since {reason}")


def _compared(
    item: Incoming, read: Label, tag: int | None, options: Policy, is_programs: bool
) -> Change | NoChange:
    label = item.label
    is_proposal = options.as_ == PROPOSALS if options.as_ else is_programs
    exported = returned(label.source)
    origin = exported.origin if exported.is_unedited else ""
    known = list(_known_outlines(item, options, is_proposal or is_programs))
    if origin in (AUTOMATIC, LEARNED) and not is_proposal:
        known.append(read.mask)  # It may be another run's.
    how = IMPORTED
    same = _same_among(known, read)
    if same is None and read.boxes:
        read = _without_our_boxes(read, [] if is_programs or _gave_its_outline(label) else known)
        if read.boxes:
            read, how = _with_boxes_outlined(read, label.final), IMPORTED_BOX
        same = _same_among(known, read)
    if same is not None:
        accepts = options.accept_unchanged or (origin == ACCEPTED and not item.earlier)
        return _unedited(label, same, tag, accepts and not is_proposal, read.note)
    if read.orientation != tag:
        _check_turn(read.mask, label, tag)
    kept = origin if origin in (ACCEPTED, PROPOSED) else CORRECTED
    change = _change(label, PROPOSED if is_proposal else kept, read.mask, tag, how)
    return change._replace(note=read.note, is_empty=read.is_empty and not origin)


def _gave_its_outline(label: ImageLabel) -> bool:
    """Tell whether an image's present outline is from an earlier import of this very label."""
    present = label.final.status.in_force
    return present is not None and present.label == str(label.source)


def _unedited(
    label: ImageLabel, ours: np.ndarray, tag: int | None, accepts: bool, note: str
) -> Change | NoChange:
    final = label.final
    is_present = final.has_mask and np.array_equal(ours, final.mask())
    if accepts and not (is_present and final.status.is_decided):
        return _change(label, ACCEPTED, ours, tag, IMPORTED)
    return NoChange(
        UNCHANGED, note if is_present else "left alone, as outlines that we made earlier"
    )


def _read(label: ImageLabel, shape: tuple[int, int], tag: int | None) -> Label:
    read = label.reader.label(label.source, shape, tag)
    if read.mask.shape != shape:
        height, width = read.mask.shape
        sizes = f"{width}x{height}, but the photograph is {shape[1]}x{shape[0]}"
        raise ImageError(f"{label.source}: it is for {sizes}")
    return read


def _change(label: ImageLabel, verdict: str, mask: np.ndarray, tag: int | None, how: str) -> Change:
    if verdict != PROPOSED and not mask.any():
        verdict = NO_LESION
    run, image, *_ = label.final
    decision = decision_about(image, verdict, tag, run.upright, how=how, label=str(label.source))
    return Change(decision, encode_mask(np.ascontiguousarray(mask)))


def _known_outlines(item: Incoming, options: Policy, is_programs: bool) -> Iterator[np.ndarray]:
    """Yield the outlines that would be nothing new: the present one, and any that we have had.

    What this very label gave before does not count, or it could not be imported again.
    """
    source, _, final = item.label
    present = final.status.in_force
    is_again = is_programs or _gave_its_outline(item.label)
    is_promoted = is_again and final.status.state == PROPOSED and options.as_ == CORRECTIONS
    if final.has_mask and not is_promoted:
        yield final.mask()
    if is_programs:
        return
    others = (old for old in item.earlier if old.label != str(source) and old != present)
    automatic = [Status(UNDECIDED)] if final.status.decision else []
    for status in [*(Status(old.verdict, old) for old in others), *automatic]:
        with suppress(SledError):
            yield final._replace(status=status).mask()
    for mask, is_turned in former_masks(final.run.out, final.image):
        yield final.as_in_run(mask, is_turned)


def _same_among(known: list[np.ndarray], read: Label) -> np.ndarray | None:
    """Find the outline that a label is. A rectangle may have been drawn as an outline."""
    mask = read.mask.copy()
    for box in read.boxes:
        mask |= box.mask(mask.shape)
    return next((one for one in known if is_same_outline(mask, one, read.is_exact)), None)


def is_same_outline(mask: np.ndarray, ours: np.ndarray, is_exact: bool) -> bool:
    """Tell whether two masks differ by no more than converting between formats explains."""
    if mask.shape != ours.shape:
        return False
    differing = mask ^ ours
    if is_exact or not differing.any():
        return not differing.any()
    perimeter = np.count_nonzero(ours & dilate(~ours, 1))
    if np.count_nonzero(differing) > MEAN_SHIFT * perimeter:
        return False
    near_border = dilate(ours, FURTHEST_SHIFT) & dilate(~ours, FURTHEST_SHIFT)
    return not (differing & ~near_border).any()


def _without_our_boxes(read: Label, known: list[np.ndarray]) -> Label:
    """Drop the boxes that a converter made of our outlines. No person drew those."""
    if not read.boxes:
        return read
    ours = {Box.sized(*lesion.box) for mask in known for lesion in lesions_in(mask)}
    are_ours = [Box(*np.rint(box)) in ours for box in read.boxes]
    if read.mask.any():  # Then their outlines were deleted.
        return read._replace(
            boxes=[box for box, is_ours in zip(read.boxes, are_ours, strict=True) if not is_ours]
        )
    if all(are_ours):
        raise UnlabelledError(
            "they are only the boxes of our outlines (for no lesion, delete those)"
        )
    return read


def _with_boxes_outlined(read: Label, final: FinalImage) -> Label:
    """Add to a label's mask the lesion that SLED finds in each of its boxes."""
    height, width = read.mask.shape
    analysis = final.run.analysis(final.image, (height, width))
    mask = read.mask.copy()
    for box in read.boxes:
        sides = np.rint(box.within(Box(0, 0, width, height))).astype(int).tolist()
        mask |= guided_mask(analysis, given.Hints(given.Box(*sides), (), is_tight=True))
    return Label(mask, read.note)


def _check_turn(mask: np.ndarray, label: ImageLabel, tag: int | None) -> None:
    """Refuse a mask that fits clearly better when turned by its photograph's EXIF tag."""
    # After a half turn or a mirroring, its size does not tell which way a mask lies.
    if not (turns(tag) and label.final.has_mask) or is_shapes(label.source):
        return
    upright = label.reader.upright
    turned = (as_displayed if upright else as_stored)(mask, tag)
    if turned.shape != mask.shape:
        return
    current = label.final.mask()
    if jaccard(turned, current) > jaccard(mask, current) + CLEARLY_BETTER:
        raise ImageError(
            f"{label.source}: it fits the outline only when turned by its photograph's EXIF tag, "
            "as an editor may have done. Turn it so that it lies as the run's mask in "
            f"{MASKS}/ does, and import it again"
        )
