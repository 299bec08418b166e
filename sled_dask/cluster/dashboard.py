"""The job's page in Dask's dashboard. It names no image, as others on the node can see it."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jinja2
from tornado.web import RequestHandler

PAGE = "job"
#: The figures are held back for up to a second, so that a page is waiting when the run ends.
PAUSES = [0.02] * 50
#: A page is taken for open for so many seconds after it has asked.
OPEN_SECONDS = 5
#: So long the scheduler outlives a run's end for an open page. It could close before answering.
LINGER_SECONDS = 0.5


class Board(dict[str, Any]):
    """The figures that the job's page shows."""

    asked = -math.inf  #: when a page last did

    def end(self, state: str) -> None:
        """Show how the run has ended, and give an open page the time to learn of it."""
        self["end"] = state
        if time.monotonic() - self.asked < OPEN_SECONDS:
            time.sleep(LINGER_SECONDS)


@contextmanager
def job_page_in_menu() -> Iterator[None]:
    """Add the job's page to the dashboard menu of schedulers that start within the block.

    Dask has no hook for its menu, so this leans on a private function, and does without if it must.
    """
    from distributed.dashboard import scheduler as dashboard

    theirs = getattr(dashboard, "template_variables", None)
    if not callable(theirs):
        yield
        return

    def with_job(*given: Any, **named: Any) -> Any:
        variables = theirs(*given, **named)
        with suppress(KeyError, TypeError):
            # Dask's pages of task groups fail on this job's graph, so the menu leaves them out.
            pages = [page for page in variables["pages"] if page != "groups"]
            plots = [plot for plot in variables["plots"] if plot["url"] != "individual-groups"]
            return variables | {"pages": [PAGE, *pages], "plots": plots}
        return variables

    dashboard.template_variables = with_job
    try:
        yield
    finally:
        dashboard.template_variables = theirs


def serve_job_page(scheduler: Any, board: Board) -> None:
    """Serve the job's page, which shows whatever `board` holds at the time."""

    class Page(RequestHandler):
        def get(self) -> None:
            folders = (
                jinja2.PackageLoader(__package__, "."),
                jinja2.PackageLoader("distributed.http"),
            )
            templates = jinja2.Environment(loader=jinja2.ChoiceLoader(folders), autoescape=True)
            self.write(templates.get_template("dashboard.html.j2").render(_menu(scheduler)))

    class Figures(RequestHandler):
        async def get(self) -> None:
            board.asked = time.monotonic()
            for pause in PAUSES if self.get_argument("wait", "") else ():
                if board.get("end"):
                    break
                await asyncio.sleep(pause)
            self.write(dict(board))

    scheduler.http_application.add_handlers(".*", [(f"/{PAGE}", Page), (f"/{PAGE}.json", Figures)])


def _menu(scheduler: Any) -> dict[str, Any]:
    from distributed.dashboard import scheduler as dashboard

    try:
        return dict(dashboard.template_variables(scheduler))
    except (AttributeError, TypeError, ValueError):
        return {"pages": [PAGE], "plots": []}
