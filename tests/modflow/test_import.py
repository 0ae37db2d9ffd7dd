"""Imported models give MODFLOW's heads, or analytic ones."""

import flopy
import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from tests.modflow.models import ENDS, WIDTHS, X, imported, solved, strip, triangles, write
from tests.modflow.running import run_mf6

LINE = np.interp(X, X[[0, -1]], [20, 12])
PLACED = {"xorigin": 512000.0, "yorigin": 5140000.0, "angrot": 30.0}


def flopy_centres(model):
    return np.column_stack([np.ravel(axis) for axis in model.modelgrid.xyzcellcenters[:2]])


def test_freyberg_gives_modflows_heads_and_budget(public_files, tmp_path, capfd):
    folder = public_files / "freyberg"
    notes = "\n".join(import_modflow(folder, tmp_path))
    assert capfd.readouterr() == ("", "")
    assert "705 of the 800" in notes
    assert "in fixed-head cells: row 40 column 15" in notes

    case = hp.load_case(tmp_path / "case.toml")
    head = hp.solve(case, tmp_path / "reference.csv").head
    assert hp.solve(case, conductivity=tmp_path / "reference.csv").head == pytest.approx(head)
    with flopy.utils.HeadFile(folder / "freyberg.hds") as file:
        stored = file.get_data().ravel()
    assert head == pytest.approx(stored[stored < 1e29], abs=1e-3)
    assert case.warnings == []

    site = case.site
    ours = {
        "RCH": (site.recharge * site.mesh.areas).sum(),
        "WEL": -site.pumping.values.sum(),
        "RIV": site.leakage.conductance @ (site.leakage.values - head[site.leakage.cells]),
    }
    with flopy.utils.CellBudgetFile(folder / "freyberg.cbc") as file:
        budget = {term: file.get_data(text=term)[0]["q"].sum() for term in ours}
    assert ours == pytest.approx(budget, rel=1e-4)


def test_rotated_grid_with_conductivities_in_series(tmp_path):
    k = np.array([1.0, 4, 2, 8, 3, 5])
    model = strip(dis=PLACED, npf={"k": {"data": np.tile(k / 2, (1, 2, 1)), "factor": 2.0}})
    case, _ = imported(model, tmp_path)
    assert case.site.mesh.centroids == pytest.approx(flopy_centres(model), abs=1e-6)
    assert np.exp(case.reference) == pytest.approx(np.tile(10 * k, 2))
    resistance = (WIDTHS / k).cumsum() - WIDTHS / k / 2
    exact = np.interp(resistance, resistance[[0, -1]], [20, 12])
    assert solved(case) == pytest.approx(np.tile(exact, 2))


def test_disv_of_equilateral_triangles(tmp_path):
    model = strip(disv=triangles(75**0.5) | PLACED, chd=[((0, 0), 20.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 7), -3.0)])
    _, notes = imported(model, tmp_path)
    with (path := tmp_path / "case" / "case.toml").open("a") as file:
        file.write("\n[solver]\nmax_flux_error = 0.9\n")
    case = hp.load_case(path)
    assert case.site.mesh.centroids == pytest.approx(flopy_centres(model), abs=1e-6)
    # Faces are √3 times as long as the way between centres.
    assert solved(case) == pytest.approx(20 - np.arange(8) * 3 / (20 * 3**0.5))
    assert "Warning" not in notes


def test_disv_of_flat_triangles_has_modflows_distances(tmp_path):
    model = strip(disv=triangles(3.0), chd=[((0, 0), 20.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 7), -3.0)])
    _, notes = imported(model, tmp_path)
    with (path := tmp_path / "case" / "case.toml").open("a") as file:
        file.write("\n[solver]\nmax_flux_error = 0.9\n")
    case = hp.load_case(path)
    assert solved(case) == pytest.approx(run_mf6(tmp_path / "model")[0], abs=1e-7)
    assert "Warning" not in notes and "Approximated" not in notes


