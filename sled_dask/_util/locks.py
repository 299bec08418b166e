"""File locks that end with their process, on any file system."""

from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

#: Without `flock`, a holder renews its lease, and is taken for dead after so many seconds.
LEASE_SECONDS = 20.0


def held(path: Path, wait: bool = True) -> AbstractContextManager[object]:
    """Take the lock `path`. Without `wait`, raise `filelock.Timeout` if another has it."""
    try:
        return FileLock(path, fallback_to_soft=False).acquire(blocking=wait)
    except Timeout:
        raise
    except OSError:  # Cray's DVS and some Lustre and NFS mounts refuse `flock`, in many ways.
        lease = SoftFileLease(path.with_suffix(".lease"), lease_duration=LEASE_SECONDS)
        return lease.acquire(timeout=-1 if wait else 1.5 * LEASE_SECONDS)
