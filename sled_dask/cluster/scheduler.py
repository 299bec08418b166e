"""Start a cluster's scheduler in this process, behind TLS keys of its own.

Without those, anyone who reaches a Dask scheduler can run code as its owner.
"""

import logging
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from multiprocessing.util import get_temp_dir
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from sled_dask._util.errors import ClusterError
from sled_dask._util.files import writing_to
from sled_dask._util.processes import has_ended, signature
from sled_dask._util.signals import children_deaf_to_ctrl_c, signals_held
from sled_dask.cluster.dashboard import PAGE, job_page_in_menu, serve_job_page
from sled_dask.cluster.environment import (
    CONFIG,
    WORKER_ENVIRONMENT,
    environment_changed,
    main_script_hidden,
)
from sled_dask.cluster.options import LOOPBACK, ssh_line
from sled_dask.cluster.workers import Workers

CERTIFICATE = "certificate.pem"
KEY = "key.pem"
#: A certificate is valid from this long ago, since a node's clock may lag.
CLOCK_ERROR = timedelta(days=30)
OWNER = "sled-dask-owner"


@contextmanager
def new_keys(parent: Path) -> Iterator[Path]:
    """Make a temporary private folder under `parent`, with a new TLS certificate and its key."""
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="keys-", dir=parent))
    try:
        with writing_to(folder):
            for name, text in zip((CERTIFICATE, KEY), _self_signed(), strict=True):
                (folder / name).touch(mode=0o600)
                (folder / name).write_bytes(text)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _self_signed() -> tuple[bytes, bytes]:
    # Imported late, since workers and a run of one image make no keys.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sled-dask")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - CLOCK_ERROR).replace(tzinfo=None),
        not_valid_after=(now + timedelta(days=365)).replace(tzinfo=None),
    ).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return certificate.public_bytes(Encoding.PEM), private


def security(folder: Path) -> Security:
    """Configure TLS so that client, scheduler and workers show and trust only one certificate."""
    files = {
        f"tls_{role}_{part}": str(folder / name)
        for role in ("client", "scheduler", "worker")
        for part, name in (("cert", CERTIFICATE), ("key", KEY))
    }
    return Security(require_encryption=True, tls_ca_file=str(folder / CERTIFICATE), **files)


@contextmanager
def own_scheduler(start_method: str = "spawn", **options: Any) -> Iterator[Client]:
    """Start a `LocalCluster(**options)` without workers, and yield its client."""
    stack = ExitStack()
    try:
        with signals_held(), children_deaf_to_ctrl_c():
            _set_up(stack, start_method)
            if options["dashboard_address"]:
                stack.enter_context(job_page_in_menu())
            cluster = stack.enter_context(_cluster(options))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client
    finally:
        with signals_held():
            stack.close()


def _set_up(stack: ExitStack, start_method: str) -> None:
    """Prepare this process for a scheduler. Closing the stack leaves it as it was."""
    ours = {
        "distributed.worker.multiprocessing-method": start_method,
        "temporary-directory": stack.enter_context(scratch_folder()),
    }
    stack.enter_context(dask.config.set(CONFIG | ours))
    stack.enter_context(_dask_silenced())
    stack.enter_context(main_script_hidden())
    # A nanny writes these into our environment, and would leave them there.
    stack.enter_context(environment_changed(WORKER_ENVIRONMENT))


def _cluster(options: dict[str, Any]) -> LocalCluster:
    try:
        return LocalCluster(n_workers=0, threads_per_worker=1, **options)
    except (RuntimeError, ValueError, OSError) as error:
        raise ClusterError(f"the scheduler could not start: {error.__cause__ or error}") from error


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Silence Dask's long reports of lost workers. The run deals with those, and tells the user."""
    # Dask gives Tornado's second logger a level of its own. It reports a dashboard left open.
    names = ("distributed", "tornado", "tornado.application", "bokeh", "asyncio")
    loggers = list(map(logging.getLogger, names))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            warnings.filterwarnings("ignore", "Couldn.t detect a suitable IP")  # We choose our own.
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def show_dashboard(workers: Workers) -> None:
    """Add the job's page, and note the dashboard's address and the way to it from elsewhere."""
    serve_job_page(workers.client.cluster.scheduler, workers.dashboard_figures)
    server = workers.client.cluster.scheduler.http_server
    address = LOOPBACK if server.address == "0.0.0.0" else server.address
    page = f"http://{address}:{server.port}/{PAGE}"
    workers.notes.append(f"Dashboard: {page} (from elsewhere: {ssh_line(address, server.port)})")


@contextmanager
def scratch_folder() -> Iterator[str]:
    _remove_abandoned()
    with tempfile.TemporaryDirectory(prefix="sled-", ignore_cleanup_errors=True) as scratch:
        for folder in (scratch, get_temp_dir()):  # The second holds the fork server's socket.
            Path(folder, OWNER).write_text(signature())
        yield scratch


def _remove_abandoned() -> None:
    root = Path(tempfile.gettempdir())
    for marker in [*root.glob(f"sled-*/{OWNER}"), *root.glob(f"pymp-*/{OWNER}")]:
        with suppress(OSError):  # Other users' folders are closed to us.
            if has_ended(marker.read_text()):
                shutil.rmtree(marker.parent)
