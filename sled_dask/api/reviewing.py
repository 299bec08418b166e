"""Work on a run's outlines: review them, import others, learn from them, and export the set."""

import functools
import os
import shlex
from collections.abc import Iterable
from typing import Literal

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.options import check_choice, checked_number
from sled_dask.api.keywords import Cluster, Labels, OnePath, label_options, path_of
from sled_dask.io.layout import REPORT, TABLE

BACKBONE = "facebook/dinov2-small"
Maker = Literal["corrections", "proposals"]
Format = Literal[
    "masks",
    "coco",
    "coco-polygons",
    "yolo",
    "pairs",
    "nnunet",
    "labelme",
    "crops",
    "measurements",
    "decisions",
]


def review(
    out: OnePath,
    *,
    sample: int | None = None,
    reviewer: str = "",
    port: int = 0,
    allow_host: Iterable[str] = (),
) -> None:
    """Check and mend a run's outlines on a local page, until Ctrl-C.

    Parameters
    ----------
    out : path
        A run's output folder.
    sample : int, optional
        Offer a random sample of this size, from which the whole run's quality is estimated.
    reviewer : str
        The name that is recorded with each decision. The default is your login name.
    port : int
        The default is the last one, or any free one.
    allow_host : iterable of str
        Further host names to answer under, as behind JupyterHub's proxy.
    """
    from sled_dask.report.page import write_report
    from sled_dask.review.page.browsing import export_command
    from sled_dask.review.page.command import serve_review
    from sled_dask.review.status import Review, draft_lines, review_lines
    from sled_dask.store.run import StoredRun

    if sample is not None:
        checked_number("sample", sample, int, 1)
    display, out = Display(), path_of(out).absolute()
    drafts = serve_review(out, reviewer, sample, port, allow_host, display)
    run = StoredRun(out)
    progress = Review(run).progress()
    lines = review_lines(progress) + draft_lines(drafts)
    if (out / TABLE).exists():
        write_report(run, progress)
        lines.append(f"Report: {out / REPORT}")
    display.say("\n".join([*lines, f"To write the final set: {export_command(out)}"]))


def import_labels(
    out: OnePath,
    path: OnePath,
    *,
    as_: Maker | None = None,
    reviewer: str = "",
    accept_unchanged: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    client: Cluster = None,
    progress: bool = False,
    **labels: Labels,
) -> dict[str, int]:
    """Take another tool's labels as corrections or proposals.

    Parameters
    ----------
    out : path
        A run's output folder.
    path : path
        Masks, COCO, YOLO or labelme, in a file, folder or zip; a manifest; or another review/.
    as_ : {"corrections", "proposals"}, optional
        Whether they are a person's work or a program's. Labels with confidences are taken for
        proposals, and edited files of our own export for corrections.
    reviewer : str
        The person who made them, which makes corrections of those without confidences.
    accept_unchanged : bool
        Record our outlines that come back unedited as accepted.
    overwrite : bool
        Take the labels also where a person has decided otherwise.
    dry_run : bool
        Only count what would be recorded.
    client, progress, labels
        As for `run_job`.

    Returns
    -------
    dict of int
        How many labels had each outcome, such as "corrected", "proposed" or "failed".
    """
    from sled_dask.review.importing.reading import Policy
    from sled_dask.review.importing.recorder import record_labels
    from sled_dask.review.status import locked_review

    check_choice("as_", as_, Maker)
    policy = Policy(
        path_of(path), as_, reviewer, accept_unchanged, overwrite, label_options(labels)
    )
    display = Display(quiet=not progress)
    with locked_review(path_of(out), is_dry_run=dry_run) as opened:
        recorder = record_labels(opened, policy, client, display)
    headline, *remarks = recorder.lines()
    display.say(headline)
    display.warn(*remarks)
    advice = f"To check them: sled review {shlex.quote(str(path_of(out)))}"
    display.say("This was a dry run: nothing was recorded." if dry_run else advice)
    return {outcome: len(ids) for outcome, ids in recorder.outcomes.items()}


