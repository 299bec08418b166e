"""What a job is asked to do: the parameters of `run_job`, checked. Nothing heavy is imported."""

from dataclasses import dataclass, field
from pathlib import Path

from sled_dask._util.options import checked_number
from sled_dask.labels.options import LabelOptions
from sled_dask.method.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Job:
    inputs: tuple[Path, ...]  #: none for the synthetic sample
    out: Path
    truth: tuple[Path, ...] = ()
    metadata: tuple[Path, ...] = ()
    lost_tables: tuple[Path, ...] = ()  #: of an earlier run, whose columns are carried over
    by: str | None = None
    distances: bool = False
    limit: int | None = None
    block_size: int | None = None
    overlays: bool = False
    overwrite: bool = False
    settings: Settings = field(default_factory=Settings)
    labels: LabelOptions = field(default_factory=LabelOptions)

    def __post_init__(self) -> None:
        for name in ("limit", "block_size"):
            if getattr(self, name) is not None:
                checked_number(name, getattr(self, name), int, 1)
        object.__setattr__(self, "out", self.out.absolute())
