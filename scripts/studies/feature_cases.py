"""One site with a case file for each feature, whose data come from a mesh of its own."""

from pathlib import Path
from typing import Any

import flopy
import numpy as np

import hanford_pickle as hp
from hanford_pickle.arrays import Floats
from hanford_pickle.cases.writing import format_case
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.results.tables import write_table
from hanford_pickle.results.vtu import write_vtu
from hanford_pickle.runtime.stack import MPI
from studies.random_sites import HEIGHT, WIDTH, create_mesh, draw_field

raw, rasterio, shapely = (gis_library(n, __file__) for n in ("pyogrio.raw", "rasterio", "shapely"))

TRUE_CELLS, CELLS = (360, 240), (144, 96)
HEADS, TESTS, HEAD_NOISE, TEST_NOISE = 100, 20, 0.03, 0.2
RECHARGE, RIVERS, CRS, PIXEL = 5e-4, (110.0, 100.0), "EPSG:32611", 5.0
BOTTOM = 70.0


def land(x: Floats, y: Floats) -> Floats:
    """The height over the true head. Where it is below 0, wells stand above the land."""
    return 1.5 + 2 * np.sin(x / 300) * np.cos(y / 250)


def ridge(x: Floats, y: Floats) -> Floats:
    """A base with a buried hill, whose top stands above the water table."""
    return BOTTOM + 55 * np.exp(-((x - 2200) ** 2 + (y - 2600) ** 2) / 600**2)


