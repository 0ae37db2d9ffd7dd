"""The report in a real browser: at a desk, on a phone, by keyboard and in print.

They are in one file so that the browser starts once. ``REPORT_SIDE=1000`` makes the large map one
of a million cells.
"""

import base64
import csv
import os
import re
import shutil

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.pictures import LEFT, TOP
from hanford_pickle.results.folder import PICTURES
from tests.report.reader import PHONE, Reader, image_of, told
from tests.report.samples import planned, with_history
from tests.results.samples import estimated, solved
from tests.site.sites import rectangle

RESULT = estimated()
MESH = RESULT.mesh
HERE, THERE = np.array([[512_150.0, 5_140_130], [512_450, 5_140_330]])
A4 = 703  # The width between a printed page's margins, in the browser's pixels of 1/96 inch.


@pytest.fixture
def read(chromium, reported):
    """Opens a report. No page may log an error."""
    yield lambda folder=reported, **screen: Reader(chromium, folder / "report.html", **screen)
    assert chromium.get_log("browser") == []


@pytest.fixture(scope="module")
def folders(reported, in_layers, tmp_path_factory):
    """A report of each kind."""
    results = {"layers": in_layers[1], "plan": planned(), "history": with_history(14, 2100)}
    root = tmp_path_factory.mktemp("kinds")
    for name, result in results.items():
        result.save(root / name)
    return {"steady": reported} | {name: root / name for name in results}


