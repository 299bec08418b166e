"""Deciding, getting about and the grid, in a browser."""

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from tests.helpers import jaccard, rows_in, wait_for
from tests.person import Person, drawn, rectangle, states
from tests.review.page.page import Page, in_each_browser

pytestmark = pytest.mark.long
HOSTILE = "<img src=x onerror=alert(1)>&"
LEAVE = "return dispatchEvent(new Event('beforeunload', { cancelable: true }))"


def in_order(out):
    rows = rows_in(out)
    return sorted(rows, key=lambda name: rows[name]["confidence"] or 2)


@in_each_browser
def test_each_key_decides_only_what_it_says(serve, browser, rerun, archive, out):
    (archive / f"images/{HOSTILE}.png").write_text("junk")
    rerun()
    a, b, _, d, _, broken = order = in_order(out)
    page = Page(browser, serve().address)
    assert (page.text("name"), page.text("left")) == (broken, "1 left")
    assert HOSTILE in page.text("message")
    assert "could not outline" in page.text("reason")
    assert "it is Unusable" in page.text("message")
    assert not any(
        one.is_enabled() for one in browser.find_elements("css selector", "#tools button")
    )
    assert not page.element("accept").is_enabled()
    page.press("x")
    assert page.text("ended") == 'This is the end of "flagged". All of it is done.'
    assert "5 undecided images" in page.text("next") and "sled export" in page.text("command")
    page.press("3", "t", "h")
    assert (page.text("name"), page.text("left")) == (a, "1 of 6")
    assert page.path("truth") and not page.element("outline").is_displayed()

    page.press(Keys.ENTER)
    assert page.text("name") == a and page.element("outline").is_displayed()
    page.glance()
    page.do(ActionChains(browser, 0).send_keys(Keys.ENTER).pause(0.15).send_keys(Keys.ENTER))
    assert (page.text("name"), page.text("last")) == (b, f"Last: accepted, {a}")
    assert (page.path("truth"), page.element("outline").is_displayed()) == ("", True)
    page.glance()
    page.element("no-lesion").send_keys(Keys.ENTER)
    page.wait()
    browser.execute_script("document.activeElement.blur()")
    page.press("x", Keys.ARROW_LEFT, Keys.ENTER)
    assert "is marked unusable" in page.text("message")
    page.press("u")
    assert page.text("state") == "undecided"
    page.press("z", Keys.ARROW_RIGHT, "w", "x")
    assert "would drop your changes" in page.text("message")
    page.press(Keys.ENTER)
    decided = ["accepted", "no lesion", "unusable", "corrected", "undecided", "unusable"]
    assert [states(out)[name] for name in order] == decided

    page.press("z")
    assert (page.text("name"), page.text("state")) == (d, "changed, not accepted")
    assert page.text("message") == f"Undone: corrected, {d}."
    page.reload()
    page.press(*"zzzz")
    assert set(map(states(out).get, order[:5])) == {"undecided"}
    page.press(*"yyyyy")
    assert [states(out)[name] for name in order] == decided
    page.select("list", "no lesion")
    assert (page.text("name"), page.text("left")) == (b, "1 of 1")


@in_each_browser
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
    ActionChains(browser, 0).send_keys("b").perform()
    page.drag((0.8, 0.8), (0.9, 0.9), waits=False)
    wait_for(lambda: "Your step is kept" in page.text("message"))
    assert browser.find_element("css selector", "#paint path").is_displayed()
    assert not browser.execute_script(LEAVE)
    assert serve().address == server.address
    page.wait()
    painted = page.path()
    assert painted != work[1] and page.mask()[102, 136] and browser.execute_script(LEAVE)
    page.reload()
    assert (page.text("name"), page.path(), page.path("sketch")) == (work[0], painted, work[2])
    assert page.text("left") == "2 of 5"
    assert set(states(out).values()) == {"undecided"}
    page.press(Keys.ESCAPE, Keys.ENTER)
    assert states(out)[work[0]] == "corrected"


