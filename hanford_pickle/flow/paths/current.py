"""One steady flow as the tracking needs it: the flux through each face, and where water leaves."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.sparse import scaled_rows
from hanford_pickle.flow.solvers.water_table import saturated_thickness
from hanford_pickle.site.paths import Paths, edge_names, source_rows
from hanford_pickle.site.site import Site

STILL = 1e-11  # Heads that differ by less than this share of the highest differ only by rounding.
# The kind of outlet that each kind of source is, and what its rows are called if they have no name.
_OUTLETS = {
    "leakage": ("river", "leakage"),
    "drain": ("drain", "drains"),
    "fixed_head": ("fixed_head", "fixed_heads"),
    "lake": ("lake", "lakes"),
    "bore": ("well", "pumping"),
}


@dataclass(frozen=True, eq=False)
class Current:
    """The flows, and by cell the water that they move.

    Attributes:
        fluxes: Through each edge of the mesh, from left to right.
        rises: Upwards through each cell's bottom and top, where the recharge comes in.
        delays: The time through the bed above each cell, where the layers leave a gap.
        sinks: What leaves the aquifer inside each cell.
        outlets: The share of each outlet (column) in what leaves, with a row for each cell and
            then for each edge of the mesh's boundary. With ``returns``, a column for what passes
            through each bore or lake comes first.
        returns: The share of each cell (column) in what each bore or lake gives back.
    """

    fluxes: Floats
    rises: Floats
    volumes: Floats
    delays: Floats
    sinks: Floats
    outlets: csr_array
    returns: csr_array = field(default_factory=lambda: csr_array((0, 0)))


class Currents:
    """Makes the `Current` of a site on its whole mesh, with any values of its inputs.

    Attributes:
        kinds: The kind of each outlet by its name, in the order of their columns.
    """

    def __init__(self, site: Site, paths: Paths) -> None:
        self._scheme, self._paths, self.kinds = Discretisation(site), paths, dict[str, str]()
        rows = source_rows(site)
        self._pumps = self._columns([("well", name) for name in site.pumping.names])
        named = zip(map(_OUTLETS.__getitem__, rows["kind"]), rows["name"], strict=True)
        self._sources = self._columns([(kind, name or usual) for (kind, usual), name in named])
        self._edges = self._columns([("boundary", n) for n in edge_names(site, "boundary {}")])
        self._recharge = self._columns([("recharge", "recharge"), ("seepage", "seepage")])[0]
        self._source_cells = rows["cell"]

    def of(self, site: Site, field: Floats, head: Floats) -> Current:
        mesh, scheme, boundary, count = site.mesh, self._scheme, site.boundary, len(head)
        network, rounding = scheme.free_network(site), STILL * np.abs(head).max()
        drops, ends = network.drops(head), network.links.ends
        flows = network.conductances(field) * drops
        # A cell is judged as a whole, since two that share a centre have no drop between them.
        is_moving = np.zeros(count, dtype=bool)
        is_moving[ends[(np.abs(drops) > rounding) & (flows != 0)]] = True
        flows *= is_moving[ends].all(axis=1)

        inflows, fluxes = boundary.inflow + scheme.edge_inflows @ flows, np.zeros(len(mesh.edges))
        fluxes[scheme.edges], fluxes[boundary.edges] = flows[: len(scheme.edges)], -inflows
        joins = flows[len(scheme.edges) :][: len(scheme.joins)]
        downs, into_nodes = np.split(joins, [len(joins) - len(site.nodes.cells)])
        above, below = site.joins[: len(downs)].T
        recharge = site.cell_recharge * mesh.areas
        rises = np.array([np.zeros(count), -np.maximum(recharge, 0.0)])
        rises[0, above] = rises[1, below] = -downs

        rivers, fixed = site.head_dependent, site.fixed_heads.cells
        gains = -rivers.inflows(head) * (np.abs(head[rivers.cells] - rivers.values) > rounding)
        surplus = site.supply - np.bincount(rivers.cells, gains, count)
        surplus -= network.links.incidence.T @ flows
        gains, seeps = np.split(gains, [len(rivers) - len(site.seepage)])
        wet, dried = np.flatnonzero(seeps), np.flatnonzero(recharge < 0)
        seep_names = [("seepage", site.seepage.names[row]) for row in wet]
        rim = count + np.searchsorted(mesh.boundary_edges, boundary.edges)
        nodes, entering = site.nodes, np.maximum(into_nodes, 0.0)
        gets, gives = (
            np.bincount(nodes.owners, part, len(nodes))[nodes.owners]
            for part in (entering, entering - into_nodes)
        )
        # A node's own sink takes what it gets beyond what it gives back.
        passing = entering * gives / np.where(gets > gives, gets, np.where(gives > 0, gives, 1.0))
        back = np.flatnonzero(into_nodes < 0)
        entries = -into_nodes[back] / gives[back], (nodes.owners[back], nodes.cells[back])
        returns = csr_array(entries, shape=(len(nodes), count))
        terms = (
            (passing, nodes.cells, nodes.owners - len(nodes)),
            (site.pumping.values, site.pumping.cells, self._pumps),
            (
                np.concatenate([gains, surplus[fixed], entering - passing]),
                self._source_cells,
                self._sources,
            ),
            (seeps[wet], site.seepage.cells[wet], self._columns(seep_names)),
            (-recharge[dried], dried, np.full(len(dried), self._recharge)),
            (-inflows, rim, self._edges),
        )
        rates, rows, columns = map(np.concatenate, zip(*terms, strict=True))
        columns += len(nodes)
        shape = count + len(mesh.boundary_edges), len(nodes) + len(self.kinds)
        outlets = csr_array((rates[rates > 0], (rows[rates > 0], columns[rates > 0])), shape=shape)
        totals = outlets.sum(axis=1)
        outlets = scaled_rows(outlets, 1 / np.where(totals > 0, totals, 1.0))

        pores, delays = self._paths.porosity * mesh.areas, np.zeros(count)
        if site.layer_top is not None and site.layer_bottom is not None:
            beds = np.fmax(site.layer_bottom[above] - site.layer_top[below], 0.0) * pores[below]
            delays[below] = beds / np.where(downs != 0, np.abs(downs), np.inf)
        volumes = pores * water_thickness(site, self._paths, head)
        return Current(fluxes, rises, volumes, delays, totals[:count], outlets, returns)

    def _columns(self, outlets: list[tuple[str, str]]) -> Ints:
        """The column of each kind and name. All that has one name is one outlet."""
        for kind, name in outlets:
            self.kinds.setdefault(name, kind)
        columns = {name: column for column, name in enumerate(self.kinds)}
        return np.array([columns[name] for _, name in outlets], dtype=np.int64)


def water_thickness(site: Site, paths: Paths, head: Floats) -> Floats:
    if site.bottom is None:
        return paths.thickness
    return np.where(np.isnan(paths.thickness), saturated_thickness(site, head), paths.thickness)
