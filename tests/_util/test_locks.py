import errno
import fcntl
from contextlib import ExitStack

import pytest
from filelock import Timeout

from sled_dask import run_job
from sled_dask._util import locks
from sled_dask._util.locks import held


@pytest.fixture(params=[524, errno.ENOLCK, errno.ENOSYS])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.05)


def test_a_job_runs_without_flock(without_flock, archive, out, client):
    assert run_job(archive, out, client=client, limit=1).ok == 1


def test_a_living_holder_on_any_node_keeps_it_and_a_dead_one_does_not(without_flock, tmp_path):
    lock, marker = tmp_path / "lock", tmp_path / "lock.holder"
    with held(lock):
        for holder in (marker.read_text(), "elsewhere 1 1"):
            marker.write_text(holder)
            with pytest.raises(Timeout), held(lock, wait=False):
                pass
    for dead in ("elsewhere 1 1", locks.signature().rpartition(" ")[0] + " 1"):
        marker.write_text(dead)
        with held(lock, wait=False):
            assert marker.read_text() == locks.signature()


def test_of_two_waiters_on_a_dead_holder_one_gets_it(without_flock, tmp_path, monkeypatch):
    lock, marker = tmp_path / "lock", tmp_path / "lock.holder"
    marker.write_text(locks.signature().rpartition(" ")[0] + " 1")
    is_abandoned = locks._is_abandoned
    with ExitStack() as other:

        def overtaken(path):
            verdict = is_abandoned(path)
            monkeypatch.setattr(locks, "_is_abandoned", is_abandoned)
            other.enter_context(held(lock))
            return verdict

        monkeypatch.setattr(locks, "_is_abandoned", overtaken)
        with pytest.raises(Timeout), held(lock, wait=False):
            pass