@pytest.mark.parametrize("keys", [Keys.ENTER, "m", "w", "x", "g"])
def test_a_second_tab_is_stopped_and_shown_the_saved_strokes(page, out, keys):
    name = page.text("name")
    page.press(*["g"] * (keys == "g"))
    painted = rectangle((120, 160), 5, 5, 50, 50)
    Person(out).keep(name, drawn(painted))
    if keys == "g":
        page.do(ActionChains(page.browser, 0).click(page.tiles()[0]))
        assert page.tiles()[0].text == f"{name}: changed"
    else:
        page.press(keys)
        assert jaccard(page.mask(), painted) > 0.99
    assert "Another tab or run has changed" in page.text("message")
    assert np.array_equal(Person(out).drafted(name, painted.shape), painted)
    assert states(out)[name] == "undecided"


@in_each_browser
def test_keys_in_a_stroke_or_on_a_control_are_about_that(page, browser, out):
    name, path = page.text("name"), page.path()
    page.press("w")
    wider = page.path()
    page.hold((0.1, 0.1), (0.6, 0.6))
    page.press(Keys.ARROW_RIGHT, Keys.ESCAPE)
    page.do(ActionChains(browser, 0).release())
    assert (page.text("name"), page.path(), page.path("box")) == (name, wider, "")
    page.press("z", "d")
    page.hold((0.05, 0.05), (0.2, 0.05), (0.2, 0.2))
    page.glance()
    page.do(ActionChains(browser, 0).send_keys(Keys.ENTER).pause(0.3).send_keys(Keys.ENTER))
    page.do(ActionChains(browser, 0).release())
    assert page.text("name") == name and page.mask()[10, 26] and not page.path("sketch")

    page.press(Keys.ESCAPE, "b")
    page.do(ActionChains(browser, 0).click(page.element("radius")))
    radius = int(page.element("radius").get_attribute("value"))
    page.press(Keys.ARROW_UP, Keys.ARROW_RIGHT, "w")
    assert page.path() == wider
    page.press("z")
    assert page.element("radius").get_attribute("value") == f"{radius + 2}" and radius > 40
    page.do(ActionChains(browser, 0).click(page.element("list")))
    assert browser.switch_to.active_element == page.element("list")
    page.press(Keys.ESCAPE)
    assert (page.text("name"), page.path()) == (name, path)
    page.element("list").send_keys(Keys.ARROW_UP)
    page.wait()
    page.press(Keys.ARROW_DOWN)
    assert page.element("list").get_attribute("value") == "all"
    assert set(states(out).values()) == {"undecided"} and page.text("state") == "undecided"


@in_each_browser
def test_back_and_forward_and_withdrawing_a_verdict(serve, browser, out):
    a, b, *_ = in_order(out)
    page = Page(browser, serve().address + "#list=all")
    page.press(Keys.ENTER, "g")
    for move, shown in ((browser.back, b), (browser.back, a), (browser.forward, b)):
        move()
        wait_for(lambda shown=shown: browser.title.startswith(f"{shown} "))
    page.press(Keys.ARROW_LEFT, "n", Keys.ARROW_LEFT, "u")
    assert states(out)[a] == "accepted"
    page.press("z")
    assert states(out)[a] == "no lesion"
    page.press("z", "z")
    assert states(out)[a] == "undecided"


def test_a_mark_outlasts_a_double_click_and_ends_an_acceptance(serve, browser, out):
    a, b, *_ = in_order(out)
    page = Page(browser, serve().address + "#list=all&view=grid")
    page.do(ActionChains(browser, 0).click(page.tiles()[0]).pause(0.6))
    page.do(ActionChains(browser, 0).double_click(page.tiles()[0]))
    assert page.text("name") == a
    page.press("g", Keys.ENTER, Keys.ARROW_LEFT)
    assert [states(out)[name] for name in (a, b)] == ["undecided", "accepted"]
    page.do(ActionChains(browser, 0).click(page.tiles()[1]))
    assert (states(out)[b], page.tiles()[1].text) == ("undecided", f"{b}: marked")
    page.press("z")
    assert (states(out)[b], page.tiles()[1].text) == ("accepted", f"{b}: accepted")


def test_a_skipped_screenful_is_still_counted_at_the_end(serve, browser):
    browser.set_window_size(900, 560)
    page = Page(browser, serve().address + "#list=undecided&view=grid")
    page.press(Keys.ARROW_RIGHT, Keys.ENTER)
    assert page.text("left") == "4 left" and "with 4 images left" in page.text("ended")
    assert "undecided: 4 left" in page.text("list")
    page.press(Keys.ENTER)
    browser.set_window_size(1300, 900)
    wait_for(lambda: "repeat(4" in page.element("grid").get_attribute("style"))
    page.press(Keys.ENTER)
    assert page.text("finally").startswith("Every image is decided")


