"""Trying a network on one image, so that a wrong flag costs seconds and leaves no folder."""

from sled_dask._util.errors import ImageError, ModelError, UsageError
from sled_dask.inputs.discover import Case, Discovery
from sled_dask.io.decoding import photo_for
from sled_dask.method.baselines import check_ready
from sled_dask.method.learned import model_of
from sled_dask.method.network import loaded
from sled_dask.method.segment import analyse
from sled_dask.method.settings import Settings
from sled_dask.pipeline.job import Job

#: So many images are tried, until one can be read.
MOST_TRIED = 5


def try_out(job: Job, found: Discovery) -> list[str]:
    """What to tell the user. Raises `UsageError` for what would fail on every image."""
    settings = job.settings
    check_ready(settings)
    if settings.learned:
        examples = len(model_of(settings).examples)
        return [f"With the model {settings.learned}, which learnt from {examples:,} examples."]
    if settings.method != "onnx":
        return []
    from sled_dask.method.baselines.onnx import describe_network

    try:
        any(_is_analysed(case, settings) for case in found.cases[:MOST_TRIED])
        return describe_network(settings, "model_output" in job.chosen)
    except ModelError as error:
        outputs = loaded(settings.model, settings.model_digest).outputs
        listed = f". Its outputs are {', '.join(outputs)}" if len(outputs) > 1 else ""
        raise UsageError(f"{settings.model}: {error}{listed}") from error


def _is_analysed(case: Case, settings: Settings) -> bool:
    try:
        analyse(photo_for(case.image, settings).pixels, settings)
    except ModelError:
        raise
    except ImageError:
        return False  # Its row will name the cause.
    return True
