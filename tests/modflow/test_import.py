"""Imported models give MODFLOW's stored heads, or analytic ones."""

import re
import shutil

import flopy
import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from tests.modflow.models import ENDS, WIDTHS, X, imported, solved, strip, triangles, write
from tests.modflow.running import run_mf6, solved_on_grid, stated_difference

LINE = np.interp(X, X[[0, -1]], [20, 12])
PLACED = {"xorigin": 512000.0, "yorigin": 5140000.0, "angrot": 30.0}


def flopy_centres(model):
    return np.column_stack([np.ravel(axis) for axis in model.modelgrid.xyzcellcenters[:2]])


def test_freyberg_gives_modflows_heads_and_budget(public_files, tmp_path, capfd):
    folder = public_files / "freyberg"
    notes = "\n".join(import_modflow(folder, tmp_path))
    assert capfd.readouterr() == ("", "")
    assert "705 of the 800" in notes and "stored heads (freyberg.hds)" in notes
    assert "in fixed-head cells, where MODFLOW ignores them: row 40 column 15" in notes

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
    with pytest.raises(hp.InputError, match=r"33.3% of their range.*along one edge.*--simplify"):
        imported(model, tmp_path)
    case, notes = imported(model, tmp_path, simplify=True)
    difference = np.abs(run_mf6(tmp_path / "model") - solved(case)).max()
    assert "Warning: the case's heads differ" in notes and "along one edge" in notes
    assert stated_difference(notes) == pytest.approx(difference, rel=5e-3)


def test_disv_of_quadrilaterals_with_an_inactive_polygon(tmp_path):
    vertices = [(i, np.append(0, WIDTHS.cumsum())[i % 7], 5.0 * (i // 7)) for i in range(14)]
    cells = [(i, X[i], 2.5, 4, i, i + 7, i + 8, i + 1) for i in range(6)]
    cells.append((6, 50.0, -9.0, 5, 0, 1, 2, 3, 14))
    keys = {"ncpl": 7, "nvert": 15, "vertices": [*vertices, (14, 50.0, -20.0)], "cell2d": cells}
    ends = [((0, 0), 20.0), ((0, 5), 12.0)]
    case, _ = imported(strip(disv=keys | PLACED | {"idomain": [1] * 6 + [0]}, chd=ends), tmp_path)
    assert solved(case) == pytest.approx(LINE)


@pytest.mark.parametrize("external", ["no", "text", "binary"])
def test_stresses_add_up_with_their_factors_and_multipliers(tmp_path, external):
    model = strip(dis={"idomain": [[[1] * 6, [0] * 6]]}, chd=None)
    scaled = {"auxiliary": ["other", "Share"], "auxmultname": "SHARE"}
    mf6.ModflowGwfghb(model, stress_period_data=[((0, 0, 0), 20.0, 8.0, 9.0, 0.5)], **scaled)
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -1.0), ((0, 0, 5), -2.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 2), 0.5), ((0, 1, 2), -7.0)], pname="more")
    rates = {0: {"data": np.full((2, 6), 1e-3), "factor": 4.0}}
    mf6.ModflowGwfrcha(model, recharge=rates, aux={0: [9.0, 0.25]}, **scaled)
    mf6.ModflowGwfrch(model, stress_period_data=[((0, 0, 3), 2e-3)], filename="list.rch")
    if external != "no":
        model.simulation.set_sim_path(tmp_path / "model")
        model.simulation.set_all_data_external(binary=external == "binary")
    case, notes = imported(model, tmp_path)

    inflow = 5 * WIDTHS * (1e-3 + 2e-3 * (np.arange(6) == 3)) + [0, 0, 0.5, 0, 0, -3]
    westward = inflow[::-1].cumsum()[::-1]
    assert solved(case) == pytest.approx(20 + (westward * [1 / 4, *np.diff(X) / 100]).cumsum())
    assert "Left out in inactive cells: row 2 column 3." in notes
    assert "multiplier share has been applied" in notes


def test_a_river_above_the_water_table_loses_a_fixed_rate(tmp_path):
    model = strip(dis={"nrow": 1, "delc": 5.0}, chd=[((0, 0, 0), 12.0)])
    reaches = [((0, 0, 5), 30.0, 0.5, 28.0, "Mill Creek"), ((0, 0, 3), 30.0, 0.0, 0.0, "lined")]
    mf6.ModflowGwfriv(model, stress_period_data=reaches, boundnames=True)
    exact = 12 + 0.5 * (30 - 28) * (X - X[0]) / 100
    case, notes = imported(model, tmp_path, heads=exact)
    assert solved(case) == pytest.approx(exact)
    assert [name.lower() for name in case.site.leakage.names] == ["mill creek"]
    assert "lack of conductance: row 1 column 4" in notes
    assert solved(imported(model, tmp_path / "unrun")[0]) == pytest.approx(exact)


