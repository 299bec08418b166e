"""Random keys and strokes in two tabs, with slow or lost replies and a server that stops."""

import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from sled_dask.review.drafts import Drafts
from sled_dask.store.run import StoredRun
from tests.internals import Review, canvas_shape, finely_resized, mask_of
from tests.review.page.page import Page

SHAPE = (120, 160)
BURSTS = 60
STOPS_EVERY = 12
WATCH = Path(__file__).with_name("watch.js").read_text()
KEYS = [*[Keys.ENTER] * 7, *"wwsrmnxugabdezzy33", Keys.ESCAPE, Keys.DELETE, Keys.LEFT, Keys.RIGHT]


def path_of(rings):
    return "".join(f"M{' '.join(str(value + 0.5) for value in ring)}Z" for ring in rings)


def mask_in(path):
    rings = [[int(float(value)) for value in ring[1:].split()] for ring in path.split("Z")[:-1]]
    return finely_resized(mask_of(rings, canvas_shape(SHAPE)), SHAPE)


class Saved:
    """What is on the disk."""

    def __init__(self, out):
        review = Review(StoredRun(out))
        drafts = {name: Drafts(review).get(image) for name, image in review.images.items()}
        self.outlines = {
            name: path_of(draft.rings)
            for name, draft in drafts.items()
            if draft and draft.rings is not None
        }
        self.log = review.log
        self.review = review


def burst(browser, rng):
    """Send a few events without waiting for the page. Return the keys."""
    actions = ActionChains(browser, 0)
    keys = []
    for _ in range(rng.randint(1, 6)):
        actions.pause(rng.choice([0, 0.05, 0.3, 0.5]))
        is_stroke = rng.random() < 0.3
        if is_stroke:
            for step in range(rng.choice([1, 4])):
                place = rng.randrange(20, 900), rng.randrange(60, 700)
                actions.w3c_actions.pointer_action.move_to_location(*place)
                actions.w3c_actions.key_action.pause()
                if not step:
                    actions.click_and_hold()
        if not is_stroke or rng.random() < 0.3:
            keys.append(rng.choice(KEYS))
            actions.send_keys(keys[-1])
        if is_stroke:
            actions.release()
    actions.perform()
    return keys


def is_restored(decision, saved):
    """Taking a mark off brings back the acceptance that the mark has withdrawn."""
    withdrawn = (saved.log.by_name[name] for name in saved.log.undone)
    return any((old.image_id, old.mask) == (decision.image_id, decision.mask) for old in withdrawn)


def assert_was_judged(decision, saved, judged):
    """A verdict is on an image that was looked at, and has the outline that was on the screen."""
    seen = [(key, *shown) for key, name, *shown in judged if name == decision.image_id]
    if decision.verdict == "unusable":
        assert "x" in [key for key, *_ in seen]
        return
    mask = saved.log.masks.read(decision)
    automatic = saved.review.run.automatic_mask(saved.review.images[decision.image_id])
    meant = [
        np.zeros(SHAPE, bool) if key == "n" else automatic if path is None else mask_in(path)
        for key, path, *sketch in seen
        if key != "x" and not any(sketch)
    ]
    assert any(np.array_equal(mask, shown) for shown in meant), (decision, seen)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
def test_what_is_saved_was_shown_and_nothing_saved_is_lost(serve, browser, out, seed):
    rng = random.Random(seed)
    server = serve()
    address = server.address + "#list=all"
    tabs = {}
    for number in (1, 2):
        browser.switch_to.new_window("tab")
        tabs[browser.current_window_handle] = Page(browser, address)
        browser.execute_script(f"{WATCH}; watch({7919 * seed + number})")
    tabs[browser.current_window_handle].glance()  # Its watch has begun after its first image.
    before = Saved(out)
    checked = replaced = 0
    for number in range(1, BURSTS + 1):
        tab = rng.choice(list(tabs))
        browser.switch_to.window(tab)
        is_away = number % STOPS_EVERY == 0
        if is_away:
            server.kill()
            server.wait()
        keys = set(burst(browser, rng))
        server = serve() if is_away else server
        tabs[tab].wait()
        watched = browser.execute_script("return { ...watched, judged: watched.judged.splice(0) }")
        after = Saved(out)
        assert not watched["errors"]
        verdicts = Counter()
        for name, path in before.outlines.items() ^ after.outlines.items():
            assert f"{name} {path}" in watched["shown"], "a draft was made or replaced unseen"
            replaced += 1
        for name in after.log.by_name.keys() - before.log.by_name.keys():
            decision = after.log.by_name[name]
            if not (decision.undoes or keys & {"z", "y"} or is_restored(decision, before)):
                assert_was_judged(decision, after, watched["judged"])
                checked += 1
                verdicts[decision.image_id] += 1
        assert verdicts <= Counter(name for _, name, *_ in watched["judged"]), "one counted twice"
        before = after
    assert checked >= 3 and replaced >= 10