def test_disv_cells_that_modflow_joins_along_only_one_of_two_edges(tmp_path):
    vertices = list(zip(range(7), [0, 10, 20, 0, 10, 20, 10], [0, 0, 0, 9, 9, 9, 3], strict=True))
    cells = [(0, 5, 4.5, 5, 0, 3, 4, 6, 1), (1, 15, 4.5, 5, 1, 6, 4, 5, 2)]
    keys = {"ncpl": 2, "nvert": 7, "vertices": vertices, "cell2d": cells}
    model = strip(disv=keys, chd=[((0, 0), 20.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 1), -3.0)])
    case, notes = imported(model, tmp_path)
    assert solved(case) == pytest.approx(run_mf6(tmp_path / "model")[0], abs=1e-6)
    assert "corrections.csv" in notes and "along other faces" in notes


def test_disv_of_quadrilaterals_with_an_inactive_polygon(tmp_path):
    vertices = [(i, np.append(0, WIDTHS.cumsum())[i % 7], 5.0 * (i // 7)) for i in range(14)]
    cells = [(i, X[i], 2.5, 4, i, i + 7, i + 8, i + 1) for i in range(6)]
    cells.append((6, 50.0, -9.0, 5, 0, 1, 2, 3, 14))
    keys = {"ncpl": 7, "nvert": 15, "vertices": [*vertices, (14, 50.0, -20.0)], "cell2d": cells}
    ends = [((0, 0), 20.0), ((0, 5), 12.0)]
    case, _ = imported(strip(disv=keys | PLACED | {"idomain": [1] * 6 + [0]}, chd=ends), tmp_path)
    assert solved(case) == pytest.approx(LINE)


@pytest.mark.parametrize("external", ["text", "binary"])
def test_stresses_add_up_with_their_factors_and_multipliers(tmp_path, external):
    model = strip(dis={"idomain": [[[1] * 6, [0] * 6]]}, chd=None)
    scaled = {"auxiliary": ["other", "Share"], "auxmultname": "SHARE"}
    mf6.ModflowGwfghb(model, stress_period_data=[((0, 0, 0), 20.0, 8.0, 9.0, 0.5)], **scaled)
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -1.0), ((0, 0, 5), -2.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 2), 0.5)], pname="more")
    rates = {0: {"data": np.full((2, 6), 1e-3), "factor": 4.0}}
    mf6.ModflowGwfrcha(model, recharge=rates, aux={0: [9.0, 0.25]}, **scaled)
    mf6.ModflowGwfrch(model, stress_period_data=[((0, 0, 3), 2e-3)], filename="list.rch")
    model.simulation.set_sim_path(tmp_path / "model")
    model.simulation.set_all_data_external(binary=external == "binary")
    case, _ = imported(model, tmp_path)

    inflow = 5 * WIDTHS * (1e-3 + 2e-3 * (np.arange(6) == 3)) + [0, 0, 0.5, 0, 0, -3]
    westward = inflow[::-1].cumsum()[::-1]
    assert solved(case) == pytest.approx(20 + (westward * [1 / 4, *np.diff(X) / 100]).cumsum())


def test_a_river_above_the_water_table_loses_a_fixed_rate(tmp_path):
    model = strip(dis={"nrow": 1, "delc": 5.0}, chd=[((0, 0, 0), 12.0)])
    reaches = [((0, 0, 5), 30.0, 0.5, 28.0, "Mill Creek"), ((0, 0, 3), 30.0, 0.0, 0.0, "lined")]
    mf6.ModflowGwfriv(model, stress_period_data=reaches, boundnames=True)
    exact = 12 + 0.5 * (30 - 28) * (X - X[0]) / 100
    case, notes = imported(model, tmp_path)
    assert solved(case) == pytest.approx(exact)
    assert [name.lower() for name in case.site.leakage.names] == ["mill creek"]
    assert "lack of conductance: row 1 column 4" in notes


def test_thickness_of_each_type_of_cell(tmp_path):
    npf = {"icelltype": [[[-1, -1, 1, 0, 0, 1]] * 2], "thickstrt": True}
    level = [((0, row, 0), 6.0) for row in (0, 1)]
    write(strip(npf=npf, start=[[[11, 7, 7, 7, -1, 7]] * 2], chd=level), tmp_path)
    import_modflow(tmp_path / "model" / "mfsim.nam", tmp_path / "case")
    case = hp.load_case(tmp_path / "case" / "case.toml")
    assert np.exp(case.reference) == pytest.approx(2 * np.tile([10, 7, 6, 10, 10, 6], 2))


