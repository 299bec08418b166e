"""A scheduler here, and workers elsewhere."""

import socket
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sled_dask._util.files import writing_to
from sled_dask._util.signals import signals_held
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.remote.keeper import Keeper
from sled_dask.cluster.remote.launcher import Contact, Launcher
from sled_dask.cluster.scheduler.keys import new_keys, security
from sled_dask.cluster.scheduler.start import own_scheduler, show_dashboard
from sled_dask.cluster.workers import Workers


@contextmanager
def kept_workers(launcher: Launcher, options: ClusterOptions, state: Path) -> Iterator[Workers]:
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
        keeper = Keeper(client, launcher, Contact(address, keys, logs))
        show_dashboard(keeper)
        keeper.notes.append(f"Worker logs: {logs}")
        try:
            keeper.refill()
            yield keeper
        finally:
            with signals_held():
                if left := keeper.close():
                    print(f"These jobs could not be cancelled: {' '.join(left)}", file=sys.stderr)
