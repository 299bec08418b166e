import errno
import fcntl
import subprocess
import sys

import pytest
from filelock import Timeout

from sled_dask import run_job
from sled_dask._util import locks
from sled_dask._util.locks import held

KILLED = """
import filelock, os, sys
lease = filelock.SoftFileLease(sys.argv[1], lease_duration=0.3)
lease.acquire()
os._exit(0)
"""


@pytest.fixture(params=[524, errno.ENOLCK, errno.ENOSYS])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)


def test_a_job_runs_without_flock(without_flock, archive, out, client):
    assert run_job(archive, out, client=client, limit=1).ok == 1


def test_a_living_holder_keeps_it_and_a_dead_one_does_not(without_flock, tmp_path):
    lock, marker = tmp_path / "lock", tmp_path / "lock.lease"
    with held(lock), pytest.raises(Timeout):
        held(lock, wait=False)
    subprocess.run([sys.executable, "-c", KILLED, marker], check=True)
    assert marker.exists()
    with held(lock, wait=False):
        pass
    assert not marker.exists()
