"""Settle each exported image's class, group and part, from the flags and from what the set has.

A given flag beats the set's own split, and that beats a guessed group.
"""

import math
import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, listed, some, tally
from sled_dask.export.splitting import (
    PARTS,
    TEST,
    TRAIN,
    USUAL_SHARES,
    VAL,
    ById,
    Shares,
    completed,
    dealt,
    joined_groups,
    parted_groups,
    shares_in,
)
from sled_dask.io.names import fold
from sled_dask.io.sheets import has_value, heading_key
from sled_dask.io.words import folder_words
from sled_dask.review.final_set import FinalSet
from sled_dask.review.log import NO_LESION
from sled_dask.scoring.groups import NO_GROUP, column_named, group_name
from sled_dask.store.images import RunImage
from sled_dask.store.made_by import made_by
from sled_dask.store.run import StoredRun

LESION = "lesion"
#: As the value of `--split`, this column stands for all the folders above a photograph.
FOLDERS = "source_folder"
_PATIENT_HEADING = re.compile(
    r"(?P<what>patient|subject|participant|person|pat|pt|mrn|pid|case|lesion)"
    r"_?(?P<id>u?id|no|nr|num|number|code|key)?\.?|patient_?name"
)
_PART_WORDS = {TRAIN: TRAIN, VAL: VAL, "dev": VAL, TEST: TEST, "holdout": TEST}
#: Roboflow's altered copies of one photograph differ only after this.
_ALTERED = re.compile(r"(?<=.)\.rf\.[0-9a-f]{8,}$")


class Arrangement(NamedTuple):
    """The flags that say where an image goes."""

    split: str | None
    group: str | None
    class_from: str | None
    by: str | None


@dataclass
class Plan:
    """Where an export puts each image, by id. What was not asked for is empty."""

    final: FinalSet
    made_by: dict[str, Any]  #: the release, the run's settings and the export's
    class_names: list[str] = field(default_factory=lambda: [LESION])
    classes: dict[str, str] = field(default_factory=dict)
    folders: dict[str, str] | None = None  #: for masks and crops: by `--by`, or else by class
    parts: dict[str, str] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)  #: in millimetres a pixel
    lines: list[str] = field(default_factory=list)  #: what was done, for the user
    warnings: list[str] = field(default_factory=list)

    @property
    def part_names(self) -> list[str]:
        return sorted(set(self.parts.values()), key=PARTS.index)

    @property
    def strata(self) -> dict[str, str]:
        return self.classes or self.folders or {}

    def photo_names(self) -> dict[str, str]:
        run = self.final.run
        return run.public_names().of_images(run.images.values())


class _Table:
    """The run's table, as columns of text by image id. Cells without a value are left out."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.headings = run.headings()

    def column(self, name: str, flag: str = "--by") -> dict[str, str]:
        if name in self.headings:
            cells = self.run.column(name)
        else:
            cell_in = column_named(name, self.headings, flag)
            cells = {row["image_id"]: cell_in(row) for row in self.run.rows()}
        return {image: group_name(cell) for image, cell in cells.items() if cell is not None}

    def names(self, name: str, flag: str) -> dict[str, str]:
        """Read a column in which `MEL` is `mel`, and give each value its commonest spelling."""
        cells = self.column(name, flag)
        by_use = Counter(sorted(cells.values())).most_common()
        spellings = {fold(cell): cell for cell, _ in reversed(by_use)}
        return {image: spellings[fold(cell)] for image, cell in cells.items()}

    def ids(self, name: str, flag: str = "--group") -> dict[str, str]:
        """Read a column of ids. "Unknown" is nobody's."""
        return {image: cell for image, cell in self.names(name, flag).items() if has_value(cell)}


def plan_export(final: FinalSet, options: Arrangement, reviewed: bool, is_yolo: bool) -> Plan:
    flags = {"reviewed": reviewed} | options._asdict()
    given = {name: value for name, value in flags.items() if value}
    plan = Plan(final, made_by(final.run) | {"export": given})
    if not (is_yolo or options.class_from or options.by or options.split):
        return plan
    table = _Table(final.run)
    if options.class_from:
        plan.folders = table.names(options.class_from, "--class-from")
        _give_classes(plan, plan.folders)
    if options.by:
        plan.folders = table.column(options.by)
    if (options.split or is_yolo) and final.items:
        _Splitter(plan, options, table, is_yolo).split()
    return plan


