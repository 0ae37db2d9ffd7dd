"""Several tables under one key are read as if their rows stood in one."""

import numpy as np
import pytest

from hanford_pickle import load_case
from tests.site.sites import make_case, refusal

PLACES = {"x": [5.0, 15, 25, 25, 35], "y": [5.0, 5, 15, 15, 15], "name": list("ABCCE")}
VALUES = [9.0, 9.5, 8, 8.5, 7]
TABLES = {
    "heads": {"head": VALUES, "sd": [0.1, 0.1, 0.2, 0.4, 0.1]},
    "transmissivities": {"transmissivity": VALUES},
    "pumping": {"rate": VALUES, "name": list("ABCDE")},
    "leakage": {"head": VALUES, "conductance": [1.0, 2, 3, 4, 5]},
    "drains": {"elevation": VALUES, "conductance": [1.0, 2, 3, 4, 5]},
    "fixed_heads": {"head": VALUES},
}


def rows(table, which):
    return {name: column[which] for name, column in table.items()}


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("key", TABLES)
def test_a_table_cut_in_two_gives_the_same_site(key, refine):
    table = PLACES | TABLES[key]  # The cut parts the two rows of C.
    whole, cut = (
        getattr(
            make_case(refine=refine, **{key: given}).site, key.replace("transmissivities", "tests")
        )
        for given in (table, [rows(table, slice(3)), rows(table, slice(3, None))])
    )
    assert len(whole) >= 4
    np.testing.assert_equal(vars(cut), vars(whole))


def test_each_table_has_its_own_units_and_its_rows_their_own_names():
    feet = {"file": {"x": [35], "y": [5], "head": [30.0]}, "scale": 0.3048}
    heads = make_case(heads=[{"x": [5], "y": [5], "head": [9.0]}, feet]).site.heads
    assert heads.names == ("table 1 head 1", "table 2 head 1")
    np.testing.assert_allclose(heads.values, [9, 9.144])


def test_flows_of_several_tables_count_once_each():
    beds = PLACES | TABLES["leakage"]
    first = {"name": ["A", "B"], "gain": [1.0, 2.0], "sd": 0.5}
    case = make_case(
        leakage=beds, flows=[first, {"name": ["B", "C"], "flow": [-2.0, 3], "sd": 0.5}]
    )
    assert case.site.flows.names == ("A", "B", "C")
    np.testing.assert_array_equal(case.site.flows.values, [-1, -2, 3])
    assert "counted once (B)" in case.warnings[0]


def test_a_name_that_stands_for_none_is_no_name():
    beds = PLACES | TABLES["leakage"] | {"name": ["A", "None", "NULL", "", "A"]}
    case = make_case(leakage=beds, flows={"name": ["A", "None"], "gain": [1.0, 2.0], "sd": 0.5})
    assert case.site.leakage.reaches == ("A", "", "", "", "A")
    assert case.site.flows.names == ("A",) and "no data for name" in case.warnings[0]


def test_a_list_of_rows_is_still_one_table_and_an_empty_list_is_none():
    assert len(make_case(heads=[[5, 5, 9.0], [15, 5, 9.5]]).site.heads) == 2
    assert len(make_case(pumping=[]).site.pumping) == 0


def test_faults_name_the_table_of_the_list():
    good = PLACES | TABLES["transmissivities"]
    assert "key heads.1: the file" in refusal(heads=[PLACES | TABLES["heads"], "missing.csv"])
    assert "key heads.1: this is not a table" in refusal(heads=["wells.csv", 3])
    assert "in the list twice" in refusal(pumping=["a.csv", "a.csv"])
    message = refusal(transmissivities=[good, PLACES | {"conductivity": VALUES}], bottom=0)
    assert "it gives conductivity" in message


def test_a_case_file_lists_windows_paths_and_overrides_reach_into_the_list(tmp_path):
    (tmp_path / "data").mkdir()
    for name, x in (("new", 5), ("two", 15)):
        (tmp_path / "data" / f"{name}.csv").write_text(f"x,y,head\n{x},5,9\n")
    (tmp_path / "case.toml").write_text('fixed_heads = [\n  "data\\new.csv",\n  "data\\two.csv"\n]')
    overrides = {"mesh": make_case().input_mesh, "fixed_heads.1.scale": 2}
    np.testing.assert_array_equal(load_case(tmp_path, overrides).site.fixed_heads.values, [9, 18])
