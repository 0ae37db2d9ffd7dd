"""The report in a real browser, opened from a folder that holds nothing else."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from hanford_pickle.results.folder import PICTURES

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser(reported, tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("chromium and chromedriver are not both on PATH")
    folder = tmp_path_factory.mktemp("browser")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*FLAGS, *as_root, f"--user-data-dir={folder / 'profile'}"]:
        options.add_argument(flag)
    shutil.copy(reported / "report.html", folder)
    # Given the driver's path, Selenium does not look for one to download.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.get((folder / "report.html").as_uri())
        yield browser


def table(browser, name):
    script = "return [...arguments[0].rows].map(row => [...row.cells].map(cell => cell.innerText))"
    return browser.execute_script(script, browser.find_element(By.ID, name))


def test_every_picture_shows_and_nothing_is_fetched(browser):
    script = "return [...document.images].map(image => [image.parentNode.id, image.naturalWidth])"
    assert dict(browser.execute_script(script)) == dict.fromkeys(PICTURES, 1200)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_names_and_warnings_stay_text(browser):
    names = [row[1] for row in table(browser, "worst-head")[1:3]]
    assert names == ["=1+1", "<b>bold</b> & <img src=x>"]
    assert "<i>W-9</i> lies outside" in browser.find_element(By.ID, "warnings").text
    assert browser.find_elements(By.CSS_SELECTOR, "b, i, script") == []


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
