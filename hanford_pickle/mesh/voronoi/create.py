"""The steps from an outline, its wells and its lines to a Voronoi mesh."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats
from hanford_pickle.mesh.mesh import MAX_CELLS, Mesh
from hanford_pickle.mesh.polygons import first_at_same_place
from hanford_pickle.mesh.voronoi.cells import MeshingError, create_cells
from hanford_pickle.mesh.voronoi.rim import Rim, find_necks, simplify, without_pinches
from hanford_pickle.mesh.voronoi.seeds import Seeds, corner_radii
from hanford_pickle.mesh.voronoi.sizes import Sizes, gaps

# By what share a cell is larger than the one before it. Round a pumped well, 0.14 keeps the
# drawdown within 1% of Thiem's; 0.2 does not.
GROWTH_AT_CENTRES = 0.14
GROWTH = 0.45
CELLS_ACROSS = 2  # A narrow arm is at least so many cells wide.
ALONG_LINES = 0.5  # The size along rivers and barriers, as a share of the largest.
SAME_PLACE = 1e-4  # Wells within this share of the finest size share a centre.


class TooManyCellsError(ValueError):
    """The mesh would have at least as many cells as the argument, which is above the limit."""


def create_voronoi_mesh(
    outline: Any,
    cell_size: float,
    finest: float,
    centres: ArrayLike = (),
    wells: ArrayLike = (),
    rivers: Any = (),
    barriers: Any = (),
    *,
    centre_sizes: ArrayLike | None = None,
    growth: float = GROWTH_AT_CENTRES,
) -> Mesh:
    """Convex cells that fill an outline, and whose edges are square to the lines between centres.

    The size of a cell is the square root of its area. The same input gives the same mesh.

    Args:
        outline: A valid Shapely polygon or several, with any holes.
        cell_size: The size far from everything.
        finest: The size at wells, and the least in narrow arms.
        centres: Places that become the centres of cells, such as pumped wells.
        wells: Other places with cells of the finest size. They are centres where there is room.
        rivers: Shapely lines or points at which cells are smaller.
        barriers: The same, for lines that the edges of cells should follow.
        centre_sizes: The size at each of ``centres``, if not ``finest``.
        growth: By what share each ring of cells round ``centres`` is larger than the last.

    Raises:
        TooManyCellsError: Before the work starts, if the mesh would pass the limit of cells.
        MeshingError: If the outline has details too fine to compute with.
    """
    # Map coordinates would leave too few digits for the smallest cells.
    low, high = np.reshape(outline.bounds, (2, 2))
    middle, extent = (low + high) / 2, float((high - low).max())
    rim = Rim.of(shapely.transform(outline, lambda xy: xy - middle))
    cell_size = min(cell_size, extent)
    finest = min(finest, cell_size)
    _check_count(outline.area / cell_size**2 + outline.length / cell_size / 4)
    given = np.reshape(centres, (-1, 2)).astype(float)
    own_sizes = np.broadcast_to(finest if centre_sizes is None else centre_sizes, len(given))
    pumped, observed = given - middle, np.reshape(wells, (-1, 2)) - middle
    smallest = float(own_sizes.min(initial=finest))

    sizes = Sizes(cell_size).finer(observed, finest, GROWTH)
    chosen = np.unique(first_at_same_place(pumped, SAME_PLACE * smallest))
    given, pumped, own_sizes = given[chosen], pumped[chosen], own_sizes[chosen]
    sizes = sizes.finer(pumped, np.clip(gaps(pumped), own_sizes / 2, own_sizes), growth)
    _check_count(outline.area / cell_size**2 + sizes.cells_at_sources)
    along = max(finest, ALONG_LINES * cell_size)
    walls, streams = (_near(rim, lines, middle, along) for lines in (barriers, rivers))
    # Bends that the cells could not follow would only crowd them.
    walls = shapely.line_merge(shapely.multilinestrings(walls[shapely.length(walls) > 0]))
    walls = shapely.simplify(shapely.get_parts(walls), finest / 10)
    on_walls, on_rivers = (
        shapely.get_coordinates(shapely.segmentize(lines, along / 3)) for lines in (walls, streams)
    )
    sizes = sizes.finer(np.vstack([on_walls, on_rivers]), along, GROWTH)

    necks, widths, is_arm = find_necks(rim, finest, CELLS_ACROSS * cell_size)
    sizes = sizes.finer(necks[is_arm], np.maximum(widths[is_arm] / CELLS_ACROSS, finest), GROWTH)
    is_inside = rim.holds(pumped, np.full(len(pumped), SAME_PLACE * smallest))
    given, pumped = given[is_inside], pumped[is_inside]
    scales = sizes.finer(necks, widths, GROWTH)
    rim = without_pinches(simplify(rim, scales, sizes, pumped), 10 * SAME_PLACE * finest)
    corners, radii = corner_radii(rim, sizes, pumped)
    sizes = sizes.finer(rim.xy[corners], np.maximum(2 * radii, finest), GROWTH)

    seeds = Seeds(rim, sizes, pumped, corners, radii)
    xy, line = shapely.get_coordinates(walls, return_index=True)
    starts = np.flatnonzero(line[1:] == line[:-1])
    seeds.add_beside_lines(xy[starts], xy[starts + 1])
    seeds.add_rings(pumped, growth)
    seeds.add(observed, margin=0.25)
    seeds.add_rings(observed, GROWTH)
    seeds.add(on_rivers, margin=0.4)
    seeds.add_along_rim()
    seeds.fill()
    _check_count(len(seeds.xy))
    # Row by row from the south-west, like squares; neighbours then lie near in memory too.
    order = np.lexsort((seeds.xy[:, 0], np.floor(seeds.xy[:, 1] / cell_size)))
    rounding = max(1e-12 * extent, 8 * np.spacing(np.abs(outline.bounds).max()))
    try:
        mesh = create_cells(seeds.xy[order], rim, max(1e-8 * smallest, rounding))
    except MeshingError as error:
        raise MeshingError(error.args[0] + middle) from None
    places = mesh.centres + middle
    places[np.argsort(order)[: len(given)]] = given  # To the last digit.
    return Mesh(mesh.points + middle, mesh.corners, own_centres=places)


def _check_count(cells: float) -> None:
    if cells > MAX_CELLS:
        raise TooManyCellsError(cells)


def _near(rim: Rim, shapes: Any, middle: Floats, reach: float) -> Any:
    """The parts of some shapes that are within reach of the rim's bounding box."""
    shapes = shapely.transform(np.array(shapes, dtype=object).ravel(), lambda xy: xy - middle)
    low, high = np.reshape(rim.polygon.bounds, (2, 2))
    return shapely.get_parts(
        shapely.intersection(shapes, shapely.box(*(low - reach), *(high + reach)))
    )
