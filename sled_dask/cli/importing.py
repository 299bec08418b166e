"""`sled import`: from another tool's labels to corrections."""

import shlex
from argparse import Namespace

from sled_dask._util.display import Display
from sled_dask._util.messages import counted
from sled_dask.cli.options import CLUSTER, picked
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.start import ClusterChoice
from sled_dask.importing.matching import Label, match
from sled_dask.importing.other_review import OtherReview, review_folder_at
from sled_dask.importing.reading import correction_from
from sled_dask.importing.recording import FAILED, Recorder
from sled_dask.pipeline.client.batches import in_order
from sled_dask.review.decisions import login_name
from sled_dask.review.state import locked_review


def import_(arguments: Namespace) -> int:
    display = Display()
    out = arguments.out.absolute()
    options = ClusterOptions(**picked(vars(arguments), CLUSTER))
    with locked_review(out) as review:
        statuses = review.sound_statuses("nothing was imported.")
        recorder = Recorder(review, arguments.reviewer or login_name(), arguments.overwrite)
        if folder := review_folder_at(arguments.path):
            other = OtherReview(folder, review)
            display.say("\n".join(other.notes()))
            for image_id, correction in other.corrections():
                recorder.add(image_id, correction)
        else:
            labels, notes = match(review, statuses, arguments.path, arguments.truth_values or ())
            display.say("\n".join([_found(labels, len(review.images)), *notes]))
            choice = ClusterChoice(options, out, len(labels))
            with choice.start() as workers:
                display.say(f"Running on {workers.description}{choice.reason}.")
                recorder.take(labels, in_order(correction_from, labels, workers, display))
        recorder.finish()
    next_step = f"To check them: sled review {shlex.quote(str(arguments.out))}"
    display.say("\n".join([*recorder.lines(), next_step]))
    return int(FAILED in recorder.outcomes)


def _found(labels: list[Label], images: int) -> str:
    example = f"such as {labels[0].source} for {labels[0].image.image_id}"
    return f"Found labels for {len(labels):,} of {counted(images, 'image')}, {example}."
