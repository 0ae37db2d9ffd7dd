"""Formats beyond meshio's, those that are not read, and what a reader passes over."""

import meshio
import numpy as np
import pytest

from hanford_pickle import InputError
from hanford_pickle.cli.ending import explain
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.inputs.meshes.soundness import looks_like_degrees
from tests.site.shapes import grid

SMS = """MESH2D
MESHNAME "Süd"
NUM_MATERIALS_PER_ELEM 1
E3T 7 20 30 50 2
E4Q 3 10 20 50 40 1
ND 50 1.0e+002 100 0
ND 10 0 0 0
ND 20 100 0 0
ND 30 200 0 0
ND 40 0 100 0
NS 10 20
NS -30
NS 40 -10 5 "west side"
BEGPARAMDEF
"""
GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
GMSH_PARTS = [
    '$PhysicalNames\n1\n1 1 "south"\n$EndPhysicalNames\n',
    "$Nodes\n3\n1 0 0 0\n2 100 0 0\n3 100 100 0\n$EndNodes\n",
    "$Elements\n2\n1 1 2 1 1 1 2\n2 2 2 9 1 1 2 3\n$EndElements\n",
    '$PhysicalNames\n1\n1 2 "west"\n$EndPhysicalNames\n',
    "$Nodes\n2\n3 100 100 0\n8 0 50 0\n$EndNodes\n",
    "$Elements\n2\n3 1 2 2 2 1 8\n4 2 2 9 1 1 3 8\n$EndElements\n",
]


def read(folder, name, text, warnings=None, **options):
    (folder / name).write_text(text, **options)
    return read_mesh(folder / name, [] if warnings is None else warnings)


def lengths(mesh):
    spans = {name: np.diff(mesh.points[ends], axis=1) for name, ends in mesh.edge_groups.items()}
    return {name: np.linalg.norm(along, axis=2).sum() for name, along in spans.items()}


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\n"), ("cp1252", "\r\n")])
def test_2dm(tmp_path, encoding, newline):
    warnings = []
    mesh = read(tmp_path, "SITE.2DM", SMS, warnings, encoding=encoding, newline=newline)
    assert (mesh.areas.tolist(), warnings) == ([5000, 10_000], [])
    assert lengths(mesh) == {"1": 200, "5": 100, "west side": 100}


def test_2dm_of_second_order(tmp_path):
    places = [
        (0, 0),
        (1, 0),
        (2, 0),
        (2, 1),
        (2, 2),
        (1, 2),
        (0, 2),
        (0, 1),
        (3, 0),
        (4, 0),
        (3, 1),
    ]
    nodes = "".join(f"ND {k} {x} {y} 0\n" for k, (x, y) in enumerate(places, start=1))
    cells = "MESH2D\nE8Q 1 1 2 3 4 5 6 7 8 1\nE6T 2 3 9 10 11 5 4 1\n"
    mesh = read(tmp_path, "site.2dm", f"{cells}{nodes}NS 1 2 3 9 -10\n")
    assert (mesh.areas.tolist(), lengths(mesh)) == ([4, 2], {"1": 4})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ND 20 100 0 0", "ND 20 100", "line 8: this ND card"),
        ("ND 40 0 100 0\n", "", "uses node 40"),
        ("ND 40 0 100 0", "ND 30 0 100 0", "node 30 is given twice"),
        ('40 -10 5 "west side"', "40 10", "no end"),
        ("E3T 7", "E5P 7 1 2", "line 4: E5P elements"),
    ],
)
def test_faults_of_a_2dm(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "site.2dm", SMS.replace(old, new))


@pytest.mark.parametrize("times", [1, 2])
def test_repeated_gmsh_sections_add_up(tmp_path, times):
    mesh = read(tmp_path, "site.msh", (GMSH + "".join(GMSH_PARTS)) * times)
    assert mesh.areas.tolist() == [5000, 2500]
    assert lengths(mesh) == {"south": 100, "1": 100, "west": 50, "2": 50}


def test_two_gmsh_meshes_in_one_file_are_refused(tmp_path):
    text = GMSH + "".join(GMSH_PARTS)
    with pytest.raises(InputError, match="node 8 is given twice"):
        read(tmp_path, "site.msh", text + text.replace("8 0 50", "8 0 60"))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("site.fem", "PROBLEM: Invented\nCLASS (v.8.0)\n", "FEFLOW.*Export"),
        ("site.mesh", "100079 1000 4 UTM-32\n", "MIKE"),
        ("site.msh", "$NOD\n0\n$ENDNOD\n", "format 1"),
        ("site.msh", GMSH.replace("2.2", "3"), "format 3.*msh41"),
        ("site.vtu", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("model.disv", "BEGIN OPTIONS\n", "import-modflow"),
        ("site.SHP", "x", "shapefile"),
        ("site.ele", "x", "Triangle"),
        ("site.pvd", '<VTKFile type="Collection">', "ParaView"),
        ("site.abc", "x", r"\.abc files are not"),
        ("site.stl", "solid\nfacet", "stl format"),
        ("site.off", "x", "off format"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, name, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path, name, text)
    ending = explain(refusal.value)
    assert ending.status == 2
    assert name in ending.message
    assert "damaged" not in ending.message


def test_avs_and_abaqus_share_a_suffix_and_lost_groups_are_noted(tmp_path):
    points, quads = grid(2, 1)
    source, path = (
        meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("quad", quads)]),
        tmp_path / "a.inp",
    )
    warnings = []
    for kind in ("avsucd", "abaqus"):
        source.write(path, kind)
        assert (read_mesh(path, warnings).areas.tolist(), warnings) == ([1, 1], [])
    read(tmp_path, "b.inp", path.read_text() + "*Surface, name=river\n1, S4\n", warnings)
    assert "Abaqus surfaces are not read" in warnings[0]


@pytest.mark.parametrize(
    ("corner", "cell", "is_in_degrees"),
    [
        ((10.1, 50.1), 0.025, True),
        ((-119.8, 46.3), 0.001, True),
        ((46.3, -119.8), 0.001, True),  # Latitude first.
        ((240.2, -33.0), 0.1, True),
        ((-106, 32), 0.5, True),  # The High Plains.
        ((-1.5, 5.5), 0.01, True),  # Ghana.
        ((0, 0), 0.05, False),
        ((-1, -1), 0.1, False),
        ((1, 1), 0.05, False),
        ((10, 10), 0.5, False),
        ((50, 50), 1, False),
        ((100, 100), 0.1, False),
        ((512, 5140), 0.1, False),  # Kilometres.
    ],
)
def test_degrees_are_told_from_lengths(corner, cell, is_in_degrees):
    points, quads = grid(20, 20)
    assert looks_like_degrees(read_mesh((points * cell + corner, quads), [])) == is_in_degrees
