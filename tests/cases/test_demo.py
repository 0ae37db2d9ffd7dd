import json

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases.demo import SITE, write_demo_case
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.site.settings import Settings
from tests.support import CHECKOUT, run_cli, run_python


@pytest.fixture(scope="module")
def case():
    return hp.load_case(SITE / "case.toml")


def test_the_shipped_files_are_what_the_script_makes(tmp_path):
    run = run_python(CHECKOUT / "meshes/make_demo.py", tmp_path)
    assert run.returncode == 0, run.stderr
    made, shipped = (
        {p.name: p.read_text() for p in folder.iterdir()} for folder in (tmp_path, SITE)
    )
    assert made.keys() == shipped.keys()
    assert [name for name in made if made[name] != shipped[name]] == []


def test_the_case_sets_no_weights_and_reads_without_a_warning(case):
    assert case.settings == Settings()
    assert case.warnings == []


def test_the_river_has_a_stage_along_its_whole_length(case):
    boundary, mesh = case.site.boundary, case.site.mesh
    ends = mesh.edges[boundary.edges[boundary.has_head]]
    assert len(ends) == len(mesh.edge_groups["river"])
    assert set(ends.flat) == set(mesh.edge_groups["river"].flat)


def test_the_mesh_has_three_outcrops_and_nearly_orthogonal_cells(case):
    mesh = case.site.mesh
    assert 1400 < len(mesh) < 1600
    assert len(mesh.points) - len(mesh.edges) + len(mesh) == 1 - 3  # Euler's formula, with holes.
    inner = mesh.edge_cells[:, 1] != NONE
    left, right = (mesh.centroids @ [1, 1j])[mesh.edge_cells[inner]].T
    skew = np.abs(np.angle((right - left) / (mesh.normals_of(inner) @ [1, 1j]), deg=True))
    assert np.median(skew) < 2
    assert skew.max() < 20


def test_the_demo_beats_kriging_and_leaves_a_case_to_play_with(case, tmp_path):
    run = run_cli("demo", "-o", tmp_path, ranks=2)
    assert (run.returncode, run.stderr) == (0, "")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["warnings"] == []
    kriging = hp.estimate(hp.load_case(tmp_path / "case.toml"), "kriging").summary
    assert summary["relative_error"] < 0.75 * kriging["relative_error"]
    assert (tmp_path / "report.html").is_file()


def test_the_case_is_replaced_when_asked_unless_it_was_edited(tmp_path):
    write_demo_case(tmp_path)
    with pytest.raises(hp.InputError, match="--overwrite"):
        write_demo_case(tmp_path)
    write_demo_case(tmp_path, overwrite=True).write_text("mine")
    with pytest.raises(hp.InputError, match="Rename it"):
        write_demo_case(tmp_path, overwrite=True)
    assert (tmp_path / "case.toml").read_text() == "mine"
