"""The ways in which an XDMF file may hold its numbers."""

import meshio
import numpy as np
import pytest

from hanford_pickle.inputs.meshes import read_mesh

POINTS = [[0.0, 0.0], [2.0, 0.0], [2.0, 1.0], [0.0, 1.0], [3.0, 0.5]]
CENTRES = [[1.25, 0.5], [2.25, 0.5]]


@pytest.mark.parametrize("storage", ["XML", "HDF", "Binary"])
def test_mixed_cells_with_their_centres(tmp_path, storage):
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    source = meshio.Mesh(POINTS, cells, cell_data={"centre": np.array(CENTRES)[:, None]})
    source.write(tmp_path / "site.xdmf", data_format=storage)
    mesh = read_mesh(tmp_path / "site.xdmf", [])
    assert (mesh.areas.tolist(), mesh.centres.tolist()) == ([2, 0.5], CENTRES)


def test_coordinates_in_items_of_their_own_and_by_reference(tmp_path):
    (tmp_path / "site.xdmf").write_text(
        """<Xdmf Version="3.0"><Domain>
        <DataItem Name="y" Dimensions="4">0 0 1 1</DataItem>
        <Grid>
          <Topology Type="Quadrilateral"><DataItem Dimensions="1 4">0 1 2 3</DataItem></Topology>
          <Geometry Type="X_Y">
            <DataItem Dimensions="4">0 2 2 0</DataItem>
            <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="y"]</DataItem>
          </Geometry>
        </Grid></Domain></Xdmf>"""
    )
    assert read_mesh(tmp_path / "site.xdmf", []).centres.tolist() == [[1, 0.5]]
