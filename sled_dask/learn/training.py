"""`sled learn`: from a run's reviewed outlines to a model for `sled run --learned`."""

import functools
import importlib.util
import itertools
import os
import shlex
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted
from sled_dask._util.options import as_flags
from sled_dask._util.replacing import replace_file, scratch_beside
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.cluster.options import ClusterOptions
from sled_dask.io.layout import OVERLAYS, STATE
from sled_dask.labels.options import LabelOptions
from sled_dask.learn.model.file import is_model, packed
from sled_dask.learn.training_set import (
    TrainingItem,
    TrainingSet,
    choose_training_items,
    features_of,
    sled_settings,
)
from sled_dask.method.settings import Settings
from sled_dask.review.status import locked_review
from sled_dask.store.run import StoredRun

if TYPE_CHECKING:
    from sled_dask.learn.validation import CrossValidation

NEEDED = ("jax", "optax", "onnx", "huggingface_hub", "safetensors")


def learn_model(
    out: Path,
    to: Path,
    given: Path | None,
    labels: LabelOptions,
    backbone: str,
    cluster: Cluster,
    display: Display,
) -> None:
    """Train and write a model, and report its cross-validation."""
    if not all(map(importlib.util.find_spec, NEEDED)):
        raise UsageError(
            "learning needs an extra; in the checkout: pip install --prefer-binary '.[neural]'"
        )
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    from sled_dask.learn.backbone import backbone_graph, notice, public_name
    from sled_dask.learn.validation import learn, sample_notes, training_steps

    with (
        locked_review(out, may_be_read_only=True) as review,
        scratch_beside(to) as scratch,
    ):
        run = review.run
        items, notes = choose_training_items(review, given, labels)
        examples = sum(item.is_example for item in items)
        own = f"{len(items) - examples:,} of the run's own masks"
        display.say("\n".join([*notes, f"Learning from {counted(examples, 'example')} and {own}."]))
        graph = backbone_graph(backbone)
        home = scratch if review.log.read_only else run.out
        training = _training_set(items, graph, home, cluster, display)
    for note in training.notes():
        display.say(note)
    steps = itertools.count(1)
    total = training_steps(training)
    with display.meter("steps") as show:
        name = public_name(backbone)
        model, check = learn(training, graph, name, lambda: show(next(steps), total, ""))
    replace_file(to, packed(model, notice(backbone)), display.say)
    flagged_share = sum(image.flagged for image in run.images.values()) / len(run.images)
    lines = check.lines() + sample_notes(training, model, flagged_share, str(out))
    if run.record.is_learned:
        lines.append("'Automatic' is SLED alone here, and not the learned model that this run has.")
    advice = _advice(check, _rerun(run, out, to, cluster))
    display.say("\n".join([*lines, f"Model: {to}", advice]))


def check_destination(to: Path, overwrite: bool) -> None:
    if not to.absolute().parent.is_dir():
        raise UsageError(f"{to}: there is no such folder")
    if os.path.lexists(to) and not is_model(to):
        raise UsageError(f"{to} is no learned model; remove it, or choose another --to")
    if to.exists() and not overwrite:
        raise UsageError(f"{to} exists; choose another --to, or replace it with --overwrite")


def _training_set(
    items: list[TrainingItem],
    backbone: bytes,
    home: Path,
    cluster: Cluster,
    display: Display,
) -> TrainingSet:
    """Compute the features on the cluster, which gets its keys and the backbone through `home`."""
    (home / STATE).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home / STATE) as folder:
        file = Path(folder, "backbone.onnx")
        file.write_bytes(backbone)
        paths = items[0].final.run.shared_paths() | {file: f"the folder {home}"}
        task = ImageMap(functools.partial(features_of, file), items, paths)
        with map_images(task, cluster, home, display) as features:
            return TrainingSet.of(items, features)


def _advice(check: "CrossValidation", rerun: list[str]) -> str:
    gain, low, high = check.gain
    if gain < 0.0005:
        loss = ", but a loss" if (high or 0) < 0 else ""
        return f"Learning brought no gain here{loss}. Keep the automatic outlines."
    if (low or 0) <= 0:
        verdict = "The gain may be chance; more examples would tell. To try it all the same"
    else:
        verdict = "Learning helps here. To redo the archive"
    return f"{verdict}, with all decisions kept:\n  {shlex.join(rerun)}"


def _rerun(run: StoredRun, out: Path, to: Path, cluster: Cluster) -> list[str]:
    """Build the command line that repeats the run with the learned model."""
    record = run.record
    words = ["sled", "run", *record.inputs]
    job = {
        **vars(record.labels),
        "by": record.by,
        "limit": record.limit,
        "distances": bool(record.summary.get("distances")),
        "overlays": any(run.out.glob(f"{OVERLAYS}/*")),
    }
    flags: dict[str, Any] = {name: value for name, value in job.items() if _is_given(value)}
    flags |= _non_default(sled_settings(record.settings).to_dict(), Settings().to_dict())
    if isinstance(cluster, ClusterOptions):
        flags |= _non_default(asdict(cluster), asdict(ClusterOptions()))
    flags |= {"out": out, "learned": to, "overwrite": True}
    return words + as_flags(flags)


def _is_given(value: Any) -> bool:
    return bool(value) or isinstance(value, float)


def _non_default(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value != defaults[name]}
