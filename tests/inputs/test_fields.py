"""Inputs with one value a cell reach the right cells."""

import numpy as np
import pytest

from hanford_pickle.inputs.case import read_log_transmissivity
from tests.site.sites import make_case, rectangle, refusal

T = np.arange(1.0, 9)
ORDER = np.array([3, 0, 7, 5, 1, 2, 6, 4])
X, Y = np.tile([5, 15, 25, 35], 2), np.repeat([5, 15], 4)


def transmissivity(source, **keys):
    return np.exp(read_log_transmissivity(make_case(**keys), source))


@pytest.mark.parametrize("number", [250, np.float32(250), "250", "2.5e2"])
def test_one_number_fills_every_cell(number):
    np.testing.assert_allclose(transmissivity(number, refine=1), np.full(32, 250))


@pytest.mark.parametrize(
    "source",
    [
        T,
        list(T),
        {"log_transmissivity": np.log(T), "transmissivity": T.round(3), "log_transmissivity_sd": 1},
        {"cell": ORDER, "T": T[ORDER]},
        {"cell": ORDER + 1, "T": T[ORDER]},
        {"x": X[ORDER] + 2, "y": Y[ORDER], "T": T[ORDER]},
        {"cell": ORDER, "x": X[ORDER], "y": Y[ORDER], "T": T[ORDER]},
    ],
)
def test_rows_reach_their_cells_in_any_order(source):
    np.testing.assert_allclose(transmissivity(source), T)


def test_values_are_spread_over_children_and_averaged_back():
    np.testing.assert_allclose(transmissivity(T, refine=2), np.repeat(T, 16))
    fine = np.outer(T, [0.5, 2, 0.25, 4]).ravel()
    np.testing.assert_allclose(transmissivity(fine, refine=1), fine)
    np.testing.assert_allclose(transmissivity(fine), T)
    np.testing.assert_allclose(transmissivity(np.repeat(fine, 4), refine=1), fine)
    case = make_case(refine=1, recharge={"file": -T, "scale": 0.001}, reference=T)
    np.testing.assert_allclose(case.site.recharge, np.repeat(-T, 4) / 1000)
    np.testing.assert_allclose(case.reference, np.log(np.repeat(T, 4)))


@pytest.mark.parametrize(
    ("source", "told"),
    [
        (0, "a number above 0"),
        (np.nan, "not a usable number"),
        ("missing.csv", "--transmissivity: the file missing.csv does not exist"),
        (T[:7], "7 rows but the mesh has 8 cells"),
        ([], "not a table"),
        (T - 1, "row 1: transmissivity"),
        ([*T[:7], -9999], "row 8: transmissivity"),
        ({"cell": [0, 1, 2, 3, 4, 5, 6, 6], "T": T}, "given twice"),
        ({"cell": [0, 1, 2, 3, 4, 5, 6, 9], "T": T}, "beyond the last"),
        ({"cell": [0, 1, 2, 3, 4, 5, 6, np.nan], "T": T}, "not a whole number"),
        ({"cell": ORDER, "x": X, "y": Y, "T": T}, "cell = false"),
    ],
)
def test_a_field_that_does_not_fit_is_refused(source, told):
    assert told in refusal(transmissivity, source)


def test_a_field_from_elsewhere_is_noticed():
    table = {"x": X + 1e3, "y": Y, "T": T}
    assert "x = false" in refusal(reference=table)
    for confirmed in ({"file": table, "x": False}, {"x": X - 5, "y": Y - 5, "T": T}):
        assert make_case(reference=confirmed).reference == pytest.approx(np.log(T))


@pytest.mark.parametrize("header", ["Recharge (m/d)\n", "Recharge of 2024\n\nrecharge\n"])
def test_a_file_of_one_column(tmp_path, header):
    (tmp_path / "r.txt").write_text(header + "".join(f"0,{k}\n" for k in range(1, 9)))
    np.testing.assert_allclose(make_case(recharge=tmp_path / "r.txt").site.recharge, T / 10)


def test_a_long_file_reads_like_a_short_one_and_still_names_its_lines(tmp_path):
    case, path = make_case(mesh=rectangle(150, 150)), tmp_path / "cells.csv"
    cells = np.random.default_rng(0).permutation(150 * 150)
    lines = ["# A field", "cell,transmissivity", *(f"{cell},{cell + 0.5}" for cell in cells)]
    for text in ("\n".join(lines), "\n".join(lines).replace(",", ";").replace(".", ",")):
        path.write_text(text)
        np.testing.assert_allclose(
            np.exp(read_log_transmissivity(case, path)), np.sort(cells) + 0.5
        )
    for wrong in ("-1", "-9999", "nan", "high"):
        path.write_text("\n".join([*lines[:20_000], f"{cells[19_998]},{wrong}", *lines[20_001:]]))
        assert "cells.csv, line 20001" in refusal(read_log_transmissivity, case, path)


def test_zones_and_a_guess_go_to_the_site_and_not_the_settings(tmp_path):
    units = ["clay", "sand", "", "sand"] * 2
    (tmp_path / "zones.csv").write_text(
        "cell,unit\n" + "".join(f"{cell},{units[cell]}\n" for cell in ORDER)
    )
    case = make_case(prior={"zones": tmp_path / "zones.csv", "guess": T, "sd": 2}, refine=1)
    named = np.array(case.site.zone_names)[case.site.zones]
    assert list(named) == [unit or "(none)" for unit in np.repeat(units, 4)]
    np.testing.assert_allclose(case.site.guess, np.log(T).repeat(4))
    assert case.settings.model_dump(exclude_unset=True) == {"prior": {"sd": 2}}


@pytest.mark.parametrize("zones", [X > 20, np.where(X > 20, 7, 3), np.where(X > 20, "b", "a")])
def test_zones_may_be_an_array_of_any_labels(zones):
    np.testing.assert_array_equal(make_case(prior={"zones": zones}).site.zones, X > 20)
