"""Each pumped well counts once, with the right sign, and none is lost."""

import numpy as np
import pytest

from tests.site.sites import make_case, refusal

TWO = {"name": ["P1", "P2"], "x": [5, 35], "y": 5, "rate": [1, 2]}
YEARS = [2019, 2020, 2021]


def rates(pumping, **spec):
    return list(
        make_case(pumping={"file": pumping, **spec} if spec else pumping).site.pumping.values
    )


@pytest.mark.parametrize(
    ("columns", "right"),
    [
        ({"name": "P", "year": YEARS}, [2]),
        ({"name": ["P-1", "p1", "P 1"], "x": [9.5, 10.5, 10], "year": YEARS}, [2]),
        ({"year": YEARS}, [2]),
        ({"name": ["upper", "lower", "upper"], "year": [2019, 2019, 2020]}, [2, 2]),
        ({"name": ["upper", "middle", "lower"]}, [1, 2, 3]),
        ({"name": "field", "x": [5, 15, 25]}, [1, 2, 3]),
        ({"name": "P"}, "P (3 rows)"),
        ({}, "pump 1 (3 rows)"),
        ({"name": "P", "year": [2019, 2019, 2020]}, "P (3 rows)"),
        ({"name": ["P19", "P20", "P21"], "year": YEARS}, "in one place at different dates"),
    ],
)
def test_a_well_that_a_table_lists_again(columns, right):
    table = {"x": 5, "y": 5, "rate": [1, 2, 3], **columns}
    if isinstance(right, str):
        assert right in refusal(rates, table)
    else:
        assert rates(table) == right
    assert rates(table, repeats="add") == [1, 2, 3]


def test_a_well_in_two_tables_counts_once_if_they_agree():
    unnamed = {name: column for name, column in TWO.items() if name != "name"}
    for again in (TWO | {"x": [5.5, 35]}, unnamed):
        assert rates([TWO, again]) == [1, 2]
    assert "P2 has the rate 3, and an earlier" in refusal(rates, [TWO, TWO | {"rate": [1, 3]}])
    assert "an earlier table has P1" in refusal(rates, [TWO, TWO | {"name": ["A", "B"]}])
    assert rates([TWO, {"file": TWO, "repeats": "add"}]) == [1, 2, 1, 2]


@pytest.mark.parametrize("written", [[-1, -2, 0], [-1, -2, 1]])
def test_rates_that_are_mostly_negative_need_a_scale(written):
    table = {"x": [5, 15, 25], "y": 5, "rate": written}
    assert "scale = -1 }" in refusal(rates, table)
    assert "scale = -86.4 }" in refusal(rates, table, scale=86.4)
    assert rates(table, scale=1) == written == [-rate for rate in rates(table, scale=-1)]


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"rate": [1, np.nan]}, "no data for rate"),
        ({"rate": [1, -9999]}, "no data for rate"),
        ({"x": [5, np.nan]}, "no data for x"),
        ({"x": [5, None], "y": [5, None], "rate": [1, None]}, "x or y or rate"),
        ({"x": [5, 350]}, "outside the mesh: P2 (row 2)"),
    ],
)
def test_a_pump_is_not_lost(columns, told):
    assert told in refusal(rates, TWO | columns)
    assert rates(TWO | columns, where="name = 'P1'") == [1]


def test_idle_wells_footnotes_and_clipped_wells_are_left_out():
    assert rates(TWO | {"x": [5, 350], "rate": [1, 0]}) == [1]
    assert rates(TWO | {"x": [5, 350]}, clip=True) == [1]
    note = {"name": ["P1", "Source: county"], "x": [5, None], "y": [5, None], "rate": [1, None]}
    assert rates(note) == [1]


def test_a_river_is_not_lost_or_doubled():
    river = {"x": [5, 35], "y": 5, "head": 5, "conductance": [1, 2]}
    assert "no data for head" in refusal(leakage=river | {"head": [5, np.nan]})
    assert make_case(leakage=[river, river]).site.leakage.conductance.sum() == 3
    both = [river, {"file": river, "repeats": "add"}]
    assert make_case(leakage=both).site.leakage.conductance.sum() == 6


def test_a_table_with_no_rows_may_only_be_one_of_observations(tmp_path):
    (path := tmp_path / "wells.csv").write_text("name,x,y,head,rate,conductance\n")
    assert not len(make_case(heads=path).site.heads)
    assert all("no rows" in refusal(**{key: path}) for key in ("pumping", "leakage"))


def test_a_header_that_names_another_quantity_is_not_taken():
    wells = {"x": [5, 35], "y": 5, "Permitted rate": 9}
    assert "no column is recognised as rate" in refusal(pumping=wells)
    assert make_case(pumping=wells | {"Rate in 2020": 3}).site.pumping.values.tolist() == [3, 3]


def test_a_table_of_a_river_may_leave_the_mesh_but_not_run_beside_it():
    x, river = np.arange(-10.0, 50, 2), {"head": 6, "conductance": 1}
    assert make_case(leakage={"x": x + 1, "y": 5, **river}).site.leakage.conductance.sum() == 20
    beside = {"x": x[5:25] + 1, "y": np.where(x[5:25] < 24, 1, -1.5), **river}
    assert "clip = true" in refusal(leakage=beside)
    assert make_case(leakage={"file": beside, "clip": True}).site.leakage.conductance.sum() == 12
