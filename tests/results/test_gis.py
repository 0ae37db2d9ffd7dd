"""Exported rasters and layers, read back by GDAL."""

import sys
from pathlib import Path

import numpy as np
import pytest

from hanford_pickle import InputError
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.results.gis import export, export_gis
from hanford_pickle.results.gis.contours import contour_segments
from hanford_pickle.site.refine import refine_mesh
from hanford_pickle.workflow.result import Result
from tests.results.samples import AWKWARD_NAMES, estimated, solved
from tests.site.shapes import clean, grid, rough_grid

pyogrio, rasterio, shapely = map(pytest.importorskip, ["pyogrio", "rasterio", "shapely"])

ORIGIN = np.array([512_000.0, 5_140_000.0])
HOLE = 8  # Of six by five cells, the third in the second row.


def plane(xy):
    return 100 + (xy - ORIGIN) @ [0.011, -0.007]


def on_map(xy, degrees=0, cell=(100, 100)):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (np.asarray(xy) * cell) @ [[cos, sin], [-sin, cos]] + ORIGIN


def result_on(mesh, crs="EPSG:32611"):
    fields = {"log_transmissivity": np.sin(np.arange(len(mesh))), "head": plane(mesh.centres)}
    return Result(mesh, fields, {}, {}, {"crs": crs})


def sample(path, xy):
    with rasterio.open(path) as raster:
        return np.ma.concatenate(list(raster.sample(xy, masked=True)))


def layer(folder, name):
    meta, _, shapes, columns = pyogrio.raw.read(folder / "site.gpkg", layer=name)
    return shapely.from_wkb(shapes), dict(zip(meta["fields"], columns, strict=True))


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize(
    ("degrees", "cell"), [(0, (100, 100)), (90, (100, 100)), (-31, (100, 100)), (160, (70, 30))]
)
def test_a_regular_grid_is_its_own_pixels(tmp_path, degrees, cell, refine):
    points, quads = grid(6, 5)
    quads = np.random.default_rng(0).permutation(np.delete(quads, HOLE, axis=0))
    mesh = refine_mesh(clean(on_map(points, degrees, cell), quads), refine)
    notes = export_gis(result_on(mesh), tmp_path)
    assert ["rotated" in note for note in notes] == [True] * bool(degrees % 90)
    with rasterio.open(tmp_path / "head.tif") as raster:
        assert (raster.crs.to_epsg(), raster.width * raster.height) == (32611, 30 * 4**refine)
        assert raster.transform.is_rectilinear == (degrees % 90 == 0)
        heads = raster.read(1, masked=True)
        centres = np.column_stack(raster.xy(*np.nonzero(~heads.mask)))
    assert heads.count() == len(mesh)
    assert heads.compressed() == pytest.approx(plane(centres), abs=1e-9)
    assert sample(tmp_path / "head.tif", on_map([[2.4, 1.4]], degrees, cell)).mask.all()


def uneven_grid():
    points, quads = grid(6, 5)
    return np.column_stack([points[:, 0] ** 1.1, points[:, 1]]), quads.tolist()


@pytest.mark.parametrize("shape", [rough_grid(0), rough_grid(1), uneven_grid()])
def test_any_mesh_gives_its_values_and_contours_in_place(tmp_path, shape):
    points, cells = shape
    mesh = clean(on_map(points, 20), cells[:HOLE] + cells[HOLE + 1 :])
    result = result_on(mesh)
    assert export_gis(result, tmp_path) == []
    found = sample(tmp_path / "transmissivity.tif", mesh.centroids)
    assert found.tolist() == result.transmissivity.tolist()
    gaps = [on_map(points, 20)[cells[HOLE]].mean(axis=0), on_map([3, -0.3], 20)]
    assert sample(tmp_path / "head.tif", gaps).mask.all()

    polygons, columns = layer(tmp_path, "cells")
    centroids = shapely.get_coordinates(shapely.centroid(polygons))
    np.testing.assert_allclose(centroids, mesh.centroids, rtol=0, atol=1e-6)
    assert shapely.is_valid(polygons).all()
    assert columns["head"] == pytest.approx(plane(mesh.centres), abs=1e-9)
    lines, columns = layer(tmp_path, "head_contours")
    xy, line = shapely.get_coordinates(lines, return_index=True)
    assert len(set(columns["head"])) >= 10
    assert plane(xy) == pytest.approx(columns["head"][line], abs=1e-4)
    # Each line is whole: it ends only at the outline or the hole.
    outline = shapely.union_all(polygons).boundary
    assert shapely.distance(shapely.get_parts(shapely.boundary(lines)), outline).max() < 1e-6


