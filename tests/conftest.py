import gc
import itertools
import os
import shutil
import subprocess
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from hypothesis import settings
from selenium import webdriver

import sled_dask
from tests.helpers import IDS, Command, Gate, copy_run, make_archive, masks_in
from tests.internals import compile_kernels, main
from tests.person import Person

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
MANY = 72
#: Dask's own monitoring would take a tenth of the tests' processor time.
IDLE = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.memory.monitor-interval": "5s",
}


def pytest_collection_finish():
    gc.freeze()  # Each full collection would go through all that the libraries have made.


@pytest.fixture(scope="session", autouse=True)
def kernels():
    compile_kernels(announce=lambda: None)


@pytest.fixture(scope="session")
def data():
    """The folder of real images."""
    if not os.environ.get("SLED_DATA"):
        pytest.skip("SLED_DATA is not set")
    return Path(os.environ["SLED_DATA"]).absolute()


@pytest.fixture(scope="session")
def client():
    """A user's own cluster, of two real worker processes."""
    with (
        dask.config.set(IDLE),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """A folder whose `archive`, and later its run, are copied for each test."""
    return make_archive(tmp_path_factory.mktemp("template") / "archive", len(IDS)).parent


@pytest.fixture(scope="session")
def finished(template, client):
    sled_dask.run_job(template / "archive", template / "out", client=client, block_size=2)
    return template


@pytest.fixture
def archive(template, tmp_path):
    return shutil.copytree(template / "archive", tmp_path / "archive")


@pytest.fixture(scope="session")
def many(tmp_path_factory):
    """An archive that takes long enough to be disturbed."""
    return make_archive(tmp_path_factory.mktemp("many"), MANY)


@pytest.fixture(scope="session")
def undisturbed(many, client, tmp_path_factory):
    """The masks of `many`."""
    out = tmp_path_factory.mktemp("undisturbed")
    assert sled_dask.run_job(many, out, client=client).ok == MANY
    return masks_in(out)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def rerun(finished, archive, out, client):
    """Runs the job on `archive` again. It has run once already."""

    def rerun(inputs=archive, **options):
        return sled_dask.run_job(inputs, out, client=client, block_size=2, **options)

    copy_run(finished, out.parent)
    return rerun


@pytest.fixture
def person(rerun, out):
    return Person(out)


@pytest.fixture
def start(tmp_path):
    """Start the real command. Whatever is left of it is ended after the test."""
    commands, numbers = [], itertools.count()

    def start(*arguments, **options):
        commands.append(Command(tmp_path / f"{next(numbers)}.log", *arguments, **options))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()


@pytest.fixture
def small_disk(out):
    """A function that remounts a real file system, of 400 kB at first, on `out`."""
    out.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", out], capture_output=True
        ).returncode
    ):
        pytest.skip("cannot mount a small file system")
    yield lambda options: subprocess.run(["mount", "-o", f"remount,{options}", out], check=True)
    subprocess.run(["umount", "--lazy", out], check=True)


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path / "gate")


@pytest.fixture
def sled(capsys):
    """Call `sled` in this process, check its exit status, and return what it printed."""

    def sled(*arguments, status=0):
        returned = main(list(map(str, arguments)))
        printed = "".join(capsys.readouterr())
        assert returned == status, printed
        return printed

    return sled


@pytest.fixture
def command(client, sled):
    """`sled`, on the shared cluster."""

    def command(*words, status=0):
        return sled(*words, "--cluster", client.scheduler.address, status=status)

    return command


@pytest.fixture
def browser(request):
    """A new tab of the one Chromium, or of the browser that the test's parameter names."""
    browser = request.getfixturevalue(getattr(request, "param", "chromium"))
    first = browser.current_window_handle
    browser.switch_to.new_window("tab")
    browser.set_window_size(1300, 900)
    yield browser
    for tab in set(browser.window_handles) - {first}:
        browser.switch_to.window(tab)
        browser.close()
    browser.switch_to.window(first)


@pytest.fixture(scope="session")
def firefox():
    firefox, driver = shutil.which("firefox-esr"), shutil.which("geckodriver")
    if not (firefox and driver):
        pytest.skip("there is no Firefox with geckodriver")
    options = webdriver.FirefoxOptions()
    options.binary_location = firefox
    options.add_argument("--headless")
    options.set_preference("network.dns.disabled", True)
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as browser:
        yield browser


@pytest.fixture(scope="session")
def chromium():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("there is no Chromium")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
