"""An exported array is read back as MODFLOW would, through OPEN/CLOSE."""

import re

import flopy
import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.modflow import export_modflow, import_modflow
from tests.aquifers import wells
from tests.modflow.models import imported, strip, triangles, write
from tests.modflow.running import add_package, copy_model, on_grid, run_mf6, use_exported

K = np.arange(1.0, 13).reshape(1, 2, 6)


def run(folder, transmissivity, **keys):
    case = hp.load_case(folder / "case" / "case.toml", keys)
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
    assert read_back(tmp_path) == pytest.approx(np.where(K == 3, 1, 100 + K))
    assert np.loadtxt(tmp_path / "model" / "k.txt").shape == (2, 6)


def test_disv(tmp_path):
    imported(strip(disv=triangles(8.0), chd=[((0, 0), 20.0)]), tmp_path)
    export_modflow(*run(tmp_path, np.arange(10.0, 90, 10)))
    assert read_back(tmp_path).ravel() == pytest.approx(np.arange(1, 9))


def test_refusals_leave_the_file_alone(tmp_path):
    imported(strip(), tmp_path)
    imported(strip(dis={"xorigin": 3.0}), tmp_path / "moved")
    result, case, output = run(tmp_path, 50.0)
    output.write_text("   5.000000E+00   5.000000E+00\n")  # The model's own array.
    with pytest.raises(hp.InputError, match="Rename it"):
        export_modflow(result, case, output, overwrite=True)
    output.write_text(earlier := "1.0000000000e+00 2.5000000000e-01\n")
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
    assert output.read_text() == earlier

    export_modflow(result, case / "case.toml", output, overwrite=True)
    assert np.loadtxt(output) == pytest.approx(5)


def observed(folder, seed, **keys):
    """The imported case, with wells that saw another field than the model's."""
    case, random = hp.load_case(folder), np.random.default_rng(seed)
    mesh, own = case.site.mesh, hp.solve(case, np.exp(case.reference)).fields["conductivity"]
    x, y = (mesh.centroids.T - mesh.centroids[0, :, None]) / mesh.extent
    truth = hp.solve(case, conductivity=own * np.exp(0.3 + 0.5 * np.sin(5 * x) * np.cos(4 * y)))
    heads, tests = (random.choice(len(mesh), count, replace=False) for count in (12, 6))
    keys["heads"] = wells(mesh, heads, head=truth.head[heads], sd=0.02)
    keys["transmissivities"] = wells(mesh, tests, conductivity=truth.fields["conductivity"][tests])
    return hp.load_case(folder, keys)


def there_and_back(model, folder, method="bayes", force=False, **keys):
    """The estimate's heads, the result itself, and the notes of its export into the model."""
    import_modflow(model, folder / "case", simplify=True)
    keys["uncertain"] = keys.get("uncertain", {}) | {"automatic": False}
    result = hp.estimate(observed(folder / "case", 0, **keys), method)
    result.save(folder / "result", report=False)
    notes = export_modflow(folder / "result", folder / "case", model / "k.txt", force=force)
    use_exported(model)
    return on_grid(folder / "case", result.head), result, "\n".join(notes)


def test_modflow_gives_the_estimates_heads_on_freyberg(public_files, tmp_path):
    model = copy_model(public_files / "freyberg", tmp_path / "model")
    before = run_mf6(model)
    ours, _, notes = there_and_back(model, tmp_path)
    assert np.nanmax(abs(before - ours)) > 1
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-4, nan_ok=True)
    assert "Warning" not in notes


def drained(layers=1, **options):
    """The strip under a water table, with rain, two springs that flow and one that does not."""
    grid = {"top": 30, "nlay": layers, "botm": [8, 0][-layers:]}
    npf = {"icelltype": 1, "k": [2.0, 6][:layers], "k33": 1e4}
    model = strip(dis=grid, npf=npf, start=25.0, **options)
    mf6.ModflowGwfrcha(model, recharge=0.01)
    springs = [((0, 0, 2), 17.0, 3.0), ((0, 1, 3), 15.0, 5.0), ((0, 1, 1), 29.0, 1.0)]
    mf6.ModflowGwfdrn(model, stress_period_data=springs)
    return model


