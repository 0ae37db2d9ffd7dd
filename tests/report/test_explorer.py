"""Zooming, switching and pointing, in a real browser.

``REPORT_SIDE=1000`` makes the large map one of a million cells.
"""

import base64
import io
import os
import re

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.pictures import LEFT, TOP
from hanford_pickle.report.views import View
from tests.results.samples import estimated, solved
from tests.site.sites import rectangle


class Reader:
    """Does to one map what a reader would."""

    def __init__(self, browser, folder, mesh, name):
        browser.get((folder / "report.html").as_uri())
        self.browser, self.view = browser, View.around(mesh)
        self.figure = browser.find_element(By.ID, name)
        self.canvas = self.figure.find_element(By.TAG_NAME, "canvas")
        browser.execute_script("arguments[0].scrollIntoView()", self.figure)

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.02).until(lambda _: condition())

    def offset(self, xy):
        """From the canvas's middle to a place in the whole view, in the screen's pixels."""
        (column, row), size = self.view.in_pixels(np.asarray(xy)), self.canvas.rect
        spot = np.array([LEFT + column, TOP + self.view.rows - row]) * size["width"] / 1200
        return np.rint(spot - [size["width"] / 2, size["height"] / 2]).astype(int).tolist()

    def point(self, xy):
        actions = ActionChains(self.browser, duration=0).move_to_element_with_offset
        actions(self.figure.find_element(By.TAG_NAME, "h3"), 0, 0).perform()
        actions(self.canvas, *self.offset(xy)).perform()
        readout = self.figure.find_element(By.TAG_NAME, "output")
        return self.wait(lambda: readout.text)

    def read(self, xy):
        """The value, the cell and the place that pointing there tells."""
        found = re.search(r": (\S+)\n(?:95%.*\n)?Cell (\d+), at x (\S+), y (\S+)", self.point(xy))
        return float(found[1]), int(found[2]), np.array(found.groups()[2:], dtype=float)

    def click(self, selector):
        self.figure.find_element(By.CSS_SELECTOR, selector).click()

    def drawn(self):
        self.wait(lambda: self.canvas.get_attribute("aria-busy") == "false")
        address = self.browser.execute_script("return arguments[0].toDataURL()", self.canvas)
        png = base64.b64decode(address.partition(",")[2])
        return np.array(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


@pytest.fixture
def reader(chromium, reported):
    yield Reader(chromium, reported, estimated().mesh, "head")
    assert chromium.get_log("browser") == []


def test_pointing_tells_the_cell_and_its_value(reader):
    result = estimated()
    for cell in (0, 1, 2, 17, 31):
        value, told, _ = reader.read(result.mesh.centroids[cell])
        assert told == cell and value == pytest.approx(result.head[cell], abs=1e-4)


def test_pointing_tells_a_wells_name_as_text(reader):
    wells = estimated().wells
    for row in (0, 1, 11, 15):
        assert f"well {wells['name'][row]}: observed" in reader.point([wells[a][row] for a in "xy"])
    assert reader.browser.find_elements(By.CSS_SELECTOR, "output *") == []


def test_the_wheel_zooms_about_the_pointer_and_a_drag_moves_the_map(reader):
    here, there = np.array([[512_150.0, 5_140_130], [512_450, 5_140_330]])
    origin = ScrollOrigin.from_element(reader.canvas, *reader.offset(here))
    ActionChains(reader.browser).scroll_from_origin(origin, 0, -200).perform()
    reader.drawn()
    np.testing.assert_allclose(reader.read(here)[2], here, atol=3)
    np.testing.assert_allclose(reader.read(there)[2], here + (there - here) / 1.4**2, atol=3)
    drag = np.subtract(reader.offset(here), reader.offset(there)).tolist()
    ActionChains(reader.browser, duration=0).click_and_hold().move_by_offset(
        *drag
    ).release().perform()
    np.testing.assert_allclose(reader.read(here)[2], here + (there - here) / 1.4**2, atol=3)
    reader.click("[title='Reset the zoom']")
    np.testing.assert_allclose(reader.read(there)[2], there, atol=3)


def test_the_map_of_t_tells_its_interval_and_zooms_with_the_others(chromium, reported):
    result, corner = estimated(), np.array([512_050.0, 5_140_050])
    reader = Reader(chromium, reported, result.mesh, "log_transmissivity")
    ends = re.search(r"95% interval (\S+) to (\S+)", reader.point(corner)).groups()
    logs = result.log_transmissivity[0] + np.array([-1.96, 1.96]) * result.log_transmissivity_sd[0]
    np.testing.assert_allclose(np.array(ends, dtype=float), np.exp(logs), rtol=0.01)
    chromium.find_element(By.CSS_SELECTOR, "#head [title='Zoom in']").click()
    assert re.search(r"at x 51217\d", reader.point(corner))


def test_with_all_overlays_off_only_the_colours_of_the_cells_are_left(reader):
    for box in reader.figure.find_elements(By.CSS_SELECTOR, "input:checked"):
        box.click()
    result, view = estimated(), reader.view
    scale, drawn = Atlas(result).create_maps()["head"].scale, reader.drawn()
    columns, rows = (
        np.random.default_rng(0).integers(4, [view.columns - 4, view.rows - 4], (4000, 2)).T
    )
    places = view.bounds[0] + view.pixel * np.column_stack([columns + 0.5, view.rows - rows - 0.5])
    is_inside = ((places > result.mesh.bounds[0]) & (places < result.mesh.bounds[1])).all(axis=1)
    own = scale.colours(result.head[locate(result.mesh, places)]).astype(int)
    expected = np.where(is_inside[:, None], own, 255)
    assert (np.abs(drawn[TOP + rows, LEFT + columns] - expected).max(axis=1) > 3).mean() < 0.002
    reader.click("input[value=Contours]")
    assert 0.005 < (reader.drawn() != drawn).any(axis=2).mean() < 0.1


def test_without_scripts_and_in_print_the_pictures_stand_alone(chromium, reported, reader):
    def showing(selector):
        return [one.is_displayed() for one in chromium.find_elements(By.CSS_SELECTOR, selector)]

    controls = "#head :is(canvas, button, input), .how-to"
    assert all(showing(controls))
    try:
        chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert not any(showing(controls)) and showing("#head img") == [True]
        chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
        chromium.refresh()
        assert showing(controls) == [False] and showing("#head img") == [True]
        assert base64.b64decode(chromium.print_page()).count(b"/Subtype /Image") >= 11
    finally:
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_one_cell_of_a_large_uneven_mesh_can_be_found_and_read(chromium, tmp_path):
    side, random = int(os.environ.get("REPORT_SIDE", "120")), np.random.default_rng(0)
    grid = rectangle(side, side, 10.0, origin=(5e5, 5e6))
    mesh = Mesh(grid.points + random.uniform(-2, 2, grid.points.shape), grid.cells)
    (result := solved(mesh)).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 3e6 + 15 * len(mesh)
    reader = Reader(chromium, tmp_path, mesh, "head")
    for _ in range(int(np.log2(side))):
        reader.click("[title='Zoom in']")
    assert len(np.unique(reader.drawn().reshape(-1, 3), axis=0)) > 3
    for share in (0.1, 0.4, 0.8):
        value, cell, place = reader.read(mesh.bounds[0] + share * side * np.array([10, 9]))
        assert cell == locate(mesh, [place])[0] and abs(value - result.head[cell]) < 1e-3
        assert np.abs(place - mesh.bounds.mean(axis=0)).max() < 15
    assert chromium.get_log("browser") == []
