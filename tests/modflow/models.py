"""Small MODFLOW 6 models written by FloPy, and their heads as the package solves them."""

import flopy
import numpy as np

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from hanford_pickle.modflow.exporting.stored_import import read_import

WIDTHS = np.array([10.0, 30, 20, 50, 40, 10])
X = WIDTHS.cumsum() - WIDTHS / 2
ENDS = [((0, row, column), head) for row in (0, 1) for column, head in ((0, 20.0), (5, 12.0))]


def strip(*, dis=None, disv=None, disu=None, npf=None, chd=ENDS, start=18.0, periods=1, **options):
    """Two rows, 5 and 15 wide, of six confined cells, 10 thick with K = 2."""
    simulation = flopy.mf6.MFSimulation(verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, nper=periods, perioddata=[(1, 1, 1)] * periods)
    closely = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-10, "rcloserecord": 1e-8}
    flopy.mf6.ModflowIms(simulation, **closely)
    model = flopy.mf6.ModflowGwf(simulation, modelname="strip", **options)
    if disv:
        flopy.mf6.ModflowGwfdisv(model, nlay=1, top=10, botm=0, **disv)
    elif disu:
        flopy.mf6.ModflowGwfdisu(model, **disu)
    else:
        plain = {"nrow": 2, "ncol": 6, "delr": WIDTHS, "delc": [5.0, 15], "top": 10, "botm": 0}
        flopy.mf6.ModflowGwfdis(model, **plain | (dis or {}))
    flopy.mf6.ModflowGwfnpf(model, **{"k": 2.0} | (npf or {}))
    flopy.mf6.ModflowGwfic(model, strt=start)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="strip.hds", saverecord=[("HEAD", "ALL")])
    if chd:
        flopy.mf6.ModflowGwfchd(model, stress_period_data=chd)
    return model


def triangles(height):
    """A band of eight isosceles triangles, clockwise, the first closed by its first vertex."""
    vertices = [(i, 5.0 * i, height * (i % 2)) for i in range(10)]
    cells = []
    for i in range(8):
        ring = [i, i + 2, i + 1] if i % 2 else [i, i + 1, i + 2]
        centre = np.mean([vertices[corner][1:] for corner in ring], axis=0)
        ring += ring[:1] * (i == 0)
        cells.append((i, *centre, len(ring), *ring))
    return {"ncpl": 8, "nvert": 10, "vertices": vertices, "cell2d": cells}


def write(model, folder):
    """Write the model into ``folder/model``."""
    model.simulation.set_sim_path(folder / "model")
    model.simulation.write_simulation(silent=True)
    return folder / "model"


def imported(model, folder, /, **options):
    """The case in ``folder/case``, and the notes of its import as one text."""
    notes = import_modflow(write(model, folder), folder / "case", **options)
    return hp.load_case(folder / "case" / "case.toml"), "\n".join(notes)


def solved_by_layer(folder, field="head"):
    """A field of an imported case with the model's K, like MODFLOW's: a row for each layer."""
    case, stored = hp.load_case(folder, {"solver.max_flux_error": 9}), read_import(folder)
    result = hp.solve(case, conductivity=folder / "reference.csv")
    stack, cells = result.mesh.stack, np.arange(len(result.mesh))
    values = np.full((stored.case_layers.max() + 2, len(stored.stacks) + 1), np.nan)
    values[(stack.layer, stack.plan) if stack else (0, cells)] = result.fields[field]
    return values[stored.case_layers, stored.table["cell"]]


def solved(case):
    return hp.solve(case, np.exp(case.reference)).head
