"""Where an export may go."""

from pathlib import Path

from sled_dask._util.errors import UsageError
from sled_dask.exports.formats import Format
from sled_dask.io import layout
from sled_dask.io.location import Location
from sled_dask.review.state import Review

_FILE_SUFFIXES = (".json", ".csv", ".parquet", ".png", ".zip", ".yaml")


def check_destination(to: Path, kind: Format, review: Review, overwrite: bool) -> None:
    """Even `overwrite` replaces only what looks like such an export, and no part of a run."""
    _check_suffix(to, kind)
    place = to.resolve()
    if _is_part_of_a_run(place) or place in _inputs(review):
        raise UsageError(f"{to} belongs to the run or its input; choose another --to")
    is_folder = to.suffix.lower() not in kind.suffixes
    if not to.exists() or (is_folder and to.is_dir() and not any(to.iterdir())):
        return
    if to.is_dir() != is_folder or not _looks_like_ours(to, kind, review):
        raise UsageError(
            f"{to} holds something other than such an export of ours, or masks or labels that "
            "were edited since, so not even --overwrite replaces it; choose another --to"
        )
    if not overwrite:
        raise UsageError(f"{to} exists; choose another --to, or replace it with --overwrite")


def _check_suffix(to: Path, kind: Format) -> None:
    suffix = to.suffix.lower()
    if suffix in kind.suffixes or (kind.may_be_folder and suffix not in _FILE_SUFFIXES):
        return
    forms = [*kind.suffixes, "a folder"] if kind.may_be_folder else kind.suffixes
    raise UsageError(f"{to}: this format is written as {' or '.join(forms)}")


def _is_part_of_a_run(place: Path) -> bool:
    return any(path.name in layout.own_names(path.parent) for path in (place, *place.parents))


def _inputs(review: Review) -> set[Path]:
    """What the run was given, and the folders and zips that its pictures lie in."""
    names = {name for key in ("inputs", "truth", "metadata") for name in review.run.get(key, ())}
    for image in review.images.values():
        for source in filter(None, (image.source, image.truth_source)):
            place = Location.parse(source)
            names.add(place.path if place.member else place.folder)
    return {Path(name).resolve() for name in names}


def _looks_like_ours(to: Path, kind: Format, review: Review) -> bool:
    try:
        return kind.recognises(to, review.images)
    except Exception:  # Whatever cannot be read as our format is not ours.
        return False
