"""Sort runs into their data sets, and match the images that those of a set have in common."""

import math
import os
from collections import ChainMap, Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import listed, printable, some
from sled_dask.dataset.official import DATASETS
from sled_dask.io.layout import TABLE
from sled_dask.io.location import Location
from sled_dask.io.names import fold, unique_ids, without_mask_ending, without_repeat_number
from sled_dask.io.words import folder_words, without_roles
from sled_dask.scoring.groups import Scores
from sled_dask.store.description import Description
from sled_dask.store.record import read_record
from sled_dask.store.rows import METADATA, Row
from sled_dask.store.run import StoredRun
from sled_dask.store.table import StoredTable

#: How far a truth's share of the picture may move when it is resized.
RESIZING = 0.05
#: The keys by which two runs' rows are matched, from the surest to the weakest.
_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: (row["truth_source"], row["image_id"]),
    lambda row: row["truth_source"],
    lambda row: fold(without_repeat_number(row["image_id"])),
    lambda row: fold(without_mask_ending(Location.parse(row["truth_source"]).stem)),
)


class Compared(NamedTuple):
    """One run on the images that its set has in common, in the same order as the others."""

    out: Path
    about: Description
    rows: list[Row]
    scores: Scores


class DataSet(NamedTuple):
    name: str
    runs: list[Compared]
    remarks: list[str]


def folders_in(path: Path, depth: int = 2) -> list[Path]:
    """List the output folders that a path means: itself, or those of a sweep, in their order."""
    if path.name == TABLE:
        return [path.parent]
    if (path / TABLE).exists() or not path.is_dir() or not depth:
        return [path]
    inner = (one for folder in sorted(path.iterdir()) for one in folders_in(folder, depth - 1))
    found = [folder for folder in inner if (folder / TABLE).exists()]
    return sorted(found, key=lambda folder: read_record(folder).started) or [path]


def data_sets(
    outs: Sequence[Path], by: str | None = None, group: str | None = None
) -> list[DataSet]:
    """Group the runs that have images in common. A failed image counts as 0."""
    sets: list[dict[Path, list[Row]]] = []
    for out in dict.fromkeys(outs):
        rows = _scored_rows(out)
        home = next((one for one in sets if same_images(next(iter(one.values())), rows)), None)
        if home is None:
            sets.append(home := {})
        home[out] = rows
    names = unique_ids([_name_of_set(next(iter(runs.values()))) for runs in sets])
    return [_matched(name, runs, by, group) for name, runs in zip(names, sets, strict=True)]


def _name_of_set(rows: list[Row]) -> str:
    """Name a set after the nearest folder around its truth that says more than `masks`."""
    folder = os.path.commonpath({Location.parse(row["truth_source"]).folder for row in rows})
    for name in reversed(Path(folder).parts):
        if official := [key for key, one in DATASETS.items() if name.startswith(one.masks.name)]:
            return official[0]
        if without_roles(folder_words(name)):
            return printable(name.removesuffix(".zip"))
    return "Set"


def _matched(
    name: str, scored: dict[Path, list[Row]], by: str | None, group: str | None
) -> DataSet:
    first = next(iter(scored.values()))
    places = {out: same_images(first, rows) for out, rows in scored.items()}
    common = sorted(set.intersection(*map(set, places.values())))
    if not common:
        raise UsageError(f"{some(scored, 8)} have no image in common that has the same truth")
    examples = {
        at for at in common if any(scored[out][places[out][at]]["was_example"] for out in scored)
    }
    if len(examples) == len(common):
        raise UsageError("all the images in common were examples of a learned model")
    paired = {
        out: [rows[places[out][at]] for at in common if at not in examples]
        for out, rows in scored.items()
    }
    remarks = []
    for out, rows in scored.items():
        shared = {places[out][at] for at in common}
        others = [row["image_id"] for at, row in enumerate(rows) if at not in shared]
        remarks += listed(
            {f"Left out of {out.name}, as not in every run with the same truth": others}
        )
    if examples:
        remarks.append(
            f"Left out of every run: {len(examples):,} that were a learned model's examples."
        )
    # The runs have the same images, so any run's metadata serves all.
    metadata = [
        dict(ChainMap(*(row[METADATA] for row in rows)))
        for rows in zip(*paired.values(), strict=True)
    ]
    runs = []
    for out, rows in paired.items():
        merged = [row | {METADATA: cells} for row, cells in zip(rows, metadata, strict=True)]
        scores = Scores.of(StoredTable.of(merged), by, group)
        runs.append(Compared(out, Description.of(StoredRun(out)), rows, scores))
    return DataSet(name, runs, remarks)


def _scored_rows(out: Path) -> list[Row]:
    read_record(out)  # refuses a newer format
    if rows := [row for row in StoredTable(out).rows() if row["truth_source"]]:
        return sorted(rows, key=lambda row: fold(row["image_id"]))
    raise UsageError(f"{out} has no scores; run it again with --truth, which only scores")


def same_images(ours: Sequence[Row], theirs: Sequence[Row]) -> dict[int, int]:
    """Match two runs' rows by name and truth. Return a map from our indices to theirs."""
    found: dict[int, int] = {}
    for key in _KEYS:
        groups: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, rows, taken in ((0, ours, found), (1, theirs, set(found.values()))):
            for index, row in enumerate(rows):
                if index not in taken:
                    groups[key(row)][side].append(index)
        for left, right in groups.values():
            fits = [(a, b) for a in left for b in right if _may_share_truth(ours[a], theirs[b])]
            counts = Counter(a for a, _ in fits), Counter(b for _, b in fits)
            found |= {a: b for a, b in fits if counts[0][a] == counts[1][b] == 1}
    # A failed image shows nothing of its truth, so such images alone do not make two sets one.
    return found if any(_is_sure(ours[a], theirs[b]) for a, b in found.items()) else {}


def _is_sure(a: Row, b: Row) -> bool:
    return a["truth_source"] == b["truth_source"] or None not in map(_truth_share, (a, b))


def _may_share_truth(a: Row, b: Row) -> bool:
    first = _truth_share(a)
    second = _truth_share(b)
    if first is None or second is None:
        return True
    resized = (a["width"], a["height"]) not in (
        (b["width"], b["height"]),
        (b["height"], b["width"]),
    )
    return math.isclose(first, second, rel_tol=RESIZING if resized else 1e-6, abs_tol=1e-9)


def _truth_share(row: Row) -> float | None:
    """Derive the truth's share of the picture from the scores, so its file need not be there."""
    jaccard = row["jaccard"]
    predicted = row["lesion_fraction"]
    if jaccard is None or predicted is None:
        return None
    wrong = 1 - row["accuracy"]
    return predicted if jaccard == 1 else wrong * (1 + jaccard) / (1 - jaccard) - predicted
