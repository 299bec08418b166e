"""Keep worker jobs alive: replace those that end, avoid bad nodes, and know when to give up.

Dask's `scale` never refills and its `adapt` misses jobs of several processes, so this does it.
"""

import itertools
import math
import re
import socket
import sys
import time
import uuid
from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import dask
from distributed import Client
from distributed.comm import get_address_host

from sled_dask._util.errors import ClusterError
from sled_dask._util.files import writing_to
from sled_dask._util.signals import signals_held
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.remote.launcher import RUNNING, Contact, Launcher, node_in, post_mortem
from sled_dask.cluster.remote.worker import unreachable
from sled_dask.cluster.scheduler import new_keys, own_scheduler, security, show_dashboard
from sled_dask.cluster.workers import Health, Workers

FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0
#: How long refusals may go on while we have no job: if none was ever taken, and if one was.
UNPROVEN_SECONDS = 60
PROVEN_SECONDS = 900
_MISTAKE = re.compile(
    r"invalid|unknown|illegal|no such|there is no|does not exist|can ?not be satisfied",
    re.IGNORECASE,
)
#: The queue is asked only while workers are missing, and ever more rarely: sites dislike polling.
FIRST_POLL, LONGEST_POLL = 1.0, 30.0
#: How long a job may run without workers: before they first connect, and once they have left.
CONNECT_SECONDS = 600
ABSENT_SECONDS = 30
#: A slot is given up after this many failed starts, until some worker connects.
TRIES = 3
#: With no workers for this long, the nodes that we avoid may be all there are.
FORGIVE_SECONDS = 600
ENDED = "ended"


class Refusals:
    """The back-off between submissions that the queue refuses."""

    def __init__(self) -> None:
        self.last: ClusterError | None = None  #: if the latest submission was refused
        self.has_accepted = False
        self.pause = FIRST_RETRY
        self.since = 0.0
        self.due = 0.0

    def may_submit(self) -> bool:
        return time.monotonic() >= self.due

    def accepted(self) -> None:
        self.last = None
        self.has_accepted = True
        self.pause = FIRST_RETRY

    def refused(self, error: ClusterError) -> None:
        self.since = self.since if self.last else time.monotonic()
        self.last = error
        self.due = time.monotonic() + self.pause
        self.pause = min(2 * self.pause, LONGEST_RETRY)

    def give_up_if_hopeless(self) -> None:
        """Raise the last refusal if it has gone on too long, or is a mistake in the request.

        This is for when no job is left. A request that was once accepted is no mistake.
        """
        patience = PROVEN_SECONDS if self.has_accepted else UNPROVEN_SECONDS
        is_mistake = not self.has_accepted and _MISTAKE.search(str(self.last))
        if self.last and (is_mistake or time.monotonic() - self.since > patience):
            raise self.last


@dataclass
class _WorkerJob:
    id: str
    name: str
    state: str = "submitted"
    has_connected: bool = False
    addresses: list[str] = field(default_factory=list)  #: of the workers that it has now
    seen: float = field(default_factory=time.monotonic)  #: last waiting, or with workers


