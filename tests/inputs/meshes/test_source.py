"""What a case must settle about its mesh: degrees, and slits."""

import numpy as np
import pytest

import hanford_pickle as hp
from tests.site.sites import make_case, rectangle, refusal


def test_a_mesh_in_degrees_is_projected_with_its_tables():
    pyproj = pytest.importorskip("pyproj")
    keys = {
        "mesh": rectangle(size=0.01, origin=(-117.02, 46.5)),
        "heads": {"x": [-116.985], "y": [46.515], "head": [6.0]},
    }
    assert 'crs = "EPSG:32611"' in refusal(**keys)
    site = make_case(**keys, crs="EPSG:32611").site
    corners = [-117.02, -116.98, -116.98, -117.02], [46.5, 46.5, 46.52, 46.52]
    area = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*corners)[0]
    assert site.mesh.areas.sum() == pytest.approx(area, rel=1e-3) and site.heads.cells == [7]
    assert make_case(**keys, crs="local").site.mesh.areas.sum() == pytest.approx(8e-4)


def cut(points):
    """Four by three cells. Those east of x = 20 have copies of these points on that line."""
    mesh = rectangle(4, 3)
    cells = mesh.cells.copy()
    for number, point in enumerate(points):
        cells[(cells == point) & (mesh.centroids[:, :1] > 20)] = len(mesh.points) + number
    return np.vstack([mesh.points, mesh.points[points]]), cells


@pytest.mark.parametrize("refine", [0, 1])
def test_a_slit_is_a_wall_if_the_case_says_so(refine):
    sides = [{"line": [[x, 0], [x, 30]], "head": x} for x in (0, 40)]

    def head(mesh, **keys):
        return hp.solve(make_case(mesh=mesh, boundary=sides, refine=refine, **keys), 1.0).head

    slit, whole = cut([2, 7]), rectangle(4, 3)
    assert "slit along 2 edges" in refusal(mesh=slit, boundary=sides)
    wall = {"x": [20, 20], "y": [0, 20], "conductance": [0, 0]}
    np.testing.assert_allclose(head({"file": slit, "slits": True}), head(whole, barriers=wall))
    np.testing.assert_allclose(head({"file": slit, "slits": False}), head(whole))
    np.testing.assert_allclose(head(cut([2, 7, 12, 17])), head(whole))  # Two blocks are joined.
