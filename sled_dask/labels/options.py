"""The options of every operation that reads labels. Nothing heavy is imported, for `--help`."""

from dataclasses import dataclass
from typing import Literal, get_args

from sled_dask._util.options import check_choice, checked_number, option

Empty = Literal["no-lesion", "unlabelled"]
MEANS_NO_LESION, UNLABELLED = get_args(Empty)


@dataclass(frozen=True, kw_only=True)
class LabelOptions:
    """How labels are read. From Python, a class or an annotator may also be one name or number."""

    truth_values: tuple[int, ...] = option(
        (), "the truth's values that are lesion, as in 1,2", "LIST"
    )
    lesion_class: tuple[str, ...] = option((), "the lesion's classes, by name or number", "NAMES")
    empty: Empty | None = option(None, "what an empty label means")
    min_confidence: float | None = option(
        None,
        "drop less sure shapes (default: 0.25 in a list of results, else 0)",
        "P",
        is_rare=True,
    )
    annotator: str | None = option(
        None,
        "whose label to take if an image has several: a name, or 1, 2, ...",
        "WHO",
        is_rare=True,
    )

    def __post_init__(self) -> None:
        check_choice("empty", self.empty, Empty)
        if self.min_confidence is not None:
            checked_number("min_confidence", self.min_confidence, float, 0, 1)
        values = (checked_number("each of truth_values", one, int, 0) for one in self.truth_values)
        classes = (
            [self.lesion_class] if isinstance(self.lesion_class, str | int) else self.lesion_class
        )
        object.__setattr__(self, "truth_values", tuple(values))
        object.__setattr__(self, "lesion_class", tuple(map(str, classes)))
        if self.annotator is not None:
            object.__setattr__(self, "annotator", str(self.annotator))
