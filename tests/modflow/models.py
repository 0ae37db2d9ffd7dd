"""Small MODFLOW 6 models written by FloPy, and their heads as the package solves them."""

import flopy
import numpy as np

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow

WIDTHS = np.array([10.0, 30, 20, 50, 40, 10])
X = WIDTHS.cumsum() - WIDTHS / 2
ENDS = [((0, row, column), head) for row in (0, 1) for column, head in ((0, 20.0), (5, 12.0))]


def strip(*, dis=None, disv=None, npf=None, chd=ENDS, start=18.0, periods=1, **options):
    """Two rows, 5 and 15 wide, of six confined cells, 10 thick with K = 2."""
    simulation = flopy.mf6.MFSimulation(verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, nper=periods, perioddata=[(1, 1, 1)] * periods)
    closely = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-10, "rcloserecord": 1e-8}
    flopy.mf6.ModflowIms(simulation, **closely)
    model = flopy.mf6.ModflowGwf(simulation, modelname="strip", **options)
    if disv:
        flopy.mf6.ModflowGwfdisv(model, nlay=1, top=10, botm=0, **disv)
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


def write(model, folder, heads=None):
    """Write the model, and ``heads`` as MODFLOW's binary head file, into ``folder/model``."""
    model.simulation.set_sim_path(folder / "model")
    model.simulation.write_simulation(silent=True)
    if heads is not None:
        heads = np.atleast_2d(heads).astype("<f8")
        header = np.array(
            (1, 1, 1.0, 1.0, b"HEAD".ljust(16), heads.shape[1], heads.shape[0], 1),
            dtype="<i4,<i4,<f8,<f8,S16,<i4,<i4,<i4",
        )
        (folder / "model" / "strip.hds").write_bytes(header.tobytes() + heads.tobytes())
    return folder / "model"


def imported(model, folder, heads=None, **options):
    """The case in ``folder/case``, and the notes of its import as one text."""
    notes = import_modflow(write(model, folder, heads), folder / "case", **options)
    return hp.load_case(folder / "case" / "case.toml"), "\n".join(notes)


def solved(case):
    return hp.solve(case, np.exp(case.reference)).head