def rows_in(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_picture_shows_and_nothing_is_fetched(read, reported, tmp_path):
    shutil.copy(reported / "report.html", tmp_path)
    reader = read(tmp_path)
    widths = reader.ask("[...document.images].map(i => [i.closest('figure').id, i.naturalWidth])")
    assert dict(widths) == dict.fromkeys([*PICTURES, "site"], 1200)
    assert reader.ask("performance.getEntriesByType('resource').length") == 0


def test_the_tables_hold_the_results_numbers_and_its_names_as_text(read):
    table = (reader := read()).table
    assert [row[1] for row in table("worst-head")[1:3]] == ["=1+1", "<b>bold</b> & <img src=x>"]
    assert "<i>W-9</i> lies outside" in reader.find("#warnings").text
    assert reader.texts("b, i") == [] and len(reader.texts("script")) == 2  # Data and code.
    assert [row[-1] for row in table("worst-head")[1:4]] == ["1.00", "−0.800", "0.640"]
    # Left out, well k is off by 1.5 (−0.8)^k with an sd of 0.35, so the first four fall outside.
    assert table("prediction-errors")[1] == ["Head", "16", "16", "0.625", "75%"]
    assert [row[-1] for row in table("suspects")[1:]] == ["4.3", "−3.4"]
    balance = {term: flows for term, _, *flows in table("balance-terms")}
    assert balance["Head boundaries"] == ["1,000", "0", "−1,000"]
    assert balance["Total"] == ["1,250", "1,250", "0"]
    assert table("choices")[1] == ["head_sd", "0.35", "largest marginal likelihood"]
    assert table("settings") == [["seed", "0"], ["prior.mean", "5"]]
    assert reader.find("#status").text == "Converged"


def test_folded_tables_open_on_a_click_or_a_key(read):
    reader = read()
    assert not reader.find("#inflows").is_displayed()
    reader.find("#inputs summary").click()
    assert reader.table("inflows")[1] == ["512000.0", "5140050.0", "300.0", "30.0"]
    reader.find("#check summary").send_keys(Keys.ENTER)
    rows = reader.table("every-head")[1:]
    assert (len(rows), rows[-1][0], *rows[-1][3:]) == (16, "{{ 7 * 7 }}", "0.350", "−0.15")


def test_pointing_shows_what_the_results_tables_hold(read, reported):
    cells, reader = np.genfromtxt(reported / "cells.csv", delimiter=",", names=True), read()
    for name, column, factor in (
        ("head", "head", 1),
        ("head_sd", "head_sd", 1),
        ("log_transmissivity_sd", "log_transmissivity_sd", 1),
        ("log_transmissivity_error", "log_transmissivity_error", 1),
        ("test_worth", "test_worth", 100),
        ("log_transmissivity", "transmissivity", 1),
    ):
        reader.look_at(name, MESH)
        for row in cells[[1, 17, 31]]:
            text = reader.point([row["x"], row["y"]])
            value, cell, _ = told(text)
            close = {"rel": 1e-3} if column == "transmissivity" else {"abs": 1e-4}
            assert cell == row["cell"] and value == pytest.approx(factor * row[column], **close)
    ends = np.float64(re.search(r"95% interval (\S+) to (\S+)", text).groups())
    reach = np.array([-1.96, 1.96]) * row["log_transmissivity_sd"]
    assert_allclose(ends, row["transmissivity"] * np.exp(reach), rtol=0.01)
    wells = RESULT.wells
    for row in (0, 1, 11, 15):
        text = reader.point([wells[axis][row] for axis in "xy"]).replace("−", "-")
        found = re.search(rf"well {re.escape(wells['name'][row])}: observed (\S+), \w+ (\S+)", text)
        assert float(found[1]) == pytest.approx(wells["observed"][row], abs=1e-3)
        assert float(found[2]) == pytest.approx(wells["residual"][row], rel=0.01)
    assert reader.texts("output *") == []


def test_pointing_at_a_pumped_well_shows_its_own_drawdown_and_not_its_cells(read, folders):
    (row,) = [row for row in rows_in(folders["plan"] / "transient.csv") if row["well"] == "P"][:1]
    reader = read(folders["plan"]).look_at("drawdown_1", Atlas(planned()).views[0])
    well, cell, *_ = reader.point([512_300, 5_140_200]).splitlines()
    assert well.startswith(f"Well P: drawdown {float(row['simulated']):.2f} (95%: ")
    assert cell.startswith("In its cell, Drawdown: ")


def test_pointing_at_a_layer_shows_its_rows_of_the_tables(read, folders, in_layers):
    reader, mesh = read(folders["layers"]), in_layers[1].mesh
    cells = rows_in(folders["layers"] / "cells.csv")
    for name, layer, number, convert in (
        ("head", 1, 5, float),
        ("head", 2, 130, float),
        ("flow_from_above", 2, 130, float),
        ("log_leakance", 2, 131, np.exp),
        ("travel_time", 1, 41, float),
    ):
        row = cells[number]
        text = reader.look_at(f"{name}_in_{layer}", mesh).point([float(row[a]) for a in "xy"])
        value, cell, _ = told(text)
        assert cell == number and value == pytest.approx(convert(float(row[name])), rel=2e-3)
    ends = np.float64(re.search(r"95% interval (\S+) to (\S+)", text).groups())
    assert_allclose(ends, [float(row[f"travel_time_{end}"]) for end in ("low", "high")], rtol=0.01)
    assert np.isnan(told(reader.look_at("log_leakance_in_2", mesh).point([50, 50]))[0])
    # Zoomed or not, the upper layer is blank where it is absent.
    reader.look_at("head_in_1", mesh).click("input[value=Boundary]")
    column, row = reader.view.in_pixels(np.array([100, 400])).astype(int)
    assert (reader.drawn()[TOP + row, LEFT + column] == 255).all()


def test_a_map_of_capture_shows_any_outlet_as_its_table_has_it(read, folders, in_layers):
    reader, mesh = read(folders["layers"]), in_layers[1].mesh
    rows = [row for row in rows_in(folders["layers"] / "capture.csv") if int(row["cell"]) >= 80]
    for name, time, outlet in (("capture_1", "3650", "P"), ("capture", "", "river")):
        then = [row for row in rows if row["time"].removesuffix(".0") == time]
        row = min(
            (row for row in then if row["name"] == outlet),
            key=lambda row: abs(float(row["probability"]) - 0.5),
        )
        shares = {
            one["name"]: float(one["probability"]) for one in then if one["cell"] == row["cell"]
        }
        text = reader.look_at(f"{name}_in_2", mesh).point(place := mesh.centroids[int(row["cell"])])
        assert told(text)[0] == pytest.approx(shares.get("P", 0) + shares.get("Q", 0), abs=1e-4)
        assert f"To {outlet} {shares[outlet]:.4f}" in text
        Select(reader.find(f"#{name}_in_2 select")).select_by_value(outlet)
        drawn, text = reader.drawn(), reader.point(place)
        assert f"capture by {outlet}: {shares[outlet]:.4f}" in text
        x, y = reader.view.in_pixels(place + 30).astype(int)
        blue = matplotlib.colormaps["Blues"](0.15 + 0.75 * shares[outlet], bytes=True)[:3]
        assert_allclose(drawn[TOP + reader.view.rows - y, LEFT + x], blue, atol=4)


def test_the_wheel_scrolls_past_a_map_and_with_ctrl_zooms_all_maps_about_the_pointer(read):
    reader = read().look_at("head", MESH)
    reader.mouse("mouseWheel", HERE, deltaX=0, deltaY=-100, modifiers=2)
    reader.drawn()
    assert_allclose(told(reader.point(HERE))[2], HERE, atol=3)
    nearer = HERE + (THERE - HERE) / 1.4**2
    assert_allclose(told(reader.point(THERE))[2], nearer, atol=3)
    for turn in (-40, 40):
        top = reader.ask("scrollY")
        reader.mouse("mouseWheel", HERE, deltaX=0, deltaY=turn)
        reader.wait(lambda end=top + turn: reader.ask("scrollY") == end)
    reader.look_at("log_transmissivity", MESH)
    for kind, place in (("mousePressed", THERE), ("mouseMoved", HERE), ("mouseReleased", HERE)):
        reader.mouse(kind, place, button="left", clickCount=1)
    assert_allclose(told(reader.point(HERE))[2], nearer, atol=3)
    reader.click("[title='Reset the zoom']")
    assert_allclose(told(reader.point(THERE))[2], THERE, atol=3)


def test_the_keyboard_alone_reads_any_cell_and_every_well(read):
    reader = read().look_at("log_transmissivity", MESH)
    text = reader.press(Keys.TAB * 3)  # Past the links to the warning and the suspects.
    assert_allclose(told(text)[2], MESH.bounds.mean(axis=0), atol=1)
    assert reader.find("#log_transmissivity .cursor").is_displayed()
    value, cell, _ = told(reader.press(Keys.LEFT * 16 + Keys.DOWN * 10))
    assert cell == 0 and value == pytest.approx(RESULT.transmissivity[0], rel=1e-3)
    # Zoomed in on that corner, the map follows the cursor to the other side.
    reader.press("++")
    assert told(reader.press(Keys.RIGHT * 128))[1] == 7
    tests = {name for _ in range(21) for name in re.findall(r"test (T\d)", reader.press("n"))}
    assert tests == {"T1", "T2", "T3", "T4"}
    assert reader.press("p") != reader.press("p")
    top = reader.ask("scrollY")
    reader.canvas.send_keys(Keys.ESCAPE, Keys.PAGE_DOWN)
    reader.wait(lambda: reader.ask("scrollY") > top)
    assert not reader.find("#log_transmissivity output").is_displayed()


def test_on_a_phone_an_unsteady_tap_reads_a_well_and_a_swipe_scrolls(read):
    reader = read(width=PHONE).look_at("head", MESH)
    x, y = reader.on_screen([RESULT.wells[axis][0] for axis in "xy"]).values()
    text = reader.after(lambda: reader.touch({"x": x + 9, "y": y}, {"x": x + 13, "y": y + 4}))
    assert "Head well =1+1: observed" in text and "In its cell, Head: " in text
    box = reader.ask("arguments[0].getBoundingClientRect()", reader.find("#head output"))
    assert box["left"] >= 0 and box["right"] <= PHONE and box["bottom"] < y
    top = reader.ask("scrollY")
    reader.touch(*({"x": x, "y": y - step} for step in (0, 30, 60, 90)))
    reader.wait(lambda: reader.ask("scrollY") > top + 30)


def scale_font(reader, name):
    """The size of the numbers under a map's colour bar, in the screen's pixels, from their ink."""
    picture = reader.find(f"#{name} img")
    pixels = image_of(picture.get_attribute("src"))
    is_bar = (np.ptp(pixels, axis=2) > 25)[:, 300:900].all(axis=1)
    below = pixels[np.flatnonzero(is_bar)[-1] + 1 :]
    rows = np.flatnonzero((below.max(axis=2) < 150).any(axis=1))
    height = np.argmax(np.diff(rows) > 1) + 1
    width = reader.ask("arguments[0].getBoundingClientRect().width", picture)
    return height / 0.76 * width / 1200  # The digits of DejaVu Sans are 0.76 of its size.


@pytest.mark.parametrize("kind", ["steady", "layers", "plan", "history"])
@pytest.mark.parametrize(
    ("width", "media", "least"), [(PHONE, "", 10), (850, "", 10), (A4, "print", 7 * 96 / 72)]
)
def test_every_page_fits_a_screen_or_paper_and_its_scales_can_be_read(
    read, folders, kind, width, media, least
):
    """That is, they have over 10 pixels on the one and 7 points on the other."""
    reader = read(folders[kind], width=width, media=media)
    if not media:
        reader.ask("document.querySelectorAll('details').forEach(one => one.open = true)")
    every = "[...document.querySelectorAll('table, .plot')]"
    assert reader.ask(f"{every}.every(one => one.checkVisibility() || one.closest('#timing'))")
    assert reader.ask("document.documentElement.scrollWidth") <= width
    name = {"layers": "head_in_2", "plan": "drawdown_1"}.get(kind, "head")
    fonts = reader.ask(
        "[...document.querySelectorAll('.plot > text')]"
        ".map(one => parseFloat(getComputedStyle(one).fontSize) * one.parentNode.getScreenCTM().a)"
    )
    assert bool(fonts) == (kind in ("plan", "history"))
    assert min([scale_font(reader, name), *fonts]) > least


def test_print_has_no_controls(read):
    controls = "[...document.querySelectorAll('#head :is(canvas, button, input), .how-to')]"
    for media, is_shown in (("", True), ("print", False)):
        assert set(read(media=media).ask(f"{controls}.map(one => one.checkVisibility())")) == {
            is_shown
        }


def test_without_scripts_the_pictures_stand_alone_and_print(read, chromium):
    chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        reader = read()
        assert reader.texts("canvas, button, .how-to") == []
        assert reader.find("#head img").is_displayed()
        assert base64.b64decode(chromium.print_page()).count(b"/Subtype /Image") >= 11
    finally:
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_a_plots_text_can_be_read_in_a_forced_dark_theme(read, folders, chromium):
    chromium.execute_cdp_cmd("Emulation.setAutoDarkModeOverride", {"enabled": True})
    try:
        text = read(folders["plan"]).find(".plot > text")
        greys = image_of(text.screenshot_as_base64).mean(axis=2)
        assert greys.min() < 40 and np.quantile(greys, 0.9) > 100
    finally:
        chromium.execute_cdp_cmd("Emulation.setAutoDarkModeOverride", {})


def test_with_all_overlays_off_only_the_colours_of_the_cells_are_left(read):
    reader = read().look_at("head", MESH)
    reader.ask("document.querySelectorAll('#head input:checked').forEach(box => box.click())")
    view, scale, drawn = reader.view, Atlas(RESULT).create_maps()["head"].scale, reader.drawn()
    columns, rows = (
        np.random.default_rng(0).integers(4, [view.columns - 4, view.rows - 4], (4000, 2)).T
    )
    places = view.bounds[0] + view.pixel * np.column_stack([columns + 0.5, view.rows - rows - 0.5])
    is_inside = ((places > MESH.bounds[0]) & (places < MESH.bounds[1])).all(axis=1)
    own = scale.colours(RESULT.head[locate(MESH, places)]).astype(int)
    expected = np.where(is_inside[:, None], own, 255)
    assert (np.abs(drawn[TOP + rows, LEFT + columns] - expected).max(axis=1) > 3).mean() < 0.002
    reader.click("input[value=Contours]")
    assert 0.005 < (reader.drawn() != drawn).any(axis=2).mean() < 0.1


def test_one_cell_of_a_large_uneven_mesh_can_be_found_and_read(read, tmp_path):
    side, random = int(os.environ.get("REPORT_SIDE", "120")), np.random.default_rng(0)
    grid = rectangle(side, side, 10.0, origin=(5e5, 5e6))
    mesh = Mesh(grid.points + random.uniform(-2, 2, grid.points.shape), grid.cells)
    (result := solved(mesh)).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 3e6 + 15 * len(mesh)
    reader = read(tmp_path).look_at("head", mesh)
    reader.canvas.send_keys("+" * int(np.log2(side)))
    assert len(np.unique(reader.drawn()[::9, ::9].reshape(-1, 3), axis=0)) > 3
    for share in (0.1, 0.4, 0.8):
        value, cell, place = told(reader.point(mesh.bounds[0] + share * side * np.array([10, 9])))
        assert cell == locate(mesh, [place])[0] and abs(value - result.head[cell]) < 1e-3
        assert np.abs(place - mesh.bounds.mean(axis=0)).max() < 15