def learn(
    out: OnePath,
    to: OnePath,
    *,
    examples: OnePath | None = None,
    backbone: str = BACKBONE,
    overwrite: bool = False,
    client: Cluster = None,
    **labels: Labels,
) -> None:
    """Learn from reviewed outlines, for a better run of the same archive.

    Parameters
    ----------
    out : path
        A run's output folder.
    to : path
        The model's file.
    examples : path, optional
        Masks or shapes of the run's images, in place of its reviewed outlines.
    backbone : str
        A DINOv2 on Hugging Face, or its folder. The default is facebook/dinov2-small.
    overwrite : bool
        Replace an earlier model.
    """
    from sled_dask.learn.training import check_destination, learn_model

    check_destination(path_of(to), overwrite)
    given = path_of(examples) if examples else None
    learn_model(
        path_of(out), path_of(to), given, label_options(labels), backbone, client, Display()
    )


def export(
    out: OnePath,
    format: Format,
    to: OnePath,
    *,
    reviewed: bool = False,
    without_flagged: bool = False,
    split: str | None = None,
    group: str | None = None,
    new_split: bool = False,
    class_from: str | None = None,
    by: str | None = None,
    mm_per_pixel: float | str | None = None,
    overwrite: bool = False,
    client: Cluster = None,
    progress: bool = False,
) -> dict[str, int]:
    """Write the final set, with the decisions as they are now, for other tools.

    Parameters
    ----------
    out : path
        A run's output folder.
    format : str
        What to write: masks, coco, coco-polygons, yolo, pairs, nnunet, labelme, crops,
        measurements or decisions.
    to : path
        A folder. Masks and crops may go to a .zip, and COCO without the photographs to a .json.
        The tables go to a .parquet or .csv.
    reviewed : bool
        Take only what a person accepted or corrected.
    without_flagged : bool
        Leave out the outlines that are flagged and not reviewed.
    split : str, optional
        Shares of train, val and test, such as 70/15/15; or a column or a split.csv that gives the
        parts. The run keeps its split.
    group : str, optional
        A column whose values each stay in one part, as patients, lesions and copies always do.
    new_split : bool
        Deal the split anew. Held-out images may then move into train.
    class_from : str, optional
        A column that gives each lesion its class, or one of 0 and 1 for each class, as in MEL,NV.
    by : str, optional
        For masks and crops, a column that gives each its folder.
    mm_per_pixel : float or str, optional
        For measurements, the side of a pixel, or a column that gives it. By default, DICOM's.
    overwrite : bool
        Replace an earlier export.
    client, progress
        As for `run_job`.

    Returns
    -------
    dict of int
        How many images have each verdict, or were left out as "failed" or "not reviewed".

    Raises
    ------
    SledError
        Also if the export is incomplete, as of a run that was stopped.
    """
    from sled_dask.export.plan import Arrangement, give_scales, identities_of, plan_export
    from sled_dask.export.writing import check_destination, format_for, write_export
    from sled_dask.review.final_set import FLAGGED, final_set
    from sled_dask.review.status import locked_review

    check_choice("format", format, Format)
    if mm_per_pixel is not None and format != "measurements":
        raise UsageError("--mm-per-pixel is for the format measurements")
    to, arrangement = (
        path_of(to),
        Arrangement(split and os.fspath(split), group, new_split, class_from, by),
    )
    kind, display = format_for(format, to, arrangement), Display(quiet=not progress)
    with locked_review(path_of(out), may_be_read_only=True) as opened:
        check_destination(to, kind, opened.run, overwrite)
        final = final_set(opened, reviewed, kind.lists_all)
        if without_flagged:
            final.leave_out(lambda item: item.needs_review, FLAGGED)
        home = to.absolute().parent if opened.log.read_only else opened.run.out
        identify = functools.partial(identities_of, opened.run, client, home, display)
        flags = {"reviewed": reviewed, "without_flagged": without_flagged}
        plan = plan_export(final, arrangement, flags, kind.trains, identify)
        if mm_per_pixel is not None:
            give_scales(plan, str(mm_per_pixel))
        write_export(opened, plan, kind, to, client, display)
    return dict(+final.counts)
