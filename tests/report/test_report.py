"""The maps show the right value at the right place, with or without OpenGL."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import hanford_pickle as hp
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report import cells, findings, overlays
from hanford_pickle.report.pictures import LEFT, TOP
from hanford_pickle.report.views import View
from hanford_pickle.results.folder import PICTURES
from hanford_pickle.results.wording import number
from tests.results.samples import estimated, mixed_mesh, solved


def page_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def assert_cells_have_their_colours(folder):
    """Read the colour at each centroid off the map, and compare it with the colour scale."""
    result = hp.load_result(folder)
    view, values = View.around(result.mesh), result.log_transmissivity
    x, y = view.in_pixels(result.mesh.centroids + 12).astype(int).T  # Beside any well's mark.
    picture = np.array(Image.open(folder / "log_transmissivity.png"))
    expected = matplotlib.colormaps["viridis"]((values - values.min()) / np.ptp(values))
    assert_allclose(picture[TOP + view.rows - y, LEFT + x], 255 * expected[:, :3], atol=4)


@pytest.fixture
def broken_opengl(tmp_path, monkeypatch):
    """The drawing process finds a PyVista that kills it, as VTK does without OpenGL."""
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/pyvista.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.syspath_prepend(tmp_path / "broken")


def test_pyvista_draws_every_picture(reported):
    assert {path.stem for path in reported.glob("*.png")} == set(PICTURES)
    assert 'id="drawn-by">PyVista' in page_of(reported)
    assert Image.open(reported / "fit.png").getpixel((0, 0)) == (255, 255, 255)
    assert_cells_have_their_colours(reported)


def test_a_solve_without_wells_or_opengl_still_has_its_maps(tmp_path, broken_opengl):
    solved().save(tmp_path / "out")
    page = page_of(tmp_path / "out")
    assert 'id="drawn-by">Matplotlib' in page
    assert re.findall(r'<figure id="(\w+)"', page) == ["log_transmissivity", "head"]
    assert re.findall(r'<section id="(\w+)"', page) == ["fields", "run"]
    assert_cells_have_their_colours(tmp_path / "out")


@pytest.mark.filterwarnings("error")
def test_one_cell_at_rest_with_one_well_is_reported(tmp_path, broken_opengl):
    mesh = Mesh(np.array([[0.0, 0], [1e-3, 0], [0, 1e-3]]), np.array([[0, 1, 2, -1]]))
    zero = np.zeros(1)
    fields = dict.fromkeys(["log_transmissivity", "head", "head_sd", "test_worth"], zero)
    wells = dict.fromkeys(["x", "y", "observed", "simulated", "residual"], zero)
    wells |= {"name": np.array(["W"]), "kind": np.array(["head"]), "cell": np.array([0])}
    summary = {"method": "map", "converged": False, "history": [0.0], "objective": 0.0}
    summary["water_balance"] = {"total_in": 0.0, "relative_imbalance": np.nan}
    hp.Result(mesh, fields, wells, {}, summary).save(tmp_path / "out")
    text = re.sub(r"<[^>]*>", " ", page_of(tmp_path / "out").partition("<script")[0])
    assert "The estimate did not converge" in text
    assert "No water flows in the steady state" in text and "Orange leaves" not in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_drawing_process_that_hangs_is_given_up(tmp_path, monkeypatch):
    (tmp_path / "pyvista.py").write_text("import time; time.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(cells, "_PATIENCE", 0.1)
    with cells.Renderer() as renderer:
        renderer.begin(mesh := mixed_mesh(), [View.around(mesh)])
        assert renderer.finish()[1] == "Matplotlib"


def test_a_picture_that_a_broken_driver_spoils_is_known():
    view = View.around(mesh := mixed_mesh())
    picture = cells.draw_without_opengl(mesh, view)
    assert cells.is_faithful(mesh, view, picture)
    for spoilt in (np.full_like(picture, -1), picture[::-1], picture[1:], picture + 999):
        assert not cells.is_faithful(mesh, view, spoilt)


def test_overwriting_without_a_report_removes_the_stale_one(reported, tmp_path):
    folder = shutil.copytree(reported, tmp_path / "out")
    solved().save(folder, overwrite=True, report=False)
    assert {path.suffix for path in folder.iterdir()} == {".csv", ".vtu", ".json"}


def test_the_boundary_is_drawn_by_kind():
    lines = {own.label: own.segments for own in overlays.boundary_lines(estimated()) if own.label}
    assert list(lines) == ["No flow", "Given head", "Estimated inflow"]
    assert [len(line) for line in lines.values()] == [12, 4, 4]
    assert np.nanmin(lines["Given head"][..., 0]) == 512_600
    assert np.nanmax(lines["Estimated inflow"][..., 0]) == 512_000


def test_a_river_that_feeds_as_much_as_it_drains_stays_in_the_balance():
    result = solved()
    result.boundary = {"kind": np.array(["head"] * 3), "inflow": np.array([4.0, -7.0, 3.0])}
    result.summary["water_balance"] = {"head_boundaries": 0.0, "recharge": -2.0, "pumping": 0.0}
    assert [tuple(row.values()) for row in findings.balance_rows(result)] == [
        ("Head boundaries", 7.0, 7.0, 0.0),
        ("Recharge", 0.0, 2.0, -2.0),
    ]


def test_the_next_tests_are_separate_peaks():
    result = solved(mixed_mesh(30, 30))
    peaks = [100, 1000]
    distance = np.linalg.norm(result.mesh.centroids[:, None] - result.mesh.centroids[peaks], axis=2)
    result.fields["test_worth"] = np.maximum(1 - distance / 250, 0) @ [0.1, 0.2]
    assert findings.next_tests(result).tolist() == [1000, 100]
    assert result.fields["test_worth"].max() == 0.2


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234.5678, "1,235"), (-0.012345, "−0.0123"), (3.21e-7, "3.21e−07"), (0, "0"), (np.nan, "–")],
)
def test_numbers_are_written_for_reading(value, text):
    assert number(value) == text


def test_the_pyvista_example_measures_and_draws_the_fast_zone(tmp_path):
    result = solved()
    result.log_transmissivity[:] = np.log(np.where(np.arange(32) < 8, 500, 100))  # The first row.
    result.save(tmp_path, report=False)
    script = Path(__file__).parents[2] / "scripts/example_pyvista.py"
    command = [sys.executable, script, tmp_path, tmp_path / "zones.png"]
    printed = subprocess.check_output(command, text=True, timeout=120)
    assert "exceeds 200, twice its median, in 25.0% of the area" in printed
    colours = np.array(Image.open(tmp_path / "zones.png").convert("HSV"))
    assert np.mean(colours[:, :, 1] > 100) > 0.03
