"""Turn the paths that the user named into the manifest of a job, and say what was found."""

import functools
import hashlib
import itertools
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import pyarrow as pa

from sled_dask import __version__
from sled_dask._util.batches import batched
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, listed, printable, some, tally
from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import BATCH, Columns
from sled_dask.dataset.ids import Known, find_copies, with_known_ids
from sled_dask.dataset.listing import Listing
from sled_dask.dataset.manifest import Basis, Manifest, basis_in
from sled_dask.dataset.manifest_files import Listed, NoManifestError, read_manifest
from sled_dask.dataset.metadata import Metadata
from sled_dask.dataset.pairing import CURE, pair
from sled_dask.dataset.roles import LabelFiles, labels_among, list_labels, sort_inputs
from sled_dask.dataset.tables import is_official
from sled_dask.io import storage
from sled_dask.io.containers import holds_pictures
from sled_dask.io.location import Location, are_copies, digests_of
from sled_dask.io.names import fold, is_manifest_name, is_table_name, safe_id, unique_ids
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader
from sled_dask.labels.survey import survey


class Discovery(NamedTuple):
    """All that a job needs to know of its inputs."""

    manifest: Manifest
    reader: LabelReader  #: of the truths
    notes: list[str]  #: what the user should be told before the work starts
    unjoined: list[Location]  #: the tables among the inputs that were passed over
    spare: list[Location]  #: the labels that are no image's
    total: int  #: the images found, of which a limit may take a part

    @property
    def cases(self) -> list[Case]:
        return self.manifest.cases


def discover(
    inputs: Sequence[Path],
    truth: Sequence[Path] = (),
    limit: int | None = None,
    metadata: Sequence[Path] = (),
    known: Known | None = None,
    options: LabelOptions | None = None,
    is_draft: bool = False,
) -> Discovery:
    """Find the images in `inputs`, and their labels in `truth` or else among the inputs.

    The `known` images keep their ids. A draft is for the user to mend, so its labels are not read.
    """
    found = _Found(inputs, truth)
    found.pair(truth, must_match=not is_draft)
    reader = LabelReader() if is_draft else found.survey(truth, options or LabelOptions())
    known = known or Known()
    found.settle_ids(known, is_draft)
    cases = found.cases(limit)  # Their stamps come first, in case a container changes meanwhile.
    official = filter(is_official, [*found.listing.tables, *_tables_beside(inputs)])
    asked = [Location.parse(str(path.absolute())) for path in metadata]
    manifest = found.manifest(cases, asked, list(official), known)
    found.listing.count_as_read(manifest.basis.tables)
    pa.default_memory_pool().release_unused()
    unjoined = [table for table in found.listing.tables if table not in manifest.basis.tables]
    notes = [_headline(cases, len(found.kept)), *found.notes, *manifest.basis.notes]
    notes += [f"Passed over: {tally(passed)}." for passed in [+found.listing.passed_over] if passed]
    notes += listed({"Tables that --metadata would join": unjoined})
    return Discovery(manifest, reader, notes, unjoined, found.spare, len(found.kept))


