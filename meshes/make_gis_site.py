"""Write the files of the GIS tutorial, for an invented coastal plain: make_gis_site.py FOLDER."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import hanford_pickle as hp
from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.mesh.locate import locate

pyproj, rasterio, raw, shapely = (
    gis_library(name, __file__) for name in ("pyproj", "rasterio", "pyogrio.raw", "shapely")
)

UTM, DEGREES = "EPSG:32611", "EPSG:4326"
CORNER = np.array([450_000.0, 3_690_000.0])
PIXEL = 25.0


def coast() -> Floats:
    y = np.linspace(0, 3000, 31)
    return np.column_stack([200 + 150 * np.sin(y / 600), y])


def outline() -> Any:
    inland = [(2500, 3300), (4600, 2800), (5200, 1600), (4500, 400), (2400, -200)]
    hill = shapely.Point(3500, 2200).buffer(330)
    return shapely.Polygon([*coast(), *inland]).difference(hill)


def river() -> Any:
    x = np.linspace(5400, 330, 60)
    return shapely.LineString(np.column_stack([x, 1250 + 220 * np.sin(x / 520)]))


def land(x: Floats, y: Floats) -> Floats:
    return 1 + x / 400 + ((y - 1250) / 1100) ** 2


def gravel() -> Any:
    return shapely.Polygon([(1500, 700), (1900, 1900), (5600, 2100), (5600, 900), (3400, 300)])


def log_transmissivity(x: Floats, y: Floats) -> Floats:
    waves = 0.45 * np.sin(x / 700 + y / 1100) + 0.35 * np.cos(y / 450 - x / 1500)
    return np.log(150) + 2.0 * shapely.contains_xy(gravel(), x, y) + waves


def on_map(xy: Floats, crs: str) -> Floats:
    convert = pyproj.Transformer.from_crs(UTM, crs, always_xy=True)
    return np.column_stack(convert.transform(*(xy + CORNER).T))


def write_layer(path: Path, shapes: Any, crs: str, layer: str | None = None, **fields: Any) -> None:
    binary = shapely.to_wkb(shapely.transform(shapes, lambda xy: on_map(xy, crs)))
    columns, kind = [np.asarray(values) for values in fields.values()], shapes[0].geom_type
    raw.write(str(path), binary, columns, list(fields), layer=layer, geometry_type=kind, crs=crs)


def write_raster(path: Path, function: Any) -> None:
    row, column = np.indices((160, 230)) + 0.5
    values = function(PIXEL * column - 100, 3500 - PIXEL * row).astype("float32")
    place = rasterio.Affine(PIXEL, 0, CORNER[0] - 100, 0, -PIXEL, CORNER[1] + 3500)
    shape = {"height": 160, "width": 230, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", crs=UTM, transform=place, **shape) as raster:
        raster.write(values, 1)


def write_maps(folder: Path) -> None:
    write_layer(folder / "aquifer.shp.zip", [outline()], UTM)
    write_layer(folder / "coast.geojson", [shapely.LineString(coast())], DEGREES)
    streams = [river(), shapely.LineString([(1900, 2500), (1100, 2300), (500, 2500)])]
    names, kinds = ["Main river", "North ditch"], ["river", "ditch"]
    write_layer(folder / "site.gpkg", streams, UTM, "streams", name=names, kind=kinds)
    units = [gravel(), outline().envelope.difference(gravel())]
    write_layer(folder / "site.gpkg", units, UTM, "geology", unit=["gravel", "sand"])
    write_raster(folder / "land.tif", land)
    write_raster(folder / "recharge.tif", lambda x, y: 150 + x / 35)
    write_raster(folder / "truth.tif", lambda x, y: np.exp(log_transmissivity(x, y)))


def write_wells(folder: Path) -> None:
    """Levels from a solve on cells a quarter as wide as the tutorial's, with noise."""
    streams = {"file": folder / "site.gpkg", "layer": "streams"}
    water = {"file": folder / "land.tif", "offset": -1.0}
    case = hp.Case(
        mesh={"outline": folder / "aquifer.shp.zip", "cell_size": PIXEL},
        recharge={"file": folder / "recharge.tif", "scale": 1e-3 / 365.25},
        leakage=streams | {"where": "kind = 'river'", "head": water, "conductance": 2.0},
        drains=streams | {"where": "kind = 'ditch'", "elevation": water, "conductance": 1.0},
        boundary=[{"line": folder / "coast.geojson", "head": 0.0}],
    )
    head = hp.solve(case, folder / "truth.tif").head
    random = np.random.default_rng(3)
    xy = random.uniform((0, 0), (5200, 3200), (200, 2))
    xy = xy[shapely.contains_xy(outline().buffer(-80), *xy.T)][:48]
    levels = head[locate(case.site.mesh, xy[:40] + CORNER)] + random.normal(0, 0.03, 40)
    rows = [
        f"W{number},{latitude:.6f},{longitude:.6f},{level:.2f}\n"
        for number, ((longitude, latitude), level) in enumerate(
            zip(on_map(xy[:40], DEGREES), levels, strict=True), 1
        )
    ]
    (folder / "levels.csv").write_text("Well,Latitude,Longitude,Head\n" + "".join(rows))
    tested = np.exp(log_transmissivity(*xy[40:].T) + random.normal(0, 0.2, 8)).round()
    write_layer(folder / "site.gpkg", shapely.points(xy[40:]), UTM, "tests", T=tested)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    write_maps(target)
    write_wells(target)
