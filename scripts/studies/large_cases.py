"""The benchmark's large cases, as files."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.cases.writing import write_case
from hanford_pickle.results.tables import write_table
from hanford_pickle.runtime.stack import MPI
from studies.random_sites import HEIGHT, WIDTH, create_mesh, create_site, draw_field, rivers
from studies.site_runs import SiteRun
from studies.surveys import create_surveyor
from studies.wood_river import PAGE

HEAD_NOISE = 0.05


def refined(case_file: Path, refine: int, noise: float = 0.0) -> dict[str, object]:
    """The changes that refine a case, with its heads observed on the refined mesh."""
    if not refine and not noise:
        return {}
    heads_file = case_file.with_name(f"heads-{refine}-{noise}.csv")
    if not heads_file.exists():
        case = hp.load_case(case_file, {"refine": refine})
        x, y = case.site.heads.xy.T
        truth = hp.solve(case, np.exp(np.asarray(case.reference)), comm=MPI.COMM_SELF)
        head = truth.wells["simulated"][: len(x)]
        table = {
            "x": x,
            "y": y,
            "head": head + noise * np.random.default_rng(0).normal(size=len(x)),
        }
        write_table(heads_file, table | ({"sd": np.full(len(x), noise)} if noise else {}))
    return {"refine": refine, "heads": heads_file.name}


def write_many_wells(folder: Path, heads: int) -> Path:
    """9,600 cells, with a tenth as many tests as heads, all from a mesh five times finer."""
    traits = {"cells": (120, 80), "heads": heads, "tests": heads // 10, "noise": 0.02}
    return _write(folder, create_site("held-out", 0, **traits, smoothness=1.0).keys)


def write_million_cells(folder: Path) -> Path:
    """A water table, a river with a bottom and a gauge, and three uncertain inputs.

    The 300 heads and 50 tests come from another mesh, of 375,000 cells.
    """
    random, bottom, recharge = np.random.default_rng(0), 60.0, 4e-4
    meshes = [create_mesh("squares", cells, 1) for cells in ((750, 500), (1225, 817))]
    places = [mesh.centroids for mesh, _ in meshes]
    traits = {"smoothness": 1.0, "length": 800.0, "stretch": 1.5, "sd": 1.0}
    field = draw_field(random, np.vstack(places), traits)
    true_k, user_k = np.split(8 * np.exp(field), [len(places[0])])

    y = np.linspace(2, HEIGHT - 2, 2000)
    river = {"x": WIDTH / 2 + 500 * np.sin(y / 500), "y": y, "head": 104 + y / 1000}
    river |= {"bottom": river["head"] - 1, "conductance": 0 * y + 2, "name": np.full(2000, "river")}
    both: list[dict] = [
        {"mesh": mesh, "boundary": rivers(sides), "leakage": river, "recharge": recharge}
        for mesh, sides in meshes
    ]
    true_keys, keys = both
    case, head = hp.Case(**true_keys), np.full(len(true_k), 105.0)
    for _ in range(3):
        truth = hp.solve(case, true_k * (head - bottom))
        head = truth.head

    for key, column, values, count, noise in (
        ("heads", "head", head, 300, HEAD_NOISE),
        ("transmissivities", "log_transmissivity", truth.log_transmissivity, 50, 0.2),
    ):
        cells = random.choice(len(head), count, replace=False)
        x, y = places[0][cells].T
        seen = values[cells] + noise * random.standard_normal(count)
        keys[key] = {"x": x, "y": y, "sd": np.full(count, noise), column: seen}
    flow = truth.summary["water_balance"]["leakage"]
    keys["flows"] = {"name": ["river"], "flow": [flow], "sd": [0.1 * abs(flow)]}
    keys["boundary"][0]["sd"] = 0.5
    keys |= {
        "bottom": bottom,
        "recharge": recharge / 2,
        "uncertain": {"recharge": 0.7, "conductance": 1.0},
    }
    across, up = (places[1] / [WIDTH / 750, HEIGHT / 500]).astype(int).T
    return _write(folder, keys | {"reference": user_k * (head[across * 500 + up] - bottom)})


def write_layers(folder: Path, layers: int, cells: int = 1_000_000) -> Path:
    """So many cells in all, between two rivers in the top layer, with ten pumps in the lowest.

    The 300 heads and 50 tests are dealt to the layers in turn, and come from another mesh.
    """
    random, across = np.random.default_rng(0), round(np.sqrt(cells / layers * WIDTH / HEIGHT))
    counts = (270, 180), (across, round(cells / layers / across))
    (true_mesh, true_sides), (mesh, sides) = (create_mesh("squares", one, 1) for one in counts)
    traits = {"smoothness": 1.0, "length": 800.0, "stretch": 1.0, "sd": 1.0}
    places, size = np.vstack([true_mesh.centroids, mesh.centroids]), len(true_mesh)
    fields = np.array([5.5 + draw_field(random, places, traits) for _ in range(2 * layers - 1)])
    field, beds = fields[:layers], np.exp(fields[layers:, :size] - 13.0)

    def wells(count: int, layer: np.ndarray | int) -> tuple[np.ndarray, dict]:
        at = random.choice(size, count, replace=False)
        table = {"x": places[at, 0], "y": places[at, 1], "layer": np.full(count, layer + 1)}
        return layer * size + at, table

    keys = {"recharge": 3e-4, "pumping": wells(10, layers - 1)[1] | {"rate": np.full(10, 300.0)}}
    stack = {"layer": [{}, *({"leakance": bed} for bed in beds)]} if layers > 1 else {}
    true_case = hp.Case(mesh=true_mesh, boundary=rivers(true_sides), **keys, **stack)
    truth = hp.solve(true_case, np.exp(field[:, :size]).ravel(), comm=MPI.COMM_SELF)
    for key, column, count, noise in (
        ("heads", "head", 300, HEAD_NOISE),
        ("transmissivities", "log_transmissivity", 50, 0.2),
    ):
        at, table = wells(count, np.arange(count) % layers)
        seen = random.normal(truth.fields[column][at], noise)
        keys[key] = table | {"sd": np.full(count, noise), column: seen}
    if layers > 1:
        keys["layer"] = [{"name": "1"}, *({"leakance": 1e-3} for _ in beds)]
    reference = np.exp(field[:, size:]).ravel()
    return _write(folder, keys | {"mesh": mesh, "boundary": rivers(sides), "reference": reference})


def write_surveys(folder: Path, count: int, wells: int) -> Path:
    """On 5,922 cells, the same wells in so many steady states that differ in their pumping."""
    surveyor = create_surveyor(SiteRun("held-out", 0), cells=(94, 63), heads=wells, tests=20)
    site, surveys = surveyor.site, []
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(1, count):
        own = surveyor.other_pumping()
        own["heads"] = surveyor.read(site.true_head(**own))
        surveys.append({"name": number} | {key: f"{key}-{number}.csv" for key in own})
        for key, columns in own.items():
            write_table(folder / f"{key}-{number}.csv", columns)
    return _write(folder, site.keys | {"heads": surveyor.read(site.true_head()), "survey": surveys})


def write_long_history(folder: Path, years: int) -> Path:
    """On 50,050 cells, daily levels of 100 wells, a daily recharge, and 50 pumps' monthly rates.

    The levels are the product's own, on the same mesh, so the case shows speed and not accuracy.
    """
    random, (mesh, sides) = np.random.default_rng(0), create_mesh("squares", (275, 182), 1)
    traits = {"smoothness": 1.0, "length": 800.0, "stretch": 1.5, "sd": 1.0}
    field, recharge, rate = 6 + draw_field(random, mesh.centroids, traits), 6e-4, 100.0
    days, months = np.arange(365.0 * years), 365 / 12 * np.arange(12 * years)

    def wells(letter: str, count: int) -> tuple[dict, np.ndarray]:
        cells = random.choice(len(mesh), count, replace=False)
        x, y = mesh.centroids[cells].T
        return {"name": np.char.add(letter, np.arange(count).astype(str)), "x": x, "y": y}, cells

    def series(table: dict, when: str, times: np.ndarray) -> dict:
        return {"name": table["name"].repeat(len(times)), when: np.tile(times, len(table["name"]))}

    def seasonal(times: np.ndarray, peak: float) -> np.ndarray:
        return (1 + 0.8 * np.cos(2 * np.pi * (times / 365 - peak))) * random.gamma(
            4, 0.25, len(times)
        )

    (pumps, _), (read, _), (tests, cells) = wells("P", 50), wells("W", 100), wells("T", 20)
    rates, levels = series(pumps, "start", months), series(read, "time", days + 1)
    tables = {
        "pumps.csv": pumps | {"rate": np.full(50, rate)},
        "tests.csv": tests | {"log_transmissivity": random.normal(field[cells], 0.2)},
        "rates.csv": rates | {"rate": rate * seasonal(rates["start"], 0.5)},
        "rain.csv": {"start": days, "recharge": recharge * seasonal(days, 0.0)},
        "wells.csv": read,
        "levels.csv": levels | {"head": np.full(len(levels["time"]), 105.0)},
    }
    history = {"heads": {"file": "levels.csv", "places": "wells.csv"}, "storativity": 0.05}
    keys = {
        "mesh": mesh,
        "boundary": rivers(sides),
        "recharge": recharge,
        "pumping": "pumps.csv",
        "transmissivities": "tests.csv",
        "history": history | {"pumping": "rates.csv", "recharge": "rain.csv"},
        "reference": np.exp(field),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        write_table(folder / name, columns)
    case_file = _write(folder, keys)
    true = hp.solve(hp.load_case(case_file), np.exp(field), comm=MPI.COMM_SELF).history
    head = true["simulated"][true["kind"] == "head"] + random.normal(0, 0.05, 100).repeat(len(days))
    levels["name"] = true["name"][true["kind"] == "head"]
    write_table(folder / "levels.csv", levels | {"head": random.normal(head, 0.02).round(3)})
    return case_file


def write_wood_river(folder: Path, published: Path) -> Path:
    """The first case of the manual's page, beside its GIS files."""
    join, case = re.findall(r"^```\w+\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)[:2]
    folder.mkdir(parents=True, exist_ok=True)
    for path in published.iterdir():
        shutil.copyfile(path, folder / path.name)
    subprocess.run([sys.executable, "-c", join], cwd=folder, check=True)
    (folder / "case.toml").write_text(case, "utf-8")
    return folder / "case.toml"


def _write(folder: Path, keys: dict) -> Path:
    keys = keys | {"reference": {"transmissivity": keys["reference"]}}
    mesh, tables = keys.pop("mesh"), {}
    for name in {"heads", "transmissivities", "leakage", "flows", "pumping", "reference"} & set(
        keys
    ):
        if isinstance(keys[name], dict):
            tables[f"{name}.csv"], keys[name] = keys[name], f"{name}.csv"
    for number, entry in enumerate(keys["boundary"]):
        tables[f"side-{number}.csv"], entry["file"] = entry["file"], f"side-{number}.csv"
    return write_case(folder, keys | {"recharge": float(keys["recharge"])}, mesh, tables, True)