def give_scales(plan: Plan, given: str) -> None:
    """Take one number for all images, or a column's for each."""
    ids = [item.image_id for item in plan.final.items]
    is_number = re.fullmatch(r"[-+\d.,e]*\d", given.strip())
    cells = dict.fromkeys(ids, given)
    if not is_number:
        cells = _Table(plan.final.run).ids(given, "--mm-per-pixel")
    for image in filter(cells.__contains__, ids):
        with suppress(ValueError):
            plan.scales[image] = float(cells[image].replace(",", "."))
        if not 0 < plan.scales.get(image, 0) < math.inf:
            whose = "it" if is_number else f"{cells[image]!r}, of {image},"
            raise UsageError(f"--mm-per-pixel {given}: {whose} is no positive number, such as 0.02")
    plan.warnings += listed({f"Without a value in {given}": [i for i in ids if i not in cells]})


def _give_classes(plan: Plan, known: ById) -> None:
    """Classes are numbered by all the run's values, so that its exports agree."""
    lesions = [item.image_id for item in plan.final.items if item.status.state != NO_LESION]
    lacking = [image for image in lesions if image not in known]
    plan.class_names = [*sorted(set(known.values())), *[NO_GROUP] * bool(lacking)] or [LESION]
    plan.classes = {image: known.get(image, NO_GROUP) for image in lesions}
    plan.warnings += listed({f"Without a class, and so of the class {NO_GROUP}": lacking})


class _Splitter:
    def __init__(self, plan: Plan, options: Arrangement, table: _Table, is_yolo: bool) -> None:
        self.plan = plan
        self.options = options
        self.table = table
        self.images = [item.image for item in plan.final.items]
        self.is_yolo = is_yolo
        self.groups = plan.groups = self._groups()

    def split(self) -> None:
        text = self.options.split
        shares = shares_in(text) if text else None
        if shares and self.is_yolo and VAL not in shares:
            raise UsageError(f"--split {text}: YOLO needs a part for validation")
        if shares:
            parts = self._dealt(shares)
        elif text:
            parts = self._kept(self._parts_in_column(text), text, may_move=False)
        elif own := self._own_split():
            parts = self._kept(*own, may_move=bool(self.options.group))
        else:
            parts = self._dealt(USUAL_SHARES)
        self.plan.parts = parts

    # Groups

    def _groups(self) -> dict[str, str]:
        if self.options.group:
            columns = {self.options.group: self.table.ids(self.options.group)}
        else:
            named = {
                name: self.table.ids(name) for name in filter(_heading_of_ids, self.table.headings)
            }
            columns = {name: cells for name, cells in named.items() if _are_ids(name, cells)}
        links = {}
        for image in self.images:
            cells = (column.get(image.image_id) for column in columns.values())
            own = [(kind, cell) for kind, cell in enumerate(cells) if cell]
            links[image.image_id] = own + _links_of_copies(image, len(columns))
        lacking = [f"{len(links.keys() - columns[name]):,} without {name}" for name in columns]
        self.plan.made_by["export"]["grouped_by"] = list(columns)
        self.plan.lines.append(
            f"Grouped by {' and '.join(columns)}, and by copies. Images: {', '.join(lacking)}."
            if columns
            else "Grouped only by copies of a photograph. If a patient has several images, give "
            "--group with the column of patients."
        )
        return joined_groups(links)

    # Parts

    def _dealt(self, shares: Shares) -> dict[str, str]:
        percents = "/".join(f"{100 * share:.0f}" for share in shares.values())
        column = self.options.class_from or self.options.by
        how = f", with each class of {column} in those shares where it can be" * bool(
            self.plan.strata
        )
        self.plan.lines.append(f"Split {percents} in the order of a hash{how}.")
        self.plan.made_by["export"].setdefault("split", percents)
        return dealt(self.groups, self.plan.strata, shares)

    def _kept(self, given: ById, column: str, may_move: bool) -> dict[str, str]:
        """Keep a split that is given. If it `may_move` images, that is to join a parted group."""
        parted = parted_groups(given, self.groups)
        parts = completed(given, self.groups, joins_groups=may_move)
        if may_move and parted and TRAIN not in parts.values():
            self.plan.warnings.append(
                f"Warning: the split of {_source(column)} is not kept, since it parts every group."
            )
            return self._dealt(USUAL_SHARES)
        self.plan.lines.append(f"Split as in {_source(column)}.")
        self.plan.made_by["export"]["split"] = column
        moved = sum(parts[image] != given[image] for image in parts.keys() & given.keys())
        joined = f"Each is now whole in test, or else in val, which moved {counted(moved, 'image')}"
        effect = joined if may_move else "That leaks"
        self.plan.warnings += [
            f"Warning: {note} {effect}; --split 70/15/15 would deal them anew."
            for note in listed({"groups that this split parts": parted})
        ]
        self._note_partless(given, column)
        return self._with_validation(parts) if self.is_yolo and VAL not in parts.values() else parts

    def _note_partless(self, given: ById, column: str) -> None:
        cells = self.table.ids(column) if column != FOLDERS else {}
        lacking = [
            f"{image} ({cells[image]})" if image in cells else image
            for image in self.groups
            if image not in given
        ]
        title = "Warning: without a part, and exported with their group or in train"
        self.plan.warnings += listed({title: lacking})

    def _with_validation(self, parts: dict[str, str]) -> dict[str, str]:
        self.plan.lines.append("That has no part for validation, so a fifth of train is taken.")
        train = {image: group for image, group in self.groups.items() if parts[image] == TRAIN}
        return parts | dealt(train, self.plan.strata, USUAL_SHARES)

    def _parts_in_column(self, name: str) -> dict[str, str]:
        if name == FOLDERS and (parts := _parts_in_folders(self.table.run.images)):
            return parts
        cells = self.table.ids(name, "--split")
        others = sorted({cell for cell in cells.values() if not _part_named(cell)})
        if others or not cells:
            held = some(others) or "nothing"
            raise UsageError(f"--split {name}: it holds {held}, and not train, val or test")
        return {image: _part_named(cell) for image, cell in cells.items()}

    def _own_split(self) -> tuple[ById, str] | None:
        """Find the split that most of the run's images have, and its column.

        A column beats the folders, unless it would train on images that those hold out.
        """
        images = self.table.run.images
        found = {name: _parts_in(self.table.ids(name)) for name in self.table.headings}
        found[FOLDERS] = _parts_in_folders(images)
        splits = {name: parts for name, parts in found.items() if _is_a_split(parts, len(images))}
        held_out = [image for image, part in splits.get(FOLDERS, {}).items() if part != TRAIN]
        safe = (name for name, parts in splits.items() if TRAIN not in map(parts.get, held_out))
        if (chosen := next(safe, None)) is None:
            return None
        self.plan.warnings += [
            f"Warning: there is another split in {_source(name)}; --split {name} takes that."
            for name, parts in splits.items()
            if parts != splits[chosen]
        ]
        return splits[chosen], chosen


