"""Where a site has data, and on what scale. Defaults follow this, and not the mesh's reach."""

from weakref import WeakKeyDictionary

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.site import Site

# Wells see a little beyond themselves. Those that span two thirds of a mesh have its extent.
BEYOND_THE_WELLS = 1.5
FEWEST_CELLS = 20  # The extent spans so many cells, so that a usual correlation length spans a few.
# A smaller group is a nest of piezometers or a chance cluster, and not a well field.
FEWEST_WELLS, LEAST_SHARE = 8, 0.1
MOST_TO_GROUP = 500  # Grouping compares all pairs, and so many wells show the groups.
NEAR = 1 / 3  # This share of the data's extent is half the width of a well field.
LEAST_NEARNESS = 1e-3  # A smaller weight would spoil the single-precision modes that it divides.
FEW_PAIRS = 1_000_000  # Comparing so many takes less time than importing SciPy's search tree.

_extents: WeakKeyDictionary[Site, float] = WeakKeyDictionary()  # A run asks for it several times.


def observed_cells(site: Site) -> Ints:
    """Every cell with a well that observes anything, once. Add any new kind of data here."""
    cells = [site.tests.cells, *(state.heads.cells for state in site.states)]
    if site.transient is not None and len(site.transient.means):
        cells.append(site.transient.wells.cells)
    if site.history is not None and site.has_hydrographs:
        read = np.bincount(site.history.record.reader, np.isfinite(site.history.record.value))
        cells.append(site.history.wells.cells[np.flatnonzero(read[: len(site.history.wells)])])
    return np.unique(np.concatenate(cells))


def data_extent(site: Site) -> float:
    """The size of the area that a typical well field informs; at most the mesh's extent."""
    if site not in _extents:
        _extents[site] = _measure_extent(site)
    return _extents[site]


def _measure_extent(site: Site) -> float:
    mesh, cells = site.mesh, observed_cells(site)
    if not len(cells):
        return mesh.extent
    places = mesh.centres[cells]
    places = places[np.lexsort(places.T)][:: 1 + len(cells) // MOST_TO_GROUP]
    least = FEWEST_CELLS * np.sqrt(np.median(mesh.areas[cells]))
    return float(min(max(BEYOND_THE_WELLS * np.median(_field_sizes(places)), least), mesh.extent))


def nearness(site: Site, points: Floats) -> Floats:
    """A weight that is 1 near the wells, and falls with the square of the distance beyond.

    As a weight on an sd, it leaves the far mesh little of the variance, however large that is.
    """
    if (extent := data_extent(site)) == site.mesh.extent:
        return np.ones(len(points))
    distances = distances_to_wells(points, site.mesh.centres[observed_cells(site)])
    return np.maximum(np.maximum(distances / (NEAR * extent), 1.0) ** -2, LEAST_NEARNESS)


def distances_to_wells(points: Floats, wells: Floats, rank: int = 1) -> Floats:
    """The distance from each point to the nearest well, or to the second nearest, and so on."""
    if len(points) * len(wells) <= FEW_PAIRS:
        distances = np.hypot(points[:, :1] - wells[:, 0], points[:, 1:] - wells[:, 1])
        return np.partition(distances, rank - 1, axis=1)[:, rank - 1]
    from scipy.spatial import KDTree

    return np.asarray(KDTree(wells).query(points, [rank])[0][:, 0])


def _field_sizes(places: Floats) -> Floats:
    """The longer side of the well field that each well is in.

    That is its smallest group of wells that is farther from all other wells than it is wide.
    """
    sizes = np.full(len(places), np.ptp(places, axis=0).max())
    fewest = max(FEWEST_WELLS, LEAST_SHARE * len(places))
    groups = np.arange(len(places))
    for gap, *ends in _spanning_tree(places):
        joined = [groups == groups[end] for end in ends]
        for members in joined:
            if members.sum() >= fewest and (size := np.ptp(places[members], axis=0).max()) < gap:
                sizes[members] = np.minimum(sizes[members], size)
        groups[joined[0]] = groups[ends[1]]
    return sizes


def _spanning_tree(places: Floats) -> list[tuple[float, int, int]]:
    """The length and the ends of each link of the minimum spanning tree, shortest first.

    This is Prim's method, which takes less time than importing SciPy's.
    """
    distances = np.hypot(places[:, :1] - places[:, 0], places[:, 1:] - places[:, 1])
    gaps, nearest = np.full(len(places), np.inf), np.zeros(len(places), dtype=int)
    links, newest = [], 0
    for _ in range(len(places) - 1):
        distances[:, newest] = gaps[newest] = np.inf
        nearest[distances[newest] < gaps] = newest
        gaps = np.minimum(gaps, distances[newest])
        newest = int(gaps.argmin())
        links.append((float(gaps[newest]), int(nearest[newest]), newest))
    return sorted(links)
