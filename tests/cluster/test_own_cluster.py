"""The clusters that we start are closed to others, and worth watching."""

import json
import re
import shutil
import signal
import stat
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from cryptography import x509
from distributed import Client, Security
from distributed.dashboard import scheduler as dashboard

from sled_dask import ClusterError, run_job
from sled_dask.cluster import workers as watching
from sled_dask.cluster.dashboard import job_page_in_menu
from sled_dask.cluster.local import local_workers
from sled_dask.cluster.scheduler import new_keys, security
from tests.helpers import listening_addresses, masks_in, record_in, wait_for
from tests.internals import ClusterOptions


def pools():
    import cv2
    import threadpoolctl

    return {cv2.getNumThreads(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}


@pytest.mark.long
def test_only_the_keys_owner_gets_in_and_all_ports_are_on_loopback(tmp_path, archive, out):
    with local_workers(ClusterOptions(), tmp_path / "state", 1) as workers:
        run_job(archive, out, client=workers.client)
        assert list(workers.client.run(pools).values()) == [{1}]
        address, (keys,) = workers.client.scheduler.address, tmp_path.glob("state/keys-*")
        assert {stat.S_IMODE(path.stat().st_mode) for path in (keys, *keys.iterdir())} == {
            0o700,
            0o600,
        }
        # This stranger trusts the scheduler, so it is the scheduler that refuses.
        theirs = Security.temporary()
        stranger = Security(
            tls_ca_file=str(keys / "certificate.pem"),
            tls_client_cert=theirs.tls_client_cert,
            tls_client_key=theirs.tls_client_key,
        )
        for target, credentials in ((address.replace("tls", "tcp"), None), (address, stranger)):
            with pytest.raises(OSError):
                Client(target, security=credentials, timeout=1, set_as_default=False)
        with Client(address, security=security(keys), set_as_default=False) as owner:
            assert owner.submit(abs, -1).result() == 1
        ours = [
            psutil.Process(),
            *(psutil.Process(nanny.pid) for nanny in workers.client.cluster.workers.values()),
        ]
        assert listening_addresses(ours) == {"127.0.0.1"}
    assert not keys.exists()


@pytest.mark.long
def test_the_live_dashboard_names_stages_and_scales(start, many, out, browser, tmp_path):
    report = tmp_path / "performance.html"
    run = start(
        many,
        "--out",
        out,
        "--workers",
        1,
        "--preset",
        "paper",
        "--limit",
        24,
        "--performance-report",
        report,
    )
    address = run.until(
        lambda: re.search(r"Dashboard: (\S+)/job .*ssh -N -L (\d+):127.0.0.1:\2 ", run.output)
    )[1]
    run.until_masks(out, 1)
    browser.get(f"{address}/status")
    names = (
        "return (window.Bokeh?.documents ?? []).flatMap(d => [...d.all_models]).flatMap(m => "
        "[...(m.data?.name ?? [])])"
    )
    run.until(
        lambda: (
            {"preprocess", "scale_200", "scale_700", "fuse"} <= set(browser.execute_script(names))
        )
    )
    run.finish()
    assert "scale_450" in report.read_text()


def test_a_scheduler_file_is_used_and_left_running(archive, out, client, sled, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    sled("run", archive, "--out", out, "--cluster", tmp_path / "scheduler.json")
    assert len(masks_in(out)) == 5
    assert len(client.nthreads()) == 2


def test_workers_of_another_version_are_named(archive, out, client, monkeypatch):
    monkeypatch.setattr("sled_dask.cluster.tasks.build_id", lambda: "0.0.1")
    with pytest.raises(ClusterError, match=r"another version of sled-dask.*not 0\.0\.1"):
        run_job(archive, out, client=client)
    assert not masks_in(out)
    assert record_in(out)["state"] == "stopped"


@pytest.mark.parametrize("hidden", ["input", "output"])
@pytest.mark.long
def test_workers_that_cannot_see_a_folder_say_which(archive, out, hidden):
    """The worker gets a mount namespace in which the folder is empty."""
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode
    ):
        pytest.skip("cannot make a mount namespace")
    out.mkdir()
    with Client(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", set_as_default=False
    ) as client:
        script = 'mount -t tmpfs tmpfs "$0" && exec "$@" --no-nanny --nthreads 1'
        script += " --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        worker = subprocess.Popen(
            [
                "unshare",
                "--mount",
                "sh",
                "-c",
                script,
                archive if hidden == "input" else out,
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                client.scheduler.address,
            ]
        )
        try:
            wait_for(client.nthreads)
            with pytest.raises(ClusterError, match=f"cannot see the {hidden}"):
                run_job(archive, out, client=client)
        finally:
            worker.kill()
            worker.wait()


