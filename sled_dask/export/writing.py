"""`sled export`: write a run's final masks as a finished set, where that destroys nothing."""

from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.files import writing_to
from sled_dask._util.messages import counted, some
from sled_dask._util.replacing import EXPORT_MARK, SPLIT_TABLE, replacing
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.export.formats import FORMATS, Format
from sled_dask.export.pictures import write_pictures
from sled_dask.export.plan import Arrangement, Plan, describe_parts
from sled_dask.export.split import write_split
from sled_dask.io import layout
from sled_dask.io.location import Location
from sled_dask.io.orientation import turns
from sled_dask.io.sheets import write_csv
from sled_dask.review.drafts import Drafts
from sled_dask.review.final_set import FinalSet
from sled_dask.review.status import Review, draft_lines
from sled_dask.store.run import StoredRun

#: What an export says of the images in each state.
OUTCOMES = {
    "corrected": "corrected",
    "accepted": "accepted",
    "no lesion": "without a lesion",
    "proposed": "proposed by another program and not reviewed",
    "undecided": "automatic and not reviewed",
    "stale": "automatic, with a stale decision",
    "unusable": "left out as unusable",
    "failed": "left out for lack of a mask",
    "not reviewed": "left out, since nobody accepted or corrected an outline",
    "flagged": "left out as flagged",
    "parted": "left out to prevent a leak",
    "faulty": "left out, for the reasons below",
}
_FILE_SUFFIXES = (".json", ".csv", ".parquet", ".png", ".zip", ".yaml", ".txt", ".xml")


def write_export(
    review: Review, plan: Plan, kind: Format, to: Path, cluster: Cluster, display: Display
) -> None:
    """Write a final set, and say what became of its images."""
    final, run = plan.final, review.run
    _check_is_whole(final, to)
    shapes = [item.image.shape for item in final.items]
    task = ImageMap(kind.make, final.items, run.shared_paths(), shapes)
    with replacing(to, display.warn) as draft:
        home = draft.parent if review.log.read_only else run.out
        with map_images(task, cluster, home, display) as pieces, writing_to(to):
            kind.write(final.readable(pieces), draft, plan)
            if draft.is_dir() and kind.write is not write_pictures:  # Those have their own mark.
                (draft / EXPORT_MARK).touch()
            if plan.split and draft.is_dir():  # A zip gets it while it is open.
                write_csv(draft / SPLIT_TABLE, plan.split_rows())
        _check_is_whole(final, to, is_empty=not final.written)
        if plan.split and not review.log.read_only:
            write_split(run, plan.split, "new_split" in plan.made_by["export"])
        elif plan.split:
            plan.warnings.append(
                f"Warning: {run.out} is read-only, so the split is not stored there. To keep it, "
                f"give later exports --split with the {SPLIT_TABLE} of this one."
            )
    describe_parts(plan)
    lists_all = kind.lists_all and "reviewed" not in plan.made_by["export"]
    display.say("\n".join([_headline(final, to, lists_all), _flag_line(final), *plan.lines]))
    drafts = draft_lines(len(Drafts(review).ids()))
    display.warn(*plan.warnings, *_turn_notes(final, kind), *final.notes, *drafts)
    if problems := final.problems():
        raise SledError("\n".join([f"{to} was written, but is incomplete.", *problems]))


def format_for(name: str, to: Path, arrangement: Arrangement) -> Format:
    """Choose by the name of `--to`, and refuse the flags that would have no effect."""
    kinds = FORMATS[name]
    kind = next((kind for kind in kinds if _suffix_of(to) in kind.suffixes), None)
    if kind is None:
        forms = (suffix or "a folder" for kind in kinds for suffix in kind.suffixes)
        raise UsageError(f"{to}: this format is written as {' or '.join(forms)}")
    for flag, value in arrangement._asdict().items():
        if value and flag not in kind.flags:
            takers = [key for key, each in FORMATS.items() if flag in each[-1].flags]
            where = "a folder as --to" if name in takers else f"the formats {', '.join(takers)}"
            raise UsageError(f"--{flag.replace('_', '-')} is for {where}")
    if (arrangement.group or arrangement.new_split) and not (arrangement.split or kind.trains):
        raise UsageError("--group and --new-split are for a split; add one, as in --split 70/15/15")
    return kind