def test_harmless_options_and_empty_packages(tmp_path):
    model = strip(npf={"k22": 2.0, "k33": 0.1, "angle1": 40.0}, save_flows=True)
    mf6.ModflowGwfsto(model, steady_state={0: True})
    mf6.ModflowGwfwel(model, maxbound=1)
    case, notes = imported(model, tmp_path)
    assert solved(case) == pytest.approx(np.tile(LINE, 2))
    assert "Approximated" not in notes


def test_wells_that_share_a_name_and_all_inject_raise_no_warning(tmp_path):
    model = strip()
    wells = [((0, 0, 2), 1.0, "a"), ((0, 0, 3), 2.0, "a"), ((0, 0, 2), 4.0, "a")]
    mf6.ModflowGwfwel(model, boundnames=True, stress_period_data=wells)
    case, _ = imported(model, tmp_path)
    assert case.site.pumping.values.tolist() == [-1, -2, -4] and case.warnings == []


def test_numbers_that_look_like_no_data_are_kept(tmp_path):
    model = strip(chd=None)
    mf6.ModflowGwfghb(model, stress_period_data=[((0, 0, 0), -999.0, 99999.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 2), 9999.0), ((0, 0, 3), -9999.0)])
    case, _ = imported(model, tmp_path)
    assert case.site.pumping.values.tolist() == [-9999, 9999]
    assert (*case.site.leakage.values, *case.site.leakage.conductance) == (-999, 99999)
    assert case.warnings == []


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"periods": 3}, {}, "3 steady stress periods.*--period"),
        ({"periods": 3}, {"period": 4}, "no period 4.* from 1 to 3"),
        ({}, {"model": "other"}, "no flow model other.*STRIP"),
        ({"npf": {"k": 0.0}}, {}, "MODFLOW stops: .*K is <= 0"),
        ({"chd": None}, {}, "no CHD, RIV, GHB, DRN, EVT or SFR"),
        ({"chd": [((0, *cell), 9.0) for cell in np.ndindex(2, 6)]}, {}, "nothing is left"),
    ],
)
def test_refused_by_name(tmp_path, keys, options, cause):
    with pytest.raises(hp.InputError, match=cause):
        imported(strip(**keys), tmp_path, **options)
    assert not (tmp_path / "case").exists()


def test_an_existing_case_is_kept_unless_asked(tmp_path):
    imported(strip(), tmp_path)
    changed = write(strip(chd=ENDS[:1]), tmp_path)
    with pytest.raises(hp.InputError, match="already exists"):
        import_modflow(changed, tmp_path / "case")
    import_modflow(changed, tmp_path / "case", overwrite=True)
    assert len(hp.load_case(tmp_path / "case" / "case.toml").site.fixed_heads) == 1


def test_cells_behind_a_tight_barrier_are_left_out(tmp_path):
    model = strip(dis={"nrow": 1, "delr": 100, "delc": 100}, chd=ENDS[:1])
    walls = [((0, 0, 1), (0, 0, 2), 0.01), ((0, 0, 3), (0, 0, 4), 0.0)]
    mf6.ModflowGwfhfb(model, stress_period_data=walls)
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 3), -10.0)])
    case, notes = imported(model, tmp_path)
    assert solved(case) == pytest.approx([20, 19.5, 18, 17.5])
    assert "cut off from every given head are left out: row 1 column 5, row 1 column 6" in notes


@pytest.mark.parametrize(
    ("kind", "characteristic", "note"),
    [(2, 0.01, "does not apply barriers"), (0, -3.0, "factors that raise the conductance")],
)
def test_barriers_that_hinder_nothing_are_named(tmp_path, kind, characteristic, note):
    model = strip(dis={"top": 30}, npf={"icelltype": kind})
    mf6.ModflowGwfhfb(model, stress_period_data=[((0, 0, 2), (0, 0, 3), characteristic)])
    case, notes = imported(model, tmp_path)
    assert note in notes and not len(case.site.barriers)
    assert solved(case) == pytest.approx(run_mf6(tmp_path / "model")[0], abs=0.1)


def test_the_models_field_is_the_guess(tmp_path):
    case, _ = imported(strip(npf={"k": np.arange(1.0, 13)}), tmp_path)
    assert np.exp(case.site.guess) == pytest.approx(10 * np.arange(1, 13))
