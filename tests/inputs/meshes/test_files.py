"""Mesh files as other programs write them."""

import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from hanford_pickle import InputError
from hanford_pickle.inputs.meshes import read_mesh
from tests.site.shapes import grid

GMSH = Path(__file__).parent / "gmsh"


def midpoints(mesh, group):
    return mesh.points[mesh.edge_groups[group]].mean(axis=1)


def tagged():
    """Three by two cells; a triangle pair between the quadrilaterals; sides 7 and 9."""
    points, quads = grid(3, 2)
    triangles = quads[1][[[0, 1, 2], [0, 2, 3]]]
    blocks = [("quad", quads[:1]), ("triangle", triangles), ("quad", quads[2:])]
    blocks.append(("line", [[0, 4], [3, 7], [4, 8], [7, 11]]))
    tags = [[1], [1, 1], [1] * 4, [7, 9, 7, 9]]
    return meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), blocks, cell_data={"side": tags})


@pytest.mark.parametrize(
    ("name", "triangles", "quads", "area", "boundary", "groups"),
    [
        ("skfem_square.msh", 184, 0, 1, 32, "left right top"),
        ("skfem_internal.msh", 274, 0, 1, 40, "left right top bottom internal"),
        ("skfem_mixedtriquad.msh", 16, 36, 0.3864440765, 22, "boundary"),
        ("skfem_quadratic_tri.msh", 119, 0, 0.7756657171, 23, ""),
        ("skfem_troublesome_mesh.vtk", 724, 0, 2.64, 82, ""),
        ("meshio_insulated-2.2.msh", 111, 0, 27.85436398, 21, "convection"),
        ("meshio_insulated-4.1.msh", 111, 0, 27.85436398, 21, "convection"),
        ("petsc_square_quad.msh", 0, 196, 0.1, 106, "bottom top leftside rightside"),
        ("opensn_rectangular_2d_2mat_gmsh_v4_binary.msh", 494, 0, 50, 60, ""),
    ],
)
def test_public_meshes(public_files, capfd, name, triangles, quads, area, boundary, groups):
    mesh = read_mesh(public_files / "meshes" / name, [])
    assert np.bincount(mesh.cells[:, 3] >= 0, minlength=2).tolist() == [triangles, quads]
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-9)
    assert len(mesh.boundary_edges) == boundary
    assert {name for name in mesh.edge_groups if not name.isdigit()} == set(groups.split())
    assert capfd.readouterr() == ("", "")


def test_public_time_series_is_a_vertical_section(public_files):
    with pytest.raises(InputError, match="vertical section"):
        read_mesh(public_files / "meshes" / "elder.xdmf", [])
    with pytest.raises(InputError, match=r"Give elder\.xdmf"):
        read_mesh(public_files / "meshes" / "elder.h5", [])


@pytest.mark.parametrize("path", sorted(GMSH.glob("*.msh")), ids=lambda path: path.stem)
def test_every_gmsh_format_gives_the_site_of_its_script(path):
    warnings = []
    mesh = read_mesh(path, warnings)
    assert (len(mesh), mesh.areas.sum()) == (16, pytest.approx(300 * 200 - 60 * 60))
    assert ("listed again (4)" in "".join(warnings)) == ("2.2" in path.name)

    def where(group):
        return sorted((midpoints(mesh, group) - (512000, 5140000)).round(3).tolist())

    assert where("river") == where("1") == [[300, 50], [300, 150]]
    assert where("Rivière d'amont") == where("2") == [[0, 50], [0, 150]]
    assert where("fault") == [[200, 50], [200, 150]]
    assert where("6") == [[225, 0], [275, 0], [300, 50], [300, 150]]
    assert where("3") == where("5") == [[100, 70]]
    assert mesh.other_groups == {
        "aquifer": "cells",
        "7": "cells",
        "spring": "points",
        "8": "points",
    }


def test_gmsh_file_from_windows_with_broken_data_fields(tmp_path):
    text = (GMSH / "text-4.1.msh").read_text("utf-8") + "$NodeData\nnp.float64(1)\n$EndNodeData\n"
    (tmp_path / "SITE.MSH").write_text(text, "cp1252", newline="\r\n")
    assert len(read_mesh(tmp_path / "SITE.MSH", []).edge_groups["Rivière d'amont"]) == 2


