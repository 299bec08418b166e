"""Describe to the user what discovery found."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from sled_dask._util.messages import counted, listed, some, tally
from sled_dask.dataset.gathering import Gathered
from sled_dask.dataset.metadata import JoinedTable
from sled_dask.dataset.pairing import LabelFiles, Pairing
from sled_dask.io.location import Location
from sled_dask.io.names import has_repeat_number, safe_id

MANIFEST_HINT = "To pair them yourself: add --write-manifest pairs.csv, edit that, and run it."
_ONE_READER = "If those are different annotators', give one's file or folder, or a manifest."


def label_notes(labels: LabelFiles) -> list[str]:
    """Name the labels that are not read, each with the way forward."""
    return [
        f"Not read, {reason} ({len(files):,}): {some(files, 1)}. {advice}"
        for reason, files, advice in labels.unread
    ]


def pairing_notes(pairing: Pairing) -> list[str]:
    """Say by which guesses masks were paired, and why others with a photograph's name were not."""
    notes = pairing.of_stacks + [
        f"Not paired, since two patterns fit: {one}, and {other}."
        for one, other in pairing.tied_patterns[:1]
    ]
    for photo, mask in pairing.unlike_sizes:
        notes.append(f"Not paired, since their sizes differ: {photo} and {mask}.")
    for pattern, (count, (photo, mask)) in pairing.patterns.items():
        example = f"{photo.name} and {mask.name}"
        notes.append(f"Paired by pattern ({count:,}): {pattern}, as in {example}.")
    if parts := some(pairing.further_parts):
        notes.append(
            f"Not scored, since the truth goes on in another file: {parts}. Join the parts."
        )
    notes += _unpaired_notes(pairing)
    if pairing.far_apart:
        photo, mask = pairing.far_apart
        notes.append(f"Paired by name, though their folders differ: {photo} and {mask}.")
    if pairing.mixed:
        notes.append(f"One folder's truth is from several folders, as in {some(pairing.mixed, 2)}.")
    if pairing.by_content:
        notes.append(f"Taken for truth by their content: {some(pairing.by_content, 1)}.")
    return notes


def _unpaired_notes(pairing: Pairing) -> list[str]:
    reasons = {
        "their folder is of another split, patient or kind of mask": [
            f"{mask} and {photo}" for mask, photo in pairing.elsewhere.items()
        ],
        "a mask fits several photographs": [
            f"{mask} with {some(photos, 2)}" for mask, photos in pairing.tied_photos.items()
        ],
        "several masks fit and differ": [some(masks, 2) for masks in pairing.tied_masks],
        "they are another kind of mask, or the same over again": list(
            map(str, pairing.other_kinds)
        ),
    }
    return [
        f"Not paired, since {reason} ({len(examples):,}), such as {examples[0]}."
        for reason, examples in reasons.items()
        if examples
    ] + [_ONE_READER] * bool(pairing.tied_masks)


def found_notes(found: Gathered, pairing: Pairing) -> list[str]:
    return [*found.manifest_remarks, *label_notes(found.masks), *pairing_notes(pairing)]


def leftover_notes(found: Gathered, pairing: Pairing) -> list[str]:
    """Name the files that found no partner, and the masks that found several."""
    if not found.masks.all:
        return []
    used = {*pairing.truths, *pairing.other_kinds}
    spare = [mask for mask in found.masks.all if mask not in used]
    bare = [entry.image for entry in found.entries if entry.truth is None]
    notes = listed({"Masks that match no one image": spare, "Images without truth": bare})
    uses = Counter(entry.truth for entry in found.entries if entry.truth and not entry.name)
    if shared := [mask for mask, count in uses.items() if count > 1]:
        notes.append(f"Masks that are the truth of several different images: {some(shared)}.")
    return notes


def naming_notes(ids: list[str], found: Gathered) -> list[str]:
    """Count the images that got a numbered id, and the files that were passed over."""
    notes = []
    numbered = (pair for pair in zip(ids, found.entries, strict=True) if has_repeat_number(pair[0]))
    if count := sum(image_id != safe_id(entry.preferred_id) for image_id, entry in numbered):
        notes.append(f"Images whose id another has too: {count}. Their ids end in __2, __3, ...")
    if passed := tally(found.listing.passed_over):
        notes.append(f"Passed over: {passed}.")
    return notes


def join_notes(join: JoinedTable) -> list[str]:
    note = f"Joined {join.name} by {join.heading!r}, for {counted(join.images, 'image')}."
    note = " ".join([note, *listed({"Without a row that is theirs alone": join.lacking})])
    if any(map(has_repeat_number, join.lacking)):
        note += " Where images share a name, that column needs their folders too."
    return [*join.notes, note]


def headline(truths: Sequence[Location | None], total: int) -> str:
    """Count the images. `truths` are those of the ones that the job takes."""
    taken = f"; taking the first {len(truths):,}" if len(truths) < total else ""
    return f"Found {counted(total, 'image')}{taken}, {sum(map(bool, truths)):,} with truth."


def unmatched_truth(truth: Sequence[Path], found: Gathered, pairing: Pairing) -> str:
    """Compose the error message for a `--truth` that pairs with nothing."""
    notes = found_notes(found, pairing)
    if not (masks := found.masks.all):
        return " ".join([f"the truth matches no image: {some(truth)} holds no masks.", *notes])
    if pairing.of_stacks:
        return " ".join(["the truth matches no image.", *notes, MANIFEST_HINT])
    cause = (
        f"the truth matches no image, or each several times: {some(truth)} holds masks such as "
        f"{masks[0].name!r}, and the images have names such as {found.entries[0].image.name!r}."
    )
    return " ".join([cause, *notes, MANIFEST_HINT])
