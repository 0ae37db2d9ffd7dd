"""Every kind of flat data set, as VTK itself writes it."""

import numpy as np
import pytest
import pyvista

from hanford_pickle import InputError
from hanford_pickle.inputs.meshes import read_mesh

X, Y = [512_000.0, 512_100.0, 512_200.0, 512_300.0], [5_140_000.0, 5_140_050.0, 5_140_100.0]
CENTRES = [[x, y] for y in (5_140_025, 5_140_075) for x in (512_050, 512_150, 512_250)]


def image(layers=1):
    return pyvista.ImageData(
        dimensions=(4, 3, layers), spacing=(100, 50, 1), origin=(X[0], Y[0], 7)
    )


def surface():
    faces = [[a, a + 1, a + 5, a + 4] for a in (0, 1, 2, 4, 5, 6)]
    return pyvista.PolyData.from_regular_faces(np.array(image().points), faces)


GRIDS = {
    ".vti": image,
    ".vtr": lambda: pyvista.RectilinearGrid(X, Y, [0.0]),
    ".vts": lambda: image().cast_to_structured_grid(),
    ".vtu": lambda: image().cast_to_unstructured_grid(),  # Of pixels.
    ".vtp": surface,
}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("suffix", GRIDS)
def test_each_kind_whole_and_cut_short(tmp_path, capfd, suffix, legacy, binary):
    path = tmp_path / f"site{'.vtk' if legacy else suffix}"
    GRIDS[suffix]().save(path, binary=binary)
    warnings = []
    mesh = read_mesh(path, warnings)
    assert (mesh.centroids.tolist(), mesh.areas.tolist(), warnings) == (CENTRES, [5000] * 6, [])
    content = path.read_bytes()
    for share in (0.1, 0.3, 0.5, 0.7, 0.85):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError) as refusal:
            read_mesh(path, [])
        assert refusal.value.place == str(path)
    assert capfd.readouterr() == ("", "")


def test_the_content_outranks_the_suffix(tmp_path):
    surface().save(tmp_path / "site.vtp")
    for name in ("site.vtu", "SITE.VTK", "site.xml"):
        (tmp_path / name).write_bytes((tmp_path / "site.vtp").read_bytes())
        assert read_mesh(tmp_path / name, []).centroids.tolist() == CENTRES


def test_a_turned_image(tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 2, 1), spacing=(10, 10, 1))
    grid.direction_matrix = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    grid.save(tmp_path / "site.vti")
    centres = read_mesh(tmp_path / "site.vti", []).centroids
    assert centres == pytest.approx(np.array([[-1, 7], [5, 15]]))


@pytest.mark.parametrize("suffix", [".vts", ".vtk"])
def test_blanked_cells_are_not_aquifer(tmp_path, suffix):
    grid = GRIDS[".vts"]()
    grid.hide_cells([1], inplace=True)
    grid.hide_points([11])
    grid.save(tmp_path / f"site{suffix}")
    centres = read_mesh(tmp_path / f"site{suffix}", []).centroids
    assert centres.tolist() == [CENTRES[cell] for cell in (0, 2, 3, 4)]


@pytest.mark.parametrize("name", ["site.vtp", "site.vtk", "site.vtu"])
def test_strips_and_polylines(tmp_path, name):
    grid = pyvista.PolyData(
        np.array(image().points),
        lines=[3, 0, 4, 8, 2, 3, 7],
        faces=[4, 4, 7, 11, 8],
        strips=[4, 0, 4, 3, 7],
    )
    grid.cell_data["side"] = [7, 9, 0, 0]
    (grid.cast_to_unstructured_grid() if name == "site.vtu" else grid).save(tmp_path / name)
    mesh = read_mesh(tmp_path / name, [])
    assert mesh.areas.tolist() == [15_000, 7500, 7500]
    assert {name: len(edges) for name, edges in mesh.edge_groups.items()} == {"7": 2, "9": 1}


@pytest.mark.parametrize(
    ("grid", "name", "cause"),
    [
        (image(2), "site.vti", "volume mesh.*import-modflow"),
        (image(2), "site.vtk", "volume mesh"),
        (image(2).cast_to_unstructured_grid(), "site.vtu", "volume mesh"),
        (pyvista.ImageData(dimensions=(4, 1, 3)), "site.vti", "vertical section"),
        (pyvista.ImageData(dimensions=(30_001, 30_001, 1)), "site.vti", "900,000,000 cells"),
        (pyvista.PolyData(np.eye(3)), "site.vtp", "no triangles"),
    ],
)
def test_sound_files_that_are_not_plans(tmp_path, grid, name, cause):
    grid.save(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name, [])
