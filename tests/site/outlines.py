"""Random outlines with holes, arms, slits and wells, and what a sound mesh of one must have."""

import numpy as np
import shapely
from shapely import affinity

from hanford_pickle.mesh.polygons import dents, depths, dot


def star(random, corners, radius, roughness):
    angles = np.sort(random.uniform(0, 2 * np.pi, corners))
    radii = radius * (1 - roughness * random.random(corners))
    ring = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return shapely.make_valid(shapely.Polygon(ring), method="structure")


def random_site(seed):
    """The arguments of `create_voronoi_mesh`."""
    random = np.random.default_rng(seed)

    def strip(widths):
        line = shapely.LineString(random.uniform(-1200, 1200, (random.integers(2, 4), 2)))
        return line.buffer(10 ** random.uniform(*widths), cap_style="flat", join_style="mitre")

    corners, roughness = [(5, 0.5), (12, 0.8), (40, 0.6), (400, 0.03)][seed % 4]
    outline = star(random, corners, 1000, roughness) | shapely.box(-300, -300, 300, 300)
    for _ in range(random.integers(4)):
        hole = star(random, random.integers(3, 20), 10 ** random.uniform(0, 2.4), 0.5)
        outline -= affinity.translate(hole, *random.uniform(-600, 600, 2))
    outline |= strip((-0.5, 1.5)) if random.random() < 0.5 else shapely.Polygon()
    outline -= strip((-1.5, 1.5)) if random.random() < 0.5 else shapely.Polygon()
    pumped = random.uniform(-700, 700, (random.integers(1, 5), 2))
    close = pumped[0] + [[0, 0], [1e-6, 0], [0.02, 0.01], [1.5, -2]]
    at_rim = shapely.get_coordinates(outline)[:2] * [[1.0], [0.999]]
    offset = np.array([512_345.0, 5_123_456.0]) * random.integers(2)
    return {
        "outline": affinity.translate(outline, *offset),
        "cell_size": random.uniform(80, 400),
        "finest": 10 ** random.uniform(0.3, 1.5),
        "centres": np.vstack([pumped, close, at_rim]) + offset,
        "wells": random.uniform(-700, 700, (3, 2)) + offset,
        "barriers": [shapely.LineString(random.uniform(-900, 900, (3, 2)) + offset)][: seed % 3],
    }


def assert_sound(mesh, outline):
    sizes = np.sqrt(mesh.areas)
    assert abs(mesh.areas.sum() / outline.area - 1) < 1e-3
    assert (mesh.corners.measure(dents, mesh.points) < 1e-6 * sizes).all()
    assert (mesh.corners.measure(depths, mesh.points, mesh.centres) > 0).all()
    inner = np.flatnonzero(mesh.edge_cells[:, 1] >= 0)
    links = np.diff(mesh.centres[mesh.edge_cells[inner]], axis=1)[:, 0]
    along = np.diff(mesh.points[mesh.edges[inner]], axis=1)[:, 0]
    skew = dot(links, along) / np.hypot(*links.T) / sizes[mesh.edge_cells[inner, 0]]
    assert np.abs(skew).max(initial=0) < 1e-6
    # A crack between cells would add to the rim.
    assert mesh.lengths_of(mesh.boundary_edges).sum() < (1 + 1e-4) * outline.length
    rings = shapely.linearrings(mesh.points[mesh.corners.indices], indices=mesh.corners.owners)
    assert shapely.coverage_is_valid(shapely.polygons(rings))