def test_gmsh_groups_lost_in_saving_are_explained(tmp_path):
    mesh = tagged()
    mesh.cell_data, mesh.field_data = {}, {"river": np.array([1, 1])}
    mesh.write(tmp_path / "all.msh", "gmsh22", binary=False)
    warnings = []
    assert read_mesh(tmp_path / "all.msh", warnings).edge_groups == {}
    assert "physical groups are all empty" in warnings[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("site.vtu", {}),
        ("site.vtu", {"binary": False}),
        ("site.vtk", {}),
        ("site.vtk", {"binary": False}),
        ("site.xdmf", {}),
        ("site.xdmf", {"data_format": "XML"}),
    ],
)
def test_whole_numbers_on_lines_are_groups(tmp_path, name, options):
    tagged().write(tmp_path / name, **options)
    mesh = read_mesh(tmp_path / name, [])
    assert mesh.areas.tolist() == [1, 0.5, 0.5, 1, 1, 1, 1]
    assert midpoints(mesh, "7").tolist() == [[0, 0.5], [0, 1.5]]
    assert midpoints(mesh, "9").tolist() == [[3, 0.5], [3, 1.5]]
    assert mesh.other_groups == {"1": "cells"}


@pytest.mark.parametrize("storage", ["HDF", "XML"])
def test_xdmf_time_series(tmp_path, monkeypatch, storage):
    monkeypatch.chdir(tmp_path)  # meshio puts the data file in the working directory.
    source = tagged()
    with meshio.xdmf.TimeSeriesWriter("series.xdmf", data_format=storage) as writer:
        writer.write_points_cells(source.points, source.cells[:3])
        for time in (0.0, 1.0):
            writer.write_data(time, point_data={"head": np.full(12, time)})
    monkeypatch.undo()
    assert read_mesh(tmp_path / "series.xdmf", []).areas.tolist() == [1, 0.5, 0.5, 1, 1, 1, 1]
    if storage == "HDF":
        (tmp_path / "series.h5").unlink()
        with pytest.raises(InputError, match=r"series\.h5 is missing"):
            read_mesh(tmp_path / "series.xdmf", [])


def test_xdmf_with_edge_tags_from_dolfinx(tmp_path):
    from hanford_pickle.runtime.stack import MPI, dolfinx

    domain = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, 3, 2, dolfinx.mesh.CellType.quadrilateral
    )
    east = dolfinx.mesh.locate_entities_boundary(domain, 1, lambda x: x[0] > 0.99)
    tags = dolfinx.mesh.meshtags(domain, 1, east, np.full(len(east), 4, dtype=np.int32))
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "site.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_meshtags(tags, domain.geometry)
    mesh = read_mesh(tmp_path / "site.xdmf", [])
    assert mesh.areas == pytest.approx([1 / 6] * 6)
    assert sorted(midpoints(mesh, "4").tolist()) == [[1, 0.25], [1, 0.75]]


def test_vtu_that_meshio_would_read_in_part(tmp_path):
    path = tmp_path / "site.vtu"
    tagged().write(path, binary=False)
    text = path.read_text()
    piece = text[text.index("<Piece ") : text.index("</UnstructuredGrid>")]
    moved = tagged()
    moved.points[:, 1] += 2
    moved.write(path, binary=False)
    path.write_text(path.read_text().replace("</UnstructuredGrid>", f"{piece}</UnstructuredGrid>"))
    assert len(read_mesh(path, [])) == 14
    path.write_text(text.replace("\n9\n5\n5\n9\n9\n", "\n9\n5\n5\n99\n9\n"))
    with pytest.raises(InputError, match="VTK type 99"):
        read_mesh(path, [])


@pytest.mark.parametrize(
    "name", ["vtu", "vtk", "xdmf", "ansys.msh", "mdpa", "dat", "wkt", "text-2.2", "binary-4.1"]
)
def test_a_file_cut_short_is_refused_quietly(tmp_path, capfd, name):
    path = tmp_path / f"cut.{name}"
    if (GMSH / f"{name}.msh").exists():
        path = tmp_path / "cut.msh"
        path.write_bytes((GMSH / f"{name}.msh").read_bytes())
    else:
        points, quads = grid(4, 4)
        triangles = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
        meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", triangles)]).write(path)
    capfd.readouterr()
    assert len(read_mesh(path, [])) in (16, 32)
    content = path.read_bytes()
    for share in (0, 0.01, 0.2, 0.4, 0.6, 0.8):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError) as refusal:
            read_mesh(path, [])
        assert refusal.value.place == str(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".xdmf", ".node", ".csv", ""])
def test_garbage_is_refused_in_one_line(tmp_path, capfd, suffix):
    path = tmp_path / f"site{suffix}"
    for content in (np.random.default_rng(0).bytes(500), b"x,y,head\n1,2,3\n", b"<html></html>"):
        path.write_bytes(content)
        with pytest.raises(InputError) as refusal:
            read_mesh(path, [])
        assert str(refusal.value).isprintable()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("path", "cause"),
    [(GMSH / "absent.msh", "No such"), (GMSH, "cannot be read"), (GMSH / "site.geo", "script")],
)
def test_paths_that_are_not_meshes(path, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(path, [])


def test_reading_imports_nothing_heavy():
    code = (
        "import sys; from hanford_pickle.inputs import meshes; "
        "meshes.read_mesh(sys.argv[1], []); print({'scipy', 'h5py', 'pandas'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, GMSH / "text-4.1.msh"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
