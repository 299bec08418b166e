"""The HTTP server of the page's files and actions, on loopback and under a secret address."""

import asyncio
import functools
import hmac
import inspect
import re
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any, NamedTuple

import msgspec
from tornado.httpserver import HTTPServer
from tornado.web import Application, Finish, RequestHandler

from sled_dask._util.errors import SledError
from sled_dask.cluster.options import LOOPBACK
from sled_dask.review.page import browsing, deciding
from sled_dask.review.page.address import Address, listen
from sled_dask.review.page.session import Session
from sled_dask.review.page.tools import NeedsBoxError

#: A request under any other host name may come from a web page, by DNS rebinding.
HOSTS = (LOOPBACK, "localhost", "[::1]")
FILES = {file.name: file for file in files(__package__).joinpath("static").iterdir()}
TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src blob: data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
WRONG_TOKEN = (
    "This is not the whole address that sled review printed. It ends in a secret token, which may "
    "have changed since; copy it again from the terminal. A proxy must take its own prefix off."
)
WRONG_HOST = (
    "This request came under the host name {0}, which is not this machine's loopback. If that is "
    "your proxy, such as JupyterHub, start sled review with --allow-host {0}"
)
_FUNCTIONS: tuple[Callable[..., Any], ...] = (
    *(browsing.go, browsing.sheet, browsing.find, browsing.values),
    *(browsing.photo, browsing.tile, browsing.truth),
    *(deciding.edit, deciding.alternatives),
    *(deciding.take, deciding.decide, deciding.accept),
)


class Action:
    """A request handler made from a function, whose parameters after `session` are JSON keys."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        _session, *parameters = inspect.signature(function).parameters.values()
        fields = [_field(parameter) for parameter in parameters]
        self.decoder = msgspec.json.Decoder(msgspec.defstruct(function.__name__, fields))

    def __call__(self, session: Session, request: bytes) -> Any:
        return self.function(session, **msgspec.structs.asdict(self.decoder.decode(request)))


def _field(parameter: inspect.Parameter) -> tuple[str, Any, Any]:
    is_required = parameter.default is parameter.empty
    default = msgspec.NODEFAULT if is_required else parameter.default
    return parameter.name, parameter.annotation, default


ACTIONS = {function.__name__: Action(function) for function in _FUNCTIONS}
WRITING = ("take", "decide", "accept")
#: A tab's name, and the number of its request.
STEP = re.compile(r"([0-9a-z]{1,32})-(\d+)")


class Site(NamedTuple):
    session: Session
    token: str
    hosts: Collection[str]
    pool: ThreadPoolExecutor


class Handler(RequestHandler):
    def initialize(self, site: Site) -> None:
        self.site = site

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        # The token is in the path, not a cookie, which every server on this host would be sent.
        if not hmac.compare_digest(self.path_args[0].encode(), self.site.token.encode()):
            raise self._refusal(403, WRONG_TOKEN)
        if self.request.host_name not in self.site.hosts:
            raise self._refusal(403, WRONG_HOST.format(self.request.host_name))

    def get(self, token: str, name: str) -> None:
        if not name and not self.request.path.endswith("/"):
            self.redirect(f"{token}/")  # Relative, to keep a proxy's prefix.
            return
        name = name or "page.html"
        if name not in FILES:
            raise self._refusal(404, "There is no such file.")
        self.set_header("Content-Type", f"{TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        self.write(FILES[name].read_bytes())

    async def post(self, _token: str, name: str) -> None:
        if name not in ACTIONS:
            raise self._refusal(404, "There is no such action; reload the page.")
        session = self.site.session
        action = functools.partial(ACTIONS[name], session, self.request.body)
        if name in WRITING and (step := STEP.fullmatch(self.get_query_argument("step", ""))):
            action = functools.partial(session.once, step[1], step[2], action)
        work = self.site.pool.submit(action)
        try:
            reply = await asyncio.wrap_future(work)
        except deciding.ChangedError as error:
            raise self._refusal(409, str(error)) from error
        except NeedsBoxError as error:
            raise self._refusal(422, str(error)) from error
        except (SledError, OSError, msgspec.DecodeError) as error:
            raise self._refusal(400, str(error)) from error
        is_picture = isinstance(reply, bytes)
        self.set_header("Content-Type", "image/jpeg" if is_picture else "application/json")
        self.write(reply if is_picture else msgspec.json.encode(reply))

    def write_error(self, status_code: int, **details: Any) -> None:
        """Answer with 400: the page takes 500 or more for a proxy's, and waits for the server."""
        self.finish(self._refusal(400, "The server failed; its terminal says why.").args[0])

    def _refusal(self, status: int, why: str) -> Finish:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        return Finish(why.encode(errors="backslashreplace"))


async def serve(
    session: Session, port: int, hosts: Collection[str], on_ready: Callable[[Address], None]
) -> None:
    """Serve the page until cancelled, under loopback's host names and those in `hosts`."""
    sockets, address = listen(session.out, port)
    with ThreadPoolExecutor(4) as pool:
        site = Site(session, address.token, (*HOSTS, *hosts), pool)
        route = r"/([^/]*)/?(.*)", Handler, {"site": site}
        application = Application([route], log_function=lambda _: None)
        server = HTTPServer(application, max_body_size=1 << 24)
        server.add_sockets(sockets)
        on_ready(address)
        try:
            await asyncio.Event().wait()
        finally:
            server.stop()
