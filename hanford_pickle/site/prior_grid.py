"""The regular grids on which a prior holds ln T: one around the mesh, and finer ones at wells."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.data_places import FEWEST_WELLS, distances_to_wells, observed_cells
from hanford_pickle.site.site import Site

# The walls of the box mirror a cosine series, so they keep this share of the extent from the mesh.
MARGIN = 0.17
# Fewer nodes would save no time. More would take longer than the rest of a run.
FEWEST_NODES, MOST_NODES = 48**2, 240**2
# The nodes along the side of a cell. With exactly 1, all square cells would lie alike among them.
NODES_PER_CELL = 1.07
CORNERS = np.array(list(product((0, 1), repeat=2)))

REFINEMENT = 3  # Each grid's spacing is so many times that of the next one inside it.
# A finer grid is made of tiles of so many spacings. It reaches two tiles beyond its wells, and
# fades out over the outer one, which is two of the shortest waves of the grid around it.
TILE = 4 * REFINEMENT
NEIGHBOURS = 4  # The distance to the fourth nearest well is about the spacing of a well field.
# Each pair counts a grid's spacings between neighbouring wells, and along a side of their cells. A
# site gets finer grids if both counts are too few, until either is enough. The gap between the
# pairs spares the cost to sites that would gain little.
TOO_FEW_SPACINGS, ENOUGH_SPACINGS = (1.0, 0.6), (3.0, 0.8)


@dataclass(frozen=True, eq=False)
class PriorGrid:
    """Nodes at ``origin + spacing × (i, j)``, of which ``shape`` cover the box.

    Attributes:
        depth: How many grids lie around this one. Their nodes are among its own.
    """

    origin: Floats
    spacing: float
    shape: tuple[int, ...]
    depth: int = 0

    def place(self, points: Floats) -> tuple[Ints, Floats]:
        """The node at the lower left of each point, and how far beyond it that is, in spacings."""
        place = np.clip((points - self.origin) / self.spacing, 0, np.array(self.shape) - 1.000001)
        node = np.floor(place).astype(np.int32)
        return node, place - node

    def share(self, points: Floats) -> Floats:
        """How much of the variance of its waves the grid carries at each point: 0 outside it."""
        if not self.depth:
            return np.ones(len(points))
        place = (points - self.origin) / self.spacing
        inside = np.minimum(place, np.array(self.shape) - 1 - place) / (TILE - 1)
        return np.prod(np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2, axis=1)


def create_prior_grids(
    site: Site, axes: Floats | None = None, most_nodes: int | None = None
) -> list[PriorGrid]:
    """The grid around the mesh, and then the finer ones by depth.

    Args:
        axes: The map from x and y to the grids' own coordinates, if they follow a grain.
    """
    mesh, cells = site.mesh, observed_cells(site)
    # The layers share the nodes that a run can afford.
    room = max(MOST_NODES // site.layer_count, FEWEST_NODES)
    most_nodes = most_nodes or room
    corners = mesh.points if axes is None else mesh.points @ axes
    low, high = np.array([(axis.min(), axis.max()) for axis in corners.T]).T
    box = np.array([low - MARGIN * mesh.extent, high + MARGIN * mesh.extent])
    outer = _outer_grid(box, float(mesh.summarise(np.median, mesh.areas)), most_nodes)

    places, sides = mesh.centres[cells], np.sqrt(mesh.areas[cells])
    gaps = _well_spacings(places)

    def is_crowded(spacing: float, spacings: tuple[float, float]) -> Mask:
        """Whether the wells could show more than this spacing holds, and their cells could too."""
        return (gaps < spacings[0] * spacing) & (sides < spacings[1] * spacing)

    wanting = is_crowded(outer.spacing, TOO_FEW_SPACINGS)
    if site.transient is not None and site.has_drawdowns:  # They show T between the wells too.
        is_read = np.isin(cells, site.transient.wells.cells)
        wanting |= is_read & is_crowded(outer.spacing, ENOUGH_SPACINGS)
    crowded = int(np.count_nonzero(wanting))
    if site.transient is not None and site.transient.is_unbounded:
        crowded = len(cells)  # Nearly all of its mesh is far from the wells.
    # A minority of the wells must be twice as crowded, and enough to be a well field.
    very_crowded = np.count_nonzero(is_crowded(outer.spacing / 2, TOO_FEW_SPACINGS))
    if crowded <= len(cells) / 2 and very_crowded < FEWEST_WELLS:
        return [outer]
    if crowded > 0.9 * len(cells):  # The outer grid then serves the far cells alone.
        outer = _outer_grid(box, mesh.summarise(_median_by_area, mesh.areas), most_nodes)

    grids, spacing = [outer], outer.spacing
    while (wanting := is_crowded(spacing, ENOUGH_SPACINGS)).any():
        spacing, depth = spacing / REFINEMENT, grids[-1].depth + 1
        wells = places if axes is None else places @ axes
        tiles = np.floor((wells[wanting] - outer.origin) / (TILE * spacing)).astype(int)
        for first, last in _boxes(tiles):
            shape = tuple((TILE * (last - first + 1)).tolist())
            grid = PriorGrid(outer.origin + TILE * spacing * first, spacing, shape, depth)
            if np.prod(shape) <= room:
                grids.append(grid)
                room -= int(np.prod(shape))
            else:
                gaps[grid.share(wells) > 0] = np.inf
    return grids


def _median_by_area(areas: Floats) -> float:
    return float(np.quantile(areas, 0.5, weights=areas, method="inverted_cdf"))


def _outer_grid(box: Floats, cell_area: float, most_nodes: int) -> PriorGrid:
    from scipy.fft import next_fast_len  # Slow to import, and only some runs need it.

    sides = box[1] - box[0]
    finest, coarsest = np.sqrt(sides.prod() / np.array([most_nodes, FEWEST_NODES]))
    spacing = float(np.clip(np.sqrt(cell_area) / NODES_PER_CELL, finest, max(coarsest, finest)))
    shape = tuple(next_fast_len(int(count) + 1, real=True) for count in sides / spacing)
    return PriorGrid(box.mean(axis=0) - spacing * (np.array(shape) - 1) / 2, spacing, shape)


def _well_spacings(places: Floats) -> Floats:
    """Wells that lie above each other count as one."""
    if len(distinct := np.unique(places, axis=0)) < 2:
        return np.full(len(places), np.inf)
    return distances_to_wells(places, distinct, min(NEIGHBOURS + 1, len(distinct)))


def _boxes(tiles: Ints) -> list[tuple[Ints, Ints]]:
    """The first and last tile of disjoint boxes around these. Those with most wells come first."""
    boxes: list[tuple[Ints, Ints, int]] = []
    for tile, wells in zip(*np.unique(tiles, axis=0, return_counts=True), strict=True):
        first, last = tile - 2, tile + 2
        while met := [k for k, box in enumerate(boxes) if _overlap(first, last, *box[:2])]:
            other = boxes.pop(met[0])
            first, last = np.minimum(first, other[0]), np.maximum(last, other[1])
            wells += other[2]
        boxes.append((first, last, wells))
    return [box[:2] for box in sorted(boxes, key=lambda box: -box[2])]


def _overlap(first: Ints, last: Ints, other_first: Ints, other_last: Ints) -> bool:
    return bool((first <= other_last).all() and (other_first <= last).all())


def bilinear_weights(beyond: Floats) -> Floats:
    """The weights of points in a unit square, with a column for each of `CORNERS`."""
    along_x, along_y = ((1 - part, part) for part in beyond.T)
    return np.column_stack([along_x[i] * along_y[j] for i, j in CORNERS])
