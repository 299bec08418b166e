"""The page in a browser, worked with real events. Places are shares of the photograph's sides."""

import time

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.helpers import wait_for

#: The outline as the browser itself fills it, at the centre of each pixel of a mask.
FILL = """
const [height, width] = arguments;
const box = document.getElementById("lines").viewBox.baseVal;
const path = new Path2D(document.getElementById("outline").getAttribute("d"));
const context = new OffscreenCanvas(1, 1).getContext("2d");
const isInside = (x, y) => context.isPointInPath(
  path, ((x + 0.5) * box.width) / width, ((y + 0.5) * box.height) / height, "evenodd");
return Array.from({ length: height }, (_, y) =>
  Array.from({ length: width }, (_, x) => +isInside(x, y)).join(""));
"""
#: A decision is taken only of what has been on the screen for a moment.
GLANCE = 0.46
in_each_browser = pytest.mark.parametrize(
    "browser", ["chromium", pytest.param("firefox", marks=pytest.mark.long)], indirect=True
)


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get(address)
        self.wait()

    def wait(self):
        wait_for(lambda: self.browser.execute_script("return document.body.ariaBusy") == "false")

    def reload(self):
        self.browser.refresh()
        self.wait()

    def element(self, name):
        return self.browser.find_element("id", name)

    def text(self, name):
        return self.element(name).text

    def path(self, name="outline"):
        return self.element(name).get_attribute("d")

    def mask(self, shape=(120, 160)):
        return np.array([list(row) for row in self.browser.execute_script(FILL, *shape)]) == "1"

    def tiles(self):
        return self.browser.find_elements("class name", "tile")

    def do(self, actions):
        actions.perform()
        self.wait()

    def press(self, *keys):
        for key in keys:
            if key in (Keys.ENTER, "n", "x"):
                self.glance()
            self.do(ActionChains(self.browser, 0).send_keys(key))

    def glance(self):
        """Wait until what is shown has been there for long enough to be decided."""
        time.sleep(GLANCE)

    def button(self, key):
        self.browser.find_element("css selector", f"[data-key='{key}']").click()
        self.wait()

    def select(self, name, value):
        Select(self.element(name)).select_by_value(value)
        self.wait()

    def frame(self):
        """The photograph's left, top, width and height on the screen."""
        script = "return document.getElementById('picture').getBoundingClientRect()"
        sides = self.browser.execute_script(script)
        return np.array([sides[name] for name in ("left", "top", "width", "height")])

    def on_screen(self, *places):
        corner, size = self.frame().reshape(2, 2)
        return np.rint(corner + size * np.array(places)).astype(int).tolist()

    def hold(self, *places):
        """Begin a drag, and keep the button down."""
        actions = ActionChains(self.browser, 0)
        first, *rest = self.on_screen(*places)
        actions.w3c_actions.pointer_action.move_to_location(*first).pointer_down()
        for place in rest:
            actions.w3c_actions.pointer_action.move_to_location(*place)
        actions.perform()

    def drag(self, *places, shift=False, waits=True):
        """One place is a click."""
        if shift:
            ActionChains(self.browser, 0).key_down(Keys.SHIFT).perform()
        self.hold(*places)
        ActionChains(self.browser, 0).release().perform()
        if shift:
            ActionChains(self.browser, 0).key_up(Keys.SHIFT).perform()
        if waits:
            self.wait()

    def send(self, command, **event):
        """For devices that WebDriver cannot be."""
        self.browser.execute_cdp_cmd(f"Input.{command}", event)