class _Found:
    """What the user's paths hold: a photograph, its name and its truth at each index."""

    def __init__(self, inputs: Sequence[Path], truth: Sequence[Path]) -> None:
        self.listing = listing = Listing()
        self.notes: list[str] = []
        self.manifests: list[Listed] = []
        for path in inputs:
            if is_manifest_name(path.name) and storage.is_file(path):
                self._add_manifest(path, is_alone=len(inputs) == 1)
            else:
                listing.add(path)
        self.photos = [photo for one in self.manifests for photo in one.photos]
        self.names = [name for one in self.manifests for name in one.names]
        self.truths = [truth for one in self.manifests for truth in one.truths]
        self.told = len(self.photos)  #: how many, from the first on, are of manifests
        photos, masks = sort_inputs(listing)
        listing.pictures.clear()
        self.files = list_labels(truth, photos) if truth else labels_among(listing, masks)
        taken = {*self.photos, *self.files.labels}
        listing.passed_over["masks outside --truth"] += sum(
            mask not in taken for mask in masks
        ) * bool(truth)
        listing.count_unread_labels(self.files.labels)
        new = [photo for photo in photos if photo not in taken]
        self.photos += new
        self.names += (listing.ids.get(photo) or photo.stem for photo in new)
        self.truths += [None] * len(new)
        self.ids = unique_ids(self.names)
        if not self.photos:
            listing.passed_over["truth masks"] = len(self.files.labels)
            remark = f" (passed over: {passed})" if (passed := tally(listing.passed_over)) else ""
            raise UsageError(listing.refusal or f"no images in {some(inputs)}{remark}")

    def _add_manifest(self, path: Path, is_alone: bool) -> None:
        """Add a manifest's images. Among other inputs, as in `folder/*`, a table may list none."""
        if is_alone or not is_official(Location(str(path.absolute()))):
            with suppress(*[NoManifestError] * (not is_alone)):
                self.manifests.append(read_manifest(path))
                self.notes += self.manifests[-1].notes
                return
        self.listing.add(path)

    def pair(self, truth: Sequence[Path], must_match: bool) -> None:
        photos, labels = self.photos, self.files.labels
        pairing = pair(photos, self.ids, self.files, lambda index: digests_of(photos[index]).sha)
        self.truths = [
            told or label for told, label in zip(self.truths, pairing.labels, strict=True)
        ]
        remarks = self.files.notes() + pairing.notes
        if truth and must_match and not any(self.truths):
            raise UsageError(
                " ".join(
                    [_unmatched(truth, self.files, photos[0]), *remarks, CURE * bool(labels)]
                ).strip()
            )
        used = {*self.truths, *pairing.passed_over}
        self.spare = [label for label in labels if label not in used]
        bare = [
            photo for photo, truth in zip(photos, self.truths, strict=True) if labels and not truth
        ]
        leftovers = listed(
            {"Masks that match no image, or several": self.spare, "Images without truth": bare}
        )
        self.notes += (
            remarks + leftovers + [CURE] * bool(self.spare and bare and not self.files.names)
        )

    def survey(self, truth: Sequence[Path], options: LabelOptions) -> LabelReader:
        surveyed = survey(self.truths, options)
        if truth and not any(surveyed.labels):
            raise UsageError(" ".join([f"{some(truth)} holds no outlines.", *surveyed.notes]))
        self.truths = surveyed.labels
        reader = surveyed.reader._replace(encoding=surveyed.encoding())
        self.notes += surveyed.notes + surveyed.truth_warnings() + reader.encoding_notes()
        return reader

    def settle_ids(self, known: Known, is_draft: bool) -> None:
        """Merge the copies that agree on their truth, and number the other namesakes."""
        self.copies: dict[int, list[int]] = defaultdict(list)  #: of each original
        contested = []
        for original, copy in find_copies(self.photos, self.told):
            truths = {truth for truth in (self.truths[original], self.truths[copy]) if truth}
            if is_draft and len({fold(self.photos[at].folders[-1]) for at in (original, copy)}) > 1:
                continue  # Both get a row, for the user to choose.
            if len(truths) < 2 or are_copies(truths):
                self.truths[original] = self.truths[original] or self.truths[copy]
                self.copies[original].append(copy)
            else:
                contested.append(" and ".join(map(str, sorted(truths))))
        self.notes += listed({"Copies whose truths differ, and that stay two images": contested})
        dropped = {copy for copies in self.copies.values() for copy in copies}
        self.kept = [index for index in range(len(self.photos)) if index not in dropped]
        if dropped:
            reason = f"identical copies, such as {self.photos[min(dropped)]}"
            self.listing.passed_over[reason] = len(dropped)
        photos, names = [self.photos[at] for at in self.kept], [self.names[at] for at in self.kept]
        ids = with_known_ids([self.ids[at] for at in self.kept], photos, names, known)
        for index, image_id in zip(self.kept, ids, strict=True):
            for at in (index, *self.copies.get(index, ())):
                self.ids[at] = image_id
        if count := sum(one != safe_id(name) for one, name in zip(ids, names, strict=True)):
            self.notes.append(
                f"Images whose id another has too: {count}. Their ids end in __2, __3, ..."
            )

    def cases(self, limit: int | None) -> list[Case]:
        folders = [sys.intern(printable(photo.folders[-1])) for photo in self.photos]
        agreed = self._agreed("source_folder", list(folders), self.notes)
        stamp_of_container = functools.cache(lambda path: Location(path).stamp())
        cases = []
        for index, folder in zip(self.kept[:limit], agreed, strict=False):
            photo, truth = self.photos[index], self.truths[index]
            # The pictures that a container has listed all have its stamp.
            is_listed = index >= self.told and photo.member and holds_pictures(photo.path)
            stamp = stamp_of_container(photo.path) if is_listed else photo.stamp()
            cases.append(Case(self.ids[index], str(photo), truth and str(truth), folder, stamp))
        return cases

    def manifest(
        self, cases: list[Case], asked: list[Location], official: list[Location], known: Known
    ) -> Manifest:
        """Add the metadata: that of the stored manifest, if it is of the very same files."""
        copies = [self.photos[at] for each in self.copies.values() for at in each]
        stamps = [[(file, file.stamp()) for file in files] for files in (asked, official, copies)]
        facts = __version__, stamps, [one.headings for one in self.manifests]
        digest = hashlib.sha256(ascii(facts).encode())
        rows = itertools.chain(cases, self.ids, *(one.cells for one in self.manifests))
        for batch in batched(rows, BATCH):
            digest.update(msgspec.json.encode(batch))
        path = known.manifest
        if path and basis_in(path).digest == digest.hexdigest() and (stored := Manifest.read(path)):
            return stored._replace(cases=cases)
        columns, joined, notes = self._metadata(asked, official, known)
        # Cells that are carried over from lost tables have no stamp.
        basis = Basis("" if known.cells else digest.hexdigest(), tuple(joined), tuple(notes))
        return Manifest(cases, columns, basis)

    def _metadata(
        self, asked: list[Location], official: list[Location], known: Known
    ) -> tuple[Columns, list[Location], list[str]]:
        metadata = Metadata(self.photos, self.ids)
        start = 0
        for manifest in self.manifests:
            rows = {start + row: row for row in range(len(manifest.photos))}
            metadata.add(Columns.of(manifest.headings, manifest.cells), rows)
            start += len(rows)
        metadata.add_stacks()
        metadata.join(asked, official)
        with suppress(UsageError):  # The earlier table is damaged, and a warning says what is lost.
            earlier = dict(known.cells)
            for image_id, photo in zip(self.ids, self.photos, strict=True) if earlier else ():
                if photo.place() and photo not in self.listing.ids:
                    earlier.pop(image_id, None)  # Its place may be another picture's by now.
            metadata.add_by_id(earlier)
        columns, notes = metadata.columns, metadata.notes()
        for heading in columns if self.copies else ():
            agreed = self._agreed(heading, columns[heading].to_pylist(), notes)
            columns[heading] = pa.chunked_array([agreed], pa.string())
        return columns, list(metadata.joined), notes

    def _agreed(self, heading: str, cells: list[str | None], notes: list[str]) -> list[str | None]:
        """Merge the cells of copies. Where they disagree, the image gets none, and is named."""
        contested = []
        for original, copies in self.copies.items():
            values = {fold(cell): cell for at in (*copies, original) if (cell := cells[at])}
            cells[original] = next(iter(values.values())) if len(values) == 1 else None
            if len(values) > 1:
                contested.append(f"{self.ids[original]} ({' and '.join(sorted(values.values()))})")
        notes += listed({f"Copies that disagree on their {heading}, and get none": contested})
        return [cells[index] for index in self.kept]


def _headline(cases: list[Case], total: int) -> str:
    taken = f"; taking the first {len(cases):,}" if len(cases) < total else ""
    with_truth = sum(bool(case.truth_source) for case in cases)
    return f"Found {counted(total, 'image')}{taken}, {with_truth:,} with truth."


def _unmatched(truth: Sequence[Path], files: LabelFiles, photo: Location) -> str:
    if not files.labels:
        return f"the truth matches no image: {some(truth)} holds no masks."
    return (
        f"the truth matches no image, or each several times: {some(truth)} holds masks such as "
        f"{files.labels[0].name!r}, and the images have names such as {photo.name!r}."
    )


def _tables_beside(inputs: Sequence[Path]) -> list[Location]:
    tables = []
    for folder in dict.fromkeys(path.absolute().parent for path in inputs):
        with suppress(OSError):
            tables += [
                Location(file.path) for file in storage.entries(folder) if is_table_name(file.name)
            ]
    return sorted(tables)
