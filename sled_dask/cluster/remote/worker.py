"""What a queue job or a job step runs: `dask worker`, with our configuration and keys."""

import asyncio
import ipaddress
import socket
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from sled_dask.cluster.options import LOOPBACK

PROBE_SECONDS = 15
#: Each node tries this many others, in a ring.
PEERS = 2
#: The job supervisor looks for this in the log.
BLIND = "cannot see the output folder"


def own_address(others: Sequence[str]) -> str:
    """Find this node's address on the route to the first of `others` that is another node.

    Debian resolves a node's own name to 127.0.1.1, so the way to the scheduler may be loopback.
    """
    candidates = [_route_to(host) for host in others if host]
    is_up = {name for name, link in psutil.net_if_stats().items() if link.isup}
    for name, entries in psutil.net_if_addrs().items():
        if name in is_up and not name.startswith(("docker", "virbr", "br-")):
            candidates += [entry.address for entry in entries if entry.family == socket.AF_INET]
    outward = (address for address in candidates if not ipaddress.ip_address(address).is_loopback)
    return next(outward, LOOPBACK)


def _route_to(host: str) -> str:
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # This only looks up the route; nothing is sent.
        return str(probe.getsockname()[0])
    return LOOPBACK


async def unreachable(client: Any, workers: Sequence[str]) -> list[str]:
    """List the `workers` (one a node) that no peer can reach, or else those that reach no peer."""
    ring = [*workers, *workers]
    count = min(PEERS, len(workers) - 1)
    probes = (_ask(client, ring[at], ring[at + 1 : at + 1 + count]) for at in range(len(workers)))
    answers = await asyncio.gather(*probes)
    unreached, reaching_none = [], []
    for worker, outgoing in zip(workers, answers, strict=True):
        incoming = [answer[worker] for answer in answers if worker in answer]
        if incoming and not any(incoming):
            unreached.append(worker)
        if outgoing and not any(outgoing.values()):
            reaching_none.append(worker)
    return unreached or reaching_none


async def _ask(client: Any, worker: str, peers: Sequence[str]) -> Mapping[str, bool]:
    """Ask a worker which peers it reaches. If it is silent, return nothing: its peers will tell."""
    try:
        answer = client.run(_probe, list(peers), workers=[worker])
        return dict((await asyncio.wait_for(answer, PROBE_SECONDS + 5))[worker])
    except Exception:  # It has just left, or its node has.
        return {}


async def _probe(peers: list[str], dask_worker: Any) -> dict[str, bool]:
    calls = (asyncio.wait_for(dask_worker.rpc(peer).identity(), PROBE_SECONDS) for peer in peers)
    answers = await asyncio.gather(*calls, return_exceptions=True)
    return {peer: isinstance(answer, dict) for peer, answer in zip(peers, answers, strict=True)}


def main() -> None:
    import dask
    from distributed.cli.dask_worker import main as dask_worker
    from distributed.comm import get_address_host

    from sled_dask.cluster.environment import CONFIG
    from sled_dask.cluster.scheduler import CERTIFICATE, KEY

    arguments = sys.argv[1:]
    keys = Path(_take(arguments, "--keys"))
    peer = _take(arguments, "--peer")
    if not (keys / KEY).exists():
        sys.exit(f"{socket.gethostname()} {BLIND}: there is no {keys}")
    dask.config.set(CONFIG)
    if not {"--interface", "--host"} & {word.partition("=")[0] for word in arguments}:
        arguments += ["--host", own_address([get_address_host(arguments[0]), peer])]
    tls = ["--tls-ca-file", str(keys / CERTIFICATE)]
    tls += ["--tls-cert", str(keys / CERTIFICATE)]
    tls += ["--tls-key", str(keys / KEY)]
    # A worker serves HTTP even without a dashboard, and on every interface unless told.
    http = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    dask_worker([*tls, *http, *arguments])


def _take(arguments: list[str], flag: str) -> str:
    """Remove a flag of ours, and return its value."""
    if flag not in arguments:
        return ""
    at = arguments.index(flag)
    del arguments[at]
    return arguments.pop(at)


if __name__ == "__main__":
    main()
