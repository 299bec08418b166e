"""What every task knows about its run, and the checks that a worker may take part in it."""

import functools
import hashlib
import socket
from dataclasses import dataclass
from pathlib import Path

from distributed import get_worker

from sled_dask import __version__
from sled_dask._util.errors import ClusterError
from sled_dask.inputs.truth.reading import Reading
from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels
from sled_dask.outputs.store import Store
from sled_dask.pipeline.worker.heartbeat import pause_between_signs
from sled_dask.pipeline.worker.threads import use_one_thread

NEWS = "sled-news"


@functools.cache
def build_id() -> str:
    """The version and a digest of the source: two checkouts can share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


def tell(news: str) -> None:
    """From a worker to the user."""
    get_worker().log_event(NEWS, news)


@functools.cache
def _set_up_process() -> None:
    use_one_thread()
    compile_kernels(announce=lambda: tell(COMPILING_NOTICE))


@dataclass(frozen=True, kw_only=True)
class Context:
    out: Path
    store: Store
    reading: Reading
    overlays: bool
    tiles_from: float  #: workers draw the report's tiles of photographs with this many pixels
    token: Path  #: exists while the run holds `out`
    input_paths: tuple[Path, ...]  #: input files that every worker must see
    build: str
    heartbeat_seconds: float

    @property
    def key(self) -> str:
        """The run's part in its tasks' keys."""
        return self.token.name[-32:]

    def wants_tile(self, shape: tuple[int, ...]) -> bool:
        return shape[0] * shape[1] >= self.tiles_from

    def get_ready(self) -> None:
        """What every task does first."""
        self.check()
        _set_up_process()
        pause_between_signs(self.heartbeat_seconds)

    def check(self) -> None:
        """Raise `ClusterError` unless this process can, and still may, work for the run."""
        worker = f"a worker on {socket.gethostname()}"
        if self.build != build_id():
            raise ClusterError(
                f"{worker} runs another version of sled-dask: {build_id()}, not {self.build}"
            )
        if not self.token.exists():
            raise ClusterError(
                f"{worker} cannot see the output folder {self.out}; it must be on a shared file "
                "system"
            )
        for path in self.input_paths:
            if not path.exists():
                raise ClusterError(
                    f"{worker} cannot see the input {path}; it must be on a shared file system"
                )
