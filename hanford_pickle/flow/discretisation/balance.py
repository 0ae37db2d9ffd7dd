"""Where the water of a solved head field comes from and where it goes."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import state_at
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.site.model import Boundary, Site


@dataclass(frozen=True)
class Flows:
    """Flows into the aquifer, one for each boundary edge, well, river or drain.

    The recharge has two values: its total where it adds water, and its total where it takes some.
    The seepage has one value, its total, if the site has any.
    """

    head_boundaries: Floats
    inflow_boundaries: Floats
    recharge: Floats
    pumping: Floats
    leakage: Floats
    fixed_heads: Floats
    drains: Floats
    seepage: Floats

    def by_edge(self, boundary: Boundary) -> Floats:
        """The inflow through each edge of the boundary."""
        inflow = np.empty(len(boundary.edges))
        inflow[boundary.has_head] = self.head_boundaries
        inflow[~boundary.has_head] = self.inflow_boundaries
        return inflow

    def balance(self) -> dict[str, float]:
        """The net inflow by term, the gross totals, and what is left over."""
        optional = ("drains", "seepage")
        terms = {name: one for name, one in vars(self).items() if name not in optional or len(one)}
        flows = np.concatenate(list(terms.values()))
        total_in, total_out = float(flows[flows > 0].sum()), float(np.abs(flows[flows < 0]).sum())
        imbalance = total_in - total_out
        return {
            **{name: float(values.sum()) for name, values in terms.items()},
            "total_in": total_in,
            "total_out": total_out,
            "imbalance": imbalance,
            "relative_imbalance": abs(imbalance) / max(total_in, total_out) if imbalance else 0.0,
        }


def compute_flows(scheme: Discretisation, site: Site, head: Floats, field: Floats) -> Flows:
    """Each term is worked out from the head, so that their sum is a true check of the solve.

    The head and the field are in the order of the mesh.
    """
    boundary, has_head = site.boundary, site.boundary.has_head
    scheme = scheme.at_boundaries
    region, network = scheme.region, scheme.free_network(site, state_at(site.head_dependent, head))
    state = region.take(head), region.take(field)
    through_heads, lost = scheme.edge_inflows @ network.fluxes(*state), network.residual(*state)
    mesh, recharge = site.mesh, site.recharge * site.mesh.areas
    return Flows(
        head_boundaries=through_heads[has_head],
        inflow_boundaries=boundary.inflow[~has_head],
        recharge=np.array([mesh.sum(limit(recharge, 0.0)) for limit in (np.maximum, np.minimum)]),
        pumping=-site.pumping.values,
        leakage=site.leakage.inflows(head),
        fixed_heads=lost[region.rows_of(site.fixed_heads.cells)],
        drains=site.drains.inflows(head),
        seepage=_total_seepage(site, head),
    )


def _total_seepage(site: Site, head: Floats) -> Floats:
    if site.seepage_conductance is None:
        return np.empty(0)
    inflows = np.bincount(site.seepage.cells, site.seepage.inflows(head), len(head))
    return np.array([site.mesh.sum(inflows)])
