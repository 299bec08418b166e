"""The real server: who gets an answer, and how it ends."""

import http.client
import json
import signal
import socket
from urllib.parse import urlsplit

import psutil
import pytest

from tests.helpers import listening_addresses


def ask(server, path, host="127.0.0.1", **content):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(server.address).port)
    body = json.dumps(content) if content else None
    connection.request("POST" if body else "GET", path, body, {"Host": host})
    reply = connection.getresponse()
    return reply.status, reply.getheader("Location") or reply.read().decode(errors="replace")


def test_only_the_token_under_a_known_host_gets_this_runs_images(serve):
    server = serve("--allow-host", "https://Hub.example.org/hub/home")
    path = urlsplit(server.address).path
    assert listening_addresses([psutil.Process(server.pid)]) == {"127.0.0.1"}
    for host in ("127.0.0.1", "localhost:9", "hub.example.org:8443"):
        assert ask(server, path, host)[0] == 200
        for wrong in ("/", "/wrong/page.js"):
            status, why = ask(server, wrong, host)
            assert status == 403 and "token" in why
    status, why = ask(server, path, "example.invalid")
    assert status == 403 and "--allow-host example.invalid" in why
    assert ask(server, path[:-1]) == (302, path[1:])
    assert ask(server, f"{path}../run.json")[0] == 404
    for image_id, expected in (("ISIC_0000000", 200), ("../masks/ISIC_0000000_segmentation", 400)):
        assert ask(server, f"{path}photo", image_id=image_id)[0] == expected
        assert ask(server, "/wrong/photo", image_id=image_id)[0] == 403
    shown = json.loads(ask(server, f"{path}go", chosen={}, start=None, step=None)[1])["image"]
    for image_id, expected in (("../run", 400), (shown["id"], 200), (shown["id"], 409)):
        step = {"seen": {image_id: shown["version"]}, "drafts": {image_id: {}}}
        assert ask(server, f"{path}take", step=step, chosen={})[0] == expected
    status, why = ask(server, f"{path}edit", image_id="ISIC_0000000", rings=[], tool={"type": "?"})
    assert status == 400 and "tool.type" in why

    server.send_signal(signal.SIGINT)
    assert server.wait(20) == 0
    said = server.stdout.read()
    assert "ssh -N -L" in said and "not decided: 1" in said and "sled export" in said


@pytest.mark.long
def test_a_token_is_private_and_never_outlives_its_port(serve, out):
    first = serve()
    first.kill()
    first.wait()
    (stored,) = out.glob(".sled/review-address-*")
    assert stored.stat().st_mode & 0o077 == 0
    with socket.create_server(("127.0.0.1", urlsplit(first.address).port)):
        second = serve()
    assert urlsplit(second.address).path != urlsplit(first.address).path
    second.kill()
    second.wait()
    stored.chmod(0o644)
    assert urlsplit(serve().address).path != urlsplit(second.address).path


@pytest.mark.long
def test_a_second_server_leaves_the_first_its_address(serve):
    first, second = serve(), serve()
    for server in (second, first):
        server.kill()
        server.wait()
    assert [serve().address, serve().address] == [first.address, second.address]


@pytest.mark.parametrize(
    ("given", "printed"),
    [("http://hub:8000/hub", "http://hub:8000"), ("hub.example.org", "https://hub.example.org")],
)
def test_the_way_through_a_hub_keeps_its_scheme_and_port(serve, monkeypatch, given, printed):
    monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/a/")
    said = serve("--allow-host", given).stdout
    assert f" {printed}/user/a/proxy/" in next(line for line in said if "JupyterHub" in line)
