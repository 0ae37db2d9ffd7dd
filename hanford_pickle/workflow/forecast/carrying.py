"""Carrying the inputs that a result estimated over to another case on its mesh.

An estimate corrects what its case gave: a factor multiplies it, and a boundary's departure is added
to it. A value that the new case changes keeps that correction, so that the drawdown comes from the
change alone. Only a changed value that is exact is taken as it stands.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.uncertain import (
    OWN_FACTORS,
    Multiplier,
    multiplied,
    multipliers,
)
from hanford_pickle.inputs.origin import counted, listing, point
from hanford_pickle.mesh.locate import nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.model.unknowns import SITE_FIELDS
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.layers import Junctions
from hanford_pickle.site.settings import Uncertain
from hanford_pickle.site.site import KNOWN, Site
from hanford_pickle.workflow.solution import layers
from hanford_pickle.workflow.solution.tables import layer_column

SAME_PUMP = 1e-3  # Of the mesh's extent, which allows for rounded coordinates.


class Carried:
    """The estimated inputs of ``earlier`` that hold for ``site``.

    Args:
        survey: The name of the survey that ``site`` is. It gets the estimates of its namesake, or
            those of the top if the result has no such survey.
        top: What was carried to the top of the same case, for a survey.

    Attributes:
        factors: The rows of the result's ``factors`` that are carried, by their numbers.
        edge_rows: The result's row for each edge of the site's boundary, or ``NONE``.
        warnings: What became of the estimates whose inputs the case changes.

    Raises:
        InputError: The case lacks a boundary of the result, or the result a head that it needs.
    """

    def __init__(
        self, site: Site, earlier: ResultData, survey: str = "", top: "Carried | None" = None
    ) -> None:
        self._site, self._earlier, self._top = site, earlier, top
        namesakes = [row for row in earlier.summary.get("surveys", []) if row["name"] == survey]
        self._survey = survey if namesakes else ""
        if namesakes:  # A survey's edges are in the summary, if any were estimated.
            self._table = _columns(namesakes[0], "boundary", "kind x y head inflow given layer")
            self._pumps = _columns(namesakes[0], "pumping", "name x y")
        else:
            self._table, self._pumps = earlier.boundary, earlier.sources
        self.warnings: list[str] = []
        self._assume_recharge()
        self._match_edges()
        self._match_factors()

    def site(self, draw: int | None = None) -> Site:
        """With the estimates, or with their values in one realisation."""
        table, factors = self._table, self._earlier.summary.get("factors", [])
        head, inflow = table["head"], table["inflow"]
        values = np.array([factor["value"] for factor in factors])
        drawn = {} if draw is None else self._earlier.realisations or {}
        if drawn:
            inflow = drawn["inflow"][draw]
            head = drawn["boundary_head"][draw] if "boundary_head" in drawn else head
            values = drawn["factors"][draw] if "factors" in drawn else values
        given = self._site.boundary
        head, inflow = (self._onto_edges(one, self._given) + self._change for one in (head, inflow))
        boundary = replace(
            given,
            head=np.where(given.has_head, head, np.nan),
            inflow=np.where(given.has_head, 0.0, inflow),
        )
        site = replace(self._site, boundary=boundary, nodes=self._nodes(drawn, draw))
        site = multiplied(site, list(self._multipliers.values()), values[list(self._multipliers)])
        for unknown in SITE_FIELDS:
            if unknown.name in drawn:
                site = unknown.act(site, drawn[unknown.name][draw])
            elif unknown.column in self._earlier.fields:
                site = unknown.act(site, np.log(self._earlier.fields[unknown.column]))
        if site.log_leakance is not None:  # Like T, it takes the place of any that the case gives.
            own = drawn["log_leakance"][draw] if "log_leakance" in drawn else None
            own = self._earlier.fields["log_leakance"] if own is None else own
            site = replace(site, log_leakance=np.nan_to_num(layers.in_beds(site.mesh, own)))
        return site

    def _nodes(self, drawn: Columns, draw: int | None) -> Junctions:
        """A lake whose inflow is not given gets what it passed on to the aquifer in the result."""
        nodes, sources = self._site.nodes, self._earlier.sources
        if not len(nodes.unknown):
            return nodes
        is_bed = sources["kind"] == "lake"
        names, passed = sources["name"][is_bed], sources["inflow"][is_bed]
        if "source_inflow" in drawn and len(names):  # The lakes' beds are its last columns.
            passed = drawn["source_inflow"][draw][-len(names) :]
        inflows = nodes.inflows.copy()
        for lake in nodes.unknown:
            if (name := nodes.names[lake]) not in names:
                cause = f'"{name}" has no inflow, and the result has no such lake'
                raise InputError("key lakes", cause, "Give its inflow, which may be 0")
            inflows[lake] = passed[names == name].sum()
        return replace(nodes, inflows=inflows)

    def boundary_columns(self) -> Columns:
        """The result's record of the edges that are carried, for this case's values."""
        table = self._table
        names = [name for name in ("inflow_sd", "head_sd", "given") if name in table]
        columns = {name: self._onto_edges(table[name]) for name in names}
        return columns | ({"given": columns["given"] + self._change} if "given" in table else {})

    def boundary_record(self) -> dict[str, list[Any]]:
        """The edges of a survey, as the summary holds them."""
        boundary = self.site().boundary
        x, y = self._site.mesh.midpoints_of(boundary.edges).T
        kind = np.where(boundary.has_head, "head", "inflow")
        table = {"x": x, "y": y, "kind": kind, "head": boundary.head, "inflow": boundary.inflow}
        table |= layer_column(self._site, self._site.edge_cells)
        table |= {"given": np.full(len(x), np.nan)} | self.boundary_columns()
        return {name: column.tolist() for name, column in table.items()}

    def _onto_edges(self, by_row: Floats, otherwise: Floats | float = np.nan) -> Floats:
        return np.where(self._rows == NONE, otherwise, np.append(by_row, np.nan)[self._rows])

    def _edges_of(self, table: Columns) -> Ints:
        places = np.column_stack([table["x"], table["y"]])
        if not len(places):
            return np.empty(0, dtype=int)
        mesh = self._site.mesh
        if mesh.stack is None:
            return nearest_boundary_edges(mesh, places)[0]
        from scipy.spatial import KDTree

        # The layer is a third coordinate, along which the layers are farther apart than any edges.
        rim, apart = mesh.boundary_edges, 2 * mesh.extent
        own = np.column_stack([mesh.midpoints_of(rim), apart * mesh.layer[mesh.edge_cells[rim, 0]]])
        depths = apart * (table.get("layer", np.ones(len(places))) - 1)
        return np.asarray(rim[KDTree(own).query(np.column_stack([places, depths]))[1]])

    def _assume_recharge(self) -> None:
        """Give a case that lacks a recharge the rate from which its estimate began."""
        rates = [
            row["assumed"] for row in self._earlier.summary.get("factors", []) if "assumed" in row
        ]
        if rates and self._site.lacks_recharge and not np.any(self._site.recharge):
            self._site = replace(self._site, recharge=rates[0], has_assumed_recharge=True)

    def _match_edges(self) -> None:
        boundary, table, earlier = self._site.boundary, self._table, self._earlier
        edges, row_of_edge = self._edges_of(table), np.full(len(self._site.mesh.edges), NONE)
        row_of_edge[edges] = np.arange(len(edges))
        self._rows = self.edge_rows = row_of_edge[boundary.edges]
        self._given = np.where(boundary.has_head, boundary.head, boundary.inflow)
        is_alike = self._onto_edges(table["kind"] == "head") == boundary.has_head
        is_exact, is_unknown = np.zeros((2, len(boundary.edges)), bool)
        for stretch in boundary.stretches:
            is_exact[stretch.rows] = stretch.is_exact
            is_unknown[stretch.rows] |= stretch.is_unmeasured
        self._refuse_missing_edges(edges, is_unknown & ~is_alike)

        if "given" in table:
            before = self._onto_edges(table["given"])
        else:  # An older result has no record of its priors, so an sd is the case's only sign.
            has_prior = (boundary.unknown != KNOWN) & (earlier.summary["method"] != "solve")
            before = np.where(has_prior, self._given, np.nan)
        was_estimated = np.isfinite(before)
        is_changed = was_estimated & ~np.isclose(self._given, before, 1e-9, 0) & ~is_unknown
        # Where the estimate began with a guess from the wells, its departure corrects nothing.
        guessed = self._edges_of(earlier.boundary)[earlier.summary.get("unknown_heads", [])]
        is_corrected = is_changed & is_alike & ~is_exact & ~np.isin(boundary.edges, guessed)
        is_carried = is_alike & ((was_estimated & ~is_changed) | is_corrected | is_unknown)
        self._rows = np.where(is_carried, self._rows, NONE)
        self._change = np.where(is_corrected, self._given - before, 0.0)
        for is_so, outcome in (
            (
                is_corrected,
                "Each estimate moves by as much. To be taken as given, they need sd = 0",
            ),
            (was_estimated & ~is_carried, "They are exact, and so are taken as given"),
        ):
            if count := int(is_so.sum()):
                self.warnings.append(
                    f"The case gives other values on {counted(count, 'boundary edge')} whose head "
                    f"or inflow the result estimated. {outcome}."
                )

    def _refuse_missing_edges(self, edges: Ints, has_no_estimate: Mask) -> None:
        site, table = self._site, self._table
        is_open = (table["kind"] == "head") | (table["inflow"] != 0)
        is_unbounded = site.transient is not None and site.transient.is_unbounded
        lost = edges[is_open & ~np.isin(edges, site.boundary.edges)]
        if len(lost) and not is_unbounded:
            raise InputError(
                "key boundary",
                f"the result has a head or an inflow on {counted(len(lost), 'edge')} where the "
                f"case has none; the first is at {point(site.mesh.midpoints_of(lost)[0])}",
                "Give the case that [[boundary]], with inflow = 0 if it is to be closed",
            )
        if len(unknown := site.boundary.edges[has_no_estimate]):
            raise InputError(
                "key boundary",
                f"the head is unknown on {counted(len(unknown), 'edge')} where the result has no "
                f"head either; the first is at {point(site.mesh.midpoints_of(unknown)[0])}",
                "Give that head as a number, or estimate it with this case",
            )

    def _match_factors(self) -> None:
        site, estimated = self._site, self._earlier.summary.get("factors", [])
        everything = Uncertain(recharge=1.0, conductance=1.0, pumping=1.0, barriers=1.0)
        unmatched = multipliers(replace(site, uncertain=everything))
        self._multipliers: dict[int, Multiplier] = {}
        self.factors: dict[int, dict[str, Any]] = {}
        self._overruled: set[int] = set()
        fates: dict[str, list[str]] = {}
        for number, factor in enumerate(estimated):
            kind, name = factor["kind"], factor["name"]
            if kind in OWN_FACTORS and factor.get("survey", "") != self._survey:
                continue
            own, fate = self._counterpart(factor, unmatched), ""
            if is_overruled := "assumed" in factor and not site.has_assumed_recharge:
                fate = "The case gives a recharge, which takes the place of the estimated {}."
            elif self._top and kind not in OWN_FACTORS:  # One factor holds for all surveys.
                is_overruled = number in self._top._overruled
            elif own is None:
                is_overruled, fate = False, "The case has no {}, so that estimate is not used."
            elif np.isclose(own.given, factor["given"], 1e-9, 0):
                is_overruled = False
            elif is_overruled := getattr(site.uncertain, kind) == 0:
                fate = "The case changes the {}, which is exact and so is taken as given."
            else:
                fate = (
                    "The case changes the {}, and the estimated factor multiplies the new value "
                    f"too. To have that taken as given, set uncertain.{kind} = 0."
                )
            if fate:
                label = f"{kind}{' of ' * bool(name)}{name} (factor {factor['value']:.3g})"
                fates.setdefault(fate, []).append(label)
            if is_overruled:
                self._overruled.add(number)
            elif own is not None:
                unmatched.remove(own)
                self._multipliers[number] = own
                self.factors[number] = factor | {"name": own.name, "given": own.given}
        self.warnings += [fate.format(listing(labels)) for fate, labels in fates.items()]

    def _counterpart(self, factor: dict[str, Any], inputs: list[Multiplier]) -> Multiplier | None:
        """The input with the factor's name, or else a renamed one that has its value."""
        kind, name = factor["kind"], factor["name"]
        alike = [one for one in inputs if one.kind == kind]
        if kind == "pumping":  # Unnamed pumps are numbered, and may have moved up in their table.
            pumps, site = self._pumps, self._site
            places = np.column_stack([pumps["x"], pumps["y"]])[pumps["name"] == name]
            distances = np.linalg.norm(site.pumping.xy[:, None] - places, axis=2)
            is_there = (distances <= SAME_PUMP * site.mesh.extent).any(axis=1)
            alike = [one for one in alike if is_there[one.rows[0]]]
        else:
            others = self._earlier.summary["factors"]
            taken = {one["name"] for one in others if one["kind"] == kind} - {name}
            alike = [one for one in alike if one.name not in taken]
        likeness = [
            2 * (one.name == name) + np.isclose(one.given, factor["given"], 1e-9, 0)
            for one in alike
        ]
        return alike[int(np.argmax(likeness))] if any(likeness) else None


def _columns(survey: dict[str, Any], key: str, names: str) -> Columns:
    """A table of a survey's summary, or an empty one with these columns."""
    table = survey.get(key) or {name: [] for name in names.split()}
    return {
        name: np.array(column, str if name in ("kind", "name") else float)
        for name, column in table.items()
    }
