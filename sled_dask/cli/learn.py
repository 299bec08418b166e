"""`sled learn`: from a run's reviewed outlines to a model for `sled run --learned`."""

import importlib.util
import itertools
import os
import shlex
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted
from sled_dask._util.replacing import replace_file, scratch_beside
from sled_dask.cli.options import CLUSTER, flags_for, picked
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.start import ClusterChoice
from sled_dask.io.layout import OVERLAYS, STATE
from sled_dask.learning.features import Task, features_of, sled_settings
from sled_dask.learning.lessons import Lesson, choose_lessons
from sled_dask.method.model_file import is_model, packed
from sled_dask.method.settings import Settings
from sled_dask.outputs.run_record import is_learned
from sled_dask.pipeline.client.batches import in_order
from sled_dask.review.state import Review, review_to_read

if TYPE_CHECKING:
    from sled_dask.learning.checking import Check
    from sled_dask.learning.learn import Material

NEEDED = ("jax", "optax", "onnx", "huggingface_hub", "safetensors")


def learn(arguments: Namespace) -> int:
    if not all(map(importlib.util.find_spec, NEEDED)):
        raise UsageError(
            "learning needs the extra 'neural'; in the checkout: pip install '.[neural]'"
        )
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    from sled_dask.learning import learn as learning
    from sled_dask.learning import weights

    display = Display()
    out = arguments.out.absolute()
    options = ClusterOptions(**picked(vars(arguments), CLUSTER))
    _check_destination(arguments.to, arguments.overwrite)
    with review_to_read(out) as review, scratch_beside(arguments.to, display.say) as scratch:
        lessons, notes = choose_lessons(review, arguments.examples, arguments.truth_values or ())
        examples = sum(lesson.is_example for lesson in lessons)
        own = f"{len(lessons) - examples:,} of the run's own masks"
        display.say("\n".join([*notes, f"Learning from {counted(examples, 'example')} and {own}."]))
        backbone = weights.backbone_graph(arguments.backbone)
        home = scratch if review.read_only else out
        material = _material(lessons, backbone, home, options, display)
    for note in material.notes():
        display.say(note)
    steps = itertools.count(1)
    total = material.steps
    with display.meter("steps") as show:
        name = weights.public_name(arguments.backbone)
        model, check = learning.learn(
            material, backbone, name, lambda: show(next(steps), total, "")
        )
    replace_file(arguments.to, packed(model, weights.notice(arguments.backbone)), display.say)
    flagged_share = sum(image.flagged for image in review.images.values()) / len(review.images)
    lines = check.lines()
    lines += learning.sample_notes(material, model, flagged_share, str(arguments.out))
    if is_learned(review.run):
        lines.append("'Automatic' is SLED alone here, and not the learned model that this run has.")
    display.say("\n".join([*lines, f"Model: {arguments.to}", _advice(check, review, arguments)]))
    return 0


def _check_destination(to: Path, overwrite: bool) -> None:
    if not to.absolute().parent.is_dir():
        raise UsageError(f"{to}: there is no such folder")
    if os.path.lexists(to) and not is_model(to):
        raise UsageError(f"{to} is no learned model; remove it, or choose another --to")
    if to.exists() and not overwrite:
        raise UsageError(f"{to} exists; choose another --to, or replace it with --overwrite")


def _material(
    lessons: list[Lesson], backbone: bytes, home: Path, options: ClusterOptions, display: Display
) -> "Material":
    """The workers get their keys and the backbone through the folder `home`."""
    from sled_dask.learning.learn import Material

    choice = ClusterChoice(options, home, len(lessons))
    (home / STATE).mkdir(exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=home / STATE) as file, choice.start() as workers:
        file.write(backbone)
        file.flush()
        display.say(f"Running on {workers.description}{choice.reason}.")
        tasks = [Task(lesson, Path(file.name)) for lesson in lessons]
        return Material.of(lessons, in_order(features_of, tasks, workers, display))


def _advice(check: "Check", review: Review, arguments: Namespace) -> str:
    if check.gain.value < 0.05:
        loss = ", but a loss" if check.gain.high < 0 else ""
        return f"Learning brought no gain here{loss}. Keep the automatic outlines."
    if check.gain.low <= 0:
        verdict = "The gain may be chance; more examples would tell. To try it all the same"
    else:
        verdict = "Learning helps here. To redo the archive"
    return f"{verdict}, with all decisions kept:\n  {shlex.join(_rerun(review, arguments))}"


def _rerun(review: Review, arguments: Namespace) -> list[str]:
    """The run's own command, with the model."""
    run = review.run
    words = ["sled", "run", *run.get("inputs", ())]
    for flag in ("truth", "metadata"):
        words += [word for path in run.get(flag, ()) for word in (f"--{flag}", path)]
    job = {
        "truth_values": run.get("truth_values"),
        "by": run.get("by"),
        "limit": run.get("limit", len(review.images)),  # Release 0.3.0 did not record it.
        "distances": bool(run.get("summary", {}).get("distances")),
        "overlays": any(review.out.glob(f"{OVERLAYS}/*")),
    }
    given = {name: value for name, value in job.items() if value}
    given |= _unlike_the_defaults(run.get("settings", {})) | picked(vars(arguments), CLUSTER)
    given |= {"out": arguments.out, "learned": arguments.to, "overwrite": True}
    return words + flags_for(given)


def _unlike_the_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    defaults = Settings().to_dict()
    settings = sled_settings(stored).to_dict()
    return {name: value for name, value in settings.items() if value != defaults[name]}
