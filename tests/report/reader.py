"""Does to a page in Chromium what a reader would, with the mouse, a finger or the keyboard."""

import base64
import io
import re

import numpy as np
from PIL import Image
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from hanford_pickle.report.pictures import LEFT, TOP
from hanford_pickle.report.views import View

DESK, PHONE = 1400, 390


class Reader:
    """Has one page open, and looks at one of its maps at a time."""

    def __init__(self, browser, page, width=DESK, media=""):
        self.browser, self.send = browser, browser.execute_cdp_cmd
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width == PHONE}
        self.send("Emulation.setDeviceMetricsOverride", screen)
        self.send("Emulation.setTouchEmulationEnabled", {"enabled": width == PHONE})
        self.send("Emulation.setEmulatedMedia", {"media": media})
        browser.get(page.as_uri())

    def ask(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        every = "[...document.querySelectorAll(arguments[0])]"
        return self.ask(f"{every}.map(one => one.textContent.trim())", selector)

    def table(self, name):
        rows = f"[...document.getElementById('{name}').rows]"
        return self.ask(f"{rows}.map(row => [...row.cells].map(cell => cell.innerText.trim()))")

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.01).until(lambda _: condition())

    def look_at(self, name, view):
        """Scroll to a map, given its view or the mesh that it shows whole."""
        self.name, self.view = name, view if isinstance(view, View) else View.around(view)
        self.canvas = self.find(f"#{name} canvas")
        self.ask("arguments[0].scrollIntoView({block: 'center'})", self.canvas)
        return self

    def on_screen(self, xy):
        """Where a place lies while the map is not zoomed."""
        box = self.ask("arguments[0].getBoundingClientRect()", self.canvas)
        column, row = self.view.in_pixels(np.asarray(xy))
        x, y = np.array([LEFT + column, TOP + self.view.rows - row]) * box["width"] / 1200
        return {"x": box["x"] + x, "y": box["y"] + y}

    def mouse(self, kind, xy, **more):
        self.send("Input.dispatchMouseEvent", {"type": kind, **self.on_screen(xy), **more})

    def after(self, action):
        """What the map tells in answer to an action."""
        readout = f"document.querySelector('#{self.name} output')"
        self.ask(f"{readout}.textContent = ''")
        action()
        return self.wait(lambda: self.ask(f"!{readout}.hidden && {readout}.textContent"))

    def point(self, xy):
        return self.after(lambda: self.mouse("mouseMoved", xy))

    def press(self, keys):
        return self.after(lambda: self.browser.switch_to.active_element.send_keys(keys))

    def touch(self, *spots):
        """Put a finger on the first spot of the screen, move it to the others, and lift it."""
        kinds = ["touchStart", *["touchMove"] * (len(spots) - 1), "touchEnd"]
        for kind, points in zip(kinds, [*([spot] for spot in spots), []], strict=True):
            self.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def click(self, selector):
        self.find(f"#{self.name} {selector}").click()

    def drawn(self):
        self.wait(lambda: self.canvas.get_attribute("aria-busy") == "false")
        return image_of(self.ask("arguments[0].toDataURL()", self.canvas))


def image_of(address):
    png = base64.b64decode(address.rpartition(",")[2])
    return np.array(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def told(text):
    """The value, the cell and the place in what a map tells."""
    value = re.search(r"(?m)^[^:\n]*: ([-\d.e+]+|none|never)", text)[1]
    cell, *place = re.search(r"Cell (\d+), at x (\S+), y (\S+)", text).groups()
    return float({"none": "nan", "never": "inf"}.get(value, value)), int(cell), np.float64(place)
