"""Each command's own options. A field here is all that a new flag needs.

Nothing heavy is imported, so that `--help` is quick.
"""

from dataclasses import dataclass
from pathlib import Path

from sled_dask._util.options import check_choices, checked_number, option, positional, required
from sled_dask.discover.official import DATASETS
from sled_dask.labels.options import LabelOptions
from sled_dask.pipeline.job import GroupOption, ScoreOptions

EXPORT_FORMATS = (
    "masks",
    "coco",
    "coco-polygons",
    "yolo",
    "labelme",
    "crops",
    "measurements",
    "decisions",
)
CORRECTIONS = "corrections"
PROPOSALS = "proposals"
BACKBONE = "facebook/dinov2-small"


@dataclass(frozen=True, kw_only=True)
class SourceOption:
    base_url: str | None = option(
        None, "where data sets are downloaded from (or $SLED_BASE_URL)", "URL", is_rare=True
    )


@dataclass(frozen=True, kw_only=True)
class RunFolder:
    out: Path = positional("a run's output folder", "OUT")


@dataclass(frozen=True, kw_only=True)
class ReviewerOption:
    reviewer: str = option("", "recorded with each decision (default: your login name)", "NAME")


@dataclass(frozen=True, kw_only=True)
class RunOptions(SourceOption):
    """The options of `sled run` and its job files, beside `Job`, the cluster and the settings."""

    dataset: str = option("", "an ISIC set to download, such as isic2018-test", "NAME")
    performance_report: Path | None = option(
        None, "save Dask's performance report", "FILE", is_rare=True
    )


@dataclass(frozen=True, kw_only=True)
class RunMode:
    """The flags of `sled run` that a job file cannot hold."""

    job: Path | None = option(None, "options from a file; flags win", "FILE.toml")
    dry_run: bool = option(False, "only print the plan and the job script")
    write_manifest: Path | None = option(
        None, "only write the pairs and leftovers as found, to edit and run", "FILE.csv"
    )


@dataclass(frozen=True, kw_only=True)
class ReviewOptions(ReviewerOption, RunFolder):
    sample: int | None = option(
        None, "offer a random sample, from which the whole run's quality is estimated", "N"
    )
    port: int = option(0, "default: the last one, or any free one", "N")
    allow_host: tuple[str, ...] = option(
        (), "answer under this host name too, as behind JupyterHub's proxy; may be repeated", "NAME"
    )

    def __post_init__(self) -> None:
        if self.sample is not None:
            checked_number("sample", self.sample, int, 1)


@dataclass(frozen=True, kw_only=True)
class LearnOptions(LabelOptions, RunFolder):
    to: Path = required("the model to write", "FILE")
    examples: Path | None = option(
        None, "masks or shapes of the run's images, in place of its reviewed outlines", "PATH"
    )
    backbone: str = option(
        BACKBONE, f"a DINOv2 on Hugging Face, or its folder (default: {BACKBONE})", "NAME|DIR"
    )
    overwrite: bool = option(False, "replace an earlier model")


@dataclass(frozen=True, kw_only=True)
class ImportOptions(ReviewerOption, LabelOptions, RunFolder):
    path: Path = positional(
        "masks, COCO, YOLO or labelme, in a file, folder or zip; a manifest; or another review/",
        "PATH",
    )
    as_: str | None = option(
        None,
        "a person's work, or a program's (default: proposals if they have confidences)",
        choices=(CORRECTIONS, PROPOSALS),
    )
    accept_unchanged: bool = option(
        False, "record our outlines that come back unedited as accepted"
    )
    dry_run: bool = option(False, "only say what would be recorded")
    overwrite: bool = option(False, "also where a person has decided otherwise")


@dataclass(frozen=True, kw_only=True)
class ExportOptions(RunFolder):
    format: str = required("what to write", choices=EXPORT_FORMATS)
    to: Path = required(
        "masks and crops: a folder or .zip; coco: a folder, or .json without the photographs; "
        "yolo and labelme: a folder; the tables: .parquet or .csv",
        "PATH",
    )
    reviewed: bool = option(False, "only what a person accepted or corrected")
    split: str | None = option(
        None, "into train, val and test: by shares, or as a column says", "70/15/15|COLUMN"
    )
    group: str | None = option(
        None, "keep each value in one part (default: a column of patients or lesions)", "COLUMN"
    )
    class_from: str | None = option(None, "each lesion's class; the split is stratified", "COLUMN")
    by: str | None = option(None, "masks and crops: a folder for each value", "COLUMN")
    mm_per_pixel: str | None = option(
        None, "measurements: the scale, for millimetres (default: DICOM's)", "NUMBER|COLUMN"
    )
    overwrite: bool = option(False, "replace an earlier export")

    def __post_init__(self) -> None:
        check_choices(self)


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(GroupOption, ScoreOptions):
    predictions: Path = positional("masks or shapes, or a run's output folder", "PREDICTIONS")
    truth: tuple[Path, ...] = required("the truth's masks or shapes; repeatable", "PATH")
    only_predicted: bool = option(False, "score only the images that both sides have")
    out: Path | None = option(None, "default: the predictions' name plus -scores", "DIR")
    resize: bool = option(False, "scale predictions to their truth's size")


@dataclass(frozen=True, kw_only=True)
class FigureOptions(GroupOption):
    group: str | None = option(
        None, "for the intervals, resample this column's values, such as patients", "COLUMN"
    )


@dataclass(frozen=True, kw_only=True)
class CompareOptions(FigureOptions):
    outs: tuple[Path, ...] = positional("output folders; the first is the reference", "OUT")
    format: str = option("text", "of the table", choices=("text", "markdown", "csv", "latex"))


@dataclass(frozen=True, kw_only=True)
class ReportOptions(FigureOptions, RunFolder):
    pass


@dataclass(frozen=True, kw_only=True)
class ExplainOptions:
    image: str | None = positional(
        "a file or CONTAINER::MEMBER (default: a synthetic picture)", "IMAGE", default=None
    )
    out: Path | None = option(None, "PNG, JPEG, PDF or SVG (default: <name>_explained.png)", "FILE")


@dataclass(frozen=True, kw_only=True)
class FetchOptions(SourceOption):
    dataset: str = positional(", ".join(DATASETS), "NAME")
