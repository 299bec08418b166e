"""What the user may say about the cluster. Nothing heavy is imported here."""

import re
from dataclasses import dataclass

from sled_dask._util.errors import UsageError
from sled_dask.method.settings import checked_number

LOOPBACK = "127.0.0.1"
QUEUE_KINDS = ("slurm", "pbs", "sge", "lsf")
KINDS = ("auto", "local", "allocation", *QUEUE_KINDS)


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """None leaves a choice to the site's Dask configuration, and then to our default."""

    cluster: str = "local"  #: one of `KINDS`, a scheduler's address, or a scheduler file
    workers: int | None = None
    queue: str | None = None
    account: str | None = None
    walltime: str | None = None
    cores: int | None = None
    memory: str | None = None
    interface: str | None = None
    dashboard_address: str = f"{LOOPBACK}:8787"

    def __post_init__(self) -> None:
        for name in ("workers", "cores"):
            if getattr(self, name) is not None:
                checked_number(name, getattr(self, name), int, 1)
        # These go into job scripts unquoted, where no quoting is common to all queue systems.
        for name in ("queue", "account", "walltime", "interface"):
            value = getattr(self, name)
            if value is not None and not re.fullmatch(r"\w[\w.,:@+/-]*", value):
                raise UsageError(
                    f"{name} may hold only letters, digits and .,:@+/-_ but is {value!r}"
                )
        port = re.fullmatch(r"(?:[\w.-]*:)?(\d+)", self.dashboard_address)
        if not port or int(port[1]) > 65535:
            raise UsageError(
                f"dashboard_address must be PORT or HOST:PORT, not {self.dashboard_address!r}"
            )
        if self.dashboard_address.isdigit():
            object.__setattr__(self, "dashboard_address", f"{LOOPBACK}:{self.dashboard_address}")
