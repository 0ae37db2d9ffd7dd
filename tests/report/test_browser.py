"""The report in a real browser, opened from a folder that holds nothing else."""

import shutil

import pytest
from selenium.webdriver.common.by import By

from hanford_pickle.results.folder import PICTURES


@pytest.fixture(scope="module")
def browser(chromium, reported, tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    shutil.copy(reported / "report.html", folder)
    chromium.get((folder / "report.html").as_uri())
    return chromium


def table(browser, name):
    script = "return [...arguments[0].rows].map(row => [...row.cells].map(cell => cell.innerText))"
    return browser.execute_script(script, browser.find_element(By.ID, name))


def test_every_picture_shows_and_nothing_is_fetched(browser):
    script = "return [...document.images].map(img => [img.closest('figure').id, img.naturalWidth])"
    assert dict(browser.execute_script(script)) == dict.fromkeys([*PICTURES, "site"], 1200)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_names_and_warnings_stay_text(browser):
    names = [row[1] for row in table(browser, "worst-head")[1:3]]
    assert names == ["=1+1", "<b>bold</b> & <img src=x>"]
    assert "<i>W-9</i> lies outside" in browser.find_element(By.ID, "warnings").text
    assert browser.find_elements(By.CSS_SELECTOR, "b, i") == []
    assert len(browser.find_elements(By.TAG_NAME, "script")) == 2  # The maps' data and their code.


def test_the_tables_hold_the_results_numbers(browser):
    assert [row[-1] for row in table(browser, "worst-head")[1:4]] == ["1.00", "−0.800", "0.640"]
    # Left out, well k is off by 1.5 (−0.8)^k with an sd of 0.35, so the first four fall outside.
    assert table(browser, "prediction-errors")[1] == ["Head", "16", "0.625", "75%"]
    assert [row[-1] for row in table(browser, "suspects")[1:]] == ["4.3", "−3.4"]
    balance = {term: flows for term, _, *flows in table(browser, "balance-terms")}
    assert balance["Head boundaries"] == ["1,000", "0", "−1,000"]
    assert balance["Total"] == ["1,250", "1,250", "0"]
    assert table(browser, "choices")[1] == ["head_sd", "0.35", "largest marginal likelihood"]
    assert table(browser, "settings") == [["seed", "0"], ["prior.mean", "5"]]
    assert browser.find_element(By.ID, "status").text == "Converged"


def test_the_estimated_inflows_open_on_a_click(browser):
    assert not browser.find_element(By.ID, "inflows").is_displayed()
    browser.find_element(By.CSS_SELECTOR, "#inputs summary").click()
    assert table(browser, "inflows")[1] == ["512000.0", "5140050.0", "300.0", "30.0"]


def test_every_wells_prediction_opens_on_a_click(browser):
    browser.find_element(By.CSS_SELECTOR, "#check summary").click()
    rows = table(browser, "every-head")[1:]
    assert len(rows) == 16
    assert (rows[-1][0], *rows[-1][3:]) == ("{{ 7 * 7 }}", "0.350", "−0.15")


@pytest.mark.parametrize("width", [400, 850, 1400])
def test_the_page_fits_the_screen(browser, width):
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_print_has_the_tables_that_the_screen_folds_away(browser):
    browser.refresh()
    is_shown = "return document.getElementById('inflows').checkVisibility()"
    assert not browser.execute_script(is_shown)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert browser.execute_script(is_shown)