def test_a_cluster_without_workers_is_not_waited_for_in_silence(archive, out, monkeypatch, capsys):
    monkeypatch.setattr(watching, "EMPTY_SECONDS", 1)
    with (
        Client(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", set_as_default=False
        ) as client,
        pytest.raises(ClusterError, match="no workers"),
    ):
        run_job(archive, out, client=client, progress=True)
    assert "waiting for workers" in capsys.readouterr().out


@pytest.mark.long
def test_the_dashboards_menu_leads_to_the_whole_job(start, many, out, browser, gate):
    run = start(many, "--out", out, "--workers", 1, "--block-size", 4, env=gate.env)
    run.until(gate.arrivals)
    browser.get(re.search(r"Dashboard: (\S+)/job", run.output)[1] + "/status")
    browser.find_element("link text", "Job").click()
    page = run.until(
        lambda: re.search(
            r"(?s)[12]\d of 72 images done.*", browser.find_element("tag name", "body").text
        )
    )[0]
    assert re.search(r"0\nfailed.*1 of 1\nworkers.*[89]\d\.\d\nmean Jaccard", page, re.DOTALL)
    assert "ISIC" not in browser.page_source
    gate.open()
    run.finish()
    wait_for(
        lambda: (
            f"finished. Its report is {out}/report.html" in browser.find_element("id", "state").text
        ),
        seconds=20,
    )
    assert browser.find_element("id", "headline").text == "72 of 72 images done"


@pytest.mark.long
def test_the_job_page_counts_kept_images_and_tells_a_stop(start, many, out, browser, gate):
    words = (many, "--out", out, "--workers", 1, "--block-size", 4)
    start(*words).finish()
    for path in out.glob("masks/*[2-9][0-9]_*"):
        path.unlink()
    run = start(*words, env=gate.env)
    run.until(gate.arrivals)
    browser.get(re.search(r"Dashboard: (\S+)", run.output)[1])
    kept = len(list(out.glob("masks/*")))
    run.until(lambda: re.match(r"\d+ of 72", browser.find_element("id", "headline").text))
    assert int(browser.find_element("id", "headline").text.split()[0]) >= kept > 10
    run.process.send_signal(signal.SIGINT)
    run.finish(130)
    wait_for(lambda: "interrupted" in browser.find_element("id", "state").text, seconds=20)


@pytest.mark.parametrize("changed", [None, dict])
def test_a_change_in_dasks_menu_costs_only_our_entry(monkeypatch, changed):
    monkeypatch.setattr(dashboard, "template_variables", changed)
    with job_page_in_menu():
        assert not changed or dashboard.template_variables() == {}
    assert dashboard.template_variables is changed


def test_a_certificate_suits_a_node_whose_clock_lags(tmp_path):
    with new_keys(tmp_path) as keys:
        certificate = x509.load_pem_x509_certificate((keys / "certificate.pem").read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


@pytest.mark.long
def test_the_job_page_names_a_sweeps_variant(start, many, out, browser, gate, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(f"inputs = '{many}'\nout = '{out}'\n[sweep]\nscales = [200, 300]\n")
    run = start("--job", job, "--workers", 1, "--block-size", 4, env=gate.env)
    run.until(gate.arrivals)
    browser.get(re.search(r"Dashboard: (\S+)", run.output)[1])
    run.until(lambda: browser.find_element("id", "folder").text.startswith("Variant 1 of 2"))
