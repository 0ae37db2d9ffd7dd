"""A mesh of Voronoi cells from the outline of an aquifer, for the key ``finest``."""

from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.fine_places import find_fine_places
from hanford_pickle.inputs.origin import Origin, point
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.mesh.mesh import MAX_CELLS, Mesh

WIDEST_RANGE = 1e7  # Of the outline's extent to the finest size. Beyond it the digits run out.


def mesh_graded(outline: Any, size: float, finest: float, keys: CaseKeys, origin: Origin) -> Mesh:
    """Cells of the size ``finest`` at the case's wells, which grow to ``size``."""
    from hanford_pickle.mesh.voronoi import MeshingError, TooManyCellsError, create_voronoi_mesh

    place, bounds = origin.at("mesh.finest"), np.reshape(outline.bounds, (2, 2))
    if keys.refine:
        raise InputError(
            origin.at("refine"),
            "the Voronoi cells of finest cannot be split",
            f"Remove refine, and give cell_size = {size / 2**keys.refine:g} and "
            f"finest = {finest / 2**keys.refine:g} instead",
        )
    if finest > size:
        cause = f"finest ({finest:g}) is larger than cell_size ({size:g})"
        raise InputError(
            place, cause, "Give the size at wells as finest, and elsewhere as cell_size"
        )
    least = max(np.ptp(bounds, axis=0).max(), np.abs(bounds).max() / 100) / WIDEST_RANGE
    if finest < least:
        cause = f"cells of size {finest:g} are below the limit that the coordinates resolve"
        raise InputError(place, cause, f"Give at least {1.1 * least:.2g}")
    try:
        return create_voronoi_mesh(outline, size, finest, *find_fine_places(keys, outline, origin))
    except TooManyCellsError as error:
        raise InputError(
            place,
            f"finest = {finest:g} and cell_size = {size:g} give at least {error.args[0]:,.0f} "
            f"cells, more than the limit of {MAX_CELLS:,}",
            "Give larger sizes",
        ) from None
    except MeshingError as error:
        raise InputError(
            origin.at("mesh.outline"),
            f"no convex cells fit the outline near {point(error.args[0])}",
            "Remove the sliver or spike there in a GIS, or try a slightly different finest",
        ) from None