def test_wells_keep_their_names_and_columns(tmp_path):
    result, folder = estimated(), tmp_path / "maps! für QGIS.zip"
    export_gis(result, folder, crs="EPSG:2286")
    folder = folder.rename(tmp_path / "maps")
    points, columns = layer(folder, "wells")
    assert columns["name"][: len(AWKWARD_NAMES)].tolist() == AWKWARD_NAMES
    assert shapely.get_y(points).tolist() == result.wells["y"].tolist()
    for name in ("suspect", "left_out", "cell"):
        np.testing.assert_array_equal(columns[name], result.wells[name])
    assert pyogrio.read_info(folder / "site.gpkg", layer="wells")["crs"] == "EPSG:2286"


def test_an_old_result_has_no_system(tmp_path):
    (note,) = export_gis(Path(__file__).parent / "format-1", tmp_path)
    assert "no reference system" in note
    assert len(list(tmp_path.glob("*.tif"))) == 8
    assert sample(tmp_path / "head.tif", [(512_050, 5_140_050), (512_190, 5_140_010)]).tolist() == [
        103,
        101,
    ]
    assert layer(tmp_path, "wells")[1]["name"].tolist() == ["=W1", "Süd, 2"]


def test_one_cell_has_empty_layers(tmp_path):
    export_gis(
        result_on(Mesh(on_map([[0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2, NONE]]))), tmp_path
    )
    counts = [len(layer(tmp_path, name)[0]) for name in ("cells", "wells", "head_contours")]
    assert counts == [1, 0, 0]


def test_an_export_is_replaced_only_when_asked_and_then_wholly(tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    export_gis(estimated(), tmp_path)
    (tmp_path / "head.tif.aux.xml").write_text("old statistics")
    (tmp_path / "old_head.tif").write_bytes((tmp_path / "head.tif").read_bytes())
    before = contents()
    with pytest.raises(InputError, match="--overwrite"):
        export_gis(solved(), tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(export, "write_layers", lambda *_: 1 / 0)
        export_gis(solved(), tmp_path, overwrite=True)
    assert contents() == before
    export_gis(solved(), tmp_path, overwrite=True)
    rasters = {"head.tif", "log_transmissivity.tif", "transmissivity.tif", "old_head.tif"}
    assert contents().keys() == {"site.gpkg", *rasters}


def test_systems(tmp_path):
    result = result_on(clean(*grid(2, 2)))
    for crs, cause in [("EPSG:4326", "lengths"), ("UTM", "not a known")]:
        with pytest.raises(InputError, match=cause):
            export_gis(result, tmp_path / "refused", crs=crs)
    assert not (tmp_path / "refused").exists()
    assert export_gis(result, tmp_path / "same", crs="epsg:32611") == []
    assert "not converted" in export_gis(result, tmp_path / "other", crs="EPSG:32612")[0]


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"rasterio.*hanford-pickle\[gis\]"):
        export_gis(solved(), tmp_path)


def test_surveys_and_the_land_are_exported_and_may_be_exported_again(tmp_path):
    result = result_on(clean(on_map(grid(6, 5)[0]), grid(6, 5)[1]))
    further = ("head_1", "head_2", "head_map", "recharge", "depth_to_water", "seepage")
    result.fields |= {name: result.head + 10 * k for k, name in enumerate(further, 1)}
    result.summary["surveys"] = [{"name": "wet"}, {"name": "dry"}]
    for overwrite in (False, True):
        export_gis(result, tmp_path, overwrite=overwrite)
    for name in further:
        np.testing.assert_array_equal(layer(tmp_path, "cells")[1][name], result.fields[name])
        pixels = sample(tmp_path / f"{name}.tif", result.mesh.centroids)
        np.testing.assert_array_equal(pixels, result.fields[name])
    lines, columns = layer(tmp_path, "survey_contours")
    starts = shapely.get_coordinates(shapely.get_point(lines, 0))
    rises = np.where(columns["survey"] == "wet", 10, 20)
    assert set(columns["survey"]) == {"wet", "dry"}
    np.testing.assert_allclose(plane(starts) + rises, columns["head"])


def test_a_step_in_the_head_gets_no_false_peak_beside_it():
    mesh = clean(on_map(grid(12, 8)[0]), grid(12, 8)[1])
    head = np.where(mesh.centroids[:, 0] > ORIGIN[0] + 600, 20.0, 10.0)
    for _, segments in contour_segments(mesh, head, [9.9, 20.1]):
        heights = segments[..., 1] - ORIGIN[1]
        assert not ((heights > 100) & (heights < 700)).any()
