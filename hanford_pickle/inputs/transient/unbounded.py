"""The mesh of a case that has none: a disc around the wells, wider than any cone will grow."""

from dataclasses import replace

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.systems import state_mesh_system
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.schema import BoundaryKeys, CaseKeys
from hanford_pickle.inputs.transient.read import read_transient
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.transient.transient import Transient

RIM = BoundaryKeys(group="rim", head=0.0)  # Levels count from the water at rest.
# In units of √(T t / S). From 3 on no well feels the rim; the rest is room for an estimate in which
# T / S is ten times Theis's.
LEAST_REACH, REACH = 3.0, 10.0
FEWEST_SPANS, MOST_SPANS = 8, 2**14  # The radius, in widths of the well field.
CELLS_TO_NEXT_WELL = 6
GROWTH = 0.12  # From one ring of cells to the next. Drawdowns are then 0.5% short of Theis's.
CORNERS = 32
# The keys that describe a steady flow, which has no meaning without an outline.
_NEED_A_MESH = (
    "boundary heads flows recharge pumping drains fixed_heads land seepage survey refine paths"
)


def read_unbounded(keys: CaseKeys, origin: Origin) -> Transient:
    assert keys.transient is not None
    if keys.crs is not None:
        state_mesh_system(keys.crs, origin)
    transient = read_transient(keys.transient, origin)
    _check_keys(transient, keys, origin)
    return replace(transient, is_unbounded=True)


def mesh_around_wells(transient: Transient, origin: Origin, least_radius: float = 0.0) -> Mesh:
    """Every well is the centre of a cell. The rim is the group of edges that `RIM` names."""
    shapely = gis_library("shapely", origin.at("mesh"))
    from hanford_pickle.mesh.voronoi import create_voronoi_mesh

    places, gaps = transient.wells.places
    radii = np.nan_to_num(transient.wells.radius)
    span = float(np.hypot(*np.ptp(places, axis=0))) or 100 * float(radii.max()) or 1.0
    gaps = np.minimum(gaps, span)
    # Wells of one nest need no cells between them: the readings near a pump are corrected.
    sizes = np.clip(gaps, span / 1000, 2 * np.median(gaps) + span / 1000) / CELLS_TO_NEXT_WELL
    if transient.theis is not None:
        diffusivity = transient.theis.transmissivity / transient.usual_storativity
        least_radius = max(least_radius, REACH * transient.cone_size(diffusivity))
    # A power of two, so that a small change of the readings leaves the mesh as it is.
    radius = span * 2 ** np.ceil(np.log2(np.clip(least_radius / span, FEWEST_SPANS, MOST_SPANS)))
    middle = shapely.Point((places.min(axis=0) + places.max(axis=0)) / 2)
    disc = middle.buffer(radius, quad_segs=CORNERS // 4)
    mesh = create_voronoi_mesh(
        disc, GROWTH * radius, sizes.min(), places, centre_sizes=sizes, growth=GROWTH
    )
    origin.readings.append(
        f"mesh: {counted(len(mesh), 'cell')} made around the wells, out to {radius:.4g} from them"
    )
    return replace(mesh, edge_groups={"rim": mesh.edges[mesh.boundary_edges]})


def _check_keys(transient: Transient, keys: CaseKeys, origin: Origin) -> None:
    values = {key: getattr(keys, key) for key in _NEED_A_MESH.split()}
    given = [
        k for k, v in values.items() if not (isinstance(v, list | tuple | int | None) and not v)
    ]
    if given := given + ["transient.stages"] * bool(transient.stages and keys.leakage is None):
        raise InputError(
            origin.at("mesh"),
            f"without a mesh the aquifer is unbounded and at rest, and takes no {listing(given)}",
            'Give one, as in mesh = { outline = "aquifer.zip", finest = 5 }',
        )
    bottom = keys.layer[0].bottom if keys.layer and not keys.layer[0].confined else keys.bottom
    if isinstance(bottom, int | float) and bottom >= 0:
        raise InputError(
            origin.at("layer.0.bottom" if keys.layer else "bottom"),
            "without a mesh, levels count from the water at rest, so the bottom is below 0",
            "Give minus the saturated thickness, as in bottom = -12",
        )
