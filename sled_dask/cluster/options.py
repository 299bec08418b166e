"""The user's options for the cluster. Nothing heavy is imported here."""

import getpass
import os
import re
import socket
from contextlib import suppress
from dataclasses import dataclass

from sled_dask._util.errors import UsageError
from sled_dask._util.options import checked_number, option

LOOPBACK = "127.0.0.1"
QUEUE_KINDS = ("slurm", "pbs", "sge", "lsf")
KINDS = ("auto", "local", "allocation", *QUEUE_KINDS)


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """The cluster's options. None defers to the site's Dask configuration, then to our default."""

    cluster: str = option(
        "local",
        "alone: choose for this machine. Or local, allocation, slurm, pbs, sge, lsf, a "
        "scheduler's address or a scheduler file (default: local)",
        "KIND|ADDRESS",
        alone="auto",
    )
    workers: int | None = option(None, "processes (default: one a core; 8 on a queue)", "N")
    queue: str | None = option(None, "the queue or partition", "NAME")
    account: str | None = option(None, "the account or project to charge", "NAME")
    walltime: str | None = option(None, "of each job, as the queue system writes it", "TIME")
    cores: int | None = option(None, "cores, and so workers, in each job", "N")
    memory: str | None = option(None, "of each job, such as 8GB", "SIZE")
    interface: str | None = option(
        None, "the network that joins the nodes, such as ib0", "NAME", is_rare=True
    )
    dashboard_address: str = option(
        f"{LOOPBACK}:8787",
        "default: 127.0.0.1:8787, or another free port",
        "HOST:PORT",
        is_rare=True,
    )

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


def ssh_line(address: str, port: int) -> str:
    """Build the ssh command that forwards a port of this machine to the user's own."""
    user = ""
    host = socket.gethostname()
    with suppress(KeyError, OSError):  # Containers often have no name for their user.
        user = f"{getpass.getuser()}@"
    login = os.environ.get("SLURM_SUBMIT_HOST", host)
    jump = f"-J {user}{login} " if login != host else ""
    return f"ssh -N {jump}-L {port}:{address}:{port} {user}{host}"
