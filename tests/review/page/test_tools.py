"""Each tool of the page, in a browser."""

import time

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO
from scipy import ndimage
from selenium.webdriver import ActionChains, Keys

from tests.helpers import jaccard, pixels, wait_for
from tests.method.test_hard_pictures import FAIR, X, Y, picture
from tests.person import rectangle
from tests.review.page.page import Page, in_each_browser

A, B = "ISIC_0000000", "ISIC_0000001"
SHAPE = (120, 160)
#: The page takes wheel events that are less than a quarter of a second apart for one gesture.
WHEEL_PAUSE = 0.3


def box_around(mask, room):
    rows, columns = np.nonzero(mask)
    low = np.array([columns.min(), rows.min()]) / SHAPE[::-1]
    high = np.array([columns.max() + 1, rows.max() + 1]) / SHAPE[::-1]
    return low - room * (high - low), high + room * (high - low)


@in_each_browser
@pytest.mark.long
def test_keys_boxes_and_clicks_share_one_history(page, archive):
    automatic = page.mask()
    paths = [page.path()]
    page.press("w", "w")
    assert page.mask()[automatic].all()
    assert page.mask().sum() / automatic.sum() == pytest.approx(1.08**4, rel=0.06)
    page.press("s", "s")
    assert (page.path(), page.text("state")) == (paths[0], "undecided")
    page.press("s")
    assert page.mask().sum() < 0.9 * automatic.sum()
    paths.append(page.path())

    page.press("r")
    assert "Other outline 1 of" in page.text("message")
    while "first outline again" not in page.text("message"):
        assert page.path() not in paths
        page.press("r")
    assert page.path() == paths[1]

    truth = pixels(archive / f"masks/{A}_segmentation.png") > 0
    low, high = box_around(truth, 0.12)
    page.drag(low, high)
    assert jaccard(page.mask(), truth) > 0.85
    paths.append(page.path())
    middle = (low + high) / 2
    page.drag((high[0], middle[1]), middle)
    assert not page.mask()[:, round(160 * middle[0]) + 3 :].any()
    page.press("z")
    assert (page.path(), page.text("message")) == (paths[-1], f"Undone: moving the box on {A}.")

    before = page.mask()
    beside = (high[0] - 0.015, middle[1])
    page.drag(beside, (beside[0], beside[1] + 0.015))  # It slips by 10 pixels.
    after = page.mask()
    assert after[round(120 * beside[1]), round(160 * beside[0]) - 2]
    assert np.array_equal(after[:, :70], before[:, :70])
    page.press("z", "z")
    assert page.path() == paths[1]
    page.press("y")
    assert (page.path(), page.text("message")) == (paths[2], f"Redone: a box on {A}.")


@pytest.mark.long
def test_a_second_lesion_is_added_by_a_click_or_a_box(serve, browser, rerun, archive):
    first = np.hypot(X - 220, Y - 160) < 50
    second = np.hypot(X - 75, Y - 80) < 35
    Image.fromarray(picture(FAIR, (90, 60, 50), first | second)).save(archive / "images/two.png")
    rerun()
    page = Page(browser, serve().address + "#image=two")
    pointer = (actions := ActionChains(browser, 0)).w3c_actions.pointer_action
    pointer.move_to_location(*page.on_screen((75 / 400, 80 / 300))[0]).double_click()
    page.do(actions)
    assert jaccard(page.mask(X.shape), first | second) > 0.75
    page.drag((220 / 400, 160 / 300))
    assert jaccard(page.mask(X.shape), second) > 0.7
    box = (0.07, 0.12), (0.3, 0.42)
    page.press(Keys.ESCAPE)
    page.drag(*box)
    assert jaccard(page.mask(X.shape), second) > 0.85
    page.press(Keys.ESCAPE)
    page.drag(*box, shift=True)
    both = page.path()
    assert jaccard(page.mask(X.shape), first | second) > 0.75
    page.press(Keys.ESCAPE)
    page.button("l")
    page.drag(*box)
    assert page.path() == both
    page.press(Keys.ESCAPE, "a")
    page.drag((0.95, 0.9))
    assert "drag a box" in page.text("message") and page.text("state") == "undecided"
    page.drag((0.85, 0.8), (0.99, 0.99))
    assert page.mask(X.shape)[270, 370] and jaccard(page.mask(X.shape), first) > 0.6


