"""The server's port and secret token. A restart gets the same, so that open tabs go on."""

import os
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from tornado.netutil import bind_sockets

from sled_dask._util.errors import UsageError
from sled_dask.io.layout import STATE

LOOPBACK = "127.0.0.1"
_PRIVATE = 0o600


class Address(NamedTuple):
    port: int
    token: str

    def __str__(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/{self.token}/"


def listen(out: Path, port: int) -> tuple[list[socket.socket], Address]:
    """`port` 0 is the last one if that is free, or else any."""
    path = out / STATE / f"review-address-{os.getuid()}"
    last = _remembered(path)
    if last and port in (0, last.port):
        # Whoever has the port now may have been sent the token, so that goes with it.
        with suppress(OSError, OverflowError):
            return bind_sockets(last.port, LOOPBACK), last
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except (OSError, OverflowError) as error:
        raise UsageError(
            f"cannot listen on port {port} ({error}); choose another --port"
        ) from error
    address = Address(sockets[0].getsockname()[1], secrets.token_urlsafe(24))
    _remember(path, address)
    return sockets, address


def _remembered(path: Path) -> Address | None:
    """Only from a file that nobody else can have read or written."""
    try:
        with path.open("rb") as file:
            about = os.fstat(file.fileno())
            if about.st_uid != os.getuid() or about.st_mode & 0o777 != _PRIVATE:
                return None
            return msgspec.json.decode(file.read(), type=Address)
    except (OSError, msgspec.DecodeError):
        return None


def _remember(path: Path, address: Address) -> None:
    with suppress(OSError):  # Then a restart has another address.
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _PRIVATE), "wb") as file:
            file.write(msgspec.json.encode(address))
