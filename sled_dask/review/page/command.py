"""`sled review`: serve the page until Ctrl-C, then say where the review stands."""

import asyncio
import os
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.signals import handled_by
from sled_dask.cluster.options import LOOPBACK, ssh_line
from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels
from sled_dask.review.log import login_name
from sled_dask.review.page.address import Address
from sled_dask.review.page.app import serve
from sled_dask.review.page.session import Session
from sled_dask.review.sample import store_size
from sled_dask.store.run import StoredRun


class Proxy(NamedTuple):
    host: str
    origin: str  #: with the scheme and the port


def serve_review(
    out: Path,
    reviewer: str,
    sample: int | None,
    port: int,
    allow_host: Iterable[str],
    display: Display,
) -> int:
    """Serve a run's review page until Ctrl-C, and return how many drafts are left."""
    proxies = [_proxy(text) for text in allow_host]
    hosts = [proxy.host for proxy in proxies]
    # Any other folder is refused before a file is left in it.
    out = StoredRun.open(out).out
    if sample:
        store_size(out, sample)
    session = Session(out, reviewer or login_name())
    compile_kernels(announce=lambda: display.say(COMPILING_NOTICE))

    def on_ready(address: Address) -> None:
        saving = f"Each decision is saved as it is made, as {session.reviewer}'s. Ctrl-C ends this."
        display.say("\n".join([*_address_lines(address, proxies), saving, *session.warnings()]))

    asyncio.run(_until_stopped(serve(session, port, hosts, on_ready)))
    return len(session.drafts.ids())


async def _until_stopped(serving: Coroutine[None, None, None]) -> None:
    """Run the server until Ctrl-C, which is the usual way out and so must not end the command.

    As an exception it could land in the event loop itself, which would then wait for ever.
    """
    loop = asyncio.get_running_loop()
    task = loop.create_task(serving)

    def stop(_number: int, _frame: object) -> None:
        loop.call_soon_threadsafe(task.cancel)

    with handled_by(stop), suppress(asyncio.CancelledError):
        await task


def _proxy(text: str) -> Proxy:
    """Parse a value of `--allow-host`: a host name, or a hub's whole address as people paste it."""
    with suppress(ValueError):
        parts = urlsplit(text if "//" in text else f"//{text}", "https")
        if name := parts.hostname:
            host = f"[{name}]" if ":" in name else name
            return Proxy(host, f"{parts.scheme}://{host}" + f":{parts.port}" * bool(parts.port))
    raise UsageError(f"--allow-host {text!r} is no host name, such as hub.example.org")


def _address_lines(address: Address, proxies: list[Proxy]) -> list[str]:
    lines = [f"Review: {address}", f"  from another machine: {ssh_line(LOOPBACK, address.port)}"]
    origin = proxies[0].origin if proxies else ""
    if prefix := os.environ.get("JUPYTERHUB_SERVICE_PREFIX"):
        path = f"{prefix}proxy/{address.port}/{address.token}/"
        way = origin + path if origin else "give --allow-host with the hub's name"
        lines.append(f"  through JupyterHub: {way}")
    elif origin:
        lines.append(f"  through a proxy at {origin}: its address for this port, then the token")
    return lines