def test_thickness_of_each_type_of_cell(tmp_path):
    npf = {"icelltype": [[[-1, -1, 1, 0, 0, 1]] * 2], "thickstrt": True}
    level = [((0, row, 0), 6.0) for row in (0, 1)]
    write(strip(npf=npf, start=[[[11, 7, 7, 7, -1, 7]] * 2], chd=level), tmp_path)
    notes = import_modflow(tmp_path / "model" / "mfsim.nam", tmp_path / "case")
    case = hp.load_case(tmp_path / "case" / "case.toml")
    assert np.exp(case.reference) == pytest.approx(2 * np.tile([10, 7, 6, 10, 10, 6], 2))
    assert "THICKSTRT: the starting heads set the thickness of 4 cells." in notes


def test_stored_heads_name_the_dry_cells_and_are_doubted_if_they_do_not_fit(tmp_path):
    heads = [[20, 20, 20, -1e30, 12, 11.5]] * 2
    case, notes = imported(strip(npf={"icelltype": 1}), tmp_path, heads, simplify=True)
    assert solved(case) == pytest.approx([20, 20, 20, 12, 12] * 2)
    assert "dry are left out: row 1 column 4, row 2 column 4" in notes
    assert re.search("Warning: .* by at most 0.5 m .* may be old", notes)


def test_harmless_options_and_empty_packages(tmp_path):
    model = strip(npf={"k22": 2.0, "k33": 0.1, "angle1": 40.0}, save_flows=True)
    mf6.ModflowGwfsto(model, steady_state={0: True})
    mf6.ModflowGwfwel(model, maxbound=1)
    case, notes = imported(model, tmp_path)
    assert solved(case) == pytest.approx(np.tile(LINE, 2))
    assert "K22 equals K" in notes


def test_wells_that_share_a_name_and_all_inject_raise_no_warning(tmp_path):
    model = strip()
    wells = [((0, 0, 2), 1.0, "a"), ((0, 0, 3), 2.0, "a"), ((0, 0, 2), 4.0, "a")]
    mf6.ModflowGwfwel(model, boundnames=True, stress_period_data=wells)
    case, _ = imported(model, tmp_path)
    assert case.site.pumping.values.tolist() == [-5, -2] and case.warnings == []


def test_numbers_that_look_like_no_data_are_kept(tmp_path):
    model = strip(chd=None)
    mf6.ModflowGwfghb(model, stress_period_data=[((0, 0, 0), -999.0, 99999.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 2), 9999.0), ((0, 0, 3), -9999.0)])
    case, _ = imported(model, tmp_path)
    assert case.site.pumping.values.tolist() == [-9999, 9999]
    assert (*case.site.leakage.values, *case.site.leakage.conductance) == (-999, 99999)
    assert case.warnings == []


ALL = "MVR package .*; 2 layers .*; 2 stress periods .*; horizontal .* --simplify .* --period: 1, 2"


def with_mover(model):
    mf6.ModflowGwfmvr(model, maxmvr=1, maxpackages=1, packages=[("chd_0",)])


@pytest.mark.parametrize(
    ("keys", "add", "cause"),
    [
        ({"dis": {"nlay": 2, "botm": [5, 0]}}, None, "2 layers"),
        ({"periods": 3}, None, "3 stress periods"),
        ({}, lambda model: mf6.ModflowGwfsto(model, transient={0: True}), "transient"),
        ({}, mf6.ModflowGwfsto, "transient"),
        (
            {"periods": 2, "dis": {"nlay": 2, "botm": [5, 0]}, "npf": {"k22": 1.0}},
            with_mover,
            ALL,
        ),
        ({}, lambda model: mf6.ModflowGwf(model.simulation, modelname="b"), "several models"),
        ({}, lambda model: mf6.ModflowGwfwel(model, mover=True), "MOVER line of strip.wel"),
        ({"npf": {"k22": 1.0}}, None, "horizontal anisotropy"),
        ({"npf": {"k22": 2.0, "k22overk": True}}, None, "horizontal anisotropy"),
        ({"npf": {"angle1": 0.0, "angle2": 10.0}}, None, "ANGLE2"),
        ({"npf": {"xt3doptions": True}}, None, "XT3D"),
        ({"npf": {"alternative_cell_averaging": "logarithmic"}}, None, "cell averaging"),
        ({"npf": {"k": 0.0}}, None, "K is not positive in row 1 column 1, .* and 9 more"),
        ({"dis": {"botm": 10}}, None, "top is not above the bottom"),
        ({"chd": None}, None, "no CHD, RIV, GHB, DRN or EVT"),
    ],
)
def test_refused_by_name(tmp_path, keys, add, cause):
    model = strip(**keys)
    if add:
        add(model)
    with pytest.raises(hp.InputError, match=cause):
        imported(model, tmp_path)
    assert not (tmp_path / "case").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("freyberg.npf", "SAVE_FLOWS", "NEW_PHYSICS", "option NEW_PHYSICS in freyberg.npf"),
        ("freyberg.nam", "WEL6", "XYZ6", "XYZ package"),
        (
            "freyberg.nam",
            "freyberg.riv",
            "gone.riv",
            "nam, line 15: it names gone.riv, which is missing",
        ),
        ("freyberg.wel", "END PERIOD", "", "wel, line 11: its PERIOD block has no END"),
        ("freyberg.wel", "-8.200000e-003", "much", "freyberg.wel"),
        ("freyberg.wel", "-8.200000e-003", "", "freyberg.wel"),
        ("freyberg.wel", "1 9  16", "1 99 16", "cell 1 99 16 is outside the grid"),
        ("freyberg.wel", "1 9  16", "2 9 16", "cell 2 9 16 is outside the grid"),
        ("freyberg.npf", "1.4519e-04", "sand", "freyberg.npf"),
        ("freyberg.npf", "1.4519e-04", "", "freyberg.npf"),
        ("freyberg.rch", "CONSTANT", "OPEN/CLOSE rain.txt", "names rain.txt, which is missing"),
        ("freyberg.dis", "250.0", "-250.0", "DELR or DELC is not positive"),
        ("freyberg.oc", "freyberg.hds", "freyberg.ic", "Run MODFLOW again"),
    ],
)
def test_damaged_models(public_files, tmp_path, capfd, name, old, new, cause):
    folder = tmp_path / "model"
    folder.mkdir()
    for path in (public_files / "freyberg").iterdir():
        shutil.copyfile(path, folder / path.name)
    (folder / name).write_text((folder / name).read_text().replace(old, new, 1))
    with pytest.raises(hp.InputError, match=cause):
        import_modflow(folder, tmp_path / "case")
    assert capfd.readouterr() == ("", "")