@pytest.mark.parametrize("method", ["kriging", "map", "bayes", "pickle"])
def test_modflow_gives_the_estimates_heads_with_drains(tmp_path, method):
    model = write(drained(), tmp_path)
    ours, result, _ = there_and_back(model, tmp_path, method)
    assert (result.sources["inflow"][result.sources["kind"] == "drain"] < 0).tolist() == [1, 1, 0]
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-5)


def test_summed_layers_keep_their_ratio(tmp_path):
    model = write(drained(layers=2), tmp_path)
    ours, _, notes = there_and_back(model, tmp_path)
    upper, lower = np.loadtxt(model / "k.txt").reshape(2, -1)
    assert lower == pytest.approx(3 * upper) and upper != pytest.approx(2, rel=0.1)
    assert run_mf6(model) == pytest.approx(np.tile(ours, (2, 1)), abs=0.02)  # Of 8.
    assert "since the 2 layers are summed" in notes


def test_the_factors_that_the_notes_name_give_the_estimates_heads(tmp_path):
    model, uncertain = drained(), {"recharge": 0.7, "conductance": 1.0}
    ours, _, notes = there_and_back(
        write(model, tmp_path), tmp_path, force=True, uncertain=uncertain
    )
    with pytest.raises(hp.InputError, match=r"multiply the recharge by .*--force"):
        export_modflow(tmp_path / "result", tmp_path / "case", tmp_path / "other.txt")
    assert abs(run_mf6(tmp_path / "model") - ours).max() > 1e-3
    rain, bed = re.search(
        r"recharge by (\S+), the conductance of strip.drn by (\S+)\. ", notes
    ).groups()
    springs = model.drn.stress_period_data.get_data(0)
    springs["cond"] *= float(bed)
    model.drn.stress_period_data.set_data(springs, 0)
    model.rch.recharge.set_data({0: 0.01 * float(rain)})
    use_exported(write(model, tmp_path))
    assert run_mf6(tmp_path / "model")[0] == pytest.approx(ours, abs=1e-5)


def test_a_recharge_that_the_model_lacks_is_named_by_its_rate(tmp_path):
    imported(model := strip(), tmp_path)
    wet = hp.solve(hp.load_case(tmp_path / "case", {"recharge": 0.05}), 20.0)
    x, y = wet.mesh.centroids.T
    heads = {"x": x, "y": y, "head": wet.head, "sd": np.full(len(x), 0.01)}
    tests = {"x": x[::3], "y": y[::3], "transmissivity": np.full(len(x[::3]), 20.0)}
    case = hp.load_case(tmp_path / "case", {"heads": heads, "transmissivities": tests})
    (result := hp.estimate(case, "bayes")).save(tmp_path / "result", report=False)
    arguments = tmp_path / "result", tmp_path / "case", tmp_path / "model" / "k.txt"
    with pytest.raises(hp.InputError, match=r"the model has none.*--model"):
        export_modflow(*arguments)
    rate = re.search(r"the rate (\S+)\.$", export_modflow(*arguments, force=True)[-1])[1]
    mf6.ModflowGwfrcha(model, recharge=float(rate))
    use_exported(write(model, tmp_path))
    assert run_mf6(tmp_path / "model")[0] == pytest.approx(result.head, abs=1e-5)


@pytest.mark.parametrize("seepage", [True, 0.02])
def test_seepage_comes_back_as_drains(tmp_path, seepage):
    model = write(drained(), tmp_path)
    ours, _, notes = there_and_back(model, tmp_path, land=17.0, seepage=seepage)
    assert abs(run_mf6(model) - ours).max() > 0.1
    add_package(model, re.search("DRN6 .*", notes)[0])
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-5)

    arguments = tmp_path / "result", tmp_path / "case", model / "k.txt"
    export_modflow(*arguments, overwrite=True)
    (model / "k_seepage.drn").write_text("mine")
    with pytest.raises(hp.InputError, match="never replaced"):
        export_modflow(*arguments, overwrite=True)


def test_one_array_gives_the_heads_of_the_top_and_of_a_survey(tmp_path):
    model = drained()
    seen = {"x": [25.0, 85.0, 130.0], "y": [7.0, 7.0, 17.0], "head": [18.8, 15.6, 13.6]}
    survey = {"name": "drought", "recharge": 0.002, "heads": seen}
    keys = {"survey": [survey], "uncertain": {"recharge": 0.5}}
    top, result, notes = there_and_back(write(model, tmp_path), tmp_path, force=True, **keys)
    factors = {factor["survey"]: factor["value"] for factor in result.summary["factors"]}
    assert '"drought"' in notes and re.findall(r"recharge by (\S+)\. ", notes) == [
        f"{factors['']:.8g}"
    ]
    for rain, heads in (
        (0.01 * factors[""], top),
        (0.002 * factors["drought"], result.fields["head_1"]),
    ):
        model.rch.recharge.set_data({0: rain})
        use_exported(write(model, tmp_path))
        assert run_mf6(tmp_path / "model")[0] == pytest.approx(heads, abs=1e-5)


