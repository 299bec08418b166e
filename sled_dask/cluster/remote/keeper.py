"""Keeping worker jobs alive: replacing those that end, avoiding bad nodes, and giving up.

Dask's `scale` never refills and its `adapt` misses jobs of several processes, so this does it.
"""

import itertools
import math
import re
import time
from collections import Counter
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import dask
from distributed import Client
from distributed.comm import get_address_host

from sled_dask._util.errors import ClusterError
from sled_dask._util.signals import signals_held
from sled_dask.cluster.remote.launcher import RUNNING, Contact, Launcher
from sled_dask.cluster.remote.logs import node_in, post_mortem
from sled_dask.cluster.remote.reach import unreachable
from sled_dask.cluster.remote.refusals import Refusals
from sled_dask.cluster.workers import Health, Workers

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


@dataclass
class _Job:
    id: str
    name: str
    state: str = "submitted"
    has_connected: bool = False
    addresses: list[str] = field(default_factory=list)  #: of the workers that it has now
    seen: float = field(default_factory=time.monotonic)  #: last waiting, or with workers


class Keeper(Workers):
    def __init__(self, client: Client, launcher: Launcher, contact: Contact) -> None:
        super().__init__(client, launcher.description, sum(launcher.sizes))
        self.launcher = launcher
        self.contact = contact
        self.jobs: dict[int, _Job] = {}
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
                    self.jobs[slot] = _Job(job_id, name)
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
        """Whenever jobs have joined, their workers show that they can reach the others."""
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
        """Even a job that seems to have ended is cancelled, in case the queue only hid it."""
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