def test_heads_of_another_grid(tmp_path):
    with pytest.raises(hp.InputError, match="5 heads for 12 cells"):
        imported(strip(), tmp_path, heads=np.ones(5))


def test_an_existing_case_is_kept_unless_asked(tmp_path):
    imported(strip(), tmp_path)
    changed = write(strip(chd=ENDS[:1]), tmp_path)
    with pytest.raises(hp.InputError, match="already exists"):
        import_modflow(changed, tmp_path / "case")
    import_modflow(changed, tmp_path / "case", overwrite=True)
    assert len(hp.load_case(tmp_path / "case" / "case.toml").site.fixed_heads) == 1


def test_a_model_without_a_solver_and_with_a_cell_that_nothing_holds(tmp_path):
    model = strip(dis={"idomain": [[[1, 1, 1, 1, 0, 1], [1, 1, 1, 1, 0, 0]]]}, chd=ENDS[:1])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -1.0)])
    names = write(model, tmp_path) / "mfsim.nam"
    names.write_text(names.read_text().partition("BEGIN solutiongroup")[0])
    assert "ims" not in names.read_text().lower()
    notes = "\n".join(import_modflow(names, tmp_path / "case"))
    assert "cut off from every given head are left out: row 1 column 6" in notes
    assert "Warning: strip.wel: 0 WEL entries imported" in notes
    assert solved(hp.load_case(tmp_path / "case")) == pytest.approx([20] * 8)


@pytest.mark.parametrize("stored", [None, [[20, 20, 19, 18, 15, 12]] * 2])
def test_a_pond_between_dry_cells_under_newton(tmp_path, stored):
    grid = {"top": 40, "botm": [[[0, 0, 30, 0, 30, 0]] * 2]}
    imported(strip(dis=grid, npf={"icelltype": 1}, newtonoptions="NEWTON"), tmp_path, stored)
    expected = [20, 20, np.nan, np.nan, np.nan, 12] * 2
    assert solved_on_grid(tmp_path / "case") == pytest.approx(expected, nan_ok=True)


def with_rain(folder, *periods):
    """The strip, whose recharge package has these blocks and knows the series "rain"."""
    model = strip(periods=len(periods))
    mf6.ModflowGwfrcha(model)
    folder = write(model, folder)
    times = "".join(f"BEGIN TIME {time}\nCONSTANT 0.1\nEND TIME\n" for time in (0, 9))
    (folder / "tas").write_text(
        f"BEGIN ATTRIBUTES\nNAME rain\nMETHOD LINEAR\nEND ATTRIBUTES\n{times}"
    )
    text = "BEGIN OPTIONS\nREADASARRAYS\nAUXILIARY s\nAUXMULTNAME s\nTAS6 FILEIN tas\nEND OPTIONS\n"
    text += "".join(
        f"BEGIN PERIOD {n}\n{block}\nEND PERIOD\n" for n, block in enumerate(periods, 1)
    )
    (folder / "strip.rcha").write_text(text)
    return folder


@pytest.mark.parametrize(("first", "rate"), [("\nCONSTANT 0.1", 0.2), (" TIMEARRAYSERIES rain", 0)])
def test_arrays_outlast_a_period_block_and_series_do_not(tmp_path, first, rate):
    model = with_rain(tmp_path, f"RECHARGE{first}\nS\nCONSTANT 2", "")
    notes = "\n".join(import_modflow(model, tmp_path / "case", period=2))
    assert np.max(hp.load_case(tmp_path / "case").site.recharge) == rate
    assert solved_on_grid(tmp_path / "case") == pytest.approx(run_mf6(model, period=2)[0])
    assert ("Warning: strip.rcha: RECHARGE is 0" in notes) == (rate == 0)
