"""The page records only what a person meant, in a browser."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from sled_dask import open_run
from tests.helpers import IDS, A, B, jaccard, wait_for
from tests.labelling import HALVES, each, write_coco
from tests.person import Person, decided_mask, states
from tests.review.page.page import Page

pytestmark = pytest.mark.long
PLACES = """
const shown = [...document.querySelectorAll("aside :is(button, select, input)")];
return shown.map((one, at) => [at, one.getBoundingClientRect()])
  .filter(([, box]) => box.width).map(([at, box]) => [at, box.x, box.y, box.width, box.height]);
"""
LOSE_A_REPLY = """
const [action] = arguments, send = fetch;
window.fetch = async (address, options) => {
  const reply = await send(address, options);
  if (!address.startsWith(action)) return reply;
  window.fetch = send;
  throw new TypeError("lost");
};
"""


@pytest.fixture
def proposed(rerun, out, tmp_path, command):
    path = write_coco(tmp_path / "model", each(HALVES))
    command("import", out, path, "--as", "proposals", "--reviewer", "a segmenter " * 6 + "v2")


@pytest.mark.parametrize("size", [(1280, 720), (768, 1024), (1024, 768)])
def test_controls_never_move(serve, browser, rerun, archive, proposed, size):
    for name in ("a" * 16, "a long name " * 9 + "ends"):
        (archive / f"images/{name}.png").write_text("junk")
    (archive / "sites.csv").write_text(f"id,site\n{A},{'left arm ' * 40}\n{B},leg\n")
    rerun(metadata=archive / "sites.csv")
    metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    page = Page(browser, serve().address + "#list=all")
    places = {}
    for key in [*"wbd", Keys.ENTER, "r", "n", "m", "x", "u", Keys.LEFT, *[Keys.RIGHT] * 5, *"g14"]:
        page.press(key)
        for number, *place in browser.execute_script(PLACES):
            assert places.setdefault(number, place) == place, key
    assert len(places) > 20


def test_a_lost_reply_counts_once_and_can_be_undone(page, browser, out):
    browser.execute_script(LOSE_A_REPLY, "decide")
    page.press(Keys.ENTER)
    assert (page.text("last"), page.text("message")) == (f"Last: accepted, {A}", "")
    page.press("3", "g")
    browser.execute_script(LOSE_A_REPLY, "accept")
    page.press(Keys.ENTER)
    assert len(list(out.glob("review/decisions/*"))) == len(IDS)
    page.press("z")
    assert [name for name, state in states(out).items() if state == "accepted"] == [A]


def test_a_step_waits_for_a_stopped_server_and_no_other_is_taken(serve, browser, out):
    server = serve()
    page = Page(browser, server.address + f"#image={A}&list=all")
    server.kill()
    server.wait()
    page.glance()
    ActionChains(browser, 0).send_keys("n").perform()
    wait_for(lambda: "Your step is kept, and no more are taken" in page.text("message"))
    ActionChains(browser, 0).send_keys(Keys.RIGHT, "w").pause(0.5).send_keys("x").perform()
    serve()
    page.wait()
    assert sorted(states(out).values()) == ["no lesion", *["undecided"] * 4]
    assert states(out)[A] == "no lesion" and not list(out.glob("review/drafts/*"))


def test_withdrawing_a_verdict_restores_the_mended_outline(page, out):
    page.press("w", Keys.ENTER, Keys.LEFT)
    mended = decided_mask(out, A)
    page.press("x", Keys.LEFT, "u")
    assert states(out)[A] == "corrected" and np.array_equal(decided_mask(out, A), mended)
    page.press("u")
    assert states(out)[A] == "undecided" and jaccard(page.mask(), mended) > 0.99


def test_looking_at_another_outline_is_no_change_and_hides_no_hand_work(page, out):
    page.press("b")
    page.drag((0.1, 0.1), (0.2, 0.1))
    painted = page.path()
    page.press("r")
    assert page.path() == painted and "would hide your changes" in page.text("message")
    page.press(Keys.ENTER, Keys.LEFT, "a")
    painted = page.path()
    page.drag((0.3, 0.3), (0.6, 0.6))
    assert page.path() == painted and "what you have drawn" in page.text("message")
    page.press("u", Keys.ESCAPE, "r")
    assert not Person(out).look(A)["draft"]
    page.press("n")
    assert states(out)[A] == "no lesion"


def test_an_outline_that_is_out_of_sight_is_shown_and_not_accepted(page, out):
    page.press(*"++++", Keys.ENTER)
    assert states(out)[A] == "undecided" and "the whole outline" in page.text("message")
    page.do(ActionChains(page.browser, 0).pause(0.5).send_keys("++++", Keys.ENTER, Keys.ENTER))
    assert states(out)[A] == "undecided"
    page.press(Keys.ENTER)
    assert states(out)[A] == "accepted"


def test_enter_closes_a_loop_of_the_pen_and_accepts_nothing(page, out):
    page.press("d")
    page.drag((0.05, 0.05), (0.2, 0.05), (0.2, 0.2), (0.05, 0.2), (0.05, 0.05))
    page.press(Keys.ENTER)
    assert page.mask()[15, 20] and (page.text("name"), states(out)[A]) == (A, "undecided")


def test_back_shows_the_screenful_that_was_left_and_undo_takes_back_all_it_can(serve, browser, out):
    browser.set_window_size(900, 560)
    page = Page(browser, serve().address + "#list=undecided&view=grid")
    names = [tile.text for tile in page.tiles()]
    page.press(Keys.ENTER, Keys.LEFT)
    assert [tile.text for tile in page.tiles()] == [f"{name}: accepted" for name in names]
    Person(out).decide(names[1], "no lesion")
    page.press("z")
    assert f"but for {names[1]}, which another tab has changed" in page.text("message")
    assert [states(out)[name] for name in names] == ["undecided", "no lesion", *["undecided"] * 2]


def test_a_proposal_keeps_its_maker_and_can_be_rejected(proposed, page, out):
    assert "Proposed by a segmenter" in page.text("reason") and "Confidence" not in page.text(
        "reason"
    )
    page.press("w", Keys.ENTER, Keys.LEFT)
    assert page.text("state") == "corrected" and "a segmenter" in page.text("reason")
    page.browser.execute_script(f"location.hash = 'image={B}&list=all'")
    wait_for(lambda: page.text("name") == B)
    page.press("u")
    assert "The proposal is rejected" in page.text("message") and "Confidence" in page.text(
        "reason"
    )
    assert open_run(out).table["origin"].to_pylist()[:3] == ["corrected", "automatic", "proposed"]


def test_a_box_is_tight_once_a_side_is_moved(page, browser):
    browser.execute_script(
        "const send = fetch; window.boxes = []; window.fetch = (address, options) => {"
        "const { tool } = JSON.parse(options.body); if (tool) boxes.push(Boolean(tool.tight));"
        "return send(address, options); }"
    )
    page.drag((0.15, 0.1), (0.85, 0.9))
    page.drag((0.5, 0.5), (0.56, 0.5))
    page.drag((0.91, 0.5), (0.6, 0.5))
    assert browser.execute_script("return boxes") == [False, False, True]
