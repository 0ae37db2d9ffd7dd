"""The field comes first: nothing hides it, and nothing washes it out."""

import re

import matplotlib.style
import numpy as np
import pytest
from PIL import Image

from hanford_pickle.report import cells
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.pictures import LEFT, TOP, Painter
from hanford_pickle.report.scales import create_scale
from hanford_pickle.report.style import STYLE
from hanford_pickle.report.themes import CONTOURS, THEMES
from hanford_pickle.report.views import View, close_up
from tests.results.samples import solved
from tests.site.sites import rectangle


def with_wells(result, xy):
    x, y = np.transpose(xy)
    columns = dict.fromkeys(["observed", "simulated"], x) | {"residual": np.sin(x), "x": x, "y": y}
    names, kinds = np.array([f"W{k}" for k in range(len(x))]), np.full(len(x), "head")
    result.wells = columns | {"name": names, "kind": kinds, "cell": np.zeros(len(x), int)}
    return result


@pytest.mark.parametrize("name", ["log_transmissivity", "head"])
def test_a_narrow_valley_full_of_features_keeps_its_colours(name):
    """Nine pixels wide, with an inflow on every edge, a river in every cell and 60 wells."""
    result = solved(mesh := rectangle(340, 3, 10.0))
    with_wells(result, mesh.centroids[::17])
    x, y = mesh.edge_midpoints[mesh.boundary_edges].T
    result.boundary = {"x": x, "y": y, "kind": np.full(len(x), "inflow"), "inflow": np.ones(len(x))}
    x, y = mesh.centroids.T
    result.sources = dict.fromkeys(["name", "kind"], np.full(len(x), "leakage")) | {"x": x, "y": y}
    one = Atlas(result).create_maps()[name]
    picture = cells.draw_without_opengl(mesh, one.view)
    with matplotlib.style.context(["default", STYLE]):
        painted = np.array(Painter(one.view, picture).paint(one))
    rows, columns = np.nonzero(picture >= 0)
    own = one.scale.colours(one.values)[picture[rows, columns]].astype(int)
    is_seen = np.abs(painted[TOP + rows, LEFT + columns] - own).max(axis=1) < 20
    assert is_seen.mean() > (0.9 if name == "log_transmissivity" else 0.65)
    beside = painted[TOP + rows.min() - 3, LEFT + columns]
    assert (np.abs(beside - [224, 123, 18]).max(axis=1) < 20).mean() > 0.9  # The inflow's orange.


@pytest.mark.parametrize("name", ["head_sd", "head", "log_transmissivity", "drawdown"])
def test_a_few_absurd_cells_do_not_set_the_scale_and_are_told_of(name):
    values = np.append(np.linspace(1, 3, 996), [40, 50, 60, 70])
    scale = create_scale(THEMES[name], values, np.ones(1000))
    assert 3 <= scale.high < 5 and "4 cells up to " in scale.note
    assert scale.note.endswith("2.52e+30." if name == "log_transmissivity" else "70.0.")
    plain = create_scale(THEMES[name], values[:-4], np.ones(996))
    assert plain.high == 3 and not plain.note


def test_a_field_that_differs_only_in_a_few_cells_shows_them():
    values = np.append(np.full(999, 2.0), 5.0)
    scale = create_scale(THEMES["log_transmissivity"], values, np.ones(1000))
    assert (scale.low, scale.high, scale.note) == (2, 5, "")


def test_a_nearly_uniform_logarithm_looks_nearly_uniform():
    scale = create_scale(THEMES["storativity"], np.linspace(-8.31, -8.29, 9), np.ones(9))
    assert (scale.low, scale.high) == pytest.approx((-8.55, -8.05))


def test_a_well_that_ranks_in_several_surveys_shows_its_worst_rank():
    result = with_wells(solved(rectangle(9, 9, 10.0)), [[15, 15], [15, 15], [55, 55], [15, 15]])
    result.wells["residual"] = np.array([3.0, -4, 1, 2])
    (marks,) = (one for one in Atlas(result).create_maps()["residuals"].shown if one.label == "")
    assert [(rank, marks.notes[k][:2]) for rank, k in marks.ranks] == [(1, "W1"), (4, "W2")]


def test_a_plain_below_a_steep_valley_gets_finer_contours():
    result = solved(mesh := rectangle(100, 10, 10.0))
    x = mesh.centroids[:, 0]
    result.fields["head"] = 100.5 + 0.01 * x + np.maximum(x - 400, 0) * 0.33
    overlays = Atlas(result).create_maps()["head"].overlays
    places = np.array([one.segments[..., 0].mean() for one in overlays if one.group == CONTOURS])
    np.testing.assert_allclose(np.sort(places[places < 400]), [150, 350])


def test_only_wells_in_a_small_part_get_a_close_up():
    mesh, random = rectangle(200, 200, 50.0), np.random.default_rng(0)
    whole, field = View.around(mesh), random.uniform(4000, 4900, (40, 2))
    near = close_up(mesh, whole, field)
    assert near.holds(field).all() and near.pixel * near.columns < 1300
    with_far = close_up(mesh, whole, np.vstack([field, [[100, 100], [9900, 9000]]]))
    assert with_far == near
    assert close_up(mesh, whole, random.uniform(1000, 9000, (40, 2))) is None
    assert close_up(mesh, whole, np.empty((0, 2))) is None
    assert close_up(mesh, whole, field[:1]).pixel * near.columns == pytest.approx(16 * 50)


def test_the_close_up_is_in_the_page_and_beside_the_map_in_its_file(tmp_path):
    result = with_wells(solved(rectangle(100, 60, 50.0)), [[900, 900], [1200, 1000], [1000, 1300]])
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    figures = re.findall(r'<figure id="(\w+)"', page)
    assert figures[:4] == [
        "log_transmissivity",
        "log_transmissivity_close_up",
        "head",
        "head_close_up",
    ]
    assert 'id="drawn-by">PyVista' in page and not list(tmp_path.glob("*close*"))
    with Image.open(tmp_path / "head.png") as picture:
        assert picture.width == 2400
