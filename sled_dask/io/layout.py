"""The names of the files and folders in an output folder."""

import os
from pathlib import Path

from sled_dask.io.storage import exists, is_dir

MASKS = "masks"
MASK_ENDING = "_segmentation.png"
CROP_ENDING = "_crop.png"
OVERLAYS = "overlays"
STORE = "scores.zarr"
TABLE = "metrics.parquet"
RUN_RECORD = "run.json"
REPORT = "report.html"
#: People's decisions. No run removes or changes them.
REVIEW = "review"
SAMPLE = "synthetic-sample"
SWEEP_TABLE = "sweep.csv"
SWEEP_PLOT = "sweep.png"
#: The job's own working files: the lock, completion records, keys and logs.
STATE = ".sled"

MANIFEST = f"{STATE}/manifest.parquet"
SPLIT = f"{REVIEW}/split.parquet"
#: The fingerprints of an earlier release's images, until a job puts them into the table.
IDENTITIES = f"{STATE}/identities.json"
REPORT_STATE = f"{STATE}/report.json"

RESULT_NAMES = (MASKS, OVERLAYS, STORE, TABLE, RUN_RECORD, REPORT)


def mask_path(out: Path, image_id: str) -> Path:
    return out / MASKS / f"{image_id}{MASK_ENDING}"


def overlay_path(out: Path, image_id: str) -> Path:
    return out / OVERLAYS / f"{image_id}_overlay.jpg"


def records_folder(out: Path) -> Path:
    return out / STATE / "records"


def is_output_folder(folder: Path) -> bool:
    """Tell whether a job has begun here. Either mark is enough, since a copy may lose one."""
    return exists(records_folder(folder)) or (
        exists(folder / RUN_RECORD) and exists(folder / STORE)
    )


def own_names(folder: Path) -> tuple[str, ...]:
    """List the names that a job or a sweep writes in `folder`. They are never input."""
    names = (SAMPLE, STATE, SWEEP_TABLE, SWEEP_PLOT) if is_dir(folder / STATE) else ()
    return (*names, *RESULT_NAMES, REVIEW) if is_output_folder(folder) else names


def has_decisions(out: Path) -> bool:
    return any(os.path.lexists(out / REVIEW / name) for name in ("decisions", "masks"))
