"""What releases 0.1.0 to 0.4.0 stored, which is format 1, converted in memory to today's layout.

No other module knows an earlier layout. The facts here are history, so they are spelt out and
never follow today's constants.
"""

import html
import os
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from sled_dask.io.layout import STATE
from sled_dask.io.location import Digests, crc_in
from sled_dask.method.settings import Settings

Keys = dict[str, Any]

# run.json, and the store's attributes.

#: Release 0.1.0 recorded no defaults, and had neither of the two steps.
_SETTINGS_OF_0_1 = {"reduced_decoding": False, "frames": False}
_DEFAULTS_OF_0_1 = _SETTINGS_OF_0_1 | {"scales": [200, 350, 500, 700], "width": 256, "height": 192}


def record(keys: Keys) -> Keys:
    """Convert a job's record. Of its settings, those that still exist are kept."""
    if keys.get("format_version", 1) > 1 or not isinstance(keys.get("settings"), dict):
        return keys
    today = Settings().to_dict()
    stored = today | _SETTINGS_OF_0_1 | keys["settings"]
    if not stored.get("nested_thresholds", True):
        stored["second_opinions"] = False  # The vote needed both.
    recorded = dict(keys.get("defaults") or {})
    defaults = {name: recorded.get(name, value) for name, value in _DEFAULTS_OF_0_1.items()}
    if stored["method"] not in ("sled", "onnx") and stored["second_opinions"]:
        # A baseline took the default preset, and now takes the paper's.
        defaults = today | defaults
        today = Settings.preset("paper").to_dict()
    guesses = dict(keys.get("guesses") or {})
    return keys | {
        "encoding": _encoding(dict(guesses.get("convention") or {})),
        "metadata": list(dict.fromkeys([*keys.get("metadata", ()), *guesses.get("joins", ())])),
        "class_files": guesses.get("class_files", []),
        "settings": {name: stored[name] for name in today},
        "inherited": [name for name in defaults if today[name] != defaults[name] == stored[name]],
        **{key: list(map(os.path.normpath, keys.get(key, ()))) for key in ("inputs", "truth")},
        "limit": keys.get("limit", dict(keys.get("summary") or {}).get("images")),
    }


def _encoding(convention: Keys) -> Keys | None:
    """Convert the masks' encoding. All classes were lesion, but for 255 beside class numbers."""
    if not convention.get("ground"):
        return None
    classes = convention.get("lesion", [])
    has_void = any(max(colour) < 32 for colour in classes)
    lesion = [colour for colour in classes if not (has_void and colour == [255])]
    return {"skin": convention["ground"], "lesion": lesion, "joins_classes": True}


# metrics.parquet, and the rows in completion records.

#: Our columns, in the groups that each release appended. From the third on, a group begins with
#: whole numbers, which tells it from the user's columns that follow, since those are text.
_COLUMNS = (
    "image_id source truth_source status error width height exif_orientation lesion_area "
    "lesion_fraction confidence needs_review accuracy sensitivity specificity dice jaccard "
    "thresholded_jaccard prepare_seconds scales_seconds fuse_seconds",
    "version truth_reading",
    "true_positives false_positives false_negatives hd95 assd source_folder was_example",
    "mask_checksum photo_digest review_reason frames_left_out",
)
#: The columns that `row` fills in.
DERIVED = {"version", "review_reason", "source_folder"}


def column_names(schema: Any) -> dict[str, str]:
    """Find the stored name of each of our columns that a table has.

    In format 1 ours got the prefix `sled_` where the user had a column of that name.
    """
    first, second, *later = map(str.split, _COLUMNS)
    names = schema.names
    ours = {key: key for key in first + second * ("truth_reading" in names) if key in names}
    for added in later:
        following = names[len(ours) : len(ours) + len(added)]
        if following and schema.field(following[0]).type == "int64":
            named = zip(added, following, strict=False)
            ours.update((key, name) for key, name in named if name.endswith(key))
    return ours


def row(cells: Keys) -> Keys:
    """Fill in the cells that a row lacks. Only a mask of ours has a confidence."""
    if not cells.get("version") and cells.get("confidence") is not None:
        cells["version"] = "0.1.0"
    if cells.get("needs_review") and not cells.get("review_reason"):
        cells["review_reason"] = "low confidence"
    if (cells.get("truth_reading") or "").startswith("taken as unlabelled"):
        cells["is_unlabelled"] = True
    if cells.get("source") and "source_folder" not in cells:
        folder = posixpath.dirname(cells["source"].replace("::", "/"))
        cells["source_folder"] = posixpath.basename(folder)
    return cells


def rows_so_far(table: Iterable[Keys] | None, recorded: dict[str, Keys]) -> list[Keys]:
    """List the rows of a killed job, which had no manifest: its table's, or else its records'."""
    if table is None:
        return list(recorded.values())
    return [cells | recorded.get(cells["image_id"], {}) for cells in table]


def digests(digest: str, crc: str, stamp: str) -> Digests:
    """Read a photograph's digests. Up to 0.2.0 there was one, and a zip member's was its stamp."""
    return Digests("", digest) if ":" in digest else Digests(digest, crc or crc_in(stamp))


# report.html, which alone held what a rebuilt report keeps.

_PICTURE = re.compile(r'<img src="data:image/jpeg;base64,([\w+/=]+)" alt="The outline of ([^"]*)">')
_CHOICE = re.compile(r'<meta name="(by|group)" content="([^"]*)">')


def report_state(page: str) -> Keys:
    pictures = {html.unescape(image_id): jpeg for jpeg, image_id in _PICTURE.findall(page)}
    return {
        "pictures": pictures,
        **{key: html.unescape(name) for key, name in _CHOICE.findall(page)},
    }


# review/. Its files are never rewritten.


def decision(made: Any, earlier: Callable[[], list[Any]]) -> Keys:
    """List the changes that a decision needs. `earlier` lists those about the same photograph."""
    changes: Keys = {}
    if made.follows is None:  # Up to 0.3.0, one is taken to know its reviewer's, and the unnamed.
        known = (old for old in earlier() if old.reviewer in (None, made.reviewer))
        changes["follows"] = tuple(old.name for old in known if old.name < made.name)
    if made.verdict == "proposed" and "/" in (made.reviewer or ""):
        name = posixpath.basename(made.reviewer)
        if name in made.label:  # Up to 0.4.0, it was signed with the imported path.
            changes["reviewer"] = name
    return changes


def has_kept_edits(made: Any) -> bool:
    """Tell whether any edit in `masks/` was kept before a decision. Release 0.2.0 did not look."""
    return made.reviewer is not None


def drafts(out: Path) -> Iterator[tuple[Path, str]]:
    """Yield the files of release 0.3.0's drafts, each with its image's id."""
    return ((path, path.stem) for path in sorted((out / STATE / "drafts").glob("*.json")))
