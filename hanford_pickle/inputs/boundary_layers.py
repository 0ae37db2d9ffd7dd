"""The layers in which a ``[[boundary]]`` entry acts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.rules import refuse_rivals
from hanford_pickle.inputs.schema import BoundaryKeys
from hanford_pickle.inputs.screens import open_shares, refuse_absent
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.layer_columns import layers_of_key, stated_layers
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Boundary

_AT_JUNCTIONS = 4  # So many edges a line may share with others, at its two ends together.


@dataclass(frozen=True)
class EntryLayers:
    """Turns an entry's edges of the plan into those of its layers, numbered as `Layering` says.

    Attributes:
        taken: The edges of the entries before it.
    """

    entry: BoundaryKeys
    key: str
    mesh: Mesh
    origin: Origin
    taken: Ints

    def keys_of(self, source: Any) -> Any:
        """The entry's table, which takes its ``in_layer``, since that may name a column."""
        if self.entry.in_layer is None:
            return source
        keys = (
            dict(source) if isinstance(source, Mapping) and "file" in source else {"file": source}
        )
        rivals = {"in_layer": self.entry.in_layer, "that of its table": keys.get("in_layer")}
        refuse_rivals(rivals, self.origin.at(self.key))
        return keys | {"in_layer": self.entry.in_layer}

    def of_all(self, boundary: Boundary, table: Table | None = None) -> Boundary:
        """For a group or a line. It acts where its layers are, and keeps its total inflow."""
        shares = self._members(boundary.edges, table)
        if not shares.any():
            raise InputError(
                self.origin.at(self.key),
                "its layer is absent at all of its edges",
                "Check in_layer, and that layer's extent",
            )
        return self._spread(boundary, shares)

    def of_rows(self, boundary: Boundary, table: Table) -> Boundary:
        """For a table with a row for each edge. It then has one for each edge of a layer."""
        if self.origin.layering is None:
            stated_layers(table)
            return boundary
        shares = open_shares(table, self._cells(boundary.edges))
        refuse_absent(table, ~shares.any(axis=1))
        table.keep(np.nonzero(shares)[0])
        return self._spread(boundary, shares)

    def beyond_junctions(self, edges: Ints, table: Table) -> Mask:
        """Where two lines meet between the nodes, both may follow an edge. The earlier keeps it.

        A longer overlap is left as it is, to be refused.
        """
        highest = self._members(edges, table).argmax(axis=1)
        is_free = ~np.isin(edges + highest * len(self.mesh.edges), self.taken)
        is_junction = (~is_free).sum() <= min(_AT_JUNCTIONS, len(edges) / 2, len(self.taken) / 2)
        return is_free | ~is_junction

    def _members(self, edges: Ints, table: Table | None) -> Mask:
        if table is None:
            layers = layers_of_key(self.entry.in_layer, f"{self.key}.in_layer", self.origin)
        else:
            layers, *others = np.unique(stated_layers(table)).tolist()
            if others:
                raise InputError(
                    table.sheet.source,
                    "its rows are in different layers, and a boundary's line is in the same ones "
                    "all along",
                    "Give each layer a [[boundary]] entry that picks its rows with where",
                )
        if (layering := self.origin.layering) is None:
            return np.ones((len(edges), 1), dtype=bool)
        return layering.members(layers, self._cells(edges))

    def _cells(self, edges: Ints) -> Ints:
        """A cell of the refined plan within that of each edge."""
        return self.mesh.edge_cells[edges, 0] * 4 ** len(self.origin.finer_meshes)

    def _spread(self, boundary: Boundary, shares: Floats | Mask) -> Boundary:
        if (layering := self.origin.layering) is None:
            return boundary
        rows, layers = np.nonzero(shares)
        portions = layering.portions(shares, self._cells(boundary.edges))
        inflow = boundary.inflow[rows] * portions[rows, layers]
        if not shares.any(axis=1).all() and inflow.any():
            inflow *= boundary.inflow.sum() / inflow.sum()
        edges = boundary.edges[rows] + layers * len(self.mesh.edges)
        head, unknown = boundary.head[rows], boundary.unknown[rows]
        return replace(boundary, edges=edges, head=head, inflow=inflow, unknown=unknown)
