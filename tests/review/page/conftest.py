import re
import subprocess

import pytest

from tests.helpers import SLED
from tests.review.page.page import Page


@pytest.fixture
def serve(rerun, out):
    """Start the real `sled review`. Its process has the page's `address`."""
    servers = []

    def serve(*flags):
        server = subprocess.Popen([*SLED, "review", out, *flags], stdout=subprocess.PIPE, text=True)
        servers.append(server)
        addresses = (re.search(r"http\S+", line) for line in server.stdout)
        server.address = next(filter(None, addresses))[0]
        return server

    yield serve
    for server in servers:
        server.kill()
        server.communicate()


@pytest.fixture
def page(serve, browser):
    return Page(browser, serve().address + "#image=ISIC_0000000&list=all")