@in_each_browser
def test_the_grid_accepts_all_but_the_marked(serve, browser, rerun, archive, out):
    (archive / "images/junk.png").write_text("junk")
    rerun()
    order = in_order(out)
    browser.set_window_size(900, 560)
    page = Page(browser, serve().address + "#list=undecided&view=grid")
    assert [tile.text for tile in page.tiles()] == order[:4]
    assert page.text("left") == "6 left"
    assert all(tile.find_element("class name", "line").is_displayed() for tile in page.tiles())
    for tile in page.tiles()[1:3]:
        page.do(ActionChains(browser, 0).click(tile))
    page.press(Keys.ENTER, "z")
    assert page.text("message") == "Undone: accepted 2 images."
    assert set(states(out).values()) == {"undecided"}
    page.reload()
    page.do(ActionChains(browser, 0).double_click(page.tiles()[3]))
    assert page.text("name") == order[3]
    page.press("g")
    assert page.text("left") == "6 left"
    page.press(Keys.ENTER)
    assert "is not a JPEG" in page.tiles()[1].text
    page.press(Keys.ENTER)
    assert page.text("next").startswith("Mend 2 marked images")
    page.press(Keys.ENTER)
    assert (page.text("name"), page.text("left")) == (order[1], "2 left")
    page.press("w", Keys.ENTER, "n")
    assert page.text("ended") == 'This is the end of "marked". All of it is done.'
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
    assert "5 images, from a random sample of 2" in page.text("estimate")
    assert len(page.text("estimate").splitlines()) == 4
    page.press("3", "f", *"images")
    assert "No image has this" in page.text("found")
    page.press(Keys.ESCAPE, "f", *"000", *[Keys.ARROW_DOWN] * 3, Keys.ENTER)
    assert page.text("name") == "ISIC_0000003"
    assert browser.current_url.endswith("#image=ISIC_0000003&list=all")
    width = "return document.querySelector('#photo img').naturalWidth"
    assert browser.execute_script(width) == 2400
    page.press(*"+++")
    wait_for(lambda: browser.execute_script(width) == 2560)
    page.select("column", "site")
    page.reload()
    assert (page.text("name"), page.text("left")) == ("ISIC_0000001", "1 of 1")
    assert HOSTILE in page.text("value")
    page.select("value", "arm")
    assert page.text("name") == "ISIC_0000002"
    browser.execute_script("location.hash = 'image=nobody'")
    wait_for(lambda: "no image 'nobody'" in page.text("message"))


@in_each_browser
def test_what_is_meant_for_the_search_or_the_menu_changes_no_image(page, browser, out):
    name, path = page.text("name"), page.path()
    page.press("f", *"qq", Keys.ENTER, "n", "w")
    assert page.element("find").get_attribute("value") == "qqnw"
    page.button("?")
    assert not page.text("found")
    page.press(Keys.TAB)
    assert browser.switch_to.active_element.text.startswith("Cut out")
    page.drag((0.2, 0.5))
    assert not page.element("more").is_displayed()
    assert (page.text("name"), page.path(), page.text("state")) == (name, path, "undecided")
    page.press("f", "3")
    page.do(ActionChains(browser, 0).click(browser.find_element("css selector", "#found button")))
    assert (page.text("name"), page.text("found")) == ("ISIC_0000003", "")
    assert set(states(out).values()) == {"undecided"}


def test_work_in_hand_shows_beside_the_verdict_and_in_the_grid(serve, browser, out):
    a, b, c, *_ = in_order(out)
    page = Page(browser, serve().address + "#list=all")
    page.press("m")
    assert page.text("name") == b and f"{a} is marked for later" in page.text("message")
    page.press("x")
    assert page.text("name") == c
    page.press(Keys.ARROW_LEFT, "w")
    assert page.text("state") == "unusable; changed, not accepted"
    wider = page.path()
    page.press(Keys.ARROW_LEFT)
    assert page.text("state") == "marked"
    page.press("g")
    assert page.tiles()[1].find_element("class name", "line").get_attribute("d") == wider
