"""The page's address: a loopback port and a secret token, which a restart keeps for open tabs."""

import itertools
import os
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from tornado.netutil import bind_sockets

from sled_dask._util.errors import UsageError
from sled_dask._util.files import user_id
from sled_dask._util.processes import has_ended, signature
from sled_dask.cluster.options import LOOPBACK
from sled_dask.io.layout import STATE

_PRIVATE = 0o600


class Address(NamedTuple):
    port: int
    token: str
    server: str = ""  #: the signature of the process that served it last

    def __str__(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/{self.token}/"


def listen(out: Path, port: int) -> tuple[list[socket.socket], Address]:
    """Bind a loopback port and choose the token. `port` 0 is an earlier one if free, or else any.

    Each server that ran beside another on this folder has a file of its own.
    """
    for further in itertools.count():
        path = out / STATE / f"review-address-{user_id()}{'+' * further}"
        last = _remembered(path)
        if last is None:
            break
        if port not in (0, last.port):
            continue
        with suppress(OSError, OverflowError):
            return _bound(path, last.port, last.token)
        if has_ended(last.server) is not False:
            break  # Whoever has the port now may have been sent the token, so that goes with it.
    try:
        return _bound(path, port, secrets.token_urlsafe(24))
    except (OSError, OverflowError) as error:
        raise UsageError(
            f"cannot listen on port {port} ({error}); choose another --port"
        ) from error


def _bound(path: Path, port: int, token: str) -> tuple[list[socket.socket], Address]:
    sockets = bind_sockets(port, LOOPBACK)
    address = Address(sockets[0].getsockname()[1], token, signature())
    _remember(path, address)
    return sockets, address


def _remembered(path: Path) -> Address | None:
    """Read the last address, but only from a file that nobody else can have read or written."""
    try:
        with path.open("rb") as file:
            about = os.fstat(file.fileno())  # Windows shows no such mode, so there none is kept.
            if about.st_uid != user_id() or about.st_mode & 0o777 != _PRIVATE:
                return None
            return msgspec.json.decode(file.read(), type=Address)
    except (OSError, msgspec.DecodeError):
        return None


def _remember(path: Path, address: Address) -> None:
    with suppress(OSError):  # Then a restart has another address.
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _PRIVATE), "wb") as file:
            file.write(msgspec.json.encode(address))
