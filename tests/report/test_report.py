import shutil

from sled_dask import run_job
from sled_dask.results.table import table_rows
from tests.helpers import pixels, rows_in
from tests.internals import write_table

HOSTILE = "<img src=x onerror=alert(1)>&amp;'"


def opened(browser, out):
    browser.get((out / "report.html").as_uri())
    captions = [element.text for element in browser.find_elements("css selector", ".gallery b")]
    return captions, browser.find_element("tag name", "body").text


def test_the_report_shows_the_worst_first_and_names_as_text(archive, out, client, browser):
    (archive / "images" / f"{HOSTILE}.png").write_text("junk")
    run_job(archive, out, client=client)
    captions, text = opened(browser, out)
    scored = {name: row["jaccard"] for name, row in rows_in(out).items() if row["status"] == "ok"}
    assert captions == sorted(scored, key=scored.get)
    assert f"{HOSTILE}.png: it is not a JPEG" in text
    assert (
        browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
        == [160] * 5
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert "slic_iterations" in text


def test_a_large_run_without_truth_is_capped_and_rebuilt(archive, out, client, browser, sled):
    run_job(archive / "images", out, client=client)
    rows = list(table_rows(out))
    write_table(out, rows * 2000, {})
    sled("report", out)
    captions, text = opened(browser, out)
    assert captions[0] == min(rows, key=lambda row: row["confidence"])["image_id"]
    assert f"shows {len(captions)} of the 10,000" in text
    assert "Least confident first" in text
    assert "Jaccard" not in text


def test_workers_draw_a_small_jobs_tiles_as_a_rebuild_does(archive, out, client, sled, monkeypatch):
    (archive / "masks" / "ISIC_0000001_segmentation.png").unlink()
    with monkeypatch.context() as patch:
        patch.delattr("sled_dask.report.page.overlay_jpeg")  # in this process only
        run_job(archive, out, client=client)
    page = (out / "report.html").read_text()
    sled("report", out)
    assert page.count("data:image/jpeg") == 5
    assert (out / "report.html").read_text() == page


def test_the_report_survives_the_loss_of_its_photographs(archive, out, client, sled):
    run_job(archive, out, client=client)
    shutil.rmtree(archive)
    sled("report", out)
    assert (out / "report.html").read_text().count("can no longer be read") == 5


def test_explain_draws_an_image_in_a_zip(archive, tmp_path, sled):
    packed = shutil.make_archive(archive, "zip", archive)
    sled("explain", f"{packed}::images/ISIC_0000001.png", "--out", tmp_path / "why.png")
    figure = pixels(tmp_path / "why.png")[..., :3].astype(int)
    assert (figure.sum(axis=2) < 700).mean() > 0.4
    assert (figure[..., 2] - figure[..., 0] > 200).any()  # the cyan outline


def test_pictures_have_jaccards_in_percent_and_their_verdicts(person, out, sled):
    person.decide("ISIC_0000001", "accepted")
    sled("report", out)
    page = (out / "report.html").read_text()
    assert f"Jaccard {100 * rows_in(out)['ISIC_0000001']['jaccard']:.1f} " in page
    assert page.count('class="flag decided">accepted') == 1