@pytest.mark.parametrize("thinned", [False, True])
def test_a_fault_that_the_model_lacks_comes_back_as_a_package(tmp_path, thinned):
    npf = {"icelltype": -1, "thickstrt": True} if thinned else {}
    model = write(strip(dis={"top": 30}, npf=npf), tmp_path)
    fault = {"x": [50.0, 100.0], "y": [-1.0, 21.0], "conductance": [0.2, 0.2]}
    ours, _, notes = there_and_back(model, tmp_path, force=True, barriers=fault)
    assert abs(run_mf6(model) - ours).max() > 0.1
    add_package(model, re.search("HFB6 .*", notes)[0])
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-6)


def test_a_refined_result_gives_back_the_models_barrier(tmp_path):
    model = strip()
    mf6.ModflowGwfhfb(model, stress_period_data=[((0, 1, 2), (0, 1, 3), 0.03)])
    imported(model, tmp_path)
    export_modflow(*run(tmp_path, 50.0, refine=1))
    (row,) = re.findall(
        r"  (1 2 \d) (1 2 \d) (\S+)", (tmp_path / "model/k_barriers.hfb").read_text()
    )
    assert sorted(row[:2]) == ["1 2 3", "1 2 4"] and float(row[2]) == pytest.approx(0.03)

    hp.solve(hp.load_case(tmp_path / "case", {"barriers": []}), 50.0).save(
        tmp_path / "open", report=False
    )
    export_modflow(tmp_path / "open", tmp_path / "case", tmp_path / "model/k.txt", overwrite=True)
    assert not (tmp_path / "model/k_barriers.hfb").exists()


def test_a_result_in_another_unit_of_time_is_refused(tmp_path):
    model = strip()
    model.simulation.tdis.time_units = "days"
    imported(model, tmp_path)
    with pytest.raises(hp.InputError, match=r'units\.time = "day"'):
        export_modflow(*run(tmp_path, 50.0, units={"time": "hour"}))


def test_boundaries_that_the_model_lacks_are_mentioned(tmp_path):
    bank = {"file": {"x": [50.0], "y": [0.0], "head": [17.0]}, "sd": 1.0}
    notes = there_and_back(write(drained(), tmp_path), tmp_path, force=True, boundary=[bank])[2]
    assert re.search("Warning: .* on 1 edge, .* boundary.csv", notes)


def test_an_import_without_layers_exports_at_its_fixed_thickness(tmp_path):
    imported(strip(dis={"idomain": (K != 3).astype(int)}), tmp_path)
    table = tmp_path / "case" / "modflow_cells.csv"
    header = ["row", "column", "cell", "x", "y", "thickness", "conductivity"]
    rows = [[*line.split(",")[:5], "10", "2"] for line in table.read_text().splitlines()[1:]]
    rows[2][5:] = "0", ""  # The K of an inactive cell may have been NaN.
    table.write_text("\n".join(map(",".join, [header, *rows])))
    notes = export_modflow(*run(tmp_path, 50.0))
    assert np.loadtxt(tmp_path / "model" / "k.txt") == pytest.approx(np.where(K[0] == 3, 1, 5))
    assert "thickness fixed" in notes[1]


def test_a_model_that_is_fed_its_own_heads_keeps_its_conductivity(tmp_path):
    mf6.ModflowGwfwel(model := drained(), stress_period_data=[((0, 0, 3), -60.0)])
    mesh = imported(model, tmp_path)[0].site.mesh
    heads = wells(mesh, cells := np.array([1, 7, 10]), head=run_mf6(tmp_path / "model")[0, cells])
    result = hp.estimate(hp.load_case(tmp_path / "case", {"heads": heads}), "bayes")
    assert result.fields["conductivity"] == pytest.approx(2, rel=0.01)
    with pytest.raises(hp.InputError, match="it is a conductivity, and the aquifer has no top"):
        hp.load_case(tmp_path / "case", {"top": None})
