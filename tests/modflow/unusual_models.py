"""Models with what a case has no equations for, and with other grids, written by FloPy."""

import numpy as np
from flopy import mf6

from tests.modflow.models import strip

ROWS, COLUMNS = 5, 7
K = np.random.default_rng(0).lognormal(2, 0.7, (2, ROWS, COLUMNS))


def block(npf=None, **options):
    """Two layers under recharge, with a water table, a fixed head in the west and a deep well."""
    grid = {"nlay": 2, "nrow": ROWS, "ncol": COLUMNS, "delr": 100, "delc": 80, "top": 30}
    npf = {"k": K, "k33": 0.05, "icelltype": [1, 0]} | (npf or {})
    west = [((0, row, 0), 20.0) for row in range(ROWS)]
    model = strip(dis=grid | {"botm": [10, 0]}, npf=npf, chd=west, start=20.0, **options)
    model.simulation.ims.linear_acceleration = "BICGSTAB"
    model.simulation.ims.outer_maximum = 300
    mf6.ModflowGwfrcha(model, recharge=1e-3)
    mf6.ModflowGwfwel(model, stress_period_data=[((1, 3, 5), -150.0)])
    return model


def unsaturated_zone():
    model = block()
    cells = [(0, row, column) for row in (0, 1) for column in range(1, COLUMNS)]
    soil = [(k, cell, 1, -1, 0.1, 0.1, 0.05, 0.3, 0.1, 4.0) for k, cell in enumerate(cells)]
    rain = [(k, 2e-3, 1e-3, 15, 0.06, 0, 0, 0) for k in range(len(cells))]
    mf6.ModflowGwfuzf(model, packagedata=soil, perioddata=rain, simulate_et=True, linear_gwet=True)
    return model


def mover():
    """A drain's water feeds a stream, which loses it again and runs dry."""
    model = block()
    drains = [((0, 0, 6), 19.0, 200.0)]
    mf6.ModflowGwfdrn(model, stress_period_data=drains, mover=True, pname="ditch")
    channel = (100, 2, 1e-3, 25, 1, 0.3, 0.03)
    reaches = [(k, (0, 4, 3 - k), *channel, 1 + (k == 1), 1, 0) for k in range(3)]
    keys = {"packagedata": reaches, "connectiondata": [[0, -1], [1, 0, -2], [2, 1]]}
    mf6.ModflowGwfsfr(model, time_conversion=86400, nreaches=3, mover=True, pname="creek", **keys)
    moves = {"packages": [("ditch",), ("creek",)], "maxmvr": 1, "maxpackages": 2}
    mf6.ModflowGwfmvr(model, perioddata=[("ditch", 0, "creek", 0, "FACTOR", 0.8)], **moves)
    return model


def vertical_barrier():
    model = block()
    pairs = [((0, 3, column), (1, 3, column), 1e-4) for column in range(3, COLUMNS)]
    mf6.ModflowGwfhfb(model, stress_period_data=pairs)
    return model


def nested():
    """A finer model within a coarser one, which is listed first."""
    is_outer = np.ones((1, 3, 3), dtype=int)
    is_outer[0, 1, 1] = 0
    coarse = {"nrow": 3, "ncol": 3, "delr": 90, "delc": 90, "idomain": is_outer}
    outer = strip(dis=coarse, chd=[((0, 0, 0), 20.0), ((0, 2, 2), 16.0)])
    inner = mf6.ModflowGwf(outer.simulation, modelname="inner")
    fine = {"nrow": 3, "ncol": 3, "delr": 30, "delc": 30, "xorigin": 90, "yorigin": 90}
    mf6.ModflowGwfdis(inner, top=10, botm=0, **fine)
    mf6.ModflowGwfnpf(inner, k=3.0)
    mf6.ModflowGwfic(inner, strt=18.0)
    mf6.ModflowGwfoc(inner, head_filerecord="inner.bin", saverecord=[("HEAD", "ALL")])
    mf6.ModflowGwfwel(inner, stress_period_data=[((0, 1, 1), -10.0)])
    links = [
        ((0, 1, side), (0, row, side), 1, 45.0, 15.0, 30.0) for side in (0, 2) for row in range(3)
    ]
    names = {"exgmnamea": "strip", "exgmnameb": "inner"}
    mf6.ModflowGwfgwf(outer.simulation, nexg=len(links), exchangedata=links, **names)
    return outer


def unstructured(has_places=True):
    """A row of five squares in two layers as DISU. The upper layer lacks the last two."""
    stacks, layers = np.array([0, 1, 2, 0, 1, 2, 3, 4]), np.array([0, 0, 0, 1, 1, 1, 1, 1])
    rows = [
        [n, *np.flatnonzero(abs(stacks - stacks[n]) + abs(layers - layers[n]) == 1)]
        for n in range(8)
    ]
    is_flat = np.concatenate([layers[row] == layers[row[0]] for row in rows])
    keys = {"nodes": 8, "nja": len(is_flat), "iac": [*map(len, rows)], "ja": np.concatenate(rows)}
    keys |= {"top": 20.0 - 10 * layers, "bot": 10.0 - 10 * layers, "area": 2500.0}
    keys |= {"ihc": is_flat.astype(int), "cl12": np.where(is_flat, 25.0, 5.0)}
    keys |= {"hwva": np.where(is_flat, 50.0, 2500.0)}
    if has_places:
        keys["vertices"] = [(k, 50.0 * (k % 6), 50.0 * (k // 6)) for k in range(12)]
        keys["cell2d"] = [
            (n, 50.0 * k + 25, 25.0, 4, k, k + 6, k + 7, k + 1) for n, k in enumerate(stacks)
        ]
        keys["nvert"] = 12
    model = strip(disu=keys, npf={"k": np.arange(1.0, 9), "k33": 0.1}, chd=[((0,), 25.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((7,), -40.0)])
    return model


def dented():
    """Three cells in a row. A bay reaches far into the middle one."""
    corners = [(10 * k, y) for y in (0, 10) for k in range(4)] + [(11, 10), (15, 1), (19, 10)]
    rings = [(0, 4, 5, 1), (1, 5, 8, 9, 10, 6, 2), (2, 6, 7, 3)]
    cells = [(k, 10 * k + 5, 0.5, len(ring), *ring) for k, ring in enumerate(rings)]
    vertices = [(k, *xy) for k, xy in enumerate(corners)]
    keys = {"ncpl": 3, "nvert": len(corners), "vertices": vertices, "cell2d": cells}
    model = strip(disv=keys, chd=[((0, 0), 20.0)])
    mf6.ModflowGwfrcha(model, recharge=0.1)
    return model
