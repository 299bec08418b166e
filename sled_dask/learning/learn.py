"""From the lessons' features to a model, and what to tell the user about it."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.learning.checking import (
    Check,
    are_all_hard,
    are_unlike_the_run,
    cross_validate,
)
from sled_dask.learning.features import Example, Features
from sled_dask.learning.fitting import FOLDS, Learner, averaged, example_steps, outside, own_steps
from sled_dask.learning.lessons import Lesson, check_enough
from sled_dask.method.model_file import FORMAT, FORMAT_VERSION, Model, ModelInfo
from sled_dask.review.images import RunImage


class Material(NamedTuple):
    examples: list[Example]
    images: list[RunImage]  #: those of the examples
    own: list[Features]
    errors: list[str]

    @classmethod
    def of(
        cls, lessons: Sequence[Lesson], made: Iterable[Features | Example | ImageError]
    ) -> "Material":
        material = cls([], [], [], [])
        for lesson, features in zip(lessons, made, strict=True):
            if isinstance(features, ImageError):
                material.errors.append(str(features))
            elif isinstance(features, Example):
                material.examples.append(features)
                material.images.append(lesson.image)
            else:
                material.own.append(features)
        return material

    @property
    def steps(self) -> int:
        sizes = (len(outside(fold, self.examples)) for fold in range(FOLDS))
        return own_steps(len(self.own)) + sum(map(example_steps, sizes))

    def notes(self) -> list[str]:
        note = f"Left out, since they cannot be read ({len(self.errors):,}): {some(self.errors)}"
        return [note] if self.errors else []


def learn(
    material: Material, backbone: bytes, name: str, on_step: Callable[[], object]
) -> tuple[Model, Check]:
    examples = material.examples
    check_enough(len(examples))
    learner = Learner(material.own or [example.features for example in examples], on_step)
    learner.learn_own(material.own)
    only_flagged = are_all_hard(examples)
    heads = learner.heads(examples)
    check = cross_validate(heads, examples, only_flagged)
    about = ModelInfo(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        backbone=name,
        examples=sorted(image.digests.sha for image in material.images),
        only_flagged=only_flagged,
    )
    return Model(about, backbone, averaged(heads)), check


def sample_notes(material: Material, model: Model, flagged_share: float, out: str) -> list[str]:
    """If the examples cannot speak for the archive."""
    flagged = sum(image.flagged for image in material.images)
    count = len(material.images)
    if not (model.about.only_flagged or are_unlike_the_run(flagged, count, flagged_share)):
        return []
    notes = [
        f"Of the examples {flagged / count:.0%} are flagged, and of the run {flagged_share:.0%}, "
        "so these figures may not hold for the other images. A random sample is wanted: sled "
        f"review {shlex.quote(out)} --sample 50"
    ]
    if model.about.only_flagged:
        notes.append("This model leaves the unflagged outlines as they are.")
    return notes
