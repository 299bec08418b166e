"""A stop signal at the moments that timing alone would seldom hit."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.long
#: The real command, in which a mishap follows the first call of each function in `hooks`.
PROGRAM = """
import atexit, os, pkgutil, signal, time
from sled_dask.cli.main import program

def stop():
    os.kill(os.getpid(), signal.{signal})
    time.sleep(0.1)

def in_generated_code():
    exec("stop()")

def in_a_finaliser():
    type("Garbage", (), dict(__del__=lambda self: stop()))()
    time.sleep(20)

def in_an_extensions_import():
    try:
        stop()
    except KeyboardInterrupt:
        pass
    raise ImportError("initialisation failed")

def at_exit():
    atexit.register(stop)

def hook(target, mishap):
    path, name = target.rsplit(".", 1)
    owner = pkgutil.resolve_name(path)
    original = getattr(owner, name)
    def hooked(*arguments, **options):
        setattr(owner, name, original)
        result = original(*arguments, **options)
        mishap()
        return result
    setattr(owner, name, hooked)

for target, mishap in {hooks}.items():
    hook(target, globals()[mishap])
program("run")
"""
FORK_SERVER = "multiprocessing.forkserver.ensure_running"
SEARCH = "sled_dask.pipeline.jobs.find_cases"
MOMENTS = {
    "as the fork server starts": ("SIGINT", {FORK_SERVER: "stop"}),
    "term as the fork server starts": ("SIGTERM", {FORK_SERVER: "stop"}),
    "in generated code": ("SIGINT", {SEARCH: "in_generated_code"}),
    "in a finaliser": ("SIGTERM", {SEARCH: "in_a_finaliser"}),
    "in an extension's import": ("SIGINT", {SEARCH: "in_an_extensions_import"}),
    "again at exit": ("SIGINT", {FORK_SERVER: "at_exit", SEARCH: "stop"}),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the fork server")
@pytest.mark.parametrize(("signal", "hooks"), MOMENTS.values(), ids=MOMENTS)
def test_a_stop_signal_gives_one_message_and_status_130(archive, out, tmp_path, signal, hooks):
    (tmp_path / "hooked.py").write_text(PROGRAM.format(signal=signal, hooks=hooks))
    ended = subprocess.run(
        [sys.executable, "-m", "hooked", archive, "--out", out],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert ended.returncode == 130, ended.stderr
    assert ended.stderr.splitlines()[-1].startswith("Interrupted.")
    assert "Traceback" not in ended.stderr