@in_each_browser
@pytest.mark.long
def test_lesions_and_holes_are_exported_as_they_were_shown(page, out, sled, client, tmp_path):
    page.press(Keys.DELETE, "d")
    page.drag((0.1, 0.1), (0.3, 0.1), (0.5, 0.1))
    page.press("+")
    page.drag((0.5, 0.3), (0.5, 0.6))
    page.press("0")
    page.drag((0.1, 0.6))
    assert not page.mask().any()
    page.press(Keys.ENTER)
    assert jaccard(page.mask(), rectangle(SHAPE, 16, 12, 80, 72)) > 0.97
    page.press("c")
    for corner in ((0.2, 0.2), (0.3, 0.2), (0.3, 0.4), (0.2, 0.4)):
        page.drag(corner)
    page.reload()  # It is still a shape to cut out.
    page.press(Keys.ENTER)
    page.press("b")
    page.drag((0.42, 0.2))
    assert page.text("message") == "That changed nothing."
    page.press("]", "]")
    page.drag((0.7, 0.8), (0.9, 0.8))
    page.press("e", "[", "[", "[")
    page.drag((0.4, 0.5))
    shown = page.mask()
    assert [ndimage.label(shown)[1], ndimage.label(~shown)[1]] == [2, 3]
    page.press(Keys.ENTER)

    flags = ("--reviewed", "--cluster", client.scheduler.address)
    for kind, name in (("masks", "final"), ("coco", "coco.json"), ("decisions", "decisions.csv")):
        sled("export", out, "--format", kind, "--to", tmp_path / name, *flags)
    exported = pixels(tmp_path / f"final/{A}_segmentation.png") > 0
    # Only a pixel whose centre is all but on the line may fall to either side.
    assert (exported != shown).sum() <= 0.01 * shown.sum()
    assert [ndimage.label(exported)[1], ndimage.label(~exported)[1]] == [2, 3]
    coco = COCO(tmp_path / "coco.json")
    assert np.array_equal(sum(map(coco.annToMask, coco.anns.values())), exported)
    assert "pen and brush and eraser" in (tmp_path / "decisions.csv").read_text()


def test_trackpad_touch_and_pen_zoom_and_move(page, browser):
    fitted = page.frame()
    path = page.path()

    def changed(command, **event):
        before = page.frame()
        page.send(command, **event)
        wait_for(lambda: (page.frame() != before).any())
        return page.frame()

    wheel = {"type": "mouseWheel", "x": 400, "y": 300}
    pinched = changed("dispatchMouseEvent", **wheel, deltaX=1, deltaY=-50, modifiers=2)
    assert pinched[2] > 1.5 * fitted[2]
    scrolled = changed("dispatchMouseEvent", **wheel, deltaX=7, deltaY=33)
    assert scrolled - pinched == pytest.approx([-7, -33, 0, 0], abs=0.1)

    def fingers(*xs):
        return [{"x": x, "y": 300, "id": number} for number, x in enumerate(xs)]

    page.press("0")
    page.send("dispatchTouchEvent", type="touchStart", touchPoints=fingers(400, 500))
    page.send("dispatchTouchEvent", type="touchMove", touchPoints=fingers(350, 550))
    page.send("dispatchTouchEvent", type="touchEnd", touchPoints=[])
    wait_for(lambda: page.frame()[2] == pytest.approx(2 * fitted[2], rel=0.01))

    page.press("0", "v")
    page.send("dispatchTouchEvent", type="touchStart", touchPoints=fingers(700))  # a palm
    pen = {"pointerType": "pen", "button": "left", "y": 300}
    page.send("dispatchMouseEvent", type="mousePressed", x=300, **pen)
    moved = changed("dispatchMouseEvent", type="mouseMoved", x=360, buttons=1, **pen)
    page.send("dispatchMouseEvent", type="mouseReleased", x=360, **pen)
    page.send("dispatchTouchEvent", type="touchEnd", touchPoints=[])
    assert moved - fitted == pytest.approx([60, 0, 0, 0], abs=0.1)
    page.wait()
    assert page.path() == path

    page.press("0")
    time.sleep(WHEEL_PAUSE)
    page.do(ActionChains(browser, 0).scroll_by_amount(0, -120))
    wait_for(lambda: page.frame()[2] > 1.2 * fitted[2])
    browser.set_window_size(500, 900)
    wait_for(lambda: page.frame()[2] < 650)
    zoomed = page.frame()
    page.press("0")
    assert zoomed[2] > 1.2 * page.frame()[2] > 400


def test_a_tablet_shows_all_buttons_and_a_finger_grips_a_box(page, browser):
    size = {"width": 768, "height": 1024, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    wait_for(lambda: 730 < page.frame()[2] < 768)
    panel = browser.find_element("tag name", "aside")
    assert panel.get_property("scrollHeight") == panel.get_property("clientHeight")
    page.drag((0.2, 0.2), (0.8, 0.8))
    ((x, y),) = page.on_screen((0.8, 0.5))
    for kind, xs in (("touchStart", [x + 20]), ("touchMove", [x - 20]), ("touchEnd", [])):
        page.send("dispatchTouchEvent", type=kind, touchPoints=[{"x": at, "y": y} for at in xs])
    wait_for(lambda: "moving the box" in page.text("last"))