class Site:
    """The truth, the wells that read it, and the files of all cases in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._random = folder, np.random.default_rng(35)
        (self._fine, _), (self._mesh, _) = (
            create_mesh("squares", n, 1) for n in (TRUE_CELLS, CELLS)
        )
        traits = {"smoothness": 1.0, "length": 900.0, "stretch": 1.5, "sd": 1.0}
        self._fields = [
            6 + draw_field(self._random, self._fine.centroids, traits) for _ in range(2)
        ]
        is_low = ridge(*self._fine.centroids.T) < 95
        self._wells = self._random.choice(np.flatnonzero(is_low), HEADS, replace=False)
        folder.mkdir(parents=True, exist_ok=True)
        write_vtu(folder / "mesh.vtu", self._mesh, {})
        self._keys = {
            "mesh": "mesh.vtu",
            "method": "bayes",
            "recharge": RECHARGE,
            "pumping": self._table("pumps", self._pumps(4)),
            "boundary": [
                {"line": self._table(f"side-{x:.0f}", {"x": [x, x], "y": [0, HEIGHT]}), "head": h}
                for x, h in zip((0.0, WIDTH), RIVERS, strict=True)
            ],
        }

    def write(self, refine: int) -> Path:
        """Returns the plain case. All have the cells of `CELLS`, split ``refine`` times."""
        self._keys["refine"] = refine
        plain = self._observed("case")
        self._write_variants(plain)
        self._write_water_tables()
        self._write_layers()
        self._write_history(plain)
        self._write_pumping_tests(plain)
        self._write_outlines(plain, refine)
        self._write_modflow(refine)
        return self.folder / "case.toml"

    def _write_variants(self, plain: dict) -> None:
        pumped = {"pumping": ["pumps.csv", self._table("new-pump", self._pumps(1))]}
        self._case("pumped", plain | pumped)
        self._case("paths", plain | {"paths": {"porosity": 0.25, "thickness": 30.0}})
        x, y = self._mesh.centroids.T
        head = self._truth({}).head.reshape(TRUE_CELLS)
        below = head[tuple((self._mesh.centroids / (WIDTH / TRUE_CELLS[0])).astype(int).T)]
        self._case("seepage", plain | {"land": self._table("land", {"land": below + land(x, y)})})

        y = np.linspace(1, HEIGHT - 1, 400)
        river = {"x": 3000 + 500 * np.sin(y / 500), "y": y, "head": 106 + y / 1000}
        river |= {"bottom": river["head"] - 1, "conductance": np.full(len(y), 10.0)}
        keys = self._observed("river", leakage=self._table("river", river))
        self._case("river", keys | {"uncertain": {"recharge": 0.7, "conductance": 1.0}})
        fault = self._table("fault", {"x": [3800.0, 4300.0], "y": [500.0, 3500.0]})
        self._observed("barrier", barriers={"file": fault, "conductance": 0.1})

        surveys = []
        for name in "abc":
            pumping = self._table(f"pumps-{name}", self._pumps(4))
            heads = self._heads(f"heads-{name}", self._truth({"pumping": pumping}))
            surveys.append({"name": name, "pumping": pumping, "heads": heads})
        self._case("surveys", plain | {"survey": surveys})

    def _write_water_tables(self) -> None:
        conductivity = np.exp(self._fields[0]) / (np.mean(RIVERS) - BOTTOM)
        hill = self._table("hill", {"bottom": ridge(*self._mesh.centroids.T)})
        dry = ridge(*self._fine.centroids.T)
        for name, bottom, true in (("water-table", BOTTOM, BOTTOM), ("dry", hill, dry)):
            truth = self._truth({"bottom": true}, conductivity=conductivity)
            keys = self._keys | {"bottom": bottom} | self._readings(name, truth)
            self._case(name, keys)
            self._case(f"{name}-pumped", keys | {"pumping": ["pumps.csv", "new-pump.csv"]})

    def _write_layers(self) -> None:
        stack: dict = {"layer": [{"name": "upper"}, {"name": "lower", "leakance": 1e-3}]}
        stack["pumping"] = self._table("deep-pumps", self._pumps(4) | {"layer": [2] * 4})
        truth = self._truth(stack, transmissivity=np.exp(np.concatenate(self._fields)))
        self._case("layers", self._keys | stack | self._readings("layers", truth, layers=2))

    def _write_history(self, plain: dict) -> None:
        """Five years of monthly levels in a third of the wells, under a seasonal recharge."""
        months = 365 / 12 * np.arange(60)
        rain = (
            RECHARGE
            * (1 + 0.8 * np.cos(2 * np.pi * months / 365))
            * self._random.gamma(4, 0.25, 60)
        )
        wells = self._at(self._wells[: HEADS // 3])
        levels = {key: np.repeat(column, len(months)) for key, column in wells.items()}
        levels |= {
            "time": np.tile(months + 15, HEADS // 3),
            "head": np.full(len(levels["x"]), 105.0),
        }
        history = {
            "heads": self._table("levels", levels),
            "recharge": self._table("rain", {"start": months, "recharge": rain}),
            "storativity": 0.05,
        }
        true = self._truth({"history": history}).history
        is_head = true["kind"] == "head"
        levels["head"] = self._random.normal(true["simulated"][is_head], HEAD_NOISE)
        self._table("levels", levels)
        self._case(
            "history",
            self._keys | {"transmissivities": plain["transmissivities"], "history": history},
        )

    def _write_pumping_tests(self, plain: dict) -> None:
        """Four tests among twelve wells, a few hundred metres apart."""
        x, y = self._random.uniform(-400, 400, (2, 12)) + np.c_[[4000, 1500]]
        names, times = np.char.add("T", np.arange(12).astype(str)), np.geomspace(0.02, 2, 15)
        test, well, time = (one.ravel() for one in np.meshgrid(range(4), range(4, 12), times))
        rates = {"test": range(4), "well": names[:4], "start": [0.0] * 4, "rate": [1500.0] * 4}
        drawdowns = {"test": test, "well": names[well], "time": time, "drawdown": 0.1 * time}
        transient = {
            "wells": self._table("test-wells", {"name": names, "x": x, "y": y}),
            "rates": self._table("test-rates", rates),
            "drawdowns": self._table("drawdowns", drawdowns),
        }
        true = self._truth({"transient": transient | {"storativity": 1e-3}}).transient
        drawdowns = {key: true[key] for key in ("test", "well", "time")}
        self._table(
            "drawdowns", drawdowns | {"drawdown": self._random.normal(true["simulated"], 0.005)}
        )
        self._case("pumping-tests", plain | {"transient": transient})

    def _write_outlines(self, plain: dict, refine: int) -> None:
        """Meshes from an outline; one has a raster of recharge, a river's line and zones."""
        size, box = WIDTH / CELLS[0] / 2**refine, shapely.box(0, 0, WIDTH, HEIGHT)
        outline = {"outline": self._layer("outline", [box]), "cell_size": size}
        plain = plain | {"refine": 0, "crs": CRS}
        self._case("voronoi", plain | {"mesh": outline | {"finest": size / 4}})

        shape = {"width": int(WIDTH / PIXEL), "height": int(HEIGHT / PIXEL), "count": 1}
        place = rasterio.Affine(PIXEL, 0, 0, 0, -PIXEL, HEIGHT)
        with rasterio.open(
            self.folder / "recharge.tif", "w", crs=CRS, transform=place, dtype="float32", **shape
        ) as raster:
            raster.write(RECHARGE * self._random.gamma(50, 0.02, raster.shape), 1)
        y = np.linspace(1, HEIGHT - 1, 400)
        line = shapely.LineString(np.column_stack([3000 + 500 * np.sin(y / 500), y]))
        seeds = shapely.multipoints(self._random.uniform(0, (WIDTH, HEIGHT), (200, 2)))
        units = shapely.segmentize(shapely.voronoi_polygons(seeds, extend_to=box).geoms, 20)
        zones = self._layer("geology", units, unit=np.array([*"abcd" * 50], dtype=object))
        overlays = {
            "recharge": "recharge.tif",
            "leakage": {"file": self._layer("river", [line]), "head": 108.0, "conductance": 1.0},
        }
        keys = self._observed("gis", crs=CRS, **overlays) | {"mesh": outline, "refine": 0}
        self._case("gis", keys | {"prior": {"zones": {"file": zones, "value": "unit"}}})

    def _write_modflow(self, refine: int) -> None:
        """A model of the plain site with a uniform K, which the plain case's wells calibrate."""
        columns, rows = (count * 2**refine for count in CELLS)
        size, pumps = WIDTH / columns, hp.load_case(self.folder / "case.toml").site.pumping
        simulation = flopy.mf6.MFSimulation(sim_ws=self.folder / "model", verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation)
        flopy.mf6.ModflowIms(simulation, inner_dvclose=1e-6, outer_dvclose=1e-5, inner_maximum=2000)
        model = flopy.mf6.ModflowGwf(simulation)
        flopy.mf6.ModflowGwfdis(model, nrow=rows, ncol=columns, delr=size, delc=size, top=30)
        flopy.mf6.ModflowGwfnpf(model, k=np.exp(6) / 30)
        flopy.mf6.ModflowGwfic(model, strt=np.mean(RIVERS))
        flopy.mf6.ModflowGwfrcha(model, recharge=RECHARGE)
        sides = zip((0, columns - 1), RIVERS, strict=True)
        held = [((0, row, column), head) for column, head in sides for row in range(rows)]
        flopy.mf6.ModflowGwfchd(model, stress_period_data=held)
        wells = [((0, int((HEIGHT - y) / size), int(x / size)), -500.0) for x, y in pumps.xy]
        flopy.mf6.ModflowGwfwel(model, stress_period_data=wells)
        simulation.write_simulation(silent=True)

    def _observed(self, name: str, **changes: object) -> dict:
        keys = self._keys | changes | self._readings(name, self._truth(changes))
        return self._case(name, keys)

    def _truth(self, changes: dict, **field: Any) -> hp.Result:
        """The plain site with these changes on the true mesh, by default for the first field."""
        keys, mesh = self._keys | changes, {"mesh": self._fine, "refine": 0}
        by_cell = {key: keys.pop(key) for key in changes if isinstance(keys[key], np.ndarray)}
        self._case("truth", keys)
        case = hp.load_case(self.folder / "truth.toml", by_cell | mesh)
        field = field or {"transmissivity": np.exp(self._fields[0])}
        return hp.solve(case, **field, comm=MPI.COMM_SELF)

    def _readings(self, name: str, truth: hp.Result, layers: int = 1) -> dict:
        tests = self._read(truth, "log_transmissivity", self._wells[:TESTS], TEST_NOISE, layers)
        heads = self._heads(f"{name}-heads", truth, layers)
        return {"heads": heads, "transmissivities": self._table(f"{name}-tests", tests)}

    def _heads(self, name: str, truth: hp.Result, layers: int = 1) -> str:
        return self._table(name, self._read(truth, "head", self._wells, HEAD_NOISE, layers))

    def _read(
        self, truth: hp.Result, field: str, cells: np.ndarray, sd: float, layers: int
    ) -> dict:
        layer = np.arange(len(cells)) % layers
        seen = self._random.normal(truth.fields[field][layer * len(self._fine) + cells], sd)
        table = self._at(cells) | {field: seen, "sd": np.full(len(cells), sd)}
        return table | ({"layer": layer + 1} if layers > 1 else {})

    def _at(self, cells: np.ndarray) -> dict:
        x, y = self._fine.centroids[cells].T
        return {"name": np.char.add("W", np.char.zfill(cells.astype(str), 6)), "x": x, "y": y}

    def _pumps(self, count: int) -> dict:
        x, y = self._random.uniform((3300, 300), (WIDTH - 500, HEIGHT - 300), (count, 2)).T
        return {"x": x, "y": y, "rate": np.full(count, 500.0)}

    def _table(self, name: str, columns: dict) -> str:
        write_table(self.folder / f"{name}.csv", {k: np.asarray(v) for k, v in columns.items()})
        return f"{name}.csv"

    def _layer(self, name: str, shapes: list, **fields: np.ndarray) -> str:
        path, kind = str(self.folder / f"{name}.gpkg"), shapes[0].geom_type
        values = [*fields.values()]
        raw.write(path, shapely.to_wkb(shapes), values, [*fields], geometry_type=kind, crs=CRS)
        return f"{name}.gpkg"

    def _case(self, name: str, keys: dict) -> dict:
        (self.folder / f"{name}.toml").write_text(format_case(keys))
        return keys
