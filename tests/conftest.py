import itertools
import os
import shutil
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from hypothesis import settings
from selenium import webdriver

import sled_dask
from sled_dask.cli.main import main
from sled_dask.method.segment import compile_kernels
from tests.helpers import Command, Gate, make_archive, masks_in
from tests.review.person import Person

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
MANY = 72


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
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def archive(tmp_path):
    return make_archive(tmp_path / "archive", 5)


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
def rerun(archive, out, client):
    """Runs the job on `archive` again. It has run once already."""

    def rerun(inputs=archive, **options):
        return sled_dask.run_job(inputs, out, client=client, block_size=2, **options)

    rerun()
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
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("there is no Chromium")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--window-size=1300,900"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
