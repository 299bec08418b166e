"""`Workers`, the pipeline's view of a cluster, and connecting to somebody else's cluster."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client

from sled_dask._util.errors import ClusterError, UsageError
from sled_dask.cluster.dashboard import Board

CONNECT_SECONDS = 20
ANSWER_SECONDS = 120
#: How long a cluster that nobody has promised to refill may be without workers.
EMPTY_SECONDS = 600


class Health(NamedTuple):
    threads: int
    remark: str = ""  #: for the display, when there is a reason to wait
    queued: int = 0  #: jobs that wait in a queue


class Workers:
    """A Dask client, with checks on the health of its workers."""

    def __init__(self, client: Client, description: str, expected: int) -> None:
        self.client = client
        self.description = description
        self.expected = expected
        self.notes: list[str] = []  #: for the user: where the dashboard and the logs are
        self.news: list[str] = []  #: messages for the user, removed once they are shown
        self.dashboard_figures = Board()
        self._health = Health(0)
        self._checked = -float("inf")
        self._last_seen = time.monotonic()

    def health(self) -> Health:
        """Check the workers, cheaply if called often. Raise `ClusterError` if waiting is futile."""
        if time.monotonic() - self._checked >= (1.0 if self._health.threads else 0.2):
            self._health = self._check()
            self._checked = time.monotonic()
        return self._health

    def replace(self, addresses: Collection[str]) -> bool:
        """Replace these workers if the cluster is ours, and tell whether it is."""
        return False

    def in_loop(self, call: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Call the client without waiting. Its plain calls have no time limit, and could hang."""

        async def called() -> Any:
            return await call()

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(called(), loop.asyncio_loop)

    def _check(self) -> Health:
        try:
            threads = sum(self.in_loop(self.client.nthreads).result(ANSWER_SECONDS).values())
        except TimeoutError:
            raise ClusterError(f"no answer for {ANSWER_SECONDS} s ({self.description})") from None
        except (OSError, RuntimeError, AttributeError) as error:
            raise ClusterError(f"the scheduler is gone ({self.description}): {error}") from error
        if threads:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > EMPTY_SECONDS:
            raise ClusterError(
                f"no workers for {EMPTY_SECONDS} s ({self.description}); see their logs"
            )
        return Health(threads, "" if threads else "waiting for workers")


def borrow(client: Client) -> Workers:
    """Use a cluster that somebody else started, and leave it running."""
    if client.scheduler is None:
        raise UsageError("the client is closed; give an open one, or none for local workers")
    workers = Workers(
        client,
        f"the scheduler at {client.scheduler.address}",
        max(1, sum(client.nthreads().values())),
    )
    workers.notes.append(f"Dashboard: {client.dashboard_link}")
    return workers


@contextmanager
def connect(target: str) -> Iterator[Workers]:
    """Connect to a scheduler's address, or to the one named in a scheduler file."""
    place = {"scheduler_file": target} if Path(target).is_file() else {"address": target}
    try:
        client = Client(**place, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ClusterError(f"cannot reach the scheduler of {target}: {error}") from error
    with client:
        yield borrow(client)
