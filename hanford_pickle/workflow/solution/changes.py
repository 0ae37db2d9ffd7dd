"""How a forecast changes the flow from each named river, drain, lake and boundary."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.exchange import compute_flows, source_inflows
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.paths import KINDS, edge_names, named_outlets, own_name, source_rows
from hanford_pickle.site.site import SEEPAGE, Site


class Changes:
    """The inflows by name, less those of ``earlier``.

    What the result had goes by its own name, or if the case lacks that, by the name that the case
    gives its place. So a river may be named, or renamed, only for the forecast.

    Args:
        edge_rows: The row of the result's boundary for each of the site's edges, or ``NONE``.
    """

    def __init__(self, solver: FlowSolver, earlier: ResultData, edge_rows: Ints) -> None:
        self._solver, self._earlier, self._edge_rows = solver, earlier, edge_rows
        site, rows, table = solver.site, source_rows(solver.site), earlier.sources
        self._kinds, self._is_source = named_outlets(site), np.isin(rows["kind"], [*KINDS])
        kinds, names, cells = (rows[key][self._is_source] for key in ("kind", "name", "cell"))
        places = zip(kinds, site.mesh.numbers_of(cells), strict=True)
        at_place, known = dict(zip(places, names, strict=True)), {*self._kinds}

        old = [row for kind in KINDS for row in np.flatnonzero(table.get("kind", "") == kind)]
        self._before, old_names = np.array([table["inflow"][row] for row in old]), []
        for row in old:
            if (name := str(table["name"][row])) not in known:
                name = at_place.get((table["kind"][row], table["cell"][row]), own_name(name))
            if name:
                self._kinds.setdefault(name, KINDS[table["kind"][row]])
            old_names.append(name)
        if SEEPAGE in earlier.fields:
            self._kinds.setdefault(SEEPAGE, SEEPAGE)

        seeps = np.full(len(site.mesh), SEEPAGE, dtype=object)
        seeps[site.seepage.cells] = site.seepage.names
        self._edges, self._sources, self._old_sources, self._seeps = map(
            self._numbers, (edge_names(site), names, old_names, seeps)
        )
        self._change, self._squares = np.zeros((2, len(self._kinds) + 1))

    def start(self, site: Site, field: Floats, head: Floats) -> None:
        """Take the flow through the estimate itself. Collective."""
        boundary, seepage = self._earlier.boundary["inflow"], self._earlier.fields.get(SEEPAGE, 0.0)
        self._change = self._inflows(site, field, head) - self._at_rim_and_land(boundary, seepage)
        self._change -= self._sum(self._old_sources, self._before)

    def add(self, draw: int, site: Site, field: Floats, head: Floats) -> None:
        """Take the flow through a realisation. Collective over one team."""
        drawn = {name: rows[draw] for name, rows in (self._earlier.realisations or {}).items()}
        # The realisations of an older result lack the flows of its rivers, which leaves no sd.
        seepage = drawn.get(SEEPAGE, np.nan if SEEPAGE in self._earlier.fields else 0.0)
        change = self._inflows(site, field, head) - self._at_rim_and_land(drawn["inflow"], seepage)
        change -= self._sum(self._old_sources, drawn.get("source_inflow", np.nan * self._before))
        self._squares += (change - self._change) ** 2

    def record_in(self, result: ResultData, realisations: int) -> None:
        """The sd is the rms departure of so many realisations from the forecast. Collective."""
        sds = np.sqrt(self._solver.solving_teams.summed(self._squares) / (realisations or np.nan))
        rows = zip(self._kinds.items(), self._change.tolist(), sds.tolist(), strict=False)
        result.summary["changes"] = {
            name: {"kind": kind, "inflow": change, "sd": sd if sd >= 0 else None}
            for (name, kind), change, sd in rows
        }
        if realisations and np.isnan(sds[:-1]).any():
            result.summary["warnings"].append(
                "The realisations of this older result lack the flows of its rivers and drains, so "
                "their changes have no sd. Repeat the estimate."
            )

    def _inflows(self, site: Site, field: Floats, head: Floats) -> Floats:
        flows = compute_flows(self._solver.scheme, site, head, field)
        total = self._sum(self._edges, flows.by_edge(site.boundary))
        total += self._by_cell(site.seeps(head))
        sources = source_inflows(self._solver.scheme, flows, site, head, field)
        return total + self._sum(self._sources, sources)

    def _at_rim_and_land(self, by_old_edge: Floats, seepage: Floats | float) -> Floats:
        """The result's own inflows through its boundary and its land."""
        by_edge, mesh = np.append(by_old_edge, 0.0)[self._edge_rows], self._solver.site.mesh
        return self._sum(self._edges, by_edge) - self._by_cell(seepage * mesh.areas)

    def _by_cell(self, seeps: Floats) -> Floats:
        mesh = self._solver.site.mesh
        own = np.flatnonzero(mesh.owns(np.arange(len(mesh))))
        return np.sum(mesh.collect(self._sum(self._seeps[own], seeps[own])), axis=0)

    def _numbers(self, names: Any) -> Ints:
        """The place of each name in the sums, whose last is for all that has none."""
        numbers = {name: number for number, name in enumerate(self._kinds)}
        return np.array([numbers.get(name, len(numbers)) for name in names], dtype=np.int64)

    def _sum(self, numbers: Ints, inflows: Floats) -> Floats:
        return np.bincount(numbers, inflows, len(self._kinds) + 1).astype(float)


def add_changes_in_time(
    result: ResultData, site: Site, times: Floats, inflows: Floats, sds: Floats
) -> None:
    """Add what a plan does in time to any steady changes, and report them at its last time.

    The two sds are added, which is exact if either is 0, and never too small.

    Args:
        inflows: For each of the site's `named_outlets` in turn, its change at these rising times.
        sds: Likewise; NaN where there are none.
    """
    changes, kinds = result.summary.setdefault("changes", {}), named_outlets(site)
    for name, own, sd in zip(kinds, *np.reshape([inflows, sds], (2, len(kinds), -1)), strict=True):
        row = changes.setdefault(name, {"kind": kinds[name], "inflow": 0.0, "sd": None})
        own, sd = own + row["inflow"], sd + (row["sd"] or 0.0)
        spread = None if np.isnan(sd).any() else sd.tolist()
        row |= {"inflow": float(own[-1]), "sd": spread and spread[-1], "time": float(times[-1])}
        row["in_time"] = {"time": times.tolist(), "inflow": own.tolist(), "sd": spread}
