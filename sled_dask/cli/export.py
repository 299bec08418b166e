"""`sled export`: from a run's outlines to a finished set."""

from argparse import Namespace
from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.files import writing_to
from sled_dask._util.messages import counted, some
from sled_dask._util.replacing import replacing
from sled_dask.cli.options import CLUSTER, picked
from sled_dask.cluster.options import ClusterOptions

#: What an export says of the images in each state.
OUTCOMES = {
    "corrected": "corrected",
    "accepted": "accepted",
    "no lesion": "without a lesion",
    "undecided": "automatic and not reviewed",
    "stale": "automatic, since their decision is stale",
    "unusable": "left out as unusable",
    "failed": "left out, since they have no mask",
    "not reviewed": "left out, since nobody accepted or corrected an outline",
    "faulty": "left out, for the reasons below",
}


def export(arguments: Namespace) -> int:
    from sled_dask.cli.messages import draft_lines
    from sled_dask.cluster.start import ClusterChoice
    from sled_dask.exports.destination import check_destination
    from sled_dask.exports.final import final_set
    from sled_dask.exports.formats import FORMATS
    from sled_dask.io.orientation import turns
    from sled_dask.outputs.run_record import is_learned
    from sled_dask.pipeline.client.export import export as write
    from sled_dask.review.drafts import Drafts
    from sled_dask.review.state import review_to_read

    display = Display()
    out = arguments.out.absolute()
    kind = FORMATS[arguments.format]
    options = ClusterOptions(**picked(vars(arguments), CLUSTER))
    if arguments.by and not kind.takes_by:
        raise UsageError("--by is for the formats masks, crops and yolo")
    with review_to_read(out) as review:
        check_destination(arguments.to, kind, review, arguments.overwrite)
        final = final_set(review, arguments.reviewed, kind.lists_all, arguments.by)
        with replacing(arguments.to, display.say) as draft:
            home = draft.parent if review.read_only else out  # for the cluster's keys and logs
            choice = ClusterChoice(options, home, max(len(final.items), 1))
            with choice.start() as workers, writing_to(arguments.to):
                display.say(f"Running on {workers.description}{choice.reason}.")
                written = write(final, kind, draft, workers, display)
            if not written:
                _check_empty_export(arguments.to, final.problems())
        images = len(final.items) - len(final.faults.get("reading", ()))
    lists_all = kind.lists_all and not arguments.reviewed
    words = {state: state for state in OUTCOMES} if lists_all else OUTCOMES
    if is_learned(review.run):
        words = {state: text.replace("automatic", "learned") for state, text in words.items()}
    counts = (f"{final.counts[state]:,} {words[state]}" for state in words if final.counts[state])
    display.say(f"{counted(images, 'image')} in {arguments.to}: {'; '.join(counts)}.")
    turned = [item.image.image_id for item in final.items if turns(item.orientation)]
    if turned and kind.on_turned and not review.reading.upright:
        display.say(f"Turned by an EXIF tag ({len(turned):,}): {some(turned)}. {kind.on_turned}")
    marked = Drafts(review).ids()
    for line in (*final.notes, *draft_lines(len(marked)), *final.problems()):
        display.say(line)
    return int(bool(final.problems()))


def _check_empty_export(to: Path, problems: list[str]) -> None:
    """Raise unless an export of no images is what was asked for, and replaces nothing."""
    if problems:
        raise SledError("\n".join(["nothing was exported.", *problems]))
    if to.is_file() or any(to.glob("*")):
        raise SledError(
            f"nothing was exported, since no image has such an outline; {to} stays as it is"
        )
