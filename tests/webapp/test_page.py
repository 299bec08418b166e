"""Deciding, getting about and the grid, in Chromium."""

import time

import numpy as np
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from tests.helpers import rows_in, wait_for
from tests.person import Person, states
from tests.webapp.page import GLANCE, Page

HOSTILE = "<img src=x onerror=alert(1)>&"


def in_order(out):
    rows = rows_in(out)
    return sorted(rows, key=lambda name: rows[name]["confidence"] or 2)


def test_each_key_decides_only_what_it_says(serve, browser, rerun, archive, out):
    (archive / f"images/{HOSTILE}.png").write_text("junk")
    rerun()
    a, b, _, d, _, broken = order = in_order(out)
    page = Page(browser, serve().address)
    assert (page.text("name"), page.text("left")) == (broken, "1 left")
    assert HOSTILE in page.text("message")
    assert not page.element("accept").is_enabled()
    page.press("x")
    assert 'Nothing is left in "flagged"' in page.text("empty")
    page.press("3", "t", "h")
    assert (page.text("name"), page.text("place")) == (a, "1 of 6")
    assert page.path("truth") and not page.element("outline").is_displayed()

    time.sleep(GLANCE)
    page.do(ActionChains(browser, 0).send_keys(Keys.ENTER).pause(0.1).send_keys(Keys.ENTER))
    assert (page.text("name"), page.text("last")) == (b, f"Last: accepted, {a}")
    assert (page.path("truth"), page.element("outline").is_displayed()) == ("", True)
    time.sleep(GLANCE)
    page.element("no-lesion").send_keys(Keys.ENTER)
    page.wait()
    browser.execute_script("document.activeElement.blur()")
    page.press("x", Keys.ARROW_LEFT, Keys.ENTER)
    assert "is marked unusable" in page.text("message")
    page.press("u")
    assert page.text("state") == "undecided"
    page.press("z", Keys.ARROW_RIGHT, "w", Keys.ENTER)
    decided = ["accepted", "no lesion", "unusable", "corrected", "undecided", "unusable"]
    assert [states(out)[name] for name in order] == decided

    page.press("z")
    assert (page.text("name"), page.text("state")) == (d, "changed, not accepted")
    assert page.text("message") == f"Undone: corrected, {d}."
    page.press(*"zzzz")
    assert set(map(states(out).get, order[:5])) == {"undecided"}
    page.press(*"yyyyy")
    assert [states(out)[name] for name in order] == decided
    page.select("list", "no lesion")
    assert (page.text("name"), page.text("place")) == (b, "1 of 1")


def test_unsaved_work_survives_leaving_a_reload_and_a_restart(serve, browser, out):
    server = serve()
    page = Page(browser, server.address + "#list=all")
    page.press(Keys.ARROW_RIGHT, "w", "d")
    page.drag((0.1, 0.1), (0.3, 0.1))
    work = page.text("name"), page.path(), page.path("sketch")
    page.press(Keys.ARROW_RIGHT, Keys.ARROW_LEFT)
    assert (page.text("name"), page.path(), page.path("sketch")) == work
    server.kill()
    server.wait()
    ActionChains(browser, 0).send_keys("s").perform()
    wait_for(lambda: "not saved yet" in page.text("message"))
    assert serve().address == server.address
    page.wait()
    tighter = page.path()
    assert tighter != work[1]
    page.reload()
    assert (page.text("name"), page.path(), page.path("sketch")) == (work[0], tighter, work[2])
    assert page.text("place") == "2 of 5"
    assert set(states(out).values()) == {"undecided"}
    page.press(Keys.ESCAPE, Keys.ENTER)
    assert states(out)[work[0]] == "corrected"


def test_changes_outlast_another_tabs_decision(page, out):
    name = page.text("name")
    page.press("w")
    path = page.path()
    assert "marked: 1" in page.text("list")
    Person(out).decide(name, "accepted")
    page.press(Keys.ENTER)
    assert "Another tab or run has changed" in page.text("message")
    assert (page.path(), states(out)[name]) == (path, "accepted")
    page.press(Keys.ENTER)
    assert states(out)[name] == "corrected"


def test_the_grid_accepts_all_but_the_marked(serve, browser, rerun, archive, out):
    (archive / "images/junk.png").write_text("junk")
    rerun()
    order = in_order(out)
    browser.set_window_size(900, 560)
    page = Page(browser, serve().address + "#list=undecided&view=grid")
    assert [tile.text for tile in page.tiles()] == order[:4]
    assert page.text("place") == "1 to 4 of 6"
    assert all(tile.find_element("class name", "line").is_displayed() for tile in page.tiles())
    for tile in page.tiles()[1:3]:
        page.do(ActionChains(browser, 0).click(tile))
    page.press(Keys.ENTER, "z")
    assert page.text("message") == "Undone: accepted 2 images."
    assert set(states(out).values()) == {"undecided"}
    page.reload()
    page.do(ActionChains(browser, 0).double_click(page.tiles()[3]))
    assert page.text("name") == order[3]
    page.press("m", "g")
    assert page.text("place") == "1 to 4 of 6"
    page.press(Keys.ENTER)
    assert "is not a JPEG" in page.tiles()[1].text
    page.press(Keys.ENTER)
    assert (page.text("name"), page.text("left")) == (order[1], "2 left")
    page.press("w", Keys.ENTER, "n")
    assert 'Nothing is left in "marked"' in page.text("empty")
    decided = ["accepted", "corrected", "no lesion", "accepted", "accepted", "undecided"]
    assert [states(out)[name] for name in order] == decided


def test_finding_filtering_a_sample_and_full_resolution(serve, browser, rerun, archive, out):
    large = archive / "images/ISIC_0000003.png"
    Image.fromarray(np.asarray(Image.open(large)).repeat(16, 0).repeat(16, 1)).save(large)
    (archive / "masks/ISIC_0000003_segmentation.png").unlink()
    (archive / "sites.csv").write_text(f"id,site\nISIC_0000001,{HOSTILE}\nISIC_0000002,arm\n")
    rerun(metadata=archive / "sites.csv")
    page = Page(browser, serve("--sample", "2").address)
    assert (page.text("left"), page.text("estimate")) == ("2 left", "")
    page.press(Keys.ENTER, Keys.ENTER)
    assert "random sample of 2 of the 5 images" in page.text("empty")
    page.press("3", "f", *"003", Keys.ENTER)
    assert page.text("name") == "ISIC_0000003"
    assert browser.current_url.endswith("#image=ISIC_0000003&list=all")
    width = "return document.getElementById('photo').naturalWidth"
    assert browser.execute_script(width) == 2400
    page.press(*"+++")
    wait_for(lambda: browser.execute_script(width) == 2560)
    page.select("column", "site")
    page.reload()
    assert (page.text("name"), page.text("place")) == ("ISIC_0000001", "1 of 1")
    assert HOSTILE in page.text("value")
    page.select("value", "arm")
    assert page.text("name") == "ISIC_0000002"
    browser.execute_script("location.hash = 'image=nobody'")
    wait_for(lambda: "no image 'nobody'" in page.text("message"))
