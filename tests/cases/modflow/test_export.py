"""An exported array is read back as MODFLOW would, through OPEN/CLOSE."""

import flopy
import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases.modflow import export_modflow
from tests.cases.modflow.models import imported, strip, triangles

K = np.arange(1.0, 13).reshape(1, 2, 6)


def run(folder, transmissivity, refine=0):
    case = hp.load_case(folder / "case" / "case.toml", {"refine": refine})
    hp.solve(case, transmissivity).save(folder / "result", report=False)
    return folder / "result", folder / "case", folder / "model" / "k.txt"


def read_back(folder):
    text = "BEGIN GRIDDATA\nICELLTYPE\nCONSTANT 0\nK\nOPEN/CLOSE 'k.txt' FACTOR 1.0\nEND GRIDDATA\n"
    (folder / "model" / "strip.npf").write_text(text)
    simulation = flopy.mf6.MFSimulation.load(sim_ws=folder / "model", verbosity_level=0)
    return simulation.get_model().npf.k.array


def test_refined_and_unconfined_with_an_inactive_cell(tmp_path):
    grid = {"idomain": (K != 3).astype(int)}
    imported(strip(dis=grid, npf={"k": K, "icelltype": 1}, chd=[((0, 0, 0), 8.0)]), tmp_path)
    wanted = 100 + K[K != 3]
    export_modflow(*run(tmp_path, np.outer(8 * wanted, [2, 0.5, 5, 0.2]).ravel(), refine=1))
    assert read_back(tmp_path) == pytest.approx(np.where(K == 3, 3, 100 + K))
    assert np.loadtxt(tmp_path / "model" / "k.txt").shape == (2, 6)


def test_disv(tmp_path):
    imported(strip(disv=triangles(8.0), chd=[((0, 0), 20.0)]), tmp_path)
    export_modflow(*run(tmp_path, np.arange(10.0, 90, 10)))
    assert read_back(tmp_path).ravel() == pytest.approx(np.arange(1, 9))


def test_refusals_leave_the_file_alone(tmp_path):
    imported(strip(), tmp_path)
    imported(strip(dis={"xorigin": 3.0}), tmp_path / "moved")
    result, case, output = run(tmp_path, 50.0)
    output.write_text("mine")
    with pytest.raises(hp.InputError, match="already exists"):
        export_modflow(result, case, output)
    with pytest.raises(hp.InputError, match="not those of the model"):
        export_modflow(result, tmp_path / "moved" / "case", output, overwrite=True)
    with pytest.raises(hp.InputError, match="folder that import-modflow wrote"):
        export_modflow(result, tmp_path, output, overwrite=True)
    table = tmp_path / "moved" / "case" / "modflow_cells.csv"
    header, *rows = table.read_text().splitlines()
    for damaged in (rows[::-1], rows[1:], rows[:-1], []):
        table.write_text("\n".join([header, *damaged]))
        with pytest.raises(hp.InputError, match="not as import-modflow wrote it"):
            export_modflow(result, table.parent, output, overwrite=True)
    assert output.read_text() == "mine"

    export_modflow(result, case / "case.toml", output, overwrite=True)
    assert np.loadtxt(output) == pytest.approx(5)