def describe_parts(plan: Plan) -> None:
    """Count each part's images, groups and classes, once it is known which could be written."""
    parts = {image: part for image, part in plan.parts.items() if image not in plan.final.unread}
    classes = {image: name for image, name in plan.strata.items() if image in parts}
    present = set(classes.values())
    for part in sorted({TRAIN, *plan.part_names}, key=PARTS.index) if parts else ():
        images = [image for image, own in parts.items() if own == part]
        groups = counted(len({plan.groups[image] for image in images}), "group")
        counts = Counter(sorted(classes[image] for image in images if image in classes))
        tail = f"; {tally(counts)}" if counts else ""
        plan.lines.append(f"  {part}: {counted(len(images), 'image')}, {groups}{tail}")
        lacking = some(sorted(present - counts.keys()), 8) if images else "any image"
        plan.warnings += [f"Warning: {part} lacks {lacking}."] if lacking else []


def _heading_of_ids(heading: str) -> re.Match[str] | None:
    return _PATIENT_HEADING.fullmatch(heading_key(heading))


def _are_ids(heading: str, cells: ById) -> bool:
    """Tell whether a column names patients or lesions. One headed "lesion" may hold diagnoses."""
    match = _heading_of_ids(heading)
    values = set(cells.values())
    if match and match["what"] in ("case", "lesion") and not match["id"]:
        return len(values) > 2 and all(re.search(r"\d", value) for value in values)
    return len(values) > 1


def _links_of_copies(image: RunImage, kind: int) -> list[tuple[int, str]]:
    links = [(kind, image.digests.crc or image.digests.sha or image.image_id)]
    original, is_altered = _ALTERED.subn("", image.photo.stem)
    return links + [(kind + 1, original)] * is_altered


def _part_named(text: str) -> str:
    """Find the one part that a cell or a folder names, as `Training_Input` does; else ""."""
    named = {_PART_WORDS[word] for word in folder_words(text) if word in _PART_WORDS}
    return named.pop() if len(named) == 1 else ""


def _parts_in(cells: ById) -> dict[str, str]:
    parts = {cell: _part_named(cell) for cell in set(cells.values())}
    return {image: parts[cell] for image, cell in cells.items() if parts[cell]}


def _source(column: str) -> str:
    return "the set's folders" if column == FOLDERS else f"the column {column}"


def _parts_in_folders(images: dict[str, RunImage]) -> dict[str, str]:
    """Give each photograph the part that its nearest folder names, unless all share that folder."""
    photos = {name: image.photo for name, image in images.items()}
    folders = {photo.folder for photo in photos.values()}
    start = len(os.path.commonpath(folders))
    named = {
        folder: next(filter(None, map(_part_named, reversed(folder[start:].split("/")))), "")
        for folder in folders
    }
    return {image: named[photo.folder] for image, photo in photos.items() if named[photo.folder]}


def _is_a_split(parts: ById, images: int) -> bool:
    return len(set(parts.values())) > 1 and 2 * len(parts) > images
