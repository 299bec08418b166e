"""Settle each exported image's class, folder and part."""

import functools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, OutputError, UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import counted, listed, some, tally
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.dataset.copies import identity_of
from sled_dask.export.columns import Columns
from sled_dask.export.dealing import PARTS, ById
from sled_dask.export.groups import Identities
from sled_dask.export.split import (
    Request,
    Split,
    split_run,
    stored_identities,
    without_fingerprint,
)
from sled_dask.io.layout import IDENTITIES
from sled_dask.io.names import is_manifest_name
from sled_dask.method.settings import Settings
from sled_dask.review.final_set import PARTED, FinalSet
from sled_dask.review.log import NO_LESION
from sled_dask.scoring.groups import NO_GROUP
from sled_dask.store.description import made_by
from sled_dask.store.images import RunImage
from sled_dask.store.run import StoredRun

LESION = "lesion"
Identify = Callable[[], Identities]


class Arrangement(NamedTuple):
    """The flags that say where an image goes."""

    split: str | None
    group: str | None
    new_split: bool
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
    split: Split | None = None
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

    def split_rows(self) -> Iterator[tuple[object, ...]]:
        """Yield the part of each of the run's images, so that `--split` can take the table."""
        final = self.final
        taken = {item.image_id: item for item in final.items if item.image_id not in final.unread}
        yield "image_id", "part", "photo_digest", "exported", "origin", "needs_review"
        for name, part in self.split.stored.parts.items() if self.split else ():
            item = taken.get(name)
            about = (item.origin, item.needs_review) if item else (None, None)
            yield name, part, final.run.images[name].photo_digest(), bool(item), *about


def plan_export(
    final: FinalSet, options: Arrangement, flags: dict[str, bool], trains: bool, identify: Identify
) -> Plan:
    """Plan an export. A format that `trains` is always split."""
    given: dict[str, Any] = {
        name: value for name, value in (flags | options._asdict()).items() if value
    }
    if "split" in given:
        given["split"] = (
            Path(given["split"]).name if is_manifest_name(given["split"]) else given["split"]
        )
    plan = Plan(final, made_by(final.run) | {"export": given})
    columns = Columns(final.run)
    if options.class_from:
        plan.folders = _uncontested(plan, columns.classes(options.class_from))
        _give_classes(plan, plan.folders)
    strata = plan.folders
    if options.by:
        plan.folders = columns.cells(options.by)
    if (options.split or trains) and final.items:
        request = Request(options.split, options.group, options.new_split, trains)
        plan.split = split_run(columns, request, strata or plan.folders or {}, identify())
        plan.parts = plan.split.parts
        plan.lines += plan.split.lines
        plan.warnings += plan.split.warnings
        final.leave_out(lambda item: item.image_id not in plan.parts, PARTED)
    return plan


def identities_of(run: StoredRun, cluster: Cluster, home: Path, display: Display) -> Identities:
    """Take the fingerprints that an earlier release has not, and keep them for the next split."""
    known = dict(stored_identities(run))
    if lacking := [run.images[name] for name in without_fingerprint(run) if name not in known]:
        task = ImageMap(functools.partial(_identity, run), lacking, run.shared_paths())
        with map_images(task, cluster, home, display) as results:
            for image, result in zip(lacking, results, strict=True):
                if isinstance(result, ImageError):
                    raise UsageError(f"to be split, this run needs its photographs: {result}")
                known[image.image_id] = result
        by_digest = {run.images[name].photo_digest(): one for name, one in known.items()}
        with suppress(OutputError):  # A read-only run takes them each time.
            write_atomically(run.out / IDENTITIES, msgspec.json.encode(by_digest))
    return known


def _identity(run: StoredRun, image: RunImage) -> dict[str, str | None]:
    image.require_photo()
    return identity_of(image.photo, Settings(exif="apply" if run.upright else "stored"))


def give_scales(plan: Plan, given: str) -> None:
    """Take one number for all images, or a column's for each."""
    ids = [item.image_id for item in plan.final.items]
    is_number = re.fullmatch(r"[-+\d.,e]*\d", given.strip())
    cells = dict.fromkeys(ids, given)
    if not is_number:
        cells = Columns(plan.final.run).ids(given, "--mm-per-pixel")
    for image in filter(cells.__contains__, ids):
        with suppress(ValueError):
            plan.scales[image] = float(cells[image].replace(",", "."))
        if not 0 < plan.scales.get(image, 0) < math.inf:
            whose = "it" if is_number else f"{cells[image]!r}, of {image},"
            raise UsageError(f"--mm-per-pixel {given}: {whose} is no positive number, such as 0.02")
    plan.warnings += listed({f"Without a value in {given}": [i for i in ids if i not in cells]})


def _uncontested(plan: Plan, classes: dict[str, str]) -> dict[str, str]:
    """Take their class from the copies of a picture that disagree on it, and name them."""
    members = defaultdict(list)
    for image in plan.final.run.images.values():
        if image.copy_group and image.image_id in classes:
            members[image.copy_group].append(image.image_id)
    contested = [ids for ids in members.values() if len(set(map(classes.get, ids))) > 1]
    named = [" but ".join(f"{one} is {classes.pop(one)}" for one in ids) for ids in contested]
    plan.warnings += listed({"Warning: copies that disagree on their class, and get none": named})
    return classes


def _give_classes(plan: Plan, known: ById) -> None:
    """Classes are numbered by all the run's values, so that its exports agree."""
    lesions = [item.image_id for item in plan.final.items if item.status.state != NO_LESION]
    lacking = [image for image in lesions if image not in known]
    plan.class_names = [*sorted(set(known.values())), *[NO_GROUP] * bool(lacking)] or [LESION]
    plan.classes = {image: known.get(image, NO_GROUP) for image in lesions}
    plan.warnings += listed({f"Without a class, and so of the class {NO_GROUP}": lacking})


def describe_parts(plan: Plan) -> None:
    """Count each part's images, groups and classes, once it is known which could be written."""
    if not plan.split:
        return
    written = (item.image_id for item in plan.final.items if item.image_id not in plan.final.unread)
    parts = {image: plan.parts[image] for image in written}
    classes = {image: name for image, name in plan.strata.items() if image in parts}
    present = set(classes.values())
    names = {*plan.split.stored.terms.shares, *plan.part_names} if parts else ()
    for part in sorted(names, key=PARTS.index):
        images = [image for image, own in parts.items() if own == part]
        groups = counted(len({plan.split.groups.of[image] for image in images}), "group")
        counts = Counter(sorted(classes[image] for image in images if image in classes))
        tail = f"; {tally(counts)}" if counts else ""
        plan.lines.append(f"  {part}: {counted(len(images), 'image')}, {groups}{tail}")
        lacking = some(sorted(present - counts.keys()), 8) if images else "any image"
        plan.warnings += [f"Warning: {part} lacks {lacking}."] if lacking else []
