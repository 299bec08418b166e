"""What a job is asked to do, and the options that other commands share with it.

Nothing heavy is imported here, so that `--help` is quick.
"""

from dataclasses import dataclass, field
from pathlib import Path

from sled_dask._util.options import checked_number, option, positional
from sled_dask.labels.options import LabelOptions
from sled_dask.method.settings import Settings


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(LabelOptions):
    distances: bool = option(False, "also score the borders, by HD95 and ASSD", has_opposite=True)
    metadata: tuple[Path, ...] = option((), "a table to join by image id; repeatable", "TABLE")


@dataclass(frozen=True, kw_only=True)
class GroupOption:
    by: str | None = option(None, "give the figures for each value of this column", "COLUMN")


@dataclass(frozen=True, kw_only=True)
class Job(GroupOption, ScoreOptions):
    inputs: tuple[Path, ...] = positional(
        "images, folders, containers or manifests (default: a synthetic sample)",
        "INPUT",
        default=(),
    )
    out: Path = option(Path("results"), "the output folder (default: results)", "DIR")
    truth: tuple[Path, ...] = option((), "masks or shapes to score against; repeatable", "PATH")
    limit: int | None = option(None, "only the first N images", "N")
    overlays: bool = option(False, "also draw each outline over its photograph", has_opposite=True)
    overwrite: bool = option(False, "redo all masks; decisions stay", has_opposite=True)
    block_size: int | None = option(
        None, "images a task, up to 192 (default: automatic)", "N", is_rare=True
    )
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("limit", "block_size"):
            if getattr(self, name) is not None:
                checked_number(name, getattr(self, name), int, 1)
        object.__setattr__(self, "out", self.out.absolute())