class JobSupervisor(Workers):
    def __init__(self, client: Client, launcher: Launcher, contact: Contact) -> None:
        super().__init__(client, launcher.description, sum(launcher.sizes))
        self.launcher = launcher
        self.contact = contact
        self.jobs: dict[int, _WorkerJob] = {}
        self.names = (f"{contact.logs.name}-job{number}" for number in itertools.count())
        self.refusals = Refusals()
        self.avoided: set[str] = set()
        self.failed_starts: Counter[int] = Counter()  #: by slot, since a worker last connected
        self.absent_seconds = min(ABSENT_SECONDS, dask.config.get("sled.stall-seconds", math.inf))
        self.last_failure = ""
        self.probe: Future[list[str]] | None = None
        self.probed: set[str] = set()  #: the workers that the last probe of the network covered
        self.pause = FIRST_POLL
        self.next_poll = 0.0

    def refill(self) -> None:
        slots = range(len(self.launcher.sizes))
        for slot in slots:
            is_wanted = slot not in self.jobs and self.failed_starts[slot] < TRIES
            if is_wanted and self.refusals.may_submit():
                self._submit(slot)
        if not self.jobs:
            if all(self.failed_starts[slot] >= TRIES for slot in slots):
                raise ClusterError(self.last_failure)
            self.refusals.give_up_if_hopeless()
            self.avoided.clear()  # They may be why nothing could start.

    def replace(self, addresses: Collection[str]) -> bool:
        self.probed.clear()
        for slot, job in list(self.jobs.items()):
            if set(job.addresses) & set(addresses):
                self._drop(slot)
        return True

    def close(self) -> list[str]:
        """Cancel every job, and return the ids of any that the queue would not let go."""
        ids = [job.id for job in self.jobs.values()]
        silent = [job.id for job in self.jobs.values() if not job.addresses]
        self.launcher.cancel(silent, force=True)
        self.launcher.cancel([job.id for job in self.jobs.values() if job.addresses])
        self.launcher.cancel_strays(self.contact)
        for pause in (0.5, 2, 4):
            if ids := list(self.launcher.states(ids)):
                time.sleep(pause)
                self.launcher.cancel(ids, force=True)
        return list(self.launcher.states(ids))

    def _submit(self, slot: int) -> None:
        name = next(self.names)
        try:
            with signals_held():  # A job must not get into the queue without our knowing.
                if job_id := self.launcher.start(slot, name, self.contact, self.avoided):
                    self.jobs[slot] = _WorkerJob(job_id, name)
                    self.refusals.accepted()
        except ClusterError as error:
            self.refusals.refused(error)

    def _check(self) -> Health:
        connected = self._count_connected()
        self._check_reach()
        if connected >= self.expected:
            self.pause = FIRST_POLL
            self.next_poll = 0.0
            return Health(connected)
        if time.monotonic() >= self.next_poll:
            self._poll()
            self.next_poll = time.monotonic() + self.pause
            self.pause = min(1.2 * self.pause, LONGEST_POLL)
        self.refill()
        waiting = [job.state for job in self.jobs.values() if job.state != RUNNING]
        return Health(connected, self._remark(connected, waiting), len(waiting))

    def _count_connected(self) -> int:
        workers = list(self.client.cluster.scheduler.workers.values())
        for job in self.jobs.values():
            job.addresses = [
                w.address for w in workers if re.sub(r"-\d+$", "", str(w.name)) == job.name
            ]
            if job.addresses:
                if not job.has_connected:
                    self.failed_starts.clear()
                job.has_connected = True
                job.state = RUNNING
                job.seen = self._last_seen = time.monotonic()
        return sum(len(job.addresses) for job in self.jobs.values())

    def _check_reach(self) -> None:
        """Probe whether the workers can reach each other, whenever jobs have joined."""
        first_workers = {job.addresses[0]: slot for slot, job in self.jobs.items() if job.addresses}
        if self.probe and self.probe.done():
            cut_off = [address for address in self.probe.result() if address in first_workers]
            self.probe = None
            if len(cut_off) == len(first_workers) > 1:
                raise ClusterError(
                    f"the workers cannot reach each other, at {', '.join(cut_off[:3])}; name a "
                    "network that all nodes share with --interface, or keep to one node"
                )
            for address in cut_off:
                self._blame(first_workers[address], f"at {address} are cut off from the others")
        elif (
            not self.probe and len(first_workers) > 1 and not self.probed.issuperset(first_workers)
        ):
            self.probed = set(first_workers)
            one_a_node = {get_address_host(address): address for address in first_workers}
            self.probe = self.in_loop(lambda: unreachable(self.client, list(one_a_node.values())))

    def _poll(self) -> None:
        states = self.launcher.states([job.id for job in self.jobs.values()])
        now = time.monotonic()
        for slot, job in list(self.jobs.items()):
            job.state = states.get(job.id, ENDED)
            patience = self.absent_seconds if job.has_connected else CONNECT_SECONDS
            if job.addresses:
                continue
            if job.state not in (RUNNING, ENDED):
                job.seen = now
                job.has_connected = False  # It may have been requeued.
            elif job.has_connected and job.state == ENDED:
                self._drop(slot)
            elif job.state == ENDED or now - job.seen > patience:
                logs = self.launcher.logs(job.id, self.contact)
                what = "have gone silent" if job.has_connected else post_mortem(logs, self.contact)
                self._blame(slot, what)
        if self.avoided and now - self._last_seen > FORGIVE_SECONDS:
            self._last_seen = now
            self.avoided.clear()
            for slot in [slot for slot, job in self.jobs.items() if job.state != RUNNING]:
                self._drop(slot)

    def _blame(self, slot: int, what: str) -> None:
        job = self.jobs[slot]
        node = node_in(self.launcher.logs(job.id, self.contact))
        self.last_failure = f"the workers of job {job.id}{f' on {node}' if node else ''} {what}"
        self.failed_starts[slot] += 1
        if node and node not in self.avoided:
            self.avoided.add(node)
            self.news.append(f"Avoiding {node}: {self.last_failure}")
        self.probed.clear()
        self._drop(slot)

    def _drop(self, slot: int) -> None:
        """Cancel and forget a job, even one that seems to have ended: the queue may hide it."""
        with signals_held():
            job = self.jobs.pop(slot)
            self.launcher.cancel([job.id], force=True)
        for address in job.addresses:
            remove = partial(
                self.client.cluster.scheduler.remove_worker, address, stimulus_id=job.name
            )
            self.in_loop(remove)
        self.pause = FIRST_POLL
        self.next_poll = 0.0

    def _remark(self, connected: int, waiting: list[str]) -> str:
        remark = f"{connected} of {self.expected} workers connected"
        if waiting:
            remark += f"; {len(waiting)} waiting in the queue ({', '.join(sorted(set(waiting)))})"
        if self.refusals.last:
            remark += f"; trying again, after {self.refusals.last}"
        if self.failed_starts:
            remark += f"; {self.failed_starts.total()} failed, see {self.contact.logs}"
        return remark


