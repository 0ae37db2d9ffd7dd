"""The ``[paths]`` section of a case."""

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.schema import PathsKeys
from hanford_pickle.inputs.tables.reader import read_table
from hanford_pickle.inputs.tables.roles import NAME, X, Y
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.paths import Paths
from hanford_pickle.site.site import Points, Site


def read_paths(keys: PathsKeys, site: Site, mesh: Mesh, origin: Origin) -> Paths:
    count, starts = len(site.mesh), Points()
    if keys.thickness is None and site.bottom is None:
        raise InputError(origin.at("paths.thickness"), "thickness is missing", "Give it")
    if keys.starts is not None:
        table = read_table(keys.starts, "paths.starts", [X, Y, NAME], origin)
        places = place_rows(table, site.mesh, "start", needed=np.ones(len(table), dtype=bool))
        starts = Points(*places, np.zeros(len(table)))
    thickness = np.full(count, keys.thickness if site.bottom is None else np.nan, float)
    return Paths(np.full(count, keys.porosity), thickness, np.unique(keys.times or []), starts)
