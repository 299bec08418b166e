import re
import shutil

from PIL import Image

from sled_dask import run_job
from sled_dask.report.page import Histogram
from sled_dask.store.table import StoredTable
from tests.helpers import pixels, rows_in, write_table
from tests.person import edit_mask, rectangle

HOSTILE = "<img src=x onerror=alert(1)>&amp;'"


def pictures(page):
    return re.findall("<img .*?>", page)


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
    assert "outlined in 5 images" in text and "1\nfailed" in text


def test_a_large_run_without_truth_is_capped_and_rebuilt(archive, out, client, browser, sled):
    run_job(archive / "images", out, client=client)
    rows = list(StoredTable(out).rows())
    write_table(out, rows * 2000, {})
    sled("report", out)
    captions, text = opened(browser, out)
    assert captions[0] == min(rows, key=lambda row: row["confidence"])["image_id"]
    assert f"shows {len(set(captions))} of the 10,000" in text
    assert "Least confident first" in text
    assert "Jaccard" not in text
    counts = [label.text for label in browser.find_elements("css selector", "svg .count")]
    assert sum(int(count.removesuffix("k")) for count in counts) == 10  # All digits would collide.


def test_workers_draw_a_small_jobs_tiles_as_a_rebuild_does(archive, out, client, sled, monkeypatch):
    (archive / "masks" / "ISIC_0000001_segmentation.png").unlink()
    with monkeypatch.context() as patch:
        patch.delattr("sled_dask.report.gallery.outlined_jpeg")  # in this process only
        run_job(archive, out, client=client)
    page = (out / "report.html").read_text()
    (out / "report.html").unlink()
    edit_mask(out, "ISIC_0000002", rectangle((120, 160), 5, 5, 50, 50))
    sled("report", out)
    assert page.count("data:image/jpeg") == 5
    assert pictures((out / "report.html").read_text()) == pictures(page)


def test_the_report_survives_the_loss_of_its_photographs(archive, out, client, sled):
    run_job(archive, out, client=client)
    page = (out / "report.html").read_text()
    shutil.rmtree(archive)
    sled("report", out, "--by", "source_folder")
    sled("report", out)
    assert pictures((out / "report.html").read_text()) == pictures(page)
    assert "By source_folder" in (out / "report.html").read_text()
    for name in ("report.html", ".sled/report.json"):
        (out / name).unlink()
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


def test_the_worst_are_shown_though_some_images_have_no_truth(rerun, out, browser, sled):
    first, *_ = StoredTable(out).rows()
    rows = [first | {"image_id": f"i{n}", "jaccard": n * 37 % 400 / 400} for n in range(400)]
    write_table(out, [*rows, first | {"truth_source": None, "jaccard": None}], {})
    sled("report", out)
    worst = [row["image_id"] for row in sorted(rows, key=lambda row: row["jaccard"])[:24]]
    assert opened(browser, out)[0][:25] == [*worst, first["image_id"]]


def test_the_report_fits_a_phone_and_breaks_no_figure(rerun, out, browser, sled):
    sled("report", out, "--by", "image_id")
    size = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        opened(browser, out)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
        lines = "r = new Range(); r.selectNodeContents(arguments[0]); return r.getClientRects()"
        cells = browser.find_elements("css selector", ".figures td + td")
        assert cells and all(
            browser.execute_script(f"{lines}.length", cell) == 1 for cell in cells[:12]
        )
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_sweeps_folder_leads_to_its_runs(rerun, out, sled):
    assert f"such as {out}" in sled("report", out.parent, status=2)
    assert sled("compare", out.parent) == sled("compare", out)


def test_the_table_and_the_report_say_why_an_image_is_flagged(archive, out, client):
    Image.new("RGB", (160, 120), "tan").save(archive / "images" / "blank.png")
    (archive / "images" / "broken.jpg").write_bytes(b"")
    run_job(archive, out, client=client)
    rows = rows_in(out)
    assert all(bool(row["review_reason"]) == row["needs_review"] for row in rows.values())
    assert rows["broken"]["review_reason"] == "no outline could be made"
    assert f'"flag">{rows["blank"]["review_reason"]}<' in (out / "report.html").read_text()


def test_the_count_over_a_bar_has_four_characters_at_most():
    labels = map(Histogram.label, [7, 999, 1000, 1260, 9999, 12_600, 401_059])
    assert list(labels) == ["7", "999", "1k", "1.3k", "10k", "13k", "401k"]