@contextmanager
def supervised_workers(
    launcher: Launcher, options: ClusterOptions, state: Path
) -> Iterator[Workers]:
    """Start a scheduler here and the launcher's jobs there. No job outlives the block."""
    logs = state / "logs" / f"sled-{uuid.uuid4().hex[:8]}"
    with writing_to(logs):
        logs.mkdir(parents=True)
    site = {key.replace("-", "_"): value for key, value in launcher.scheduler_options.items()}
    network = {key: value for key in ("interface", "host") if (value := site.pop(key, None))}
    dashboard = site.pop("dashboard_address", options.dashboard_address)
    if options.dashboard_address != ClusterOptions().dashboard_address:
        dashboard = options.dashboard_address
    contact_address = site.pop("contact_address", None)
    with (
        new_keys(state) as keys,
        own_scheduler(
            security=security(keys),
            dashboard_address=dashboard,
            scheduler_port=site.pop("port", 0),
            scheduler_kwargs={key: site[key] for key in site.keys() - {"protocol", "security"}},
            **network or {"host": "0.0.0.0"},
        ) as client,
    ):
        # Dask would offer the address that faces the internet, which compute nodes often cannot
        # reach. Our host name is what the queue system itself uses.
        scheduler = client.cluster.scheduler
        is_bound = network and network.get("host") != "0.0.0.0"
        address = scheduler.address if is_bound else f"{socket.gethostname()}:{scheduler.port}"
        address = f"tls://{(contact_address or address).rpartition('://')[2]}"
        supervisor = JobSupervisor(client, launcher, Contact(address, keys, logs))
        show_dashboard(supervisor)
        supervisor.notes.append(f"Worker logs: {logs}")
        try:
            supervisor.refill()
            yield supervisor
        finally:
            with signals_held():
                if left := supervisor.close():
                    print(f"These jobs could not be cancelled: {' '.join(left)}", file=sys.stderr)
