"""Small meshes whose geometry is known without the package."""

import numpy as np

from hanford_pickle.inputs.meshes import read_mesh


def grid(columns, rows):
    """The points and quadrilaterals of unit squares, row by row from the origin."""
    x, y = np.meshgrid(np.arange(columns + 1.0), np.arange(rows + 1.0))
    number = np.arange(x.size).reshape(x.shape)
    corners = [number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]]
    return np.column_stack([x.ravel(), y.ravel()]), np.stack(corners, axis=2).reshape(-1, 4)


def rough_grid(seed, columns=6, rows=5):
    """The same rectangle in skewed quadrilaterals and triangles, in random order."""
    random = np.random.default_rng(seed)
    points, quads = grid(columns, rows)
    inner = ((points > 0) & (points < (columns, rows))).all(axis=1)
    points[inner] += random.uniform(-0.24, 0.24, (inner.sum(), 2))
    cells = []
    for a, b, c, d in quads.tolist():
        cells += [[a, b, c, d]] if random.random() < 0.5 else [[a, b, c], [a, c, d]]
    return points, [cells[index] for index in random.permutation(len(cells))]


def clean(points, cells):
    """The mesh of arrays that need no repair."""
    warnings = []
    mesh = read_mesh((points, cells), warnings)
    assert warnings == []
    return mesh


def hanford_arrays(folder, size):
    import h5py

    with h5py.File(folder / "geom" / f"geom_{size}.mat") as file:
        return file["nodes/coords"][()].T, file["cells/nodes"][()].T - 1


def voronoi(count=300, seed=0, size=(1000.0, 600.0)):
    """Points, ragged cells and generating points in a rectangle, from SciPy and mirror images."""
    from scipy.spatial import Voronoi

    seeds = np.random.default_rng(seed).uniform(0.01, 0.99, (count, 2)) * size
    images = [seeds * [-1, 1], seeds * [1, -1]]
    images += [images[0] + [2 * size[0], 0], images[1] + [0, 2 * size[1]]]
    diagram = Voronoi(np.vstack([seeds, *images]))
    return diagram.vertices, [diagram.regions[k] for k in diagram.point_region[:count]], seeds