def _suffix_of(to: Path) -> str:
    """Return a file's suffix, or "" for a folder, whose name may have a dot too."""
    return to.suffix.lower() if to.suffix.lower() in _FILE_SUFFIXES else ""


def _headline(final: FinalSet, to: Path, lists_all: bool) -> str:
    words = {state: state for state in OUTCOMES} if lists_all else OUTCOMES
    if final.run.record.is_learned:
        words = {state: text.replace("automatic", "learned") for state, text in words.items()}
    counts = (f"{final.counts[state]:,} {words[state]}" for state in words if final.counts[state])
    images = len(final.items) - len(final.unread)
    return f"{counted(images, 'image')} in {to}: {'; '.join(counts)}."


def _flag_line(final: FinalSet) -> str:
    flagged = sum(item.needs_review for item in final.items if item.image_id not in final.unread)
    cure = " --without-flagged leaves those out." * bool(flagged)
    return f"Flagged and not reviewed: {flagged:,} of these outlines.{cure}"


def _turn_notes(final: FinalSet, kind: Format) -> list[str]:
    turned = [item.image_id for item in final.items if turns(item.orientation)]
    if not (turned and kind.on_turned):
        return []
    return [f"Turned by an EXIF tag ({len(turned):,}): {some(turned)}. {kind.on_turned}"]


def _check_is_whole(final: FinalSet, to: Path, is_empty: bool = False) -> None:
    """Raise if an export that is incomplete or empty would replace another, or if it is both."""
    problems = final.problems()
    if (problems or is_empty) and (to.is_file() or any(to.glob("*"))):
        cause = "it would be incomplete" if problems else "no image has such an outline"
        raise SledError(
            "\n".join([f"nothing was exported, since {cause}; {to} stays as it is.", *problems])
        )
    if problems and is_empty:
        raise SledError("\n".join(["nothing was exported.", *problems]))


def check_destination(to: Path, kind: Format, run: StoredRun, overwrite: bool) -> None:
    """Refuse an unsafe `to`. `overwrite` replaces only such an export, and no part of a run."""
    place = to.resolve()
    if _is_part_of_a_run(place) or place in _inputs(run):
        raise UsageError(f"{to} belongs to the run or its input; choose another --to")
    is_folder = not _suffix_of(to)
    if not to.exists() or (is_folder and to.is_dir() and not any(to.iterdir())):
        return
    foreign = _foreign_file_in(to, kind) if to.is_dir() == is_folder else to.name
    if foreign:
        example = "" if foreign == to.name else f" (such as {foreign})"
        raise UsageError(
            f"{to} holds something other than such an export of ours, or files that were edited "
            f"since{example}, so not even --overwrite replaces it; choose another --to"
        )
    if not overwrite:
        raise UsageError(f"{to} exists; choose another --to, or replace it with --overwrite")


def _is_part_of_a_run(place: Path) -> bool:
    return any(path.name in layout.own_names(path.parent) for path in (place, *place.parents))


def _inputs(run: StoredRun) -> set[Path]:
    """Collect the run's input paths, and the folders and zips that its pictures lie in."""
    names = {*run.record.inputs, *run.record.truth, *run.record.metadata}
    for image in run.images.values():
        for source in filter(None, (image.source, image.truth_source)):
            place = Location.parse(source)
            names.add(place.path if place.member else place.folder)
    return {Path(name).resolve() for name in names}


def _foreign_file_in(to: Path, kind: Format) -> str | None:
    try:
        return kind.find_foreign_file(to)
    except Exception:  # Whatever cannot be read as our format is not ours.
        return to.name
