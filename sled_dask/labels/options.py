"""The options of every command that reads labels. Nothing heavy is imported, for `--help`."""

from dataclasses import dataclass, fields
from typing import Any

from sled_dask._util.options import check_choices, checked_number, option

MEANS_NO_LESION = "no-lesion"
UNLABELLED = "unlabelled"


@dataclass(frozen=True, kw_only=True)
class LabelOptions:
    truth_values: tuple[int, ...] = option(
        (), "the truth's values that are lesion, as in 1,2", "LIST"
    )
    lesion_class: tuple[str, ...] = option((), "the lesion's classes, by name or number", "NAMES")
    empty: str | None = option(
        None, "what an empty label means", choices=(MEANS_NO_LESION, UNLABELLED)
    )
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
        check_choices(self)
        for value in self.truth_values:
            checked_number("each of truth_values", value, int, 0)
        if self.min_confidence is not None:
            checked_number("min_confidence", self.min_confidence, float, 0, 1)


def label_options(holder: Any) -> LabelOptions:
    """Pick these options out of a command's, or out of a run's record."""
    return LabelOptions(**{spec.name: getattr(holder, spec.name) for spec in fields(LabelOptions)})
